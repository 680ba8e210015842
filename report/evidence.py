"""What a plan's verdict rests on: the limits that were set, the outages that it survives, and why it spends."""

import numpy as np
import pandas as pd

from ..data import Case
from ..data.contents import Contents
from ..data.loading import approximations_of, as_latest
from ..data.problems.feeder.format import ratings_a, routes
from ..data.problems.feeder.study import RUNAWAY_VOLTAGE_PU
from ..data.problems.transmission.format import UNLIMITED_MW
from .states import KINDS, extent, horizon_of
from .wording import counted, number, percent

_MOST_ROWS = 10


def limits_sentence(case: Case, is_extended: bool) -> str:
    """Which limits "every limit" stands for, and which kinds the case leaves out."""
    kinds = {"transmission": _of_grid, "transformer": _of_fleet}.get(case.problem, _of_feeder)(as_latest(case))
    horizon = horizon_of(case)
    if horizon.stage_ids:
        budgets = int(np.isfinite(horizon.budget).sum())
        kinds.append((f"the budget{'s' * (budgets > 1)} of {counted(budgets, 'stage')}" if budgets else "", "budgets"))
    where = f", in each of {extent(horizon)}," if extent(horizon) else ""
    given = [text for text, _ in kinds if text] + ["the extension's constraints"] * is_extended
    missing = [name for text, name in kinds if not text and name]
    return f"The limits{where} are: {'; '.join(given)}." + (
        f" The case sets no {' and no '.join(missing)}." if missing else ""
    )


def approximations(case: Case) -> list[str]:
    """A verdict is of the case, and these say where its network may differ."""
    sentences = approximations_of(case)
    return ["The verdict is of the case, which approximates its network:", *sentences] if sentences else []


def _rated(count: int, among: int, plural: str, limits: str = "ratings") -> str:
    which = f"all {among:,}" if count == among else f"{count:,} of {among:,}"
    return f"the {limits} of {which} {plural}" if count else ""


def _of_grid(case: Contents) -> list[tuple[str, str]]:
    settings, corridors = case.settings, case.corridors[case.corridors["kind"] != "dc"]
    links, has_angles = len(case.corridors) - len(corridors), corridors[["angle_min_deg", "angle_max_deg"]].notna()
    ac = "AC " if links else ""
    outages = f"the loss of any one circuit, at {percent(settings['emergency_rating'])} of the ratings"
    return [
        (
            "all demand served, with generation "
            + ("fixed" if settings["dispatch"] == "fixed" else "free within its range"),
            "",
        ),
        (
            _rated(int((corridors["capacity_mw"] < UNLIMITED_MW).sum()), len(corridors), f"{ac}corridors"),
            f"{ac}ratings",
        ),
        (_rated(int(has_angles.any(axis="columns").sum()), len(corridors), f"{ac}corridors", "angle limits"), ""),
        (f"the rating{'s' * (links > 1)} of {counted(links, 'DC link')}" if links else "", ""),
        (outages if settings["security"] == "n-1" else "", "outages to survive"),
    ]


def _of_feeder(case: Contents) -> list[tuple[str, str]]:
    branches, ratings = case.branches, case.conductors["rating_a"]
    is_route = routes(branches)
    rated = np.isfinite(ratings_a(branches["rating_a"].fillna(branches["conductor"].map(ratings))))
    rated |= is_route & np.isfinite(ratings_a(ratings)).any()
    rated |= np.isfinite(ratings_a(branches["switch_rating_a"]))
    substations = len(case.tables.get("substations", ()))
    return [
        ("every load supplied radially", ""),
        *_of_voltages(case),
        (_rated(int(rated.sum()), len(branches), "branches"), "branch ratings"),
        (f"the capacity of {counted(substations, 'substation')}" if substations else "", ""),
        ("the numbers and sizes of banks" if case.problem == "capacitor" else "", ""),
    ]


