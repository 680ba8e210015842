"""The counts that each slot may take, what they cost, and the rows that join stages."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ....data.arrays import Decision, Floats, Ints
from ....data.problems.transmission.study import TransmissionStudy

Inequality: TypeAlias = tuple[Floats, float]  # a row's coefficients and right-hand side

# A point has no part of a count if it has less than this.
PRESENT = 1e-6


class Slots:
    """Arrays are by count and slot. What stands in a stage pays the fall of `cost_factor` from it to the next."""

    def __init__(self, study: TransmissionStudy) -> None:
        low, high = study.circuit_range_mw(False)
        self.study, self.corridors, stages = study, np.flatnonzero(study.max_new), study.horizon.stages
        self.stage = np.repeat(np.arange(stages), len(self.corridors))
        self.count = np.arange(study.max_new.max() + 1)[:, None]
        self.allowed = self.count <= np.tile((study.max_new * (low <= high))[self.corridors], stages)
        self._investment = self.count * np.tile(study.cost[self.corridors], stages) * self.allowed
        self.cost = self._investment * -np.diff(study.horizon.cost_factor, append=0.0)[self.stage]
        # No plan with this count costs less.
        self.least_cost = self._investment * np.minimum.accumulate(study.horizon.cost_factor)[self.stage]

    def point(self, counts: Ints) -> Floats:
        return 1.0 * (self.count == counts)

    def plan(self, counts: Ints) -> Decision:
        built = np.zeros((self.study.horizon.stages, len(self.study.cost)), dtype=np.int64)
        built[:, self.corridors] = counts.reshape(len(built), -1)
        return np.diff(np.maximum.accumulate(built), axis=0, prepend=0).ravel()

    def stage_rows(self, exactly: Floats) -> Iterator[Inequality]:
        """Those that this point breaks.

        A circuit stays: [a slot has fewer than k] + [its corridor has at least k in the next stage] ≥ 1
        A stage keeps its budget: investment by the stage before − investment by this one ≥ −budget
        """
        at_least, width = exactly[::-1].cumsum(axis=0)[::-1], len(self.corridors)
        for k, slot in np.argwhere(at_least[:, :-width] > at_least[:, width:] + PRESENT).tolist():
            coefficients = np.zeros(exactly.shape)
            coefficients[:k, slot] = coefficients[k:, slot + width] = 1.0
            yield coefficients, 1.0
        budget = self.study.horizon.budget
        for stage in np.flatnonzero(budget < np.inf).tolist():
            coefficients = self._investment * (1.0 * (self.stage == stage - 1) - (self.stage == stage))
            if (coefficients * exactly).sum() < -budget[stage]:
                yield coefficients, -float(budget[stage])
