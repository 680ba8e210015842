"""Coefficient tightening and mixed-integer rounding (Nemhauser and Wolsey, 1990) of the Benders cuts.

A row is Σ_s coefficients[k of s, s] ≥ rhs, where each slot s takes exactly one of its allowed counts k. Rows come as
one array, by row, count and slot. In *plain form* each coefficient is from 0 to 1, and the right-hand side is 1.
"""

import numpy as np

from ....data.arrays import Flags, Floats
from .slots import PRESENT

# Each step gives up this share of a row's size, which is far more than rounding errors add to it.
_MARGIN = 1e-9
# A smaller divisor, or a smaller remainder of the right-hand side, would magnify those errors.
_LEAST_PART = 0.02
# A rounding that the point keeps by this little may still cut it off once it is made plain.
_NEARLY_BROKEN = -0.1
# In a cut's depth, the weight of a count that the point has wholly or not at all.
_INTEGRAL_WEIGHT = 0.03
_LEAST_LACK = 1e-3


def plain(coefficients: Floats, rhs: Floats | float, allowed: Flags) -> Floats:
    """Each slot's least coefficient comes off both sides, and no coefficient passes the right-hand side.

    Rows that ask nothing are left out.
    """
    least = np.where(allowed, coefficients, np.inf).min(axis=1, keepdims=True)
    left = rhs - least.sum(axis=(1, 2)) - _MARGIN * (np.abs(rhs) + np.abs(least).sum(axis=(1, 2)))
    asks = left > 0
    return np.minimum((coefficients[asks] - least[asks]) / left[asks, None, None], 1.0) * allowed


def activity(rows: Floats, exactly: Floats) -> Floats:
    """Each row's left side. A matrix product would start threads of its own, which only spin on arrays this small."""
    return np.einsum("rks,ks->r", rows, exactly)


def rounded(rows: Floats, exactly: Floats, allowed: Flags) -> Floats:
    """Of each plain row, the mixed-integer roundings that the point breaks most.

    Measure each coefficient from that of a count of reference: the point's likeliest, or its poorest. Divide the row
    by one of them. With f the fractional part of rhs, F(q) = ⌊q⌋ + min((q − ⌊q⌋) / f, 1) is subadditive and never
    falls. So Σ F(coefficient) ≥ F(rhs) = ⌈rhs⌉.
    """
    is_present = exactly > PRESENT
    counts, slots = np.nonzero(is_present & (is_present.sum(axis=0) > 1))
    references = exactly.argmax(axis=0), np.where(is_present, rows, np.inf).argmin(axis=1)
    base = np.concatenate(
        [np.take_along_axis(rows, np.broadcast_to(at, rows[:, 0].shape)[:, None], axis=1) for at in references]
    )
    coefficients, rhs = np.tile(rows, (2, 1, 1)) - base, 1 - _MARGIN - base.sum(axis=(1, 2))
    fractional = coefficients[:, counts, slots]
    row, entry = np.nonzero(np.abs(fractional) > _LEAST_PART)
    divisor = np.abs(fractional[row, entry])
    remainder = rhs[row] / divisor % 1
    row, divisor, remainder = (each[remainder > _LEAST_PART] for each in (row, divisor, remainder))
    steps = _stepped(fractional[row] / divisor[:, None], remainder[:, None])
    lacking = np.ceil(rhs[row] / divisor) - np.einsum("re,e->r", steps, exactly[counts, slots])
    depth = lacking / (np.sqrt(np.einsum("re,re->r", steps, steps)) + _MARGIN)
    ranked = np.argsort(-depth)[: np.count_nonzero(depth > _NEARLY_BROKEN)]
    best = ranked[np.unique(row[ranked], return_index=True)[1]]
    row, divisor = row[best], divisor[best]
    stepped = _stepped(coefficients[row] / divisor[:, None, None], remainder[best, None, None])
    return plain(stepped, np.ceil(rhs[row] / divisor), allowed)


def _stepped(quotient: Floats, remainder: Floats) -> Floats:
    floor = np.floor(quotient)
    return floor + np.minimum((quotient - floor) / remainder, 1.0)


def deepest(rows: Floats, exactly: Floats, most: int) -> Floats:
    """The plain rows that cut the point off furthest, without repeats."""
    lacking = 1 - activity(rows, exactly)
    broken, lacking = rows[lacking > _LEAST_LACK], lacking[lacking > _LEAST_LACK]
    weight = np.where((exactly > PRESENT) & (exactly < 1 - PRESENT), 1.0, _INTEGRAL_WEIGHT)
    depth = lacking / np.sqrt(activity(broken**2, weight) + _MARGIN)
    return broken[np.unique(np.round(-depth, 6), return_index=True)[1][:most]]
