"""The judge of plans for a model that an analyst has extended."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ....data.arrays import Decision, Ints
from ....data.features import ON_DECISIONS
from ....models.extension import Extended, extend, extend_again
from ....models.extension.sorting import sort_parts
from ....models.formulation import Formulation, Values
from ....models.side.multipliers import Multipliers
from ....models.side.presolve import presolved
from ....physics import Evaluation, Violation
from ...run.holding import fixed
from ...run.reduction import reduction_of
from ...run.request import Appraiser, Request
from ...run.settlement import Settlement, floor_of
from ...run.state import RESOLUTION, Run, within_gap
from ...solvers import SolverChoice
from ..cut_loop import Proof
from .answers import Answers
from .appraiser import JudgingAppraiser, LinearAppraiser
from .given import given_values, outside_domains
from .held_plan import HeldPlan
from .operation import UNMET, Operator, cuts_forgotten

# The search for a plan's first operation may outlast the time limit: by a little, or by more for the user's own plan.
_GRACE_SECONDS, _GRACE_FOR_GIVEN_SECONDS = 1.0, 60.0
_FINEST_GAP = 1e-6


class ExtendedJudge:
    """A plan's cost is that of its best operation: the setting of whatever the model leaves free once the plan is
    held, such as a dispatch, injections and the analyst's own variables. The evaluator must accept that operation,
    unless the request's judge is the model.

    The judge has its own copy of the model, since it is called in the middle of solves of the other.
    """

    def __init__(self, request: Request, run: Run) -> None:
        assert request.extend is not None
        self._request, self._run, self._hook, parts = request, run, request.extend, request.parts
        extended = extend(parts.formulation, request.study, request.extend, request.case, request.judge == "model")
        self._side, self._beyond = sort_parts(extended, parts.terms)
        self.extended = extended if self._beyond else replace(extended, touches_state=False)
        self.is_arithmetic = not (self._beyond or self._side.is_own.any())  # which needs no solver
        # Only HiGHS hands back every digit of a solution, which the evaluator's tolerances need.
        plain = SolverChoice("highs", request.solver.threads, request.solver.seed)
        self._choice = plain if extended.is_linear else request.solver
        self._gap = max(min(0.1 * run.gap, _FINEST_GAP), RESOLUTION)
        self._known: dict[bytes, Evaluation] = {}
        if not extended.is_linear:  # a solver that cannot take it says so before any time is spent
            self._operator.solver([])

    @cached_property
    def _operator(self) -> Operator:
        return Operator(self.extended, self._request.parts.evaluator, self._choice, self._gap)

    def presolved(self, request: Request) -> Request:
        """The request for routes and searches. It keeps `extend` only if side constraints cannot hold it all."""
        study, side = presolved(self._side, self.extended.study)
        is_mergeable = not self._beyond and side.features(study).keys() <= ON_DECISIONS
        needs_appraiser = self._beyond or side.is_own.any()
        return replace(
            request,
            study=study,
            extend=request.extend if self._beyond else None,
            reduction=reduction_of(study) if is_mergeable else None,
            side=None if side.is_empty else side,
            beyond=self._beyond,
            multipliers=None if side.is_empty and not self._beyond else Multipliers(side),
            appraiser=cache(self._appraiser) if needs_appraiser else None,
            given_extension=self._hook,
            hold=self.holding,
        )

    def _appraiser(self) -> Appraiser:
        operator = self._operator
        if not self.extended.is_linear:
            return JudgingAppraiser(self)
        if operator.state_is_free and self.extended.formulation.has_cuts:
            operator = Operator(
                self._again(self._request.study), self._request.parts.evaluator, self._choice, self._gap
            )
            operator.extended.formulation.add_static_cuts()
        return LinearAppraiser(operator, self._run.should_stop)

    def _again(self, study: Any) -> Extended:
        return extend_again(self.extended, study, self._hook, self._request.case)

    def another_formulation(self, lenient_study: Any) -> Formulation:
        """A copy for a proof, of the case as it is. It is lenient unless the hook reads the state, whose limits are
        then the model's."""
        study, extended = self._request.study, self.extended
        again = self._again(
            study if extended.touches_state or extended.leeway else self._request.parts.evaluator.lenient(study)
        )
        again.formulation.added_integers = again.integers if self._takes_settings else []
        again.formulation.added_sites = again.sites()
        return again.formulation

    @property
    def _takes_settings(self) -> bool:
        """Where the analyst's integers move the network's state, each setting of them is judged as a plan is."""
        integers = [variable for variable in self.extended.added if variable.is_integer()]
        return self._operator.state_is_free and 0 < len(integers) == len(self.extended.integers)

    def __call__(self, decision: Decision, setting: Ints | None = None) -> Evaluation:
        """With a `setting` of the analyst's integers, the answer may be of that alone, and then says so."""
        if self.is_arithmetic:
            return self._by_arithmetic(decision)
        if setting is not None and not (len(setting) and self._takes_settings):
            setting = None
        key = decision.tobytes() + (b"" if setting is None else setting.tobytes())
        if (found := self._known.get(key)) is None:
            held = [] if setting is None else list(zip(self.extended.integers, setting.tolist(), strict=True))
            found = self._judge(decision, held)
            if not self._run.should_stop():  # or else it may have been broken off
                self._known[key] = found
        return found

    def holding(self, decision: Decision, variables: Mapping[str, Any], is_given: bool = False) -> Evaluation:
        """The plan with these values of the analyst's variables. One that `is_given` by the user gets all the time that
        it needs, and its cost even if it cannot beat the incumbent."""
        if not (values := given_values(self.extended, variables)) and self.is_arithmetic:
            return self._by_arithmetic(decision)
        if broken := tuple(outside_domains(values)):
            return Evaluation({}, broken)
        found = self._judge(decision, values, is_given)
        if is_given and not values:
            self._known[decision.tobytes()] = found
        return found

    def _by_arithmetic(self, decision: Decision) -> Evaluation:
        study = self.extended.study
        found = self._side.judged(study, decision, self._request.parts.evaluator.evaluate(study, decision))
        if (added := found.costs.get("extension", 0.0)) >= 0:
            return found
        # Where the objective cancels the problem's own cost, a count must not come out as 2.00000000000003.
        total = round(found.objective or 0.0, 12 - math.ceil(math.log10(-added)))
        return Settlement(found.costs, (), total, total)

    def _judge(self, decision: Decision, held: Values, is_given: bool = False) -> Evaluation:
        extended, evaluator, operator = self.extended, self._request.parts.evaluator, self._operator
        formulation, as_given = extended.formulation, evaluator.evaluate(extended.study, decision)
        is_out = not as_given.feasible and (extended.leeway is None or evaluator.broken_rules(extended.study, decision))
        if is_out and not (operator.trusts_model and formulation.has_plan(decision)):
            return as_given
        as_given = Evaluation({}) if operator.trusts_model else as_given
        plan = formulation.plan_values(decision) + formulation.implied_values(decision)
        if broken := operator.out_of_bounds(plan):
            return Evaluation(as_given.costs, broken)
        with fixed(plan), cuts_forgotten(formulation):
            if broken := operator.broken_rows(only_decided=True):
                return Evaluation(as_given.costs, broken)
            with fixed(held):
                broken = operator.broken_rows(only_decided=True) if held else ()
                found = Evaluation({}, broken) if broken else self._settle(decision, as_given, is_given)
        self._note_doubt(found)
        if not (found.feasible and isinstance(found, Settlement)):
            found = self._explained(found, Evaluation({}) if held else as_given)
        return replace(found, is_of_setting=bool(held), setting=self._setting_in(found))

    def _setting_in(self, found: Settlement) -> Ints | None:
        values = {id(variable): value for variable, value in found.values}
        return np.array([round(values[id(x)]) for x in self.extended.integers], dtype=np.int64) if values else None

    def _settle(self, decision: Decision, as_given: Evaluation, is_given: bool) -> Evaluation:
        """The analyst's integers that are still free are a plan of their own, so they get a proof of their own."""
        outer, operator = self._run, self._operator
        deadline = outer.seconds + outer.remaining_seconds + (_GRACE_FOR_GIVEN_SECONDS if is_given else _GRACE_SECONDS)
        incumbent = math.inf if is_given else outer.objective

        def should_stop(has_operation: bool) -> bool:
            return outer.interrupted or outer.seconds > deadline or (has_operation and outer.should_stop())

        held = HeldPlan(operator, decision)
        if not held.integers:
            return operator.settle(decision, as_given, incumbent, should_stop)

        def judge(setting: Decision) -> Evaluation:
            with fixed(held.plan_values(setting)):
                ceiling, has_best = min(incumbent, inner.objective), inner.best is not None
                return operator.settle(decision, as_given, ceiling, lambda has: should_stop(has or has_best))

        def is_over() -> bool:
            return should_stop(inner.best is not None) or inner.bound >= incumbent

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

    def answers(self, decision: Decision, evaluation: Evaluation) -> Answers:
        return Answers(self._operator, decision, evaluation)
