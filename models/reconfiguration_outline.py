"""A small relaxation of loss reconfiguration, for networks whose whole model is too large to search.

A chain either feeds the junction at one of its ends, or is open at one branch. An open chain's loads and losses
are constants, and a feeding chain's losses are one convex function of the power that it delivers and the voltage at
its start. Where loads only consume, each thing left out (ratings, the flow that a chain's own losses add, part of
the voltage drop before an open chain) would only raise the losses, so the bound holds.
"""

from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from ..data.arrays import Decision, Floats
from ..data.feeder import Feeder
from ..physics.sweep import power_flow, trace
from .chains import Chains, Way
from .formulation import Formulation, Model, Row, Values, minimise, whole


class ReconfigurationOutline(Formulation):
    is_relaxation = has_cuts = is_outline = True
    prices_exactly = False

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.chains = feeder, Chains(feeder, feeder.closed | feeder.switchable)
        self.model = model = pyo.ConcreteModel("reconfiguration_outline")
        self._cuts: dict[int, list[tuple[Row, Floats]]] = {}
        layout = _Layout(feeder, self.chains)
        chain_variables(model, layout)
        one_state(model, layout)
        junction_balance(model, layout)
        delivery_limits(model, layout)
        junction_voltage(model, layout)
        model.tangents = pyo.ConstraintList()
        stubs = sum(loss.real * model.opens[b] for way in layout.stubs for b, (_, loss) in way.items())
        minimise(model, feeder.base_kva * (self.chains.folded_loss_pu + stubs + sum(model.loss.values())))
        for w in model.ways:
            for share in (0.0, 0.01, 0.03, 0.1, 0.3):
                self._add_tangent(
                    w, self.chains.load[self.chains.ways[w].end] + share * layout.total_load, self.chains.top_sq
                )

    def plan_values(self, decision: Decision) -> Values:
        feeding = self._feeding(trace(self.feeder, decision > 0).via)
        opens = [(variable, float(not decision[branch])) for branch, variable in self.model.opens.items()]
        return opens + [(variable, float(w in feeding)) for w, variable in self.model.feeds.items()]

    def _feeding(self, via: np.ndarray) -> set[int]:
        return {w for w in self.model.ways if via[self.chains.ways[w].end] == self.chains.ways[w].branches[-1]}

    def read_plan(self) -> Decision:
        closed = (self.feeder.closed | self.feeder.switchable).astype(np.int64)
        closed[[branch for branch, opens in self.model.opens.items() if whole(opens)]] = 0
        return closed

    def separate(self, precision: float) -> list[Row]:
        model = self.model
        points = [
            (w, share, complex(model.p[w].value, model.q[w].value) / share, model.sending_sq[w].value / share)
            for w in model.ways
            if (share := model.feeds[w].value or 0.0) > 1e-4
        ]
        return self._cut(points, precision)

    def cuts_at(self, decision: Decision, precision: float) -> list[Row]:
        forest = trace(self.feeder, decision > 0)
        if len(forest.chords) or (flow := power_flow(self.feeder, forest)) is None:
            return []
        ways, power = self.chains.ways, flow.arriving_power
        points = [
            (w, 1.0, power[ways[w].end], abs(flow.voltage[ways[w].start]) ** 2)
            for w in sorted(self._feeding(forest.via))
        ]
        return self._cut(points, precision)

    def _cut(self, points: list[tuple[int, float, complex, float]], precision: float) -> list[Row]:
        """Add a tangent wherever those in the model fall short by more than that way's part of the error allowed."""
        true, short = np.zeros((2, len(points)))
        for index, (w, share, power, voltage_sq) in enumerate(points):
            point = np.array([power.real, power.imag, voltage_sq, 1.0])
            true[index] = share * self._tangent(w, power, voltage_sq) @ point
            short[index] = true[index] - share * max(
                [cut @ point for row, cut in self._cuts[w] if row.active], default=0.0
            )
        allowed = max(precision, 1e-4) * true.sum() / max(len(points), 1)
        wanted = [point for point, error in zip(points, short, strict=True) if error > allowed]
        return [self._add_tangent(w, power, voltage_sq) for w, _, power, voltage_sq in wanted]

    def _tangent(self, w: int, power: complex, voltage_sq: float) -> Floats:
        """The coefficients of p, q, sending_sq and feeds in Σ_e r_e (2 Re(α_e* S_e) − |α_e|² v_e) ≤ loss.

        S_e and v_e, the power and voltage² at the end of branch e, are linear in those variables, and the sum is a
        bound for any α. It is exact where α = S / v.
        """
        way = self.chains.ways[w]
        arriving = power + way.behind
        alpha = arriving / np.maximum(way.voltages_sq(arriving, voltage_sq), self.feeder.lowest_voltage_pu**2)
        r, pull = way.impedance.real, way.impedance.real * np.abs(alpha) ** 2
        slope = 2 * r * alpha + 2 * way.impedance * np.cumsum(pull[::-1])[::-1]
        return np.array([slope.real.sum(), slope.imag.sum(), -pull.sum(), (slope.conj() * way.behind).real.sum()])

    def _add_tangent(self, w: int, power: complex, voltage_sq: float) -> Row:
        model, cut = self.model, self._tangent(w, power, voltage_sq)
        variables = model.p[w], model.q[w], model.sending_sq[w], model.feeds[w]
        row = model.tangents.add(model.loss[w] >= sum(a * x for a, x in zip(cut.tolist(), variables, strict=True)))
        self._cuts.setdefault(w, []).append((row, cut))
        return row


