"""The judge of plans for a model that an analyst has extended."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyomo.environ as pyo

from ..data.arrays import Decision
from ..models.formulation import Formulation, Model, Values
from ..physics import Evaluation, Violation
from .request import Request
from .solvers import Watch, open_solver
from .solvers.base import sole_objective

_TOLERANCE = 1e-6


def extended_formulation(request: Request) -> Formulation:
    """The whole model, with no reduction, and the analyst's additions."""
    formulation = request.problem.formulation(request.study)
    if request.extend is not None:
        request.extend(formulation.model, request.case)
    return formulation


class ExtendedJudge:
    """A plan must pass the evaluator, and then the added rows, with the plan and its true physical state held fixed.

    The solver sets whatever is still free, such as a dispatch or the analyst's own variables, at the least cost.
    The judge has its own copy of the model, since it is called in the middle of solves of the other.
    """

    def __init__(self, request: Request, seconds_left: Callable[[], float]) -> None:
        self._request = request
        self._seconds_left = seconds_left
        self._formulation = request.problem.formulation(request.study)
        model = self._formulation.model
        own_rows = set(map(id, _rows(model)))
        assert request.extend is not None
        request.extend(model, request.case)
        self._added_rows = [row for row in _rows(model) if id(row) not in own_rows]
        self._objective = sole_objective(model)
        self._known: dict[bytes, Evaluation] = {}

    def __call__(self, decision: Decision) -> Evaluation:
        if decision.tobytes() not in self._known:
            self._known[decision.tobytes()] = self._judge(decision)
        return self._known[decision.tobytes()]

    def _judge(self, decision: Decision) -> Evaluation:
        request, formulation = self._request, self._formulation
        evaluation = request.problem.physics.evaluate(request.study, decision)
        if not evaluation.feasible:
            return evaluation
        values = formulation.plan_values(decision) + formulation.state_values(decision)
        if broken := _out_of_bounds(values):
            return Evaluation(evaluation.costs, broken)
        with _fixed(values):
            if broken := self._broken_rows():
                return Evaluation(evaluation.costs, broken)
            # A plan that was left unjudged could be neither kept nor cut off, so this solve outlasts the limit.
            outcome = open_solver(formulation.model, request.solver).solve(self._seconds_left() + 60, 0.0, Watch())
            if outcome.status == "infeasible":
                names = ", ".join(dict.fromkeys(row.parent_component().name for row in self._added_rows))
                failure = Violation("extension", "its constraints cannot be met", None, None, context=names)
                return Evaluation(evaluation.costs, (failure,))
            if outcome.status != "finished" or outcome.objective is None:
                raise TimeoutError
            added_cost = outcome.objective - pyo.value(formulation.model.cost)
        if abs(added_cost) <= 1e-12 * abs(outcome.objective):
            return evaluation
        return Evaluation({**evaluation.costs, "extension": added_cost})

    def _broken_rows(self) -> tuple[Violation, ...]:
        """The added rows that the plan alone decides, and breaks."""
        broken = []
        for row in self._added_rows:
            if row.body.is_fixed():
                value = pyo.value(row.body)
                if (limit := _limit_passed(value, row.lb, row.ub)) is not None:
                    broken.append(Violation(f"constraint {row.name}", "value", value, limit))
        return tuple(broken)


def _rows(model: Model) -> Iterator:
    return model.component_data_objects(pyo.Constraint, active=True)


def _limit_passed(value: float, low: float | None, high: float | None) -> float | None:
    if value < (-math.inf if low is None else low) - _TOLERANCE:
        return low
    return high if value > (math.inf if high is None else high) + _TOLERANCE else None


def _out_of_bounds(values: Values) -> tuple[Violation, ...]:
    """An analyst may fix or bound a variable instead of adding a row."""
    broken = []
    for variable, value in values:
        low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
        if (limit := _limit_passed(value, low, high)) is not None:
            broken.append(Violation(f"variable {variable.name}", "value", float(value), limit))
    return tuple(broken)


@contextmanager
def _fixed(values: Values) -> Iterator[None]:
    free = [(variable, value) for variable, value in values if not variable.fixed]
    for variable, value in free:
        variable.fix(float(value), skip_validation=True)
    try:
        yield
    finally:
        for variable, _ in free:
            variable.unfix()
