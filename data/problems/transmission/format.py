"""The transmission expansion case and plan."""

from collections import defaultdict

import numpy as np

from ... import limits
from ...arrays import Decision, Floats
from ...contents import Contents
from ...errors import quoted
from ...sheets.draft import Draft, Rows
from ...sheets.schema import Field, Table, price, reference
from ..columns import COORDINATES, ENDS, flags, floats, ints, positions, refuse_self_loops
from ..format import APPROXIMATIONS, Format
from ..horizon import (
    SCENARIOS,
    STAGES,
    check_horizon,
    check_values,
    demand_scale,
    drafted,
    make_horizon,
    plan_stages,
    refuse_in_any_state,
    replaced,
    values_table,
)
from .notation import NOTATION
from .study import Conditions, TransmissionStudy
from .unlimited import refuse_endless_trade

UNLIMITED_MW = 1e9
_LEAST_REACTANCE_PU = 1e-9
# No plan closes a shortage this large, while kW taken for MW makes one.
_WRONG_UNIT_RATIO = 200

SETTINGS = (
    Field("dispatch", "text", default="redispatch", choices=("redispatch", "fixed")),
    Field("security", "text", default="none", choices=("none", "n-1")),
    Field("emergency_rating", default=1.0, least=1, most=10, fraction=True, advice="it is a factor, such as 1.2"),
    Field("base_mva", default=100.0, least=1e-3, most=1e6),
)
BUSES = Table(
    "buses",
    (
        Field("bus", "id", required=True),
        Field("demand_mw", required=True, mistaken=("load_mw", "load", "pd")),
        Field("gen_max_mw", required=True, endless=np.inf, mistaken=("pmax",), until=1),
        Field(
            "gen_max_mw",
            default=0.0,
            endless=np.inf,
            mistaken=("pmax", "max_gen_mw", "gen_mw", "generation_mw"),
            since=2,
        ),
        Field("gen_min_mw", default=0.0, endless=-np.inf, mistaken=("pmin", "min_gen_mw")),
        Field("gen_fixed_mw", mistaken=("fixed_gen_mw",)),
        Field("gen_cost_per_mwh", default=0.0, money=True, mistaken=("cost_per_mwh", "marginal_cost"), since=2),
        *COORDINATES,
        Field("shunt_mw", default=0.0, since=3),
        Field("gen_steady_mw", since=3),
    ),
    key="bus",
)
GENERATORS = Table(
    "generators",
    (
        Field("generator", "id", required=True),
        reference("bus", "buses"),
        Field("max_mw", required=True, endless=np.inf, mistaken=("pmax", "gen_max_mw", "p_nom")),
        Field("min_mw", default=0.0, endless=-np.inf, mistaken=("pmin", "gen_min_mw")),
        Field("fixed_mw", default=0.0, mistaken=("pg", "gen_fixed_mw")),
        Field("cost_per_mwh", default=0.0, money=True, mistaken=("gen_cost_per_mwh", "marginal_cost", "price")),
        Field("cost_per_h", default=0.0, money=True, mistaken=("no_load_cost",)),
        Field("steady_mw", since=3),
    ),
    key="generator",
    required=False,
    since=2,
)
_UNIT_COLUMNS = ("min_mw", "max_mw", "fixed_mw", "cost_per_mwh")
BUS_VALUES = values_table(BUSES, "bus_values", ("demand_mw", *(f"gen_{name}" for name in _UNIT_COLUMNS)))
GENERATOR_VALUES = values_table(GENERATORS, "generator_values", (*_UNIT_COLUMNS, "cost_per_h"))
_UNITS = (("buses", "bus_values", "gen_"), ("generators", "generator_values", ""))
_IN_DEGREES = "write it in degrees"
CORRIDORS = Table(
    "corridors",
    (
        Field("corridor", "id", mistaken=("id", "corridor_id")),
        *ENDS,
        Field("reactance_pu", required=True, least=-1e6, most=1e6, mistaken=("x_pu", "x"), until=1),
        Field("reactance_pu", required=True, blank=True, least=-1e6, most=1e6, mistaken=("x_pu", "x"), since=2),
        Field("capacity_mw", required=True, blank=True, above=0, unlimited=True, advice="leave it blank for no limit"),
        price("cost", required=True, blank=True),
        Field("existing", "whole", required=True, least=0, most=limits.CIRCUITS_PER_CORRIDOR),
        Field("max_new", "whole", required=True, least=0, most=limits.CIRCUITS_PER_CORRIDOR),
        Field(
            "shift_deg",
            default=0.0,
            least=-720,
            most=720,
            advice=_IN_DEGREES,
            since=2,
            mistaken=("shift", "shift_degree", "shift_rad", "phase_shift"),
        ),
        Field("angle_min_deg", least=-720, most=720, advice=_IN_DEGREES, mistaken=("angmin", "angle_min"), since=2),
        Field("angle_max_deg", least=-720, most=720, advice=_IN_DEGREES, mistaken=("angmax", "angle_max"), since=2),
        Field("kind", "text", default="ac", choices=("ac", "dc"), since=2),
        Field("min_mw", mistaken=("pmin",), since=2),
    ),
    key="corridor",
)
PLAN = Table(
    "plan",
    (
        Field("corridor", "id"),
        Field("from_bus", "id"),
        Field("to_bus", "id"),
        Field("new_circuits", "whole", required=True, least=0, most=10 * limits.CIRCUITS_PER_CORRIDOR),
    ),
)


