"""The judge of plans for a model that an analyst has extended."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ....data.arrays import Decision
from ....data.features import Feature, Features, used
from ....models.extension import extend, extend_again
from ....models.formulation import Formulation, Model
from ....physics import Evaluation, Violation
from ...run.holding import fill, fixed
from ...run.request import Request
from ...run.settlement import Settlement, floor_of
from ...run.state import RESOLUTION, Run, within_gap
from ...solvers import SolverChoice
from ..cut_loop import Proof
from .held_plan import HeldPlan
from .operation import UNMET, Operator, cuts_forgotten

# The search for a plan's first operation may outlast the time limit: by a little, or by more for the user's own plan.
_GRACE_SECONDS, _GRACE_FOR_GIVEN_SECONDS = 1.0, 60.0
_FINEST_GAP = 1e-6


class ExtendedJudge:
    """A plan's cost is that of its best operation: the setting of whatever the model leaves free once the plan is
    held, such as a dispatch, injections and the analyst's own variables. The evaluator must accept that operation.

    The judge has its own copy of the model, since it is called in the middle of solves of the other.
    """

    def __init__(self, request: Request, run: Run) -> None:
        assert request.extend is not None
        self._request, self._run, self._hook = request, run, request.extend
        self.extended = extend(request.parts.formulation, request.study, request.extend, request.case)
        # Only HiGHS hands back every digit of a solution, which the evaluator's tolerances need.
        plain = SolverChoice("highs", request.solver.threads, request.solver.seed)
        self._choice = plain if self.extended.is_linear else request.solver
        self._gap = max(min(0.1 * run.gap, _FINEST_GAP), RESOLUTION)
        self._operator = Operator(self.extended, request.parts.evaluator, self._choice, self._gap)
        self.given = [] if request.start is None else [request.start]
        self._known: dict[bytes, Evaluation] = {}

    @property
    def features(self) -> Features:
        """With those of the study that is left once the extension has taken over some of its rules."""
        extended, parts = self.extended, self._request.parts
        return parts.features(extended.study) | used(
            {
                Feature.EXTENSION: True,
                Feature.EXTENDED_STATE: parts.reads_state(extended),
                Feature.EXTENDED_SUPPLY: extended.leeway is not None,
            }
        )

    def another_formulation(self, lenient_study: Any) -> Formulation:
        """A copy for a proof. It is lenient unless the hook reads the state, whose limits are then the model's."""
        request, extended = self._request, self.extended
        study = request.study if extended.touches_state or extended.leeway else lenient_study
        return extend_again(extended, study, self._hook, request.case)

    def __call__(self, decision: Decision) -> Evaluation:
        if decision.tobytes() not in self._known:
            self._known[decision.tobytes()] = self._judge(decision)
        return self._known[decision.tobytes()]

    def _judge(self, decision: Decision) -> Evaluation:
        extended, evaluator = self.extended, self._request.parts.evaluator
        formulation, as_given = extended.formulation, evaluator.evaluate(extended.study, decision)
        if not as_given.feasible and (extended.leeway is None or evaluator.broken_rules(extended.study, decision)):
            return as_given
        plan = formulation.plan_values(decision) + formulation.implied_values(decision)
        if broken := self._operator.out_of_bounds(plan):
            return Evaluation(as_given.costs, broken)
        with fixed(plan), cuts_forgotten(formulation):
            if broken := self._operator.broken_rows(only_decided=True):
                return Evaluation(as_given.costs, broken)
            found = self._settle(decision, as_given)
        self._note_doubt(found)
        return found if found.feasible else self._explained(found, as_given)

    def _settle(self, decision: Decision, as_given: Evaluation) -> Evaluation:
        """The analyst's integers are a plan of their own, so they get a proof of their own."""
        outer, operator = self._run, self._operator
        is_given = any(np.array_equal(decision, plan) for plan in self.given)
        deadline = outer.seconds + outer.remaining_seconds + (_GRACE_FOR_GIVEN_SECONDS if is_given else _GRACE_SECONDS)

        def should_stop(has_operation: bool) -> bool:
            return outer.interrupted or outer.seconds > deadline or (has_operation and outer.should_stop())

        held = HeldPlan(operator, decision)
        if not held.integers:
            return operator.settle(decision, as_given, outer.objective, should_stop)

        def judge(setting: Decision) -> Evaluation:
            with fixed(held.plan_values(setting)):
                ceiling, has_best = min(outer.objective, inner.objective), inner.best is not None
                return operator.settle(decision, as_given, ceiling, lambda has: should_stop(has or has_best))

        def is_over() -> bool:
            return should_stop(inner.best is not None) or inner.bound >= outer.objective

        inner: Run = Run(judge, deadline - outer.seconds, self._gap, should_stop=is_over)
        if rejection := operator.rejection(decision, as_given):
            return rejection
        with operator.state_held(decision), suppress(TimeoutError):
            Proof(inner, held, self._choice).advance()
        if isinstance(inner.evaluation, Settlement):
            return replace(inner.evaluation, floor=inner.bound)
        return Settlement({}, UNMET, inner.bound)

    def _note_doubt(self, found: Evaluation) -> None:
        run = self._run
        best = min(run.objective, found.objective if found.feasible and found.objective is not None else math.inf)
        is_settled = floor_of(found) >= best or (best < math.inf and within_gap(best, floor_of(found), run.gap))
        if not is_settled and not run.should_stop():
            run.doubt("the best operation of a plan under the extension could not be pinned down")

    def _explained(self, found: Evaluation, as_given: Evaluation) -> Settlement:
        if found.violations is not UNMET:
            return Settlement(found.costs or as_given.costs, found.violations, floor_of(found))
        aim = "its constraints" if self.extended.leeway is None else "its constraints and the limits"
        fault = f"{aim} cannot be met" if floor_of(found) == math.inf else f"no way was found to meet {aim}"
        names = ", ".join(dict.fromkeys(row.parent_component().name for row in self.extended.rows))
        failure = Violation("extension", fault, None, None, context=names)
        return Settlement(as_given.costs, (failure, *as_given.violations), floor_of(found))

    def variables(self, evaluation: Evaluation | None) -> dict[str, Any]:
        """The analyst's variables under a plan, by name."""
        if not isinstance(evaluation, Settlement) or not evaluation.feasible:
            return {}
        self._restore(evaluation)
        return {component.name: _as_data(component) for component in self.extended.named}

    def answers(self) -> dict[str, Any]:
        """What a result holds for the analyst."""
        best, evaluation = self._run.best, self._run.evaluation
        if best is None or not isinstance(evaluation, Settlement):
            return {}
        return {"variables": self.variables(evaluation), "_fill_model": lambda: self._model_holding(best, evaluation)}

    def _model_holding(self, decision: Decision, evaluation: Settlement) -> Model:
        formulation = self.extended.formulation
        state = formulation.state_values(decision, evaluation.supply)
        self._restore(evaluation)
        return fill(formulation, decision, evaluation.values + (state if evaluation.supply is None else []))

    def _restore(self, evaluation: Settlement) -> None:
        for variable, value in evaluation.values:
            variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        for component in self.extended.named:
            for truth in component.values() if component.ctype is pyo.BooleanVar else ():
                if not truth.fixed:
                    binary = truth.get_associated_binary()
                    truth.set_value(binary is not None and bool(round(binary.value or 0)))


def _as_data(component: Any) -> Any:
    def value(variable: Any) -> Any:
        return variable.value if component.ctype is pyo.BooleanVar else float(variable.value) + 0.0

    if not component.is_indexed():
        return value(component)
    kind = bool if component.ctype is pyo.BooleanVar else np.float64
    return pd.Series(list(map(value, component.values())), pd.Index(list(component)), kind, component.name)
