"""`verify`: price a given plan, then look for a better one and a bound."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..data import Case, load_case
from ..data.plans import to_decision, to_plan
from ..physics import Evaluation
from .run.request import Extension, available_cores, check_limits, make_request
from .run.result import Result, Verification, records
from .run.settlement import floor_of, supply_of
from .run.state import RESOLUTION, Progress, relative_gap, within_gap
from .solvers import SolverChoice
from .solving import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, Solve
from .strategies import strategy_of


def verify(
    case: Case | str | Path,
    plan: pd.DataFrame | str | Path,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT_S,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    solver: str = "highs",
    extend: Extension | None = None,
    options: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Verification:
    """Say whether a plan is feasible and how far from the optimum it is. The arguments are those of `solve`."""
    check_limits(time_limit, gap, seed, threads)
    case = load_case(case)
    choice = SolverChoice(solver, int(threads or available_cores()), int(seed))
    request = make_request(case, strategy_of(case.problem).parts, "hybrid", None, choice, options or {}, extend, None)
    decision = to_decision(case, request.study, plan)
    solving = Solve(replace(request, start=decision), time_limit, gap, progress)
    evaluation = solving.run.judge(decision)
    search = solving.finish()
    verdict = _verdict(evaluation, search, gap)
    given = to_plan(case, request.study, decision)
    details = request.parts.evaluator.describe(request.study, decision, supply_of(evaluation))
    return Verification(
        verdict=verdict,
        objective=evaluation.objective,
        gap=relative_gap(evaluation.objective, search.bound) if evaluation.feasible else None,
        costs=dict(evaluation.costs),
        violations=list(evaluation.violations),
        plan=given,
        search=search,
        differences=_differences(given, given if search.plan is None else search.plan),
        changes=details.changes,
        facts=details.facts,
        tables=details.tables,
        variables={} if solving.extension is None else solving.extension.variables(evaluation),
    )


def _verdict(evaluation: Evaluation, search: Result, gap: float) -> str:
    if not evaluation.feasible or evaluation.objective is None:
        return "infeasible" if floor_of(evaluation) == math.inf else "undecided"
    if search.bound is not None and within_gap(evaluation.objective, search.bound, gap):
        return "optimal"
    if search.objective is not None and not within_gap(floor_of(evaluation), search.objective, RESOLUTION):
        return "suboptimal"
    return "undecided"


def _differences(given: pd.DataFrame, better: pd.DataFrame) -> pd.DataFrame:
    given_rows, better_rows = (Counter(tuple(row.values()) for row in records(plan) or []) for plan in (given, better))
    rows = [("given", *row) for row in (given_rows - better_rows).elements()]
    rows += [("better", *row) for row in (better_rows - given_rows).elements()]
    return pd.DataFrame(rows, columns=["plan", *given.columns], dtype=object)
