"""The judge of every plan. It shares no formulation with `gridbound.models`."""

from pathlib import Path
from typing import Any

from ..data import Case, load_case
from ..data.loading import make_study
from ..data.plans import to_decision
from ..data.reading.plans import PlanLike
from .evaluation import Evaluation, Evaluator, Violation

__all__ = ["Evaluation", "Violation", "evaluate"]


def evaluate(case: Case | str | Path, plan: PlanLike) -> Evaluation:
    """Price a plan and list the limits that it breaks, without any search."""
    case = load_case(case)
    study = make_study(case)
    return _evaluator(case.problem).evaluate(study, to_decision(case, study, plan))


def _evaluator(problem: str) -> Evaluator[Any]:
    """Each loads on first use, since numba is slow to import."""
    if problem == "transformer":
        from .transformer.evaluator import EVALUATOR as transformer

        return transformer
    if problem == "transmission":
        from .transmission.evaluator import EVALUATOR as transmission

        return transmission
    if problem == "reconfiguration":
        from .reconfiguration import EVALUATOR as reconfiguration

        return reconfiguration
    if problem == "capacitor":
        from .capacitor import EVALUATOR as capacitor

        return capacitor
    from .expansion.evaluator import EVALUATOR as expansion

    return expansion