class _Layout:
    """The constants of the rows. `stubs[w][b]` is what way w takes from its start, and loses, if branch b is open."""

    def __init__(self, feeder: Feeder, chains: Chains) -> None:
        self.chains, self.ways, self.low_sq = chains, chains.ways, feeder.lowest_voltage_pu**2
        is_source = feeder.is_source
        self.fed = [bus for bus in chains.junctions if not is_source[bus]]
        self.source_sq = {bus: float(feeder.source_voltage_pu[bus]) ** 2 for bus in chains.junctions if is_source[bus]}
        self.can_feed = [w for w, way in enumerate(self.ways) if not is_source[way.end] and way.end != way.start]
        self.into: dict[int, list[int]] = {bus: [] for bus in chains.junctions}
        self.out_of: dict[int, list[int]] = {bus: [] for bus in chains.junctions}
        for w, way in enumerate(self.ways):
            self.out_of[way.start].append(w)
        for w in self.can_feed:
            self.into[self.ways[w].end].append(w)
        self.total_load = complex((feeder.p_pu + 1j * feeder.q_pu)[~is_source].sum())
        self.most_power = np.hypot(feeder.p_pu, feeder.q_pu)[~is_source].sum() * (chains.top_sq / self.low_sq) ** 0.5
        self.upstream = {
            bus: complex(*(lengths.get(bus, 0.0) for lengths in both))
            for both in [self._shortest()]
            for bus in chains.junctions
        }
        self.stubs = [
            {int(b): self._stub(way, e) for e, b in enumerate(way.branches) if feeder.switchable[b]}
            for way in self.ways
        ]

    def _shortest(self) -> list[dict[int, float]]:
        """The least resistance and the least reactance from a source to each junction."""
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.source_sq)
        graph.add_edges_from(
            (way.start, way.end, {"r": way.impedance.real.sum(), "x": way.impedance.imag.sum()}) for way in self.ways
        )
        return [nx.multi_source_dijkstra_path_length(graph, set(self.source_sq), weight=part) for part in "rx"]

    def highest_sq(self, bus: int, sent: complex) -> float:
        """The highest voltage² of a junction that sends this on."""
        drop = 2 * (self.upstream[bus].conjugate() * (sent + self.chains.load[bus])).real
        return self.source_sq.get(bus, self.chains.top_sq - float(drop))

    def _stub(self, way: Way, opened: int) -> tuple[complex, complex]:
        power = way.stub(opened)
        if not opened:
            return 0j, 0j
        voltage_sq = np.maximum(way.voltages_sq(power, self.highest_sq(way.start, power[0])), self.low_sq)
        loss = complex(way.impedance[:opened] @ (np.abs(power) ** 2 / voltage_sq))
        return complex(power[0]) + loss, loss


def chain_variables(model: Model, layout: _Layout) -> None:
    """feeds[w] = 1 if way w delivers p[w] + j q[w], from the voltage² sending_sq[w]; opens[b] = 1 if b is open"""
    top_sq = layout.chains.top_sq
    model.ways = pyo.Set(initialize=layout.can_feed)
    model.feeds = pyo.Var(model.ways, domain=pyo.Binary)
    model.opens = pyo.Var([b for stubs in layout.stubs[::2] for b in stubs], domain=pyo.Binary)
    model.p, model.q = (pyo.Var(model.ways, bounds=(0, layout.most_power)) for _ in range(2))
    model.loss = pyo.Var(model.ways, domain=pyo.NonNegativeReals)
    model.sending_sq = pyo.Var(model.ways, bounds=(0, top_sq))
    model.voltage_sq = pyo.Var(layout.fed, bounds=(layout.low_sq, top_sq))


