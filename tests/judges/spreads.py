"""Small cases of the four network problems whose data spread from 1e-7 to 1e9, with the cost of every plan.

A lister takes the case, a `Supply`, and whether to be lenient with limits. It returns pairs of the choices that a
plan makes, as a set of ids, and its cost.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from . import feeders, grids
from .rational import dispatch_cost


class Supply(NamedTuple):
    """A plant of a fixed output at a bus, in MW or in kW + j kvar, and the price of shedding a MW."""

    bus: str | None = None
    output: complex = 0
    shed_price: float | None = None


def spread(rng, low=-7, high=9):
    return float(f"{10 ** rng.uniform(low, high):.2g}")


def outlier(rng, low, high, chance=0.2):
    return spread(rng, low, high) if rng.random() < chance else 1.0


def _scale(row, factor, *names, most=math.inf):
    for name in names:
        if row.get(name) is not None:
            row[name] = float(np.clip(row[name] * factor, -most, most))


def _prices(rng):
    """A function that gives each price a factor: mostly the currency's, and at times one of its own."""
    currency, chance = spread(rng, -7, 6), rng.choice([0, 0.3, 1])
    return lambda: spread(rng, -8, 7) if rng.random() < chance else currency


def grid(seed):
    rng = np.random.default_rng([seed, 1])
    settings, tables = grids.random_grid(seed, "n-1" if seed % 4 == 0 else "none")
    power, reactance, price = 2.0 ** rng.integers(-14, 17), spread(rng, -4, 3), _prices(rng)
    buses, chance = tables["buses"], rng.choice([0, 0.2, 0.6])
    for bus in buses:
        _scale(bus, power, "demand_mw", "gen_max_mw", "gen_min_mw", "gen_fixed_mw")
    if rng.random() < 0.3:  # a load that is tiny beside the others, perhaps within the evaluator's tolerance
        tiny, plant = power * spread(rng, -7, -1), max(buses, key=lambda bus: bus["gen_fixed_mw"])
        min(buses, key=lambda bus: abs(bus["demand_mw"]))["demand_mw"] += tiny
        plant["gen_fixed_mw"] += tiny
    for number, corridor in enumerate(tables["corridors"]):
        _scale(corridor, max(reactance * outlier(rng, -6, 6, chance), 1e-6), "reactance_pu", most=1e6)
        _scale(corridor, power * outlier(rng, -5, 4, chance / 2), "capacity_mw", most=9e8)
        _scale(corridor, price(), "cost")
        corridor["max_new"] = min(corridor["max_new"], 2 if number < 3 else 1)
    return settings, tables


def grid_plans(settings, tables, supply, lenient):
    buses, corridors = tables["buses"], tables["corridors"]
    low, high = ("gen_fixed_mw",) * 2 if settings["dispatch"] == "fixed" else ("gen_min_mw", "gen_max_mw")
    demand = {bus["bus"]: bus["demand_mw"] - (bus["bus"] == supply.bus) * supply.output for bus in buses}
    offers = [(bus["bus"], bus[low], bus[high], 0) for bus in buses]
    if supply.shed_price is not None:
        offers += [(bus["bus"], 0, bus["demand_mw"], supply.shed_price) for bus in buses if bus["demand_mw"] > 0]
    slack = 1e-15 * sum(map(abs, demand.values())) * (1e5 if lenient else 1) + 2e-6 * len(buses) * lenient

    def operate(circuits, factor):
        lines = [
            (row["from_bus"], row["to_bus"], row["reactance_pu"] / n, (mw := row["capacity_mw"]) and mw * n * factor)
            for row, n in zip(corridors, circuits.tolist(), strict=True)
            if n
        ]
        return dispatch_cost(demand, offers, lines, slack)

    for plan in itertools.product(*(range(row["max_new"] + 1) for row in corridors)):
        circuits = np.array([row["existing"] for row in corridors]) + plan
        outages = np.eye(len(plan), dtype=int)[circuits > 0] if settings["security"] == "n-1" else []
        if (shedding := operate(circuits, 1)) is not None and all(
            operate(circuits - lost, settings["emergency_rating"]) is not None for lost in outages
        ):
            built = {row["corridor"]: n * row["cost"] for row, n in zip(corridors, plan, strict=True) if n}
            yield set(built), sum(built.values()) + float(shedding)


