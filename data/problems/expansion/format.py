"""The distribution expansion case and plan."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ... import limits
from ...arrays import Decision, Floats
from ...contents import Contents
from ...errors import quoted
from ...sheets.draft import Draft, Rows
from ...sheets.names import did_you_mean
from ...sheets.numerals import looks_numeric, write_number
from ...sheets.schema import Field, Table, price, reference
from ..columns import flags, floats, ints, positions
from ..feeder.format import (
    BRANCH_FIELDS,
    BUS_VALUES,
    BUSES,
    CONDUCTORS,
    VOLTAGE_LIMITS,
    allowed_a,
    base_ohm,
    branch_ends,
    check_feeder,
    check_scenarios,
    live_ends,
    make_feeders,
    open_ended_pu,
    ratings_a,
    referrals,
    routes,
    size,
)
from ..feeder.study import RUNAWAY_VOLTAGE_PU
from ..format import APPROXIMATIONS, Format
from ..horizon import SCENARIOS, STAGES, by_state, make_horizon, plan_stages
from .notation import NOTATION
from .study import AS_IT_IS, ExpansionStudy

_IN_MVA = "write it in MVA"
_SAME_LEVEL = 0.1  # as 0.4 and 0.42 kV are

SETTINGS = (*VOLTAGE_LIMITS, price("loss_cost_per_kw", default=0.0), price("energy_price", default=0.0, since=2))
BRANCHES = Table(
    "branches",
    (
        *BRANCH_FIELDS,
        Field("options", "text"),
        price("fixed_cost", default=0.0),
        Field("replaceable", "flag", default=1, mistaken=("upgradable", "upgradeable")),
    ),
    key="branch",
)
UPGRADES = Table(
    "upgrades",
    (
        reference("from_conductor", "conductors"),
        reference("to_conductor", "conductors"),
        price("cost_per_km", required=True),
    ),
    required=False,
)
SUBSTATIONS = Table(
    "substations",
    (
        reference("bus", "buses"),
        Field("existing_mva", required=True, least=0, most=1e6, advice=_IN_MVA),
        price("site_cost", required=True),
        Field("max_units", "whole", required=True, least=0, most=limits.UNITS),
    ),
    key="bus",
    required=False,
)
TRANSFORMERS = Table(
    "transformers",
    (
        reference("bus", "substations"),
        Field("unit_mva", required=True, above=0, most=5000, advice=_IN_MVA),
        price("unit_cost", required=True),
    ),
    required=False,
)
PLAN = Table(
    "plan",
    (
        Field("asset", "text", required=True, choices=("branch", "transformer")),
        Field("id", "id", required=True),
        Field("choice", "id", required=True, blank=True),
        Field("closed", "flag", mistaken=("status", "in_service")),
    ),
)


def check(draft: Draft) -> None:
    branches, conductors = draft["branches"], draft["conductors"]
    draft.limit_model("conductors", len(branches) * len(conductors), "branches × conductors")
    check_feeder(draft, routes_allowed=True)
    check_scenarios(draft)
    if draft.settings["loss_cost_per_kw"] and (len(draft["stages"]) or len(draft["scenarios"])):
        draft.fault("loss_cost_per_kw", "this is for a case with no stages or scenarios; price losses by energy_price")
    is_route = routes(branches.frame)
    branches.refuse(
        is_route & (branches["closed"] == 1),
        "closed",
        "with no conductor this is a candidate route, which cannot be closed yet; write 0, or name its conductor",
    )
    branches.refuse(
        is_route & ~np.isnan(branches["rating_a"]),
        "rating_a",
        "a candidate route takes the rating of the conductor chosen for it; leave this blank",
    )
    from_kv, to_kv = (draft["buses"]["kv"][end] / referrals(draft["buses"].frame, end) for end in branch_ends(draft))
    branches.refuse(
        is_route & ~np.isclose(from_kv, to_kv, rtol=_SAME_LEVEL),
        "to_bus",
        lambda row: f"the ends' conductor_kv are {from_kv[row]:g} and {to_kv[row]:g}; a route stays on one level",
    )
    _check_options(branches, conductors)

    upgrades, substations, transformers = draft["upgrades"], draft["substations"], draft["transformers"]
    old, new = upgrades["from_conductor"], upgrades["to_conductor"]
    upgrades.refuse(old == new, "to_conductor", "this is the same conductor; name another, or remove the row")
    upgrades.refuse_repeats(list(zip(old, new, strict=True)), "to_conductor", "this upgrade")
    buses = draft["buses"]
    substations.refuse(
        ~substations.frame["bus"].isin(buses["bus"][~np.isnan(buses["source_voltage_pu"])]),
        "bus",
        "this bus is no source; give it a source_voltage_pu in the buses table",
    )
    units = list(zip(transformers["bus"], transformers["unit_mva"], strict=True))
    transformers.refuse_repeats(units, "unit_mva", "this size at this substation")


def _check_options(branches: Rows, conductors: Rows) -> None:
    known = set(conductors["conductor"])
    for_routes = set(conductors["conductor"][~np.isnan(conductors["cost_per_km"])])
    is_route = routes(branches.frame)
    if is_route.any() and not for_routes:
        conductors.fault(None, "cost_per_km", "there are candidate routes, so at least one conductor needs a cost")
    for row in np.flatnonzero(branches["options"] != "").tolist():
        options = _options(branches["options"][row], known)
        if unknown := [name for name in options if name not in known]:
            hint = did_you_mean(unknown[0], known)
            message = f"{quoted(unknown[0])} is not in the conductors table{hint}; list ids with spaces between them"
            branches.fault(row, "options", message)
        elif is_route[row] and for_routes and for_routes.isdisjoint(options):
            branches.fault(row, "options", "none of these conductors has a cost_per_km; give one, or list another")


def _options(cell: str, conductor_ids: Collection[str]) -> list[str]:
    return [cell] if cell in conductor_ids else cell.split()


def study(case: Contents) -> ExpansionStudy:
    (*earlier, feeder), horizon = make_feeders(case), make_horizon(case)
    branches, conductors, substations = case.branches, case.conductors, case.substations
    referral = referrals(case.buses, feeder.from_bus)
    ohm = base_ohm(feeder.kv[feeder.from_bus] / referral, feeder.base_kva)
    length_pu, charged_pu = (feeder.length_km / ohm)[:, None], (1e-6 * feeder.length_km * ohm)[:, None]
    energy_price = by_state(case, "energy_price", blank=case.settings["energy_price"])

    def with_present(present: Floats, per_conductor: Floats) -> Floats:
        return np.ascontiguousarray(np.column_stack([present, per_conductor]))

    if conductors["charging_us_per_km"].any() or not all(stage.is_plain for stage in (*earlier, feeder)):
        # The models bound every plan's voltages so, also one that happens to have no charging.
        highest_pu = np.minimum(feeder.voltage_max_pu, RUNAWAY_VOLTAGE_PU)
        *earlier, feeder = (replace(stage, voltage_max_pu=highest_pu) for stage in (*earlier, feeder))
    r_pu = with_present(feeder.r_pu, length_pu * floats(conductors["r_ohm_per_km"]))
    x_pu = with_present(feeder.x_pu, length_pu * floats(conductors["x_ohm_per_km"]))
    charging_pu = with_present(feeder.charging_pu, charged_pu * floats(conductors["charging_us_per_km"]))
    rating_a = allowed_a(branches, ratings_a(conductors["rating_a"])[:, None] / referral)
    cost, open_pu = (
        with_present(np.zeros(len(branches)), _conductor_costs(case)),
        open_ended_pu(r_pu + 1j * x_pu, charging_pu),
    )
    return ExpansionStudy(
        feeder=feeder,
        earlier=tuple(earlier),
        horizon=horizon,
        is_route=routes(branches),
        conductor_ids=tuple(conductors.index),
        existing_conductor=tuple(branches["conductor"]),
        choice_cost=cost,
        choice_r_pu=r_pu,
        choice_x_pu=x_pu,
        choice_charging_pu=charging_pu,
        choice_rating_pu=with_present(feeder.rating_pu, (rating_a / feeder.base_current_a).T),
        choice_stub_pu=((open_pu - open_pu[:, :1]) * np.isfinite(cost))[:, :, None] * live_ends(branches)[:, None],
        substation_bus=positions(case.buses.index, substations.index.to_series()),
        existing_mva=floats(substations["existing_mva"]),
        site_cost=floats(substations["site_cost"]),
        max_units=ints(substations["max_units"]),
        unit_substation=positions(substations.index, case.transformers["bus"]),
        unit_mva=floats(case.transformers["unit_mva"]),
        unit_cost=floats(case.transformers["unit_cost"]),
        loss_price_per_kw=np.tile(
            case.settings["loss_cost_per_kw"] + energy_price * horizon.hours, (horizon.stages, 1)
        ),
    )


def _conductor_costs(case: Contents) -> Floats:
    """What each conductor costs on each branch; infinite where it is not on offer."""
    branches, ids, upgrades = case.branches, case.conductors.index, case.upgrades
    is_route = routes(branches)
    per_km = np.full((len(branches), len(ids)), np.nan)
    per_km[is_route] = floats(case.conductors["cost_per_km"])
    present = np.where(flags(branches["replaceable"]), positions(ids, branches["conductor"]), -1)
    old, new = positions(ids, upgrades["from_conductor"]), positions(ids, upgrades["to_conductor"])
    for start, end, cost_per_km in zip(old, new, upgrades["cost_per_km"], strict=True):
        per_km[present == start, end] = cost_per_km
    for cell, rows in branches.groupby("options").indices.items():
        if cell:
            per_km[np.ix_(rows, ~ids.isin(_options(cell, ids)))] = np.nan
    cost = per_km * floats(branches["length_km"])[:, None] + (floats(branches["fixed_cost"]) * is_route)[:, None]
    return np.where(np.isnan(cost), np.inf, cost)


def decode(study: ExpansionStudy, plan: Rows) -> Decision:
    feeder = study.feeder
    is_branch = plan["asset"] == "branch"
    substation_ids = [feeder.bus_ids[bus] for bus in study.substation_bus]
    branches = plan.look_up("id", feeder.branch_ids, "the case's branches", where=is_branch)
    conductors = plan.look_up("choice", study.conductor_ids, "the case's conductors", where=is_branch)
    substations = plan.look_up("id", substation_ids, "the case's substations", where=~is_branch)
    plan.refuse(~is_branch & (plan["closed"] == 0), "closed", "a transformer is added or not; leave this blank")
    stages, names, states = plan_stages(study.horizon, plan), plan["choice"], plan["closed"]

    decision, decisions = study.as_found, []
    closed, choice, units = study.split(decision)
    for stage in range(study.horizon.stages):
        plan.refuse_repeats(np.where(is_branch & (stages == stage), plan["id"], ""), "id", "branch")
        for row in np.flatnonzero((stages == stage) & (branches >= 0)).tolist():
            branch, before = branches[row], choice[branches[row]]
            if names[row]:
                choice[branch] = AS_IT_IS if names[row] == study.existing_conductor[branch] else conductors[row] + 1
            if not np.isnan(states[row]):
                closed[branch] = states[row]
            elif study.is_route[branch] and choice[branch] != before:
                closed[branch] = 1
        for row in np.flatnonzero((stages == stage) & (substations >= 0)).tolist():
            units[_unit_types(study, plan, row, substations[row])] += 1
        decisions.append(decision.copy())
    return np.concatenate(decisions)


def _unit_types(study: ExpansionStudy, plan: Rows, row: int, substation: int) -> list[int]:
    """The one that a row names, or none after a fault."""
    name, offered = plan["choice"][row], study.unit_substation == substation
    mva = float(name.replace(",", ".")) if looks_numeric(name) else np.nan
    error_mva = np.where(offered, np.abs(study.unit_mva - mva), np.inf)
    if (error_mva <= 1e-9 * study.unit_mva).any():
        return [int(error_mva.argmin())]
    sizes = ", ".join(map(write_number, study.unit_mva[offered])) or "it has none"
    plan.fault(row, "choice", f"{quoted(name)} is not among this substation's unit sizes in MVA ({sizes})")
    return []


def encode(study: ExpansionStudy, decision: Decision) -> list[tuple]:
    feeder, rows = study.feeder, []
    for stage, (closed, conductors, units) in enumerate(study.steps(decision)):
        when = study.horizon.stage_ids[stage : stage + 1]
        rows += [("branch", feeder.branch_ids[at], conductors.get(at), now, *when) for at, (_, now) in closed.items()]
        for unit in np.repeat(np.arange(len(units)), units):
            bus = study.substation_bus[study.unit_substation[unit]]
            rows.append(("transformer", feeder.bus_ids[bus], write_number(study.unit_mva[unit]), None, *when))
    return rows


FORMAT = Format(
    problem="expansion",
    settings=SETTINGS,
    tables=(
        BUSES,
        BRANCHES,
        CONDUCTORS,
        UPGRADES,
        SUBSTATIONS,
        TRANSFORMERS,
        SCENARIOS,
        STAGES,
        BUS_VALUES,
        APPROXIMATIONS,
    ),
    plan=PLAN,
    check=check,
    study=study,
    decode=decode,
    encode=encode,
    notation=NOTATION,
    size=size,
)
