"""Seeded trials, each judged by listing every plan. A seed has two: one with badly scaled data and hooks, and one with
stages or scenarios.

In `tests`, `python -m support.random_trials FIRST LAST` runs a range of seeds and prints what was not proved right.
It exits with 1 after a false verdict or an error.
"""

import math
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from gridbound.data import InputError, load_case
from gridbound.hybrid import solve
from judges import active_feeders, spreads, staged_grids, transformers, write_case
from pyomo.gdp import Disjunction

GAP = 1e-5
NETWORKS = {
    "transmission": (spreads.grid, spreads.grid_plans),
    "reconfiguration": (spreads.reconfiguration, spreads.reconfiguration_plans),
    "capacitor": (spreads.capacitor, spreads.capacitor_plans),
    "expansion": (spreads.expansion, spreads.expansion_plans),
}
PROBLEMS = (*NETWORKS, "transformer")
STAGED = {
    "transmission": (staged_grids.random_case, lambda *case: staged_grids.Judge(*case).optimum()),
    "reconfiguration": (
        active_feeders.random_reconfiguration,
        lambda *case: min(active_feeders.reconfiguration_plans(*case).values(), default=None),
    ),
    "capacitor": (
        active_feeders.random_capacitors,
        lambda *case: min(active_feeders.capacitor_plans(*case).values(), default=None),
    ),
    "expansion": (partial(active_feeders.random_expansion, staged=True), active_feeders.expansion_optimum),
}
CHOICE = {
    "transmission": lambda model, corridor: model.build[corridor, 1],
    "reconfiguration": lambda model, branch: model.closed[branch],
    "capacitor": lambda model, bus: model.fixed_bank[bus] + model.switched_bank[bus],
    "expansion": lambda model, branch: model.closed[branch],
    "transformer": lambda model, purchase: model.buy[purchase],
}


@dataclass
class Hook:
    """Fees on choices, two choices that exclude each other, a plant that may be built, and shedding."""

    fees: dict = field(default_factory=dict)
    exclusive: tuple = ()
    style: int = 0
    supply: spreads.Supply = field(default_factory=spreads.Supply)
    plant_fee: float = 0.0

    def __call__(self, model, case):
        choice = CHOICE[case.problem]
        model.total_cost.expr += sum(fee * choice(model, name) for name, fee in self.fees.items())
        if self.exclusive:
            self._exclude(model, [choice(model, name) for name in self.exclusive])
        bus, output, shed_price = self.supply
        if bus is not None:
            model.plant = pyo.Var(domain=pyo.Binary)
            model.total_cost.expr += self.plant_fee * model.plant
            if case.problem == "transmission":
                model.injection_mw[bus].expr += output * model.plant
            else:
                model.injection_kw[bus].expr += output.real * model.plant
                model.injection_kvar[bus].expr += output.imag * model.plant
        if shed_price is not None:
            demand = case.buses["demand_mw"].clip(lower=0)
            model.shed = pyo.Var(model.buses, bounds=lambda m, i: (0, demand[i]))
            for i in model.buses:
                model.injection_mw[i].expr += model.shed[i]
            model.total_cost.expr += shed_price * sum(model.shed.values())

    def _exclude(self, model, pair):
        if self.style == 0:
            model.apart = pyo.Constraint(expr=sum(pair) <= 1)
        elif self.style == 1:
            model.taken = pyo.Var((0, 1), bounds=(0, 1))
            model.link = pyo.Constraint((0, 1), rule=lambda m, n: m.taken[n] == pair[n])
            model.apart = pyo.SOSConstraint(var=model.taken, sos=1)
        else:
            model.apart = Disjunction(expr=[[pair[0] <= 0], [pair[1] <= 0]])

    def optimum(self, list_plans, lenient):
        options = [(self.supply._replace(bus=None), 0.0)] + [(self.supply, self.plant_fee)] * bool(self.supply.bus)
        costs = [
            cost + plant_fee + sum(fee for name, fee in self.fees.items() if name in chosen)
            for supply, plant_fee in options
            for chosen, cost in list_plans(supply, lenient)
            if not (self.exclusive and set(self.exclusive) <= chosen)
        ]
        return min(costs, default=math.inf)


def _transformer(seed):
    rng = np.random.default_rng([seed, 5])
    case, currency = transformers.random_case(seed, 2, 4, 3, budgets=True), spreads.spread(rng, -9, 5)
    prices = case.catalog["price"] * currency * [spreads.outlier(rng, -5, 3) for _ in range(3)]
    case = case.replace(
        catalog=case.catalog.assign(price=prices),
        budget=case.budget.assign(budget=case.budget["budget"] * currency) if len(case.budget) else None,
        energy_price=case.settings["energy_price"] * currency * spreads.outlier(rng, -7, 5, 0.5),
    )
    judge = transformers.Judge(case)
    plans = [
        ({(name, *purchase) for name, path in zip(judge.substations, plan, strict=True) for purchase in path}, cost)
        for plan, cost in judge.plans().items()
    ]
    return case, lambda supply, lenient: plans


