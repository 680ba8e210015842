"""The terms of a switching plan: closed[branch], and loss_kw as the mean of the scenarios."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...data.arrays import Decision
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ...data.states import Supply
from ...physics.feeder.limits import losses_kw, net_of
from ..side.terms import ByFamily, Probe, Terms


class ReconfigurationTerms(Terms[ReconfigurationStudy]):
    def ranges(self, study: ReconfigurationStudy) -> Mapping[str, tuple[np.ndarray | float, np.ndarray]]:
        closed, switchable = study.feeder.closed, study.feeder.switchable
        return {
            "closed": (1.0 * (closed & ~switchable), 1.0 * (closed | switchable)),
            "loss_kw": (0.0, np.full(1, np.inf)),
        }

    def values(self, study: ReconfigurationStudy, decision: Decision, families: Collection[str]) -> ByFamily:
        loss_kw = study.weight @ losses_kw(study.feeder, decision > 0) if "loss_kw" in families else 0.0
        return {"closed": decision, "loss_kw": np.full(1, loss_kw)}

    def supplied(self, study: ReconfigurationStudy, supply: Supply) -> ReconfigurationStudy:
        return replace(study, feeder=net_of(study.feeder, supply))

    def narrowed(self, study: ReconfigurationStudy, is_ruled_out: Probe) -> ReconfigurationStudy:
        """A branch that must stay open, or closed, loses its switch."""
        feeder = study.feeder
        must_close, must_open = (is_ruled_out("closed", feeder.closed.shape, value) for value in (0, 1))
        if not (is_held := must_close != must_open).any():
            return study
        closed = np.where(is_held, must_close, feeder.closed)
        return replace(study, feeder=replace(feeder, closed=closed, switchable=feeder.switchable & ~is_held))
