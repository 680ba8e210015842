"""Transmission expansion under DC power flow. Power is in MW, and angles in radians × base MVA."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Floats, Supply
from ...data.problems.transmission.study import TransmissionStudy
from ...physics.interruption import checkpoint
from ...physics.transmission.dcflow import TOLERANCE_MW
from ...physics.transmission.evaluator import describe
from ..formulation import Formulation, Model, Values, Variable, following, minimise, whole
from ..openings import Balance, Leeway, Openings
from .angle_hooks import reaches
from .state import State

_ADVICE = {
    **dict.fromkeys(("power_balance", "injection_mw"), "Add supply to injection_mw[bus].expr instead"),
    **dict.fromkeys(
        ("flow", "circuit_flow", "share_floor", "share_ceiling"), "Raise the corridor's capacity_mw in the case instead"
    ),
    **dict.fromkeys(
        ("voltage_law", "corridor_flow", "shares"),
        "Model a link whose flow is controlled as opposite terms in injection_mw at its two ends",
    ),
    "build": "Raise the corridor's max_new in the case instead",
}


class TransmissionFormulation(Formulation):
    def __init__(
        self,
        study: TransmissionStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
        elastic: bool = False,
    ) -> None:
        self.study, self._intact, self._outages = study, State(study, None, leeway), []
        for c in np.flatnonzero(study.existing + study.max_new).tolist() if study.n_minus_1 else []:
            checkpoint()
            self._outages.append(State(study, c, leeway))
        self.model = transmission_model(self._intact, self._outages, nonlinear, elastic)
        self._blocks = {
            self.model: self._intact,
            **dict(zip(self.model.after_outage.values(), self._outages, strict=True)),
        }

    def plan_values(self, decision: Decision) -> Values:
        count = dict(zip(self.study.corridor_ids, decision.tolist(), strict=True))
        return [(build, float(k <= count[corridor])) for (corridor, k), build in self.model.build.items()]

    def read_plan(self) -> Decision:
        count = dict.fromkeys(self.study.corridor_ids, 0)
        for (corridor, _), build in self.model.build.items():
            count[corridor] += whole(build)
        return np.array(list(count.values()), dtype=np.int64)

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        buses = describe(self.study, decision, supply).tables["buses"]
        return list(zip(self.model.generation.values(), buses["generation_mw"].tolist(), strict=True))

    def probes(self) -> list[Variable]:
        return [flows[c] for c in self._intact.expandable for flows in (self.model.flow, self.model.circuit_flow)]

    def narrow(self, ranges: Floats) -> None:
        for c, (total_mw, each_mw) in zip(self._intact.expandable, ranges.reshape(-1, 2, 2), strict=True):
            self._intact.narrow(c, total_mw, each_mw)
        self.model = transmission_model(self._intact, [])

    def openings(self) -> Openings:
        def generation(block: Model) -> Any:
            return {
                i: output + block.imbalance_mw[i] if i in block.imbalance_mw else output
                for i, output in block.generation.items()
            }

        return Openings(
            supply={state.outage: (generation(block), block.injection_mw) for block, state in self._blocks.items()},
            balances=tuple(Balance(block.power_balance, block.injection_mw) for block in self._blocks),
            optional={state.outage: block for block, state in self._blocks.items() if state.outage is not None},
            advice=_ADVICE,
            true_range=self._true_range,
            angle_reach=self._angle_reach,
        )

    def _true_range(self, variable: Variable) -> tuple[float, float] | None:
        family, state = variable.parent_component().local_name, self._blocks.get(variable.parent_block())
        if family == "imbalance_mw":  # which stands for a tolerance, and is no supply to allow for
            return 0.0, 0.0
        if state is None or family not in ("flow", "circuit_flow", "share", "angle"):
            return None
        most_mw = math.inf
        if family in ("flow", "circuit_flow"):
            c = self.model.corridors.ord(name := variable.index()) - 1
            rating_mw = float(self.study.capacity_mw[c] * state.rating_factor)
            if family == "flow":
                most_mw = (
                    circuits * rating_mw if (circuits := state.in_service(name, int(self.study.max_new[c]))) else 0.0
                )
            elif state.in_service(name, 0):
                most_mw = rating_mw
        return -most_mw, most_mw

    def _angle_reach(self, limits: list[tuple[str, Any, float, float]]) -> dict[int | None, Floats]:
        found = {
            state.outage: np.fromiter(reaches(block, state, limits), float)
            for block, state in self._blocks.items()
            if block.active and state.islands.may_stay_apart
        }
        return {outage: reach for outage, reach in found.items() if len(reach)}


def transmission_model(intact: State, outages: list[State], nonlinear: bool = False, elastic: bool = False) -> Model:
    study, model = intact.study, pyo.ConcreteModel("transmission")
    investment_variables(model, study)
    circuit_order(model)
    operation(model, model, intact, nonlinear, elastic)
    outage_states(model, outages, nonlinear, elastic)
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


def outage_states(model: Model, outages: list[State], nonlinear: bool, elastic: bool) -> None:
    """after_outage[c] repeats the operation, with its own dispatch, after the loss of one circuit of corridor c."""
    model.outages = pyo.Set(initialize=[state.study.corridor_ids[state.outage or 0] for state in outages])
    model.after_outage = pyo.Block(model.outages)
    for c, state in zip(model.outages, outages, strict=True):
        checkpoint()
        operation(model.after_outage[c], model, state, nonlinear, elastic)


def operation(block: Model, model: Model, state: State, nonlinear: bool, elastic: bool) -> None:
    operating_variables(block, model, state)
    voltage_law(block, model, state.study)
    if nonlinear:
        nonlinear_flow(block, model, state)
    else:
        flow_by_count(block, model, state)
        count_limits(block, model, state)
    injections(block, model, state)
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


def injections(block: Model, model: Model, state: State) -> None:
    """injection_mw[i] is 0, for an analyst to add supply to; an outage's begins as the model's

    |imbalance_mw[i]| ≤ the evaluator's tolerance, only where the data leave a part of the grid that little short.
    """
    first = 0.0 if block is model else {i: following(term) for i, term in model.injection_mw.items()}
    block.injection_mw = pyo.Expression(model.buses, initialize=first)
    buses = list(model.buses) if state.islands.may_nearly_balance else []
    block.imbalance_mw = pyo.Var(buses, bounds=(-TOLERANCE_MW, TOLERANCE_MW))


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
    """generation[i] + injection_mw[i] + Σ_{c to i} flow[c] − Σ_{c from i} flow[c] = demand[i]"""
    inflow: dict[str, list[Any]] = {bus: [] for bus in study.bus_ids}
    for c, start, end in zip(study.corridor_ids, study.from_bus, study.to_bus, strict=True):
        inflow[study.bus_ids[start]].append(-block.flow[c])
        inflow[study.bus_ids[end]].append(block.flow[c])
    demand = dict(zip(study.bus_ids, study.demand_mw.tolist(), strict=True))

    slack = {i: block.shed[i] - block.spill[i] for i in model.buses} if elastic else dict(block.imbalance_mw.items())

    def rule(b: Model, i: str) -> Any:
        return b.generation[i] + b.injection_mw[i] + sum(inflow[i]) + slack.get(i, 0) == demand[i]

    block.power_balance = pyo.Constraint(model.buses, rule=rule)
