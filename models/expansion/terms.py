"""The terms of an expansion plan, each by stage and as built by then: closed[branch], build[branch, choice],
units[type], site[substation] and loss_kw[scenario]."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...data.arrays import Decision, Floats
from ...data.features import Feature
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.states import Supply
from ...physics.expansion.network import as_built, by_substation
from ...physics.feeder.limits import losses_kw, net_of
from ..side.terms import ByFamily, Probe, Terms, as_investment_price

_COSTS = {"build": "choice_cost", "units": "unit_cost", "site": "site_cost"}


class ExpansionTerms(Terms[ExpansionStudy]):
    def ranges(self, study: ExpansionStudy) -> Mapping[str, tuple[Floats | float, Floats]]:
        def by_stage(most: np.ndarray) -> Floats:
            return np.repeat(1.0 * most[None], study.horizon.stages, axis=0)

        is_work = np.isfinite(study.choice_cost) & (np.arange(study.choice_cost.shape[1]) != AS_IT_IS)
        return {
            "closed": (by_stage(study.must_close), by_stage(study.can_close | study.must_close)),
            "build": (0.0, by_stage(is_work)),
            "units": (0.0, by_stage(study.max_units[study.unit_substation])),
            "site": (0.0, by_stage(study.max_units > 0)),
            "loss_kw": (0.0, np.full(study.loss_price_per_kw.shape, np.inf)),
        }

    def values(self, study: ExpansionStudy, decision: Decision, families: Collection[str]) -> ByFamily:
        plans = study.by_stage(decision)
        closed, choice, units = map(np.array, zip(*map(study.split, plans), strict=True))
        found = {
            "closed": closed,
            "build": choice[:, :, None] == np.arange(study.choice_cost.shape[1]),
            "units": units,
            "site": np.array([by_substation(study, added) > 0 for added in units]),
        }
        if "loss_kw" in families:
            found["loss_kw"] = np.array(
                [losses_kw(*as_built(*stage)) for stage in zip(study.stages, plans, strict=True)]
            )
        return found

    def feature(self, study: ExpansionStudy, family: str) -> Feature:
        has_several = family == "loss_kw" and study.loss_price_per_kw.size > 1
        return Feature.EXTENDED_LOSSES if has_several else super().feature(study, family)

    def repriced(self, study: ExpansionStudy, prices: ByFamily) -> tuple[ExpansionStudy, ByFamily]:
        changes, taken = {}, {}
        for family in prices.keys() & _COSTS.keys():
            cost = getattr(study, _COSTS[family])
            added, taken[family] = as_investment_price(study.horizon, prices[family], cost)
            changes[_COSTS[family]] = cost + added
        if "loss_kw" in prices:
            factor, price = study.horizon.operation_factor[:, None], study.loss_price_per_kw
            added = np.maximum(prices["loss_kw"] / np.where(factor > 0, factor, np.inf), -price)
            changes["loss_price_per_kw"], taken["loss_kw"] = price + added, factor * added
        return replace(study, **changes), taken

    def supplied(self, study: ExpansionStudy, supply: Supply) -> ExpansionStudy:
        *earlier, last = (net_of(stage.feeder, supply, t) for t, stage in enumerate(study.stages))
        return replace(study, feeder=last, earlier=tuple(earlier))

    def narrowed(self, study: ExpansionStudy, is_ruled_out: Probe) -> ExpansionStudy:
        never = is_ruled_out("build", (study.horizon.stages, *study.choice_cost.shape), 1)[-1]
        return replace(study, choice_cost=np.where(never, np.inf, study.choice_cost)) if never.any() else study
