"""The judge of every plan. It shares no formulation with `gridbound.models`.

Each problem has a module of its own name with these functions. A `supply` is what an extension puts in at each bus.

- `evaluate(study, decision, supply=None)`: an `Evaluation` of any plan, whatever rules it breaks;
- `describe(study, decision, supply=None)`: the `Details` of any plan;
- `broken_rules(study, decision)`: the violations that no supply can mend;
- `lenient(study)`: the study with each limit moved out by the evaluator's tolerance, as a proof must see it;
- `obstacles(study, free_supply=False)`: sentences, each of which proves without a search that no plan is feasible;
- `shortcomings(study, decision)`: sentences on what the nearest plan to feasibility lacks.
"""

from importlib import import_module
from pathlib import Path

import pandas as pd

from ..data import Case, load_case
from ..data.plans import to_decision
from ..data.studies import make_study
from .evaluation import Evaluation, Violation

__all__ = ["Evaluation", "Violation", "evaluate"]


def evaluate(case: Case | str | Path, plan: pd.DataFrame | str | Path) -> Evaluation:
    """Price a plan and list the limits that it breaks, without any search."""
    case = load_case(case)
    study = make_study(case)
    evaluator = import_module(f".{case.problem}", __name__)
    return evaluator.evaluate(study, to_decision(case, study, plan))
