"""Smooth ascent of a Lagrangian dual, by log-sum-exp smoothing (Nesterov, 2005) and L-BFGS-B (Byrd et al., 1995).

A dual function is a sum of minima, so it has kinks. With each minimum replaced by −T log Σ exp(−x / T) it is smooth,
and a quasi-Newton method can climb it while the temperature T falls. This only proposes multipliers. The bound is the
true dual function at them.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from ..data.arrays import Floats, Ints


def soft_minima(values: Floats, starts: Ints, temperature: float, top: float = np.inf) -> tuple[Floats, Floats]:
    """The soft minimum of each run of values and of `top`, and each value's share in its run's."""
    sizes, least = np.diff(starts, append=len(values)), np.minimum(np.minimum.reduceat(values, starts), top)
    weights = np.exp(np.maximum((np.repeat(least, sizes) - values) / temperature, -60))
    total = np.add.reduceat(weights, starts) + np.exp((least - top) / temperature)
    return least - temperature * np.log(total), weights / np.repeat(total, sizes)


def ascend(
    smooth: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    unit: Floats,
    value_unit: float,
    limits: tuple[Floats, Floats],
    **options: float,
) -> Floats:
    """Better multipliers for a function that gives its value and gradient. The units should make each curvature about
    1. The `limits` are in those units, and hold exactly, since a multiplier of the wrong sign gives no bound."""

    def descent(point: Floats) -> tuple[float, Floats]:
        value, gradient = smooth(point * unit)
        return -value / value_unit, -gradient * unit / value_unit

    found = minimize(descent, start / unit, jac=True, method="L-BFGS-B", bounds=Bounds(*limits), options=options)
    return np.clip(found.x, *limits) * unit