def check(draft: Draft) -> None:
    corridors = draft["corridors"]
    _check_corridors(corridors)
    states = check_horizon(draft, unused=("generation_scale", "energy_price"))
    draft.limit_model("generators", states * len(draft["generators"]), "stages × scenarios × generators")
    outages = np.count_nonzero(corridors["existing"] + corridors["max_new"]) * (draft.settings["security"] == "n-1")
    size = (1 + outages) * (len(corridors) + corridors["max_new"].sum())
    draft.limit_model("corridors", states * size, "network states × (corridors + candidate circuits)")
    if states * (len(draft["buses"]) + len(draft["generators"])) > 2 * limits.MODEL_SIZE:
        return
    check_values(draft, "buses", BUS_VALUES)
    check_values(draft, "generators", GENERATOR_VALUES)
    for owner, values, prefix in _UNITS:
        _check_units(draft, owner, values, prefix)
    _check_demand_unit(draft)


def _check_corridors(corridors: Rows) -> None:
    is_dc, reactance_pu = corridors["kind"] == "dc", corridors["reactance_pu"]
    refuse_self_loops(corridors)
    corridors.refuse(
        ~is_dc & (np.abs(reactance_pu) < _LEAST_REACTANCE_PU),
        "reactance_pu",
        "a reactance of zero leaves the flow undefined; give the true value, or merge the two buses",
    )
    corridors.refuse(~is_dc & np.isnan(reactance_pu), "reactance_pu", "a value is needed here, unless the kind is dc")
    corridors.refuse(
        np.isnan(corridors["cost"]) & (corridors["max_new"] > 0),
        "cost",
        "give the cost of a new circuit, or set max_new to 0",
    )
    corridors.refuse(
        corridors["angle_min_deg"] > corridors["angle_max_deg"],
        "angle_max_deg",
        "this is below angle_min_deg; correct one",
    )
    for column in ("reactance_pu", "shift_deg"):
        corridors.refuse(
            is_dc & (np.nan_to_num(corridors[column]) != 0), column, "a dc circuit has none; leave it blank"
        )
    for column in ("angle_min_deg", "angle_max_deg"):
        corridors.refuse(is_dc & ~np.isnan(corridors[column]), column, "a dc circuit ties no angles; leave it blank")
    corridors.refuse(is_dc & ~(corridors["capacity_mw"] < UNLIMITED_MW), "capacity_mw", "a dc circuit needs its rating")
    corridors.refuse(~is_dc & ~np.isnan(corridors["min_mw"]), "min_mw", "only a dc circuit has this; leave it blank")
    corridors.refuse(corridors["min_mw"] > corridors["capacity_mw"], "min_mw", "this is above capacity_mw; correct one")


def _check_units(draft: Draft, owner: str, values: str, prefix: str) -> None:
    least, most, fixed = (prefix + name for name in _UNIT_COLUMNS[:3])
    refuse_in_any_state(draft, owner, values, (most, least), np.less, f"this is below {least}; correct one")
    if draft.settings["dispatch"] == "fixed":
        refuse_in_any_state(
            draft,
            owner,
            values,
            (fixed, most),
            lambda fixed_mw, most_mw: np.isnan(fixed_mw) & (most_mw != 0),
            "fixed dispatch needs this generator's output; give it, or set dispatch to redispatch",
        )
        refuse_in_any_state(draft, owner, values, (fixed, most), np.greater, f"this is above {most}; correct one")
        _warn_of_scaled_output(draft, owner, values, prefix)


