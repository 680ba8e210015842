"""The Pyomo formulations, each under its problem's name."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

from ..data import Case, load_case
from ..data.loading import make_study
from .extension_points import check_extension
from .formulation import Formulation, Model
from .injections import watch_injections

__all__ = ["build_model"]

_FORMULATIONS = {
    "transformer": ("transformer.formulation", "TransformerFormulation"),
    "transmission": ("transmission.formulation", "TransmissionFormulation"),
    "reconfiguration": ("reconfiguration.formulation", "ReconfigurationFormulation"),
    "capacitor": ("capacitor", "CapacitorFormulation"),
    "expansion": ("expansion.formulation", "ExpansionFormulation"),
}


def build_model(
    case: Case | str | Path,
    *,
    nonlinear: bool = False,
    extend: Callable[[Model, Case], object] | None = None,
    judge: str = "evaluator",
) -> Model:
    """A plain Pyomo model of the case, indexed by its ids.

    The default is a MILP, which is exact for transmission and transformers. For the feeder problems it is a
    relaxation of the AC equations, with an outer approximation of the losses: its optimum is a bound, and its plan
    needs `verify`. `nonlinear=True` gives the exact MINLP, for a global solver such as SCIP.

    Add supply through `extend`, since the model's bounds follow from it. `judge` is as in `solve`.
    """
    formulation = extended_formulation(load_case(case), extend, judge, nonlinear)
    formulation.add_static_cuts()
    watch_injections(formulation.model)
    return formulation.model


def extended_formulation(
    case: Case, hook: Callable[[Model, Case], object] | None, judge: str, nonlinear: bool = False
) -> Formulation:
    check_extension(hook, judge)
    build, study = partial(full_formulation(case.problem), nonlinear=nonlinear), make_study(case)
    if hook is None:
        return build(study)
    from .extension import extend  # which loads much of Pyomo

    return extend(build, study, hook, case, frees_physics=judge == "model").formulation


def full_formulation(problem: str) -> Callable[..., Formulation]:
    """Each loads on first use, since numba is slow to import."""
    module, name = _FORMULATIONS[problem]
    return getattr(import_module(f".{module}", __name__), name)
