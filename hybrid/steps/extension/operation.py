"""The best operation of a plan, with the plan and the analyst's integers held."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ....data import InputError
from ....data.arrays import Decision
from ....data.states import Supply
from ....models.extension import Extended
from ....models.feeder.formulation import FeederFormulation
from ....models.formulation import Formulation, Row, Values
from ....physics.evaluation import Evaluation, Evaluator, Violation
from ...feeder.power_flow_search import PowerFlowSearch
from ...run.holding import fixed, nearest_to_zero
from ...run.settlement import UNBOUNDED, Settlement
from ...solvers import Outcome, Solver, SolverChoice, Watch
from ...solvers.matrix import ROW_TOLERANCE, limit_passed

UNMET = (Violation("extension", "its constraints are not met", None, None),)
# A solver has set the variables of such a row, and it has already held it to its own tolerance at the row's scale.
_SOLVED_ROW_TOLERANCE, _SOLVED_ROW_NOISE = 1e-7, 1e-9
_MOST_ROUNDS, _OHMS_LAW_ERROR = 100, 1e-4


@contextmanager
def cuts_forgotten(formulation: Formulation) -> Iterator[None]:
    """Cuts made for one plan would only slow the next."""
    lists = [
        (rows, set(rows))
        for rows in formulation.model.component_objects(pyo.Constraint)
        if isinstance(rows, pyo.ConstraintList)
    ]
    try:
        yield
    finally:
        for rows, before in lists:
            for index in set(rows) - before:
                rows[index].deactivate()
                del rows[index]


class Operator:
    """Where the state is not free, the evaluator's stands in the model, and only the analyst's rows are solved."""

    def __init__(self, extended: Extended, evaluator: Evaluator, choice: SolverChoice, gap: float) -> None:
        self.extended, self._evaluator, self._choice, self._gap = extended, evaluator, choice, gap
        formulation = self._formulation = extended.formulation
        self._is_ac = isinstance(formulation, FeederFormulation)
        self.state_is_free = extended.leeway is not None or (extended.touches_state and not self._is_ac)
        self.trusts_model = extended.frees_physics
        self.magnitudes = formulation.magnitudes()
        states = extended.supply if self.state_is_free else {}
        self._supply = {state: [list(part.values()) for part in parts] for state, parts in states.items()}
        terms = [term for parts in self._supply.values() for part in parts for term in part]
        self._supplying = list({id(x): x for term in terms for x in identify_variables(term)}.values())
        self._own = [x for x in formulation.model.component_data_objects(pyo.Var) if x.is_continuous() and not x.fixed]
        self._auxiliary_rows = formulation.auxiliary_rows()
        for variable in (*self._own, *extended.added):  # one that stands in no row keeps this value
            variable.set_value(nearest_to_zero(variable), skip_validation=True)

    def rows(self) -> list[Row]:
        return self._formulation.rows() if self.is_open() else self.extended.rows + self._auxiliary_rows

    def is_open(self) -> bool:
        """Whether the state can still change, with the variables that are held now."""
        is_decided = self._is_ac and not self.trusts_model and all(variable.fixed for variable in self._supplying)
        return self.state_is_free and not is_decided

    def _supply_now(self) -> Supply | None:
        supply = {
            state: np.array([[pyo.value(term) for term in part] for part in parts], dtype=float)
            for state, parts in self._supply.items()
        }
        return supply or None

    def state_held(self, decision: Decision) -> AbstractContextManager[None]:
        if self.is_open():
            return fixed([])
        return fixed(self._formulation.state_values(decision, self._supply_now()))

    def settle(
        self, decision: Decision, as_given: Evaluation, ceiling: float, should_stop: Callable[[bool], bool]
    ) -> Evaluation:
        """The search may end once no operation can cost less than `ceiling`."""
        formulation = self._formulation
        if self.trusts_model:
            return self._by_model(should_stop)
        if isinstance(formulation, FeederFormulation) and self.is_open():
            with cuts_forgotten(formulation):
                search = PowerFlowSearch(
                    formulation,
                    decision,
                    self.solver,
                    self._supply_now,
                    self._witness,
                    self._gap,
                    ceiling,
                    should_stop,
                )
                best, floor = search.settled()
            return Settlement({}, UNMET, floor) if best is None else replace(best, floor=min(floor, best.floor))
        if rejection := self.rejection(decision, as_given):
            return rejection
        with self.state_held(decision):
            outcome = self.solver([]).solve(math.inf, 0.0, Watch(lambda: should_stop(False)))
            has_point = outcome.status in ("finished", "unbounded")
            found = self._witness(decision, None if self.state_is_free else as_given) if has_point else None
        if found is None:
            return Settlement({}, UNMET, outcome.bound)
        if outcome.status == "unbounded":
            raise InputError(UNBOUNDED)
        return found if self.extended.is_linear else replace(found, floor=min(found.floor, outcome.bound))

    def _by_model(self, should_stop: Callable[[bool], bool]) -> Settlement:
        """The model's own optimum. A feeder's is cut until it keeps Ohm's law, and is no operation if it does not."""
        formulation, outcome = self._formulation, Outcome("stopped")
        ohms_law_error = formulation.ohms_law_error if isinstance(formulation, FeederFormulation) else lambda: 0.0
        with cuts_forgotten(formulation):
            solver = self.solver([])
            for _ in range(_MOST_ROUNDS):
                outcome = solver.solve(math.inf, 0.0, Watch(lambda: should_stop(False)))
                if outcome.status == "unbounded":
                    raise InputError(UNBOUNDED)
                if outcome.status != "finished" or ohms_law_error() <= _SOLVED_ROW_TOLERANCE:
                    break
                if not (cuts := formulation.separate(0.1 * self._gap)):
                    break
                solver.add(cuts)
            else:
                return Settlement({}, UNMET, outcome.bound)
        if outcome.status != "finished" or ohms_law_error() > _OHMS_LAW_ERROR:
            return Settlement({}, UNMET, outcome.bound)
        total, own = pyo.value(formulation.objective), pyo.value(formulation.model.cost)
        costs = {"model": own} | ({"extension": total - own} if abs(total - own) > 1e-12 * abs(total) else {})
        values = [(x, x.value) for x in (*self.extended.added, *self._own)]
        return Settlement(costs, (), min(total, outcome.bound), total, None, values)

    def rejection(self, decision: Decision, as_given: Evaluation) -> Evaluation | None:
        """What is broken whatever the free variables are, if the held ones decide the state."""
        if self.is_open():
            return None
        if self.state_is_free:
            as_given = self._evaluator.evaluate(self.extended.study, decision, self._supply_now())
        if not as_given.feasible:
            return as_given
        with self.state_held(decision):
            broken = self.broken_rows(only_decided=True) + self.out_of_bounds()
        return Evaluation(as_given.costs, broken) if broken else None

    def solver(self, more_rows: list[Row]) -> Solver:
        objective, rows = self._formulation.objective, self.rows() + more_rows
        return Solver(objective, rows, self._choice, magnitudes=self.magnitudes, precise=True)

    def _witness(self, decision: Decision, evaluation: Evaluation | None = None) -> Settlement | None:
        """The operation that the variables hold, with its true state, if it meets every limit and every row."""
        extended, supply = self.extended, self._supply_now()
        if not (evaluation := evaluation or self._evaluator.evaluate(extended.study, decision, supply)).feasible:
            return None
        state = self._formulation.state_values(decision, supply) if self._is_ac else []
        relaxed = [(variable, variable.value) for variable, _ in state]
        with fixed(state):
            # An injection may depend on the state.
            true_supply = self._supply_now() or {}
            is_true = all(np.allclose(part, true_supply[key], 1e-8, 0.0) for key, part in (supply or {}).items())
            is_true = is_true and not (self.broken_rows(only_decided=False) or self.out_of_bounds())
            total = pyo.value(self._formulation.objective)
            own = self._own if self.state_is_free or self._is_ac else []
            values = [(x, x.value) for x in (*extended.added, *own)]
        for variable, value in relaxed:
            variable.set_value(value, skip_validation=True)
        if not is_true:
            return None
        own_cost = evaluation.objective or 0.0
        if extended.has_own_cost or abs(total - own_cost) <= 1e-12 * abs(total):
            return Settlement(evaluation.costs, (), own_cost, own_cost, supply, values)
        return Settlement({**evaluation.costs, "extension": total - own_cost}, (), total, total, supply, values)

    def broken_rows(self, only_decided: bool) -> tuple[Violation, ...]:
        """With `only_decided`, of the rows whose variables are all held."""
        broken = []
        for row in self.extended.rows:
            if (is_decided := row.body.is_fixed()) or not only_decided:
                value = pyo.value(row.body)
                limit = limit_passed(row, value, ROW_TOLERANCE if is_decided else _SOLVED_ROW_TOLERANCE)
                if limit is not None and (is_decided or abs(value - limit) > _SOLVED_ROW_NOISE):
                    broken.append(Violation(f"constraint {row.name}", "value", value, limit))
        return tuple(broken)

    def out_of_bounds(self, values: Values | None = None) -> tuple[Violation, ...]:
        """Of these values, or else of the variables that are held. An analyst may fix or bound a variable."""
        restricted = {id(variable): variable for variable in self.extended.restricted}
        held = [(x, x.value) for x in restricted.values() if x.fixed] if values is None else values
        broken = []
        for variable, value in held:
            if id(variable) in restricted:
                low, high = (variable.value,) * 2 if variable.fixed and values is not None else variable.bounds
                limit = low if low is not None and value < low else high if high is not None and value > high else None
                if limit is not None and abs(value - limit) > ROW_TOLERANCE * (abs(value) + abs(limit)):
                    broken.append(Violation(f"variable {variable.name}", "value", float(value), limit))
        return tuple(broken)
