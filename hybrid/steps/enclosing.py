"""Narrow a model whose cuts are only as tight as its variables' ranges. It needs no plan, so it can rule all out."""

import numpy as np

from .cut_loop import Proof
from .proving import Narrowable

_MOST_ROUNDS = 20
_LEAST_SHRINKING = 0.05


def enclose(proof: Proof, formulation: Narrowable) -> int:
    """Cut the relaxation and narrow the ranges to it, in turn, while they shrink. Returns the number of rounds."""
    run, probes = proof.run, formulation.probes()
    widths = np.array([probe.ub - probe.lb for probe in probes])
    proof.hand_over()
    for done in range(_MOST_ROUNDS):
        proof.tighten_root(run.should_stop)
        if run.is_over or not widths.any():
            return done
        ranges = proof.solver.ranges(probes, run.objective, run.should_stop)
        formulation.tighten_bounds(ranges)
        proof.hand_over()
        before, widths = widths, np.ptp(ranges, axis=1)
        if np.mean(widths[before > 0] / before[before > 0]) > 1 - _LEAST_SHRINKING:
            break
    return done + 1
