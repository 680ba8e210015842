"""Loss reconfiguration by chains: the same problem in a far smaller model, where loads only consume.

A chain either feeds the junction at one of its ends, or is open at one branch. Either way it is a fixed tree, whose
losses and voltage drop are convex in the power that it passes on and the drop at its start. Wasting power or voltage
never pays, so they need bounds from below only. Power is per unit, and a drop is the fall of voltage² from the
highest source.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Decision, Floats, Ints, Supply
from ....data.problems.feeder.study import Feeder
from ....physics.feeder.sweep import Forest, PowerFlow, power_flow, trace
from ....physics.interruption import checkpoint
from ...formulation import Formulation, Model, Row, Values, minimise, whole
from .cuts import ChainCuts, weighted_sum
from .states import DROP_UNIT, ChainStates
from .tree_tangents import EXIT_DROP, LOSS_P, LOSS_Q

_LEAST_SHARE = 1e-4


class ChainFormulation(Formulation):
    is_relaxation = has_cuts = True

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.model = feeder, (model := pyo.ConcreteModel("reconfiguration_by_chains"))
        self.states = states = ChainStates(feeder)
        self._cuts = ChainCuts(model, states)
        chain_variables(model, states)
        for family in (one_state, junction_balance, no_backflow, switching_limits, junction_drop, upstream_drop):
            checkpoint()
            family(model, states)
        reactive_loss(model, states)
        spur_limits(model, states)
        minimise(model, total_loss_kw(model, states, feeder.base_kva))
        self._cuts.seed()
        self._start = np.array([way.start for way in states.ways], dtype=np.int64)
        self._end = np.array([way.end for way in states.ways], dtype=np.int64)
        self._last_branch = np.array([way.branches[-1] for way in states.ways], dtype=np.int64)
        first_rows = np.array([way.rows[0] for way in states.ways], dtype=np.int64)
        self._first_branch, self._first_bus = states.chains.branch[first_rows], states.chains.bus[first_rows]

    def plan_values(self, decision: Decision) -> Values:
        model, feeding = self.model, set(self._feeding(trace(self.feeder, decision > 0)).tolist())
        opened = self._opened(decision)
        return [
            *((opens, float(branch in opened)) for branch, opens in model.opens.items()),
            *((feeds, float(w in feeding)) for w, feeds in model.feeds.items()),
        ]

    def magnitudes(self) -> dict[int, float]:
        model, states = self.model, self.states
        drop = np.full(len(states.ways), 0.1 / DROP_UNIT)
        return {
            id(variable): float(size[w])
            for size, *families in (
                (states.typical_power, model.p, model.q),
                (states.typical_loss.real, model.loss_p),
                (states.typical_loss.imag, model.loss_q),
                (states.typical_stub_loss.real, model.stub_loss_p),
                (states.typical_stub_loss.imag, model.stub_loss_q),
                (drop, model.start_drop, model.end_drop, model.stub_drop),
            )
            for family in families
            for w, variable in family.items()
        }

    def _feeding(self, forest: Forest) -> Ints:
        return np.flatnonzero((forest.via[self._end] == self._last_branch) & forest.supplied[self._end])

    def _opened(self, decision: Decision) -> set[int]:
        stands_for = self.states.stands_for
        return {stands_for[branch] for branch in np.flatnonzero(decision == 0).tolist() if branch in stands_for}

    def read_plan(self) -> Decision:
        closed = (self.feeder.closed | self.feeder.switchable).astype(np.int64)
        closed[[branch for branch, opens in self.model.opens.items() if whole(opens)]] = 0
        return closed

    def _in_force(self, flow: PowerFlow, decision: Decision) -> tuple[Ints, Floats]:
        """The states of a radial plan, and their points."""
        states, feeding, opened = self.states, self._feeding(flow.forest), self._opened(decision)
        stubs = [stub for b in sorted(opened) for stub in states.stubs_at.get(b, ())]
        chosen, voltage = np.r_[feeding, stubs].astype(np.int64), flow.voltage[self._start]
        leaves = flow.forest.via[self._first_bus] == self._first_branch
        passed = np.zeros(len(flow.voltage), dtype=np.complex128)
        np.add.at(passed, self._start, leaves * voltage * flow.current[self._first_bus].conj())
        power = np.r_[passed[self._end[feeding]], np.zeros(len(stubs))]
        drop = (states.top_sq - np.abs(voltage[states.way[chosen]]) ** 2) / DROP_UNIT
        return chosen, np.c_[power.real, power.imag, drop, np.ones(len(chosen))]

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        model, states = self.model, self.states
        if (flow := power_flow(self.feeder, trace(self.feeder, decision > 0))) is None:
            return []
        chosen, points = self._in_force(flow, decision)
        true = np.einsum("sqc,sc->sq", states.planes(chosen, points), points)
        values = pyo.ComponentMap((x, 0.0) for x in model.component_data_objects(pyo.Var) if x.is_continuous())
        for state, (p, q, drop, _), at in zip(chosen.tolist(), points.tolist(), true, strict=True):
            if state == (w := int(states.way[state])):
                groups = [model.p, model.q, model.start_drop, model.loss_p, model.loss_q, model.end_drop]
                found = [p, q, drop, *at[[LOSS_P, LOSS_Q, EXIT_DROP]]]
            else:
                groups = [model.stub_drop, model.stub_loss_p, model.stub_loss_q]
                found = [drop, *(at - states.least[state])[[LOSS_P, LOSS_Q]]]
            values.update((group[w], float(value)) for group, value in zip(groups, found, strict=True) if w in group)
        return list(values.items())

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        forest = trace(self.feeder, decision > 0)
        if len(forest.chords) or (flow := power_flow(self.feeder, forest)) is None:
            return []
        chosen, points = self._in_force(flow, decision)
        return self._cuts.cut(chosen, np.ones(len(chosen)), points, precision)

    def separate(self, precision: float) -> list[Row]:
        model, found = self.model, []
        for w, feeds in model.feeds.items():
            if (share := feeds.value or 0.0) > _LEAST_SHARE:
                found.append((w, share, *((x[w].value or 0.0) / share for x in (model.p, model.q, model.start_drop))))
        for w, drop in model.stub_drop.items():
            shares = {stub: model.opens[b].value or 0.0 for b, stub in self.states.stubs[w].items()}
            total = sum(shares.values())
            found += [
                (s, share, 0, 0, (drop.value or 0.0) / total) for s, share in shares.items() if share > _LEAST_SHARE
            ]
        table = np.array(found).reshape(-1, 5)
        points = np.c_[np.maximum(table[:, 2:], 0.0), np.ones(len(table))]
        return self._cuts.cut(table[:, 0].astype(np.int64), table[:, 1], points, precision)

    def exclude(self, decision: Decision) -> list[Row]:
        """Σ_{b open in the plan} opens[b] ≤ their number − 1. Junctions with no load may feed each other in a ring,
        and then  Σ_{w within the ring} feeds[w] ≤ its junctions − 1."""
        model, feeder, forest = self.model, self.feeder, trace(self.feeder, decision > 0)
        rows = []
        for chord in forest.chords[~forest.supplied[feeder.from_bus[forest.chords]]]:
            ring = {*forest.path_up(feeder.from_bus[chord]), *forest.path_up(feeder.to_bus[chord])} & {*self.states.fed}
            within = [model.feeds[w] for j in ring for w in self.states.into[j] if self._start[w] in ring]
            rows.append(self._exclusion(sum(within) <= len(ring) - 1))
        opened = [model.opens[branch] for branch in sorted(self._opened(decision))]
        return rows or [self._exclusion(sum(opened) <= len(opened) - 1 if opened else pyo.Constraint.Infeasible)]


def chain_variables(model: Model, states: ChainStates) -> None:
    """feeds[w] = 1 if way w feeds its end, and passes p[w] + j q[w] on from there; opens[b] = 1 if branch b is open

    A feeding way has start_drop, end_drop, loss_p and loss_q. A stub starts at stub_drop, and loses stub_loss_p and
    stub_loss_q more than it would at its least drop. All are 0 in any other state.
    """
    model.ways = pyo.Set(initialize=states.can_feed)
    model.stubs = pyo.Set(
        initialize=[w for w, way in enumerate(states.ways) if states.stubs[w] and way.start not in states.source_drop]
    )
    model.feeds = pyo.Var(model.ways, domain=pyo.Binary)
    model.opens = pyo.Var(list(states.stubs_at), domain=pyo.Binary)

    def up_to(index: Any, most: Floats) -> Any:
        return pyo.Var(index, bounds=lambda m, w: (0, float(most[w])))

    model.p, model.q = up_to(model.ways, states.most_power), up_to(model.ways, states.most_power)
    model.start_drop, model.end_drop = (pyo.Var(model.ways, bounds=(0, states.allowed_drop)) for _ in range(2))
    model.loss_p, model.loss_q = up_to(model.ways, states.most_loss.real), up_to(model.ways, states.most_loss.imag)
    model.stub_drop = pyo.Var(model.stubs, bounds=(0, states.allowed_drop))
    model.stub_loss_p = up_to(model.stubs, states.most_stub_loss.real)
    model.stub_loss_q = up_to(model.stubs, states.most_stub_loss.imag)


def one_state(model: Model, states: ChainStates) -> None:
    """feeds[w] + feeds[reverse of w] + Σ_{b in w} opens[b] = 1, and Σ_{w into j} feeds[w] = 1"""

    def rule(m: Model, w: int) -> Any:
        choices = [*(m.feeds[v] for v in (w, w + 1) if v in m.ways), *(m.opens[b] for b in states.stubs[w])]
        return sum(choices) == 1 if choices else pyo.Constraint.Infeasible

    model.one_state = pyo.Constraint(range(0, len(states.ways), 2), rule=rule)
    model.one_parent = pyo.Constraint(states.fed, rule=lambda m, j: sum(m.feeds[w] for w in states.into[j]) == 1)


def spur_limits(model: Model, states: ChainStates) -> None:
    """0 ≥ 1 if a source's own laterals break a limit, which no plan can mend"""
    if not states.spurs_keep_limits:
        model.spur_limits = pyo.Constraint(expr=pyo.Constraint.Infeasible)


