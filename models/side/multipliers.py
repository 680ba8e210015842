"""Lagrange multipliers of side constraints, which turn their rows into prices on a plan's terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.arrays import Decision, Floats
from .constraints import Side

_FIRST_STEP, _LEAST_STEP, _MOST_STEP = 0.25, 0.01, 1e4
_GROWTH, _SHRINKING = 2.0, 0.4
# Stands in for a missing bound, where only the sign of a subgradient matters.
_FAR = 1e30


def dualised(side: Side, duals: Floats) -> tuple[float, Floats]:
    """The side's cost is at least this constant plus these prices times a plan's terms, whatever the duals."""
    ends = np.where(side.is_own, [side.low, side.high], 0.0)
    return replace(side, rows=side.lenient_rows, low=ends[0], high=ends[1]).dual_bound(duals)


def subgradient(side: Side, duals: Floats, values: Floats) -> Floats:
    """By how much each row falls short, at these terms and with the analyst's variables at their cheapest. It is 0
    where a dual of 0 cannot move that way."""
    rows, reduced = side.rows, dualised(side, duals)[1]
    cheapest = np.where(reduced > 0, side.low, np.where(reduced < 0, side.high, np.clip(0.0, side.low, side.high)))
    activity = rows.activity(np.where(side.is_own, np.clip(cheapest, -_FAR, _FAR), values))
    limit = np.where(duals > 0, rows.lower, np.where(duals < 0, rows.upper, np.clip(activity, rows.lower, rows.upper)))
    return np.where(np.abs(limit - activity) > 1e-9 * np.abs(limit), limit - activity, 0.0)


class Multipliers:
    """Each moves along the sign of its subgradient, by a step that grows until that sign turns (Riedmiller and Braun,
    1993). So a row's unit only sets its first step."""

    def __init__(self, side: Side) -> None:
        self.side = side
        self._units: Floats | None = None
        self.duals, self._sign = np.zeros((2, len(side.rows)))
        self._step = np.full(len(side.rows), _FIRST_STEP)

    def follow(self, study: Any, decision: Decision, cost: float) -> bool:
        """Move by a plan of this cost, and return whether any multiplier did."""
        if not len(self.duals):
            return False
        return self.update(study, self.side.at(study, decision), abs(cost), int((decision > 0).sum()))

    def is_broken_by(self, study: Any, decision: Decision) -> bool:
        """Whether a plan breaks a row on its terms alone."""
        side = self.side
        is_on_terms = side.rows.sums(side.is_own[side.rows.column]) == 0
        return bool(is_on_terms.any() and side.excess(side.at(study, decision))[1][is_on_terms].any())

    def update(self, study: Any, values: Floats, cost: float, choices: int) -> bool:
        rows, before = self.side.rows, self.duals
        units = self._units = (
            dual_units(self.side, study, values, cost, choices) if self._units is None else self._units
        )
        sign = np.sign(subgradient(self.side, before, values))
        factor = np.where(sign * self._sign > 0, _GROWTH, np.where(sign * self._sign < 0, _SHRINKING, 1.0))
        self._step, self._sign = np.clip(self._step * factor, _LEAST_STEP, _MOST_STEP), sign
        least, most = np.where(rows.upper < np.inf, -np.inf, 0.0), np.where(rows.lower > -np.inf, np.inf, 0.0)
        self.duals = np.clip(before + sign * self._step * units, least, most)
        return not np.array_equal(self.duals, before)

    def dualised(self) -> tuple[float, Floats]:
        return dualised(self.side, self.duals)


def dual_units(side: Side, study: Any, values: Floats, cost: float, choices: int) -> Floats:
    """For each row, the dual that doubles the prices of its terms. One with no price gets its share of a plan's cost.

    A study's own prices are all that it can take off them.
    """
    lowest = side.prices(study, np.full(len(values), -_FAR))
    own = -side.gathered(side.terms.repriced(study, lowest)[1] if lowest else {})
    share = (cost or 1.0) / np.where(side.is_integer | (values <= 0), max(choices, 1), 3 * values)
    worth, rows = np.where(side.is_own, np.abs(side.costs), np.where(own > 0, own, share)), side.rows
    weight = rows.sums(np.abs(rows.value) * (worth[rows.column] > 0))
    return np.where(weight > 0, rows.sums(worth[rows.column]) / np.maximum(weight, 1e-300), 1.0)
