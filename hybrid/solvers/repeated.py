"""A small linear programme that is solved again and again, after small changes. It always runs on HiGHS."""

import math
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array

from ...data.arrays import Floats, Ints
from .highs import new_highs

_PRIMAL_OR_DUAL = 0
_PIVOTS_PER_COLUMN = 20  # since it may cycle


class Solved(NamedTuple):
    objective: float
    values: Floats
    duals: Floats


class RepeatedProgramme:
    """Minimise where `matrix` · x = `sides`. Its caller proves what it needs from the duals, so it is not doubted."""

    def __init__(self, matrix: csr_array, costs: Floats, low: Floats, high: Floats, sides: Floats) -> None:
        self.costs, self._highs = costs, new_highs()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_OR_DUAL)
        self._highs.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_COLUMN * (len(costs) + 100))
        self._highs.addVars(len(costs), low, high)
        self.price(np.arange(len(costs)), costs)
        self._highs.addRows(len(sides), sides, sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def bound_first_columns(self, low: Floats, high: Floats) -> None:
        self._highs.changeColsBounds(len(low), np.arange(len(low)), low, high)

    def price(self, columns: Ints, costs: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns, costs)

    def add_rows(self, rows: Floats) -> None:
        """Each has no negative entry, and comes to at least 1."""
        count, (row, column) = len(rows), np.nonzero(rows > 1e-9)
        starts, ends = np.searchsorted(row, np.arange(count)), (np.ones(count), np.full(count, math.inf))
        self._highs.addRows(count, *ends, len(row), starts, column, rows[row, column])

    def solve(self) -> Solved | None:
        """From the last basis, and if that fails from none."""
        highs = self._highs
        for _ in range(2):
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                return Solved(highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual))
            highs.clearSolver()
        return None
