"""An expansion over stages, taken one stage at a time as static studies."""

from dataclasses import replace

import numpy as np

from ...arrays import Decision, Ints
from .study import AS_IT_IS, ExpansionStudy

_CHOICE_DATA = ("choice_r_pu", "choice_x_pu", "choice_charging_pu", "choice_rating_pu")


def weighted(stage: ExpansionStudy, investment: float, losses: float) -> ExpansionStudy:
    """A static study with factors on its two kinds of cost."""
    offered = np.isfinite(stage.choice_cost)
    return replace(
        stage,
        choice_cost=np.where(offered, investment * np.where(offered, stage.choice_cost, 0.0), np.inf),
        site_cost=investment * stage.site_cost,
        unit_cost=investment * stage.unit_cost,
        loss_price_per_kw=losses * stage.loss_price_per_kw,
    )


def stages_apart(study: ExpansionStudy) -> list[ExpansionStudy]:
    """Each stage as if it could build its network anew. Their optima add up to a bound."""
    factors = zip(study.horizon.holding_factor.tolist(), study.horizon.operation_factor.tolist(), strict=True)
    return [weighted(stage, *pair) for stage, pair in zip(study.stages, factors, strict=True)]


class StageGiven:
    """One stage of a plan as a static `study`, with the other stages' networks held. `start` is the plan's share of it.

    What an earlier stage has built stands, and is free. What a later one uses costs only its advance, and keeps that
    stage's conductor or size. With `afresh`, nothing earlier counts.
    """

    def __init__(self, whole: ExpansionStudy, decision: Decision, stage: int, afresh: bool = False) -> None:
        self._whole, self.stage, self._afresh = whole, stage, afresh
        own, factor = whole.stages[stage], np.minimum.accumulate(whole.horizon.cost_factor)
        closed, choice, units = _parts(whole, decision)
        _, self._had, self._had_units = whole.split(
            whole.by_stage(decision)[stage - 1] if stage and not afresh else whole.as_found
        )
        uses = ((closed > 0) & (choice != AS_IT_IS))[stage + 1 :]
        later = np.r_[factor[stage + 1 :], 0.0][np.r_[uses, np.ones((1, uses.shape[1]), dtype=bool)].argmax(axis=0)]
        is_offered = np.isfinite(own.choice_cost) & (
            ~uses.any(axis=0)[:, None] | (np.arange(own.choice_cost.shape[1]) == choice[-1, :, None])
        )
        cost = np.where(
            is_offered & (self._had == AS_IT_IS)[:, None],
            (factor[stage] - later)[:, None] * np.where(is_offered, own.choice_cost, 0.0),
            np.inf,
        )
        cost[:, AS_IT_IS] = 0.0
        data = {name: getattr(own, name).copy() for name in _CHOICE_DATA}
        for table in data.values():
            table[:, AS_IT_IS] = table[np.arange(len(cost)), self._had]
        is_last, substations = stage == len(factor) - 1, own.unit_substation
        had, coming = (
            np.bincount(substations, count, len(own.max_units))
            for count in (self._had_units, units[-1] * (not is_last))
        )
        is_coming = (units[-1] > self._had_units) & (not is_last)
        self._types = np.flatnonzero(is_coming | (coming < own.max_units)[substations])
        advance = factor[stage] - np.r_[factor, 0.0][stage + 1]
        self.study = replace(
            own,
            feeder=replace(own.feeder, switchable=own.feeder.switchable | own.is_route),
            is_route=own.is_route & (self._had == AS_IT_IS),
            choice_cost=cost,
            **data,
            existing_mva=own.existing_mva + np.bincount(substations, self._had_units * own.unit_mva, len(had)),
            site_cost=own.site_cost * np.where(had > 0, 0.0, np.where(coming > 0, advance, factor[stage])),
            max_units=np.maximum(own.max_units - had, 0).astype(np.int64),
            unit_substation=substations[self._types],
            unit_mva=own.unit_mva[self._types],
            unit_cost=(own.unit_cost * np.where(is_coming, advance, factor[stage]))[self._types],
            loss_price_per_kw=whole.horizon.operation_factor[stage] * own.loss_price_per_kw,
        )
        new = choice[stage] * (self._had == AS_IT_IS) * closed[stage]
        self.start = whole.join(closed[stage], new, np.maximum(units[stage] - self._had_units, 0)[self._types])

    def merged(self, decision: Decision, plan: Decision) -> Decision:
        """The whole plan with this one of the stage. With `afresh`, the earlier stages copy it."""
        (closed, choice, units), (now_closed, new, added) = _parts(self._whole, decision), self.study.split(plan)
        stages = slice(0 if self._afresh else self.stage, self.stage + 1)
        closed[stages], choice[stages], units[stages] = (
            now_closed,
            np.where(new == AS_IT_IS, self._had, new),
            self._had_units,
        )
        units[stages, self._types] += added
        return _scheduled(self._whole, closed, choice, units)


def _parts(study: ExpansionStudy, decision: Decision) -> list[Ints]:
    """Copies of closed, choice and units, each by stage."""
    return np.split(study.by_stage(decision).copy(), np.array([1, 2]) * len(study.is_route), axis=1)


def rescheduled(study: ExpansionStudy, decision: Decision) -> Decision:
    return _scheduled(study, *_parts(study, decision))


def _scheduled(study: ExpansionStudy, closed: Ints, choice: Ints, units: Ints) -> Decision:
    """The plan that gives each stage what it uses. A branch gets the conductor of its last use. Each investment comes
    in the cheapest stage up to its first use, or earlier where a budget is spent."""
    horizon, uses = study.horizon, (closed > 0) & (choice != AS_IT_IS)
    conductor = choice[len(choice) - 1 - uses[::-1].argmax(axis=0), np.arange(choice.shape[1])] * uses.any(axis=0)
    built, units = np.flatnonzero(conductor), np.maximum.accumulate(units)
    types = np.repeat(np.arange(units.shape[1]), units[-1])
    ranks = np.arange(len(types)) - np.searchsorted(types, types)
    due = np.r_[uses.argmax(axis=0)[built], (units[:, types] > ranks).argmax(axis=0)]
    cost = np.r_[study.choice_cost[built, conductor[built]], study.unit_cost[types]]
    for substation in np.unique(study.unit_substation[types]):
        own = len(built) + np.flatnonzero(study.unit_substation[types] == substation)
        cost[own[due[own].argmin()]] += study.site_cost[substation]
    left, when = horizon.lenient().budget, due.copy()
    for work in np.lexsort((-cost, due)).tolist():
        stages = np.arange(due[work], -1, -1)
        stage = when[work] = stages[np.lexsort((horizon.cost_factor[stages], left[stages] < cost[work]))[0]]
        left[stage] -= cost[work] if cost[work] < np.inf else 0.0
    is_done = np.arange(horizon.stages)[:, None] >= when
    choice, units = np.zeros_like(choice), np.zeros_like(units)
    choice[:, built] = is_done[:, : len(built)] * conductor[built]
    np.add.at(units.T, types, is_done[:, len(built) :].T)
    return np.c_[closed, choice, units].ravel()