def _random_hook(rng, case, plans):
    choices = sorted({name for chosen, _ in plans for name in chosen})
    best, cost = min(plans, key=lambda plan: plan[1], default=(set(), 0.0))
    size, hook = abs(cost) or 1.0, Hook(style=int(rng.integers(3)))
    for index in rng.permutation(len(choices))[: rng.integers(3)]:
        # The listed expansions leave out lines that serve nothing, which a reward would bring in.
        sign = 1 if case.problem == "expansion" else rng.choice([1, -1])
        hook.fees[choices[index]] = min(size * rng.uniform(0.05, 0.4) * spreads.outlier(rng, -7, 7), 1e13) * sign
    if len(best) > 1 and rng.random() < 0.5:
        hook.exclusive = tuple(sorted(best)[index] for index in rng.permutation(len(best))[:2])
    if case.problem != "transformer" and case.settings.get("objective") != "transit" and rng.random() < 0.7:
        bus = str(rng.choice(case.buses.index))
        hook.plant_fee = size * rng.uniform(0, 0.3)
        if case.problem == "transmission":
            load = float(case.buses["demand_mw"].max())
            shed_price = size / load * spreads.spread(rng, -2, 4) if case.settings["security"] == "none" else None
            hook.supply = spreads.Supply(bus, load * rng.choice([0.25, 0.5, -0.25]), shed_price)
        else:
            load = float(case.buses["p_kw"][case.buses["kv"] == case.buses["kv"][bus]].abs().max())
            hook.supply = spreads.Supply(bus, load * complex(rng.uniform(-0.3, 2), rng.uniform(-0.3, 0.5)))
    return hook


def make_trial(seed, folder):
    """The case, the hook or None, and the optimum with lenient and with strict limits."""
    problem, number = PROBLEMS[seed % len(PROBLEMS)], seed // len(PROBLEMS)
    if problem == "transformer":
        case, list_plans = _transformer(number)
    else:
        make, lister = NETWORKS[problem]
        settings, tables = make(number)
        case = load_case(write_case(folder, settings, **tables))

        def list_plans(supply, lenient):
            return list(lister(settings, tables, supply, lenient))

    rng = np.random.default_rng([seed, 6])
    hook = _random_hook(rng, case, list_plans(spreads.Supply(), False)) if rng.random() < 0.4 else None
    return case, hook, *((hook or Hook()).optimum(list_plans, lenient) for lenient in (True, False))


def _verdict(result, least, most, rounding):
    """The optimum lies from `least` to `most`, which are infinite if no plan is feasible."""
    if (
        (result.status == "infeasible" and most < math.inf)
        or (result.objective is not None and result.objective < least - rounding)
        or (result.bound is not None and result.bound > most + 10 * rounding)
        or (result.status == "optimal" and result.objective - GAP * abs(result.objective) > most + 10 * rounding)
    ):
        return "FALSE"
    return "right" if result.status in ("optimal", "infeasible") else "withheld"


def run_trial(seed, solver="highs"):
    """`right`, `withheld`, `refused` where the case itself is not valid, or `FALSE`; and what was found."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            case, hook, least, most = make_trial(seed, Path(folder))
        except InputError as error:
            return "refused", str(error)
        method = "hybrid" if seed % 7 == 0 else "exact"
        result = solve(case, method, extend=hook, gap=GAP, seed=seed, threads=1, time_limit=60, solver=solver)
    found = f"{result!r} by {method} against {least!r} to {most!r}, {hook} {result.reasons}"
    return _verdict(result, least, most, 1e-7 * abs(most if most < math.inf else result.objective or 0)), found


def make_staged_trial(seed):
    """The settings and tables of a case with several stages, scenarios or load levels, and its optimum."""
    make, optimum_of = list(STAGED.values())[seed % len(STAGED)]
    rng = np.random.default_rng([seed, 7])
    needs_a_plan = rng.random() < 0.7  # Most cases that are drawn have none, and so no bound to get wrong.
    while True:
        settings, tables = make(int(rng.integers(1 << 30)))
        if any(len(tables.get(name, ())) > 1 for name in ("stages", "scenarios", "levels")):
            optimum = optimum_of(settings, tables)
            if optimum is not None or not needs_a_plan:
                return settings, tables, math.inf if optimum is None else optimum


def run_staged_trial(seed):
    """As `run_trial`, but every case is valid."""
    settings, tables, optimum = make_staged_trial(seed)
    method = ("exact", "hybrid")[seed // len(STAGED) % 2]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve(
            write_case(Path(folder), settings, **tables), method, gap=GAP, seed=seed, threads=1, time_limit=60
        )
    # The evaluator's tolerance of 1e-6 MW lets a priced dispatch cost a little less than the judge's.
    least = optimum - 1e-3 * (settings["problem"] == "transmission")
    rounding = 1e-7 * abs(optimum) + 1e-9 if optimum < math.inf else 0
    return _verdict(result, least, optimum, rounding), f"{result!r} by {method} against {optimum!r} {result.reasons}"


def _guarded(trial, seed):
    try:
        return trial(seed)
    except Exception as error:
        return "ERROR", repr(error)


def main(first, last):
    """The exit status."""
    seeds, tally = range(first, last + 1), Counter()
    with ProcessPoolExecutor() as pool:
        for trial in (run_trial, run_staged_trial):
            outcomes = pool.map(partial(_guarded, trial), seeds, chunksize=5)
            for seed, (verdict, found) in zip(seeds, outcomes, strict=True):
                tally[verdict] += 1
                if verdict not in ("right", "refused"):
                    print(f"{trial.__name__}({seed})", verdict, found, flush=True)
    print(dict(tally))
    return 1 if tally["FALSE"] or tally["ERROR"] else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2])))
