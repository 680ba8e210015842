"""A run on a judge's random case, and the judge's plans as tables."""

from dataclasses import replace
from functools import partial

import pandas as pd
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.hybrid.run.request import make_request
from gridbound.hybrid.run.state import Run
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.solving import Solve
from gridbound.hybrid.strategies import strategy_of
from judges import write_case


def opened(folder, settings, tables):
    case = load_case(write_case(folder, settings, **tables))
    study, problem = make_study(case), strategy_of(case.problem).parts
    return case, study, problem, Run(partial(problem.evaluator.evaluate, study), 60, 1e-7)


def solve_with(case, *routes, method="hybrid", gap=1e-4, threads=1, options=None):
    """With these routes, and so with their thresholds, in place of the problem's own of their names."""
    case, given = load_case(case), {route.name: route for route in routes}
    strategy = strategy_of(case.problem)
    strategy = replace(strategy, routes=tuple(given.get(route.name, route) for route in strategy.routes))
    request = make_request(case, strategy.parts, method, None, SolverChoice(threads=threads), options or {}, None, None)
    return Solve(request, 300, gap, None, strategy=strategy).finish()


def switching_plan(tables, closed):
    return pd.DataFrame(
        [{"branch": row["branch"], "closed": int(row["branch"] in closed)} for row in tables["branches"]]
    )


def expansion_plan(tables, lines):
    chosen = dict(lines)
    rows = [
        ("branch", row["branch"], chosen.get(row["branch"], ""), int(row["branch"] in chosen))
        for row in tables["branches"]
    ]
    rows += [("transformer", row["bus"], "2.5", None) for row in tables["substations"] for _ in range(row["max_units"])]
    return pd.DataFrame(rows, columns=["asset", "id", "choice", "closed"])
