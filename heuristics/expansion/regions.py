"""Local networks for decomposing a distribution expansion."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...data.arrays import Decision, Flags, Ints
from ...data.problems.expansion.levels import capacity_levels
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.problems.feeder.study import Feeder
from ...physics.expansion.network import as_built, substation_mva
from ...physics.feeder.limits import TOLERANCE
from ...physics.feeder.sweep import Forest, PowerFlow, every_flow, trace
from ..feeder.regions import FeederSplitter
from ..landscape import Search
from ..regions import Part

_SUBSTATION_REACH, _REGION_SUBSTATIONS = 3, 3
_BY_BRANCH = (
    "is_route",
    "choice_cost",
    "choice_r_pu",
    "choice_x_pu",
    "choice_charging_pu",
    "choice_rating_pu",
    "choice_stub_pu",
)
_BY_SUBSTATION = ("existing_mva", "site_cost", "max_units")


class ExpansionSplitter(FeederSplitter):
    """Each local network sees the whole cost of its substations, with the other feeders' load on them. After a
    merge the transformers are chosen afresh for the total load, so that they are paid for once."""

    settling_reaches = (1, 2, _SUBSTATION_REACH)
    study: ExpansionStudy
    takes_side = False

    def __init__(
        self, study: ExpansionStudy, search: Search, is_easy: Callable[[ExpansionStudy], bool] | None = None
    ) -> None:
        super().__init__(study, search)
        self._is_easy = is_easy
        self.feeder, self.can_close, self.must_close = study.feeder, study.can_close, study.must_close
        self._levels = [capacity_levels(study, bus) for bus in study.substation_bus]

    def _groups(self, forest: Forest, reach: int) -> tuple[Ints, int]:
        """The widest sub-networks are of whole substations, so that a transformer can move with its feeders."""
        owner, most = super()._groups(forest, reach)
        if reach < _SUBSTATION_REACH or self.feeder.is_source.sum() <= _REGION_SUBSTATIONS:
            return owner, most
        source = np.where(forest.parent[owner] >= 0, forest.parent[owner], owner)
        return np.where(owner >= 0, source, -1), _REGION_SUBSTATIONS

    def _part(self, decision: Decision, flows: list[PowerFlow], region: Ints) -> Part:
        part = super()._part(decision, flows, region)
        return replace(part, is_easy=self._is_easy is not None and self._is_easy(part.study))

    def network(self, decision: Decision) -> tuple[Feeder, Flags]:
        return as_built(self.study, decision)

    def changed(self, one: Decision, other: Decision) -> Flags:
        return np.logical_or(*self.study.split(one != other)[:2])

    def grafted(self, decision: Decision, donor: Decision, region: Ints) -> Decision:
        touching = self.touching(region)
        taken = self.study.join(touching, touching, 0 * self.study.split(decision)[2])
        return self._with_transformers(np.where(taken, donor, decision))

    def switched(self, decision: Decision, close: int, open_: int) -> Decision:
        study, plan = self.study, decision.copy()
        closed, choice, _ = study.split(plan)
        closed[close], closed[open_] = 1, 0
        choice[close] = np.where(study.usable[close], study.choice_cost[close], np.inf).argmin()
        choice[open_] = AS_IT_IS
        return plan

    def restricted(
        self, decision: Decision, feeder: Feeder, buses: Ints, branches: Ints
    ) -> tuple[ExpansionStudy, Decision, bytes]:
        full = self.study
        substations = np.flatnonzero(np.isin(full.substation_bus, buses))
        unit_types = np.flatnonzero(np.isin(full.unit_substation, substations))
        study = replace(
            full,
            feeder=feeder,
            existing_conductor=tuple(full.existing_conductor[branch] for branch in branches),
            substation_bus=np.searchsorted(buses, full.substation_bus[substations]),
            unit_substation=np.searchsorted(substations, full.unit_substation[unit_types]),
            unit_mva=full.unit_mva[unit_types],
            unit_cost=full.unit_cost[unit_types],
            **{name: getattr(full, name)[branches] for name in _BY_BRANCH},
            **{name: getattr(full, name)[substations] for name in _BY_SUBSTATION},
        )
        closed, choice, units = full.split(decision)
        # The other feeders' load to about 1 %, since their losses change with every merge.
        outside = np.round(100 * np.log1p(np.abs(feeder.load_pu).max(axis=0)[study.substation_bus]))
        return study, study.join(closed[branches], choice[branches], units[unit_types]), outside.tobytes()

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        study, merged = self.study, decision.copy()
        closed, choice, _ = study.split(merged)
        for part, plan in solved:
            touching, branches = self.touching(part.region), self.extent(part.region)[1]
            closed[touching], choice[touching] = self.must_close[touching], AS_IT_IS
            closed[branches], choice[branches], _ = part.study.split(plan)
        return self._with_transformers(merged)

    def _with_transformers(self, decision: Decision) -> Decision:
        study = self.study
        feeder, closed = as_built(study, decision)
        if not len((forest := trace(feeder, closed)).chords) and (flows := every_flow(feeder, forest)):
            load_mva = np.max([substation_mva(study, study.split(decision)[2], flow)[0] for flow in flows], axis=0)
            study.split(decision)[2][:] = sum(
                next((level for level in levels if mva <= level[0] * (1 + TOLERANCE)), levels[-1])[2]
                for levels, mva in zip(self._levels, load_mva, strict=True)
            )
        return decision
