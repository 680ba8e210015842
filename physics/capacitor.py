"""The evaluator of capacitor plans."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.arrays import Decision, Floats
from ..data.problems.capacitor.study import FIXED, NO_BANK, SWITCHED, CapacitorStudy
from ..data.states import State, Supply
from .evaluation import Details, Evaluation, Evaluator, Violation, as_shortcomings
from .feeder.limits import (
    electrical_limits,
    feeder_obstacles,
    injection_pu,
    lenient_feeder,
    loss_kw,
    unsupplied,
)
from .feeder.sweep import Forest, PowerFlow, power_flow, trace
from .feeder.tables import flow_facts, flow_tables

_KIND_NAMES = np.array(["", "fixed", "switched"], dtype=object)


def level_flows(
    study: CapacitorStudy, forest: Forest, decision: Decision, supply: Supply | None = None
) -> list[PowerFlow | None]:
    feeder = study.feeder
    given = 1j * study.unit_pu * decision[:, 1:].T + (0 if supply is None else injection_pu(feeder, supply))
    return [power_flow(feeder, forest, level, load) for level, load in enumerate(feeder.load_pu - given)]


def _bank_costs(study: CapacitorStudy, decision: Decision) -> Floats:
    kind, size = decision[:, 0], decision[:, 1:].max(axis=1)
    premium = np.where(kind == SWITCHED, 1 + study.switched_premium, 1.0)
    return np.where(kind == NO_BANK, 0.0, premium * (study.bank_cost + study.unit_cost * size))


def evaluate(study: CapacitorStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    feeder = study.feeder
    forest = trace(feeder, feeder.closed)
    flows = level_flows(study, forest, decision, supply)
    violations = list(_bank_rules(study, forest, decision))
    if supply is not None:
        violations += unsupplied(feeder, forest, np.any(list(supply.values()), axis=(0, 1)))
    for level, flow in zip(study.level_ids, flows, strict=True):
        violations += electrical_limits(feeder, flow, f"at level {level}")
    losses_kw = np.array([loss_kw(feeder, flow) for flow in flows if flow is not None])
    if len(losses_kw) < len(flows):
        return Evaluation({}, tuple(violations))
    costs = {
        "energy_loss": study.energy_price * float(study.hours @ losses_kw),
        "peak_loss": study.peak_loss_price * float(losses_kw[study.peak_level]),
        "banks": float(_bank_costs(study, decision).sum()),
    }
    return Evaluation(costs, tuple(violations))


def broken_rules(study: CapacitorStudy, decision: Decision) -> tuple[Violation, ...]:
    return tuple(_bank_rules(study, trace(study.feeder, study.feeder.closed), decision))


def lenient(study: CapacitorStudy) -> CapacitorStudy:
    return replace(study, feeder=lenient_feeder(study.feeder))


def _bank_rules(study: CapacitorStudy, forest: Forest, decision: Decision) -> Iterator[Violation]:
    kind, size = decision[:, 0], decision[:, 1:].max(axis=1)
    for bus in np.flatnonzero(kind):
        element = f"bus {study.feeder.bus_ids[bus]}"
        if not (study.candidate[bus] and forest.supplied[bus]):
            why = "it is not a candidate" if forest.supplied[bus] else "it is unsupplied"
            yield Violation(element, "units", int(size[bus]), 0, context=why)
        elif size[bus] > study.max_units:
            yield Violation(element, "units", int(size[bus]), study.max_units)
    for which, most in ((FIXED, study.max_fixed_banks), (SWITCHED, study.max_switched_banks)):
        if (count := int((kind == which).sum())) > most:
            yield Violation("network", f"the number of {_KIND_NAMES[which]} banks", count, most)


def describe(study: CapacitorStudy, decision: Decision, supply: Supply | None = None) -> Details:
    """The facts and the network's tables are those of the peak level."""
    feeder, peak = study.feeder, study.peak_level
    forest = trace(feeder, feeder.closed)
    before, after = level_flows(study, forest, 0 * decision), level_flows(study, forest, decision, supply)
    kind, size = decision[:, 0], decision[:, 1:].max(axis=1)
    banks = {"bus": feeder.bus_ids, "kind": _KIND_NAMES[kind], "units": size, "kvar": size * study.unit_kvar}
    if (kind == SWITCHED).any():
        banks |= {f"units_at_{level}": decision[:, 1 + index] for index, level in enumerate(study.level_ids)}
    changes = pd.DataFrame(banks).assign(cost=_bank_costs(study, decision))[kind != NO_BANK].reset_index(drop=True)
    injected = None if supply is None else supply[State(scenario=peak)]
    tables = flow_tables(feeder, feeder.closed, before[peak], after[peak], injected)
    tables["buses"] = tables["buses"].assign(units=size, kind=_KIND_NAMES[kind])
    by_level = [flow_facts(feeder, *pair) for pair in zip(before, after, strict=True)]
    levels = pd.DataFrame({"level": study.level_ids, "scale": study.scale, "hours": study.hours})
    tables["levels"] = levels.join(pd.DataFrame(by_level))
    return Details(changes, {"cost_before": evaluate(study, 0 * decision).objective, **by_level[peak]}, tables)


def obstacles(study: CapacitorStudy, free_supply: bool = False) -> list[str]:
    feeder = study.feeder
    return feeder_obstacles(feeder, feeder.closed, feeder.closed, feeder.is_loaded)


def shortcomings(study: CapacitorStudy, decision: Decision) -> list[str]:
    return as_shortcomings(evaluate(study, decision).violations)


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
