"""The Pyomo formulations, each under its problem's name."""

from collections.abc import Callable
from pathlib import Path

from ..data import Case, load_case
from ..data.loading import make_study
from .formulation import Formulation, Model

__all__ = ["build_model"]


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
    if problem == "transformer":
        from .transformer.formulation import TransformerFormulation as transformer

        return transformer
    if problem == "transmission":
        from .transmission.formulation import TransmissionFormulation as transmission

        return transmission
    if problem == "reconfiguration":
        from .reconfiguration.formulation import ReconfigurationFormulation as reconfiguration

        return reconfiguration
    if problem == "capacitor":
        from .capacitor import CapacitorFormulation as capacitor

        return capacitor
    from .expansion.formulation import ExpansionFormulation as expansion

    return expansion
