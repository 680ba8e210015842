"""Local networks of feeders, after Popović and Kerleta: a feeder and those to which it has ties."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...data.arrays import Decision, Flags, Ints
from ...data.problems.feeder.study import Feeder
from ...physics.feeder.limits import out_of_limits
from ...physics.feeder.sweep import Forest, PowerFlow, every_flow, trace
from ..landscape import Search
from ..regions import Part, Splitter

_MOST_SWITCHES = 40


class FeederSplitter(Splitter):
    """A region is a set of buses made of whole feeders. Its part has those buses, the sources beside them, and every
    branch among them as it was before any plan, so that earlier investments can be undone. A source's voltage is
    fixed, so the other feeders matter only as load on a shared substation."""

    feeder: Feeder
    can_close: Flags
    must_close: Flags

    @abstractmethod
    def network(self, decision: Decision) -> tuple[Feeder, Flags]:
        """The plan's network and closed branches."""

    @abstractmethod
    def changed(self, one: Decision, other: Decision) -> Flags:
        """The branches on which two plans differ."""

    @abstractmethod
    def switched(self, decision: Decision, close: int, open_: int) -> Decision: ...

    @abstractmethod
    def restricted(self, decision: Decision, feeder: Feeder, buses: Ints, branches: Ints) -> tuple[Any, Decision, Any]:
        """The study on this sub-network, the plan's share of it, and what else its optimum depends on."""

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        feeder, closed = self.network(decision)
        forest = trace(feeder, closed)
        owner, most = self._groups(forest, reach)
        adjacent = defaultdict(set)
        for one, other in zip(
            owner[feeder.from_bus[self.can_close]], owner[feeder.to_bus[self.can_close]], strict=True
        ):
            if one != other and min(one, other) >= 0:
                adjacent[one].add(other)
                adjacent[other].add(one)
        free, regions = set(owner[owner >= 0].tolist()), []
        for centre in self.rng.permutation(sorted(free)).tolist():
            if centre in free:
                chosen = self._around(centre, adjacent, free, most)
                free -= set(chosen)
                regions.append(np.flatnonzero(np.isin(owner, chosen)))
        flows = every_flow(feeder, forest)
        return [self._part(decision, flows, region) for region in regions]

    def _groups(self, forest: Forest, reach: int) -> tuple[Ints, int]:
        """The group of each bus, and how many groups make a sub-network."""
        return self._owners(forest), 4 * 3 ** (reach - 1)

    def _around(self, centre: int, adjacent: dict[int, set[int]], free: set[int], most: int) -> list[int]:
        chosen = [centre]
        for member in chosen:
            for other in self.rng.permutation(sorted(adjacent[member] & free - set(chosen))).tolist():
                if len(chosen) < most:
                    chosen.append(other)
        return chosen

    def _owners(self, forest: Forest) -> Ints:
        """Each bus's feeder. A bus that the plan leaves unsupplied joins a feeder beside it, so it belongs to one."""
        feeder, owner = self.feeder, forest.heads()
        idle = ~forest.supplied
        beside = np.flatnonzero(self.can_close & (idle[feeder.from_bus] | idle[feeder.to_bus]))
        links = sorted(self.rng.permutation(beside).tolist(), key=lambda link: not self.must_close[link])
        for from_sources in (False, True):
            changed = True
            while changed:
                changed = False
                for link in links:
                    ends = feeder.from_bus[link], feeder.to_bus[link]
                    for near, far in (ends, ends[::-1]):
                        if idle[far] and (owner[near] >= 0 or (from_sources and feeder.is_source[near])):
                            owner[far], idle[far], changed = owner[near] if owner[near] >= 0 else far, False, True
        return owner

    def windows(self, part: Part, reach: int) -> list[Part]:
        return [self._focused(part)]

    def _focused(self, part: Part) -> Part:
        """Long feeders make a local network too large for a quick MILP. Then only the branches nearest to the open
        points keep their switches; every conductor is still free."""
        feeder = part.study.feeder
        local = type(self)(part.study, Search(0))
        closed = local.network(part.start)[1]
        if part.is_easy or len(feeder.branch_ids) <= _MOST_SWITCHES or len(trace(feeder, closed).chords):
            return part
        free = ~closed
        while True:
            near = (
                np.isin(np.arange(len(feeder.bus_ids)), np.r_[feeder.from_bus[free], feeder.to_bus[free]])
                & ~feeder.is_source
            )
            wider = free | near[feeder.from_bus] | near[feeder.to_bus]
            if np.array_equal(wider, free) or (wider.sum() > _MOST_SWITCHES and (free & closed).any()):
                break
            free = wider
        held = replace(feeder, switchable=feeder.switchable & free, closed=np.where(free, feeder.closed, closed))
        return replace(part, study=replace(part.study, feeder=held))

    def extent(self, region: Ints) -> tuple[Ints, Ints]:
        """A region's buses with the sources beside them, and the branches among those that touch the region."""
        feeder, inside = self.feeder, np.zeros(len(self.feeder.bus_ids), dtype=bool)
        inside[region] = True
        known = inside | feeder.is_source
        touching = inside[feeder.from_bus] | inside[feeder.to_bus]
        branches = np.flatnonzero(touching & known[feeder.from_bus] & known[feeder.to_bus])
        return np.unique(np.r_[region, feeder.from_bus[branches], feeder.to_bus[branches]]), branches

    def touching(self, region: Ints) -> Flags:
        return np.isin(self.feeder.from_bus, region) | np.isin(self.feeder.to_bus, region)

    def _part(self, decision: Decision, flows: list[PowerFlow], region: Ints) -> Part:
        (buses, branches), load = self.extent(region), self.feeder.load_pu.copy()
        for scenario, flow in enumerate(flows):
            # What the other feeders draw, losses included, becomes a load at their source.
            parent = flow.forest.parent
            heads = np.setdiff1d(np.flatnonzero((parent >= 0) & self.feeder.is_source[parent]), region)
            np.add.at(load[scenario], parent[heads], flow.sent_power[heads])
        feeder = replace(self.feeder, load_pu=load).part(buses, branches)
        study, start, context = self.restricted(decision, feeder, buses, branches)
        # A large part is focused on its start, so another start is another problem.
        focus = start.tobytes() if len(branches) > _MOST_SWITCHES else None
        return Part(region, study, start, (region.tobytes(), context, focus))

    def differences(self, one: Decision, other: Decision) -> list[Ints]:
        """Groups of buses that no closed branch of either plan joins, except through a source."""
        feeder, buses = self.feeder, len(self.feeder.bus_ids)
        inner = ~feeder.is_source[feeder.from_bus] & ~feeder.is_source[feeder.to_bus]
        links = inner & (self.network(one)[1] | self.network(other)[1])
        graph = coo_array((np.ones(links.sum()), (feeder.from_bus[links], feeder.to_bus[links])), shape=(buses, buses))
        group = connected_components(graph, directed=False)[1]
        far_end = np.where(feeder.is_source[feeder.from_bus], feeder.to_bus, feeder.from_bus)
        return [np.flatnonzero(group == number) for number in np.unique(group[far_end[self.changed(one, other)]])]

    def exchanges(self, decision: Decision, parts: list[Part]) -> list[list[Part]]:
        feeder, closed = self.network(decision)
        forest = trace(feeder, closed)
        home = np.full(len(feeder.bus_ids), -1)
        for index, part in enumerate(parts):
            home[part.region] = index
        home[~forest.supplied] = -1
        pairs, taken = [], {-1}
        for tie in self.rng.permutation(np.flatnonzero(self.can_close & ~closed)).tolist():
            near, far = self.rng.permutation([feeder.from_bus[tie], feeder.to_bus[tie]]).tolist()
            giver, taker = home[near], home[far]
            if giver == taker or {giver, taker} & taken or (shifted := self._push(decision, forest, tie, near)) is None:
                continue
            taken |= {giver, taker}
            moved_plan, flows, head = shifted
            moved = np.flatnonzero(head == head[far])
            regions = np.setdiff1d(parts[giver].region, moved), np.union1d(parts[taker].region, moved)
            pairs.append([self._focused(self._part(moved_plan, flows, region)) for region in regions if len(region)])
        return pairs

    def _push(
        self, decision: Decision, forest: Forest, tie: int, near: int
    ) -> tuple[Decision, list[PowerFlow], Ints] | None:
        """Close the tie and move the open point towards the source, until a limit breaks or the feeder ends."""
        outcome = None
        for opened in self._open_points(forest, near):
            plan = self.switched(decision, tie, opened)
            feeder, closed = self.network(plan)
            moved_forest = trace(feeder, closed)
            flows = every_flow(feeder, moved_forest)
            outcome = plan, flows, moved_forest.heads()
            if not flows or any(np.any(out_of_limits(feeder, flow)) for flow in flows):
                break
        return outcome

    def _open_points(self, forest: Forest, bus: int) -> Iterator[int]:
        return (int(forest.via[above]) for above in forest.path_up(bus)[:-1] if not self.must_close[forest.via[above]])
