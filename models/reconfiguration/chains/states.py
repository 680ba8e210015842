"""What the trees of a feeder's chains can carry in one scenario: the constants of the chain model's rows."""

import math

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ....data.arrays import Floats, Ints
from ....data.problems.feeder.study import Feeder
from ....physics.feeder.limits import out_of_limits
from ....physics.feeder.sweep import power_flow, trace
from ....physics.interruption import checkpoint
from ...feeder.arcs import Arcs, Lines
from ...feeder.flow_limits import FlowLimits
from .intervals import loss_ceilings, tighten_starts
from .planes import DROP, EXCESS, EXIT_DROP, EXIT_RISE, GAIN_Q, LOSS, LOSS_P, LOSS_Q, ONE, TreeRows, tangent_planes
from .trees import ChainTrees

# Drops are in percent and losses in `loss_unit_pu`, so that both are about 1.
DROP_UNIT = 0.01
# A limit that a true flow meets to within a solver's tolerance invites it to fix variables wrongly.
_ROOM = 1e-5
_NEWTON_STEPS = 5
# Far above a transformer's x / r.
_STEEPEST = 1000.0


class ChainStates:
    """A state has a total `load`, and a range of the drop at its start, `least_drop` to `most_drop`. `drop_range` is by
    bus, and `power_range` by way, for p and for q. `planes_at_rest` are at a `usual_drop` with nothing passed on, and
    `usual` has the quantities there.

    Where the network `only_consumes`, the usual drop is the least, so no state loses less.
    """

    def __init__(self, feeder: Feeder, trees: ChainTrees, scenario: int) -> None:
        self.trees, self.scenario, self.only_consumes = trees, scenario, feeder.only_consumes
        self.top_sq = float(feeder.source_voltage_pu.max()) ** 2
        load, chains = feeder.load_pu[scenario], trees.chains
        limits = None if self.only_consumes else _flow_limits(feeder, scenario)
        # The most voltage² at each bus, and the most that it adds to the current in any branch.
        most_sq = np.full(len(load), self.top_sq) if limits is None else limits.voltage_sq_high + _ROOM
        bus_current = np.abs(load) / feeder.lowest_voltage_pu if limits is None else limits.bus_current
        bus_current = bus_current * (1 + _ROOM) * ~feeder.is_source
        least_sq = np.minimum(feeder.lowest_voltage_pu**2 - _ROOM, most_sq)
        least_sq[feeder.is_source] = most_sq[feeder.is_source] = feeder.source_voltage_pu[feeder.is_source] ** 2
        self.drop_range = (self.top_sq - np.c_[most_sq, least_sq]) / DROP_UNIT
        zone, feeders = _zones(feeder)
        zone_current, directed = (
            np.bincount(zone, bus_current).astype(float)[zone],
            feeder.directed(chains.branch, chains.bus),
        )
        self.rows = TreeRows(
            chains.up,
            directed.impedance,
            directed.half_charging,
            directed.gain**2,
            directed.start_shunt,
            feeder.shunt_pu[scenario, chains.bus] + directed.end_shunt,
            load[chains.bus],
            (feeder.rating_pu[chains.branch] / directed.to_rated * (1 + _ROOM)) ** 2,
            zone_current[chains.bus],
            least_sq[chains.bus],
            most_sq[chains.bus],
            self.top_sq,
            0.0 if self.only_consumes else _STEEPEST,
        )
        self.load = np.array([self.rows.load[first:stop].sum() for first, stop, _ in trees.runs], dtype=np.complex128)
        size = (np.abs(load) + np.abs(feeder.shunt_pu[scenario])) * ~feeder.is_source
        size += np.bincount(feeder.to_bus, np.abs(feeder.charging_pu), len(size)) * ~feeder.is_source
        self._size_flows(bus_current, size, (np.bincount(zone, size) / np.maximum(feeders, 1))[zone])
        self.power_range = self.most_power[:, None, None] * np.array([[-1.0, 1.0]] * 2)
        self.least_beyond: dict[tuple[int, int], complex] = {}
        self.is_inductive = limits is None or limits.inductive
        if limits is not None:
            self._bound_passed_power(limits)
        self._bound_drops()
        self.planes_at_rest, self.usual = self.planes(np.arange(len(trees.way)), unloaded(self.usual_drop))
        self.usual[:, LOSS_P] = np.einsum("sc,sc->s", self.planes_at_rest[:, LOSS_P], unloaded(self.usual_drop))
        self._price_spurs(feeder)

    def planes(self, states: Ints, points: Floats, kappa: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Planes of these states at these points, and the quantities there, in the model's units."""
        given, found = np.ones(5), np.ones(6)
        given[DROP] = found[[EXIT_DROP, EXIT_RISE]] = DROP_UNIT
        given[LOSS] = found[[LOSS_P, LOSS_Q, GAIN_Q]] = self.loss_unit_pu
        planes, values = tangent_planes(self.rows, self.trees.runs[states], points * given, kappa * found / given[LOSS])
        return planes * given / found[:, None], values / found

    def ceilings(self, states: Ints) -> Floats:
        """Planes over these states' active losses, in the model's units."""
        passed = self.power_range[self.trees.way[states]] * (states < len(self.trees.ways))[:, None, None]
        drop = DROP_UNIT * np.sort(np.c_[self.least_drop, self.most_drop][states])
        planes = loss_ceilings(self.rows, self.trees.runs[states], np.concatenate([passed, drop[:, None]], axis=1))
        planes[:, DROP] *= DROP_UNIT
        return planes / self.loss_unit_pu

    def _size_flows(self, bus_current: Floats, size: Floats, typical: Floats) -> None:
        """A way carries at most the currents of its zone, and typically its share of them among the zone's feeders.
        Its stubs carry only its own."""
        rows, bus, ways = self.rows, self.trees.chains.bus, self.trees.ways
        runs = [slice(way.rows[0], way.rows[-1]) for way in ways]
        most, self.typical_power = (
            np.array([part[run].max() for run in runs]) for part in (rows.most_current, typical[bus])
        )
        own, own_size = (np.array([part[run].sum() for run in runs]) for part in (bus_current[bus], size[bus]))
        highest_sq = max(self.top_sq, rows.most_sq.max(initial=0.0))
        impedance = np.array([_magnitudes(rows.impedance[run]) for run in runs], dtype=np.complex128)
        shunt = np.array(
            [_magnitudes(np.r_[rows.shunt[run], rows.start_shunt[run]]) for run in runs], dtype=np.complex128
        )
        typical_loss, typical_stub_loss = (impedance * power**2 + shunt for power in (self.typical_power, own_size))
        usual_pu = float(np.sqrt(typical_loss.real * typical_stub_loss.real).sum()) / (10 * len(ways) or 1)
        self.loss_unit_pu = unit = 10.0 ** round(math.log10(usual_pu or 1e-4))
        self.most_power = most * math.sqrt(highest_sq)
        self.typical_loss, self.typical_stub_loss = typical_loss / unit, typical_stub_loss / unit
        self.most_loss, self.most_stub_loss = ((impedance * top**2 + shunt * highest_sq) / unit for top in (most, own))

    def _bound_passed_power(self, limits: FlowLimits) -> None:
        """Losses only add to the least that the buses beyond can draw: to p always, and to q if no reactance is
        negative. `least_beyond[v, w]` is for what way v passes on to other ways than w."""
        trees, rows = self.trees, self.trees.chains.bus
        graph = nx.MultiGraph([(way.start, way.end, w) for w, way in enumerate(trees.ways) if w % 2 == 0])
        generation = np.minimum(limits.low.real, 0) + 1j * np.minimum(limits.low.imag, 0)
        within = [generation[rows[way.rows[0] : way.rows[-2]]].sum() for way in trees.ways]
        at_start = self.rows.start_shunt[[way.rows[0] for way in trees.ways]] * limits.voltage_sq_high.max()
        at_junction = {way.end: generation[rows[way.rows[-2] : way.rows[-1]]].sum() for way in trees.ways}

        def least(v: int, others: list[int]) -> complex:
            start, end = trees.ways[v].start, trees.ways[v].end
            open_to = graph.subgraph(set(graph) - trees.sources - {start, end})
            ends = {trees.ways[u].end for u in others} & set(open_to)
            reached = {j for bus in ends for j in nx.node_connected_component(open_to, bus)}
            chains = {u & ~1 for u in (*others, *(u for j in reached for u in trees.out_of[j]))}
            charging = sum(complex(min(at_start[u].real, 0), min(at_start[u].imag, 0)) for u in others)
            return complex(sum(within[u] for u in chains) + sum(at_junction[j] for j in reached) + charging)

        for v in trees.can_feed:
            checkpoint()
            onward = [u for u in trees.out_of[trees.ways[v].end] if u != v ^ 1]
            self.least_beyond |= {(v, w): least(v, [u for u in onward if u != w]) for w in onward}
            passed = least(v, onward)
            self.power_range[v, 0, 0] = max(self.power_range[v, 0, 0], passed.real * (1 + _ROOM))
            if limits.inductive:
                self.power_range[v, 1, 0] = max(self.power_range[v, 1, 0], passed.imag * (1 + _ROOM))

    def _bound_drops(self) -> None:
        trees = self.trees
        starts = np.array([way.start for way in trees.ways], dtype=np.int64)[trees.way]
        self.least_drop, self.most_drop = self.drop_range[starts].T.copy()
        if self.only_consumes:
            self._bound_falling_drops()
            self.usual_drop = self.least_drop
            return
        stubs = slice(len(trees.ways), None)
        start_sq = self.top_sq - DROP_UNIT * np.c_[self.most_drop, self.least_drop][stubs]
        tighten_starts(self.rows, trees.runs[stubs], start_sq)
        tightened = (self.top_sq - start_sq) / DROP_UNIT
        is_tightened = start_sq != self.top_sq - DROP_UNIT * np.c_[self.most_drop, self.least_drop][stubs]
        self.most_drop[stubs], self.least_drop[stubs] = np.where(
            is_tightened, tightened, self.drop_range[starts[stubs], ::-1]
        ).T
        self.usual_drop = np.clip(0.0, self.least_drop, np.maximum(self.most_drop, self.least_drop))

    def _bound_falling_drops(self) -> None:
        """A state's power has come over at least the least resistance and the least reactance from a source. Its
        planes of EXCESS each cap the drop that it can start from, and Newton's steps find the lowest cap."""
        trees, graph = self.trees, nx.MultiGraph()
        graph.add_nodes_from(trees.sources)
        for way in trees.ways[::2]:
            total = self.rows.impedance[way.rows[:-1]].sum()
            graph.add_edge(way.start, way.end, r=total.real, x=total.imag)
        r, x = (nx.multi_source_dijkstra_path_length(graph, trees.sources, weight=part) for part in "rx")
        self.drop_per_power = np.array([2 * complex(r[way.start], x[way.start]) / DROP_UNIT for way in trees.ways])
        own_load = np.array([self.rows.load[way.rows[-2] : way.rows[-1]].sum() for way in trees.ways])
        reverse = trees.way ^ 1  # which ends with the laterals of this way's start
        self.least_drop += (self.drop_per_power[trees.way].conj() * (self.load + own_load[reverse])).real
        for _ in range(_NEWTON_STEPS):
            checkpoint()
            points = unloaded(np.maximum(self.most_drop, self.least_drop))
            excess = self.planes(np.arange(len(trees.way)), points)[0][:, EXCESS]
            rising = excess[:, DROP] > 0
            self.most_drop[rising] = np.minimum(self.most_drop[rising], -excess[rising, ONE] / excess[rising, DROP])

    def _price_spurs(self, feeder: Feeder) -> None:
        """No plan changes the flows in a source's own laterals."""
        forest = trace(feeder, np.isin(np.arange(len(feeder.branch_ids)), self.trees.chains.spurs))
        flow = power_flow(feeder, forest, self.scenario)
        self.spurs_keep_limits = flow is not None and not np.any(out_of_limits(feeder, flow))
        self.spur_loss = 0.0 if flow is None else float(flow.loss_pu.sum()) / self.loss_unit_pu


def _flow_limits(feeder: Feeder, scenario: int) -> FlowLimits:
    arcs = Arcs(feeder, Lines.existing(feeder, feeder.closed | feeder.switchable), feeder.closed & ~feeder.switchable)
    return FlowLimits(arcs, feeder.load_pu[scenario], feeder.load_pu[scenario], feeder.shunt_pu[scenario])


def _zones(feeder: Feeder) -> tuple[Ints, Ints]:
    """A number shared by the buses that reach each other without passing a source, and each zone's feeders."""
    ends, buses = np.c_[feeder.from_bus, feeder.to_bus][feeder.closed | feeder.switchable], len(feeder.bus_ids)
    at_source = feeder.is_source[ends]
    inner = ends[~at_source.any(axis=1)]
    count, zone = connected_components(coo_array((np.ones(len(inner)), tuple(inner.T)), (buses, buses)), directed=False)
    return zone, np.bincount(zone[ends[at_source[:, ::-1]]], minlength=count)


def _magnitudes(values: np.ndarray) -> complex:
    return complex(np.abs(values.real).sum(), np.abs(values.imag).sum())


def unloaded(drop: Floats) -> Floats:
    """The points at which trees start from these drops and pass nothing on."""
    points = np.zeros((len(drop), 5))
    points[:, DROP], points[:, ONE] = drop, 1.0
    return points
