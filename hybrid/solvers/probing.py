"""The range of chosen columns over a linear relaxation, by minimising and maximising each."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...data.arrays import Floats, Ints
from ...models.standard_form import StandardForm
from .linear import LinearProgramme

# Each range is widened by this share of the column's bounds, a hundred times the solver's tolerance.
_MARGIN = 1e-5


def probe_ranges(
    form: StandardForm, columns: Ints, ceiling: float, threads: int, should_stop: Callable[[], bool]
) -> Floats:
    """A row of least and most for each column. An end that is not settled stays at the column's bound."""
    with ThreadPoolExecutor(threads) as pool:
        shares = np.array_split(columns, threads)
        return np.vstack(list(pool.map(lambda share: _probe(form, share, ceiling, should_stop), shares)))


def _probe(form: StandardForm, columns: Ints, ceiling: float, should_stop: Callable[[], bool]) -> Floats:
    programme, priced = LinearProgramme(replace(form, costs=0 * form.costs)), np.flatnonzero(form.costs)
    programme.add_row(-math.inf, ceiling - form.constant + _MARGIN * abs(ceiling), priced, form.costs[priced])
    ranges = np.c_[form.low[columns], form.high[columns]]
    margins, reached = _MARGIN * (1 + np.abs(ranges).max(axis=1, initial=0.0)), np.zeros(ranges.shape, dtype=bool)
    for end, sign in enumerate((1.0, -1.0)):
        for index, column in enumerate(columns[:, None]):
            if reached[index, end] or should_stop():
                continue
            programme.set_costs(column, np.full(1, sign))
            if (solved := programme.solve(should_stop)) is not None:
                values = solved.values[columns]
                ranges[index, end] = sign * max(sign * ranges[index, end], sign * values[index] - margins[index])
                reached |= np.abs(ranges - values[:, None]) <= margins[:, None]
            programme.set_costs(column, np.zeros(1))
    return ranges
