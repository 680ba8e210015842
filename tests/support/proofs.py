"""A run on a judge's random case, and the judge's plans as tables."""

from functools import partial

import pandas as pd
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.hybrid.run.state import Run
from gridbound.hybrid.strategies import strategy_of
from judges import write_case


def opened(folder, settings, tables):
    case = load_case(write_case(folder, settings, **tables))
    study, problem = make_study(case), strategy_of(case.problem).parts
    return case, study, problem, Run(partial(problem.evaluator.evaluate, study), 60, 1e-7)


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
