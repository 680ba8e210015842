"""Local networks of feeders, after Popović and Kerleta: a feeder and those to which it has ties."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.arrays import Decision, Flags, Ints
from ..data.feeder import Feeder
from ..physics.feeder import out_of_limits
from ..physics.sweep import Forest, PowerFlow, power_flow, trace
from .regions import Part, Splitter

# Beyond this many arcs, a whole-network MILP rarely improves a good plan.
_MANY_ARCS = 500


class FeederSplitter(Splitter):
    """A region is a set of buses made of whole feeders. Its part has those buses, the sources beside them, and every
    branch among them as it was before any plan, so that earlier investments can be undone. A source's voltage is
    fixed, so the other feeders matter only as load on a shared substation."""

    widest_reach = 3
    feeder: Feeder
    can_close: Flags
    must_close: Flags
    arc_count: int

    @abstractmethod
    def network(self, decision: Decision) -> tuple[Feeder, Flags]:
        """The plan's network and closed branches."""

    @abstractmethod
    def switched(self, decision: Decision, close: int, open_: int) -> Decision: ...

    @abstractmethod
    def restricted(self, decision: Decision, feeder: Feeder, buses: Ints, branches: Ints) -> tuple[Any, Decision, Any]:
        """The study on this sub-network, the plan's share of it, and what else its optimum depends on."""

    def pays(self) -> bool:
        return self.arc_count > _MANY_ARCS

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        feeder, closed = self.network(decision)
        forest = trace(feeder, closed)
        owner = self._owners(forest)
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
                chosen = self._around(centre, adjacent, free, 4 * 3 ** (reach - 1))
                free -= set(chosen)
                regions.append(np.flatnonzero(np.isin(owner, chosen)))
        flow = power_flow(feeder, forest)
        return [self._part(decision, flow, region) for region in regions]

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
        links = np.flatnonzero(self.can_close & (idle[feeder.from_bus] | idle[feeder.to_bus]))
        links = sorted(self.rng.permutation(links).tolist(), key=lambda link: not self.must_close[link])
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

    def _part(self, decision: Decision, flow: PowerFlow | None, region: Ints) -> Part:
        buses, branches = self.extent(region)
        load = self.feeder.p_pu + 1j * self.feeder.q_pu
        if flow is not None:
            # What the other feeders draw, losses included, becomes a load at their source.
            parent = flow.forest.parent
            heads = np.setdiff1d(np.flatnonzero((parent >= 0) & self.feeder.is_source[parent]), region)
            np.add.at(load, parent[heads], flow.voltage[parent[heads]] * flow.current[heads].conj())
        feeder = replace(self.feeder.part(buses, branches), p_pu=load.real[buses], q_pu=load.imag[buses])
        study, start, context = self.restricted(decision, feeder, buses, branches)
        return Part(region, study, start, (region.tobytes(), context))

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
            moved_plan, flow, head = shifted
            moved = np.flatnonzero(head == head[far])
            regions = np.setdiff1d(parts[giver].region, moved), np.union1d(parts[taker].region, moved)
            pairs.append([self._part(moved_plan, flow, region) for region in regions if len(region)])
        return pairs

    def _push(
        self, decision: Decision, forest: Forest, tie: int, near: int
    ) -> tuple[Decision, PowerFlow | None, Ints] | None:
        """Close the tie and move the open point towards the source, until a limit breaks or the feeder ends."""
        outcome = None
        for opened in self._openings(forest, near):
            plan = self.switched(decision, tie, opened)
            feeder, closed = self.network(plan)
            moved_forest = trace(feeder, closed)
            flow = power_flow(feeder, moved_forest)
            outcome = plan, flow, moved_forest.heads()
            if flow is None or np.any(out_of_limits(feeder, flow)):
                break
        return outcome

    def _openings(self, forest: Forest, bus: int) -> Iterator[int]:
        return (int(forest.via[above]) for above in forest.path_up(bus)[:-1] if not self.must_close[forest.via[above]])
