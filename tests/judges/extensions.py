"""Every plan of a random case with the values of its documented components, and random rows and costs on those.

A *term* is a component's name, its stage or None, and its index. A plan is its cost and its terms that are not 0.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from . import active_feeders, feeders, staged_grids


def grid_plans(settings, tables):
    judge = staged_grids.Judge(settings, tables)
    stages = [row.get("stage") if len(judge.stages) > 1 else None for row in judge.stages]
    plans = [[]]
    for t in range(len(stages)):
        feasible = [network for network in judge.networks if judge.yearly_cost(t, network) < math.inf]
        plans = [[*plan, new] for plan in plans for new in feasible if not plan or min(np.subtract(new, plan[-1])) >= 0]
    for plan in plans:
        built = {
            ("build", stage, (row["corridor"], k + 1)): 1
            for stage, network in zip(stages, plan, strict=True)
            for row, count in zip(judge.corridors, network, strict=True)
            for k in range(count)
        }
        if (cost := judge.cost(plan)) < math.inf:
            yield cost, built


def switching_plans(settings, tables):
    for closed, loss_kw in active_feeders.reconfiguration_plans(settings, tables).items():
        yield loss_kw, {("closed", None, branch): 1 for branch in closed} | {("loss_kw", None, None): loss_kw}


def bank_plans(settings, tables):
    for banks, cost in active_feeders.capacitor_plans(settings, tables).items():
        terms = {(f"{kind}_bank", None, bus): 1 for bus, kind, _ in banks}
        sizes = {"fixed": "fixed_units", "switched": "switched_size"}
        yield cost, terms | {(sizes[kind], None, bus): max(units) for bus, kind, units in banks}


def expansion_plans(settings, tables):
    """With lines that are built and left open, closed branches that feed nothing, and needless transformers."""
    buses, branches = tables["buses"], tables["branches"]
    unloaded = [bus["bus"] for bus in buses if not (bus["p_kw"] or bus["q_kvar"] or bus["source_voltage_pu"])]
    ways = [list(feeders.ways_to_close(branch, tables)) for branch in branches]
    for lines in itertools.product(*([None, *options] for options in ways)):
        closed = [line for line in lines if line]
        if len(closed) >= len(buses) or not (state := feeders.operate(settings, buses, closed, optional=unloaded)):
            continue
        network = {("closed", None, line["branch"]): 1 for line in closed} | {("loss_kw", None, None): state[0]}
        works = [
            [_work(line)] if line else [(0.0, {}), *(_work(way) for way in options if _work(way)[1])]
            for line, options in zip(lines, ways, strict=True)
        ]
        units = [list(_unit_sets(tables, row, state[1][row["bus"]])) for row in tables["substations"]]
        for parts in itertools.product(*works, *units):
            cost = settings["loss_cost_per_kw"] * state[0] + sum(price for price, _ in parts)
            yield cost, network | {term: value for _, terms in parts for term, value in terms.items()}


def _work(line):
    is_work = line["choice"] != line["conductor"]
    return line["cost"], {("build", None, (line["branch"], line["choice"])): 1} if is_work else {}


def _unit_sets(tables, substation, load_mva):
    bus, offers = substation["bus"], [unit for unit in tables["transformers"] if unit["bus"] == substation["bus"]]
    for count in range(substation["max_units"] + 1):
        for units in itertools.combinations_with_replacement(offers, count):
            if substation["existing_mva"] + sum(unit["unit_mva"] for unit in units) >= load_mva:
                terms = {("units", None, (bus, unit["unit_mva"])): units.count(unit) for unit in units}
                cost = sum(unit["unit_cost"] for unit in units) + substation["site_cost"] * bool(units)
                yield cost, terms | ({("site", None, bus): 1} if units else {})


def fleet_plans(judge):
    for plan, cost in judge.plans().items():
        bought = [(name, *buy) for name, path in zip(judge.substations, plan, strict=True) for buy in path]
        terms = {("buy", None, purchase): 1 for purchase in bought}
        for (name, _, size), (following, year, _) in itertools.pairwise(bought):
            terms |= {("retire", None, (name, year, size)): 1} if name == following else {}
        for name, path in zip(judge.substations, plan, strict=True):
            if path and (unit := judge.first_unit(name)):
                terms["retire", None, (name, path[0][0], unit[0])] = 1
        yield cost, terms


def value_of(weights, terms):
    return sum(weight * terms.get(term, 0) for term, weight in weights.items())


@dataclass
class Extension:
    """`rows` are weights with their least and most. Each of the `charges` is weights, an allowance, a kind and a price,
    paid on what passes the allowance: by its `excess`, by its whole `steps`, or `once`."""

    costs: dict
    rows: list
    charges: list
    constant: float

    def cost(self, own_cost, terms):
        if any(not low <= value_of(weights, terms) <= high for weights, low, high in self.rows):
            return math.inf
        total = own_cost + self.constant + value_of(self.costs, terms)
        for weights, allowance, kind, price in self.charges:
            excess = max(value_of(weights, terms) - allowance, 0.0)
            total += price * {"excess": excess, "steps": math.ceil(excess), "once": excess > 0}[kind]
        return total


def random_extension(rng, plans, names, has_variables):
    """On the components of these names. One random plan keeps each row, and the best most often breaks it."""
    terms = sorted({term for _, plan in plans for term in plan if term[0] in names}, key=str)
    best_cost, best = min(plans, key=lambda plan: plan[0])
    size = {term: max(plan.get(term, 0) for _, plan in plans) or 1.0 for term in terms}
    scale = 0.3 * (abs(best_cost) or 10.0)
    target = sorted(plans, key=lambda plan: plan[0])[int(len(plans) * rng.random() ** 3)][1]

    def weights():
        chosen = rng.permutation(len(terms))[: rng.integers(1, 5)]
        return {
            terms[k]: float(rng.choice([-1, 1, 1, 2]) * (3 / size[terms[k]]) ** (terms[k][0] == "loss_kw"))
            for k in chosen
        }

    rows = []
    for _ in range(rng.integers(3) if terms else 0):
        row = max((weights() for _ in range(3)), key=lambda row: value_of(row, best) != value_of(row, target))
        room, limit = 1e-3 * any(term[0] == "loss_kw" for term in row), value_of(row, target)
        low, high = (-math.inf, limit + room) if value_of(row, best) > limit else (limit - room, math.inf)
        rows.append((row, limit, limit) if not room and rng.random() < 0.2 else (row, low, high))
    costs = {term: scale * weight * rng.uniform(-0.3, 1) for term, weight in (weights() if terms else {}).items()}
    kinds = rng.choice(["excess", "steps", "once"], rng.integers(1, 3) * bool(has_variables and terms))
    charges = [(row := weights(), value_of(row, best) - 0.7371, str(kind), scale * rng.random()) for kind in kinds]
    return Extension(costs if rng.random() < 0.6 else {}, rows, charges, float(rng.choice([0, 0, 0, -10 * scale])))
