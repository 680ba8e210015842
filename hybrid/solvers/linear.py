"""A linear programme that is solved again and again, after small changes. It always runs on HiGHS.

Nothing here is scaled or doubted: a caller proves what it needs from the duals, by `StandardForm.dual_bound`.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np

from ...data.arrays import Flags, Floats, Ints
from ...models.standard_form import SparseRows, StandardForm
from .highs import hand_over, new_highs

Status = Literal["optimal", "cutoff", "infeasible", "failed"]

_Model = highspy.HighsModelStatus
_ENDINGS: dict[Any, Status] = {
    _Model.kOptimal: "optimal",
    _Model.kObjectiveBound: "cutoff",
    _Model.kInfeasible: "infeasible",
}
_PLACES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], dtype=object)
_PRIMAL_IF_FEASIBLE = 0
# A callback at each pivot would have the threads queue for the interpreter's lock, so HiGHS is stopped between runs.
_PIVOTS_AT_ONCE = 1000
_MOST_PIVOTS_PER_VARIABLE = 10  # since it may cycle
_LEAST_MOVE = 1e-9


class Solution(NamedTuple):
    objective: float
    values: Floats
    duals: Floats


class Basis(NamedTuple):
    is_basic: Flags
    binding_rows: Ints


class LinearProgramme:
    """Single rows and columns wait until they are needed, since HiGHS takes many at once far sooner."""

    def __init__(self, form: StandardForm | None = None, **options: Any) -> None:
        self._highs: Any = new_highs()
        self._rows: list[tuple[float, float, list[int], list[float]]] = []
        self._columns: list[tuple[float, list[int], list[float]]] = []
        usual: dict[str, Any] = {
            "presolve": "off",
            "simplex_strategy": _PRIMAL_IF_FEASIBLE,
            "simplex_iteration_limit": _PIVOTS_AT_ONCE,
        }
        for name, value in (usual | options).items():
            self._highs.setOptionValue(name, value)
        if form is not None:
            hand_over(self._highs, form)

    def add_rows(self, rows: SparseRows) -> None:
        self._flush()
        self._highs.addRows(len(rows), rows.lower, rows.upper, len(rows.value), rows.starts, rows.column, rows.value)

    def add_row(self, low: float, high: float, columns: Iterable[int], values: Iterable[float]) -> int:
        columns = list(columns)
        if max(columns, default=-1) >= self._highs.getNumCol():
            self._flush()
        self._rows.append((low, high, columns, list(values)))
        return self._highs.getNumRow() + len(self._rows) - 1

    def add_column(self, cost: float, rows: Iterable[int], values: Iterable[float]) -> int:
        """It is not negative."""
        self._columns.append((cost, list(rows), list(values)))
        return self._highs.getNumCol() + len(self._columns) - 1

    def _flush(self) -> None:
        if self._rows:
            low, high, *entries = zip(*self._rows, strict=True)
            self._highs.addRows(len(low), np.array(low), np.array(high), *_packed(*entries))
        if count := len(self._columns):
            costs, *entries = zip(*self._columns, strict=True)
            self._highs.addCols(count, np.array(costs), np.zeros(count), np.full(count, math.inf), *_packed(*entries))
        self._rows, self._columns = [], []

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._flush()
        self._highs.changeColsCost(len(columns), columns, costs)

    def set_bounds(self, low: Floats, high: Floats) -> None:
        """Of the first columns."""
        self._flush()
        self._highs.changeColsBounds(len(low), np.arange(len(low)), low, high)

    def set_row_limits(self, row: int, low: float, high: float) -> None:
        self._highs.changeRowBounds(row, low, high)

    def set_cutoff(self, cutoff: float) -> None:
        self._highs.setOptionValue("objective_bound", cutoff)

    def set_basis(self, start: Basis) -> None:
        basis, is_slack = highspy.HighsBasis(), np.ones(self._highs.getNumRow(), dtype=np.int64)
        is_slack[start.binding_rows] = 0
        basis.col_status, basis.row_status = _PLACES[1 * start.is_basic].tolist(), _PLACES[is_slack].tolist()
        basis.valid, basis.alien = True, False
        self._highs.setBasis(basis)

    def run(self, should_stop: Callable[[], bool]) -> Status:
        """From the last basis. A run that is stopped has failed."""
        self._flush()
        highs = self._highs
        for _ in range(2 + _MOST_PIVOTS_PER_VARIABLE * (highs.getNumRow() + highs.getNumCol()) // _PIVOTS_AT_ONCE):
            if should_stop():
                break
            highs.run()
            if (status := highs.getModelStatus()) != _Model.kIterationLimit:
                return _ENDINGS.get(status, "failed")
        return "failed"

    def solve(self, should_stop: Callable[[], bool] = lambda: False) -> Solution | None:
        """From the last basis, and if that fails from none."""
        for _ in range(2):
            if self.run(should_stop) == "optimal":
                return self.solution()
            if should_stop():
                break
            self._highs.clearSolver()
        return None

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    def carries(self, row: int, column_binds: Flags, row_binds: Flags) -> bool:
        """Whether the basis stays feasible as a row's limits rise. The flags are by end and column, or end and row."""
        highs, unit = self._highs, np.zeros(row_binds.shape[1])
        unit[row] = 1.0
        (found, basic), (solved, moves) = highs.getBasicVariables(), highs.getBasisSolve(unit)
        if not found == solved == highspy.HighsStatus.kOk:
            return False
        # HiGHS numbers the slack of row r as −1 − r, and a slack falls as its row rises.
        at_low, at_high = np.c_[column_binds, row_binds[:, ::-1]][:, basic]
        moves = np.where(basic < 0, -moves, moves)
        return not (at_low & (moves < -_LEAST_MOVE) | at_high & (moves > _LEAST_MOVE)).any()

    def solution(self) -> Solution:
        found = self._highs.getSolution()
        return Solution(self._highs.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual))

    def basis(self) -> Basis:
        highs = self._highs
        basic, is_basic = highs.getBasicVariables()[1], np.zeros(highs.getNumCol(), dtype=bool)
        is_basic[basic[basic >= 0]] = True
        return Basis(is_basic, np.delete(np.arange(highs.getNumRow()), -1 - basic[basic < 0]))

    def dual_ray(self) -> Floats:
        """Of either sign, or all 0 if HiGHS has none."""
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) if exists else np.zeros(self._highs.getNumRow())


def _packed(indices: Iterable[list[int]], values: Iterable[list[float]]) -> tuple[int, Ints, Ints, Floats]:
    ends = np.cumsum([0, *map(len, indices)])
    flat = np.fromiter((index for part in indices for index in part), np.int64)
    return int(ends[-1]), ends[:-1], flat, np.fromiter((value for part in values for value in part), float)
