"""Tree construction and branch exchange for expansion. Conductors and transformers follow from the tree."""

import math
from collections.abc import Mapping

import numpy as np

from ...data.arrays import Decision, Flags, Floats, Ints
from ...data.problems.expansion.levels import capacity_levels
from ...data.problems.expansion.study import ExpansionStudy
from ...physics.expansion.evaluator import evaluate
from ..feeder.landscape import RadialLandscape, make_network
from ..feeder.state import ForestState
from ..landscape import Score, Search
from ..options import AnnealingOptions, ColonyOptions


def judged_score(study: ExpansionStudy, decision: Decision, weight: float) -> Score:
    evaluation = evaluate(study, decision)
    penalty = weight * sum(0.1 + violation.size for violation in evaluation.violations)
    return Score(evaluation.objective or 0.0, penalty if evaluation.costs else math.inf)


class ExpansionLandscape(RadialLandscape):
    colony_defaults = ColonyOptions(ants=10, beta=2, evaporation=0.2, elitist=5, stall=40)
    annealing_defaults = AnnealingOptions(acceptance=0.5, cooling=0.93, final_ratio=5e-3, stall=4)

    def __init__(self, study: ExpansionStudy, search: Search) -> None:
        self.study, feeder = study, study.feeder
        cost = np.where(study.usable, study.choice_cost, np.inf)
        self._choices = np.lexsort((-study.choice_rating_pu, cost), axis=1)
        self._sources = np.flatnonzero(feeder.is_source).tolist()
        ragged = [capacity_levels(study, source) for source in self._sources]
        self._levels = padded = [levels + levels[-1:] * (max(map(len, ragged)) - len(levels)) for levels in ragged]

        def by_cost(table: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.take_along_axis(table, self._choices, axis=1))

        network = make_network(
            feeder,
            study.nondominated_scenarios,
            study.loss_price_per_kw[0],
            stays_live=feeder.closed & ~study.is_route,
            movable=study.can_close & ~study.must_close,
            needed=feeder.is_loaded,
            line_count=study.usable.sum(axis=1),
            line_cost=by_cost(cost),
            line_impedance=by_cost(study.choice_r_pu + 1j * study.choice_x_pu),
            line_charging=by_cost(study.choice_charging_pu),
            line_rating=by_cost(study.choice_rating_pu),
            transit_price=np.zeros(len(cost)),
            supply_capacity=np.array([[level[0] * 1000 / feeder.base_kva for level in row] for row in padded]),
            supply_cost=np.array([[level[1] for level in row] for row in padded]),
            is_plain=study.is_plain,
            only_consumes=study.only_consumes,
            only_losses=False,
        )
        prices = np.r_[cost[np.isfinite(cost)], study.unit_cost]
        typical = float(np.median(prices[prices > 0])) if (prices > 0).any() else 0.0
        # An ant shuns dear routes, and among existing branches the long ones.
        distance = feeder.length_km / (feeder.length_km.mean() or 1.0) if len(cost) else feeder.length_km
        length = np.where(study.can_close, network.line_cost[:, 0], 0.0) / (typical or 1.0) + 0.5 * distance
        super().__init__(feeder, network, study.must_close, length, search)
        self.weight = 10 * typical or float(self.as_found.totals[0]) or 1.0
        self.moves_per_temperature *= 3

    def charge(self, prices: Mapping[str, Floats]) -> None:
        if "closed" in prices:  # the moves count on costs that are not negative
            closing = prices["closed"][-1]
            self.network = self.network._replace(
                line_cost=self.network.line_cost + (closing - min(closing.min(), 0))[:, None]
            )

    def score_as_it_is(self, decision: Decision) -> Score:
        return judged_score(self.study, decision, self.weight)

    def nudged(self, decision: Decision) -> Decision:
        """Another conductor on one branch, most often a closed one; or a transformer more or fewer."""
        study, rng, moved = self.study, self.rng, decision.copy()
        closed, choice, units = study.split(moved)
        if len(units) and rng.random() < 0.25:
            unit = rng.integers(len(units))
            units[unit] += -1 if units[unit] and rng.random() < 0.5 else 1
        elif len(closed):
            branch = (
                rng.choice(np.flatnonzero(closed)) if closed.any() and rng.random() < 0.8 else rng.integers(len(closed))
            )
            choice[branch] = rng.choice(np.flatnonzero(np.isfinite(study.choice_cost[branch])))
        return moved

    def closed_in(self, decision: Decision) -> Flags:
        return self.study.split(decision)[0] > 0

    def lines_in(self, decision: Decision) -> Ints:
        places = (self._choices == self.study.split(decision)[1][:, None]).argmax(axis=1)
        return np.where(places < self.network.line_count, places, 0)

    def decision_of(self, state: ForestState) -> Decision:
        """Branches with no load behind them are not built. Existing ones that are closed and still fed stay closed."""
        study, used = self.study, np.flatnonzero(state.line >= 0)
        closed, choice = study.must_close.copy(), np.zeros(len(state.closed), dtype=np.int64)
        closed[state.via[used]] = True
        choice[state.via[used]] = self._choices[state.via[used], state.line[used]]
        live = (state.line >= 0) | self.feeder.is_source
        idle = np.flatnonzero(~live & (state.via >= 0))
        idle = idle[(self.feeder.closed & ~study.is_route)[state.via[idle]]]
        while (joining := live[state.parent[idle]]).any():
            closed[state.via[idle[joining]]] = live[idle[joining]] = True
            idle = idle[~joining]
        too_small = (
            self.network.supply_capacity[:, :-1] + 1e-12
            < np.abs(state.source_power[self._sources]).max(axis=1)[:, None]
        )
        units = sum(levels[count][2] for levels, count in zip(self._levels, too_small.sum(axis=1), strict=True))
        return study.join(closed, choice, np.asarray(units))