def _sent(model: Model, states: ChainStates, w: int, part: int) -> Any:
    """The active (0) or reactive (1) power that enters way w, in any state."""
    load, unit = (states.load.real, states.load.imag)[part], states.loss_unit_pu
    terms = [(float(load[s] + unit * states.least[s, part]), model.opens[b]) for b, s in states.stubs[w].items()]
    if w in model.stubs:
        terms.append((unit, (model.stub_loss_p, model.stub_loss_q)[part][w]))
    if w in model.ways:
        passed, loss = ((model.p, model.loss_p), (model.q, model.loss_q))[part]
        terms += [(1.0, passed[w]), (float(load[w]), model.feeds[w]), (unit, loss[w])]
    return weighted_sum(terms)


def junction_balance(model: Model, states: ChainStates) -> None:
    """Σ_{w into j} p[w] = Σ_{w from j} sent[w], and likewise for q"""

    def rule(m: Model, j: int, part: int) -> Any:
        passed = sum((m.p, m.q)[part][w] for w in states.into[j])
        return passed == sum(_sent(m, states, w, part) for w in states.out_of[j])

    model.balance = pyo.Constraint(states.fed, (0, 1), rule=rule)


def _other_ways_in(states: ChainStates, w: int) -> list[int]:
    return [v for v in states.into[states.ways[w].start] if v != w ^ 1]


