"""The evaluator of distribution expansion plans."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...data.arrays import Decision, Floats
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.states import Supply
from ..evaluation import Evaluation, Evaluator, Violation, as_shortcomings, in_context, over_budget
from ..feeder.limits import TOLERANCE, feeder_obstacles, lenient_feeder, loops, loss_kw, switched_without_switch
from ..feeder.sweep import trace
from .network import as_built, by_substation, investments, operated
from .tables import describe


def evaluate(study: ExpansionStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    horizon, spent, losses = study.horizon, investments(study, decision), 0.0
    violations = list(_rules_of_building(study, decision, spent))
    for t, (stage, plan) in enumerate(zip(study.stages, study.by_stage(decision), strict=True)):
        flows, is_complete, broken = operated(stage, plan, horizon, t, supply)
        violations += broken
        lost_kw = [loss_kw(stage.feeder, flow) if flow and is_complete else np.nan for flow in flows]
        losses += float(horizon.operation_factor[t] * (study.loss_price_per_kw[t] @ lost_kw))
    costs = {name: float(horizon.cost_factor @ part) for name, part in spent.items()}
    if study.loss_price_per_kw.any():
        costs = {} if np.isnan(losses) else {**costs, "losses": losses}
    return Evaluation(costs, tuple(violations))


def broken_rules(study: ExpansionStudy, decision: Decision) -> tuple[Violation, ...]:
    broken = list(_rules_of_building(study, decision, investments(study, decision)))
    for t, plan in enumerate(study.by_stage(decision)):
        feeder, closed = as_built(study, plan)
        broken += in_context(study.horizon.stage_context(t), *loops(feeder, trace(feeder, closed)))
    return tuple(broken)


def lenient(study: ExpansionStudy) -> ExpansionStudy:
    return replace(
        study,
        feeder=lenient_feeder(study.feeder),
        earlier=tuple(map(lenient_feeder, study.earlier)),
        horizon=study.horizon.lenient(),
        choice_rating_pu=study.choice_rating_pu * (1 + TOLERANCE),
        existing_mva=study.existing_mva + TOLERANCE * study.most_mva,
    )


def _rules_of_building(study: ExpansionStudy, decision: Decision, spent: dict[str, Floats]) -> Iterator[Violation]:
    before = study.as_found
    for t, plan in enumerate(study.by_stage(decision)):
        broken = *_offers(study, before, plan), *switched_without_switch(*as_built(study, plan))
        yield from in_context(study.horizon.stage_context(t), *broken)
        before = plan
    added = by_substation(study, study.split(before)[2])
    for at in np.flatnonzero(added > study.max_units):
        element = f"substation {study.feeder.bus_ids[study.substation_bus[at]]}"
        yield Violation(element, "added units", int(added[at]), int(study.max_units[at]))
    yield from over_budget(study.horizon, np.sum(list(spent.values()), axis=0))


def _offers(study: ExpansionStudy, before: Decision, after: Decision) -> Iterator[Violation]:
    (_, earlier, had), (closed, choice, units), ids = study.split(before), study.split(after), study.feeder.branch_ids
    is_new = choice != earlier
    for branch in np.flatnonzero(is_new & ~np.isfinite(study.choice_cost[np.arange(len(choice)), choice])):
        conductor = study.conductor_ids[choice[branch] - 1]
        yield Violation(f"branch {ids[branch]}", f"conductor {conductor} is not on offer for it", None, None)
    for branch in np.flatnonzero(is_new & (earlier != AS_IT_IS)):
        yield Violation(f"branch {ids[branch]}", "it is built or upgraded a second time", None, None)
    for branch in np.flatnonzero(study.is_route & (closed > 0) & (choice == AS_IT_IS)):
        yield Violation(f"branch {ids[branch]}", "closed", 1, 0, context="the route is not built")
    for bus in study.substation_bus[study.unit_substation[units < had]]:
        yield Violation(f"substation {study.feeder.bus_ids[bus]}", "a unit is taken out again", None, None)


def obstacles(study: ExpansionStudy, free_supply: bool = False) -> list[str]:
    feeder, horizon = study.feeder, study.horizon
    is_loaded = np.any([stage.feeder.is_loaded for stage in study.stages], axis=0)
    reasons = feeder_obstacles(feeder, study.can_close, study.must_close, is_loaded & (not free_supply))
    if len(study.substation_bus) == feeder.is_source.sum() and not free_supply:
        most_mva = float(study.most_mva.sum())
        demand_mw = np.ravel([stage.feeder.load_pu.real.sum(axis=1) for stage in study.stages]) * feeder.base_kva / 1000
        if demand_mw.max() > most_mva * (1 + TOLERANCE):
            load = f"{demand_mw.max():.6g} MW {horizon.context(horizon.states[demand_mw.argmax()])}".rstrip()
            reasons.append(f"The load is {load}, and the substations can give at most {most_mva:.6g} MVA.")
    return reasons


def shortcomings(study: ExpansionStudy, decision: Decision) -> list[str]:
    return as_shortcomings(evaluate(study, decision).violations)


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
