"""Optimisation-based bound tightening (OBBT): shrink a model's ranges to what a better plan can reach."""

import math
from typing import Protocol

import numpy as np

from ...data.arrays import Floats
from ...models.formulation import Variable
from .cut_loop import Proof

_MOST_ROUNDS = 20
# A round must close this share of the gap or, while there is no incumbent, take this share off the ranges.
_LEAST_GAIN, _LEAST_SHRINKING = 0.05, 0.05


class Tightenable(Protocol):
    def probes(self) -> list[Variable]:
        """Variables whose ranges, if narrower than their bounds, would make the model tighter."""

    def tighten_bounds(self, ranges: Floats) -> None:
        """Make the model keep the probes within these ranges, a row of least and most for each."""


def tighten_bounds(proof: Proof, model: Tightenable) -> int:
    """Narrower ranges tighten the relaxation, which narrows them again. Returns the number of rounds.

    It needs no plan, so it can prove that there is none.
    """
    run, probes, bound = proof.run, model.probes(), -math.inf
    widths = np.array([probe.ub - probe.lb for probe in probes])
    for rounds in range(_MOST_ROUNDS):
        last_bound, bound = bound, proof.tighten_root(run.should_stop)
        has_gained = run.best is None or bound - last_bound > _LEAST_GAIN * (run.objective - bound)
        if run.is_over or not (has_gained and widths.any()):
            return rounds
        ranges = proof.solver.ranges(probes, run.objective, run.should_stop)
        model.tighten_bounds(ranges)
        proof.hand_over()
        before, widths = widths, np.ptp(ranges, axis=1)
        if run.best is None and np.mean(widths[before > 0] / before[before > 0]) > 1 - _LEAST_SHRINKING:
            break
    return rounds + 1
