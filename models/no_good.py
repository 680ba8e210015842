"""When two plans count as the same, and the no-good cuts that leave only the others."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..data import Case, InputError
from ..data.arrays import Decision
from ..data.loading import make_study
from ..data.plans import to_decision
from ..data.problems.expansion.study import ExpansionStudy
from . import full_formulation
from .formulation import Model, add_beside

_INVESTMENTS = {
    "transmission": ("build",),
    "reconfiguration": (),
    "capacitor": ("fixed_units", "switched_units"),
    "expansion": ("build", "units"),
    "transformer": ("buy",),
}


class Choice(NamedTuple):
    """A documented decision of a stage's block, and its value."""

    stage: int
    component: str
    key: Any
    value: int


Signature: TypeAlias = list[Choice]


class Signatures:
    """A plan's signature is the choices that every plan which counts as the same one shares with it."""

    def __init__(self, case: Case) -> None:
        self._case, self._study = case, make_study(case)
        self._formulation = full_formulation(case.problem)(self._study)

    def of(self, plan: pd.DataFrame) -> Signature:
        problem, decision = self._case.problem, to_decision(self._case, self._study, plan)
        for variable, value in self._formulation.plan_values(decision):
            variable.set_value(value, skip_validation=True)
        choices = [
            Choice(t, name, key, round(variable.value))
            for t, block in enumerate(_stages(self._formulation.model))
            for name in _INVESTMENTS[problem]
            for key, variable in block.component(name).items()
        ]
        if problem == "reconfiguration":  # every radial network has as many open branches
            switches = self._formulation.model.closed.items()
            return [Choice(0, "closed", branch, 0) for branch, closed in switches if not pyo.value(closed)]
        return choices + (_priced_switching(self._study, decision) if problem == "expansion" else [])


def _priced_switching(study: ExpansionStudy, decision: Decision) -> Signature:
    """In each stage whose losses have a price, the branches between a source and a load or a generator. A radial
    network that has them all closed differs only in idle switches."""
    from ..physics.expansion.network import as_built  # which loads compiled code
    from ..physics.feeder.sweep import trace

    choices = []
    for t, (stage, plan) in enumerate(zip(study.stages, study.by_stage(decision), strict=True)):
        if not (study.horizon.operation_factor[t] * study.loss_price_per_kw[t]).any():
            continue
        feeder, closed = as_built(stage, plan)
        forest, is_loaded = trace(feeder, closed), feeder.is_loaded
        carrying = forest.via[forest.fed[forest.sum_behind(is_loaded.astype(float))[forest.fed] > 0]]
        choices += [Choice(t, "closed", feeder.branch_ids[b], 1) for b in carrying]
        if (is_loaded & ~forest.supplied).any():  # an extension has shed a load, and to reach it is another plan
            border = np.flatnonzero(forest.supplied[feeder.from_bus] != forest.supplied[feeder.to_bus])
            choices += [Choice(t, "closed", feeder.branch_ids[b], 0) for b in border]
    return choices


def add_no_good_cuts(model: Model, signatures: Sequence[Signature]) -> set[str]:
    """Σ_x [x differs from its value in the signature] ≥ 1, for each signature

    A value strictly between an integer's bounds takes a binary for each side. Returns the names of what it adds.
    """
    stages, rows = _stages(model), add_beside(model, "no_good_cuts", pyo.ConstraintList())
    sides = add_beside(model, "no_good_sides", pyo.VarList(domain=pyo.Binary))

    def differs(choice: Choice) -> Any:
        x, value = stages[choice.stage].component(choice.component)[choice.key], choice.value
        low, high = x.bounds if x.is_variable_type() else (0, 1)
        if value in (low, high):
            return x - low if value == low else high - x
        if low is None or high is None:
            raise InputError(f"'{x.name}' needs both bounds, or no cut can tell one plan from another.")
        below, above = sides.add(), sides.add()
        rows.add(x <= high - (high - value + 1) * below)
        rows.add(x >= low + (value + 1 - low) * above)
        return below + above

    terms = {choice: differs(choice) for choice in dict.fromkeys(choice for each in signatures for choice in each)}
    for signature in signatures:
        rows.add(sum(terms[choice] for choice in signature) >= 1)
    return {sides.name, rows.name}


def _stages(model: Model) -> list[Model]:
    return list(model.at_stage.values()) if hasattr(model, "at_stage") else [model]