def _warn_of_scaled_output(draft: Draft, owner: str, values: str, prefix: str) -> None:
    fixed, most = f"{prefix}fixed_mw", f"{prefix}max_mw"
    scale = np.outer(*(draft[table]["scale"] if len(draft[table]) else np.ones(1) for table in ("stages", "scenarios")))
    fixed_mw, most_mw = (drafted(draft, owner, values, column) for column in (fixed, most))
    grown_mw = fixed_mw + (scale[:, :, None] - 1) * (fixed_mw - np.nan_to_num(draft[owner][f"{prefix}steady_mw"]))
    outgrows = (grown_mw > most_mw) & (most_mw >= np.maximum(fixed_mw, 0))
    for row in np.flatnonzero(outgrows.any(axis=(0, 1)))[:1].tolist():
        message = f"a fixed dispatch grows with scale, here past {most}; to keep that limit, set dispatch to redispatch"
        draft[owner].warn(row, fixed, message)


def _check_demand_unit(draft: Draft) -> None:
    buses, corridors, generators = draft["buses"], draft["corridors"], draft["generators"].frame
    if any(draft[values].frame[f"{prefix}max_mw"].notna().any() for _, values, prefix in _UNITS):
        return
    demand_mw = buses["demand_mw"]
    most_mw = buses["gen_max_mw"] + floats(buses.frame["bus"].map(generators.groupby("bus")["max_mw"].sum()), blank=0)
    circuits = corridors["existing"] + corridors["max_new"]
    carried_mw = np.minimum(np.nan_to_num(corridors["capacity_mw"], nan=UNLIMITED_MW), UNLIMITED_MW) * circuits
    imported_mw = np.maximum(demand_mw - most_mw, 0).sum()
    for need_mw, have_mw, what in (
        (demand_mw.sum(), most_mw.sum(), "all generation"),
        (imported_mw, carried_mw.mean() * np.sqrt(len(corridors)), "what the corridors could carry"),
    ):
        if need_mw > _WRONG_UNIT_RATIO * have_mw > 0:
            message = f"the demand is {need_mw / have_mw:,.0f} times {what}; check that it is in MW, not kW"
            buses.fault(int(demand_mw.argmax()), "demand_mw", message)
            return


def study(case: Contents) -> TransmissionStudy:
    buses, corridors, per_degree = case.buses, case.corridors, np.radians(case.settings["base_mva"])
    capacity_mw, is_dc = floats(corridors["capacity_mw"], blank=np.inf), flags(corridors["kind"] == "dc")
    capacity_mw[capacity_mw >= UNLIMITED_MW] = np.inf
    grid = TransmissionStudy(
        bus_ids=tuple(buses.index),
        generator_ids=tuple(case.generators.index),
        horizon=make_horizon(case),
        conditions=_conditions(case),
        corridor_ids=tuple(corridors.index),
        from_bus=positions(buses.index, corridors["from_bus"]),
        to_bus=positions(buses.index, corridors["to_bus"]),
        is_dc=is_dc,
        reactance_pu=np.where(is_dc, 1.0, floats(corridors["reactance_pu"])),
        shift=floats(corridors["shift_deg"]) * per_degree,
        angle_min=floats(corridors["angle_min_deg"], blank=-np.inf) * per_degree,
        angle_max=floats(corridors["angle_max_deg"], blank=np.inf) * per_degree,
        min_mw=np.where(corridors["min_mw"].isna(), -capacity_mw, floats(corridors["min_mw"])),
        capacity_mw=capacity_mw,
        cost=floats(corridors["cost"], blank=0),
        existing=ints(corridors["existing"]),
        max_new=ints(corridors["max_new"]),
        n_minus_1=case.settings["security"] == "n-1",
        emergency_rating=case.settings["emergency_rating"],
        base_mva=case.settings["base_mva"],
    )
    refuse_endless_trade(grid)
    return grid


