"""`evaluate`: the evaluator's word on a plan or, with an extension, its judge's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..data import Case, load_case
from ..data.plans import to_decision
from ..data.reading.plans import PlanLike
from ..models.extension_points import check_extension
from ..physics import Evaluation
from ..physics import evaluate as evaluate_plainly
from .run.request import Extension, available_cores, make_request
from .solvers import SolverChoice
from .solving import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, Solve
from .strategies import strategy_of


def evaluate(
    case: Case | str | Path,
    plan: PlanLike,
    *,
    extend: Extension | None = None,
    variables: Mapping[str, Any] | None = None,
    judge: str = "evaluator",
    solver: str = "highs",
) -> Evaluation:
    """Price a plan and list the limits that it breaks, with no search for a better one.

    With `extend`, the analyst's variables are at their best for the plan, but for those that `variables` gives.
    """
    check_extension(extend, judge, variables)
    if extend is None:
        return evaluate_plainly(case, plan)
    case = load_case(case)
    choice, parts = SolverChoice(solver, available_cores()), strategy_of(case.problem).parts
    request = make_request(case, parts, "exact", None, choice, {}, extend, None, judge)
    return Solve(request, DEFAULT_TIME_LIMIT_S, DEFAULT_GAP, None).judged(
        to_decision(case, request.study, plan), variables
    )
