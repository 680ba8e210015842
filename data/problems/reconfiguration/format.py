"""The feeder reconfiguration case and plan."""

import numpy as np

from ...arrays import Decision
from ...contents import Contents
from ...sheets.draft import Draft, Rows
from ...sheets.schema import Field, Table, price
from ..feeder.format import (
    BRANCHES,
    BUS_VALUES,
    BUSES,
    CONDUCTORS,
    VOLTAGE_LIMITS,
    check_feeder,
    check_scenarios,
    make_feeders,
    size,
)
from ..format import APPROXIMATIONS, Format
from ..horizon import SCENARIOS, make_horizon
from .notation import NOTATION
from .study import ReconfigurationStudy

SETTINGS = (
    *VOLTAGE_LIMITS,
    Field("objective", "text", default="loss", choices=("loss", "transit")),
    price("cost_per_amp_km", default=0.0),
    price("cost_per_km", default=0.0),
)
PLAN = Table("plan", (Field("branch", "id", required=True), Field("closed", "flag", required=True)))


def check(draft: Draft) -> None:
    check_feeder(draft)
    check_scenarios(draft, unused=("energy_price",), hours_are_weights=True)
    if len(scenarios := draft["scenarios"]) and not scenarios["hours"].any():
        scenarios.fault(None, "hours", "losses are weighted by hours, so some scenario needs more than 0")
    if draft.settings["objective"] != "transit":
        return
    if len(scenarios) > 1:
        draft.fault("objective", "transit is defined for one set of loads; use loss, or keep one scenario")
    if not draft.settings["cost_per_amp_km"] and not draft.settings["cost_per_km"]:
        draft.fault("objective", "transit needs a price; set cost_per_amp_km, cost_per_km or both")
    branches = draft["branches"]
    no_length = np.isnan(branches["length_km"])
    if no_length.all():
        branches.fault(None, "length_km", "the transit objective needs each branch's length; add this column")
    else:
        branches.refuse(no_length, "length_km", "the transit objective needs this branch's length")


def study(case: Contents) -> ReconfigurationStudy:
    settings = case.settings
    return ReconfigurationStudy(
        make_feeders(case)[0],
        make_horizon(case),
        settings["objective"],
        settings["cost_per_amp_km"],
        settings["cost_per_km"],
    )


def decode(study: ReconfigurationStudy, plan: Rows) -> Decision:
    branches = plan.look_up("branch", study.feeder.branch_ids, "the case's branches")
    plan.refuse_repeats(plan["branch"], "branch", "branch")
    decision = np.ones(len(study.feeder.branch_ids), dtype=np.int64)
    decision[branches] = plan["closed"]
    return decision


def encode(study: ReconfigurationStudy, decision: Decision) -> list[tuple]:
    return list(zip(study.feeder.branch_ids, map(int, decision), strict=True))


FORMAT = Format(
    problem="reconfiguration",
    settings=SETTINGS,
    tables=(BUSES, BRANCHES, CONDUCTORS, SCENARIOS, BUS_VALUES, APPROXIMATIONS),
    plan=PLAN,
    check=check,
    study=study,
    decode=decode,
    encode=encode,
    notation=NOTATION,
    size=size,
)
