"""A linear programme that gains rows and columns between solves, for column generation. It always runs on HiGHS."""

import math
from collections.abc import Callable, Iterable

import highspy
import numpy as np

from ...data.arrays import Flags, Floats, Ints
from .highs import new_highs

_DUAL, _PRIMAL = 1, 4


class GrowingProgramme:
    """Minimise over columns that are not negative. Its duals only guide a search, so it needs no scaling or doubt."""

    def __init__(self) -> None:
        self._highs = new_highs()
        self._rows: list[tuple[float, float, list[int], list[float]]] = []
        self._columns: list[tuple[float, list[int], list[float]]] = []

    def add_row(self, low: float, high: float, columns: Iterable[int], values: Iterable[float]) -> int:
        columns = list(columns)
        if max(columns, default=-1) >= self._highs.getNumCol():
            self._flush()
        self._rows.append((low, high, columns, list(values)))
        return self._highs.getNumRow() + len(self._rows) - 1

    def add_column(self, cost: float, rows: Iterable[int], values: Iterable[float]) -> int:
        self._columns.append((cost, list(rows), list(values)))
        return self._highs.getNumCol() + len(self._columns) - 1

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._flush()
        self._highs.changeColsCost(len(columns), columns, costs)

    def allow(self, columns: Ints, allowed: Flags) -> None:
        self._flush()
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), np.where(allowed, math.inf, 0.0))

    def _flush(self) -> None:
        if self._rows:
            low, high, *entries = zip(*self._rows, strict=True)
            self._highs.addRows(len(low), np.array(low), np.array(high), *_packed(*entries))
        if count := len(self._columns):
            costs, *entries = zip(*self._columns, strict=True)
            self._highs.addCols(count, np.array(costs), np.zeros(count), np.full(count, math.inf), *_packed(*entries))
        self._rows, self._columns = [], []

    def solve(self, should_stop: Callable[[], bool]) -> tuple[float, Floats, Floats] | None:
        """The objective, the columns' values and the rows' duals, or None if it is stopped or fails."""
        highs = self._highs
        # New columns leave the last basis feasible, so the primal method goes on from it.
        highs.setOptionValue("simplex_strategy", _PRIMAL if self._columns and highs.getBasis().valid else _DUAL)
        self._flush()
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
        highs.run()
        highs.clearCallbacks()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        return highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual)


def _packed(indices: Iterable[list[int]], values: Iterable[list[float]]) -> tuple[int, Ints, Ints, Floats]:
    ends = np.cumsum([0, *map(len, indices)])
    flat = np.fromiter((index for part in indices for index in part), np.int64)
    return int(ends[-1]), ends[:-1], flat, np.fromiter((value for part in values for value in part), float)
