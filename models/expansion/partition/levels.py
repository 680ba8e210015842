"""Every source's levels of capacity, in one table."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ....data.arrays import Flags, Floats, Ints
from ....data.problems.expansion.levels import capacity_levels
from ....data.problems.expansion.study import ExpansionStudy
from ....physics.feeder.limits import TOLERANCE


@dataclass(frozen=True, eq=False)
class Levels:
    """A source's levels follow each other, rising in capacity. `units` has a row for each.

    The capacities include the evaluator's tolerance.
    """

    source: Ints
    capacity_pu: Floats
    cost: Floats
    units: list[Ints]

    @classmethod
    def of(cls, study: ExpansionStudy, every: Collection[int] = ()) -> "Levels":
        """The sources in `every` keep their dominated levels."""
        sources = np.flatnonzero(study.feeder.is_source).tolist()
        rows = [(source, *level) for source in sources for level in capacity_levels(study, source, source in every)]
        source, mva, cost, units = zip(*rows, strict=True)
        capacity_pu = np.array(mva) * 1000 / study.feeder.base_kva * (1 + TOLERANCE + 1e-10)
        return cls(np.array(source), capacity_pu, np.array(cost, dtype=float), list(units))

    def only(self, chosen: Flags) -> "Levels":
        units = [self.units[level] for level in np.flatnonzero(chosen)]
        return Levels(self.source[chosen], self.capacity_pu[chosen], self.cost[chosen], units)
