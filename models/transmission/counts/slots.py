"""The counts that each slot may take, what they cost, and the rows that join stages."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ....data.arrays import Decision, Floats, Ints
from ....data.problems.transmission.study import TransmissionStudy
from ...side.constraints import Side
from .side import CountSide

Inequality: TypeAlias = tuple[Floats, float]  # a row's coefficients and right-hand side

# A point has no part of a count if it has less than this.
PRESENT = 1e-6


class Slots:
    """Arrays are by count and slot. What stands in a stage pays the fall of `cost_factor` from it to the next.

    Side constraints may add slots, after the `planned` ones. No plan costs under `floor` or as much as `dearest`.
    """

    def __init__(self, study: TransmissionStudy, side: Side | None = None) -> None:
        low, high = study.circuit_range_mw(False)
        self.study, self.corridors, stages = study, np.flatnonzero(study.max_new), study.horizon.stages
        self.stage = np.repeat(np.arange(stages), len(self.corridors))
        self.count = np.arange(study.max_new.max() + 1)[:, None]
        self.allowed = self.count <= np.tile((study.max_new * (low <= high))[self.corridors], stages)
        self._investment = self.count * np.tile(study.cost[self.corridors], stages) * self.allowed
        self.cost = self._investment * -np.diff(study.horizon.cost_factor, append=0.0)[self.stage]
        # No plan with this count costs less.
        self.least_cost = self._investment * np.minimum.accumulate(study.horizon.cost_factor)[self.stage]
        self.planned, self.floor, self.dearest = len(self.stage), 0.0, 2 * float(self.cost.max(axis=0).sum()) or 1.0
        self.side = None if side is None else CountSide(side, self.corridors, stages, len(self.count))
        if side is not None and self.side is not None:
            more = (0, 0), (0, self.side.shape[1] - self.planned)
            self.allowed = np.pad(self.allowed, more) | (
                (self.count < 2) & (np.arange(self.side.shape[1]) >= self.planned)
            )
            self.cost = np.pad(self.cost, more) + self.side.cost * self.allowed
            self.least_cost, self.floor = np.pad(self.least_cost, more) + side.floor, side.floor
            self.dearest += 2 * abs(side.ceiling)

    def point(self, counts: Ints) -> Floats:
        return 1.0 * (self.count == counts)

    def plan(self, counts: Ints) -> Decision:
        built = np.zeros((self.study.horizon.stages, len(self.study.cost)), dtype=np.int64)
        built[:, self.corridors] = counts[: self.planned].reshape(len(built), -1)
        return np.diff(np.maximum.accumulate(built), axis=0, prepend=0).ravel()

    def broken_rows(self, exactly: Floats) -> Iterator[Inequality]:
        """Those that this point breaks, of the side constraints and of these.

        A circuit stays: [a slot has fewer than k] + [its corridor has at least k in the next stage] ≥ 1
        A stage keeps its budget: investment by the stage before − investment by this one ≥ −budget
        """
        yield from () if self.side is None else self.side.broken_rows(exactly)
        at_least, width = exactly[::-1, : self.planned].cumsum(axis=0)[::-1], len(self.corridors)
        for k, slot in np.argwhere(at_least[:, :-width] > at_least[:, width:] + PRESENT).tolist():
            coefficients = np.zeros(exactly.shape)
            coefficients[:k, slot] = coefficients[k:, slot + width] = 1.0
            yield coefficients, 1.0
        budget = self.study.horizon.budget
        for stage in np.flatnonzero(budget < np.inf).tolist():
            coefficients, sign = np.zeros(exactly.shape), 1.0 * (self.stage == stage - 1) - (self.stage == stage)
            coefficients[:, : self.planned] = self._investment * sign
            if (coefficients * exactly).sum() < -budget[stage]:
                yield coefficients, -float(budget[stage])
