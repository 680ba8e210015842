"""The capacitor placement case and plan."""

import numpy as np

from ... import limits
from ...arrays import Decision
from ...contents import Contents
from ...errors import Fault, quoted, warn
from ...sheets.draft import Draft, Rows
from ...sheets.schema import Field, Table, price
from ..columns import flags, floats
from ..feeder.format import (
    BRANCHES,
    BUS_FIELDS,
    CONDUCTORS,
    CONSTANT_POWERS,
    VOLTAGE_LIMITS,
    branch_ends,
    check_feeder,
    make_feeders,
    size,
)
from ..format import APPROXIMATIONS, Format
from ..horizon import factor, warn_of_shares
from .notation import NOTATION
from .study import FIXED, NO_BANK, SWITCHED, CapacitorStudy

SETTINGS = (
    *VOLTAGE_LIMITS,
    price("energy_price", required=True),
    price("peak_loss_price", default=0.0),
    Field("unit_kvar", required=True, above=0, most=1e6),
    price("unit_cost", required=True),
    price("bank_cost", default=0.0),
    Field("max_units", "whole", required=True, least=0, most=limits.UNITS),
    Field("max_fixed_banks", "whole", least=0, most=1e9, unlimited=True),
    Field("max_switched_banks", "whole", default=0, least=0, most=1e9),
    Field("switched_premium", default=0.0, least=0, most=1e6, fraction=True),
)
BUSES = Table("buses", (*BUS_FIELDS, Field("candidate", "flag", default=1, mistaken=("is_candidate",))), key="bus")
LEVELS = Table(
    "levels",
    (
        Field("level", "id", required=True),
        Field("scale", required=True, least=0, most=20, fraction=True, advice="it is a factor, such as 0.6"),
        Field("hours", required=True, least=0, most=1e7),
        factor("generation_scale", most=20, since=2),
    ),
    key="level",
)
PLAN = Table(
    "plan",
    (
        Field("bus", "id", required=True),
        Field("kind", "text", required=True, choices=("fixed", "switched")),
        Field("level", "id"),
        Field("units", "whole", required=True, least=0, most=10 * limits.UNITS),
    ),
)


def check(draft: Draft) -> None:
    draft.limit_model("levels", len(draft["buses"]) * len(draft["levels"]), "buses × levels")
    check_feeder(draft)
    warn_of_shares(draft["levels"])
    if not draft.faults:
        _check_radial(draft)


def _check_radial(draft: Draft) -> None:
    """The switches stay as they are, so they must already feed every load radially."""
    buses, branches = draft["buses"], draft["branches"]
    # All sources start in one group, so that a path between two of them shows as a loop.
    supply = len(buses)
    group = [*np.where(np.isnan(buses["source_voltage_pu"]), np.arange(supply), supply).tolist(), supply]

    def root(bus: int) -> int:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    from_bus, to_bus = branch_ends(draft)
    for branch in np.flatnonzero(branches["closed"]).tolist():
        low, high = sorted((root(from_bus[branch]), root(to_bus[branch])))
        if low == high:
            branches.fault(branch, "closed", "this closes a loop or joins two sources; open a branch on that path")
        group[low] = high
    cut_off = np.array([root(bus) != supply for bus in range(supply)])
    loaded = np.any([buses[column] != 0 for column in CONSTANT_POWERS], axis=0)
    buses.refuse(cut_off & loaded, "bus", "no closed branches lead from a source to this load; close one")


def study(case: Contents) -> CapacitorStudy:
    settings, bus_count = case.settings, len(case.buses)
    most_fixed = settings["max_fixed_banks"]
    return CapacitorStudy(
        feeder=make_feeders(case)[0],
        candidate=flags(case.buses["candidate"]),
        level_ids=tuple(case.levels.index),
        scale=floats(case.levels["scale"]),
        hours=floats(case.levels["hours"]),
        energy_price=settings["energy_price"],
        peak_loss_price=settings["peak_loss_price"],
        unit_kvar=settings["unit_kvar"],
        unit_cost=settings["unit_cost"],
        bank_cost=settings["bank_cost"],
        max_units=settings["max_units"],
        max_fixed_banks=bus_count if most_fixed is None else most_fixed,
        max_switched_banks=settings["max_switched_banks"],
        switched_premium=settings["switched_premium"],
    )


def decode(study: CapacitorStudy, plan: Rows) -> Decision:
    fixed = plan["kind"] == "fixed"
    buses = plan.look_up("bus", study.feeder.bus_ids, "the case's buses")
    levels = plan.look_up("level", study.level_ids, "the case's levels", where=~fixed)
    plan.refuse(fixed & (plan["level"] != ""), "level", "a fixed bank is on at every level; leave this blank")
    plan.refuse(~fixed & (plan["level"] == ""), "level", "a switched bank has a row for each level; name the level")
    plan.faults.raise_any()
    plan.refuse_repeats(list(zip(buses, levels, strict=True)), "bus", "this bank and level")
    plan.refuse(~fixed & np.isin(buses, buses[fixed]), "kind", "this bus also has a fixed bank; a bus takes one bank")
    plan.faults.raise_any()

    decision = np.zeros((len(study.feeder.bus_ids), 1 + len(study.level_ids)), dtype=np.int64)
    decision[buses, 0] = np.where(fixed, FIXED, SWITCHED)
    decision[buses[fixed], 1:] = plan["units"][fixed, None]
    decision[buses[~fixed], 1 + levels[~fixed]] = plan["units"][~fixed]
    for bus, rows in zip(*np.unique(buses[~fixed], return_counts=True), strict=True):
        if rows < len(study.level_ids):
            name = quoted(study.feeder.bus_ids[bus])
            warn(Fault(f"the bank at bus {name} is taken to be off at the levels that it has no row for", plan.label))
    decision[~decision[:, 1:].any(axis=1), 0] = NO_BANK
    return decision


def encode(study: CapacitorStudy, decision: Decision) -> list[tuple]:
    rows: list[tuple] = []
    for bus, (kind, *units) in zip(study.feeder.bus_ids, decision.tolist(), strict=True):
        if any(units) and kind == SWITCHED:
            rows += [(bus, "switched", level, count) for level, count in zip(study.level_ids, units, strict=True)]
        elif any(units):
            rows.append((bus, "fixed", None, max(units)))
    return rows


FORMAT = Format(
    problem="capacitor",
    settings=SETTINGS,
    tables=(BUSES, BRANCHES, CONDUCTORS, LEVELS, APPROXIMATIONS),
    plan=PLAN,
    check=check,
    study=study,
    decode=decode,
    encode=encode,
    notation=NOTATION,
    size=size,
)
