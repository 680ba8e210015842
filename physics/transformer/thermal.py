"""The IEEE C57.91 thermal model of a self-cooled transformer, under a load cycle that repeats.

Equation numbers are those of Amoiralis et al. Loads are steps, and temperatures are those at the end of each step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...data.arrays import Floats, Ints
from ..compiling import allocating_kernel

OIL_EXPONENT = 0.8
WINDING_EXPONENT = 0.8
# A hot spot that equals its limit must not fail on rounding.
TOLERANCE_K = 1e-6

_SETTLED_PU = 1e-13
_MOST_CYCLES = 10_000
_UNLIMITED_PU = 1e12


class Cooling(NamedTuple):
    """What all units share. The rises are those at rated load. Without `load_dependent`, eq. 2 is left out."""

    ambient_c: float
    top_oil_rise_k: float
    hot_spot_rise_k: float
    load_dependent: bool = True


@allocating_kernel
def _oil_speed(initial_pu: float, ultimate_pu: float) -> float:
    """τ_rated / τ by eq. 2, for rises per unit of the rated one. At steady state it is 0/0, so take the limit."""
    power = 1 / OIL_EXPONENT
    if abs(ultimate_pu - initial_pu) <= 1e-6 * ultimate_pu:
        return power * (0.5 * (ultimate_pu + initial_pu)) ** (power - 1)
    return (ultimate_pu**power - initial_pu**power) / (ultimate_pu - initial_pu)


@allocating_kernel
def hot_spot_cycle_c(
    profile_pu: Floats, loading_pu: float, step_h: Floats, loss_ratio: float, oil_h: float, cooling: Cooling
) -> Floats:
    """The hot spot in each step, once the cycle is stable. The load is `profile_pu` × `loading_pu` of the rating,
    `loss_ratio` is load loss over no-load loss, and `oil_h` is the oil time constant at rated load."""
    steps = len(step_h)
    ultimate_pu, hot_spot_c = np.empty(steps), np.empty(steps)
    for step in range(steps):
        load_pu = profile_pu[step] * loading_pu
        ultimate_pu[step] = ((load_pu**2 * loss_ratio + 1) / (loss_ratio + 1)) ** OIL_EXPONENT  # eq. 4
    oil_pu = ultimate_pu[-1]
    for _ in range(_MOST_CYCLES):
        day_before_pu = oil_pu
        for step in range(steps):
            speed = _oil_speed(oil_pu, ultimate_pu[step]) if cooling.load_dependent else 1.0
            oil_pu -= (ultimate_pu[step] - oil_pu) * math.expm1(-step_h[step] * speed / oil_h)  # eq. 1
            hot_spot_c[step] = cooling.ambient_c + cooling.top_oil_rise_k * oil_pu
        if not abs(oil_pu - day_before_pu) > _SETTLED_PU * oil_pu:
            break
    for step in range(steps):
        hot_spot_c[step] += cooling.hot_spot_rise_k * (profile_pu[step] * loading_pu) ** (2 * WINDING_EXPONENT)  # eq. 7
    return hot_spot_c


@allocating_kernel
def peaks_and_ageing(
    profiles_pu: Floats,
    profile: Ints,
    loading_pu: Floats,
    step_h: Floats,
    loss_ratio: Floats,
    oil_h: Floats,
    cooling: Cooling,
) -> tuple[Floats, Floats]:
    """For many units at once: the highest hot spot, and the mean ageing rate, which is 1 at a steady 110 °C."""
    peak_c, ageing = np.empty(len(profile)), np.empty(len(profile))
    for unit in range(len(profile)):
        cycle_c = hot_spot_cycle_c(
            profiles_pu[profile[unit]], loading_pu[unit], step_h, loss_ratio[unit], oil_h[unit], cooling
        )
        highest_c, aged_h, cycle_h = -math.inf, 0.0, 0.0
        for step in range(len(step_h)):
            highest_c = max(highest_c, cycle_c[step])
            aged_h += step_h[step] * math.exp(15000 / 383 - 15000 / (cycle_c[step] + 273))
            cycle_h += step_h[step]
        peak_c[unit], ageing[unit] = highest_c, aged_h / cycle_h
    return peak_c, ageing


def loading_limit_pu(
    profile_pu: Floats, step_h: Floats, loss_ratio: float, oil_h: float, cooling: Cooling, limit_c: float
) -> float:
    """The highest peak, per unit of the rating, that keeps the hot spot within its limit; −∞ if even no load fails.

    The hot spot rises with the load, so this one figure settles every year of every substation with the profile.
    """

    def excess_k(loading_pu: float) -> float:
        cycle_c = hot_spot_cycle_c(profile_pu, loading_pu, step_h, loss_ratio, oil_h, cooling)
        return float(cycle_c.max()) - limit_c - TOLERANCE_K

    if excess_k(0.0) > 0:
        return -math.inf
    low_pu, high_pu = 0.0, 2.0
    while excess_k(high_pu) <= 0:
        if high_pu > _UNLIMITED_PU:
            return math.inf
        low_pu, high_pu = high_pu, 2 * high_pu
    return float(brentq(excess_k, low_pu, high_pu, xtol=1e-13))
