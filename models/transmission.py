"""Transmission expansion under DC power flow. Power is in MW, and angles in radians × base MVA."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..data.arrays import Decision, Floats
from ..data.transmission import TransmissionStudy
from .formulation import Formulation, Model, Reduction, Values, Variable, minimise, whole
from .grid_state import State
from .interruption import checkpoint


class TransmissionFormulation(Formulation):
    def __init__(
        self,
        study: TransmissionStudy,
        nonlinear: bool = False,
        reduction: Reduction | None = None,
        elastic: bool = False,
    ) -> None:
        self.study, self._intact = study, State(study)
        self.model = transmission_model(self._intact, nonlinear, elastic)

    @classmethod
    def quick_bound(cls, study: TransmissionStudy) -> float:
        return 0.0

    @classmethod
    def elastic(cls, study: TransmissionStudy) -> Formulation:
        return cls(study, elastic=True)

    def plan_values(self, decision: Decision) -> Values:
        count = dict(zip(self.study.corridor_ids, decision.tolist(), strict=True))
        return [(build, float(k <= count[corridor])) for (corridor, k), build in self.model.build.items()]

    def read_plan(self) -> Decision:
        count = dict.fromkeys(self.study.corridor_ids, 0)
        for (corridor, _), build in self.model.build.items():
            count[corridor] += whole(build)
        return np.array(list(count.values()), dtype=np.int64)

    def probes(self) -> list[Variable]:
        if self.study.n_minus_1:
            return []
        return [flows[c] for c in self._intact.expandable for flows in (self.model.flow, self.model.circuit_flow)]

    def narrow(self, ranges: Floats) -> None:
        for c, (total_mw, each_mw) in zip(self._intact.expandable, ranges.reshape(-1, 2, 2), strict=True):
            self._intact.narrow(c, total_mw, each_mw)
        self.model = transmission_model(self._intact)


def transmission_model(intact: State, nonlinear: bool = False, elastic: bool = False) -> Model:
    study, model = intact.study, pyo.ConcreteModel("transmission")
    investment_variables(model, study)
    circuit_order(model)
    operation(model, model, intact, nonlinear, elastic)
    outage_states(model, study, nonlinear, elastic)
    minimise(model, total_shortfall(model) if elastic else investment_cost(model, study))
    return model


def investment_variables(model: Model, study: TransmissionStudy) -> None:
    """build[c, k] = 1 if corridor c gets a k-th new circuit, and new_circuits[c] = Σ_k build[c, k] ≤ max_new[c]"""
    most = dict(zip(study.corridor_ids, study.max_new.tolist(), strict=True))
    model.buses = pyo.Set(initialize=study.bus_ids)
    model.corridors = pyo.Set(initialize=study.corridor_ids)
    model.circuits = pyo.Set(dimen=2, initialize=[(c, k) for c in most for k in range(1, most[c] + 1)])
    model.build = pyo.Var(model.circuits, domain=pyo.Binary)
    model.new_circuits = pyo.Expression(
        model.corridors, rule=lambda m, c: sum(m.build[c, k] for k in range(1, most[c] + 1))
    )


def investment_cost(model: Model, study: TransmissionStudy) -> Any:
    """Σ_c cost[c] · new_circuits[c]"""
    return sum(cost * model.new_circuits[c] for c, cost in zip(study.corridor_ids, study.cost.tolist(), strict=True))


def circuit_order(model: Model) -> None:
    """build[c, k] ≤ build[c, k − 1]"""
    model.circuit_order = pyo.Constraint(
        [(c, k) for c, k in model.circuits if k > 1], rule=lambda m, c, k: m.build[c, k] <= m.build[c, k - 1]
    )


def outage_states(model: Model, study: TransmissionStudy, nonlinear: bool, elastic: bool) -> None:
    """after_outage[c] repeats the operation, with its own dispatch, after the loss of one circuit of corridor c."""
    can_fail: list[int] = np.flatnonzero(study.existing + study.max_new).tolist() if study.n_minus_1 else []
    model.outages = pyo.Set(initialize=[study.corridor_ids[c] for c in can_fail])
    model.after_outage = pyo.Block(model.outages)
    for c in can_fail:
        checkpoint()
        operation(model.after_outage[study.corridor_ids[c]], model, State(study, c), nonlinear, elastic)


def operation(block: Model, model: Model, state: State, nonlinear: bool, elastic: bool) -> None:
    operating_variables(block, model, state)
    voltage_law(block, model, state.study)
    if nonlinear:
        nonlinear_flow(block, model, state)
    else:
        flow_by_count(block, model, state)
        count_limits(block, model, state)
    shortfall_variables(block, model, state.study, elastic)
    power_balance(block, model, state.study, elastic)


def operating_variables(block: Model, model: Model, state: State) -> None:
    """gen_min ≤ generation[i] ≤ gen_max. Corridor c carries flow[c]: circuit_flow[c] on each circuit in service."""
    study = state.study
    limits = zip(study.gen_min_mw.tolist(), study.gen_max_mw.tolist(), strict=True)
    block.generation = pyo.Var(model.buses, bounds=dict(zip(study.bus_ids, limits, strict=True)))
    block.angle = pyo.Var(model.buses)
    block.angle[study.bus_ids[0]].bounds = (0, 0)
    block.flow = pyo.Var(model.corridors, bounds=lambda b, c: state.flow_range(c))
    block.circuit_flow = pyo.Var(model.corridors, bounds=lambda b, c: state.circuit_range(c))


def voltage_law(block: Model, model: Model, study: TransmissionStudy) -> None:
    """circuit_flow[c] = (angle[from] − angle[to]) / x[c], whether or not there is a circuit to carry it"""
    block.voltage_law = pyo.Constraint(model.corridors)
    for c, start, end, x in zip(
        study.corridor_ids, study.from_bus, study.to_bus, study.reactance_pu.tolist(), strict=True
    ):
        across = block.angle[study.bus_ids[start]] - block.angle[study.bus_ids[end]]
        block.voltage_law[c] = block.circuit_flow[c] == across / x


def flow_by_count(block: Model, model: Model, state: State) -> None:
    """circuit_flow[c] = Σ_k share[c, k], and flow[c] = Σ_k n[c, k] · share[c, k]

    Here k runs over the numbers of new circuits, and n[c, k] circuits are then in service. `count_limits` puts the
    whole of circuit_flow in the share of the k that is built, which makes the product of the two linear.
    """
    ranges = {(c, k): span for c in state.expandable for k, span in state.ranges[c].items()}
    block.share = pyo.Var(
        list(ranges), bounds={key: (min(low, 0), max(high, 0)) for key, (low, high) in ranges.items()}
    )
    block.shares = pyo.Constraint(
        state.expandable, rule=lambda b, c: b.circuit_flow[c] == sum(b.share[c, k] for k in state.ranges[c])
    )

    def total(b: Model, c: str) -> Any:
        if (c, 1) not in model.circuits:
            return b.flow[c] == state.in_service(c, 0) * b.circuit_flow[c]
        return b.flow[c] == sum(state.in_service(c, k) * b.share[c, k] for k in state.ranges[c])

    block.corridor_flow = pyo.Constraint(model.corridors, rule=total)


def count_limits(block: Model, model: Model, state: State) -> None:
    """low[c, k] · exactly[c, k] ≤ share[c, k] ≤ high[c, k] · exactly[c, k]

    Here exactly[c, k] = build[c, k] − build[c, k + 1]. The limits are ± the rating of a circuit or, with none in
    service, ± the big-M of `angle_limits`. This is the convex hull of one corridor's choices.
    A count that has no range is ruled out.
    """

    def exactly(c: str, k: int) -> Any:
        return (model.build[c, k] if k else 1) - (model.build[c, k + 1] if (c, k + 1) in model.circuits else 0)

    counts, ranges = list(block.share), state.ranges
    block.share_floor = pyo.Constraint(counts, rule=lambda b, c, k: b.share[c, k] >= ranges[c][k][0] * exactly(c, k))
    block.share_ceiling = pyo.Constraint(counts, rule=lambda b, c, k: b.share[c, k] <= ranges[c][k][1] * exactly(c, k))
    block.ruled_out = pyo.Constraint(state.ruled_out, rule=lambda b, c, k: exactly(c, k) == 0)


def nonlinear_flow(block: Model, model: Model, state: State) -> None:
    """flow[c] = n[c] · circuit_flow[c] and |flow[c]| ≤ n[c] · rating[c], for n circuits in service

    These are equations 4 and 5 of Leeprechanon et al.
    """
    count = {c: state.in_service(c, 0) for c in model.corridors}
    for c, k in model.circuits:
        count[c] += (state.in_service(c, k) - state.in_service(c, k - 1)) * model.build[c, k]
    limit = dict(zip(model.corridors, state.limit_mw.tolist(), strict=True))
    block.corridor_flow = pyo.Constraint(model.corridors, rule=lambda b, c: b.flow[c] == count[c] * b.circuit_flow[c])
    block.rating = pyo.Constraint(
        state.expandable, (1, -1), rule=lambda b, c, sign: sign * b.flow[c] <= count[c] * limit[c]
    )


def shortfall_variables(block: Model, model: Model, study: TransmissionStudy, elastic: bool) -> None:
    """shed[i] ≤ what bus i must take, and spill[i] ≤ what it must give. Only the elastic model has them."""
    if elastic:
        takes = np.maximum(study.demand_mw, 0) - np.minimum(study.gen_max_mw, 0)
        gives = np.maximum(study.gen_min_mw, 0) - np.minimum(study.demand_mw, 0)
        for name, most in (("shed", takes), ("spill", gives)):
            bounds = {bus: (0, mw) for bus, mw in zip(study.bus_ids, most.tolist(), strict=True)}
            block.add_component(name, pyo.Var(model.buses, bounds=bounds))


def total_shortfall(model: Model) -> Any:
    """Σ_states Σ_i shed[i] + spill[i]"""
    return sum(block.shed[i] + block.spill[i] for block in (model, *model.after_outage.values()) for i in model.buses)


def power_balance(block: Model, model: Model, study: TransmissionStudy, elastic: bool) -> None:
    """generation[i] + Σ_{c to i} flow[c] − Σ_{c from i} flow[c] = demand[i]"""
    inflow: dict[str, list[Any]] = {bus: [] for bus in study.bus_ids}
    for c, start, end in zip(study.corridor_ids, study.from_bus, study.to_bus, strict=True):
        inflow[study.bus_ids[start]].append(-block.flow[c])
        inflow[study.bus_ids[end]].append(block.flow[c])
    demand = dict(zip(study.bus_ids, study.demand_mw.tolist(), strict=True))

    def rule(b: Model, i: str) -> Any:
        return b.generation[i] + sum(inflow[i]) + (b.shed[i] - b.spill[i] if elastic else 0) == demand[i]

    block.power_balance = pyo.Constraint(model.buses, rule=rule)


FORMULATION = TransmissionFormulation
