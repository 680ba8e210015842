"""A model's linear rows with some variables held at values that change, and the marginal costs of its solution."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.arrays import Floats, Ints
from ...models.formulation import Row, Values, Variable
from ...models.standard_form import SparseRows, StandardForm
from .linear import LinearProgramme, Solution
from .matrix import Matrix

_BINDS = 1e-8
_DEVEX = 1
# The dearest column costs this, and a soft row that is broken by its largest term this much more.
_COST_SPAN, _SOFT_PRICE = 1e3, 1e4


class HeldProgramme:
    """All variables are continuous. The `soft` rows, by `id`, may be broken at a prohibitive price."""

    def __init__(self, objective: Any, rows: list[Row], soft: Collection[int] = (), tolerance: float = 1e-7) -> None:
        self._matrix = matrix = Matrix()
        self.rows, self._arrays = matrix.sparse(rows)
        cost = matrix.form(objective.expr, objective)
        bounds = np.array([x.bounds for x in matrix.variables], dtype=float).reshape(-1, 2)
        self.low, self.high = np.where(np.isnan(bounds), [-math.inf, math.inf], bounds).T
        self._costs = np.bincount(np.array(cost.columns, np.int64), cost.coefficients, len(bounds)).astype(float)
        self._constant, self._unit = cost.constant, float(np.abs(self._costs).max(initial=0.0)) / _COST_SPAN or 1.0
        self._programme = LinearProgramme(
            StandardForm(self.low, self.high, self._costs / self._unit, 0.0, self._arrays),
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=tolerance,
            simplex_dual_edge_weight_strategy=_DEVEX,
        )
        arrays, size = self._arrays, np.clip(np.maximum(-self.low, self.high), 1.0, None)
        limits = np.nan_to_num(np.abs([arrays.lower, arrays.upper]), posinf=0.0).max(axis=0, initial=0.0)
        sizes = arrays.largest(np.abs(arrays.value) * np.where(np.isfinite(size), size, 1.0)[arrays.column])
        for r in (r for r, row in enumerate(self.rows) if id(row) in soft):
            for sign in (1.0, -1.0):
                self._programme.add_column(_SOFT_PRICE * _COST_SPAN, [r], [sign * max(sizes[r], limits[r])])

    @property
    def is_impossible(self) -> bool:
        return bool(self._matrix.broken_constant_rows)

    def columns_of(self, variables: Collection[Variable]) -> Ints:
        """−1 for a variable that stands in no row."""
        return np.array([self._matrix.column_of.get(id(x), -1) for x in variables], dtype=np.int64)

    def holding(self, values: Values) -> tuple[Floats, Floats, int]:
        """The bounds that hold these values, and how many of the values break a variable's own."""
        columns, held = self.columns_of([x for x, _ in values]), np.array([value for _, value in values], dtype=float)
        columns, held = columns[columns >= 0], held[columns >= 0]
        low, high = self.low.copy(), self.high.copy()
        broken = np.count_nonzero(np.abs(held - np.clip(held, low[columns], high[columns])) > 1e-9)
        low[columns] = high[columns] = held
        return low, high, int(broken)

    def solve(self, low: Floats, high: Floats, should_stop: Callable[[], bool] = lambda: False) -> Solution | None:
        """Its objective leaves out the price of the soft rows."""
        if not len(low):
            return Solution(self._constant, low, np.zeros(0))
        self._programme.set_bounds(low, high)
        status = self._programme.run(should_stop)
        solved = self._programme.solution() if status == "optimal" else None
        if solved is None and (status == "infeasible" or (solved := self._programme.solve(should_stop)) is None):
            return None
        return solved._replace(objective=self._constant + float(self._costs @ solved.values[: len(low)]))

    def shortfall(self, solved: Solution) -> float:
        """The soft rows' excess, each as a share of its largest term."""
        return float(solved.values[len(self.low) :].sum())

    def load(self, solved: Solution) -> None:
        for variable, value in zip(self._matrix.variables, solved.values.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def add(self, rows: list[Row]) -> None:
        """They must bring no variable."""
        kept, arrays = self._matrix.sparse(rows)
        self.rows, self._arrays = self.rows + kept, SparseRows.stacked([self._arrays, arrays])
        self._programme.add_rows(arrays)

    def marginal_costs(self, solved: Solution, wanted: Collection[int]) -> dict[int, float]:
        """Each row's dual by its `id`. For those `wanted`, it is the right derivative of the objective in the row's
        limits, or NaN if they cannot rise. No soft row is allowed, and no solve afterwards.

        The last basis gives it where it can carry the change. Else the programme is solved on the tangent cone.
        """
        arrays, programme, duals = self._arrays, self._programme, solved.duals.copy()
        size = arrays.sums(np.abs(arrays.value * solved.values[arrays.column]))
        by_row = _cone(arrays.lower, arrays.activity(solved.values), arrays.upper, size)
        by_column = _cone(self.low, solved.values, self.high, np.abs(solved.values))
        asked = [r for r, row in enumerate(self.rows) if id(row) in wanted and (by_row[:, r] == 0).any()]
        if left := [r for r in asked if not programme.carries(r, by_column == 0, by_row == 0)]:
            cone = replace(arrays, lower=by_row[0], upper=by_row[1])
            programme = LinearProgramme(StandardForm(by_column[0], by_column[1], self._costs / self._unit, 0.0, cone))
            programme.set_basis(self._programme.basis())
        for r in left:
            programme.set_row_limits(r, *(by_row[:, r] + 1))
            duals[r] = programme.objective if programme.run(lambda: False) == "optimal" else math.nan
            programme.set_row_limits(r, *by_row[:, r])
        return dict(zip(map(id, self.rows), (self._unit * duals + 0.0).tolist(), strict=True))


def _cone(low: Floats, values: Floats, high: Floats, size: Floats) -> Floats:
    """How far each may move down and up, for a step that is as small as need be."""
    binds = np.abs(np.array([low, high]) - values) <= _BINDS * (1 + size)
    return np.where(binds, 0.0, [[-math.inf], [math.inf]])
