"""A linear programme as arrays, and the bound that any multipliers of its rows prove."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..data.arrays import Flags, Floats, Ints

# A sum gives up this share of the sizes of its terms, which is far more than rounding errors add to it.
ROUNDING = 1e-13
_PASSES = 3


@dataclass(frozen=True, eq=False)
class SparseRows:
    """lower ≤ Σ value · x[column] ≤ upper, with the entries in the order of their `row`."""

    lower: Floats
    upper: Floats
    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, lower: Floats, matrix: Any, upper: Floats) -> "SparseRows":
        """From a sparse matrix of scipy's."""
        entries = matrix.tocsr().tocoo()
        return cls(lower, upper, entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data)

    @classmethod
    def stacked(cls, blocks: list["SparseRows"]) -> "SparseRows":
        firsts = np.cumsum([0, *map(len, blocks)])
        parts = [(b.lower, b.upper, b.row + first, b.column, b.value) for b, first in zip(blocks, firsts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def starts(self) -> Ints:
        return np.searchsorted(self.row, np.arange(len(self)))

    def sums(self, entries: Floats | Flags) -> Floats:
        return np.bincount(self.row, entries, len(self)).astype(float)

    def largest(self, entries: Floats) -> Floats:
        """Each row's greatest of these non-negative numbers."""
        most = np.zeros(len(self))
        np.maximum.at(most, self.row, entries)
        return most

    def activity(self, values: Floats) -> Floats:
        return self.sums(self.value * values[self.column])

    def only(self, chosen: Flags) -> "SparseRows":
        kept = chosen[self.row]
        row = (np.cumsum(chosen) - 1)[self.row[kept]]
        return SparseRows(self.lower[chosen], self.upper[chosen], row, self.column[kept], self.value[kept])

    def at_most(self) -> "SparseRows":
        """Each limit as a row of its own, with only an upper limit."""
        none = np.full(len(self), -np.inf)
        limits = (self.upper, self.value), (-self.lower, -self.value)
        sides = (SparseRows(none, limit, self.row, self.column, value) for limit, value in limits)
        return SparseRows.stacked([rows.only(rows.upper < np.inf) for rows in sides])


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise constant + costs · x, where x keeps the rows and low ≤ x ≤ high."""

    low: Floats
    high: Floats
    costs: Floats
    constant: float
    rows: SparseRows

    def dual_bound(self, duals: Floats) -> tuple[float, Floats]:
        """For any y,  c · x = y · Ax + (c − A'y) · x,  and each term is least at a limit of its row or its column.

        Returns that least, and the reduced costs c − A'y. The bound holds however inexact y is (Neumaier and
        Shcherbina, 2004). It is −∞ if a column lacks the limit that it needs.
        """
        rows, count = self.rows, len(self.costs)
        side = np.where(duals > 0, rows.lower, rows.upper)
        price, side = np.where(np.isinf(side), 0.0, [duals, side])
        paid = price[rows.row] * rows.value
        reduced = self.costs - np.bincount(rows.column, paid, count)
        error = ROUNDING * (np.abs(self.costs) + np.bincount(rows.column, np.abs(paid), count))
        ends = np.array([self.low, self.high])
        slopes = reduced - np.copysign(error, ends)
        terms = np.concatenate([price * side, (slopes * np.where(slopes == 0, 0.0, ends)).min(axis=0)])
        return float(self.constant + terms.sum() - ROUNDING * np.abs(terms).sum()), reduced


def term_ranges(rows: SparseRows, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the most of each term."""
    at_low, at_high = rows.value * low[rows.column], rows.value * high[rows.column]
    return np.minimum(at_low, at_high), np.maximum(at_low, at_high)


def _propagate(rows: SparseRows, low: Floats, high: Floats) -> None:
    """Narrow each variable to what its rows leave for it, with room for rounding."""
    least, most = term_ranges(rows, low, high)
    for sign, limit, ends in ((1.0, rows.upper, least), (-1.0, -rows.lower, -most)):
        endless = np.isinf(ends)
        ends = np.where(endless, 0.0, ends)
        spare = limit - rows.sums(ends) + 1e-14 * (np.abs(limit) + rows.sums(np.abs(ends))) * (1 + rows.sums(~endless))
        known = rows.sums(endless)[rows.row] == endless
        value = sign * rows.value
        reach = (spare[rows.row] + ends) / value
        np.minimum.at(high, rows.column[known & (value > 0)], reach[known & (value > 0)])
        np.maximum.at(low, rows.column[known & (value < 0)], reach[known & (value < 0)])


def implied_ranges(rows: SparseRows, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Ranges that hold at every feasible point. They give a size to a variable with a loose bound, or with none."""
    least, most = low.copy(), high.copy()
    for _ in range(_PASSES):
        _propagate(rows, least, most)
    open_ends = math.inf
    while 0 < (count := np.isinf(least).sum() + np.isinf(most).sum()) < open_ends:
        rows, open_ends = rows.only(rows.sums(np.isinf(most - least)[rows.column]) > 0), count
        _propagate(rows, least, most)
    # Whether the model is infeasible is for the solver to say.
    return (low, high) if (least > most).any() else (least, most)