def one_state(model: Model, layout: _Layout) -> None:
    """feeds[w] + feeds[reverse of w] + Σ_{b in w} opens[b] = 1, and Σ_{w into j} feeds[w] = 1"""

    def rule(m: Model, w: int) -> Any:
        return sum(m.feeds[v] for v in (w, w + 1) if v in m.ways) + sum(m.opens[b] for b in layout.stubs[w]) == 1

    model.one_state = pyo.Constraint(range(0, len(layout.ways), 2), rule=rule)
    model.one_parent = pyo.Constraint(layout.fed, rule=lambda m, j: sum(m.feeds[w] for w in layout.into[j]) == 1)


def _sent(model: Model, layout: _Layout, w: int, part: str) -> Any:
    """The real or imaginary power that enters way w. Its reactive loss is at least its least x / r times its loss."""
    sent = sum(getattr(power, part) * model.opens[b] for b, (power, _) in layout.stubs[w].items())
    if w not in model.ways:
        return sent
    way = layout.ways[w]
    lossy = way.impedance[way.impedance.real > 0]
    ratio = float((getattr(lossy, part) / lossy.real).min()) if len(lossy) else 0.0
    delivered = model.p[w] if part == "real" else model.q[w]
    return sent + delivered + float(getattr(way.behind[0], part)) * model.feeds[w] + ratio * model.loss[w]


def junction_balance(model: Model, layout: _Layout) -> None:
    """Σ_{w into j} p[w] = load[j] + Σ_{w from j} sent[w], and what enters a way came by another; likewise for q"""
    model.balance, model.no_backflow = pyo.ConstraintList(), pyo.ConstraintList()
    for part, delivered in (("real", model.p), ("imag", model.q)):
        for j in layout.fed:
            load, sent = (
                float(getattr(layout.chains.load[j], part)),
                {w: _sent(model, layout, w, part) for w in layout.out_of[j]},
            )
            model.balance.add(sum(delivered[w] for w in layout.into[j]) == load + sum(sent.values()))
            for w in layout.out_of[j]:
                if w ^ 1 in model.ways and len(layout.into[j]) > 1:
                    model.no_backflow.add(
                        sent[w] <= sum(delivered[v] - load * model.feeds[v] for v in layout.into[j] if v != w ^ 1)
                    )


def delivery_limits(model: Model, layout: _Layout) -> None:
    """p[w] + q[w] ≤ √2 · S_max · feeds[w]"""
    most = float(2**0.5 * layout.most_power)
    model.delivery = pyo.Constraint(model.ways, rule=lambda m, w: m.p[w] + m.q[w] <= most * m.feeds[w])


def junction_voltage(model: Model, layout: _Layout) -> None:
    """voltage_sq[j] = Σ_{w into j} sending_sq[w] − drop[w], and sending_sq[w] is at most the voltage² of its start,
    and at most what the way's own flow leaves of a source's over the shortest path"""

    def arriving(w: int) -> Any:
        way = layout.ways[w]
        total, own = complex(way.impedance.sum()), float((way.impedance.conj() * way.behind).real.sum())
        return model.sending_sq[w] - 2 * (total.real * model.p[w] + total.imag * model.q[w] + own * model.feeds[w])

    model.voltage_drop = pyo.Constraint(
        layout.fed, rule=lambda m, j: m.voltage_sq[j] == sum(map(arriving, layout.into[j]))
    )
    model.upstream_drop, model.sending_voltage = pyo.Constraint(model.ways), pyo.Constraint(model.ways)
    for w in model.ways:
        way, feeds = layout.ways[w], model.feeds[w]
        path = layout.upstream[way.start]
        drop = 2 * (path.real * model.p[w] + path.imag * model.q[w])
        model.upstream_drop[w] = model.sending_sq[w] + drop <= layout.highest_sq(way.start, way.behind[0]) * feeds
        if way.start not in layout.source_sq:
            others = [v for v in layout.into[way.start] if v != w ^ 1]
            idle = sum(model.feeds[v] for v in others) - feeds
            model.sending_voltage[w] = model.sending_sq[w] <= sum(map(arriving, others)) - layout.low_sq * idle
