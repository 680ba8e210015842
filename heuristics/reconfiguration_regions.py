"""Groups of adjacent feeders, for decomposing a reconfiguration."""

from dataclasses import replace

import numpy as np

from ..data.arrays import Decision, Flags, Ints
from ..data.feeder import Feeder
from ..data.reconfiguration import ReconfigurationStudy
from .feeder_regions import FeederSplitter
from .landscape import Search
from .regions import Part


class ReconfigurationSplitter(FeederSplitter):
    def __init__(self, study: ReconfigurationStudy, search: Search) -> None:
        super().__init__(study, search)
        self.feeder = feeder = study.feeder
        self.can_close, self.must_close = feeder.closed | feeder.switchable, feeder.closed & ~feeder.switchable
        self.arc_count = 2 * int(self.can_close.sum())

    def network(self, decision: Decision) -> tuple[Feeder, Flags]:
        return self.feeder, decision > 0

    def changed(self, one: Decision, other: Decision) -> Flags:
        return one != other

    def grafted(self, decision: Decision, donor: Decision, region: Ints) -> Decision:
        return np.where(self.touching(region), donor, decision)

    def switched(self, decision: Decision, close: int, open_: int) -> Decision:
        plan = decision.copy()
        plan[close], plan[open_] = 1, 0
        return plan

    def restricted(
        self, decision: Decision, feeder: Feeder, buses: Ints, branches: Ints
    ) -> tuple[ReconfigurationStudy, Decision, None]:
        return replace(self.study, feeder=feeder), decision[branches], None

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        merged = decision.copy()
        for part, plan in solved:
            merged[self.touching(part.region)] = 0
            merged[self.extent(part.region)[1]] = plan
        return merged


SPLITTER = ReconfigurationSplitter
