"""The transmission expansion case and plan."""

from collections import defaultdict

import numpy as np

from ... import limits
from ...arrays import Decision
from ...contents import Contents
from ...errors import quoted
from ...sheets.draft import Draft, Rows
from ...sheets.schema import Field, Table, price
from ..columns import COORDINATES, ENDS, floats, ints, positions, refuse_self_loops
from ..format import Format
from .notation import NOTATION
from .study import TransmissionStudy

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
        Field("gen_max_mw", required=True, mistaken=("pmax",)),
        Field("gen_min_mw", default=0.0, mistaken=("pmin", "min_gen_mw")),
        Field("gen_fixed_mw", mistaken=("fixed_gen_mw",)),
        *COORDINATES,
    ),
    key="bus",
)
CORRIDORS = Table(
    "corridors",
    (
        Field("corridor", "id", mistaken=("id", "corridor_id")),
        *ENDS,
        Field("reactance_pu", required=True, least=-1e6, most=1e6, mistaken=("x_pu", "x")),
        Field("capacity_mw", required=True, blank=True, above=0, unlimited=True, advice="leave it blank for no limit"),
        price("cost", required=True, blank=True),
        Field("existing", "whole", required=True, least=0, most=limits.CIRCUITS_PER_CORRIDOR),
        Field("max_new", "whole", required=True, least=0, most=limits.CIRCUITS_PER_CORRIDOR),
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
    buses, corridors = draft["buses"], draft["corridors"]
    refuse_self_loops(corridors)
    corridors.refuse(
        np.abs(corridors["reactance_pu"]) < _LEAST_REACTANCE_PU,
        "reactance_pu",
        "a reactance of zero leaves the flow undefined; give the true value, or merge the two buses",
    )
    corridors.refuse(
        np.isnan(corridors["cost"]) & (corridors["max_new"] > 0),
        "cost",
        "give the cost of a new circuit, or set max_new to 0",
    )
    buses.refuse(buses["gen_min_mw"] > buses["gen_max_mw"], "gen_max_mw", "this is below gen_min_mw; correct one")
    if draft.settings["dispatch"] == "fixed":
        _check_fixed_output(buses)
    _check_demand_unit(buses, corridors)
    outages = np.count_nonzero(corridors["existing"] + corridors["max_new"]) * (draft.settings["security"] == "n-1")
    size = (1 + outages) * (len(corridors) + corridors["max_new"].sum())
    draft.limit_model("corridors", size, "network states × (corridors + candidate circuits)")


def _check_fixed_output(buses: Rows) -> None:
    fixed_mw = buses["gen_fixed_mw"]
    buses.refuse(
        np.isnan(fixed_mw) & (buses["gen_max_mw"] != 0),
        "gen_fixed_mw",
        "fixed dispatch needs this generator's output; give it, or set dispatch to redispatch",
    )
    buses.refuse(fixed_mw > buses["gen_max_mw"], "gen_fixed_mw", "this is above gen_max_mw; correct one")


def _check_demand_unit(buses: Rows, corridors: Rows) -> None:
    demand_mw = buses["demand_mw"]
    circuits = corridors["existing"] + corridors["max_new"]
    carried_mw = np.minimum(np.nan_to_num(corridors["capacity_mw"], nan=UNLIMITED_MW), UNLIMITED_MW) * circuits
    imported_mw = np.maximum(demand_mw - buses["gen_max_mw"], 0).sum()
    for need_mw, have_mw, what in (
        (demand_mw.sum(), buses["gen_max_mw"].sum(), "all generation"),
        (imported_mw, carried_mw.mean() * np.sqrt(len(corridors)), "what the corridors could carry"),
    ):
        if need_mw > _WRONG_UNIT_RATIO * have_mw > 0:
            message = f"the demand is {need_mw / have_mw:,.0f} times {what}; check that it is in MW, not kW"
            buses.fault(int(demand_mw.argmax()), "demand_mw", message)
            return


def study(case: Contents) -> TransmissionStudy:
    buses, corridors = case.buses, case.corridors
    fixed = case.settings["dispatch"] == "fixed"
    capacity_mw = floats(corridors["capacity_mw"], blank=np.inf)
    capacity_mw[capacity_mw >= UNLIMITED_MW] = np.inf
    return TransmissionStudy(
        bus_ids=tuple(buses.index),
        demand_mw=floats(buses["demand_mw"]),
        gen_min_mw=floats(buses["gen_fixed_mw" if fixed else "gen_min_mw"], blank=0),
        gen_max_mw=floats(buses["gen_fixed_mw" if fixed else "gen_max_mw"], blank=0),
        corridor_ids=tuple(corridors.index),
        from_bus=positions(buses.index, corridors["from_bus"]),
        to_bus=positions(buses.index, corridors["to_bus"]),
        reactance_pu=floats(corridors["reactance_pu"]),
        capacity_mw=capacity_mw,
        cost=floats(corridors["cost"], blank=0),
        existing=ints(corridors["existing"]),
        max_new=ints(corridors["max_new"]),
        n_minus_1=case.settings["security"] == "n-1",
        emergency_rating=case.settings["emergency_rating"],
        base_mva=case.settings["base_mva"],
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
    plan.refuse_repeats([study.corridor_ids[at] if at >= 0 else None for at in corridors], "corridor", "corridor")
    decision = np.zeros(len(study.corridor_ids), dtype=np.int64)
    decision[corridors] = plan["new_circuits"]
    return decision


def encode(study: TransmissionStudy, decision: Decision) -> list[tuple]:
    return [
        (study.corridor_ids[at], study.bus_ids[study.from_bus[at]], study.bus_ids[study.to_bus[at]], decision[at])
        for at in np.flatnonzero(decision)
    ]


FORMAT = Format(
    problem="transmission",
    settings=SETTINGS,
    tables=(BUSES, CORRIDORS),
    plan=PLAN,
    check=check,
    study=study,
    decode=decode,
    encode=encode,
    notation=NOTATION,
    size=lambda tables: f"{len(tables['buses'])} buses, {len(tables['corridors'])} corridors",
)
