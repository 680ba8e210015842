"""Transmission expansion by trying every plan."""

import itertools

import numpy as np
from scipy.optimize import linprog


def random_grid(seed, security="none"):
    """Few buses, often islands, and some parallel, unlimited and series-compensated corridors."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 7 if security == "none" else 5))
    demand = rng.integers(0, 9, count) * 10.0 * (rng.random(count) < 0.75)
    demand[rng.integers(count)] += 20
    if rng.random() < 0.2:
        demand[demand.argmin()] = -10
    fixed = np.bincount(rng.integers(count, size=2), minlength=count) * demand.sum() / 2
    buses = [
        {
            "bus": f"b{i}",
            "demand_mw": demand[i],
            "gen_max_mw": 1.6 * fixed[i],
            "gen_min_mw": 0.2 * fixed[i],
            "gen_fixed_mw": fixed[i],
        }
        for i in range(count)
    ]
    pairs = [(int(rng.integers(i)), i) for i in range(1, count)]
    pairs += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(1, 4))]
    built_share = rng.choice([0.0, 0.4, 0.8])
    corridors = []
    for number, (start, end) in enumerate(pairs):
        negative = rng.random() < 0.06
        corridors.append(
            {
                "corridor": f"c{number}",
                "from_bus": f"b{start}",
                "to_bus": f"b{end}",
                "reactance_pu": round(rng.uniform(0.02, 0.6), 3) * (-0.3 if negative else 1),
                "capacity_mw": None if rng.random() < 0.1 and not negative else float(rng.integers(3, 16) * 10),
                "cost": float(rng.integers(1, 60)),
                "existing": int(rng.random() < built_share) * int(rng.integers(1, 3)),
                "max_new": int(rng.choice([0, 1, 2, 2, 3] if number < 5 else [0, 1])),
            }
        )
    settings = {
        "problem": "transmission",
        "dispatch": str(rng.choice(["fixed", "redispatch"])),
        "security": security,
        "emergency_rating": float(rng.choice([1.0, 1.25])),
    }
    return settings, {"buses": buses, "corridors": corridors}


def can_operate(settings, buses, corridors, circuits, rating_factor):
    count, index = len(buses), {bus["bus"]: i for i, bus in enumerate(buses)}
    susceptance, rows, limits = np.zeros((count, count)), [], []
    for corridor, live in zip(corridors, circuits, strict=True):
        across = np.zeros(count)
        across[index[corridor["from_bus"]]], across[index[corridor["to_bus"]]] = 1, -1
        susceptance += live * np.outer(across, across) / corridor["reactance_pu"]
        if live and corridor["capacity_mw"] is not None:
            rows += [np.r_[sign * across / corridor["reactance_pu"], np.zeros(count)] for sign in (1, -1)]
            limits += [corridor["capacity_mw"] * rating_factor] * 2
    low, high = ("gen_fixed_mw",) * 2 if settings["dispatch"] == "fixed" else ("gen_min_mw", "gen_max_mw")
    return linprog(
        np.zeros(2 * count),
        A_ub=rows or None,
        b_ub=limits or None,
        A_eq=np.c_[-susceptance, np.eye(count)],
        b_eq=[bus["demand_mw"] for bus in buses],
        bounds=[(None, None)] * count + [(bus[low], bus[high]) for bus in buses],
    ).success


def is_feasible(settings, tables, new_circuits):
    circuits = np.array([corridor["existing"] for corridor in tables["corridors"]]) + new_circuits
    states = [(circuits, 1.0)]
    if settings["security"] == "n-1":
        states += [
            (circuits - (np.arange(len(circuits)) == c), settings["emergency_rating"]) for c in np.flatnonzero(circuits)
        ]
    return all(can_operate(settings, tables["buses"], tables["corridors"], *state) for state in states)


def optimum(settings, tables):
    """The least cost, or None if no plan is feasible."""
    cost = np.array([corridor["cost"] for corridor in tables["corridors"]])
    plans = itertools.product(*(range(corridor["max_new"] + 1) for corridor in tables["corridors"]))
    for plan in sorted(plans, key=lambda plan: cost @ plan):
        if is_feasible(settings, tables, np.array(plan)):
            return float(cost @ plan)
    return None
