"""Stronger rows from Σ_s worth[k of s, s] ≥ need, since each slot s takes exactly one of its allowed counts k.

Rows come as one array, by row, count and slot. In *plain form* each worth is from 0 to 1, and the need is 1.
"""

import numpy as np

from ....data.arrays import Flags, Floats
from .slots import PRESENT

# Each step gives up this share of a row's size, which is far more than rounding errors add to it.
_MARGIN = 1e-9
# A smaller divisor, or a smaller remainder of the need, would magnify those errors.
_LEAST_PART = 0.02
# A rounding that the point keeps by this little may still cut it off once it is made plain.
_NEARLY_BROKEN = -0.1
# In a cut's depth, the weight of a count that the point has wholly or not at all.
_WHOLE_WEIGHT = 0.03
_LEAST_LACK = 1e-3


def plain(worth: Floats, need: Floats | float, allowed: Flags) -> Floats:
    """What a slot is worth at the least comes off both sides, and no count is worth more than the whole need.

    Rows that ask nothing are left out.
    """
    least = np.where(allowed, worth, np.inf).min(axis=1, keepdims=True)
    left = need - least.sum(axis=(1, 2)) - _MARGIN * (np.abs(need) + np.abs(least).sum(axis=(1, 2)))
    asks = left > 0
    return np.minimum((worth[asks] - least[asks]) / left[asks, None, None], 1.0) * allowed


def rounded(rows: Floats, exactly: Floats, allowed: Flags) -> Floats:
    """Of each plain row, the mixed-integer roundings that the point breaks most.

    Measure each worth from that of a count of reference: the point's likeliest, or its poorest. Divide the row by one
    of the worths. With f the fractional part of the need, F(q) = ⌊q⌋ + min((q − ⌊q⌋) / f, 1) is subadditive and never
    falls. So Σ F(worth) ≥ F(need) = ⌈need⌉.
    """
    is_present = exactly > PRESENT
    counts, slots = np.nonzero(is_present & (is_present.sum(axis=0) > 1))
    references = exactly.argmax(axis=0), np.where(is_present, rows, np.inf).argmin(axis=1)
    base = np.concatenate(
        [np.take_along_axis(rows, np.broadcast_to(at, rows[:, 0].shape)[:, None], axis=1) for at in references]
    )
    worth, need = np.tile(rows, (2, 1, 1)) - base, 1 - _MARGIN - base.sum(axis=(1, 2))
    split = worth[:, counts, slots]
    row, entry = np.nonzero(np.abs(split) > _LEAST_PART)
    divisor = np.abs(split[row, entry])
    remainder = need[row] / divisor % 1
    row, divisor, remainder = (each[remainder > _LEAST_PART] for each in (row, divisor, remainder))
    trial = _stepped(split[row] / divisor[:, None], remainder[:, None])
    depth = (np.ceil(need[row] / divisor) - trial @ exactly[counts, slots]) / (np.linalg.norm(trial, axis=1) + _MARGIN)
    ranked = np.argsort(-depth)[: np.count_nonzero(depth > _NEARLY_BROKEN)]
    best = ranked[np.unique(row[ranked], return_index=True)[1]]
    row, divisor = row[best], divisor[best]
    stepped = _stepped(worth[row] / divisor[:, None, None], remainder[best, None, None])
    return plain(stepped, np.ceil(need[row] / divisor), allowed)


def _stepped(quotient: Floats, remainder: Floats) -> Floats:
    whole = np.floor(quotient)
    return whole + np.minimum((quotient - whole) / remainder, 1.0)


def deepest(rows: Floats, exactly: Floats, most: int) -> Floats:
    """The plain rows that cut the point off furthest, without repeats."""
    flat, point = rows.reshape(len(rows), exactly.size), exactly.ravel()
    lacking = 1 - flat @ point
    weight = np.where((point > PRESENT) & (point < 1 - PRESENT), 1.0, _WHOLE_WEIGHT)
    depth, broken = lacking / np.sqrt(flat**2 @ weight + _MARGIN), np.flatnonzero(lacking > _LEAST_LACK)
    return rows[broken[np.unique(np.round(-depth[broken], 6), return_index=True)[1][:most]]]
