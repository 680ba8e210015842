"""One model in one solver: scaled on the way in, and doubted on the way out."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from ...data import InputError
from ...data.arrays import Floats, Ints
from ...models.formulation import Model, Row, Values, Variable
from ...models.standard_form import SparseRows
from .base import Backend, Job, Outcome, Programme, SolverChoice, Watch
from .highs import HighsBackend
from .matrix import Matrix
from .probing import probe_ranges
from .reserved import refuse_reserved
from .scaling import LEAST_COEFFICIENT, Costs, ScaledColumns, loosened, scaled

_ROWS_AT_ONCE = 5000
_MOST_RESCALINGS = 4
_FAILED = "the solver failed on this model's numbers, in one of two different runs or in both"
_ENDED = ("finished", "stopped", "interrupted")


def _backend(choice: SolverChoice) -> Backend:
    refuse_reserved(choice.family, choice.options)
    if choice.name in ("highs", "appsi_highs"):
        return HighsBackend(choice)
    try:
        from .other import other_backend
    except ImportError as error:  # Pyomo means to move its current interfaces out of `contrib`
        raise InputError(f"With this release of Pyomo only the solver 'highs' can be used: {error}") from None
    return other_backend(choice)


def check_solver(choice: SolverChoice) -> None:
    """Refuse a missing solver or a wrong option before any time is spent."""
    _backend(choice)


def open_solver(model: Model, choice: SolverChoice, should_stop: Callable[[], bool] = lambda: False) -> "Solver":
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return Solver(objective, list(model.component_data_objects(pyo.Constraint, active=True)), choice, should_stop)


class Solver:
    """After a solve with a solution, the model's variables hold it. The hand-over raises TimeoutError if stopped.

    `magnitudes` has the typical size, by `id`, of variables whose bounds may overstate it, or NaN to take it from
    their rows. `cost` is a guess at the optimum.
    A `precise` solver widens no row and works to the finest tolerances, for a point that must hold as it is.
    """

    def __init__(
        self,
        objective: Any,
        rows: list[Row],
        choice: SolverChoice,
        should_stop: Callable[[], bool] = lambda: False,
        magnitudes: Mapping[int, float] | None = None,
        cost: float = math.inf,
        precise: bool = False,
    ) -> None:
        self._backend, self._precise = _backend(choice), precise
        self._matrix, self._columns = Matrix(self._backend.takes_nonlinear), ScaledColumns(magnitudes or {})
        self._matrix.form(objective.expr, objective)
        self._rows: list[Row] = []
        self._blocks: list[SparseRows] = []
        self._values: Floats | None = None
        self.add(rows, should_stop)
        self.minimise(objective.expr, objective, cost)

    def minimise(self, expression: Any, owner: Any, cost: float = math.inf) -> None:
        form = self._matrix.form(expression, owner)
        self.add([])
        by_column = np.bincount(np.array(form.columns, dtype=np.int64), form.coefficients, len(self._columns))
        self._costs, self._nonlinear_cost = Costs(by_column.astype(float), form.constant, abs(cost)), form.nonlinear
        if not 0 < abs(cost) < math.inf:
            self._costs = replace(self._costs, size=float(np.median(self._costs.steps(self._columns))))

    def add(self, rows: Iterable[Row], should_stop: Callable[[], bool] = lambda: False) -> None:
        """Take up rows that were added to the model since it was handed over."""
        rows, blocks = list(rows), []
        for first in range(0, len(rows) or 1, _ROWS_AT_ONCE):
            if should_stop():
                raise TimeoutError
            kept, block = self._matrix.sparse(rows[first : first + _ROWS_AT_ONCE])
            self._rows += kept
            blocks.append(block)
        block = SparseRows.stacked(blocks)
        self._columns.extend(self._matrix.variables, block)
        self._blocks = [SparseRows.stacked([*self._blocks, scaled(block, self._columns, self._precise)])]

    def drop_slack(self, rows: list[Row]) -> None:
        """Deactivate those of these cuts that did not bind in the last relaxation."""
        if self._values is None or not rows:
            return
        wanted = set(map(id, rows))
        slack = self._backend.idle_rows(self.programme(), self._values) & [id(row) in wanted for row in self._rows]
        for index in np.flatnonzero(slack).tolist():
            self._rows[index].deactivate()
        self._rows, self._blocks = [row for row in self._rows if row.active], [self._blocks[0].only(~slack)]
        self._backend.forget()

    def ranges(self, variables: list[Variable], ceiling: float, should_stop: Callable[[], bool]) -> Floats:
        """The least and most of each variable, over the linear relaxation's points that cost at most `ceiling`."""
        found = np.array([variable.bounds for variable in variables], dtype=float)
        columns = self.columns_of(variables)
        used, threads = columns[columns >= 0], self._backend.choice.threads
        ceiling = ceiling / self._costs.unit if self._nonlinear_cost is None else math.inf
        scaled_ranges = probe_ranges(self.programme(), used, ceiling, threads, should_stop)
        found[columns >= 0] = scaled_ranges * self._columns.unit[used, None]
        return found

    @property
    def cost_unit(self) -> float:
        """Of the scaled programme's objective."""
        return self._costs.unit

    @property
    def least_cost(self) -> float:
        """What the least priced variable adds over its size."""
        return float(self._costs.steps(self._columns).min())

    def columns_of(self, variables: list[Variable]) -> Ints:
        """−1 for a variable that stands in no row."""
        return np.array([self._matrix.column_of.get(id(variable), -1) for variable in variables], dtype=np.int64)

    def relax(self, seconds: float, watch: Watch) -> Outcome:
        """Solve with integrality dropped."""
        return self._solve(Job(seconds, relaxed=True), Watch(watch.should_stop))

    def solve(
        self,
        seconds: float,
        gap: float,
        watch: Watch,
        start: Values | None = None,
        node_limit: int | None = None,
        trust_start: bool = False,
        confirm: Callable[[float], bool] = lambda bound: False,
    ) -> Outcome:
        """A bound that is fragile, or for which `confirm` is true, gives way to that of a different run if lower."""
        column_of = self._matrix.column_of
        known = [(column_of[id(variable)], value) for variable, value in start or [] if id(variable) in column_of]
        columns = np.array([column for column, _ in known], dtype=np.int64)
        scaled_start = columns, np.array([value for _, value in known]) / self._columns.unit[columns]
        job = Job(seconds, gap, not self._columns.is_integer.any(), scaled_start if known else None, node_limit)
        return self._solve(replace(job, trust_start=trust_start), watch, confirm)

    def _solve(self, job: Job, watch: Watch, confirm: Callable[[float], bool] = lambda bound: False) -> Outcome:
        if self._matrix.broken_constant_rows:
            return Outcome("infeasible", math.inf)
        if not len(self._columns):
            watch.on_solution(self._costs.constant)
            return Outcome("finished", self._costs.constant, self._costs.constant)
        deadline = time.perf_counter() + job.seconds
        first = self._at_the_right_scale(job, watch, deadline)
        is_doubtful = first.status == "finished" and (self._is_fragile(job, first) or confirm(first.bound))
        if first.status in _ENDED and not is_doubtful:
            return first
        second = self._at_the_right_scale(replace(job, second_opinion=True), watch, deadline)
        if first.status == "finished":
            doubt = _FAILED if second.status in ("failed", "unbounded") else second.doubt
            lower = replace(first, bound=min(first.bound, second.bound), doubt=doubt)
            return replace(lower, status=second.status) if second.status in _ENDED else lower
        if second.status in _ENDED or second.status == first.status == "infeasible":
            return second
        can_fall = self._nonlinear_cost is not None or self._costs.floor(self._columns) == -math.inf
        if can_fall and "unbounded" in (first.status, second.status):
            return self._any_point(job, watch, deadline)
        return Outcome("failed", doubt=_FAILED)

    def _any_point(self, job: Job, watch: Watch, deadline: float) -> Outcome:
        """Solvers do not tell an unbounded model from an infeasible one. With no costs it cannot be the first."""
        costs, self._costs = self._costs, Costs(np.zeros(0), 0.0, 1.0)
        nonlinear_cost, self._nonlinear_cost = self._nonlinear_cost, None
        try:
            outcome = self._solve(replace(job, seconds=deadline - time.perf_counter()), Watch(watch.should_stop))
        finally:
            self._costs, self._nonlinear_cost = costs, nonlinear_cost
        if outcome.objective is None:
            return outcome if outcome.status == "infeasible" else replace(outcome, bound=-math.inf)
        watch.on_solution(-math.inf)
        return Outcome("unbounded")

    def _at_the_right_scale(self, job: Job, watch: Watch, deadline: float) -> Outcome:
        """The objective's unit follows the optimum, which only a solve can tell."""
        for _ in range(_MOST_RESCALINGS):
            outcome = self._run(replace(job, seconds=max(deadline - time.perf_counter(), 0.0)), watch)
            if outcome.objective is None or self._costs.suits(outcome.objective, self._columns):
                return outcome
            size = max(abs(outcome.objective), self._costs.steps(self._columns).min())
            self._costs = replace(self._costs, size=size)
            if outcome.status != "finished":
                return outcome
        return replace(outcome, doubt="the costs spread too widely for the solver's precision")

    def _run(self, job: Job, watch: Watch) -> Outcome:
        programme, unit = self.programme(), self._costs.unit
        if job.second_opinion and not self._precise:
            programme = replace(programme, rows=loosened(programme.rows))
        reported = [math.nan]

        def on_solution(values: Floats, objective: float) -> None:
            self.load(values)
            reported[0] = objective
            watch.on_solution(objective * unit)

        job = replace(
            job,
            precise=self._precise,
            should_stop=watch.should_stop,
            on_solution=on_solution,
            on_bound=lambda bound: watch.on_bound(self._trusted(bound * unit)),
        )
        outcome, self._values = self._backend.run(programme, job)
        if self._values is None or outcome.objective is None:
            return replace(outcome, bound=self._trusted(outcome.bound * unit), objective=None)
        if outcome.objective != reported[0]:
            on_solution(self._values, outcome.objective)
        self.load(self._values)
        return replace(outcome, bound=self._trusted(outcome.bound * unit), objective=outcome.objective * unit)

    def _trusted(self, bound: float) -> float:
        """A bound, unless tolerances could have made it."""
        if math.isinf(bound) or self._costs.resolves(bound, self._columns):
            return bound
        return -math.inf if self._nonlinear_cost is not None else min(bound, self._costs.floor(self._columns))

    def load(self, values: Floats) -> None:
        if self._precise:  # so that what is 0 or at a bound but for rounding is exactly there
            low, high = self._columns.low / self._columns.unit, self._columns.high / self._columns.unit
            values = np.clip(np.where(np.abs(values) < 1e-10, 0.0, values), low, high)
        for variable, value in zip(self._matrix.variables, (values * self._columns.unit).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def _is_fragile(self, job: Job, outcome: Outcome) -> bool:
        """Whether presolve alone ended the search, or scaling has left a coefficient that solvers mishandle."""
        return not job.relaxed and (
            outcome.by_presolve or bool((np.abs(self._blocks[0].value) < LEAST_COEFFICIENT).any())
        )

    def programme(self) -> Programme:
        columns, costs = self._columns, self._costs

        def in_columns(expression: Any, scaled_columns: list[Any]) -> Any:
            terms = zip(self._matrix.variables, columns.unit.tolist(), scaled_columns, strict=True)
            return replace_expressions(expression, {id(variable): unit * x for variable, unit, x in terms})

        return Programme(
            columns.low / columns.unit,
            columns.high / columns.unit,
            costs.scaled(columns),
            costs.constant / costs.unit,
            self._blocks[0],
            columns.is_integer,
            lambda x: [(row.lb, in_columns(row.body, x), row.ub) for row in self._matrix.nonlinear_rows],
            lambda x: 0 if self._nonlinear_cost is None else in_columns(self._nonlinear_cost, x) / costs.unit,
        )