def no_backflow(model: Model, states: ChainStates) -> None:
    """sent[w] ≤ Σ_{v into the start of w, not its reverse} p[v], and likewise for q"""

    def rule(m: Model, w: int, part: int) -> Any:
        others = _other_ways_in(states, w)
        if not others:
            return pyo.Constraint.Skip
        return _sent(m, states, w, part) <= sum((m.p, m.q)[part][v] for v in others)

    model.no_backflow = pyo.Constraint([w ^ 1 for w in model.ways], (0, 1), rule=rule)


def switching_limits(model: Model, states: ChainStates) -> None:
    """p[w] + q[w] ≤ √2 · S_max · feeds[w], end_drop[w] ≤ allowed · feeds[w], stub_drop[w] ≤ Σ_b most[b] · opens[b]"""
    most, allowed = (2**0.5 * states.most_power).tolist(), states.allowed_drop
    model.power_limit = pyo.Constraint(model.ways, rule=lambda m, w: m.p[w] + m.q[w] <= most[w] * m.feeds[w])
    model.drop_limit = pyo.Constraint(model.ways, rule=lambda m, w: m.end_drop[w] <= allowed * m.feeds[w])

    def stub_rule(m: Model, w: int) -> Any:
        return (
            m.stub_drop[w] + weighted_sum((-states.most_drop[s], m.opens[b]) for b, s in states.stubs[w].items()) <= 0
        )

    model.stub_limit = pyo.Constraint(model.stubs, rule=stub_rule)


def junction_drop(model: Model, states: ChainStates) -> None:
    """start_drop[w] + stub_drop[w] ≥ Σ_{v into the start of w, not its reverse} end_drop[v]"""

    def rule(m: Model, w: int) -> Any:
        own, others = [x[w] for x in (m.start_drop, m.stub_drop) if w in x], _other_ways_in(states, w)
        return sum(own) >= sum(m.end_drop[v] for v in others) if own and others else pyo.Constraint.Skip

    model.junction_drop = pyo.Constraint(range(len(states.ways)), rule=rule)


def upstream_drop(model: Model, states: ChainStates) -> None:
    """start_drop[w] ≥ least[w] · feeds[w] + 2 (R p[w] + X q[w]), for the least R and X from a source to its start"""

    def rule(m: Model, w: int) -> Any:
        rate = complex(states.drop_per_power[w])
        terms = (float(states.least_drop[w]), m.feeds[w]), (rate.real, m.p[w]), (rate.imag, m.q[w])
        return m.start_drop[w] >= weighted_sum(terms)

    model.upstream_drop = pyo.Constraint(model.ways, rule=rule)


def reactive_loss(model: Model, states: ChainStates) -> None:
    """loss_q[w] ≥ (the least x / r in way w) · loss_p[w]"""
    model.reactive_loss = pyo.Constraint(
        model.ways, rule=lambda m, w: m.loss_q[w] >= weighted_sum([(states.least_x_over_r(w), m.loss_p[w])])
    )


def total_loss_kw(model: Model, states: ChainStates, base_kva: float) -> Any:
    """Σ_w loss_p[w] + stub_loss_p[w], and the least losses of the stubs and of the sources' own laterals"""
    stubs = sum(float(states.least[list(pair), LOSS_P].sum()) * model.opens[b] for b, pair in states.stubs_at.items())
    lost = states.spur_loss + stubs + sum(model.loss_p.values()) + sum(model.stub_loss_p.values())
    return base_kva * states.loss_unit_pu * lost
