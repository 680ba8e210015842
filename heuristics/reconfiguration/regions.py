"""Groups of adjacent feeders, for decomposing a reconfiguration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from ...data.arrays import Decision, Flags, Ints
from ...data.problems.feeder.study import Feeder
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ...physics.feeder.sweep import trace
from ..feeder.regions import FeederSplitter
from ..landscape import Search
from ..regions import Part

_FULL_REACH = 3
_TIES_PER_WINDOW = 12
_MARGIN_IN_BRANCHES = 3


@dataclass(frozen=True, eq=False)
class Window(Part):
    """`branches` are its study's in the whole network."""

    branches: Ints


class ReconfigurationSplitter(FeederSplitter):
    """A MILP settles a local network at once. What a good plan still lacks is a shift of load over many feeders,
    which fresh coolings of the whole network find more often than any group does."""

    settling_reaches = (2, _FULL_REACH)

    def __init__(self, study: ReconfigurationStudy, search: Search) -> None:
        super().__init__(study, search)
        self.feeder = feeder = study.feeder
        self.can_close, self.must_close = feeder.closed | feeder.switchable, feeder.closed & ~feeder.switchable

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        if reach < _FULL_REACH:
            return super().divide(decision, reach)
        return [self._part(decision, [], np.flatnonzero(~self.feeder.is_source))]

    def windows(self, part: Part, reach: int) -> list[Part]:
        """Balls of branches with a few ties each, which overlap. Outside its ball, a window keeps the plan."""
        feeder, closed = part.study.feeder, part.start > 0
        ties = np.flatnonzero(feeder.switchable & ~closed)
        if len(ties) <= _TIES_PER_WINDOW or len(trace(feeder, closed).chords):
            return [part]
        buses, branches = len(feeder.bus_ids), self.extent(part.region)[1]
        # Feeders that meet only at a source do not act on each other.
        at_source = feeder.is_source[feeder.from_bus] | feeder.is_source[feeder.to_bus]
        length = self.rng.uniform(0.5, 1.5, len(closed)) + buses * at_source
        graph = coo_array((length, (feeder.from_bus, feeder.to_bus)), shape=(buses, buses)).tocsr()
        windows: list[Part] = []
        uncovered = set(ties.tolist())
        for centre in self.rng.permutation(ties).tolist():
            if centre in uncovered:
                distance = dijkstra(graph, directed=False, indices=feeder.from_bus[centre])
                distance = np.minimum(distance[feeder.from_bus], distance[feeder.to_bus])
                nearest = ties[np.argsort(distance[ties])[:_TIES_PER_WINDOW]]
                uncovered -= set(nearest[: _TIES_PER_WINDOW // 2].tolist())
                free = feeder.switchable & (distance <= distance[nearest[-1]] + _MARGIN_IN_BRANCHES)
                free[np.setdiff1d(ties, nearest)] = False
                study = replace(part.study, feeder=replace(feeder, switchable=free, closed=closed))
                key = part.key, free.tobytes(), closed.tobytes()
                windows.append(Window(part.region, study, part.start, key, branches))
        return windows

    def _focused(self, part: Part) -> Part:
        is_small = np.count_nonzero(part.study.feeder.switchable & (part.start == 0)) <= _TIES_PER_WINDOW
        return part if is_small else super()._focused(part)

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

    def places(self, part: Part) -> Mapping[str, Ints]:
        return {"closed": part.branches if isinstance(part, Window) else self.extent(part.region)[1]}

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        merged = decision.copy()
        for part, plan in solved:
            if isinstance(part, Window):
                merged[part.branches[plan != part.start]] = plan[plan != part.start]
            else:
                merged[self.touching(part.region)] = 0
                merged[self.extent(part.region)[1]] = plan
        return merged
