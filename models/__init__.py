"""The Pyomo formulations, each under its problem's name."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from ..data import Case, load_case
from ..data.loading import make_study
from .formulation import Formulation, Model

__all__ = ["build_model"]

_FORMULATIONS = {
    "transformer": ("transformer.formulation", "TransformerFormulation"),
    "transmission": ("transmission.formulation", "TransmissionFormulation"),
    "reconfiguration": ("reconfiguration.formulation", "ReconfigurationFormulation"),
    "capacitor": ("capacitor", "CapacitorFormulation"),
    "expansion": ("expansion.formulation", "ExpansionFormulation"),
}


def build_model(case: Case | str | Path, *, nonlinear: bool = False) -> Model:
    """A plain Pyomo model of the case, indexed by its ids.

    The default is a MILP, which is exact for transmission and transformers. For the feeder problems it is a
    relaxation of the AC equations, with an outer approximation of the losses: its optimum is a bound, and its plan
    needs `verify`. `nonlinear=True` gives the exact MINLP, for a global solver such as SCIP.
    """
    case = load_case(case)
    formulation = full_formulation(case.problem)(make_study(case), nonlinear=nonlinear)
    formulation.add_static_cuts()
    return formulation.model


def full_formulation(problem: str) -> Callable[..., Formulation]:
    """Each loads on first use, since numba is slow to import."""
    module, name = _FORMULATIONS[problem]
    return getattr(import_module(f".{module}", __name__), name)
