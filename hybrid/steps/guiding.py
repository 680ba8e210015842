"""What heuristics and decomposition feel of an extension."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.states import Supply
from ...heuristics.extended import NO_INTEGERS, Integers
from ...heuristics.landscape import Landscape, Score, Search
from ..run.request import Request


class Guidance:
    """Side constraints alone are priced from their arrays, and anything more by the request's appraiser."""

    def __init__(self, request: Request, supply: Supply | None = None) -> None:
        assert request.multipliers is not None
        self._request, self._multipliers, self._supply = request, request.multipliers, supply
        self._side, self._appraiser = request.multipliers.side, request.appraiser and request.appraiser()
        self._last: tuple[bytes, Supply | None] = b"", None
        self.appraisals = 0

    @property
    def integers(self) -> Integers:
        return NO_INTEGERS if self._appraiser is None else self._appraiser.integers

    @property
    def has_supply(self) -> bool:
        return self._request.has_supply

    def score(self, plan: Decision, setting: Ints, plain: Callable[[Decision], Score]) -> Score:
        side, appraiser = self._side, self._appraiser
        if appraiser is None:
            values, own = side.at(self._request.study, plan), plain(plan)
            cost, excess = own.cost + side.constant + float(side.costs @ values), np.abs(side.excess(values)[1])
            shortfall = float((excess / side.row_sizes(values)).sum())
            return Score(cost, own.penalty + _penalty(max(abs(own.cost), abs(cost)), shortfall))
        self.appraisals += 1
        if (appraiser.sees_network or not plain(plan).penalty) and (found := appraiser(plan, setting)) is not None:
            self._last = plan.tobytes() + setting.tobytes(), found.supply
            return Score(found.cost, _penalty(abs(found.cost), found.shortfall))
        own = plain(plan)
        return Score(own.cost, own.penalty + _penalty(abs(own.cost), 1.0))

    def relaxed(self, plan: Decision, low: Ints, high: Ints) -> Floats | None:
        return None if self._appraiser is None else self._appraiser.relaxed(plan, low, high)

    def follow_rows(self, plan: Decision, cost: float) -> bool:
        return math.isfinite(cost) and self._multipliers.follow(self._request.study, plan, cost)

    def breaks_rows(self, plan: Decision) -> bool:
        return self._multipliers.is_broken_by(self._request.study, plan)

    def follow_supply(self, plan: Decision, setting: Ints) -> None:
        if self._last[0] == plan.tobytes() + setting.tobytes():
            self._supply = self._last[1]
        elif self._appraiser is not None and (found := self._appraiser(plan, setting)) is not None:
            self._supply = found.supply

    def study(self) -> Any:
        return guiding_study(self._request, self._supply)

    def guide(self, search: Search) -> Landscape:
        landscape = self._request.parts.landscape(self.study(), search)
        landscape.charge(self._side.prices(self._request.study, self._multipliers.dualised()[1]))
        return landscape


def guiding_study(request: Request, supply: Supply | None) -> Any:
    """The study with the side constraints' Lagrangian prices in its costs, and this supply taken off its loads."""
    if request.multipliers is None:
        return request.study
    side = request.multipliers.side
    study = side.terms.guiding(request.study, side.prices(request.study, request.multipliers.dualised()[1]))
    return study if supply is None or not request.has_supply else side.terms.supplied(study, supply)


def _penalty(cost: float, shortfall: float) -> float:
    return (cost or 1.0) * (0.02 + 0.1 * shortfall) if shortfall else 0.0
