"""The evaluator of transmission plans."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ...data.arrays import Decision
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State, Supply
from ..evaluation import Evaluation, Evaluator, Violation, in_scenario, over_budget
from ..interruption import paced
from ..wording import named
from .dcflow import TOLERANCE_MW, DispatchProgramme, flow_range_mw, imbalance_mw, islands, without
from .operating import Operated, hourly_cost, operate, shortfalls_mw
from .tables import describe, priced


def evaluate(study: TransmissionStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    """Under redispatch, the overloads listed are those of the dispatch with the least total overload."""
    violations, operation_cost = list(broken_rules(study, decision)), 0.0
    for operated in paced(operate(study, decision, supply)):
        if not operated.is_feasible:
            violations += in_scenario(operated.state.scenario, _broken_limits(study, operated))
        if weight := study.weight(operated.state):
            operation_cost += weight * hourly_cost(study, operated, supply) if operated.is_feasible else math.nan
    costs = {"new_circuits": float(study.horizon.cost_factor @ study.investment(decision))}
    if study.has_costs or study.horizon.is_named:
        costs = {} if math.isnan(operation_cost) else {**costs, "operation": operation_cost}
    return Evaluation(costs, tuple(violations))


def broken_rules(study: TransmissionStudy, decision: Decision) -> tuple[Violation, ...]:
    new = study.added(decision).sum(axis=0)
    too_many = (
        _of_corridor(study, c, "new circuits", int(new[c]), int(study.max_new[c]))
        for c in np.flatnonzero(new > study.max_new).tolist()
    )
    return *too_many, *over_budget(study.horizon, study.investment(decision))


def lenient(study: TransmissionStudy) -> TransmissionStudy:
    angle = TOLERANCE_MW * np.abs(study.reactance_pu)
    return replace(
        study,
        horizon=study.horizon.lenient(),
        min_mw=study.min_mw - TOLERANCE_MW,
        capacity_mw=study.capacity_mw + TOLERANCE_MW,
        angle_min=study.angle_min - angle,
        angle_max=study.angle_max + angle,
    )


def _context(study: TransmissionStudy, state: State) -> str:
    parts = [study.horizon.context(state)]
    if (c := state.outage) is not None:
        parts.append(f"after the loss of a circuit in corridor {study.corridor_ids[c]} ({_ends(study, c)})")
    return ", ".join(filter(None, parts))


def _ends(study: TransmissionStudy, corridor: int) -> str:
    return f"{study.bus_ids[study.from_bus[corridor]]}-{study.bus_ids[study.to_bus[corridor]]}"


def _of_corridor(
    study: TransmissionStudy, c: int, quantity: str, value: float, limit: float, unit: str = "", context: str = ""
) -> Violation:
    return Violation(f"corridor {study.corridor_ids[c]}", quantity, value, limit, unit, context, _ends(study, c))


def _broken_limits(study: TransmissionStudy, operated: Operated) -> Iterator[Violation]:
    context, operation, live = _context(study, operated.state), operated.operation, operated.live
    if operation is None:
        yield Violation("network", "the DC equations have no solution", None, None, context=context)
        return
    for quantity, slack_mw in (("unserved demand", operation.shed_mw), ("stranded generation", operation.spill_mw)):
        for bus in np.flatnonzero(slack_mw > TOLERANCE_MW):
            yield Violation(f"bus {study.bus_ids[bus]}", quantity, float(slack_mw[bus]), 0.0, "MW", context)
    low, high = flow_range_mw(live, study.rated_range_mw(operated.state.outage is not None))
    for c in np.flatnonzero(operated.excess_mw > TOLERANCE_MW).tolist():
        flow_mw = float(operation.flow_mw[c])
        limit_mw = float(np.clip(flow_mw, low[c], high[c]))
        if abs(flow_mw - limit_mw) > TOLERANCE_MW:
            sign = 1 if study.is_dc[c] else math.copysign(1, flow_mw)
            yield _of_corridor(study, c, "flow", sign * flow_mw, sign * limit_mw, "MW", context)
        else:
            angle = flow_mw / live[c] * study.reactance_pu[c] + study.shift[c]
            degrees = np.degrees([angle, np.clip(angle, study.angle_min[c], study.angle_max[c])]) / study.base_mva
            yield _of_corridor(study, c, "angle difference", float(degrees[0]), float(degrees[1]), "degrees", context)


def obstacles(study: TransmissionStudy, free_supply: bool = False) -> list[str]:
    """Circuits that can carry no flow at all, and islands that cannot balance even with every corridor built."""
    low, high = study.circuit_range_mw(False)
    reasons = [
        f"No flow in corridor {study.corridor_ids[c]} meets both its rating and its angle limits."
        for c in np.flatnonzero((low - high > 2 * TOLERANCE_MW) & (study.existing > 0))
    ]
    island = islands(study, study.existing + study.max_new)
    for state in [] if free_supply else _unbalanced_states(study, island):
        reasons += _unbalanced(study, state, island)
    return reasons


def _unbalanced_states(study: TransmissionStudy, island: np.ndarray) -> Iterator[State]:
    """Those in which an island may lack anything, found for all states at once."""
    at_bus = csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
    demand, least, most = (
        (at_bus if name == "demand_mw" else at_bus[:, study.conditions[0].unit_bus])
        @ study.by_state(name).reshape(len(study.conditions), -1).T
        for name in ("demand_mw", "unit_min_mw", "unit_max_mw")
    )
    is_lacking = (np.maximum(demand - most, least - demand) > TOLERANCE_MW / 2).any(axis=0)
    return (State(*divmod(index, study.horizon.scenarios)) for index in np.flatnonzero(is_lacking).tolist())


def _unbalanced(study: TransmissionStudy, state: State, island: np.ndarray) -> Iterator[str]:
    conditions, when = study.at(state), study.horizon.context(state)
    short_mw, surplus_mw = imbalance_mw(conditions, island)
    for number in np.flatnonzero(np.maximum(short_mw, surplus_mw) > TOLERANCE_MW * np.bincount(island)):
        members = island == number
        buses = named("bus", study.bus_ids, np.flatnonzero(members).tolist())
        place = "The network" if members.all() else f"No corridor joins {buses} to the other buses, and that part"
        least_mw, most_mw = conditions.gen_min_mw[members].sum(), conditions.gen_max_mw[members].sum()
        if short_mw[number] > 0:
            lack = f"{short_mw[number]:.7g} MW short{when and f' {when}'}: its generation gives at most {most_mw:.9g}"
        else:
            lack = (
                f"{surplus_mw[number]:.7g} MW over{when and f' {when}'}: its generation gives at least {least_mw:.9g}"
            )
        yield f"{place} is {lack} MW for a demand of {conditions.demand_mw[members].sum():.9g} MW."


def shortcomings(study: TransmissionStudy, decision: Decision) -> list[str]:
    """Which buses are short when load is shed to keep the limits, and which limits bind."""
    programme, circuits = DispatchProgramme(study), study.circuits(decision)
    new = circuits - study.existing
    sentences = [f"With the nearest plan, {violation}." for violation in broken_rules(study, decision)]
    for state, lacking_mw in shortfalls_mw(programme, decision):
        if lacking_mw == math.inf:
            continue
        operation, when = (
            programme.operation(),
            ", ".join(filter(None, ["With the nearest plan", _context(study, state)])),
        )
        for bus in np.flatnonzero(operation.shed_mw > TOLERANCE_MW):
            sentences.append(f"{when}, bus {study.bus_ids[bus]} is {operation.shed_mw[bus]:.6g} MW short.")
        for bus in np.flatnonzero(operation.spill_mw > TOLERANCE_MW):
            sentences.append(f"{when}, bus {study.bus_ids[bus]} cannot send out {operation.spill_mw[bus]:.6g} MW.")
        for c in np.flatnonzero(
            (operation.rating_price > 1e-7) & (without(circuits[state.stage], state.outage) > 0)
        ).tolist():
            limit = f"at its limit of {abs(operation.flow_mw[c]):.6g} MW"
            if operation.overload_mw[c] > TOLERANCE_MW:
                limit = f"{operation.overload_mw[c]:.6g} MW past its limit"
            sentences.append(
                f"{when}, corridor {study.corridor_ids[c]} is {limit}, with {new[state.stage, c]} "
                f"of at most {study.max_new[c]} new circuits between buses {_ends(study, c)}."
            )
    return sentences


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings, priced)
