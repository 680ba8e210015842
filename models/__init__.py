"""The Pyomo formulations. Each problem has a module of its own name, whose `FORMULATION` builds its model."""

from importlib import import_module
from pathlib import Path

from ..data import Case, load_case
from ..data.studies import make_study
from .formulation import Model

__all__ = ["build_model"]


def build_model(case: Case | str | Path, *, nonlinear: bool = False) -> Model:
    """A plain Pyomo model of the case, indexed by its ids.

    The default is a MILP, which is exact for transmission and transformers. For the feeder problems it is a
    relaxation of the AC equations, with a grid of tangents under the losses: its optimum is a bound, and its plan needs
    `verify`. `nonlinear=True` gives the exact MINLP, for a global solver such as SCIP.
    """
    case = load_case(case)
    formulation = import_module(f".{case.problem}", __name__).FORMULATION(make_study(case), nonlinear=nonlinear)
    formulation.add_static_cuts()
    return formulation.model
