"""The feeder problems by trying every plan, with a power flow by nodal analysis in kV, ohms and MVA."""

import itertools
import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from . import feeders
from .feeders import KV

ONE_SCENARIO, ONE_STAGE = [{"scenario": None, "hours": 8760}], [{"stage": None}]
_SLACK = 1e-10


class Flow(NamedTuple):
    loss_kw: float
    voltage_pu: dict
    amperes: dict
    supply_mva: dict
    loss_kvar: float


def _given(row, column, default=0.0):
    return default if row.get(column) is None else row[column]


def buses_in(tables, scenario, stage=ONE_STAGE[0]):
    """The buses in one state, each with its net `kva` and whether it `needs` supply."""
    buses = {bus["bus"]: dict(bus) for bus in tables["buses"]}
    place = {"stage": stage["stage"], "scenario": scenario.get("scenario")}
    for row in sorted(tables.get("bus_values", ()), key=lambda row: sum(row.get(key) is not None for key in place)):
        if all(row.get(key) in (None, name) for key, name in place.items()):
            buses[row["bus"]] |= {key: value for key, value in row.items() if value is not None}
    for bus in buses.values():
        load = complex(bus["p_kw"], bus["q_kvar"]) * stage.get("scale", 1) * scenario.get("scale", 1)
        made = complex(_given(bus, "gen_kw"), _given(bus, "gen_kvar")) * scenario.get("generation_scale", 1)
        stored = complex(_given(bus, "storage_kw"), _given(bus, "storage_kvar"))
        bus |= {"kva": load - made + stored, "needs": bool(load or made or stored)}
    return buses


def supplied(buses, closed):
    """The buses that these branches supply, or None if they make a loop or join two sources."""
    groups = nx.utils.UnionFind()
    groups.union("", *(bus["bus"] for bus in buses if bus["source_voltage_pu"]))
    for line in closed:
        if groups[line["from_bus"]] == groups[line["to_bus"]]:
            return None
        groups.union(line["from_bus"], line["to_bus"])
    return {bus["bus"] for bus in buses if groups[bus["bus"]] == groups[""]}


def power_flow(buses, closed, opened=()):
    """Of supplied buses, or None if it collapses. An open line that is live ends at a node of its own.

    The unknowns are the nodes' voltages and the lines' series currents, so an impedance may be 0."""
    lines = [line for line in closed if line["from_bus"] in buses]
    hanging = [
        line | {"to_bus" if line["live_end"] == line["from_bus"] else "from_bus": ("end", line["branch"])}
        for line in opened
        if line.get("live_end") in buses
    ]
    node = {name: k for k, name in enumerate([*buses, *(("end", line["branch"]) for line in hanging)])}
    count, every = len(node), lines + hanging
    ohm = np.array([complex(line["r_ohm"], line["x_ohm"]) for line in every])
    half = np.array([0.5e-6j * _given(line, "charging_us") for line in every])
    near, far = np.zeros((2, len(every), count))
    for k, line in enumerate(every):
        near[k, node[line["from_bus"]]], far[k, node[line["to_bus"]]] = 1 / _given(line, "ratio", 1.0), 1
    shunt, mva, held = np.zeros((3, count), dtype=complex)
    for k, bus in enumerate(buses.values()):
        shunt[k] = complex(_given(bus, "shunt_kw"), -_given(bus, "shunt_kvar")) / 1000 / KV**2
        mva[k], held[k] = bus["kva"] / 1000, KV * (bus["source_voltage_pu"] or 0)
    for line, end in itertools.product(lines, ("from", "to")):
        kva = complex(_given(line, f"{end}_shunt_kw"), -_given(line, f"{end}_shunt_kvar"))
        shunt[node[line[f"{end}_bus"]]] += kva / 1000 / KV**2
    leaving = np.c_[np.diag(shunt + half @ (near**2 + far**2)), (near - far).T]
    matrix = np.r_[np.where(held[:, None] != 0, np.eye(*leaving.shape), leaving), np.c_[near - far, -np.diag(ohm)]]
    response, kv = np.linalg.inv(matrix)[:, :count], np.full(count, KV, dtype=complex)
    for _ in range(2000):
        state, before = response @ np.where(held != 0, held, -np.conj(mva / kv)), kv
        kv, series = state[:count], state[count:]
        if np.abs(kv).min() < 0.3 * KV:
            return None
        if np.abs(kv - before).max() < 1e-13 * KV:
            break
    else:
        return None
    ends = np.maximum(np.abs(series + half * (near @ kv)), np.abs(series - half * (far @ kv))) * 1000 / math.sqrt(3)
    lost = 1000 * (ohm @ np.abs(series) ** 2 + leaving.diagonal().conj() @ np.abs(kv) ** 2)
    return Flow(
        float(lost.real),
        dict(zip(buses, (np.abs(kv) / KV).tolist(), strict=False)),
        {line["branch"]: float(amperes) for line, amperes in zip(lines, ends, strict=False)},
        dict(zip(buses, np.abs(kv * np.conj(leaving @ state) + mva).tolist(), strict=False)),
        float(lost.imag),
    )