def _feeder(rng, tables):
    """Move the network to another voltage and power, and give some loads and branches a size of their own.
    Returns the factors on power, impedance and current."""
    ratio, chance = float(rng.choice([0.4, 11, 33, 220])) / feeders.KV, rng.choice([0, 0.15, 0.4])
    power = ratio * spread(rng, -6, 1)
    ohm = min(ratio**2 / power * outlier(rng, -7, 0, 0.3), 1e4 if "conductors" in tables else 1e5)
    for bus in tables["buses"]:
        bus["kv"] = ratio * feeders.KV
        _scale(bus, power * outlier(rng, -7, 0.3, chance), "p_kw", "q_kvar")
    for branch in tables["branches"]:
        _scale(branch, ohm * outlier(rng, -7, 5, chance), "r_ohm", "x_ohm", most=1e6)
        _scale(branch, power / ratio * outlier(rng, -3, 5, chance), "rating_a")
    return power, ohm, power / ratio


def _second_voltage(rng, tables):
    """Two buses on a source of their own, at another voltage and power."""
    if rng.random() < 0.5:
        return
    kv = float(rng.choice([0.4, 20, 110]))
    load_kw = kv * spread(rng, -5, 3) * rng.choice([1, 1, -1])
    ohm = min(spread(rng, -7, -2) * 1000 * kv**2 / abs(load_kw), 1e6)
    bus = dict.fromkeys(tables["buses"][0], 0) | {"kv": kv}
    tables["buses"] += [
        bus | {"bus": "pole", "source_voltage_pu": 1.0},
        bus | {"bus": "house", "source_voltage_pu": None, "p_kw": load_kw, "q_kvar": load_kw * rng.uniform(0, 0.5)},
    ]
    service = {"branch": "service", "from_bus": "pole", "to_bus": "house", "r_ohm": ohm, "x_ohm": ohm / 2}
    tables["branches"].append(
        dict.fromkeys(tables["branches"][0]) | service | {"closed": 1, "switchable": 1, "length_km": 1.0}
    )


def reconfiguration(seed):
    rng = np.random.default_rng([seed, 2])
    settings, tables = feeders.random_reconfiguration(seed)
    _feeder(rng, tables)
    _second_voltage(rng, tables)
    price = _prices(rng)
    for name in ("cost_per_amp_km", "cost_per_km"):
        _scale(settings, price(), name)
    return settings, tables


def capacitor(seed):
    rng = np.random.default_rng([seed, 3])
    settings, tables = feeders.random_capacitors(seed)
    power, price = _feeder(rng, tables)[0], _prices(rng)
    _second_voltage(rng, tables)
    _scale(settings, power * outlier(rng, -5, 1), "unit_kvar", most=1e6)
    for name in ("unit_cost", "bank_cost"):
        _scale(settings, price(), name)
    for name in ("energy_price", "peak_loss_price"):
        _scale(settings, price() / power, name, most=1e12)
    return settings, tables


def expansion(seed):
    rng = np.random.default_rng([seed, 4])
    settings, tables = feeders.random_expansion(seed)
    (power, ohm, current), price = _feeder(rng, tables), _prices(rng)
    _second_voltage(rng, tables)
    for branch in tables["branches"]:
        _scale(branch, outlier(rng, -6, 2, 0.1), "length_km")
        _scale(branch, price(), "fixed_cost")
    for conductor in tables["conductors"]:
        _scale(conductor, ohm, "r_ohm_per_km", "x_ohm_per_km")
        _scale(conductor, current * outlier(rng, 0, 5), "rating_a")
    for row in (*tables["conductors"], *tables["upgrades"], *tables["substations"], *tables["transformers"]):
        _scale(row, price(), "cost_per_km", "site_cost", "unit_cost")
        _scale(row, power, "existing_mva", "unit_mva")
    _scale(settings, price() / power, "loss_cost_per_kw", most=1e12)
    return settings, tables


def _with(settings, tables, supply, lenient):
    """The case with the plant as a negative load."""
    buses = [dict(bus) for bus in tables["buses"]]
    for bus in buses:
        if bus["bus"] == supply.bus:
            bus |= {"p_kw": bus["p_kw"] - supply.output.real, "q_kvar": bus["q_kvar"] - supply.output.imag}
    return settings | {"slack": 2e-9 if lenient else 5e-10}, tables | {"buses": buses}


def reconfiguration_plans(*case):
    return feeders.reconfiguration_plans(*_with(*case)).items()


def capacitor_plans(settings, tables, supply, lenient):
    settings = _with(settings, tables, supply, lenient)[0]
    settings["injection_kva"] = {supply.bus: supply.output} if supply.bus else {}
    return [({bank[0] for bank in plan}, cost) for plan, cost in feeders.capacitor_plans(settings, tables).items()]


def expansion_plans(*case):
    return [(set(dict(plan)), cost) for plan, cost in feeders.expansion_plans(*_with(*case)).items()]
