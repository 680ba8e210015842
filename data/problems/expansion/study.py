"""A distribution expansion case as arrays."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Decision, Flags, Floats, Ints
from ..feeder.study import Feeder

AS_IT_IS = 0


@dataclass(frozen=True, eq=False)
class ExpansionStudy:
    """A decision joins three vectors: closed (per branch), choice (per branch) and units added (per unit type).

    Choice 0 leaves a branch as it is, and choice c + 1 puts in conductor c. The `choice_` arrays have a row per
    branch and a column per choice. `choice_cost` includes a route's fixed cost. It is 0 in column 0, and infinite
    where the choice is not on offer, as for the conductor that the branch already has.

    `existing_conductor` is blank on a candidate route and on an existing branch given in ohms.
    The substation arrays cover the sources with a limit. A unit type is a row of transformers.csv.
    """

    feeder: Feeder
    is_route: Flags
    conductor_ids: tuple[str, ...]
    existing_conductor: tuple[str, ...]
    choice_cost: Floats
    choice_r_pu: Floats
    choice_x_pu: Floats
    choice_rating_pu: Floats
    substation_bus: Ints
    existing_mva: Floats
    site_cost: Floats
    max_units: Ints
    unit_substation: Ints
    unit_mva: Floats
    unit_cost: Floats
    loss_cost_per_kw: float

    @property
    def usable(self) -> Flags:
        """The choices with which each branch can carry power."""
        usable = np.isfinite(self.choice_cost)
        usable[self.is_route, AS_IT_IS] = False
        return usable

    @property
    def can_close(self) -> Flags:
        return self.usable.any(axis=1) & (self.is_route | self.feeder.switchable | self.feeder.closed)

    @property
    def must_close(self) -> Flags:
        return ~self.is_route & ~self.feeder.switchable & self.feeder.closed

    @property
    def most_mva(self) -> Floats:
        """Each substation's greatest capacity."""
        largest_mva = np.zeros(len(self.substation_bus))
        np.maximum.at(largest_mva, self.unit_substation, self.unit_mva)
        return self.existing_mva + self.max_units * largest_mva

    def split(self, decision: Decision) -> tuple[Ints, Ints, Ints]:
        """Views of a decision's closed, choice and units parts."""
        count = len(self.is_route)
        return decision[:count], decision[count : 2 * count], decision[2 * count :]

    def join(self, closed: Ints | Flags, choice: Ints | Flags, units: Ints) -> Decision:
        return np.concatenate([closed, choice, units]).astype(np.int64)
