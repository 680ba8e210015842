"""`verify`: price a given plan, then look for a better one and a bound."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import Case, load_case
from ..data.plans import ReadPlan, read_plans, to_plan
from ..data.reading.plans import PlanLike
from ..models.extension_points import check_extension
from ..physics import Evaluation
from .run.request import Extension, Request, available_cores, check_limits, make_request
from .run.result import Result, Verification, records
from .run.settlement import floor_of
from .run.state import RESOLUTION, Progress, relative_gap, within_gap
from .solvers import SolverChoice
from .solving import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, OnPlan, Solve
from .steps.diagnosis import shortened
from .steps.first_run import compiled_elsewhere
from .strategies import strategy_of
from .studies.comparison import Comparison, TrialName, summarise
from .studies.trials import TrialRecord


def verify(
    case: Case | str | Path,
    plan: PlanLike,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT_S,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    solver: str = "highs",
    extend: Extension | None = None,
    options: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    on_plan: OnPlan | None = None,
    variables: Mapping[str, Any] | None = None,
    judge: str = "evaluator",
) -> Any:
    """Say whether a plan is feasible and how far from the optimum it is. The arguments are those of `solve`.

    `variables` has the values of an extension's variables in the given plan. They do not hold the search for a better.

    Returns a `Verification`; or, for a table whose `run` column holds several plans, a `Comparison` against one proof.
    """
    check_limits(time_limit, gap, seed, threads)
    case = load_case(case)
    choice = SolverChoice(solver, int(threads or available_cores()), int(seed))
    check_extension(extend, judge, variables)
    parts = strategy_of(case.problem).parts
    request = make_request(case, parts, "hybrid", None, choice, options or {}, extend, None, judge)
    plans = read_plans(case, request.study, plan)
    with compiled_elsewhere(case.problem, "hybrid") as compilation:
        solving = Solve(replace(request, start=plans[0].decision), time_limit, gap, progress, on_plan)
        evaluations = [solving.judged(read.decision, variables) for read in plans]
        best = min(range(len(plans)), key=lambda run: (not evaluations[run].feasible, evaluations[run].objective or 0))
        solving.start_from(plans[best].decision, evaluations[best])
        search = solving.finish(compilation)
        if len(plans) > 1:
            return _comparison(request, plans, evaluations, search)
        return _verification(solving, plans[0], evaluations[0], search)


def _comparison(request: Request, plans: list[ReadPlan], evaluations: list[Evaluation], search: Result) -> Comparison:
    """A run whose plan breaks a limit counts as a trial that found none."""
    case, options = request.case, search.options
    ended = {TrialName(case.name, None, search.seed): TrialRecord(search.status, search.objective, search.bound)}
    are_numbers = all(read.run.isdecimal() and str(int(read.run)) == read.run for read in plans)
    for read, evaluation in zip(plans, evaluations, strict=True):
        table, broken = to_plan(case, request.study, read.decision), shortened([str(v) for v in evaluation.violations])
        name = TrialName(case.name, read.method or "given", int(read.run) if are_numbers else read.run)
        ended[name] = TrialRecord(
            _verdict(evaluation, search, options["gap"]),
            evaluation.objective if evaluation.feasible else None,
            error="; ".join(broken),
            plan={column: table[column].tolist() for column in table},
        )
    methods = Counter(read.method or "given" for read in plans)
    options = {**options, "trials": max(methods.values()), "seed": search.seed, "reading": plans[0].how}
    return summarise({case.name: case}, list(methods), ended, options, 0, search.interrupted)


def _verification(solving: Solve, read: ReadPlan, evaluation: Evaluation, search: Result) -> Verification:
    request, case, decision = solving.request, solving.request.case, read.decision
    given = to_plan(case, request.study, decision)
    details, answers = solving.details(decision, evaluation)
    return Verification(
        verdict=_verdict(evaluation, search, solving.run.gap),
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
        variables={} if answers is None else answers.variables(),
        reading=read.how,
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