def _of_voltages(case: Contents) -> list[tuple[str, str]]:
    """A bus's own limit replaces the case's, so a limit of the case that no bus is left with is not named."""
    own = case.buses[["voltage_min_pu", "voltage_max_pu"]]
    low, high = (case.settings[side] if own[side].isna().any() else None for side in own.columns)
    common = " and ".join(f"at {side} {number(pu)} pu" for side, pu in (("least", low), ("most", high)) if pu)
    is_limited = (own["voltage_min_pu"] > 0) | (own["voltage_max_pu"] < RUNAWAY_VOLTAGE_PU)
    by_bus = _rated(int(is_limited.sum()), len(own), "buses", "own voltage limits")
    text = ", and otherwise ".join(filter(None, (by_bus, common and f"voltage {common}")))
    has_floor = low or (own["voltage_min_pu"] > 0).any()
    return [(text, "voltage limits"), ("", "lower voltage limit" if text and not has_floor else "")]


def _of_fleet(case: Contents) -> list[tuple[str, str]]:
    settings, budgets = case.settings, len(case.budget)
    return [
        (f"a hot spot of at most {number(settings['hot_spot_limit_c'])} °C", ""),
        (f"a life of at most {counted(int(settings['life_years']), 'year')}", ""),
        (f"the budgets of {counted(budgets, 'year')}" if budgets else "", "budgets"),
    ]


def worst_outages(outages: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    worst = outages.sort_values(["unserved_mw", "loading"], ascending=False, kind="stable").head(_MOST_ROWS)
    shown = pd.DataFrame(
        {
            **{kind: worst[kind].to_numpy() for kind in KINDS if kind in worst},
            "circuit_lost_in": [f"{row.outage} ({row.from_bus}-{row.to_bus})" for row in worst.itertuples()],
            "most_loaded_corridor": [
                f"{row.worst_corridor} ({row.worst_from_bus}-{row.worst_to_bus})" if row.worst_corridor else ""
                for row in worst.itertuples()
            ],
            **{name: worst[name].to_numpy() for name in ("flow_mw", "limit_mw", "loading", "unserved_mw")},
        }
    )
    rest = f" These are the worst {_MOST_ROWS}; the table outages has all." if len(outages) > _MOST_ROWS else ""
    state = " and ".join(kind for kind in KINDS if kind in outages)
    sentence = f"{counted(len(outages), 'outage')} checked, each of one circuit{state and f' in one {state}'}.{rest}"
    return [sentence], shown if shown["unserved_mw"].any() else shown.drop(columns="unserved_mw")


def needs_before(case: Case, needs: pd.DataFrame, unserved_kw: float) -> tuple[list[str], pd.DataFrame | None]:
    """Each stage's faults on the network that it finds. An element counts once, in however many scenarios it fails."""
    horizon = horizon_of(case)
    if needs.empty:
        return [f"The network as it stands meets every limit{' in every stage' * (horizon.stages > 1)}."], None
    is_staged = "stage" in needs

    def counts(faults: pd.DataFrame) -> str:
        kinds = faults.drop_duplicates(["need", "element"])["need"].value_counts(sort=False)
        return ", ".join(f"{need} ({count:,})" for need, count in kinds.items())

    if is_staged:
        sentences = ["With no work of its own, a stage would have these faults on the network that it finds."]
        sentences += [f"Stage {stage}: {counts(faults)}." for stage, faults in needs.groupby("stage", sort=False)]
    else:
        sentences = [f"The network as it stands has these faults: {counts(needs)}."]
    if unserved_kw:
        sentences.append(
            f"The figures before the plan leave out {number(unserved_kw)} kW of "
            f"{'peak ' * (horizon.scenarios > 1)}load that the network as it stands cannot supply, so "
            "its losses and voltages look better than they would be."
        )
    shown = needs.groupby(["stage"] * is_staged + ["need"], sort=False).head(max(_MOST_ROWS // horizon.stages, 1))
    return sentences + ["The worst of each kind follow; the table needs has all."] * (len(shown) < len(needs)), shown
