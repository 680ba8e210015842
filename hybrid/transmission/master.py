"""The Benders master at one node: a linear programme over the counts that are allowed, and its dual bound."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from ...data.arrays import Flags, Floats
from ...models.standard_form import ROUNDING, SparseRows, StandardForm
from ...models.transmission.counts.rounding import activity
from ...models.transmission.counts.side import CountSide
from ..solvers.linear import LinearProgramme

# The costs that matter are scaled to come to this. One more column meets every cut, at this many times as much.
_SCALE = 1e3
# A cut that the point keeps by more than this is not worth holding on to.
_NEARLY_TIGHT = 1.005
_LEAST_COEFFICIENT = 1e-9


class Master:
    """`exactly` is the solver's point, and `reduced_costs` go with the `bound`. No cost above `cutoff` matters."""

    def __init__(self, cost: Floats, allowed: Flags, cutoff: float, side: CountSide | None = None) -> None:
        least = np.where(allowed, cost, np.inf).min(axis=0)
        # Where `cost_factor` rises, this is a difference of terms that may be far larger.
        self.bound = self._floor = float(least.sum() - ROUNDING * np.abs(least).sum()) + (side.constant if side else 0)
        self._unit = (abs(cutoff - self.bound) or 1.0) / _SCALE
        self._free, self._cuts = allowed & (allowed.sum(axis=0) > 1), np.zeros((0, *cost.shape))
        self.exactly, self.reduced_costs = allowed / allowed.sum(axis=0), (cost - least) * allowed
        slots, slot = np.unique(np.nonzero(self._free)[1], return_inverse=True)
        ones, order = np.ones(len(slots)), np.argsort(slot, kind="stable")
        one_count = SparseRows(ones, ones, slot[order], order, np.ones(len(slot)))
        amounts = np.zeros(0) if side is None else side.amount_cost
        costs = np.minimum(np.r_[self.reduced_costs[self._free], np.inf, amounts] / self._unit, _SCALE**2)
        self._form = StandardForm(0 * costs, np.ones(len(costs)), costs, 0.0, one_count)
        high = np.r_[np.full(len(slot) + 1, np.inf), np.ones(len(amounts))]
        self._programme = LinearProgramme(replace(self._form, high=high))
        if side is not None and len(side.mixed_lower):
            self._take(self._mixed_rows(side, allowed))

    def _mixed_rows(self, side: CountSide, allowed: Flags) -> SparseRows:
        """Each in the unit of its largest entry, with the held slots on its right side."""
        lower = side.mixed_lower - side.mixed[:, : allowed.size] @ (allowed & ~self._free).ravel()
        entries = side.mixed[:, np.flatnonzero(self._free)], side.mixed[:, allowed.size :]
        size = abs(side.mixed).max(axis=1).toarray().reshape(-1, 1)
        matrix = hstack([entries[0], csr_array(size), entries[1]]).multiply(1 / size)
        return SparseRows.of(lower / size[:, 0] - ROUNDING, matrix, np.full(len(lower), np.inf))

    def _take(self, rows: SparseRows) -> None:
        self._programme.add_rows(rows)
        self._form = replace(self._form, rows=SparseRows.stacked([self._form.rows, rows]))

    def tighten(self, cuts: Floats) -> None:
        """Take in these plain rows. If the solver fails, all stays as it was."""
        dense = np.column_stack([cuts[:, self._free], np.ones(len(cuts))])
        row, column = np.nonzero(is_kept := dense > _LEAST_COEFFICIENT)
        lower = 1 - dense.sum(axis=1, where=~is_kept)
        self._take(SparseRows(lower, np.full(len(cuts), np.inf), row, column, dense[is_kept]))
        self._cuts = np.concatenate([self._cuts, cuts])
        if (solved := self._programme.solve()) is not None:
            free = slice(dense.shape[1] - 1)
            bound, reduced = self._form.dual_bound(solved.duals)
            self.exactly[self._free] = np.clip(solved.values[free], 0.0, 1.0)
            self.bound, self.reduced_costs[self._free] = self._floor + self._unit * bound, self._unit * reduced[free]

    @property
    def binding(self) -> Floats:
        return self._cuts[activity(self._cuts, self.exactly) < _NEARLY_TIGHT]