def operate(settings, tables, states, closed):
    """The flow in each of these states, or None if the closed branches are no feasible radial network in all."""
    names, live, flows = {line["branch"] for line in closed}, supplied(tables["buses"], closed), []
    opened = [line for line in tables["branches"] if line["branch"] not in names]
    if live is None or any(bus["needs"] and name not in live for buses in states for name, bus in buses.items()):
        return None
    for buses in states:
        if not (flow := power_flow({name: bus for name, bus in buses.items() if name in live}, closed, opened)):
            return None
        for name, pu in flow.voltage_pu.items():
            low = _given(buses[name], "voltage_min_pu", settings.get("voltage_min_pu", 0))
            high = _given(buses[name], "voltage_max_pu", settings.get("voltage_max_pu", 9))
            if not low - _SLACK <= pu <= high + _SLACK:
                return None
        if any(flow.amperes.get(line["branch"], 0) > (line["rating_a"] or math.inf) * (1 + _SLACK) for line in closed):
            return None
        flows.append(flow)
    return flows


def _keeps_switches(tables, closed):
    names = {line["branch"] for line in closed}
    return all(line["switchable"] or line["closed"] == (line["branch"] in names) for line in tables["branches"])


def _add_elements(rng, buses, branches):
    """Each kind of element is in about half of the cases, so that some cases have only one."""
    has = dict(zip(("gen", "shunt", "band", "charging", "ratio"), rng.random(5) < (0.6, *[0.4] * 4), strict=True))
    for bus in buses:
        bus |= dict.fromkeys(("gen_kw", "gen_kvar", "shunt_kw", "shunt_kvar", "voltage_min_pu", "voltage_max_pu"))
        if has["gen"] and rng.random() < 0.4:
            bus["gen_kw"] = float(rng.choice([bus["p_kw"], 300, 1200, 3000]))
            bus["gen_kvar"] = bus["gen_kw"] * float(rng.choice([0, 0, 0.3, -0.3]))
        if has["shunt"] and rng.random() < 0.4:
            bus |= {"shunt_kw": float(rng.choice([0, 3, 40])), "shunt_kvar": float(rng.choice([-900, -200, 0, 400]))}
        if has["band"] and not bus["source_voltage_pu"] and rng.random() < 0.4:
            bus["voltage_min_pu"] = rng.choice([None, 0.8, 0.96, 0.98])
            bus["voltage_max_pu"] = rng.choice([None, 1.005, 1.025, 1.2])
    for line in branches:
        line |= dict.fromkeys(("charging_us", "ratio", "live_end"))
        if has["ratio"] and rng.random() < 0.3:
            line["ratio"] = float(rng.choice([0.95, 0.98, 0.995, 1.01, 1.03]))
        if has["charging"] and "r_ohm" in line and rng.random() < 0.7:
            line["charging_us"] = float(rng.choice([100, 1000, 6000, -300], p=[0.3, 0.4, 0.25, 0.05]))
        if has["charging"] and line.get("conductor", "") is not None and rng.random() < 0.4:
            line["live_end"] = line[rng.choice(["from_bus", "to_bus"])]
    return has


