"""The network that one stage of a plan makes, what it has cost, and the limits that it breaks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...data.arrays import Decision, Flags, Floats, Ints
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.problems.feeder.study import Feeder
from ...data.states import Horizon, State, Supply
from ..evaluation import Violation, in_scenario
from ..feeder.limits import TOLERANCE, net_of, radial_flows
from ..feeder.sweep import PowerFlow


def as_built(
    study: ExpansionStudy, decision: Decision, supply: Supply | None = None, stage: int = 0
) -> tuple[Feeder, Flags]:
    """A static study's network with the plan's conductors, and its closed branches. A route that is not built carries
    nothing. `stage` says which of the supply's states are the study's."""
    closed, choice, _ = study.split(decision)
    chosen = np.arange(len(choice)), choice
    feeder = replace(
        net_of(study.feeder, supply, stage).with_stubs(study.choice_stub_pu[chosen]),
        r_pu=study.choice_r_pu[chosen],
        x_pu=study.choice_x_pu[chosen],
        charging_pu=study.choice_charging_pu[chosen],
        rating_pu=study.choice_rating_pu[chosen],
        switchable=study.feeder.switchable | study.is_route,
    )
    return feeder, (closed > 0) & ~(study.is_route & (choice == AS_IT_IS))


def branch_costs(study: ExpansionStudy, choice: Ints) -> Floats:
    """A conductor that is not on offer has no price, and is listed as a violation."""
    cost = study.choice_cost[np.arange(len(choice)), choice]
    return np.where(np.isfinite(cost), cost, 0.0)


def investments(study: ExpansionStudy, decision: Decision) -> dict[str, Floats]:
    """Each part of what each stage spends, before its factor."""
    spent = []
    for before, after in pairwise(map(study.split, [study.as_found, *study.by_stage(decision)])):
        lines = branch_costs(study, after[1]) * (after[1] != before[1])
        sites = (by_substation(study, after[2]) > 0) & (by_substation(study, before[2]) == 0)
        substations = (after[2] - before[2]) @ study.unit_cost + sites @ study.site_cost
        spent.append((lines[study.is_route].sum(), lines[~study.is_route].sum(), substations))
    return dict(zip(("new_routes", "upgrades", "substations"), np.array(spent, dtype=float).T, strict=True))


def by_substation(study: ExpansionStudy, per_unit_type: Floats | Ints) -> Floats:
    return np.bincount(study.unit_substation, per_unit_type, minlength=len(study.substation_bus)).astype(float)


def substation_mva(study: ExpansionStudy, units: Ints, flow: PowerFlow | None) -> tuple[Floats, Floats]:
    """Load, losses included, and capacity."""
    capacity_mva = study.existing_mva + by_substation(study, units * study.unit_mva)
    if flow is None:
        return np.full(len(capacity_mva), np.nan), capacity_mva
    return np.abs(flow.arriving_power[study.substation_bus]) * study.feeder.base_kva / 1000, capacity_mva


def operated(
    study: ExpansionStudy, decision: Decision, horizon: Horizon, stage: int = 0, supply: Supply | None = None
) -> tuple[list[PowerFlow | None], bool, list[Violation]]:
    """As `radial_flows`, with the substations' limits, for a static study that is this stage of a horizon."""
    feeder, closed = as_built(study, decision, supply, stage)
    flows, is_complete, violations = radial_flows(feeder, closed, feeder.is_loaded, horizon, stage)
    for scenario, flow in enumerate(flows):
        context = horizon.context(State(stage, scenario))
        violations += in_scenario(scenario, overloads(study, study.split(decision)[2], flow, context))
    return flows, is_complete, violations


def overloads(study: ExpansionStudy, units: Ints, flow: PowerFlow | None, context: str = "") -> Iterator[Violation]:
    load_mva, capacity_mva = substation_mva(study, units, flow)
    for at in np.flatnonzero(load_mva > capacity_mva * (1 + TOLERANCE)):
        element = f"substation {study.feeder.bus_ids[study.substation_bus[at]]}"
        yield Violation(element, "apparent power", float(load_mva[at]), float(capacity_mva[at]), "MVA", context)
