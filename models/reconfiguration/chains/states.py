"""The states that the chains of a feeder can take, each a fixed tree, and the constants of their rows."""

import math

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ....data.arrays import Flags, Floats, Ints
from ....data.problems.feeder.study import Feeder
from ....physics.feeder.limits import out_of_limits
from ....physics.feeder.sweep import power_flow, trace
from ....physics.interruption import checkpoint
from ..meshed import meshed_loss_kw
from .topology import Chains
from .tree_tangents import DROP, EXCESS, EXIT_DROP, LOSS_P, LOSS_Q, ONE, Rows, tangent_planes

# Drops are in percent and losses in `loss_unit_pu`, so that both are about 1.
DROP_UNIT = 0.01
# A limit that a true flow meets to within a solver's tolerance invites it to fix variables wrongly.
_ROOM = 1e-5
_NEWTON_STEPS = 5
_MOST_X_OVER_R = 10.0


class ChainStates:
    """State w is way w feeding its end. The later states are stubs: what a way supplies before an open branch.

    A state has a `way`, a total `load`, and a range of the drop at its start, `least_drop` to `most_drop`.
    `stubs[w][b]` is the state of way w with branch b open. Of the openings with no load between them only the first
    is kept, and `stands_for` maps each to it. An opening whose stub must break a limit is left out. `stubs_at[b]`
    is the pair of stubs of a kept opening, and `least` each state's quantities at its least drop and its own load.
    """

    def __init__(self, feeder: Feeder) -> None:
        can_close, is_source = feeder.closed | feeder.switchable, feeder.is_source
        self.chains = chains = Chains(feeder, can_close)
        self.ways, self.top_sq = chains.ways, float(feeder.source_voltage_pu.max()) ** 2
        allowed = max(self.top_sq - feeder.lowest_voltage_pu**2, 0.0) + _ROOM
        self.allowed_drop = allowed / DROP_UNIT
        self._rows = Rows(
            chains.up,
            (feeder.r_pu + 1j * feeder.x_pu)[chains.branch],
            (feeder.p_pu + 1j * feeder.q_pu)[chains.bus],
            (feeder.rating_pu[chains.branch] * (1 + _ROOM)) ** 2,
            self.top_sq,
            allowed,
        )
        typical_loss_pu = meshed_loss_kw(feeder, can_close) / feeder.base_kva / max(len(self.ways), 1)
        self.loss_unit_pu = 10.0 ** round(math.log10(typical_loss_pu or 1e-4))
        self._size_flows(feeder, can_close)
        source_drop = (self.top_sq - feeder.source_voltage_pu**2) / DROP_UNIT
        self.source_drop = {bus: float(source_drop[bus]) for bus in np.flatnonzero(is_source).tolist()}
        self._link()
        self._list_states(feeder)
        self._bound_drops()
        self._price_spurs(feeder)

    def planes(self, states: Ints, points: Floats) -> Floats:
        """Tangent planes of these states at these points, in the model's units."""
        given, found = np.ones((2, 4))
        given[DROP] = found[EXIT_DROP] = DROP_UNIT
        found[[LOSS_P, LOSS_Q]] = self.loss_unit_pu
        return tangent_planes(self._rows, self._trees[states], points * given) * given / found[:, None]

    def _size_flows(self, feeder: Feeder, can_close: Flags) -> None:
        """A way carries at most the load currents of its zone, the buses that it reaches without passing a source,
        and typically its share of them among the zone's feeders. Its stubs carry only its own loads."""
        ends, buses = np.c_[feeder.from_bus, feeder.to_bus][can_close], len(feeder.bus_ids)
        at_source = feeder.is_source[ends]
        inner = ends[~at_source.any(axis=1)]
        zone = connected_components(coo_array((np.ones(len(inner)), tuple(inner.T)), (buses, buses)), directed=False)[1]
        load = np.hypot(feeder.p_pu, feeder.q_pu) * ~feeder.is_source
        zone_load, feeders = np.bincount(zone, load)[zone], np.bincount(zone[ends[at_source[:, ::-1]]], minlength=buses)
        runs = [slice(way.rows[0], way.rows[-1]) for way in self.ways]
        most, typical = (
            np.array([by_bus[self.chains.bus[run]].max() for run in runs])
            for by_bus in (zone_load, zone_load / np.maximum(feeders[zone], 1))
        )
        own = np.array([load[self.chains.bus[run]].sum() for run in runs])
        loss_rate = np.array([self._rows.impedance[run].sum() for run in runs]) / self.loss_unit_pu
        to_current = (1 + _ROOM) / feeder.lowest_voltage_pu
        self.most_power, self.typical_power = most * to_current * math.sqrt(self.top_sq), typical
        self.most_loss, self.typical_loss = loss_rate * (most * to_current) ** 2, loss_rate * typical**2
        self.most_stub_loss, self.typical_stub_loss = loss_rate * (own * to_current) ** 2, loss_rate * own**2

    def _link(self) -> None:
        ways, junctions = self.ways, self.chains.junctions
        self.fed = [bus for bus in junctions if bus not in self.source_drop]
        self.can_feed = [w for w, way in enumerate(ways) if way.end not in self.source_drop and way.end != way.start]
        self.into: dict[int, list[int]] = {bus: [] for bus in junctions}
        self.out_of: dict[int, list[int]] = {bus: [] for bus in junctions}
        for w, way in enumerate(ways):
            self.out_of[way.start].append(w)
        for w in self.can_feed:
            self.into[ways[w].end].append(w)

    def _list_states(self, feeder: Feeder) -> None:
        trees = [(way.rows[0], way.rows[-1], way.rows[-2]) for way in self.ways]
        owners = list(range(len(self.ways)))
        loaded_before = np.r_[0, np.cumsum(self._rows.load != 0)]
        self.stubs: list[dict[int, int]] = [{} for _ in self.ways]
        self.stands_for: dict[int, int] = {}
        for w in range(0, len(self.ways), 2):
            branches = self.ways[w].branches.tolist()
            kept: dict[int, int] = {}
            for e in np.flatnonzero(feeder.switchable[branches]).tolist():
                branch = branches[e]
                self.stands_for[branch] = kept.setdefault(loaded_before[self.ways[w].rows[e]], branch)
                if self.stands_for[branch] != branch:
                    continue
                for side, place in ((w, e), (w + 1, len(branches) - 1 - e)):
                    self.stubs[side][branch] = len(trees)
                    trees.append((self.ways[side].rows[0], self.ways[side].rows[place], -1))
                    owners.append(side)
        self._trees, self.way = np.array(trees, dtype=np.int64).reshape(-1, 3), np.array(owners, dtype=np.int64)
        self.load = np.array([self._rows.load[first:stop].sum() for first, stop, _ in trees], dtype=np.complex128)

    def _bound_drops(self) -> None:
        """A state's power has come over at least the least resistance and the least reactance from a source. Its
        planes of EXCESS each cap the drop that it can start from, and Newton's steps find the lowest cap."""
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.source_drop)
        for way in self.ways[::2]:
            total = self._rows.impedance[way.rows[:-1]].sum()
            graph.add_edge(way.start, way.end, r=total.real, x=total.imag)
        r, x = (nx.multi_source_dijkstra_path_length(graph, set(self.source_drop), weight=part) for part in "rx")
        self.drop_per_power = np.array([2 * complex(r[way.start], x[way.start]) / DROP_UNIT for way in self.ways])
        at_source = np.array([self.source_drop.get(way.start, 0.0) for way in self.ways])
        own_load = np.array([self._rows.load[way.rows[-2] : way.rows[-1]].sum() for way in self.ways])
        reverse = self.way ^ 1  # which ends with the laterals of this way's start
        self.least_drop = at_source[self.way]
        self.least_drop += (self.drop_per_power[self.way].conj() * (self.load + own_load[reverse])).real
        every = np.arange(len(self.way))
        self.most_drop = np.full(len(self.way), self.allowed_drop)
        for _ in range(_NEWTON_STEPS):
            checkpoint()
            excess = self.planes(every, unloaded(np.maximum(self.most_drop, self.least_drop)))[:, EXCESS]
            rising = excess[:, DROP] > 0
            self.most_drop[rising] = np.minimum(self.most_drop[rising], -excess[rising, ONE] / excess[rising, DROP])
        self.stubs_at: dict[int, tuple[int, int]] = {}
        possible = self.least_drop <= self.most_drop
        for forwards, backwards in zip(self.stubs[::2], self.stubs[1::2], strict=True):
            for branch in [b for b in forwards if not (possible[forwards[b]] and possible[backwards[b]])]:
                del forwards[branch], backwards[branch]
            self.stubs_at |= {branch: (stub, backwards[branch]) for branch, stub in forwards.items()}
        points = unloaded(self.least_drop)
        self.planes_at_rest = self.planes(every, points)
        self.least = np.einsum("sqc,sc->sq", self.planes_at_rest, points)

    def _price_spurs(self, feeder: Feeder) -> None:
        """No plan changes the flows in a source's own laterals."""
        flow = power_flow(feeder, trace(feeder, np.isin(np.arange(len(feeder.branch_ids)), self.chains.spurs)))
        self.spurs_keep_limits = flow is not None and not np.any(out_of_limits(feeder, flow))
        self.spur_loss = 0.0 if flow is None else float(flow.loss_pu.sum()) / self.loss_unit_pu

    def least_x_over_r(self, w: int) -> float:
        impedance = self._rows.impedance[self.ways[w].rows[0] : self.ways[w].rows[-1]]
        lossy = impedance[impedance.real > 0]
        return float((lossy.imag / lossy.real).min(initial=_MOST_X_OVER_R)) if len(lossy) else 0.0


def unloaded(drop: Floats) -> Floats:
    """The points at which trees start from these drops and pass nothing on."""
    points = np.zeros((len(drop), 4))
    points[:, DROP], points[:, ONE] = drop, 1.0
    return points