def _conditions(case: Contents) -> tuple[Conditions, ...]:
    def by_unit(column: str) -> Floats:
        parts = [replaced(case, owner, values, prefix + column) for owner, values, prefix in _UNITS]
        return np.nan_to_num(np.concatenate(parts, axis=2), posinf=np.inf, neginf=-np.inf)

    scale, cost_per_mwh = demand_scale(case), by_unit("cost_per_mwh")
    is_fixed = case.settings["dispatch"] == "fixed"
    steady_mw = np.r_[floats(case.buses["gen_steady_mw"]), floats(case.generators["steady_mw"])]
    # A fixed dispatch with no steady part balances only if everything is scaled alike.
    shunt_mw = floats(case.buses["shunt_mw"]) * (not (is_fixed and np.isnan(steady_mw).all()))
    demand_mw = scale * replaced(case, "buses", "bus_values", "demand_mw") + (1 - scale) * shunt_mw
    fixed_mw = scale * by_unit("fixed_mw") + (1 - scale) * np.nan_to_num(steady_mw)
    cost_per_h = replaced(case, "generators", "generator_values", "cost_per_h").sum(axis=2)
    least_mw, most_mw = [fixed_mw] * 2 if is_fixed else (by_unit("min_mw"), by_unit("max_mw"))
    unit_bus = np.r_[np.arange(len(case.buses)), positions(case.buses.index, case.generators["bus"])]
    return tuple(
        Conditions(demand_mw[at], unit_bus, least_mw[at], most_mw[at], cost_per_mwh[at], float(cost_per_h[at]))
        for at in np.ndindex(demand_mw.shape[:2])
    )


def decode(study: TransmissionStudy, plan: Rows) -> Decision:
    corridors = plan.look_up("corridor", study.corridor_ids, "the case's corridors")
    ends = np.column_stack([plan.look_up(end, study.bus_ids, "the case's buses") for end in ("from_bus", "to_bus")])
    plan.faults.raise_any()
    between = defaultdict(list)
    for corridor, pair in enumerate(zip(study.from_bus.tolist(), study.to_bus.tolist(), strict=True)):
        between[frozenset(pair)].append(corridor)

    for row, (corridor, named) in enumerate(zip(corridors.tolist(), ends.tolist(), strict=True)):
        buses = frozenset(named) - {-1}
        if corridor >= 0:
            own = study.from_bus[corridor], study.to_bus[corridor]
            if not buses <= set(own):
                joined = " and ".join(quoted(study.bus_ids[bus]) for bus in own)
                plan.fault(row, "corridor", f"this corridor joins buses {joined}; correct the id or the buses")
        elif -1 in named:
            plan.fault(row, "corridor", "give the corridor's id, or both from_bus and to_bus")
        elif len(between[buses]) == 1:
            corridors[row] = between[buses][0]
        else:
            ids = ", ".join(quoted(study.corridor_ids[other]) for other in between[buses])
            message = f"corridors {ids} all join these buses; give the id of one"
            plan.fault(row, "corridor", message if ids else "no corridor joins these buses; correct them")
    stages = plan_stages(study.horizon, plan)
    for stage in np.unique(stages):
        keys = [study.corridor_ids[at] if at >= 0 else None for at in np.where(stages == stage, corridors, -1)]
        plan.refuse_repeats(keys, "corridor", "corridor")
    added = np.zeros((study.horizon.stages, len(study.corridor_ids)), dtype=np.int64)
    added[stages, corridors] = plan["new_circuits"]
    return added.ravel()


def encode(study: TransmissionStudy, decision: Decision) -> list[tuple]:
    added, ids = study.added(decision), study.bus_ids
    return [
        (
            study.corridor_ids[at],
            ids[study.from_bus[at]],
            ids[study.to_bus[at]],
            added[stage, at],
            *study.horizon.stage_ids[stage : stage + 1],
        )
        for stage, at in np.argwhere(added).tolist()
    ]


FORMAT = Format(
    problem="transmission",
    settings=SETTINGS,
    tables=(BUSES, CORRIDORS, GENERATORS, SCENARIOS, STAGES, BUS_VALUES, GENERATOR_VALUES, APPROXIMATIONS),
    plan=PLAN,
    check=check,
    study=study,
    decode=decode,
    encode=encode,
    notation=NOTATION,
    size=lambda tables: f"{len(tables['buses'])} buses, {len(tables['corridors'])} corridors",
)
