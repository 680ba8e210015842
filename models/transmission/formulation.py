"""Transmission expansion: the circuits built by each stage, and a DC power flow for each state."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric

from ...data.arrays import Decision, Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State, Supply
from ...physics.interruption import checkpoint
from ...physics.transmission.dcflow import DispatchProgramme
from ...physics.transmission.operating import operate, shortfalls_mw
from ..blocks import injection, stage_blocks, staged_investment, state_blocks
from ..documenting import document, documented
from ..extension_points import Balance, ExtensionPoints, Leeway, Limit
from ..formulation import Formulation, Model, Row, Term, Values, Variable, integer_value, minimise
from .angle_hooks import reaches
from .edited_angles import edited_reaches
from .operation import operation, tighten_block, units_of
from .ranges import StateRanges

_ADVICE = {
    **dict.fromkeys(("power_balance", "injection_mw"), "Add supply to injection_mw[bus].expr instead"),
    **dict.fromkeys(
        ("flow", "circuit_flow", "share_floor", "share_ceiling", "link_rating"),
        "Raise the corridor's capacity_mw in the case instead",
    ),
    **dict.fromkeys(
        ("voltage_law", "corridor_flow", "shares"),
        "Model a link whose flow is controlled as a corridor of the kind dc, or as opposite terms in injection_mw",
    ),
    "build": "Raise the corridor's max_new in the case instead",
    "stage_budget": "Raise the stage's budget in the case instead",
    "hourly_cost": "Add a term to total_cost.expr instead",
}


class TransmissionFormulation(Formulation):
    """A `lazy` model begins with the states that have a cost, or else the heaviest, and takes in another only once a
    plan fails in it."""

    @documented
    def __init__(
        self,
        study: TransmissionStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
        elastic: bool = False,
        lazy: bool = False,
    ) -> None:
        """model: Transmission expansion under the DC power flow. Power is in MW, and angles in radians × base MVA"""
        self.study, self._nonlinear, self._elastic = study, nonlinear, elastic
        self._outages = np.flatnonzero((study.existing + study.max_new) * study.n_minus_1).tolist()
        intact = study.horizon.states
        states = [state._replace(outage=outage) for state in intact for outage in (None, *self._outages)]
        first = list(filter(study.weight, intact)) or [max(intact, key=lambda state: study.at(state).demand_mw.sum())]
        self.is_relaxation = lazy and len(first) < len(states)
        self._programme = DispatchProgramme(study) if self.is_relaxation else None
        self._ranges: dict[State, StateRanges] = {}
        for state in first if lazy else states:
            checkpoint()
            self._ranges[state] = StateRanges(study, state, leeway)
        horizon = study.horizon
        self.model = model = pyo.ConcreteModel("transmission")
        network_sets(model, study, self._outages)
        self._stages = stage_blocks(model, horizon)
        for block in dict.fromkeys([model, *self._stages]):
            investment_variables(block, study)
        for block in self._stages:
            circuit_order(block)
        self._intact = state_blocks(self._stages, horizon)
        self._blocks: dict[State, Model] = {}
        for block in self._intact.values():
            block.after_outage = pyo.Block(model.outages)
            document(block, TransmissionFormulation._add_operation)
        injection(model, "injection_mw")
        for state in self._ranges:
            checkpoint()
            self._add_operation(state)
        investment = staged_investment(model, self._stages, horizon, ["build"])
        if not study.max_new.any():  # some solvers' interfaces fail on a row with no variable
            model.del_component("stage_budget")
        minimise(model, total_shortfall(self._blocks) if elastic else investment + operation_cost(self._blocks, study))
        document(model, *([total_shortfall] if elastic else [staged_investment, operation_cost]))

    def _add_operation(self, state: State) -> list[Row]:
        """after_outage[c]: The operation again, with its own dispatch, after the loss of one circuit of corridor c"""
        block = self._intact[state._replace(outage=None)]
        if state.outage is not None:
            block = block.after_outage[self.study.corridor_ids[state.outage]]
        self._blocks[state] = block
        operation(block, self._stages[state.stage], self._ranges[state], self._nonlinear, self._elastic)
        return list(block.component_data_objects(pyo.Constraint, descend_into=False))

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        """The state in which this plan falls shortest, unless the model has it."""
        if self._programme is None:
            return []
        lacking_mw = dict(shortfalls_mw(self._programme, decision))
        worst = max(lacking_mw, key=lacking_mw.__getitem__, default=None)
        if worst is None or not lacking_mw.keys().isdisjoint(self._ranges):
            return []
        self._ranges[worst] = StateRanges(self.study, worst)
        return self._add_operation(worst)

    def plan_values(self, decision: Decision) -> Values:
        new = self.study.circuits(decision) - self.study.existing
        values = []
        for block, counts in {**dict(zip(self._stages, new, strict=True)), self.model: new[-1]}.items():
            count = dict(zip(self.study.corridor_ids, counts.tolist(), strict=True))
            values += [(build, float(k <= count[corridor])) for (corridor, k), build in block.build.items()]
        return values

    def terms(self) -> Iterator[Term]:
        position = {name: c for c, name in enumerate(self.study.corridor_ids)}
        for block, t in {self.model: len(self._stages) - 1, **{b: t for t, b in enumerate(self._stages)}}.items():
            yield from (("build", (t, position[c], k - 1), build) for (c, k), build in block.build.items())

    def read_plan(self) -> Decision:
        counts = [dict.fromkeys(self.study.corridor_ids, 0) for _ in self._stages]
        for block, count in zip(self._stages, counts, strict=True):
            for (corridor, _), build in block.build.items():
                count[corridor] += integer_value(build)
        return np.diff([list(count.values()) for count in counts], axis=0, prepend=0).astype(np.int64).ravel()

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        values: Values = []
        for state, _, found, *_ in operate(self.study, decision, supply):
            if state.outage is None and found is not None:
                output_mw = found.output_mw if supply is None else supply[state][0]
                values += zip(units_of(self._blocks[state]), output_mw.tolist(), strict=True)
        return values

    def priced_balances(self) -> dict[State, tuple[list[Row], float]]:
        horizon, blocks = self.study.horizon, self._intact if self.study.has_costs else {}
        hours = {state: horizon.operation_factor[state.stage] * horizon.hours[state.scenario] for state in blocks}
        return {at: (list(block.power_balance.values()), hours[at] or math.nan) for at, block in blocks.items()}

    def probes(self) -> list[Variable]:
        return [
            flows[c]
            for state, block in self._blocks.items()
            for c in self._ranges[state].expandable
            for flows in (block.flow, block.circuit_flow)
        ]

    def tighten_bounds(self, ranges: Floats) -> None:
        corridors = [(self._ranges[state], c) for state in self._blocks for c in self._ranges[state].expandable]
        for (known, c), (total_mw, each_mw) in zip(corridors, ranges.reshape(-1, 2, 2), strict=True):
            known.tighten(c, total_mw, each_mw)
        for state, block in self._blocks.items():
            tighten_block(block, self._stages[state.stage], self._ranges[state])

    def extension_points(self) -> ExtensionPoints:
        def supply(block: Model) -> tuple[dict[Any, Any], dict[Any, Any]]:
            generation = dict(block.generation.items()) | {
                i: block.generation[i] + x for i, x in block.imbalance_mw.items()
            }
            outputs = {("generator", name): output for name, output in block.output.items()}
            return generation | outputs, dict(block.injection_mw.items()) | dict.fromkeys(outputs, as_numeric(0.0))

        self._ranges_of = {block: self._ranges[state] for state, block in self._blocks.items()}
        return ExtensionPoints(
            supply={state: supply(block) for state, block in self._blocks.items()},
            balances=tuple(Balance(block.power_balance, block.injection_mw) for block in self._blocks.values()),
            optional={state: block for state, block in self._blocks.items() if state.outage is not None},
            advice=_ADVICE,
            true_range=self._true_range,
            angle_reach=self._angle_reach,
        )

    def _true_range(self, variable: Variable) -> tuple[float, float] | None:
        family, ranges = variable.parent_component().local_name, self._ranges_of.get(variable.parent_block())
        if family == "imbalance_mw":  # which stands for a tolerance, and is no supply to allow for
            return 0.0, 0.0
        if ranges is None or family not in ("flow", "circuit_flow", "share", "angle"):
            return None
        if family in ("flow", "circuit_flow"):
            c = self.model.corridors.ord(name := variable.index()) - 1
            low, high = (float(end[c]) for end in self.study.circuit_range_mw(ranges.state.outage is not None))
            if family == "flow":
                circuits = ranges.in_service(name, ranges.most_new[name])
                return (min(circuits * low, 0.0), max(circuits * high, 0.0)) if circuits else (0.0, 0.0)
            if ranges.in_service(name, 0):
                return low, high
        return -math.inf, math.inf

    def _angle_reach(self, limits: list[Limit], frees_physics: bool) -> dict[State, Floats]:
        if frees_physics:
            return {at: edited_reaches(block, self._ranges[at], limits) for at, block in self._blocks.items()}
        found = {
            state: np.fromiter(reaches(block, self._ranges[state], limits), float)
            for state, block in self._blocks.items()
            if block.active and self._ranges[state].islands.may_stay_apart
        }
        return {state: reach for state, reach in found.items() if len(reach)}


@documented
def network_sets(model: Model, study: TransmissionStudy, outages: list[int]) -> None:
    """
    buses: The buses i
    generators: The generators g, beside each bus's own generation
    corridors: The corridors c
    ac_corridors: The corridors that are no DC link
    circuits: The pairs (c, k) for which corridor c may get a k-th new circuit
    outages: The corridors that may lose a circuit
    """
    ids = study.corridor_ids
    model.buses, model.generators = pyo.Set(initialize=study.bus_ids), pyo.Set(initialize=study.generator_ids)
    model.corridors = pyo.Set(initialize=ids)
    model.ac_corridors = pyo.Set(initialize=[ids[c] for c in np.flatnonzero(~study.is_dc)])
    circuits = [(c, k) for c, most in zip(ids, study.max_new.tolist(), strict=True) for k in range(1, most + 1)]
    model.circuits, model.outages = pyo.Set(dimen=2, initialize=circuits), pyo.Set(initialize=[ids[c] for c in outages])


@documented
def investment_variables(block: Model, study: TransmissionStudy) -> None:
    """
    build[c, k]: 1 if corridor c has a k-th new circuit
    new_circuits[c]: Σ_k build[c, k]
    investment: Σ_c circuit_cost[c] · new_circuits[c]
    """
    model, most = block.model(), dict(zip(study.corridor_ids, study.max_new.tolist(), strict=True))
    block.build = pyo.Var(model.circuits, domain=pyo.Binary)
    block.new_circuits = pyo.Expression(
        model.corridors, rule=lambda b, c: sum(b.build[c, k] for k in range(1, most[c] + 1))
    )
    priced = zip(study.cost.tolist(), block.new_circuits.values(), strict=True)
    block.investment = pyo.Expression(expr=sum(cost * new for cost, new in priced))


@documented
def circuit_order(block: Model) -> None:
    """circuit_order: build[c, k] ≤ build[c, k − 1]"""
    block.circuit_order = pyo.Constraint(
        [(c, k) for c, k in block.build if k > 1], rule=lambda b, c, k: b.build[c, k] <= b.build[c, k - 1]
    )


def operation_cost(blocks: dict[State, Model], study: TransmissionStudy) -> Any:
    """Only the intact network counts.

    cost: Σ_{t, s} operation_factor[t] · hours[s] · hourly_cost[t, s]
    """
    return sum(weight * block.hourly_cost for state, block in blocks.items() if (weight := study.weight(state)))


def total_shortfall(blocks: dict[State, Model]) -> Any:
    """cost: Σ_states Σ_i (shed[i] + spill[i])"""
    return sum(block.shed[i] + block.spill[i] for block in blocks.values() for i in block.shed)
