"""Regions of corridors, for decomposing a transmission expansion."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...data.arrays import Decision, Ints
from ...data.problems.transmission.study import TransmissionStudy
from ..landscape import Search
from ..regions import Part, Splitter
from .landscape import TransmissionLandscape, has_fixed_flows, is_large
from .pricing import Pricer

_CORRIDORS_PER_REACH = 16
_REGIONS = 4
_MOST_REPAIRS = 12
_MOST_ADDED = 2
_LOCAL_CORRIDORS = 24
# A circuit is worth a place in a window if it would save this share of its cost, to first order.
_NEARLY_PAYS = 0.3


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


class LocalSplitter(TransmissionSplitter):
    """A window frees the circuits near one of the plan's, and all the others count as existing. So its MILP is little
    more than a dispatch, and the windows' changes add up."""

    def __init__(self, study: TransmissionStudy, search: Search) -> None:
        super().__init__(study, search)
        ends = study.from_bus.astype(np.int32), study.to_bus.astype(np.int32)  # as scipy before 1.15 needs
        self._joined = csr_array((np.ones(len(study.cost)), ends), shape=(len(study.bus_ids),) * 2)
        self._pricer = Pricer(study)

    def windows(self, part: Part, reach: int) -> list[Part]:
        study, decision = self.study, part.start
        matters = (decision > 0) | (self._pricer.savings(decision) >= _NEARLY_PAYS * study.cost * study.has_costs)
        candidates, windows = np.flatnonzero(matters & (study.max_new > 0)), []
        for centre in self.rng.permutation(np.flatnonzero(decision))[:_REGIONS]:
            hops = dijkstra(self._joined, directed=False, indices=study.from_bus[centre], unweighted=True)
            distance = (hops[study.from_bus] + hops[study.to_bus])[candidates] + self.rng.random(len(candidates))
            windows.append(self._part(decision, np.sort(candidates[np.argsort(distance)[: reach * _LOCAL_CORRIDORS]])))
        return windows

    def _part(self, decision: Decision, region: Ints) -> Part:
        study, is_free = self.study, np.isin(np.arange(len(decision)), region)
        held = decision * ~is_free
        horizon = replace(study.horizon, budget=study.horizon.budget - held @ study.cost)
        local = replace(study, existing=study.existing + held, max_new=study.max_new * is_free, horizon=horizon)
        return Part(region, local, decision - held, (region.tobytes(), decision.tobytes()))

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        for part, plan in solved:
            decision = np.where(plan != part.start, plan, decision)
        return decision


def has_local_windows(study: TransmissionStudy) -> bool:
    """With stages, a circuit that is built later cannot count as existing."""
    return is_large(study) and study.horizon.stages == 1


def splitter_for(study: TransmissionStudy, search: Search) -> Splitter:
    return (LocalSplitter if has_local_windows(study) else TransmissionSplitter)(study, search)
