"""Regions of corridors, for decomposing a transmission expansion."""

from dataclasses import replace

import numpy as np

from ...data.arrays import Decision, Ints
from ...data.problems.transmission.study import TransmissionStudy
from ..landscape import Search
from ..regions import Part, Splitter
from .landscape import TransmissionLandscape, has_fixed_flows

_CORRIDORS_PER_REACH = 16
_REGIONS = 4
_MOST_REPAIRS = 12
_MOST_ADDED = 2


class TransmissionSplitter(Splitter):
    """The one part is the whole network, since every circuit moves every flow. In a window, only a region's corridors
    may gain circuits, and any circuit of the plan may go. So windows overlap, and their plans compete."""

    study: TransmissionStudy

    def __init__(self, study: TransmissionStudy, search: Search) -> None:
        super().__init__(study, search)
        # Compiled moves search the whole network faster than a MILP does a region.
        self.exact_reach, self.settling_reaches = (1, (1,)) if has_fixed_flows(study) else (2, ())

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        return [Part(np.flatnonzero(self.study.max_new), self.study, decision, decision.tobytes())]

    def windows(self, part: Part, reach: int) -> list[Part]:
        landscape = TransmissionLandscape(self.study, Search(int(self.rng.integers(2**31)), self.should_stop))
        return [self._part(part.start, self._region(landscape, part.start, reach)) for _ in range(_REGIONS)]

    def _region(self, landscape: TransmissionLandscape, decision: Decision, reach: int) -> Ints:
        """The corridors that could stand in for some of the plan's circuits, dear ones by preference. They are near
        in the electrical sense: repairs guided by the duals keep choosing them."""
        study, circuits = self.study, np.repeat(np.arange(len(decision)), decision)
        cost = np.maximum(study.cost[circuits % len(study.cost)], 1e-9)
        removed = circuits[np.argsort(self.rng.exponential(size=len(circuits)) / cost)[: 2 * reach]]
        uses, built = np.zeros(len(study.cost)), study.added(decision).sum(axis=0)
        for _ in range(_MOST_REPAIRS * reach):
            repaired = landscape.replaced(decision, removed[self.rng.random(len(removed)) < 0.7])
            uses += study.added(repaired).sum(axis=0) > built
            if np.count_nonzero(uses) > 1.5 * reach * _CORRIDORS_PER_REACH:
                break
        ranked = np.argsort(-uses - self.rng.random(len(uses)))
        return np.sort(ranked[study.max_new[ranked] > built[ranked]][: reach * _CORRIDORS_PER_REACH])

    def _part(self, decision: Decision, region: Ints) -> Part:
        most = self.study.added(decision).sum(axis=0)
        most[region] = np.minimum(most + _MOST_ADDED, self.study.max_new)[region]
        return Part(region, replace(self.study, max_new=most), decision, most.tobytes())

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        return solved[-1][1]
