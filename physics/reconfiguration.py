"""The evaluator of switching plans."""

import math
from dataclasses import replace

import numpy as np

from ..data.arrays import Decision
from ..data.problems.reconfiguration.study import ReconfigurationStudy
from ..data.states import State, Supply
from .evaluation import Details, Evaluation, Evaluator, Violation, as_shortcomings
from .feeder.limits import (
    feeder_obstacles,
    flow_if_radial,
    lenient_feeder,
    loops,
    loss_kw,
    net_of,
    radial_flows,
    switched_without_switch,
    unsupplied,
)
from .feeder.sweep import Forest, trace
from .feeder.tables import flow_facts, flow_tables, most_strained, state_tables
from .schedule import shown_facts


def evaluate(study: ReconfigurationStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    feeder, closed = net_of(study.feeder, supply), decision > 0
    flows, is_complete, violations = radial_flows(
        feeder, closed, np.ones(len(feeder.bus_ids), dtype=bool), study.horizon
    )
    costs = {}
    if is_complete and study.objective == "loss":
        costs = {"loss_kw": float(study.weight @ [loss_kw(feeder, flow) for flow in flows if flow])}
    elif is_complete:
        costs = _transit_costs(study, trace(feeder, closed))
    return Evaluation(costs, (*switched_without_switch(feeder, closed), *violations))


def broken_rules(study: ReconfigurationStudy, decision: Decision) -> tuple[Violation, ...]:
    feeder, forest = study.feeder, trace(study.feeder, decision > 0)
    lost = unsupplied(feeder, forest, np.ones(len(feeder.bus_ids), dtype=bool))
    return *switched_without_switch(feeder, decision > 0), *loops(feeder, forest), *lost


def lenient(study: ReconfigurationStudy) -> ReconfigurationStudy:
    return replace(study, feeder=lenient_feeder(study.feeder))


def _transit_costs(study: ReconfigurationStudy, forest: Forest) -> dict[str, float]:
    """Equation 5 of Hamdaoui et al. Load currents add by magnitude."""
    feeder, fed = study.feeder, forest.fed
    load_a = np.abs(feeder.load_pu[0]) * feeder.base_kva / (math.sqrt(3) * feeder.kv)
    length_km = feeder.length_km[forest.via[fed]]
    return {
        "transit": study.cost_per_amp_km * float(forest.sum_behind(load_a)[fed] @ length_km),
        "length": study.cost_per_km * float(length_km.sum()),
    }


def describe(study: ReconfigurationStudy, decision: Decision, supply: Supply | None = None) -> Details:
    """The facts and the network's tables are those of the scenario that comes nearest to a limit."""
    feeder, net, horizon = study.feeder, net_of(study.feeder, supply), study.horizon
    flows = [flow_if_radial(net, decision > 0, scenario) for scenario in feeder.scenarios]
    shown = State(scenario=most_strained(feeder, flows))
    before, after = flow_if_radial(feeder, feeder.closed, shown.scenario), flows[shown.scenario]
    tables = flow_tables(feeder, decision > 0, before, after, None if supply is None else supply[shown])
    if horizon.is_named:
        tables |= state_tables(horizon, {state: (net, flows[state.scenario]) for state in horizon.states})
    branches = tables["branches"].assign(action=np.where(decision > 0, "close", "open"))
    changes = branches.loc[branches.closed != branches.closed_before, ["action", "branch", "from_bus", "to_bus"]]
    changes = changes.sort_values("action", kind="stable", ignore_index=True)
    return Details(changes, flow_facts(feeder, before, after) | shown_facts(horizon, shown), tables)


def obstacles(study: ReconfigurationStudy, free_supply: bool = False) -> list[str]:
    feeder = study.feeder
    everywhere = np.ones(len(feeder.bus_ids), dtype=bool)
    return feeder_obstacles(feeder, feeder.closed | feeder.switchable, feeder.closed & ~feeder.switchable, everywhere)


def shortcomings(study: ReconfigurationStudy, decision: Decision) -> list[str]:
    return as_shortcomings(evaluate(study, decision).violations)


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
