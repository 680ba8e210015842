"""Each variable, each row and the objective in a unit of its own size, since a solver's tolerances are absolute.

Units are powers of two, so scaling rounds nothing. Every other change here only widens the model or lowers its
costs, so a bound on the scaled model holds for the original.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...data.arrays import Flags, Floats
from ...models.formulation import Variable
from ...models.standard_form import SparseRows, implied_ranges, term_ranges

# A continuous variable, and a row's largest term, come to about this. A tolerance of 1e-6 is then 2e-9 of either.
# With 64, HiGHS took twice as long over transmission proofs.
SPAN = 512.0
# Solvers divide by coefficients as they propagate bounds, so a smaller one turns rounding into a wrong bound.
LEAST_COEFFICIENT = 1e-5
# A row that is not an equation is at least this wide, or presolve would make it one at either limit.
_LEAST_WIDTH = 1e-5
_UNREADABLE = 2e-9
_VANISHED = 1e-22
_OBJECTIVE_SPAN, _LEAST_OBJECTIVE, _MOST_OBJECTIVE, _MOST_COST = 1e4, 1e2, 1e7, 1e9


def power_of_two(size: Floats) -> Floats:
    usable = np.isfinite(size) & (size > 0)
    return np.exp2(np.round(np.log2(np.where(usable, size, 1.0))))


class ScaledColumns:
    """`low` and `high` are the variables' own bounds, and `least` and `most` what the rows imply."""

    def __init__(self, magnitudes: Mapping[int, float]) -> None:
        self._magnitudes = magnitudes
        self.low, self.high, self.least, self.most, self.unit, self.size = np.zeros((6, 0))
        self.is_integer: Flags = np.zeros(0, dtype=bool)

    def __len__(self) -> int:
        return len(self.unit)

    def extend(self, variables: list[Variable], rows: SparseRows) -> None:
        """Take up the variables that these rows bring. The older ones keep their units."""
        new = slice(len(self), None)
        if not (variables := variables[new]):
            return
        bounds = np.array([variable.bounds for variable in variables], dtype=float)
        low, high = np.where(np.isnan(bounds), [-math.inf, math.inf], bounds).T
        is_integer = np.array([variable.is_integer() for variable in variables])
        least, most = (end[new] for end in implied_ranges(rows, np.r_[self.least, low], np.r_[self.most, high]))
        least, most = np.where(is_integer, np.ceil(least - 1e-6), least), np.where(is_integer, most + 1e-6, most)
        most = np.maximum(np.where(is_integer, np.floor(most), most), least)
        reach = np.maximum(-least, most)
        size = np.minimum(reach, [self._magnitudes.get(id(variable), math.inf) for variable in variables])
        size = np.r_[self.size, np.where(np.isinf(size), np.nan, size)]
        size = _sizes_from_rows(rows, size, np.r_[self.is_integer, is_integer])[new]
        size = np.fmin(np.where(np.isnan(size), _nearest_limits(rows, len(self) + len(size))[new], size), reach)
        size = np.maximum(size, np.maximum(least, -most))
        size[np.isinf(size)] = SPAN
        # Where the rows hold a variable at 0, all that is left of its range is their room for rounding.
        size[reach < _VANISHED * np.minimum(np.maximum(-low, high), 1.0)] = 0.0
        # A bound far beyond the implied one would be a huge number in the variable's unit, and a variable whose
        # terms are dropped has only its bounds. But presolve is best at a variable that is free.
        stays_free = np.isinf(low) & np.isinf(high) & (size == reach) & (size > 0)
        for name, part in {
            "low": np.where(stays_free, low, np.maximum(low, np.minimum(-4 * reach, high))),
            "high": np.where(stays_free, high, np.minimum(high, np.maximum(4 * reach, low))),
            "least": least,
            "most": most,
            "size": np.where(is_integer, np.clip(size, 1, SPAN), size),
            "unit": np.where(is_integer, 1.0, power_of_two(size / SPAN)),
            "is_integer": is_integer,
        }.items():
            setattr(self, name, np.r_[getattr(self, name), part])


def _sizes_from_rows(rows: SparseRows, size: Floats, is_integer: Flags) -> Floats:
    """A variable of unknown size, NaN, is taken to be as large as the terms beside it. A row that only bounds it,
    by a constant or by a big-M, says nothing."""
    bounding = (rows.sums(~is_integer[rows.column]) <= 1) & (rows.sums(is_integer[rows.column]) <= 1)
    rows = rows.only(~bounding & (rows.sums(np.isnan(size)[rows.column]) > 0))
    limits = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0).max(axis=0, initial=0.0)
    while (unknown := np.isnan(size)[rows.column]).any():
        beside = np.maximum(rows.largest(np.where(unknown, 0.0, np.abs(rows.value) * size[rows.column])), limits)[
            rows.row
        ]
        if not (told := unknown & (beside > 0)).any():
            break
        size = size.copy()
        np.fmax.at(size, rows.column[told], (beside / np.abs(rows.value))[told])
    return size


def _nearest_limits(rows: SparseRows, count: int) -> Floats:
    """For each variable, the least limit other than 0 that a row sets on it alone, or NaN."""
    rows, nearest = rows.only(rows.sums(rows.value != 0) == 1), np.full(count, np.nan)
    for limit in (rows.lower, rows.upper):
        np.fmin.at(nearest, rows.column, np.where(limit != 0, np.abs(limit / rows.value), np.nan))
    return nearest


