"""Regions of corridors, for decomposing a transmission expansion."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from ..data.arrays import Decision, Ints
from ..data.transmission import TransmissionStudy
from .regions import Part, Splitter

_CORRIDORS_PER_REACH = 24
_MOST_REGIONS = 6


class TransmissionSplitter(Splitter):
    """A part is the whole network, since every circuit moves every flow. The region's corridors are planned afresh,
    and the plan's other circuits stand as if they existed."""

    exact_reach = widest_reach = 3
    study: TransmissionStudy

    def pays(self) -> bool:
        return np.count_nonzero(self.study.max_new) > 3 * _CORRIDORS_PER_REACH

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        """Only a region with a new circuit can save anything, so the centres are the plan's own corridors."""
        study, buses = self.study, len(self.study.bus_ids)
        free, parts = study.max_new > 0, []
        centres = np.flatnonzero(decision if decision.any() else free)
        for centre in self.rng.permutation(centres):
            if free[centre] and len(parts) < _MOST_REGIONS:
                # Random lengths give a region of another shape each time.
                lengths = self.rng.uniform(0.2, 1.8, len(free))
                graph = coo_array((lengths, (study.from_bus, study.to_bus)), shape=(buses, buses)).tocsr()
                ends = [study.from_bus[centre], study.to_bus[centre]]
                distance = dijkstra(graph, directed=False, indices=ends, min_only=True)
                nearest = np.argsort(distance[study.from_bus] + distance[study.to_bus], kind="stable")
                region = np.sort(nearest[study.max_new[nearest] > 0][: reach * _CORRIDORS_PER_REACH])
                region = region[free[region]]
                free[region] = False
                parts.append(self._part(decision, region))
        return parts

    def _part(self, decision: Decision, region: Ints) -> Part:
        inside = np.isin(np.arange(len(decision)), region)
        kept = np.where(inside, 0, decision)
        study = replace(self.study, existing=self.study.existing + kept, max_new=self.study.max_new * inside)
        return Part(region, study, decision - kept, (region.tobytes(), kept.tobytes()))

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        merged = decision.copy()
        for part, plan in solved:
            merged[part.region] = plan[part.region]
        return merged


SPLITTER = TransmissionSplitter
