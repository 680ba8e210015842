"""The terms of a transmission plan: build[stage, corridor, k] is 1 if the corridor has over k new circuits by then."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...data.arrays import Decision, Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import Supply
from ..side.terms import ByFamily, Probe, Terms, as_investment_price


def built_terms(study: TransmissionStudy, new_circuits: Floats | Decision) -> Floats:
    """From the new circuits by stage and corridor, which may be fractions."""
    return np.clip(new_circuits[:, :, None] - np.arange(study.max_new.max(initial=0)), 0.0, 1.0)


class TransmissionTerms(Terms[TransmissionStudy]):
    shared_axes = 0, 2

    def ranges(self, study: TransmissionStudy) -> Mapping[str, tuple[float, Floats]]:
        return {"build": (0.0, built_terms(study, np.tile(study.max_new, (study.horizon.stages, 1))))}

    def values(self, study: TransmissionStudy, decision: Decision, families: Collection[str]) -> ByFamily:
        return {"build": built_terms(study, study.added(decision).cumsum(axis=0))}

    def repriced(self, study: TransmissionStudy, prices: ByFamily) -> tuple[TransmissionStudy, ByFamily]:
        """All of a corridor's circuits have one cost."""
        exists = self.ranges(study)["build"][1] > 0
        least = np.where(exists, prices["build"], np.inf).min(axis=2, initial=np.inf)
        added, taken = as_investment_price(study.horizon, np.where(study.max_new > 0, least, 0.0), study.cost)
        return replace(study, cost=study.cost + added), {"build": taken[:, :, None] * exists}

    def guiding(self, study: TransmissionStudy, prices: ByFamily) -> TransmissionStudy:
        """Each circuit gets the mean of the first one's price and the mean price, over all stages."""
        if "build" not in prices or not prices["build"].size or (study.horizon.budget < np.inf).any():
            return study
        by_circuit, factor = prices["build"].sum(axis=0), float(study.horizon.cost_factor.max()) or 1.0
        added = (by_circuit[:, 0] + by_circuit.sum(axis=1) / np.maximum(study.max_new, 1)) / (2 * factor)
        return replace(study, cost=np.maximum(study.cost + added, 0.0))

    def supplied(self, study: TransmissionStudy, supply: Supply) -> TransmissionStudy:
        injected_mw = (supply[state][1, : len(study.bus_ids)] for state in study.horizon.states)
        pairs = zip(study.conditions, injected_mw, strict=True)
        return replace(study, conditions=tuple(replace(each, demand_mw=each.demand_mw - mw) for each, mw in pairs))

    def narrowed(self, study: TransmissionStudy, is_ruled_out: Probe) -> TransmissionStudy:
        never = is_ruled_out("build", self.ranges(study)["build"][1].shape, 1, nested=True)[-1]
        most = np.minimum(study.max_new, (never.cumsum(axis=1) == 0).sum(axis=1))
        return study if np.array_equal(most, study.max_new) else replace(study, max_new=most)
