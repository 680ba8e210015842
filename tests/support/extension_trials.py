"""Random cases under random extensions, with their optima by enumeration. Run it as a script for many seeds."""

import itertools
import math
import sys
import warnings
from functools import cache

import numpy as np
import pyomo.environ as pyo
from gridbound.data import InputError
from gridbound.data.features import Feature
from gridbound.hybrid import solve
from gridbound.hybrid.strategies import strategy_of
from judges import active_feeders, extensions, feeders, staged_grids, transformers

from support.route_trials import BOUNDS_ONLY, as_drawn, consuming, drawn, unpriced

_MOST_PLANS, _BIG_M = 4000, 40
_SOURCES = {
    "transmission": (staged_grids.random_case, extensions.grid_plans, (unpriced, unpriced, as_drawn)),
    "reconfiguration": (active_feeders.random_reconfiguration, extensions.switching_plans, (consuming, as_drawn)),
    "capacitor": (active_feeders.random_capacitors, extensions.bank_plans, (consuming, as_drawn)),
    "expansion": (feeders.random_expansion, extensions.expansion_plans, (as_drawn,)),
}
_READS = {
    Feature.EXTENDED_INVESTMENTS: "build units site buy retire fixed_bank fixed_units switched_bank switched_size",
    Feature.EXTENDED_SWITCHES: "closed",
    Feature.EXTENDED_LOSS: "loss_kw",
}


@cache
def listed_case(problem, seed):
    """A case that has several feasible plans and not very many, and those plans."""
    for number in itertools.count(100 * seed):
        if problem == "transformer":
            case = transformers.random_case(number, count=2, years=4, sizes=3, budgets=bool(number % 2))
            plans = extensions.fleet_plans(transformers.Judge(case))
        else:
            make, judge, changes = _SOURCES[problem]
            trial = drawn(make, judge, changes[seed % len(changes)], number)
            case, plans = trial.case, trial.judge()
        if 2 < len(plans := list(itertools.islice(plans, _MOST_PLANS))) < _MOST_PLANS:
            return case, plans


def as_hook(extension):
    def hook(model, case):
        def weighed(weights):
            blocks = {term: model if term[1] is None else model.at_stage[term[1]] for term in weights}
            return sum(weight * blocks[term].component(term[0])[term[2]] for term, weight in weights.items())

        model.drawn, model.amount = pyo.ConstraintList(), pyo.VarList()
        for weights, *limits in extension.rows:
            low, high = (None if math.isinf(limit) else limit for limit in limits)
            model.drawn.add((low, weighed(weights), high))
        model.total_cost.expr += extension.constant + weighed(extension.costs)
        for weights, allowance, kind, price in extension.charges:
            amount = model.amount.add()
            amount.domain = {"excess": pyo.NonNegativeReals, "steps": pyo.NonNegativeIntegers, "once": pyo.Binary}[kind]
            amount.setub(_BIG_M if any(term[0] == "loss_kw" for term in weights) else None)
            model.drawn.add(weighed(weights) - allowance <= (_BIG_M if kind == "once" else 1) * amount)
            model.total_cost.expr += price * amount

    return hook


def extended_trial(problem, seed, supports=frozenset(Feature)):
    """The case, a hook with only these features, and the optimum under it."""
    (case, plans), rng = listed_case(problem, seed), np.random.default_rng([seed, len(supports)])
    names = " ".join(text for feature, text in _READS.items() if feature in supports).split()
    extension = extensions.random_extension(rng, plans, names, Feature.EXTENDED_VARIABLES in supports and seed % 2)
    return case, as_hook(extension), min(extension.cost(*plan) for plan in plans)


def check(result, optimum, must_prove):
    tolerance = 2e-6 * abs(optimum) + 1e-7
    assert result.status != "infeasible"
    assert not result.history.bound.max() > optimum + tolerance, (result, optimum)
    assert result.objective is None or result.objective >= optimum - tolerance, (result, optimum)
    if must_prove or result.status == "optimal":
        assert result.status == "optimal" and result.objective <= optimum + tolerance, (result, optimum)


def check_route(problem, route, seed):
    """Returns whether the route ran. The partition leaves a ring of idle branches to the model."""
    case, hook, optimum = extended_trial(problem, seed, route.supports)
    try:
        result = solve(case, "exact", extend=hook, gap=1e-6, threads=1, time_limit=60, options={"route": route.name})
    except InputError as error:
        assert "does not support" in str(error) and "extension" not in str(error)
        return False
    has_run = result.routes[route.name] == "ran"
    check(result, optimum, has_run and route.name not in BOUNDS_ONLY)
    return has_run


def check_method(problem, method, seed, options=None):
    """Returns whether it reached the optimum."""
    case, hook, optimum = extended_trial(problem, seed)
    result = solve(case, method, extend=hook, gap=1e-6, threads=1, time_limit=60, seed=seed, options=options)
    check(result, optimum, method in ("hybrid", "exact"))
    return result.objective is not None and result.objective <= optimum + 2e-6 * abs(optimum) + 1e-7


def routes_of(problem):
    return [route for route in strategy_of(problem).routes if route.supports & _READS.keys()]


def main(problem, first, last, *methods):
    warnings.simplefilter("ignore")
    faults, hits = 0, dict.fromkeys(methods or [*(route.name for route in routes_of(problem)), "hybrid"], 0)
    for seed, name in itertools.product(range(int(first), int(last)), hits):
        route = next((route for route in routes_of(problem) if route.name == name), None)
        try:
            hits[name] += check_route(problem, route, seed) if route else check_method(problem, name, seed)
        except Exception as error:
            faults += 1
            print(problem, name, seed, repr(error), flush=True)
    print(problem, hits, f"{faults} faults")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
