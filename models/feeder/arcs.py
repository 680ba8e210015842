"""The ways in which a feeder's branches can carry power, and what lies behind and before each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from ...data.arrays import Flags, Floats, Ints
from ...data.problems.feeder.study import Feeder
from ...physics.feeder.sweep import trace

_ROOT = -1


@dataclass(frozen=True, eq=False)
class Lines:
    """What may stand on the branches: one entry for each branch and conductor. `labels` extend an arc's key."""

    branch: Ints
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    rating_pu: Floats
    labels: list[tuple[str, ...]]

    @classmethod
    def existing(cls, feeder: Feeder, can_close: Flags) -> "Lines":
        branch = np.flatnonzero(can_close)
        data = feeder.r_pu, feeder.x_pu, feeder.charging_pu, feeder.rating_pu
        r_pu, x_pu, charging_pu, rating_pu = (column[branch] for column in data)
        return cls(branch, r_pu, x_pu, charging_pu, rating_pu, [()] * len(branch))


class Stub(NamedTuple):
    """A line that is open, but live from a bus, where it draws this much more than the feeder's own would."""

    branch: int
    conductor: str
    bus: int
    drawn_pu: complex


class Arcs:
    """An arc is a line with the bus that it feeds. Its key is (branch, bus fed) and the line's label.

    Bus j guards bus i if every path from a source to i passes j. Then i never feeds j, and j always carries the
    load of i. No arc feeds a source, and a bus that is `pinned` to a source by branches with no switch is fed only
    along them. `r_pu`, `x_pu` and `rating_pu` are those of the series impedance, as the feeding end sees it.
    """

    def __init__(self, feeder: Feeder, lines: Lines, must_close: Flags, stubs: Sequence[Stub] = ()) -> None:
        self.feeder, self.stubs = feeder, stubs
        ends = np.c_[feeder.from_bus[lines.branch], feeder.to_bus[lines.branch]]
        line, start, end = np.repeat(np.arange(len(ends)), 2), ends.ravel(), ends[:, ::-1].ravel()
        fixed = trace(feeder, must_close)
        self.pinned = fixed.supplied & ~feeder.is_source
        possible = ~fixed.supplied[end] | (fixed.via[end] == lines.branch[line])
        self._graph = nx.DiGraph(np.c_[start, end][possible].tolist())
        self._graph.add_edges_from((_ROOT, source) for source in np.flatnonzero(feeder.is_source).tolist())
        self.guard = np.full(len(feeder.bus_ids), -2)
        for bus, guard in nx.immediate_dominators(self._graph, _ROOT).items():
            if bus != _ROOT:
                self.guard[bus] = guard
        possible &= (self.guard[start] > -2) & (self.guard[start] != end)
        self.line, self.start, self.end = line[possible], start[possible], end[possible]
        self.branch = lines.branch[self.line]
        impedance_pu = (lines.r_pu + 1j * lines.x_pu)[self.line]
        self.directed = directed = feeder.directed(self.branch, self.end, impedance_pu, lines.charging_pu[self.line])
        self.r_pu, self.x_pu = directed.impedance.real, directed.impedance.imag
        self.terminal_rating_pu = lines.rating_pu[self.line] / directed.to_rated
        # The currents at the two ends add up to (2 + j b z / 2) times that in the impedance.
        self.rating_pu = self.terminal_rating_pu / np.abs(1 + 0.5j * directed.half_charging * directed.impedance)
        self.is_plain = feeder.is_plain and not (stubs or directed.half_charging.any())
        self.keys = [
            (feeder.branch_ids[branch], feeder.bus_ids[bus], *lines.labels[line])
            for branch, bus, line in zip(self.branch.tolist(), self.end.tolist(), self.line.tolist(), strict=True)
        ]
        self.into: dict[int, list[int]] = defaultdict(list)
        self.out_of: dict[int, list[int]] = defaultdict(list)
        self.between: dict[tuple[int, int], list[int]] = {}
        for arc, pair in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True)):
            self.out_of[pair[0]].append(arc)
            self.into[pair[1]].append(arc)
            self.between.setdefault(pair, []).append(arc)
        self.fed_buses = sorted(self.into)
        self.stubs_at: dict[int, list[int]] = {}
        for k, stub in enumerate(stubs):
            self.stubs_at.setdefault(stub.bus, []).append(k)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def outwards(self) -> list[int]:
        """The reachable buses, each after its guard."""
        return [bus for _, bus in nx.bfs_edges(self._graph, _ROOT)]

    @cached_property
    def zone(self) -> Ints:
        """A number shared by the buses that can reach each other without passing a source."""
        zone = np.zeros(len(self.guard), dtype=np.int64)
        for number, members in enumerate(nx.weakly_connected_components(self._graph.subgraph(self.fed_buses)), start=1):
            zone[list(members)] = number
        return zone

    @cached_property
    def unguarded_children(self) -> dict[int, set[int]]:
        """The buses that each bus may feed, but that may also be fed around it."""
        children = defaultdict(set)
        for start, end in self.between:
            if self.guard[end] != start:
                children[start].add(end)
        return children

    @cached_property
    def _leaks(self) -> list[bool]:
        """Whether a pinned bus may feed on, through the buses that it guards, to one that it does not. For other
        buses that cannot be, since a branch that leads out would also lead in."""
        feeds_unguarded = np.array([bool(self.unguarded_children[bus]) for bus in range(len(self.guard))], dtype=float)
        return (self.pinned & (self.guarded_sum(feeds_unguarded) > 0)).tolist()

    def may_feed_more(self, bus: int, but: set[int]) -> bool:
        """Whether power may flow through a bus to buses that it does not guard, other than by these neighbours."""
        return self._leaks[bus] or bool(self.unguarded_children[bus] - but)

    def shortest(self, length: Floats, head_start: Floats | float = 0.0) -> Floats:
        """For each bus, the least sum of `length` along arcs from a source, plus that source's `head_start`."""
        sources, buses = np.flatnonzero(self.feeder.is_source), len(self.guard)
        graph = nx.DiGraph()
        graph.add_weighted_edges_from((_ROOT, s, np.broadcast_to(head_start, buses)[s]) for s in sources.tolist())
        graph.add_weighted_edges_from((*pair, length[members].min()) for pair, members in self.between.items())
        distance = nx.single_source_dijkstra_path_length(graph, _ROOT)
        return np.array([distance.get(bus, 0.0) for bus in range(buses)])

    def most_along_paths(self, rise: Floats) -> Floats:
        """A bound, for each bus, on the sum of a non-negative `rise` along its path. Each bus has one arc into it, and
        a path that leaves a group of buses which can feed each other never comes back."""
        entering = np.zeros(len(self.guard))
        np.maximum.at(entering, self.end, rise)
        most, groups = np.zeros(len(self.guard)), self._groups
        for group in nx.topological_sort(groups) if entering.any() else ():
            members = list(groups.nodes[group]["members"])
            before = (most[next(iter(groups.nodes[other]["members"]))] for other in groups.predecessors(group))
            most[members] = max(before, default=0.0) + entering[members].sum()
        return most

    @cached_property
    def _groups(self) -> nx.DiGraph:
        return nx.condensation(nx.DiGraph(list(self.between)))

    def guarded_sum(self, values: Floats) -> Floats:
        """For each bus, the sum over it and the buses that it guards."""
        total, guard = values.tolist(), self.guard.tolist()
        for bus in reversed(self.outwards):
            if guard[bus] >= 0:
                total[guard[bus]] += total[bus]
        return np.array(total)

    def range_behind(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the most that `values` can add up to over the buses that each arc feeds: those that its end
        guards, and any others of the zone if the end can feed on to a bus that it does not guard."""
        onward = np.array(
            [self.may_feed_more(j, but={i}) for i, j in zip(self.start.tolist(), self.end.tolist(), strict=True)],
            dtype=bool,
        )
        certain = self.guarded_sum(values)[self.end]
        least, most = (
            certain + onward * self._rest_of_zone(part)[self.end]
            for part in (np.minimum(values, 0), np.maximum(values, 0))
        )
        return least, most

    def _rest_of_zone(self, values: Floats) -> Floats:
        """For each bus, the sum of values of one sign over the buses that it does not guard, rounded away from 0."""
        return np.bincount(self.zone, values)[self.zone] * (1 + 1e-12) - self.guarded_sum(values)
