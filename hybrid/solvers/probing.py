"""The range of chosen columns over a linear relaxation, by minimising and maximising each."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np

from ...data.arrays import Floats, Ints
from .base import Programme
from .highs import hand_over, new_highs

# Each range is widened by this share of the column's bounds, a hundred times the solver's tolerance.
_MARGIN = 1e-5
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


def probe_ranges(
    programme: Programme, columns: Ints, ceiling: float, threads: int, should_stop: Callable[[], bool]
) -> Floats:
    """A row of least and most for each column. An end that is not settled stays at the column's bound."""
    with ThreadPoolExecutor(threads) as pool:
        shares = np.array_split(columns, threads)
        return np.vstack(list(pool.map(lambda share: _probe(programme, share, ceiling, should_stop), shares)))


def _probe(programme: Programme, columns: Ints, ceiling: float, should_stop: Callable[[], bool]) -> Floats:
    highs, priced = new_highs(), np.flatnonzero(programme.costs)
    hand_over(highs, programme)
    most = ceiling - programme.constant + _MARGIN * abs(ceiling)
    highs.addRow(-math.inf, most, len(priced), priced.astype(np.int32), programme.costs[priced])
    highs.changeColsCost(len(priced), priced, np.zeros(len(priced)))
    highs.changeObjectiveOffset(0.0)
    # Only the objective changes, so each solve but the first starts from a feasible basis.
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_iteration_limit", highs.getNumRow() + highs.getNumCol())  # since it may cycle
    strategy = _DUAL_SIMPLEX
    ranges = np.c_[programme.low[columns], programme.high[columns]]
    margins, reached = _MARGIN * (1 + np.abs(ranges).max(axis=1, initial=0.0)), np.zeros(ranges.shape, dtype=bool)
    for end, sign in enumerate((1.0, -1.0)):
        for index, column in enumerate(columns.tolist()):
            if reached[index, end] or should_stop():
                continue
            highs.changeColCost(column, sign)
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            strategy = _DUAL_SIMPLEX
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                highs.clearSolver()
            else:
                strategy = _PRIMAL_SIMPLEX
                values = np.array(highs.getSolution().col_value)[columns]
                ranges[index, end] = sign * max(sign * ranges[index, end], sign * values[index] - margins[index])
                reached |= np.abs(ranges - values[:, None]) <= margins[:, None]
            highs.changeColCost(column, 0.0)
    return ranges
