"""The linear programme of one node, and what its duals prove."""

import numpy as np
from scipy.sparse import csr_array

from ....data.arrays import Flags, Floats
from ...solvers.repeated import RepeatedProgramme

# The costs that matter are scaled to come to this. A last column meets every row, at this many times as much.
_SCALE = 1e3
# A row that the point keeps by more than this is not worth holding on to.
_NEARLY_TIGHT = 1.05
# Where `cost_factor` rises, the bound is a difference of terms that may be far larger. It gives up this share of them.
_ROUNDING = 1e-13


class Relaxation:
    """For any prices ≥ 0 of the rows, no plan costs less than Σ prices + Σ_s min_k (cost − Σ price · worth)[k, s].

    That is the `bound`, so it holds however inexact the solver is. A plan with count k in slot s costs `rise[k, s]`
    more at the least. `exactly` is the solver's point. No cost above `cutoff` matters.
    """

    def __init__(self, cost: Floats, allowed: Flags, cutoff: float) -> None:
        self._cost = np.where(allowed, cost, np.inf)
        self._free, self._rows = allowed & (allowed.sum(axis=0) > 1), np.zeros((0, *cost.shape))
        self.exactly = allowed / allowed.sum(axis=0)
        self._take_prices(np.zeros(0))
        self._unit = (abs(cutoff - self.bound) or 1.0) / _SCALE
        slots, group = np.unique(np.nonzero(self._free)[1], return_inverse=True)
        self._slots, columns = len(slots), len(group) + 1
        choices = csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(self._slots, columns))
        costs = np.minimum(np.r_[self.rise[self._free] / self._unit, np.inf], _SCALE**2)
        self._programme = RepeatedProgramme(
            choices, costs, np.zeros(columns), np.full(columns, np.inf), np.ones(self._slots)
        )

    def tighten(self, rows: Floats) -> None:
        """Take in these plain rows. If the solver fails, all stays as it was."""
        self._programme.add_rows(np.c_[rows[:, self._free], np.ones(len(rows))])
        self._rows = np.concatenate([self._rows, rows])
        if (solved := self._programme.solve()) is not None:
            self.exactly[self._free] = np.clip(solved.values[:-1], 0.0, 1.0)
            self._take_prices(np.maximum(solved.duals[self._slots :], 0.0) * self._unit)

    def _take_prices(self, prices: Floats) -> None:
        paid = np.tensordot(prices, self._rows, 1)
        least = (self._cost - paid).min(axis=0)
        rounding = _ROUNDING * (prices.sum() + paid.max(axis=0).sum() + np.abs(least).sum())
        self.bound, self.rise = float(prices.sum() + least.sum() - rounding), self._cost - paid - least

    @property
    def binding(self) -> Floats:
        return self._rows[np.tensordot(self._rows, self.exactly, 2) < _NEARLY_TIGHT]
