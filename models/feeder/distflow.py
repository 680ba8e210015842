"""The DistFlow equations (Baran and Wu, 1989), per unit, as a block that the three feeder problems share.

Every variable of an arc is 0 unless the arc feeds. The one nonlinear equation is `ohms_law`. The MILP leaves it out
and bounds the current from below by the outer approximation `tangents`, so its optimum is never above the true one.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Floats, Ints, Phasors
from ...physics.feeder.sweep import PowerFlow
from ...physics.interruption import checkpoint
from ..blocks import injection
from ..documenting import documented
from ..formulation import Model, Values
from .arcs import Arcs
from .flow_limits import FlowLimits


@documented
def network_sets(model: Model, arcs: Arcs) -> None:
    """
    buses: The buses i and j
    branches: The branches b
    arcs: Each arc a from i to j: a branch, the bus j that it would feed and, in expansion, a conductor
    base_kva: The power that is 1 per unit
    """
    model.buses = pyo.Set(initialize=arcs.feeder.bus_ids)
    model.branches = pyo.Set(initialize=arcs.feeder.branch_ids)
    model.arcs = pyo.Set(initialize=arcs.keys, dimen=len(arcs.keys[0]) if arcs.keys else 2)
    model.base_kva = pyo.Param(initialize=arcs.feeder.base_kva)


INJECTIONS = ("injection_kw", "injection_kvar")


class Switches(NamedTuple):
    """What a stage's choice of a radial network means for its power flows. `feeds` is in the order of the arcs, and
    `hangs` in that of the stubs."""

    feeds: list[Any]
    supplied: Any
    hangs: list[Any]


class DistFlow:
    """One state's variables and rows on `block`. The lists hold the variables in the order of the arcs.

    `switches` is None for a network that never changes. `banks` is the reactive power added at some buses.
    With `lean`, rows that only stop the model from wasting power or voltage are left out. The rest is still a
    relaxation, and where loads only consume, waste never pays, so it is no weaker. `limits_bind` adds rows that pay
    where the voltage limit and the ratings, not the losses, decide the plan.
    """

    def __init__(
        self,
        block: Model,
        arcs: Arcs,
        limits: FlowLimits,
        load: Phasors,
        shunt: Phasors,
        switches: Switches | None,
        banks: Mapping[int, Any] | None = None,
        nonlinear: bool = False,
        lean: bool = False,
        limits_bind: bool = False,
    ) -> None:
        self.block, self.arcs, self.limits, self.load = block, arcs, limits, load
        self.feeds: list[Any] = switches.feeds if switches else [1] * len(arcs)
        self.switched, self.shunt = switches is not None, shunt
        self.lean = lean and limits.only_consumes
        self.bus_ids = arcs.feeder.bus_ids
        self.r_pu, self.x_pu = arcs.r_pu.tolist(), arcs.x_pu.tolist()
        self.gain_sq = (arcs.directed.gain**2).tolist()
        flow_variables(self)
        self.stub_sq = stub_voltage(self, switches.hangs) if switches and switches.hangs else []
        power_balance(self, banks or {})
        voltage_drop(self)
        terminal_rating(self)
        if switches is not None:
            voltage_limits(self, switches.supplied)
            sending_voltage(self)
            if limits_bind and limits.only_consumes:
                upstream_drop(self)
                arrival_floor(self)
            else:
                sending_ceiling(self)
            flow_switching(self)
            current_rating(self)
            no_backflow(self)
        if nonlinear:
            ohms_law(self)
        elif not limits.only_consumes:
            current_ceiling(self)

    p: list[Any]
    q: list[Any]
    current_sq: list[Any]
    sending_sq: list[Any]
    voltage_sq: list[Any]

    def arriving_p(self, a: int) -> Any:
        return self.p[a] - self.r_pu[a] * self.current_sq[a]

    def arriving_q(self, a: int) -> Any:
        return self.q[a] - self.x_pu[a] * self.current_sq[a]

    def arriving_voltage_sq(self, a: int) -> Any:
        r, x = self.r_pu[a], self.x_pu[a]
        g = self.gain_sq[a]
        return (
            g * self.sending_sq[a]
            - 2 * g * r * self.p[a]
            - 2 * g * x * self.q[a]
            + g * (r * r + x * x) * self.current_sq[a]
        )

    def shunt_power(self, j: int, part: Callable[[complex], float]) -> Any:
        """shunt[j] · voltage_sq[j], and the charging at j of the arcs that feed and of the stubs"""
        if self.arcs.is_plain:
            return 0
        arcs, directed = self.arcs, self.arcs.directed
        terms = [(self.shunt[j], self.voltage_sq[j])]
        terms += [(directed.start_shunt[a], self.sending_sq[a]) for a in arcs.out_of.get(j, [])]
        terms += [(directed.end_shunt[a], self.arriving_voltage_sq(a)) for a in arcs.into.get(j, [])]
        terms += [(arcs.stubs[k].drawn_pu, self.stub_sq[k]) for k in arcs.stubs_at.get(j, [])]
        return sum(float(part(drawn)) * voltage_sq for drawn, voltage_sq in terms if part(drawn))

    def tangent(self, a: int, point: complex) -> Any:
        """2α · p[a] + 2β · q[a] − (α² + β²) · sending_sq[a], at the point α + jβ"""
        return 2 * point.real * self.p[a] + 2 * point.imag * self.q[a] - abs(point) ** 2 * self.sending_sq[a]

    def loss_kw(self) -> Any:
        """loss_kw: base_kva · (Σ_a r[a] · current_sq[a] + Σ_j Re(shunts[j]))"""
        base_kva = self.arcs.feeder.base_kva
        series = pyo.quicksum(base_kva * r * square for r, square in zip(self.r_pu, self.current_sq, strict=True))
        return series + base_kva * sum(self.shunt_power(j, np.real) for j in range(len(self.bus_ids)))

    def rows(self, name: str, relations: Mapping[Any, Any]) -> None:
        """Name a family of rows, given by their indices."""
        checkpoint()
        self.block.add_component(name, pyo.Constraint(list(relations), rule=dict(relations)))

    def true_state(self, flow: PowerFlow, active: Ints) -> tuple[Floats, Floats, Floats]:
        """P, Q and voltage² at the sending end of the arcs that feed in a power flow."""
        sending = flow.voltage[self.arcs.start[active]]
        power = sending * flow.current[self.arcs.end[active]].conj()
        return power.real, power.imag, np.abs(sending) ** 2

    def state_values(self, flow: PowerFlow, active: Ints) -> Values:
        state = np.zeros((4, len(self.arcs)))
        state[:3, active] = self.true_state(flow, active)
        state[3, active] = np.abs(flow.current[self.arcs.end[active]]) ** 2
        variables = [*self.p, *self.q, *self.sending_sq, *self.current_sq, *self.voltage_sq]
        return list(zip(variables, [*state.ravel().tolist(), *(np.abs(flow.voltage) ** 2).tolist()], strict=True))


@documented
def flow_variables(flow: DistFlow) -> None:
    """
    p[a]: The active power that enters arc a
    q[a]: The reactive power that enters arc a
    current_sq[a]: The square of the current in arc a
    voltage_sq[j]: The square of the voltage of bus j, within its limits
    sending_sq[a]: The square of the voltage at the start of arc a if it feeds, and otherwise 0
    """
    block, arcs, limits = flow.block, flow.arcs, flow.limits
    model = block.model()

    def variables(name: str, index: Any, low: Floats, high: Floats) -> list[Any]:
        bounds = dict(zip(index, zip(low.tolist(), high.tolist(), strict=True), strict=True))
        block.add_component(name, pyo.Var(index, bounds=bounds))
        return list(block.component(name).values())

    zero = np.zeros(len(arcs))
    flow.p = variables("p", model.arcs, np.minimum(limits.p_least, 0), limits.power)
    flow.q = variables(
        "q", model.arcs, np.minimum(limits.q_least, 0) if limits.inductive else -limits.power, limits.power
    )
    most_current = limits.current if flow.switched else np.minimum(limits.current, arcs.rating_pu)
    flow.current_sq = variables("current_sq", model.arcs, zero, most_current**2)
    always_live = arcs.feeder.is_source | ((arcs.guard > -2) & (not flow.switched))
    ceiling, highest = (np.where(arcs.guard > -2, high, 0.0) for high in (limits.ceiling_sq, limits.voltage_sq_high))
    flow.voltage_sq = variables("voltage_sq", model.buses, np.where(always_live, limits.floor_sq, 0.0), ceiling)
    if flow.switched:
        flow.sending_sq = variables("sending_sq", model.arcs, zero, highest[arcs.start])
    else:
        flow.sending_sq = [flow.voltage_sq[i] for i in arcs.start]


@documented
def stub_voltage(flow: DistFlow, hangs: list[Any]) -> list[Any]:
    """
    stub_sq[b, c]: voltage_sq[j] · hangs[b, c], at the end j from which the open line is live
    stub_ceiling: stub_sq[b, c] ≤ V_max[j]² · hangs[b, c]
    stub_at_most: stub_sq[b, c] ≤ voltage_sq[j]
    stub_at_least: stub_sq[b, c] ≥ voltage_sq[j] − V_max[j]² · (1 − hangs[b, c])

    McCormick's rows are exact for a binary.
    """
    ids, stubs = flow.arcs.feeder.branch_ids, flow.arcs.stubs
    at = {(ids[stub.branch], stub.conductor): flow.voltage_sq[stub.bus] for stub in stubs}
    on, w = dict(zip(at, hangs, strict=True)), pyo.Var(list(at), bounds=lambda _, *k: (0, at[k].ub))
    flow.block.stub_sq = w
    flow.rows("stub_ceiling", {k: w[k] <= at[k].ub * on[k] for k in at})
    flow.rows("stub_at_most", {k: w[k] <= at[k] for k in at})
    flow.rows("stub_at_least", {k: w[k] >= at[k] - at[k].ub * (1 - on[k]) for k in at})
    return list(w.values())


@documented
def power_balance(flow: DistFlow, banks: Mapping[int, Any]) -> None:
    """
    active_balance: Σ_{a into j} (p[a] − r[a] · current_sq[a]) − Σ_{a from j} p[a] + injection_kw[j] / base_kva
        = load_p[j] + Re(shunts[j]), where shunts[j] = Y_bus[j] · voltage_sq[j] + Σ_{a from j} Y_start[a] ·
        sending_sq[a] + Σ_{a into j} Y_end[a] · arriving_sq[a] + Σ_{b, c at j} Y_stub[b, c] · stub_sq[b, c]; each Y
        is the power drawn at 1 pu
    reactive_balance: Σ_{a into j} (q[a] − x[a] · current_sq[a]) − Σ_{a from j} q[a] + injection_kvar[j] / base_kva
        = load_q[j] + Im(shunts[j])

    Any `banks` stand on the left of the second, and their owner documents it again.
    """
    arcs, block, active, reactive = flow.arcs, flow.block, {}, {}
    load, per_kva = flow.load.tolist(), 1 / arcs.feeder.base_kva
    injection_kw, injection_kvar = (injection(block, name) for name in INJECTIONS)
    # A bus that nothing can feed has rows only if it might draw or give power.
    matters = (arcs.guard > -2) | (flow.limits.low != 0) | (flow.limits.high != 0)
    for j in np.flatnonzero(matters & ~arcs.feeder.is_source).tolist():
        into, out_of, bus = arcs.into.get(j, []), arcs.out_of[j], flow.bus_ids[j]
        kept_p = sum(map(flow.arriving_p, into)) - sum(flow.p[a] for a in out_of)
        kept_q = sum(map(flow.arriving_q, into)) - sum(flow.q[a] for a in out_of) + banks.get(j, 0)
        active[bus] = kept_p - flow.shunt_power(j, np.real) + per_kva * injection_kw[bus] == load[j].real
        reactive[bus] = kept_q - flow.shunt_power(j, np.imag) + per_kva * injection_kvar[bus] == load[j].imag
    flow.rows("active_balance", active)
    flow.rows("reactive_balance", reactive)


@documented
def voltage_drop(flow: DistFlow) -> None:
    """
    voltage_drop: voltage_sq[j] = Σ_{a into j} arriving_sq[a], where arriving_sq[a] = gain[a]² · (sending_sq[a]
        − 2 · (r[a] · p[a] + x[a] · q[a]) + (r[a]² + x[a]²) · current_sq[a])
    """
    arcs = flow.arcs
    flow.rows(
        "voltage_drop",
        {
            flow.bus_ids[j]: flow.voltage_sq[j] == sum(map(flow.arriving_voltage_sq, arcs.into[j]))
            for j in arcs.fed_buses
        },
    )


@documented
def voltage_limits(flow: DistFlow, supplied: Any) -> None:
    """
    voltage_floor: voltage_sq[j] ≥ V_min[j]² · supplied[j]
    source_voltage: sending_sq[a] = V_source[i]² · feeds[a], for each arc a from a source i

    V_max² is the variable's bound.
    """
    arcs, low, ids = flow.arcs, flow.limits.floor_sq.tolist(), flow.bus_ids
    flow.rows("voltage_floor", {ids[j]: flow.voltage_sq[j] >= low[j] * supplied[ids[j]] for j in arcs.fed_buses})
    leaving = [(a, i) for a, i in enumerate(arcs.start.tolist()) if i not in arcs.into]
    flow.rows("source_voltage", {arcs.keys[a]: flow.sending_sq[a] == low[i] * flow.feeds[a] for a, i in leaving})


@documented
def sending_ceiling(flow: DistFlow) -> None:
    """sending_ceiling: sending_sq[a] ≤ V_max[i]² · feeds[a]"""
    arcs, high = flow.arcs, flow.limits.voltage_sq_high.tolist()
    onward = [(a, i) for a, i in enumerate(arcs.start.tolist()) if i in arcs.into]
    flow.rows("sending_ceiling", {arcs.keys[a]: flow.sending_sq[a] <= high[i] * flow.feeds[a] for a, i in onward})


@documented
def sending_voltage(flow: DistFlow) -> None:
    """
    sending_at_most: Σ_{a from i to j} sending_sq[a] ≤ voltage_sq[i] − Σ_{a from j to i} arriving_sq[a] − V_min[i]² ·
        idle[i, j], where idle[i, j] = Σ_{a into i, not from j} feeds[a] − Σ_{a from i to j} feeds[a]
    sending_at_least: Σ_{a from i to j} sending_sq[a] ≥ voltage_sq[i] − Σ_{a from j to i} arriving_sq[a] − V_max[i]² ·
        idle[i, j]

    So idle = 1 if bus i is fed from elsewhere than j and does not feed j, and an arc that feeds starts at the
    voltage of its bus.
    """
    arcs, low, high = flow.arcs, flow.limits.voltage_sq_low.tolist(), flow.limits.voltage_sq_high.tolist()
    at_most, at_least = {}, {}
    for (i, j), members in arcs.between.items():
        if i not in arcs.into:
            continue
        available = flow.voltage_sq[i] - sum(map(flow.arriving_voltage_sq, arcs.between.get((j, i), [])))
        unused = available - sum(flow.sending_sq[a] for a in members)
        idle = sum(flow.feeds[a] for a in arcs.into[i] if arcs.start[a] != j) - sum(flow.feeds[a] for a in members)
        at_most[flow.bus_ids[i], flow.bus_ids[j]] = unused >= low[i] * idle
        if not flow.lean:
            at_least[flow.bus_ids[i], flow.bus_ids[j]] = unused <= high[i] * idle
    flow.rows("sending_at_most", at_most)
    flow.rows("sending_at_least", at_least)


@documented
def upstream_drop(flow: DistFlow) -> None:
    """
    upstream_drop: sending_sq[a] + 2 · (R[i] · p[a] + X[i] · q[a]) ≤ (V_source² − 2 · (R[i] · load_p[i] + X[i] ·
        load_q[i])) · feeds[a], for the least resistance R and reactance X from a source to i

    Where loads only consume, what an arc carries has come over at least the least resistance R and reactance X
    from a source. This stands in for `sending_ceiling`, and keeps the relaxation from sending much power at a high
    voltage.
    """
    arcs, limits = flow.arcs, flow.limits
    resistance, reactance = (2 * arcs.shortest(length) for length in (arcs.r_pu, arcs.x_pu))
    unloaded = (
        arcs.feeder.source_voltage_pu.max() ** 2 - resistance * limits.low.real - reactance * limits.low.imag
    ).tolist()
    flow.rows(
        "upstream_drop",
        {
            key: flow.sending_sq[a] + float(resistance[i]) * flow.p[a] + float(reactance[i]) * flow.q[a]
            <= unloaded[i] * flow.feeds[a]
            for a, (key, i) in enumerate(zip(arcs.keys, arcs.start.tolist(), strict=True))
            if i in arcs.into
        },
    )


@documented
def arrival_floor(flow: DistFlow) -> None:
    """arrival_floor: arriving_sq[a] ≥ V_min[j]² · feeds[a]

    `voltage_limits` asks this only of the sum over a bus's arcs.
    """
    low = flow.limits.voltage_sq_low[flow.arcs.end].tolist()
    flow.rows(
        "arrival_floor",
        {key: flow.arriving_voltage_sq(a) >= low[a] * flow.feeds[a] for a, key in enumerate(flow.arcs.keys)},
    )


@documented
def flow_switching(flow: DistFlow) -> None:
    """
    p_floor: p[a] − r[a] · current_sq[a] ≥ P_least[a] · feeds[a]
    q_floor: q[a] − x[a] · current_sq[a] ≥ Q_least[a] · feeds[a]
    p_ceiling: p[a] ≤ S_max[a] · feeds[a]
    q_ceiling: q[a] ≤ S_max[a] · feeds[a]
    flow_ceiling: p[a] + q[a] ≤ √2 · S_max[a] · feeds[a]

    A lean model has one ceiling on p + q, since neither is negative there. It also lacks the floors of a bus with
    two branches, which `no_backflow` implies.
    """
    arcs, limits, keys = flow.arcs, flow.limits, flow.arcs.keys
    most = limits.power.tolist()
    ends = zip(arcs.start.tolist(), arcs.end.tolist(), strict=True)
    floored = [a for a, (i, j) in enumerate(ends) if not (flow.lean and _floor_is_implied(arcs, i, j))]
    for name, sent, arriving, least in (
        ("p", flow.p, flow.arriving_p, limits.p_least.tolist()),
        ("q", flow.q, flow.arriving_q, limits.q_least.tolist()),
    ):
        flow.rows(f"{name}_floor", {keys[a]: arriving(a) >= least[a] * flow.feeds[a] for a in floored})
        if not flow.lean:
            flow.rows(f"{name}_ceiling", {key: sent[a] <= most[a] * flow.feeds[a] for a, key in enumerate(keys)})
    if flow.lean:
        flow.rows(
            "flow_ceiling",
            {key: flow.p[a] + flow.q[a] <= 2**0.5 * most[a] * flow.feeds[a] for a, key in enumerate(keys)},
        )


def _floor_is_implied(arcs: Arcs, start: int, end: int) -> bool:
    others = {arcs.start[a] for a in arcs.into[end]} - {start}
    return len(arcs.between[start, end]) == 1 and (
        not others or (len(others) == 1 and (end, others.pop()) in arcs.between)
    )


@documented
def current_rating(flow: DistFlow) -> None:
    """current_rating: current_sq[a] ≤ I_max[a]² · feeds[a]"""
    most = np.minimum(flow.limits.current, flow.arcs.rating_pu)
    most_sq, rated = (most**2).tolist(), most == flow.arcs.rating_pu
    flow.rows(
        "current_rating",
        {
            key: flow.current_sq[a] <= most_sq[a] * flow.feeds[a]
            for a, key in enumerate(flow.arcs.keys)
            if rated[a] or not flow.lean
        },
    )


@documented
def terminal_rating(flow: DistFlow) -> None:
    """
    terminal_rating: current_sq[a] − 2 · h[a] · q[a] + h[a]² · sending_sq[a] ≤ I_rated[a]² · feeds[a] at the start, and
        current_sq[a] + 2 · h[a] · (q[a] − x[a] · current_sq[a]) + h[a]² · arriving_sq[a] / gain[a]² ≤ I_rated[a]² ·
        feeds[a] at the end; h is half of the charging

    With half of a line's charging h at each end, these are the currents² there.
    """
    arcs, relations = flow.arcs, {}
    for a in np.flatnonzero(arcs.directed.half_charging * np.isfinite(arcs.terminal_rating_pu)).tolist():
        half, most = float(arcs.directed.half_charging[a]), float(arcs.terminal_rating_pu[a]) ** 2 * flow.feeds[a]
        leaving = 2 * half * flow.arriving_q(a) + half**2 / flow.gain_sq[a] * flow.arriving_voltage_sq(a)
        relations[*arcs.keys[a], "start"] = (
            flow.current_sq[a] - 2 * half * flow.q[a] + half**2 * flow.sending_sq[a] <= most
        )
        relations[*arcs.keys[a], "end"] = flow.current_sq[a] + leaving <= most
    flow.rows("terminal_rating", relations)


@documented
def no_backflow(flow: DistFlow) -> None:
    """
    no_p_backflow: Σ_{a from i to j} p[a] ≤ Σ_{a into i, not from j} (p[a] − r[a] · current_sq[a] − P_kept[a, j] ·
        feeds[a]), for the least P_kept that bus i must keep or pass elsewhere
    no_q_backflow: Σ_{a from i to j} q[a] ≤ Σ_{a into i, not from j} (q[a] − x[a] · current_sq[a] − Q_kept[a, j] ·
        feeds[a])

    What bus i sends to j came from another side, less the load that i keeps or guards, and less any generation
    that its other neighbours could send back. Integral plans meet this anyway. It stops the linear relaxation from
    serving a bus from one side while a fractional switch points the other way, and so lifts the bound.
    """
    arcs, limits = flow.arcs, flow.limits
    families = [("p", flow.p, flow.arriving_p, limits.low.real), ("q", flow.q, flow.arriving_q, limits.low.imag)]
    for name, sent, arriving, load in families[: 1 + (limits.inductive or not limits.keeps_balances)]:
        guarded = arcs.guarded_sum(load).tolist()
        generation = np.bincount(arcs.zone, np.minimum(load, 0))[arcs.zone].tolist()
        relations = {}
        for (i, j), members in arcs.between.items():
            if i in arcs.into and arcs.guard[j] != i and limits.keeps_balances:
                available = sum(
                    arriving(a)
                    - (guarded[i] + generation[i] * arcs.may_feed_more(i, but={j, arcs.start[a]})) * flow.feeds[a]
                    for a in arcs.into[i]
                    if arcs.start[a] != j
                )
                relations[flow.bus_ids[i], flow.bus_ids[j]] = sum(sent[a] for a in members) <= available
        flow.rows(f"no_{name}_backflow", relations)


@documented
def ohms_law(flow: DistFlow) -> None:
    """ohms_law: current_sq[a] · sending_sq[a] = p[a]² + q[a]²"""
    flow.rows(
        "ohms_law",
        {
            key: flow.current_sq[a] * flow.sending_sq[a] == flow.p[a] ** 2 + flow.q[a] ** 2
            for a, key in enumerate(flow.arcs.keys)
        },
    )


@documented
def current_ceiling(flow: DistFlow) -> None:
    """
    current_ceiling: V_min[i]² · current_sq[a] ≤ (P_low[a] + P_high[a]) · p[a] + (Q_low[a] + Q_high[a]) · q[a]
        − (P_low[a] · P_high[a] + Q_low[a] · Q_high[a]) · feeds[a], by the chords between the bounds of p and q

    Tangents only hold the current up. Where voltages can rise, the model could burn power to lower them.
    """
    low = flow.limits.voltage_sq_low[flow.arcs.start].tolist()

    def chord(variable: Any, feeds: Any) -> Any:
        return (variable.lb + variable.ub) * variable - variable.lb * variable.ub * feeds

    flow.rows(
        "current_ceiling",
        {
            key: low[a] * flow.current_sq[a] <= chord(flow.p[a], flow.feeds[a]) + chord(flow.q[a], flow.feeds[a])
            for a, key in enumerate(flow.arcs.keys)
        },
    )
