"""Transmission over stages and scenarios, by trying every plan. A state's flows obey one equation for each loop."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

TIE_PU = 1e-8


def random_case(seed):
    """Each element of case format 2 is in some of the cases, with few enough plans to list."""
    rng = np.random.default_rng([seed, 2])
    is_fixed, is_secure = rng.random() < 0.25, rng.random() < 0.3
    settings = {
        "format": 2,
        "problem": "transmission",
        "dispatch": "fixed" if is_fixed else "redispatch",
        "security": "n-1" if is_secure else "none",
        "emergency_rating": float(rng.choice([1.0, 1.25])),
        "base_mva": float(rng.choice([100, 100, 40])),
    }
    buses, generators = _units(rng, int(rng.integers(3, 5 if is_secure else 7)))
    tables = {"buses": buses, "generators": generators, "corridors": _corridors(rng, len(buses), is_secure)}
    tables["stages"] = [
        {
            "stage": f"y{t}",
            "cost_factor": float(rng.choice([0.8**t, 0.5**t, 1, 1.5, 0], p=[0.5, 0.25, 0.1, 0.1, 0.05])),
            "operation_factor": float(rng.choice([0, 0.5, 1, 3])),
            "scale": round(0.5 + 0.25 * t + rng.uniform(-0.2, 0.2), 2),
            "budget": float(rng.integers(0, 120)) if rng.random() < 0.3 else None,
        }
        for t in range(rng.choice([0, 1, 2, 2, 3]))
    ]
    tables["scenarios"] = [
        {"scenario": f"s{s}", "hours": float(rng.choice([0, 1, 2, 5])), "scale": round(rng.uniform(0.4, 1.1), 2)}
        for s in range(rng.choice([0, 1, 2, 2, 3]))
    ]
    tables |= _values(rng, tables, is_fixed)
    if not tables["scenarios"] and rng.random() < 0.8:  # so that a year of operation does not dwarf the circuits
        for row in itertools.chain(*tables.values()):
            row |= {key: value / 4000 for key, value in row.items() if "cost_per" in key and value}
    return settings, tables


def tied_case(seed):
    """One state at the prices of a real study, where about half of the AC corridors are ties of no reactance."""
    (settings, tables), rng = random_case(seed), np.random.default_rng([seed, 3])
    for row in tables["corridors"]:
        row["cost"] *= 1e5
        if row.get("kind") != "dc" and rng.random() < 0.45:
            row["reactance_pu"] = TIE_PU
            row["shift_deg"] = row.get("shift_deg") if rng.random() < 0.2 else None
    for row in tables["buses"] + tables["generators"]:
        row |= {key: value * (100 if tables["scenarios"] else 4e5) for key, value in row.items() if "cost_per" in key}
    return settings, {name: tables[name] for name in ("buses", "generators", "corridors")}


def _units(rng, count):
    demand = rng.integers(0, 8, count) * 10.0 * (rng.random(count) < 0.75)
    demand[rng.integers(count)] += 20
    if rng.random() < 0.15:
        demand[demand.argmin()] = -10
    prices = [[0.0], [0.0, 0.1, 0.35, 0.8], [0.05, 0.2, 0.5, 1.1], [-0.6, -0.1, 0.0, 0.4]][rng.integers(4)]
    total, own = demand.sum(), int(rng.integers(count))
    buses = [{"bus": f"b{i}", "demand_mw": demand[i]} for i in range(count)]
    fixed = rng.multinomial(8, [1 / 3] * 3) * total / 8
    buses[own] |= {
        "gen_max_mw": total,
        "gen_min_mw": float(rng.choice([0, 0, 0.1 * fixed[2]])),
        "gen_fixed_mw": fixed[2],
        "gen_cost_per_mwh": float(rng.choice(prices)),
    }
    generators = [
        {
            "generator": f"g{g}",
            "bus": f"b{rng.integers(count)}",
            "max_mw": fixed[g] + float(rng.choice([30, 60])),
            "min_mw": float(rng.choice([0, 0, 0, 0.2 * fixed[g], -15])),
            "fixed_mw": fixed[g],
            "cost_per_mwh": float(rng.choice(prices)),
            "cost_per_h": float(rng.choice([0, 0, 10 * rng.choice(prices)])),
        }
        for g in range(2)
    ]
    return buses, generators


def _corridors(rng, count, is_secure):
    pairs = [(int(rng.integers(i)), i) for i in range(1, count)]
    pairs += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(1, 4) + is_secure)]
    built_share, networks, corridors = rng.choice([0.0, 0.4, 0.8] if count < 5 and not is_secure else [0.5, 0.8]), 1, []
    for number in rng.permutation(len(pairs)):
        start, end = rng.permutation(pairs[number])
        most = int(rng.choice([0, 1, 1, 2, 2]))
        most *= networks * (most + 1) <= (24 if is_secure else 54)
        networks *= most + 1
        capacity, kind = float(rng.integers(2, 13) * 10), rng.random()
        row = {
            "corridor": f"c{number}",
            "from_bus": f"b{start}",
            "to_bus": f"b{end}",
            "reactance_pu": round(rng.uniform(0.02, 0.6), 3),
            "capacity_mw": capacity,
            "cost": float(rng.integers(1, 60) * (rng.random() < 0.95)),
            "existing": int(rng.random() < (built_share if most else 0.85)) * int(rng.integers(1, 3)),
            "max_new": most,
        }
        corridors.append(row)
        if kind < 0.18:
            least = [None, None, 0.0, -10.0, 5.0][rng.integers(5)]
            row |= {"kind": "dc", "reactance_pu": None, "min_mw": least}
            continue
        if kind < 0.23:
            row["reactance_pu"] *= -0.3
        elif rng.random() < 0.2:
            row["capacity_mw"] = None
        if 0.23 <= kind < 0.33:
            row["reactance_pu"] = TIE_PU
        if rng.random() < (0.05 if row["reactance_pu"] == TIE_PU else 0.25):
            row["shift_deg"] = round(rng.uniform(-1, 1) * rng.choice([3, 10, 40]), 1)
        if rng.random() < 0.3:
            low, high = round(rng.uniform(-25, 2), 1), round(rng.uniform(2, 25), 1)
            row |= {"angle_min_deg": low if rng.random() < 0.8 else None}
            row |= {"angle_max_deg": high if rng.random() < 0.8 else None}
    return corridors


def _values(rng, tables, is_fixed):
    """Under fixed dispatch a generator follows the demand that changes, so that the states still balance."""
    stages, scenarios = ([row[key] for row in tables[f"{key}s"]] for key in ("stage", "scenario"))
    alone = [(t, None) for t in stages] if rng.random() < 0.5 else [(None, s) for s in scenarios]
    bus, generator = tables["buses"][rng.integers(len(tables["buses"]))], tables["generators"][0]
    places, bus_values, generator_values = [(None, None), *alone, *itertools.product(stages, scenarios)], [], []
    for at in rng.permutation(len(places))[: rng.integers(4)]:
        place, more_mw = dict(zip(("stage", "scenario"), places[at], strict=True)), float(rng.integers(-1, 4) * 10)
        bus_values.append({"bus": bus["bus"], **place, "demand_mw": bus["demand_mw"] + more_mw})
        generator_values.append({"generator": "g0", **place, "fixed_mw": generator["fixed_mw"] + more_mw})
        if not is_fixed and rng.random() < 0.5:
            generator_values[-1]["max_mw"] = max(generator["min_mw"], 0) + float(rng.choice([0, 20, 200]))
            bus_values[-1]["gen_max_mw"] = bus.get("gen_min_mw", 0) + float(rng.choice([10, 80]))
        if rng.random() < 0.3:
            generator_values[-1] |= {"cost_per_mwh": float(rng.choice([0, 0.9])), "cost_per_h": 2.0}
            bus_values[-1]["gen_cost_per_mwh"] = float(rng.choice([0, 0.25]))
    return {"bus_values": bus_values, "generator_values": generator_values}


def _given(row, key, default):
    return default if row.get(key) is None else row[key]


class Judge:
    """A *network* is the new circuits standing in each corridor, and a plan is a network for each stage."""

    def __init__(self, settings, tables, injection_mw=None):
        self.injection_mw = injection_mw or {}
        self.settings, self.tables, self.corridors = settings, tables, tables["corridors"]
        self.stages, self.scenarios = tables.get("stages") or [{}], tables.get("scenarios") or [{"hours": 8760}]
        self.index = {bus["bus"]: i for i, bus in enumerate(tables["buses"])}
        self.networks = list(itertools.product(*(range(row["max_new"] + 1) for row in self.corridors)))
        self._yearly = {}

    def _rows(self, table, key, stage, scenario):
        rows = {row[key]: dict(row) for row in self.tables.get(table, ())}
        here = {"stage": stage.get("stage"), "scenario": scenario.get("scenario")}
        for row in sorted(self.tables.get(f"{key}_values", ()), key=lambda row: sum(bool(row.get(k)) for k in here)):
            if all(row.get(k) in (None, name) for k, name in here.items()):
                rows[row[key]] |= {column: value for column, value in row.items() if value is not None}
        return list(rows.values())

    def _loops(self, live):
        """Each AC corridor outside a forest of the least reactances, with the way back through that forest."""
        path, tree = np.zeros((len(self.index), len(self.corridors))), np.arange(len(self.index))
        ac = [c for c in np.flatnonzero(live) if self.corridors[c].get("kind") != "dc"]
        for c in sorted(ac, key=lambda c: abs(self.corridors[c]["reactance_pu"])):
            start, end = (self.index[self.corridors[c][key]] for key in ("from_bus", "to_bus"))
            loop = path[start] - path[end] + (np.arange(len(live)) == c)
            if tree[start] == tree[end]:
                yield loop
            else:
                path[tree == tree[end]] += loop
                tree[tree == tree[end]] = tree[start]

    def hourly_cost(self, stage, scenario, live, rating=1.0):
        """Infinite if no dispatch keeps the limits. The unknowns are each corridor's circuit flow, and outputs."""
        scale, per_degree = stage.get("scale", 1) * scenario.get("scale", 1), math.radians(self.settings["base_mva"])
        buses, generators = (
            self._rows("buses", "bus", stage, scenario),
            self._rows("generators", "generator", stage, scenario),
        )
        units = [{key.removeprefix("gen_"): value for key, value in bus.items()} for bus in buses] + generators
        balance, bounds = np.zeros((len(buses), len(live) + len(units))), []
        x = np.array([_given(row, "reactance_pu", 0) for row in self.corridors])
        shift = np.array([_given(row, "shift_deg", 0) * per_degree for row in self.corridors])
        for c, row in enumerate(self.corridors):
            balance[self.index[row["from_bus"]], c], balance[self.index[row["to_bus"]], c] = -live[c], live[c]
            high, low = rating * _given(row, "capacity_mw", math.inf), _given(row, "min_mw", None)
            low = -high if low is None else min(low, rating * low)
            if row.get("kind") != "dc":
                angles = _given(row, "angle_min_deg", -math.inf), _given(row, "angle_max_deg", math.inf)
                ends = sorted((angle * per_degree - shift[c]) / x[c] for angle in angles)
                low, high = max(low, ends[0]), min(high, ends[1])
            if live[c] and low > high:
                return math.inf
            bounds.append((low, high) if live[c] else (0, 0))
        for u, unit in enumerate(units):
            balance[self.index[unit["bus"]], len(live) + u] = 1
            free = _given(unit, "min_mw", 0), _given(unit, "max_mw", 0)
            bounds.append([scale * _given(unit, "fixed_mw", 0)] * 2 if self.settings["dispatch"] == "fixed" else free)
        loops = [loop / np.abs(loop * x).max() for loop in self._loops(live)]
        found = linprog(
            np.r_[np.zeros(len(live)), [1e4 * _given(unit, "cost_per_mwh", 0) for unit in units]],
            A_eq=np.vstack([balance, *(np.r_[loop * x, np.zeros(len(units))] for loop in loops)]),
            b_eq=[scale * bus["demand_mw"] - self.injection_mw.get(bus["bus"], 0) for bus in buses]
            + [-loop @ shift for loop in loops],
            bounds=bounds,
        )
        assert found.status in (0, 2), found.message
        return found.fun / 1e4 + sum(_given(unit, "cost_per_h", 0) for unit in units) if found.success else math.inf

    def yearly_cost(self, t, network):
        if (t, network) not in self._yearly:
            self._yearly[t, network] = self._operated(self.stages[t], network)
        return self._yearly[t, network]

    def _operated(self, stage, network):
        live, total = np.array([row["existing"] for row in self.corridors]) + network, 0.0
        for scenario in self.scenarios:
            if (cost := self.hourly_cost(stage, scenario, live)) == math.inf:
                return math.inf
            total += scenario["hours"] * cost
            for lost in np.flatnonzero(live) if self.settings["security"] == "n-1" else ():
                rest = live - (np.arange(len(live)) == lost)
                if self.hourly_cost(stage, scenario, rest, self.settings["emergency_rating"]) == math.inf:
                    return math.inf
        return total

    def _step(self, t, before, network):
        stage, added = self.stages[t], [now - then for now, then in zip(network, before, strict=True)]
        spent = sum(count * row["cost"] for count, row in zip(added, self.corridors, strict=True))
        if min(added) < 0 or spent > _given(stage, "budget", math.inf) or self.yearly_cost(t, network) == math.inf:
            return math.inf
        return stage.get("cost_factor", 1) * spent + stage.get("operation_factor", 1) * self.yearly_cost(t, network)

    def cost(self, plan):
        return sum(self._step(t, *pair) for t, pair in enumerate(itertools.pairwise([self.networks[0], *plan])))

    def optimum(self, allows=lambda t, network: True):
        """Infinite if no plan is feasible. Of the plans that reach a network by a stage, only the cheapest goes on."""
        reached = {self.networks[0]: 0.0}
        for t in range(len(self.stages)):
            costs = {
                network: min(
                    (cost + self._step(t, before, network) for before, cost in reached.items()), default=math.inf
                )
                for network in self.networks
                if allows(t, network)
            }
            reached = {network: cost for network, cost in costs.items() if cost < math.inf}
        return min(reached.values(), default=math.inf)

    def random_plan(self, rng):
        draws = [[rng.integers(row["max_new"] + 2) for row in self.corridors] for _ in self.stages]
        return [tuple(map(int, np.minimum(network, self.networks[-1]))) for network in np.sort(draws, axis=0)]

    def rows_of(self, plan):
        return [
            {"corridor": row["corridor"], "new_circuits": now - then} | ({"stage": stage["stage"]} if stage else {})
            for stage, before, network in zip(self.stages, [self.networks[0], *plan], plan, strict=False)
            for row, then, now in zip(self.corridors, before, network, strict=True)
        ]

    def plan_of(self, rows):
        names, ids = [stage.get("stage") for stage in self.stages], [row["corridor"] for row in self.corridors]
        added = np.zeros((len(names), len(ids)), dtype=int)
        for row in rows:
            added[names.index(row.get("stage") or names[0]), ids.index(row["corridor"])] += row["new_circuits"]
        return list(map(tuple, added.cumsum(axis=0).tolist()))
