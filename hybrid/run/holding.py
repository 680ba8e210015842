"""A model whose variables hold a plan and its state."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
import pyomo.environ as pyo

from ...data import Case
from ...data.arrays import Decision
from ...data.loading import make_study
from ...data.plans import to_decision
from ...models import full_formulation
from ...models.formulation import Formulation, Model, Values
from ..solvers import Solver, SolverChoice, Watch


@contextmanager
def fixed(values: Values) -> Iterator[None]:
    free = [(variable, value) for variable, value in values if not variable.fixed]
    for variable, value in free:
        variable.fix(float(value), skip_validation=True)
    try:
        yield
    finally:
        for variable, _ in free:
            variable.unfix()


def model_holding(case: Case, plan: pd.DataFrame) -> Model:
    study = make_study(case)
    formulation, decision = full_formulation(case.problem)(study), to_decision(case, study, plan)
    return fill(formulation, decision, formulation.state_values(decision))


def fill(formulation: Formulation, decision: Decision, known: Values) -> Model:
    """Set the plan and the values that are known, and let the model's rows give the rest."""
    with fixed(formulation.plan_values(decision) + formulation.implied_values(decision) + known):
        rows = [row for row in formulation.rows() if not row.body.is_fixed()]
        nothing = pyo.Objective(expr=0)
        nothing.construct()
        # A plan may need the evaluator's tolerances, which only the ordinary solve has room for.
        for precise in (True, False):
            if (
                Solver(nothing, rows, SolverChoice(), precise=precise).solve(math.inf, 0.0, Watch()).objective
                is not None
            ):
                break
    for variable in formulation.model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(nearest_to_zero(variable), skip_validation=True)
    return formulation.model


def nearest_to_zero(variable: pyo.Var) -> float:
    value = min(
        max(0.0, -math.inf if variable.lb is None else variable.lb), math.inf if variable.ub is None else variable.ub
    )
    return float(math.copysign(math.ceil(abs(value)), value) if variable.is_integer() else value)