def _add_format_3(rng, settings, tables):
    """Storage, and shunts that follow a branch. Some are of a transformer that stays energised from one end."""
    settings["format"], buses = 3, {bus["bus"]: bus for bus in tables["buses"]}
    tables["buses"][-1] |= {"storage_kw": float(rng.choice([-400, 0, 300])), "storage_kvar": 0.0}
    for line in (line for line in tables["branches"] if rng.random() < 0.5):
        kw, kvar, live = float(rng.choice([2, 15])), float(rng.choice([0, 60, -200])), rng.choice(["", "from", "to"])
        for end in ("from", "to"):
            line[f"{end}_shunt_kw"], line[f"{end}_shunt_kvar"] = (-kw, -kvar) if end == live else (kw, kvar)
        if bus := buses.get(line.get(f"{live}_bus")):
            bus |= {"shunt_kw": _given(bus, "shunt_kw") + 2 * kw, "shunt_kvar": _given(bus, "shunt_kvar") + 2 * kvar}
    tables["bus_values"] = [row for row in tables.get("bus_values", ()) if "shunt_kw" not in row]


def _add_scenarios(rng, tables, stages=()):
    if rng.random() < 0.6:
        tables["scenarios"] = [
            {
                "scenario": f"s{k}",
                "hours": float(rng.choice([0, 500, 4000] if k else [100, 3000])),
                "scale": float(rng.choice([0, 0.2, 0.6, 1, 1.2], p=[0.04, 0.24, 0.24, 0.24, 0.24])),
                "generation_scale": float(rng.choice([0, 0.5, 1])),
            }
            for k in range(rng.integers(1, 4))
        ]
        tables["scenarios"] = [tables["scenarios"][k] for k in rng.permutation(len(tables["scenarios"]))]
    scenarios = [row["scenario"] for row in tables.get("scenarios", ())]
    if (scenarios or stages) and rng.random() < 0.6:
        columns = ("p_kw", "p_kw", "q_kvar", "gen_kw", "shunt_kvar", "shunt_kw")
        tables["bus_values"] = [
            {"bus": f"b{k}", "stage": rng.choice([None, *stages]), "scenario": rng.choice([None, *scenarios])}
            | {str(rng.choice(columns)): float(rng.choice([0, 200, 1500]))}
            for k in rng.permutation(len(tables["buses"]))[:3]
        ]


def _pinch(rng, tables, flows):
    """Put a few limits just inside or outside these flows, so that they decide."""
    buses = [bus for bus in tables["buses"] if not bus["source_voltage_pu"] and bus["bus"] in flows[0].voltage_pu]
    lines = [line for line in tables["branches"] if "r_ohm" in line and flows[0].amperes.get(line["branch"], 0) > 1]
    for kind in rng.choice(["high", "high", "low", "rating"], rng.integers(3)):
        margin = float(rng.choice([-1e-3, -2e-5, 2e-5]))
        if kind == "rating" and lines:
            line = lines[rng.integers(len(lines))]
            line["rating_a"] = max(flow.amperes[line["branch"]] for flow in flows) * (1 + 10 * margin)
        elif buses:
            bus = buses[rng.integers(len(buses))]
            seen = [flow.voltage_pu[bus["bus"]] for flow in flows]
            band = (0.7, max(seen) + margin) if kind == "high" else (min(seen) - margin, 1.3)
            bus["voltage_min_pu"], bus["voltage_max_pu"] = band


def _random_limits(rng):
    limits = {"voltage_min_pu": float(rng.choice([0.9, 0.95])), "voltage_max_pu": float(rng.choice([1.03, 1.05, 1.1]))}
    return {"format": 2} | {key: value for key, value in limits.items() if rng.random() < 0.7}


def random_reconfiguration(seed, format_3=False):
    rng = np.random.default_rng([seed, 1])
    buses, pairs, closed_count = feeders.random_network(rng, int(rng.integers(4, 12)), int(rng.integers(1, 5)), False)
    for bus in buses:
        bus |= {key: bus[key] * min(1, 6 / len(buses)) for key in ("p_kw", "q_kvar")}
    settings = {"problem": "reconfiguration", **_random_limits(rng)}
    tables = {"buses": buses, "branches": feeders.random_branches(rng, pairs, closed_count)}
    _add_elements(rng, buses, tables["branches"])
    _add_scenarios(rng, tables)
    if format_3:
        _add_format_3(rng, settings, tables)
    if plans := list(_configurations(settings, tables)):
        _pinch(rng, tables, min(plans, key=lambda plan: plan[1])[2])
    return settings, tables


