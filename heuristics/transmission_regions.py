"""Regions of corridors, for decomposing a transmission expansion."""

from dataclasses import replace

import numpy as np

from ..data.arrays import Decision, Ints
from ..data.transmission import TransmissionStudy
from .landscape import Search
from .regions import Part, Splitter
from .transmission import TransmissionLandscape

_CORRIDORS_PER_REACH = 16
_REGIONS = 4
_MOST_REPAIRS = 12
_MOST_ADDED = 2


class TransmissionSplitter(Splitter):
    """A part is the whole network, since every circuit moves every flow, but only a region's corridors may gain
    circuits. Any circuit of the plan may go. So regions overlap, and their plans compete rather than add up."""

    exact_reach = 2
    study: TransmissionStudy

    def relative_size(self) -> float:
        return np.count_nonzero(self.study.max_new) / (4 * _CORRIDORS_PER_REACH)

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        landscape = TransmissionLandscape(self.study, Search(int(self.rng.integers(2**31)), self.should_stop))
        return [self._part(decision, self._region(landscape, decision, reach)) for _ in range(_REGIONS)]

    def _region(self, landscape: TransmissionLandscape, decision: Decision, reach: int) -> Ints:
        """The corridors that could stand in for some of the plan's circuits, dear ones by preference. They are near
        in the electrical sense: repairs guided by the duals keep choosing them."""
        circuits = np.repeat(np.arange(len(decision)), decision)
        order = np.argsort(self.rng.exponential(size=len(circuits)) / np.maximum(self.study.cost[circuits], 1e-9))
        removed, uses = circuits[order[: 2 * reach]], np.zeros(len(decision))
        for _ in range(_MOST_REPAIRS * reach):
            repaired = landscape.replaced(decision, removed[self.rng.random(len(removed)) < 0.7])
            uses += repaired > decision
            if np.count_nonzero(uses) > 1.5 * reach * _CORRIDORS_PER_REACH:
                break
        ranked = np.argsort(-uses - self.rng.random(len(uses)))
        return np.sort(ranked[self.study.max_new[ranked] > decision[ranked]][: reach * _CORRIDORS_PER_REACH])

    def _part(self, decision: Decision, region: Ints) -> Part:
        most = decision.copy()
        most[region] = np.minimum(decision + _MOST_ADDED, self.study.max_new)[region]
        return Part(region, replace(self.study, max_new=most), decision, most.tobytes())

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        return solved[-1][1]


SPLITTER = TransmissionSplitter
