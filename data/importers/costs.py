"""Generators' cost curves as steps of constant price."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np


class CostCurve(NamedTuple):
    """The cost of an hour at an output in MW: a `polynomial`, highest power first, or else straight lines between
    `points`, which go on past both ends."""

    polynomial: Sequence[float] = ()
    points: Sequence[tuple[float, float]] | None = None

    @property
    def is_usable(self) -> bool:
        if self.points is None:
            return bool(np.isfinite(self.polynomial).all())
        is_rising = all(one[0] < other[0] for one, other in pairwise(self.points))
        return len(self.points) > 1 and is_rising and bool(np.isfinite(self.points).all())

    @property
    def is_curved(self) -> bool:
        return any(self.polynomial[:-2])

    def at(self, mw: float) -> float:
        if self.points is None:
            return float(np.polyval(self.polynomial, mw))
        piece = int(np.searchsorted([point[0] for point in self.points[1:-1]], mw))
        (start_mw, start), (end_mw, end) = self.points[piece : piece + 2]
        return start + (end - start) * (mw - start_mw) / (end_mw - start_mw)

    def breaks(self, low_mw: float, high_mw: float, steps: int) -> list[float]:
        if self.is_curved:
            return np.linspace(low_mw, high_mw, steps + 1).tolist()
        return [low_mw, *(mw for mw, _ in (self.points or ())[1:-1] if low_mw < mw < high_mw), high_mw]