def _configurations(settings, tables):
    scenarios = tables.get("scenarios", ONE_SCENARIO)
    states, hours = [buses_in(tables, row) for row in scenarios], [row["hours"] for row in scenarios]
    for closed in itertools.combinations(tables["branches"], sum(not b["source_voltage_pu"] for b in tables["buses"])):
        if _keeps_switches(tables, closed) and (flows := operate(settings, tables, states, closed)):
            mean_kw = float(np.average([flow.loss_kw for flow in flows], weights=hours))
            yield frozenset(line["branch"] for line in closed), mean_kw, flows


def reconfiguration_plans(settings, tables):
    """Every feasible plan's mean loss, by its closed branches."""
    return {closed: mean_kw for closed, mean_kw, _ in _configurations(settings, tables)}


def random_capacitors(seed):
    rng, (settings, tables) = np.random.default_rng([seed, 2]), feeders.random_capacitors(3 * seed + 1)
    settings = {key: value for key, value in settings.items() if not key.startswith("voltage")} | _random_limits(rng)
    buses, branches = tables["buses"], tables["branches"]
    ends = dict(zip(("from_bus", "to_bus"), (f"b{k}" for k in rng.choice(len(buses), 2, replace=False)), strict=True))
    branches.append(branches[0] | ends | {"branch": "tie", "closed": 0})
    _add_elements(rng, buses, branches)
    for level in tables["levels"]:
        level["generation_scale"] = float(rng.choice([0, 0.5, 1]))
    if flows := operate(settings, tables, [buses_in(tables, level) for level in tables["levels"]], branches[:-1]):
        _pinch(rng, tables, flows)
    return settings, tables


def capacitor_plans(settings, tables):
    """Every feasible plan's cost, by its (bus, kind, units at each level)."""
    closed = [line for line in tables["branches"] if line["closed"]]

    def loss_kw(level, added_kvar):
        buses = buses_in(tables, level)
        for name, kvar in added_kvar.items():
            buses[name]["kva"] -= 1j * kvar
        flows = operate(settings, tables, [buses], closed)
        return flows and flows[0].loss_kw

    return feeders.bank_plans(settings, tables, loss_kw)


def random_expansion(seed, staged=False, format_3=False):
    rng = np.random.default_rng([seed, 3, staged])
    draws = (feeders.random_expansion(int(rng.integers(1 << 30)) * 3 + 1)[1] for _ in itertools.count())
    tables = next(drawn for drawn in draws if len(drawn["branches"]) <= (5 if staged else 7))
    settings = {"problem": "expansion", **_random_limits(rng), "energy_price": float(rng.choice([0, 2e-4, 3e-3]))}
    for line in tables["branches"]:
        line["switchable"] = int(line["conductor"] is None or rng.random() < 0.9)
    for bus in tables["buses"]:
        bus |= {key: 0.7 * bus[key] for key in ("p_kw", "q_kvar")}
    if _add_elements(rng, tables["buses"], tables["branches"])["charging"]:
        for conductor in tables["conductors"]:
            conductor["charging_us_per_km"] = float(rng.choice([0, 100, 1500]))
    for line in tables["branches"]:
        line["replaceable"] *= line["live_end"] is None or format_3
        if format_3 and line["conductor"] == "thin":
            line["live_end"] = line[rng.choice(["from_bus", "to_bus"])]
    if format_3:
        tables["conductors"][1]["charging_us_per_km"] = float(rng.choice([500, 4000]))
    if staged:
        tables["stages"] = [
            {
                "stage": f"y{t}",
                "cost_factor": float(rng.choice([1, 0.7**t, 0.7**t, 1.2])),
                "operation_factor": float(rng.choice([0, 1, 3])),
                "scale": float(rng.choice([0.3, 0.6, 1.0]) + 0.2 * t),
                "budget": rng.choice([None, None, None, 0.0, 300.0, 600.0] if t else [None, None, 900.0]),
            }
            for t in range(rng.choice([1, 2, 2, 3, 3]))
        ]
    _add_scenarios(rng, tables, [row["stage"] for row in tables.get("stages", ())])
    for row in tables.get("scenarios", ()):
        row["energy_price"] = rng.choice([None, None, 0.0, 5e-3])
    if format_3 and seed % 3 == 0:
        _add_format_3(rng, settings, tables)
    stage = tables.get("stages", ONE_STAGE)[-1]
    if networks := list(_networks(settings, tables, stage)):
        _pinch(rng, tables, min(networks, key=lambda found: sum(line["cost"] for line in found[0]) + found[1])[2])
    return settings, tables


