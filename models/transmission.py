"""Transmission expansion under DC power flow. Power is in MW, and angles in radians × base MVA."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..data.arrays import Decision
from ..data.transmission import TransmissionStudy
from .angle_limits import angle_limits, circuit_limits_mw, require_finite
from .formulation import Formulation, Model, Reduction, Values, minimise, whole


class State:
    """The data of the intact network, or of the network that has lost one circuit of the corridor `outage`.

    A corridor with no existing circuit loses its first new one. If that is not built either, the state is the
    intact network at emergency ratings, which asks nothing more.
    """

    def __init__(self, study: TransmissionStudy, outage: int | None = None) -> None:
        self.study = study
        self.existing, self.first_new = study.existing.copy(), np.ones_like(study.existing)
        if outage is not None and self.existing[outage]:
            self.existing[outage] -= 1
        elif outage is not None:
            self.first_new[outage] = 2
        self.limit_mw = circuit_limits_mw(study, 1.0 if outage is None else study.emergency_rating)
        reactance = np.abs(study.reactance_pu)
        self.big_m_mw = angle_limits(study, self.existing, self.limit_mw * reactance) / reactance
        require_finite(study, self.big_m_mw + self.limit_mw)
        self.index = {corridor: c for c, corridor in enumerate(study.corridor_ids)}

    def candidates(self, corridor: str) -> range:
        """The numbers of the new circuits that can be in service."""
        c = self.index[corridor]
        return range(self.first_new[c], self.study.max_new[c] + 1)


class TransmissionFormulation(Formulation):
    def __init__(
        self,
        study: TransmissionStudy,
        nonlinear: bool = False,
        reduction: Reduction | None = None,
        elastic: bool = False,
    ) -> None:
        self.study = study
        self.model = model = pyo.ConcreteModel("transmission")
        investment_variables(model, study)
        circuit_order(model)
        operation(model, model, State(study), nonlinear, elastic)
        outage_states(model, study, nonlinear, elastic)
        minimise(model, total_shortfall(model) if elastic else investment_cost(model, study))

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
    can_fail = np.flatnonzero(study.existing + study.max_new) if study.n_minus_1 else []
    model.outages = pyo.Set(initialize=[study.corridor_ids[c] for c in can_fail])
    model.after_outage = pyo.Block(model.outages)
    for c in can_fail:
        operation(model.after_outage[study.corridor_ids[c]], model, State(study, c), nonlinear, elastic)


def operation(block: Model, model: Model, state: State, nonlinear: bool, elastic: bool) -> None:
    operating_variables(block, model, state)
    if nonlinear:
        nonlinear_flow(block, model, state)
    else:
        corridor_flow(block, model, state)
        existing_rating(block, state)
        unbuilt_disjunction(block, model, state)
        circuit_sharing(block, model, state)
    shortfall_variables(block, model, state.study, elastic)
    power_balance(block, model, state.study, elastic)


def operating_variables(block: Model, model: Model, state: State) -> None:
    """gen_min ≤ generation[i] ≤ gen_max, and circuit_flow[c] = (angle[from] − angle[to]) / x[c]"""
    study = state.study
    limits = dict(
        zip(study.bus_ids, zip(study.gen_min_mw.tolist(), study.gen_max_mw.tolist(), strict=True), strict=True)
    )
    block.generation = pyo.Var(model.buses, bounds=limits)
    block.angle = pyo.Var(model.buses)
    block.angle[study.bus_ids[0]].bounds = (0, 0)

    def circuit_flow(b: Model, corridor: str) -> Any:
        c = state.index[corridor]
        start, end = study.bus_ids[study.from_bus[c]], study.bus_ids[study.to_bus[c]]
        return (b.angle[start] - b.angle[end]) / float(study.reactance_pu[c])

    block.circuit_flow = pyo.Expression(model.corridors, rule=circuit_flow)


def corridor_flow(block: Model, model: Model, state: State) -> None:
    """flow[c] = existing[c] · circuit_flow[c] + Σ_k new_flow[c, k]"""
    block.new_flow = pyo.Var([(c, k) for c in model.corridors for k in state.candidates(c)])

    def flow(b: Model, c: str) -> Any:
        existing = int(state.existing[state.index[c]])
        return (existing * b.circuit_flow[c] if existing else 0) + sum(b.new_flow[c, k] for k in state.candidates(c))

    block.flow = pyo.Expression(model.corridors, rule=flow)


def existing_rating(block: Model, state: State) -> None:
    """|circuit_flow[c]| ≤ limit[c], where a circuit exists"""
    limit = {c: float(state.limit_mw[i]) for c, i in state.index.items() if state.existing[i]}
    block.existing_rating = pyo.Constraint(
        [c for c in limit if limit[c] < math.inf], rule=lambda b, c: (-limit[c], b.circuit_flow[c], limit[c])
    )


def unbuilt_disjunction(block: Model, model: Model, state: State) -> None:
    """±(circuit_flow[c] − new_flow[c, 1]) ≤ M[c] · (1 − build[c, 1])

    The first new circuit obeys Kirchhoff's voltage law if it is built. M comes from `angle_limits`.
    """

    def rule(b: Model, c: str, sign: int) -> Any:
        first, big_m = state.candidates(c)[0], float(state.big_m_mw[state.index[c]])
        return sign * (b.circuit_flow[c] - b.new_flow[c, first]) <= big_m * (1 - model.build[c, first])

    block.disjunction = pyo.Constraint([c for c in model.corridors if state.candidates(c)], (1, -1), rule=rule)


def circuit_sharing(block: Model, model: Model, state: State) -> None:
    """±(new_flow[c, k] − new_flow[c, k + 1]) ≤ limit[c] · (build[c, k] − build[c, k + 1]), with 0 past the last k

    Built circuits carry equal flows within the rating, and the others none. With `unbuilt_disjunction` this is the
    convex hull of one corridor's choices.
    """

    def rule(b: Model, c: str, k: int, sign: int) -> Any:
        limit = float(min(state.limit_mw[state.index[c]], state.big_m_mw[state.index[c]]))
        next_flow, next_build = (
            (b.new_flow[c, k + 1], model.build[c, k + 1]) if k + 1 in state.candidates(c) else (0, 0)
        )
        return sign * (b.new_flow[c, k] - next_flow) <= limit * (model.build[c, k] - next_build)

    block.circuit_sharing = pyo.Constraint(list(block.new_flow), (1, -1), rule=rule)


def nonlinear_flow(block: Model, model: Model, state: State) -> None:
    """flow[c] = n[c] · (angle[from] − angle[to]) / x[c] and |flow[c]| ≤ n[c] · limit[c], for n circuits in service

    These are equations 4 and 5 of Leeprechanon et al. A global solver also needs `angle_range` to bound the product.
    """
    count = {
        c: int(state.existing[i]) + sum(model.build[c, k] for k in state.candidates(c)) for c, i in state.index.items()
    }
    limit = {c: float(state.limit_mw[i]) for c, i in state.index.items()}
    big_m = {c: float(state.big_m_mw[i]) for c, i in state.index.items() if state.candidates(c)}
    block.flow = pyo.Var(model.corridors)
    block.angle_flow = pyo.Var(
        model.corridors, bounds=lambda b, c: (-big_m[c], big_m[c]) if c in big_m else (None, None)
    )
    block.angle_range = pyo.Constraint(model.corridors, rule=lambda b, c: b.angle_flow[c] == b.circuit_flow[c])
    block.voltage_law = pyo.Constraint(model.corridors, rule=lambda b, c: b.flow[c] == count[c] * b.angle_flow[c])
    block.rating = pyo.Constraint(
        [c for c in limit if limit[c] < math.inf],
        (1, -1),
        rule=lambda b, c, sign: sign * b.flow[c] <= count[c] * limit[c],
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
