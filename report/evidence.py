"""What a plan's verdict rests on: the limits that were set, the outages that it survives, and why it spends."""

import numpy as np
import pandas as pd

from ..data import Case
from ..data.problems.feeder.format import ratings_a, routes
from ..data.problems.transmission.format import UNLIMITED_MW
from .wording import counted, number, percent

_MOST_ROWS = 10


def limits_sentence(case: Case, is_extended: bool) -> str:
    """Which limits "every limit" stands for, and which kinds the case leaves out."""
    kinds = {"transmission": _of_grid, "transformer": _of_fleet}.get(case.problem, _of_feeder)(case)
    given = [text for text, _ in kinds if text] + ["the extension's constraints"] * is_extended
    missing = [name for text, name in kinds if not text and name]
    return f"The limits are: {'; '.join(given)}." + (
        f" The case sets no {' and no '.join(missing)}." if missing else ""
    )


def _rated(count: int, among: int, plural: str) -> str:
    return (
        ""
        if not count
        else f"the ratings of {f'all {among:,}' if count == among else f'{count:,} of {among:,}'} {plural}"
    )


def _of_grid(case: Case) -> list[tuple[str, str]]:
    settings, corridors = case.settings, case.corridors
    outages = f"the loss of any one circuit, at {percent(settings['emergency_rating'])} of the ratings"
    return [
        (
            "all demand served, with generation "
            + ("fixed" if settings["dispatch"] == "fixed" else "free within its range"),
            "",
        ),
        (_rated(int((corridors["capacity_mw"] < UNLIMITED_MW).sum()), len(corridors), "corridors"), "ratings"),
        (outages if settings["security"] == "n-1" else "", "outages to survive"),
    ]


def _of_feeder(case: Case) -> list[tuple[str, str]]:
    low, high = case.settings["voltage_min_pu"], case.settings["voltage_max_pu"]
    branches, ratings = case.branches, case.conductors["rating_a"]
    is_route = routes(branches)
    rated = np.isfinite(ratings_a(branches["rating_a"].fillna(branches["conductor"].map(ratings))))
    rated |= is_route & np.isfinite(ratings_a(ratings)).any()
    voltage = " and ".join(f"at {side} {number(pu)} pu" for side, pu in (("least", low), ("most", high)) if pu)
    substations = len(case.tables.get("substations", ()))
    return [
        ("every load supplied radially", ""),
        (voltage and f"voltage {voltage}", "voltage limits"),
        ("", "lower voltage limit" if high and not low else ""),
        (_rated(int(rated.sum()), len(branches), "branches"), "branch ratings"),
        (f"the capacity of {counted(substations, 'substation')}" if substations else "", ""),
        ("the numbers and sizes of banks" if case.problem == "capacitor" else "", ""),
    ]


def _of_fleet(case: Case) -> list[tuple[str, str]]:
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
            "circuit_lost_in": [f"{row.outage} ({row.from_bus}-{row.to_bus})" for row in worst.itertuples()],
            "most_loaded_corridor": [
                f"{row.worst_corridor} ({row.worst_from_bus}-{row.worst_to_bus})" if row.worst_corridor else ""
                for row in worst.itertuples()
            ],
            **{name: worst[name].to_numpy() for name in ("flow_mw", "limit_mw", "loading", "unserved_mw")},
        }
    )
    rest = f" These are the worst {_MOST_ROWS}; the table outages has all." if len(outages) > _MOST_ROWS else ""
    sentence = f"{counted(len(outages), 'outage')} checked, each of one circuit.{rest}"
    return [sentence], shown if shown["unserved_mw"].any() else shown.drop(columns="unserved_mw")


def needs_before(needs: pd.DataFrame) -> tuple[list[str], pd.DataFrame | None]:
    if needs.empty:
        return ["The network as it stands meets every limit."], None
    counts = ", ".join(f"{need} ({count:,})" for need, count in needs["need"].value_counts(sort=False).items())
    sentences = [f"The network as it stands has these faults: {counts}."]
    if (unserved := needs.loc[needs["need"] == "unserved load", "value"]).size:
        sentences.append(
            f"The figures before the plan leave out {number(unserved.sum())} kW of load that it cannot supply, so "
            "its losses and voltages look better than they would be."
        )
    shown = needs.groupby("need", sort=False).head(_MOST_ROWS)
    return sentences + ["The worst of each kind follow; the table needs has all."] * (len(shown) < len(needs)), shown
