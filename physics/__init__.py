"""The judge of every plan. It shares no formulation with `gridbound.models`."""

from importlib import import_module
from pathlib import Path
from typing import Any

from ..data import Case, load_case
from ..data.loading import make_study
from ..data.plans import to_decision
from ..data.reading.plans import PlanLike
from .evaluation import Evaluation, Evaluator, Violation

__all__ = ["Evaluation", "Violation", "evaluate"]

_MODULES = {
    "transformer": "transformer.evaluator",
    "transmission": "transmission.evaluator",
    "reconfiguration": "reconfiguration",
    "capacitor": "capacitor",
    "expansion": "expansion.evaluator",
}


def evaluate(case: Case | str | Path, plan: PlanLike) -> Evaluation:
    """Price a plan and list the limits that it breaks, without any search."""
    case = load_case(case)
    study = make_study(case)
    return _evaluator(case.problem).evaluate(study, to_decision(case, study, plan))


def _evaluator(problem: str) -> Evaluator[Any]:
    """Each loads on first use, since numba is slow to import."""
    return import_module(f".{_MODULES[problem]}", __name__).EVALUATOR
