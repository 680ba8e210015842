"""Generators' cost curves as steps of constant price."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import limits

# A curve gets steps this far from the output nearest 0, which is beyond any plant, and then goes on straight.
STEPPED_MW = 1e5
_ROUNDING_MW = 1e-6
# Within these, no power of an output leaves the range of a float.
_MOST_TERMS, _NEGLIGIBLE = 20, 1e-100


class CostCurve(NamedTuple):
    """The cost of an hour at an output in MW: a `polynomial`, highest power first, or else straight lines between
    `points`, which go on past both ends."""

    polynomial: Sequence[float] = ()
    points: Sequence[tuple[float, float]] | None = None

    @property
    def is_usable(self) -> bool:
        if self.points is None:
            return len(self.polynomial) <= _MOST_TERMS and all(abs(term) < limits.MAGNITUDE for term in self.polynomial)
        is_rising = all(one[0] < other[0] for one, other in pairwise(self.points))
        return len(self.points) > 1 and is_rising and bool(np.isfinite(self.points).all())

    @property
    def is_curved(self) -> bool:
        return any(abs(term) > _NEGLIGIBLE for term in self.polynomial[:-2])

    def mirrored(self) -> "CostCurve":
        """The same cost, as a function of the opposite of the power."""
        if self.points is None:
            return CostCurve([term * (-1) ** power for power, term in enumerate(self.polynomial[::-1])][::-1])
        return CostCurve(points=[(-mw, cost) for mw, cost in self.points[::-1]])

    def at(self, mw: float) -> float:
        if self.points is None:
            return math.fsum(term * mw**power for power, term in enumerate(self.polynomial[::-1]))
        piece = int(np.searchsorted([point[0] for point in self.points[1:-1]], mw))
        (start_mw, start), (end_mw, end) = self.points[piece : piece + 2]
        return start + (end - start) * (mw - start_mw) / (end_mw - start_mw)

    def price(self, low_mw: float, high_mw: float) -> float:
        """The slope between two breaks. That of a very long piece is taken over the MW nearest to 0."""
        if high_mw - low_mw > STEPPED_MW:
            start_mw = min(max(0.0, low_mw), high_mw - 1)
            low_mw, high_mw = start_mw, start_mw + 1
        return (self.at(high_mw) - self.at(low_mw)) / (high_mw - low_mw) if high_mw > low_mw else 0.0

    def breaks(self, low_mw: float, high_mw: float, error: float) -> list[float]:
        if not self.is_curved:
            return [low_mw, *(mw for mw, _ in (self.points or ())[1:-1] if low_mw < mw < high_mw), high_mw]
        start_mw = min(max(0.0, low_mw), high_mw)
        least_mw = min(max(-low_mw, high_mw) / 100, 1.0)
        below, above = (self._outwards(abs(start_mw), abs(end), least_mw, error) for end in (low_mw, high_mw))
        inner = [*(-mw for mw in below[::-1]), start_mw, *above]
        return [low_mw, *(mw for mw in inner if low_mw < mw < high_mw), high_mw]

    def _outwards(self, start_mw: float, end_mw: float, least_mw: float, error: float) -> list[float]:
        """A chord of width h lies within f″ h² / 8 of the curve. That is kept to the share `error` of the cost that
        varies with the output, taken at `least_mw` or more, so no step depends on where the unit runs today."""
        terms = [(power, abs(term)) for power, term in enumerate(self.polynomial[::-1]) if power]

        def width_mw(mw: float, curved_at_mw: float) -> float:
            curvature = sum(k * (k - 1) * size * curved_at_mw ** (k - 2) for k, size in terms)
            return min(math.sqrt(8 * error * sum(size * mw**k for k, size in terms) / curvature), STEPPED_MW)

        found, last_mw = [start_mw], min(end_mw, start_mw + STEPPED_MW)
        while found[-1] < last_mw - _ROUNDING_MW:
            mw = max(found[-1], least_mw)
            most_mw = width_mw(mw, mw)
            while most_mw > (allowed_mw := width_mw(mw, mw + most_mw)):
                most_mw = max(most_mw / 2, allowed_mw)
            digit_mw = 10.0 ** (math.floor(math.log10(most_mw)) - 1)  # two digits are enough to read
            found.append(min(found[-1] + most_mw // digit_mw * digit_mw, last_mw))
        return [mw for mw in found[1:] if mw < end_mw - _ROUNDING_MW]
