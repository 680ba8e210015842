"""A case of each problem that is small enough to list every plan, and rank them by the evaluator alone."""

from functools import cache
from itertools import combinations, pairwise, product

import pandas as pd
from gridbound.data import Case, load_case
from gridbound.physics import evaluate


def table(columns, *rows):
    return pd.DataFrame(list(rows), columns=columns.split())


def _case(problem, settings, **tables):
    return load_case(Case(f"small_{problem}", problem, settings, tables))


def _feeder_buses(*loads_kw):
    rows = [(name, 10, kw, 0.6 * kw, None) for name, kw in zip("ABCDE", loads_kw, strict=False)]
    return table("bus kv p_kw q_kvar source_voltage_pu", ("S", 10, 0, 0, 1.0), *rows)


def _transmission():
    case = _case(
        "transmission",
        {},
        buses=table("bus demand_mw gen_max_mw", ("G", 0, 200), ("H", 0, 30), ("A", 90, 0), ("B", 60, 0)),
        corridors=table(
            "corridor from_bus to_bus reactance_pu capacity_mw cost existing max_new",
            ("GA", "G", "A", 0.2, 60, 17, 1, 2),
            ("GB", "G", "B", 0.3, 70, 23, 0, 2),
            ("AB", "A", "B", 0.1, 40, 7, 1, 1),
            ("HB", "H", "B", 0.2, 50, 12, 0, 1),
        ),
    )
    counts = product(*(range(most + 1) for most in case.corridors["max_new"]))
    return case, [pd.DataFrame({"corridor": case.corridors.index, "new_circuits": count}) for count in counts]


def _reconfiguration():
    case = _case(
        "reconfiguration",
        {"voltage_min_pu": 0.9},
        buses=_feeder_buses(500, 800, 300, 650),
        branches=table(
            "branch from_bus to_bus closed r_ohm x_ohm",
            ("SA", "S", "A", 1, 0.9, 0.7),
            ("AB", "A", "B", 1, 1.1, 0.6),
            ("BC", "B", "C", 1, 0.7, 0.5),
            ("CD", "C", "D", 1, 0.8, 0.9),
            ("SD", "S", "D", 0, 1.3, 0.8),
            ("AC", "A", "C", 0, 1.6, 1.0),
        ),
    )
    return case, [pd.DataFrame({"branch": pair, "closed": 0}) for pair in combinations(case.branches.index, 2)]


def _capacitor():
    case = _case(
        "capacitor",
        {"energy_price": 0.06, "unit_kvar": 300, "unit_cost": 420, "bank_cost": 150, "max_units": 2},
        buses=_feeder_buses(700, 900, 600),
        branches=table(
            "branch from_bus to_bus closed r_ohm x_ohm",
            ("SA", "S", "A", 1, 0.9, 0.7),
            ("AB", "A", "B", 1, 1.1, 0.6),
            ("BC", "B", "C", 1, 1.7, 0.5),
        ),
        levels=table("level scale hours", ("peak", 1.0, 2000), ("low", 0.6, 6760)),
    )
    plans = [
        table("bus kind level units", *((bus, "fixed", "", n) for bus, n in zip("ABC", units, strict=True) if n))
        for units in product(range(3), repeat=3)
    ]
    return case, plans


def _expansion():
    case = _case(
        "expansion",
        {"voltage_min_pu": 0.9, "loss_cost_per_kw": 300},
        buses=_feeder_buses(600, 900, 500),
        branches=table(
            "branch from_bus to_bus closed length_km conductor replaceable",
            ("SA", "S", "A", 1, 1.0, "thick", 0),
            ("AB", "A", "B", 0, 1.2, "", 1),
            ("BC", "B", "C", 0, 0.7, "", 1),
            ("SC", "S", "C", 0, 1.9, "", 1),
        ),
        conductors=table(
            "conductor r_ohm_per_km x_ohm_per_km rating_a cost_per_km",
            ("thin", 0.9, 0.4, 80, 10_000),
            ("thick", 0.3, 0.35, 200, 17_000),
        ),
    )
    states = (("", 0), ("thin", 0), ("thin", 1), ("thick", 0), ("thick", 1))
    plans = [
        table(
            "asset id choice closed",
            *(("branch", b, *state) for b, state in zip(case.branches.index, chosen, strict=True)),
        )
        for chosen in product((("", 0), ("", 1)), states, states, states)
        if sum(closed for _, closed in chosen) == 3  # a tree on four buses
    ]
    return case, plans


def _transformer():
    greek = load_case("greek16")
    case = greek.replace(
        years=5,
        catalog=table(
            "size_kva price no_load_loss_kw load_loss_kw oil_time_constant_h",
            (160, 5275, 0.454, 2.544, 3.5),
            (250, 6853, 0.702, 3.672, 2.5),
            (400, 9203, 0.991, 4.684, 2.5),
        ),
        substations=table("substation profile peak_kva growth", ("T", "domestic", 130, 0.2)),
    )
    plans = [
        table("substation year size_kva", *(("T", year, size) for year, size in zip((1, *years), sizes, strict=True)))
        for count in (1, 2, 3)
        for sizes in combinations((160, 250, 400), count)
        for years in combinations(range(2, 6), count - 1)
    ]
    return case, plans


_MAKERS = {
    "transformer": _transformer,
    "transmission": _transmission,
    "reconfiguration": _reconfiguration,
    "capacitor": _capacitor,
    "expansion": _expansion,
}
PROBLEMS = tuple(_MAKERS)


@cache
def listed(problem):
    """The case, its feasible plans as (cost, plan) from the cheapest up, and its infeasible plans."""
    case, plans = _MAKERS[problem]()
    judged = [(evaluate(case, plan), plan) for plan in plans]
    ranking = sorted(((one.objective, plan) for one, plan in judged if one.feasible), key=lambda pair: pair[0])
    costs = [cost for cost, _ in ranking[:3]]
    assert all(cheaper * 1.0005 < dearer for cheaper, dearer in pairwise(costs)), f"the best plans tie: {costs}"
    return case, ranking, [plan for one, plan in judged if not one.feasible]
