"""The tables, checks and per-unit conversion that the three feeder problems share."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...arrays import Flags, Floats, Ints, Phasors
from ...contents import Contents
from ...sheets.draft import Draft
from ...sheets.schema import Field, Table, price, reference
from ..columns import COORDINATES, ENDS, flags, floats, positions, refuse_self_loops
from ..horizon import by_state, check_horizon, check_values, demand_scale, replaced, values_table
from .study import Feeder, base_power_kva

# Voltage collapses at a linear drop of about 0.25 per unit. An overloaded feeder is for the solver to explain; forty
# times past collapse, a unit is wrong.
_WRONG_UNIT_DROP_PU = 10.0
_WRONG_UNIT_LOAD_A = 20_000.0  # several times what any busbar is built for
_UNLIMITED_A = 1e9
_PER_UNIT = "write it per unit, such as 1.02"
_NO_LIMIT = "leave it blank for no limit"

VOLTAGE_LIMITS = (
    Field("voltage_min_pu", least=0, most=2, fraction=True, advice=_PER_UNIT, mistaken=("vmin", "min_voltage_pu")),
    Field("voltage_max_pu", above=0, most=10, fraction=True, unlimited=True, advice=_PER_UNIT, mistaken=("vmax",)),
)
BUS_FIELDS = (
    Field("bus", "id", required=True),
    Field("kv", required=True, least=0.01, most=1500, advice="write it in kV, line to line", mistaken=("vn_kv",)),
    Field("p_kw", required=True),
    Field("q_kvar", required=True),
    Field(
        "source_voltage_pu",
        required=True,
        blank=True,
        least=0.5,
        most=1.5,
        fraction=True,
        advice=f"{_PER_UNIT}, and leave it blank where the bus is no source",
    ),
    *COORDINATES,
    *(replace(limit, unlimited=False, since=2) for limit in VOLTAGE_LIMITS),
    Field("gen_kw", default=0.0, mistaken=("generation_kw", "pg"), since=2),
    Field("gen_kvar", default=0.0, mistaken=("generation_kvar", "qg"), since=2),
    Field("shunt_kw", default=0.0, least=0, advice="a shunt cannot give active power", mistaken=("gs",), since=2),
    Field("shunt_kvar", default=0.0, mistaken=("bs",), since=2),
    Field("storage_kw", default=0.0, since=3),
    Field("storage_kvar", default=0.0, since=3),
    Field("conductor_kv", least=0.01, most=1500, advice="write it in kV, line to line", since=3),
)
BRANCH_FIELDS = (
    Field("branch", "id", required=True),
    *ENDS,
    Field("r_ohm", least=0, most=1e6, mistaken=("resistance", "resistance_ohm")),
    Field("x_ohm", least=-1e6, most=1e6, mistaken=("reactance", "reactance_ohm")),
    Field("rating_a", above=0, unlimited=True, advice=_NO_LIMIT, mistaken=("ampacity", "max_i_ka", "rate_a", "imax")),
    Field("length_km", least=0, most=1e5),
    reference("conductor", "conductors", required=False),
    Field("closed", "flag", required=True, mistaken=("status", "in_service")),
    Field("switchable", "flag", default=1, mistaken=("switch", "is_switchable", "has_switch")),
    Field("charging_us", least=-1e9, most=1e9, mistaken=("b_us", "charging", "charging_nf", "susceptance"), since=2),
    Field("ratio", default=1.0, least=0.2, most=5, advice=_PER_UNIT, mistaken=("tap", "tap_ratio"), since=2),
    reference("live_end", "buses", required=False, since=2),
    *(Field(f"{end}_shunt_{unit}", default=0.0, since=3) for end in ("from", "to") for unit in ("kw", "kvar")),
    Field("rating_factor", default=1.0, above=0, most=100, fraction=True, advice="it is a factor, as 0.8", since=3),
    Field("switch_rating_a", above=0, unlimited=True, advice=_NO_LIMIT, since=3),
)
BUSES = Table("buses", BUS_FIELDS, key="bus")
_POWERS = {
    "load": ("p_kw", "q_kvar"),
    "generation": ("gen_kw", "gen_kvar"),
    "storage": ("storage_kw", "storage_kvar"),
    "shunt": ("shunt_kw", "shunt_kvar"),
}
CONSTANT_POWERS = (*_POWERS["load"], *_POWERS["generation"], *_POWERS["storage"])
BUS_VALUES = values_table(BUSES, "bus_values", [column for pair in _POWERS.values() for column in pair])
BRANCHES = Table("branches", BRANCH_FIELDS, key="branch")
CONDUCTORS = Table(
    "conductors",
    (
        Field("conductor", "id", required=True),
        Field("r_ohm_per_km", required=True, least=0, most=1e4),
        Field("x_ohm_per_km", required=True, least=-1e4, most=1e4),
        Field("rating_a", required=True, blank=True, above=0, unlimited=True, advice=_NO_LIMIT),
        price("cost_per_km", mistaken=("price_per_km", "price")),
        Field("charging_us_per_km", default=0.0, least=0, most=1e6, mistaken=("b_us_per_km", "c_nf_per_km"), since=2),
    ),
    key="conductor",
    required=False,
)


def size(tables: dict[str, pd.DataFrame]) -> str:
    return f"{len(tables['buses'])} buses, {len(tables['branches'])} branches"


def routes(branches: pd.DataFrame) -> Flags:
    """The branches that have neither a conductor nor an impedance."""
    return flags((branches["conductor"] == "") & branches["r_ohm"].isna() & branches["x_ohm"].isna())


def branch_ends(draft: Draft) -> tuple[Ints, Ints]:
    ids, branches = draft["buses"].frame["bus"], draft["branches"].frame
    return positions(ids, branches["from_bus"]), positions(ids, branches["to_bus"])


def check_feeder(draft: Draft, *, routes_allowed: bool = False) -> None:
    buses, branches = draft["buses"], draft["branches"]
    lowest, highest = draft.settings["voltage_min_pu"], draft.settings["voltage_max_pu"]
    if lowest is not None and highest is not None and lowest > highest:
        draft.fault("voltage_min_pu", f"{lowest:g} is above voltage_max_pu, {highest:g}; correct one")
    low, high = _voltage_limits(buses.frame, draft.settings)
    for column in ("voltage_min_pu", "voltage_max_pu"):
        message = "this bus's lower voltage limit is above its upper one; correct one"
        buses.refuse((low > high) & ~np.isnan(buses[column]), column, message)
    if np.isnan(buses["source_voltage_pu"]).all():
        buses.fault(None, "source_voltage_pu", "no bus is a source; give each source its voltage, such as 1.0")
    refuse_self_loops(branches)
    from_kv, to_kv = (buses["kv"][end] for end in branch_ends(draft))
    branches.refuse(
        ~np.isclose(from_kv, to_kv, rtol=1e-9),
        "to_bus",
        lambda row: f"the ends are at {from_kv[row]:g} and {to_kv[row]:g} kV; refer both to one voltage level",
    )

    has_conductor = branches["conductor"] != ""
    is_route = routes(branches.frame)
    for column in ("r_ohm", "x_ohm"):
        blank = np.isnan(branches[column])
        branches.refuse(has_conductor & ~blank, column, "give either a conductor or r_ohm and x_ohm, not both")
        branches.refuse(
            ~has_conductor & ~is_route & blank, column, "give both r_ohm and x_ohm; write 0 if that is meant"
        )
    if not routes_allowed:
        branches.refuse(is_route, "r_ohm", "give r_ohm and x_ohm, or length_km and a conductor")
    needs_length = has_conductor | (is_route & routes_allowed)
    branches.refuse(needs_length & np.isnan(branches["length_km"]), "length_km", "give the branch's length")
    is_end = [branches["live_end"] == end for end in ("", branches["from_bus"], branches["to_bus"])]
    branches.refuse(
        ~np.any(is_end, axis=0), "live_end", "this is not an end of the branch; name one, or leave it blank"
    )
    branches.refuse(is_route & (branches["live_end"] != ""), "live_end", "a candidate route is open at both ends")
    branches.refuse(
        (has_conductor | is_route) & (np.nan_to_num(branches["charging_us"]) != 0),
        "charging_us",
        "a conductor has its own charging_us_per_km; leave this blank",
    )
    _check_branch_shunts(draft)
    for columns in (_POWERS["load"], _POWERS["generation"], _POWERS["storage"]):
        if not draft.faults and any(buses[column].any() for column in columns):
            _check_load_unit(draft, columns)


def check_scenarios(draft: Draft, unused: Sequence[str] = (), hours_are_weights: bool = False) -> None:
    states = check_horizon(draft, unused, hours_are_weights)
    if states * len(draft["buses"]) <= limits.MODEL_SIZE:
        check_values(draft, "buses", BUS_VALUES)


def _check_branch_shunts(draft: Draft) -> None:
    """Bounds take losses for positive, so closing branches may not take more kW off a bus than it draws.

    Branches in parallel never close together. The sources' voltages are fixed, so they count as one bus.
    """
    buses, branches, columns = draft["buses"], draft["branches"], ("from_shunt_kw", "to_shunt_kw")
    if draft.faults or not any((branches[column] < 0).any() for column in columns):
        return
    own_kw, voltage_sq = buses["shunt_kw"], np.nan_to_num(buses["source_voltage_pu"] ** 2, nan=1.0)
    if len(draft.tables.get("bus_values", ())):
        own_kw = np.fmin(
            own_kw, floats(buses.frame["bus"].map(draft["bus_values"].frame.groupby("bus")["shunt_kw"].min()))
        )
    node = np.where(np.isnan(buses["source_voltage_pu"]), np.arange(len(buses)), len(buses))
    near = np.concatenate(branch_ends(draft))
    added_kw = np.concatenate([branches[column] for column in columns]) * voltage_sq[near]
    least_kw = pd.Series(added_kw).groupby([node[near], np.roll(node[near], len(branches))]).min().clip(upper=0)
    left_kw = np.bincount(node, own_kw * voltage_sq * (1 + 1e-9))
    np.add.at(left_kw, least_kw.index.get_level_values(0).to_numpy(), least_kw.to_numpy())
    for column, wrong in zip(columns, np.split((left_kw[node[near]] < 0) & (added_kw < 0), 2), strict=True):
        branches.refuse(wrong, column, "closing branches takes more off this end's bus than its shunt_kw; correct one")


def make_feeders(case: Contents) -> list[Feeder]:
    """The network in each stage."""
    buses, branches, kv = case.buses, case.branches, floats(case.buses["kv"])
    load_kva, generation_kva, storage_kva, shunt_kva = powers = [_by_state(case, *pair) for pair in _POWERS.values()]
    size_kva = np.sum([np.abs(part).max(axis=(0, 1)) for part in powers], axis=0)
    base_kva = base_power_kva(size_kva * ~(floats(buses["source_voltage_pu"]) > 0), kv)
    table = "levels" if "levels" in case.tables else "scenarios"
    load_kva = load_kva * (by_state(case, "scale", table=table)[:, None] if table == "levels" else demand_scale(case))
    generation_kva = generation_kva * by_state(case, "generation_scale", table=table)[:, None]

    from_bus, to_bus = (positions(buses.index, branches[end]) for end in ("from_bus", "to_bus"))
    referral = referrals(buses, from_bus)
    (r_ohm, x_ohm, rating_a), ohm = (
        _electrical_data(branches, case.conductors, referral),
        base_ohm(kv[from_bus], base_kva),
    )
    of_conductor = floats(branches["conductor"].map(case.conductors["charging_us_per_km"]) * branches["length_km"], 0)
    charging_pu = 1e-6 * (floats(branches["charging_us"], blank=0) + of_conductor / referral**2) * ohm
    open_pu = open_ended_pu((r_ohm + 1j * x_ohm) / ohm, charging_pu)[:, None] * live_ends(branches)
    added_kva = np.column_stack(
        [floats(branches[f"{end}_shunt_kw"]) + 1j * floats(branches[f"{end}_shunt_kvar"]) for end in ("from", "to")]
    )
    low, high = _voltage_limits(buses, case.settings)
    return [
        Feeder(
            bus_ids=tuple(buses.index),
            kv=kv,
            load_pu=_per_unit(load - generation + storage, base_kva),
            shunt_pu=np.broadcast_to(shunt / base_kva, load.shape).copy(),
            has_generation=generation.any(axis=0) | storage.any(axis=0),
            source_voltage_pu=floats(buses["source_voltage_pu"], blank=0),
            voltage_min_pu=low,
            voltage_max_pu=high,
            branch_ids=tuple(branches.index),
            from_bus=from_bus,
            to_bus=to_bus,
            r_pu=r_ohm / ohm,
            x_pu=x_ohm / ohm,
            charging_pu=charging_pu,
            ratio=floats(branches["ratio"]),
            stub_pu=-added_kva / base_kva,
            rating_pu=rating_a * math.sqrt(3) * kv[from_bus] / base_kva,
            length_km=floats(branches["length_km"], blank=0),
            closed=flags(branches["closed"]),
            switchable=flags(branches["switchable"]),
            base_kva=base_kva,
        ).with_stubs(open_pu)
        for load, generation, storage, shunt in zip(load_kva, generation_kva, storage_kva, shunt_kva, strict=True)
    ]


def _by_state(case: Contents, kw: str, kvar: str) -> Phasors:
    if "bus_values" not in case.tables:
        return (floats(case.buses[kw]) + 1j * floats(case.buses[kvar]))[None, None]
    return replaced(case, "buses", "bus_values", kw) + 1j * replaced(case, "buses", "bus_values", kvar)


def _per_unit(power_kva: Phasors, base_kva: float) -> Phasors:
    return power_kva.real / base_kva + 1j * (power_kva.imag / base_kva)


def open_ended_pu(impedance_pu: np.ndarray, charging_pu: Floats) -> Phasors:
    """What a line draws at 1 pu when its far end is open. The far half of its charging is behind its impedance."""
    half = 0.5j * charging_pu
    return np.conj(half + half / (1 + impedance_pu * half))


def live_ends(branches: pd.DataFrame) -> Floats:
    """The factor on `open_ended_pu` at each branch's from and to ends: 0 where it is cut off while open."""
    is_live = np.column_stack([branches["live_end"] == branches[end] for end in ("from_bus", "to_bus")])
    return is_live / floats(branches["ratio"])[:, None] ** [2, 0]