def _tightened(rows: SparseRows, columns: ScaledColumns) -> SparseRows:
    """Cut a binary's coefficient down to what the rest of its row can use, so that a big-M sets no row's scale."""
    sign = np.where(np.isinf(rows.lower), 1.0, np.where(np.isinf(rows.upper), -1.0, 0.0))
    value, limit = sign[rows.row] * rows.value, np.where(sign > 0, rows.upper, np.where(sign < 0, -rows.lower, 0.0))
    least, most = term_ranges(rows, columns.least, columns.most)
    ends = np.where(sign[rows.row] > 0, most, -least)
    binary = (columns.is_integer & (columns.low == 0) & (columns.high == 1))[rows.column]
    ends = np.where(binary, np.maximum(value, 0.0), ends)
    with np.errstate(invalid="ignore"):
        excess = rows.sums(ends) - limit + 1e-12 * (rows.sums(np.abs(ends)) + np.abs(limit))
        needed = SPAN * np.maximum(excess, rows.largest(np.abs(ends) * ~binary))[rows.row]
        cut = binary & (excess[rows.row] > 0) & (np.abs(value) > needed) & (sign[rows.row] != 0)
    smaller = np.where(cut, np.copysign(needed, value), value)
    old, new = (sign * rows.sums(np.where(cut & (value > 0), each, 0.0)) for each in (value, smaller))
    # The old coefficient leaves the limit before the new one enters, or its rounding could outweigh the whole row.
    new += 1e-15 * old * (rows.sums(cut & (value > 0)) - 1)
    value = np.where(cut, sign[rows.row] * smaller, rows.value)
    return replace(rows, lower=rows.lower - old + new, upper=rows.upper - old + new, value=value)


def scaled(rows: SparseRows, columns: ScaledColumns, precise: bool) -> SparseRows:
    """A term with too small a coefficient moves into its row's limits, at its least and its most."""
    rows = _tightened(rows, columns)
    is_integer, size = columns.is_integer[rows.column], np.abs(rows.value) * columns.size[rows.column]
    unit = power_of_two(rows.largest(size) / SPAN)
    # Solvers read counts and knapsacks best as they are written.
    largest = rows.largest(np.abs(rows.value))
    unit = np.where(rows.sums(~is_integer) == 0, power_of_two(np.clip(1.0, largest / SPAN, largest)), unit)
    value = rows.value * columns.unit[rows.column] / unit[rows.row]
    least, most = (end / unit[rows.row] for end in term_ranges(rows, columns.least, columns.most))
    slight = (np.abs(value) < LEAST_COEFFICIENT) & (most - least < 32 * SPAN * LEAST_COEFFICIENT) & (not precise)
    moved = slight | (np.abs(value) < _UNREADABLE * (1e-3 if precise else 1)) | (size == 0)
    lower = rows.lower / unit - rows.sums(np.where(moved, most, 0.0))
    upper = rows.upper / unit - rows.sums(np.where(moved, least, 0.0))
    if not precise:
        inexact = (rows.sums(moved & (most > least)) > 0) | ((lower < upper) & (upper - lower < _LEAST_WIDTH))
        lower, upper = lower - inexact * _LEAST_WIDTH / 2, upper + inexact * _LEAST_WIDTH / 2
    return SparseRows(lower, upper, rows.row[~moved], rows.column[~moved], value[~moved])


def loosened(rows: SparseRows) -> SparseRows:
    """Wider by ten times a solver's tolerance, so that no true point lies on an edge."""
    return replace(rows, lower=rows.lower - _LEAST_WIDTH, upper=rows.upper + _LEAST_WIDTH)


@dataclass(frozen=True, eq=False)
class Costs:
    """An objective in the model's own units, and the `size` that its optimum is taken to have."""

    by_column: Floats
    constant: float
    size: float

    @property
    def unit(self) -> float:
        return float(power_of_two(np.array(self.size / _OBJECTIVE_SPAN)))

    def _padded(self, columns: ScaledColumns) -> Floats:
        return np.r_[self.by_column, np.zeros(len(columns) - len(self.by_column))]

    def _cheapest_terms(self, columns: ScaledColumns) -> Floats:
        priced = np.flatnonzero(self.by_column)
        costs = self.by_column[priced]
        return costs * np.where(costs > 0, columns.least[priced], columns.most[priced])

    def floor(self, columns: ScaledColumns) -> float:
        """The bound that the variables' ranges give by themselves."""
        return self.constant + float(self._cheapest_terms(columns).sum())

    def steps(self, columns: ScaledColumns) -> Floats:
        """What each priced variable adds over its size."""
        steps = np.abs(self._padded(columns)) * np.where(columns.is_integer, 1.0, columns.size)
        return steps[steps > 0] if steps.any() else np.array([abs(self.constant) or 1.0])

    def scaled(self, columns: ScaledColumns) -> Floats:
        """A prohibitive price is cut down to one that still prohibits, whatever the negative terms could earn."""
        costs = self._padded(columns) * columns.unit / self.unit
        earned = -np.minimum(self._cheapest_terms(columns), 0.0).sum() - min(self.constant, 0.0)
        return np.where(columns.least >= 0, np.minimum(costs, _MOST_COST + 2 * earned / self.unit), costs)

    def resolves(self, value: float, columns: ScaledColumns) -> bool:
        """Whether tolerances are negligible beside this value. Near 0 that depends on the smallest cost."""
        return max(abs(value), self.steps(columns).min()) >= _LEAST_OBJECTIVE * self.unit

    def suits(self, value: float, columns: ScaledColumns) -> bool:
        return self.resolves(value, columns) and abs(value) <= _MOST_OBJECTIVE * self.unit
