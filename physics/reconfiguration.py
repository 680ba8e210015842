"""The evaluator of switching plans."""

import math
from dataclasses import replace

import numpy as np

from ..data.arrays import Decision, Supply
from ..data.problems.reconfiguration.study import ReconfigurationStudy
from .evaluation import Details, Evaluation, Evaluator, Violation, as_shortcomings
from .feeder.limits import (
    feeder_obstacles,
    flow_facts,
    flow_if_radial,
    flow_tables,
    lenient_feeder,
    loops,
    loss_kw,
    net_of,
    radial_flow,
    switched_without_switch,
    unsupplied,
)
from .feeder.sweep import Forest, trace


def evaluate(study: ReconfigurationStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    feeder, closed = net_of(study.feeder, supply), decision > 0
    flow, violations = radial_flow(feeder, closed, np.ones(len(feeder.bus_ids), dtype=bool))
    costs = {}
    if flow is not None:
        costs = {"loss_kw": loss_kw(feeder, flow)} if study.objective == "loss" else _transit_costs(study, flow.forest)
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
    load_a = np.hypot(feeder.p_pu, feeder.q_pu) * feeder.base_kva / (math.sqrt(3) * feeder.kv)
    length_km = feeder.length_km[forest.via[fed]]
    return {
        "transit": study.cost_per_amp_km * float(forest.sum_behind(load_a)[fed] @ length_km),
        "length": study.cost_per_km * float(length_km.sum()),
    }


def describe(study: ReconfigurationStudy, decision: Decision, supply: Supply | None = None) -> Details:
    feeder = study.feeder
    before, after = flow_if_radial(feeder, feeder.closed), flow_if_radial(net_of(feeder, supply), decision > 0)
    tables = flow_tables(feeder, decision > 0, before, after, None if supply is None else supply[None])
    branches = tables["branches"].assign(action=np.where(decision > 0, "close", "open"))
    changes = branches.loc[branches.closed != branches.closed_before, ["action", "branch", "from_bus", "to_bus"]]
    changes = changes.sort_values("action", kind="stable", ignore_index=True)
    return Details(changes, flow_facts(feeder, before, after), tables)


def obstacles(study: ReconfigurationStudy, free_supply: bool = False) -> list[str]:
    feeder = study.feeder
    everywhere = np.ones(len(feeder.bus_ids), dtype=bool)
    return feeder_obstacles(feeder, feeder.closed | feeder.switchable, feeder.closed & ~feeder.switchable, everywhere)


def shortcomings(study: ReconfigurationStudy, decision: Decision) -> list[str]:
    return as_shortcomings(evaluate(study, decision).violations)


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