def referrals(buses: pd.DataFrame, bus: Ints) -> Floats:
    """The ratio by which a conductor's data are referred to the `kv` of these buses."""
    return floats(buses["kv"] / buses["conductor_kv"], blank=1.0)[bus]


def _voltage_limits(buses: pd.DataFrame, settings: dict[str, Any]) -> tuple[Floats, Floats]:
    return (
        floats(buses["voltage_min_pu"], blank=settings["voltage_min_pu"] or 0.0),
        floats(buses["voltage_max_pu"], blank=settings["voltage_max_pu"] or math.inf),
    )


def base_ohm(kv: Floats, base_kva: float) -> Floats:
    return 1000 * kv**2 / base_kva


def ratings_a(column: pd.Series) -> Floats:
    rating_a = floats(column, blank=np.inf)
    return np.where(rating_a < _UNLIMITED_A, rating_a, np.inf)


def allowed_a(branches: pd.DataFrame, rating_a: Floats) -> Floats:
    """What each branch, along the last axis, may carry with a conductor of this rating."""
    return np.minimum(rating_a * floats(branches["rating_factor"]), ratings_a(branches["switch_rating_a"]))


def _electrical_data(
    branches: pd.DataFrame, conductors: pd.DataFrame, referral: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each branch's resistance, reactance and rating. A branch's own rating comes before its conductor's."""
    own, km = conductors.reindex(branches["conductor"]).set_axis(branches.index), branches["length_km"] * referral**2
    rating_a = np.where(
        branches["rating_a"].isna(), ratings_a(own["rating_a"]) / referral, ratings_a(branches["rating_a"])
    )
    return (
        floats(branches["r_ohm"].fillna(own["r_ohm_per_km"] * km), blank=0),
        floats(branches["x_ohm"].fillna(own["x_ohm_per_km"] * km), blank=0),
        allowed_a(branches, rating_a),
    )


def _check_load_unit(draft: Draft, columns: tuple[str, str]) -> None:
    """Feed each bus over its path of least impedance, and see whether a current or a voltage drop is absurd."""
    buses, branches, conductors = draft["buses"], draft["branches"].frame, draft["conductors"].frame
    referral = referrals(buses.frame, branch_ends(draft)[0])
    z_ohm = np.hypot(*_electrical_data(branches, conductors.set_index("conductor"), referral)[:2])
    if len(conductors):
        best_ohm_per_km = np.hypot(conductors["r_ohm_per_km"], conductors["x_ohm_per_km"]).min()
        z_ohm = np.where(routes(branches), best_ohm_per_km * branches["length_km"], z_ohm)
    sources = np.flatnonzero(~np.isnan(buses["source_voltage_pu"]))
    feeds = _shortest_feeds(len(buses), sources, *branch_ends(draft), z_ohm)
    load_kva = np.hypot(buses[columns[0]], buses[columns[1]])
    carried_kva = (buses[columns[0]] + 1j * buses[columns[1]]).tolist()
    for bus, parent, _ in reversed(feeds):
        carried_kva[parent] += carried_kva[bus]
    drop_kva_ohm = [0.0] * len(buses)
    for bus, parent, ohm in feeds:
        drop_kva_ohm[bus] = drop_kva_ohm[parent] + abs(carried_kva[bus]) * ohm
    drop_pu = float((drop_kva_ohm / (1000 * buses["kv"] ** 2)).max())
    load_a = np.where(np.isnan(buses["source_voltage_pu"]), load_kva / (math.sqrt(3) * buses["kv"]), 0)
    if drop_pu > _WRONG_UNIT_DROP_PU or load_a.max() > _WRONG_UNIT_LOAD_A:
        buses.fault(
            int(load_a.argmax()),
            columns[0],
            f"the loads look far too large: this one draws {load_a.max():,.0f} A, and the voltage would drop by "
            f"{100 * drop_pu:,.0f} %; check that loads are in kW and kvar (not W), voltages in kV, lengths in km and "
            "impedances in ohms",
        )


def _shortest_feeds(
    bus_count: int, sources: Ints, from_bus: Ints, to_bus: Ints, z_ohm: Floats
) -> list[tuple[int, int, float]]:
    """Each reachable bus with its parent and the impedance between them, parents first (Dijkstra)."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(bus_count)]
    for start, end, ohm in zip(from_bus.tolist(), to_bus.tolist(), z_ohm.tolist(), strict=True):
        neighbours[start].append((end, ohm))
        neighbours[end].append((start, ohm))
    queue = [(0.0, -1, source, 0.0) for source in sources.tolist()]
    reached = [False] * bus_count
    feeds = []
    while queue:
        distance_ohm, parent, bus, ohm = heapq.heappop(queue)
        if reached[bus]:
            continue
        reached[bus] = True
        if parent >= 0:
            feeds.append((bus, parent, ohm))
        for other, step_ohm in neighbours[bus]:
            if not reached[other]:
                heapq.heappush(queue, (distance_ohm + step_ohm, bus, other, step_ohm))
    return feeds