def _ways_to_close(branch, tables):
    for line in feeders.ways_to_close(branch, tables):
        conductor = next(row for row in tables["conductors"] if row["conductor"] == line["choice"])
        yield line | {"charging_us": conductor.get("charging_us_per_km", 0) * line["length_km"]}


def _networks(settings, tables, stage):
    """Each way to run a stage: its lines that are closed or live, the cost of its losses, and its flows."""
    scenarios = tables.get("scenarios", ONE_SCENARIO)
    states = [buses_in(tables, row, stage) for row in scenarios]
    prices = [row["hours"] * _given(row, "energy_price", settings["energy_price"]) for row in scenarios]
    ways = {branch["branch"]: list(_ways_to_close(branch, tables)) for branch in tables["branches"]}
    opened = [[line | {"is_open": True} for line in lines if line.get("live_end")] or [None] for lines in ways.values()]
    for lines in itertools.product(*(off + on for off, on in zip(opened, ways.values(), strict=True))):
        standing = [line for line in lines if line]
        closed = [line for line in standing if "is_open" not in line]
        if _keeps_switches(tables, closed) and (
            flows := operate(settings, tables | {"branches": standing}, states, closed)
        ):
            yield standing, sum(price * flow.loss_kw for price, flow in zip(prices, flows, strict=True)), flows


def _assets(tables):
    """For each branch and substation, what it can hold: the cost by then, and the things bought."""
    for branch in tables["branches"]:
        works = [line for line in _ways_to_close(branch, tables) if line["choice"] != branch["conductor"]]
        yield [(0.0, ()), *((line["cost"], (line["choice"],)) for line in works)]
    for site in tables["substations"]:
        offers = [unit for unit in tables["transformers"] if unit["bus"] == site["bus"]]
        yield [
            (bool(units) * site["site_cost"] + sum(u["unit_cost"] for u in units), tuple(u["unit_mva"] for u in units))
            for count in range(site["max_units"] + 1)
            for units in itertools.combinations_with_replacement(offers, count)
        ]


def expansion_optimum(settings, tables, fees=None):
    """The least cost or None, by dynamic programming over all that can stand built. `fees` are on closed branches."""
    assets, count = list(_assets(tables)), len(tables["branches"])
    held = np.array(list(itertools.product(*(range(len(options)) for options in assets)))).T
    worth = sum(np.array([cost for cost, _ in options])[at] for options, at in zip(assets, held, strict=True))
    grows = np.ones((len(worth), len(worth)), dtype=bool)
    for options, at in zip(assets, held, strict=True):
        keeps = [[all(old.count(x) <= new.count(x) for x in old) for _, new in options] for _, old in options]
        grows &= np.array(keeps)[at][:, at]
    place = {branch["branch"]: k for k, branch in enumerate(tables["branches"])}
    least = np.r_[0.0, np.full(len(worth) - 1, math.inf)]
    for stage in tables.get("stages", ONE_STAGE):
        running = np.full(len(worth), math.inf)
        for standing, cost, flows in _networks(settings, tables, stage):
            fits = np.ones(len(worth), dtype=bool)
            closed = [line for line in standing if "is_open" not in line]
            for line in standing:
                k, bought = place[line["branch"]], (line["choice"],) * (line["choice"] != line["conductor"])
                fits &= np.array([things == bought for _, things in assets[k]])[held[k]]
            for k, site in enumerate(tables["substations"], count):
                load = max(flow.supply_mva[site["bus"]] for flow in flows) * (1 - _SLACK)
                fits &= np.array([site["existing_mva"] + sum(units) >= load for _, units in assets[k]])[held[k]]
            cost = cost * stage.get("operation_factor", 1) + sum((fees or {}).get(line["branch"], 0) for line in closed)
            running[fits] = np.minimum(running[fits], cost)
        before = np.isfinite(least)
        spent = worth - worth[before, None]
        allowed = grows[before] & (spent <= _given(stage, "budget", math.inf) + 1e-9)
        total = least[before, None] + stage.get("cost_factor", 1) * spent
        least = running + total.min(axis=0, where=allowed, initial=math.inf)
    return float(least.min()) if np.isfinite(least).any() else None
