"""A distribution expansion case as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Decision, Flags, Floats, Ints, Phasors
from ...states import Horizon
from ..feeder.study import Feeder

AS_IT_IS = 0


class Step(NamedTuple):
    """What one stage changes: each such branch's state before and after, new conductors by branch, and added units."""

    closed: dict[int, tuple[int, int]]
    conductors: dict[int, str]
    units: Ints


@dataclass(frozen=True, eq=False)
class ExpansionStudy:
    """A decision joins three vectors: closed (per branch), choice (per branch) and units added (per unit type).

    Choice 0 leaves a branch as it is, and choice c + 1 puts in conductor c. The `choice_` arrays have a row per
    branch and a column per choice. `choice_cost` includes a route's fixed cost. It is 0 in column 0, and infinite
    where the choice is not on offer, as for the conductor that the branch already has. `choice_stub_pu` is how
    much more the branch then draws at its from and to ends while it is open.

    `existing_conductor` is blank on a candidate route and on an existing branch given in ohms.
    The substation arrays cover the sources with a limit. A unit type is a row of transformers.csv.

    With stages, a decision is one such for each in turn, holding all that is built by then. `earlier` has the network
    in all but the last. `loss_price_per_kw` is by stage and scenario, before the stage's factor.
    """

    feeder: Feeder
    earlier: tuple[Feeder, ...]
    horizon: Horizon
    is_route: Flags
    conductor_ids: tuple[str, ...]
    existing_conductor: tuple[str, ...]
    choice_cost: Floats
    choice_r_pu: Floats
    choice_x_pu: Floats
    choice_charging_pu: Floats
    choice_rating_pu: Floats
    choice_stub_pu: Phasors
    substation_bus: Ints
    existing_mva: Floats
    site_cost: Floats
    max_units: Ints
    unit_substation: Ints
    unit_mva: Floats
    unit_cost: Floats
    loss_price_per_kw: Floats

    @property
    def is_static(self) -> bool:
        """Whether there is one stage, with no factors and no budget."""
        horizon = self.horizon
        factors = horizon.cost_factor[0], horizon.operation_factor[0]
        return not self.earlier and factors == (1, 1) and horizon.budget[0] == np.inf

    @cached_property
    def stages(self) -> list["ExpansionStudy"]:
        """Each as a static study."""
        horizon, prices = self.horizon.without_stages(), self.loss_price_per_kw[:, None]
        return [
            replace(self, feeder=feeder, earlier=(), horizon=horizon, loss_price_per_kw=price)
            for feeder, price in zip((*self.earlier, self.feeder), prices, strict=True)
        ]

    def profiles(self) -> Floats:
        return self.feeder.profiles()

    def merged(self, group: Ints) -> "ExpansionStudy":
        prices = self.loss_price_per_kw
        *earlier, last = (stage.feeder.merged(group, price) for stage, price in zip(self.stages, prices, strict=True))
        summed = np.array([np.bincount(group, price) for price in prices], dtype=float)
        horizon = self.horizon.merged(group)
        return replace(self, feeder=last, earlier=tuple(earlier), horizon=horizon, loss_price_per_kw=summed)

    def only(self, scenarios: Flags) -> "ExpansionStudy":
        *earlier, last = (
            replace(each, load_pu=each.load_pu[scenarios], shunt_pu=each.shunt_pu[scenarios])
            for each in (*self.earlier, self.feeder)
        )
        ids, prices = tuple(compress(self.horizon.scenario_ids, scenarios)), self.loss_price_per_kw[:, scenarios]
        horizon = replace(self.horizon, scenario_ids=ids, hours=self.horizon.hours[scenarios])
        return replace(self, feeder=last, earlier=tuple(earlier), horizon=horizon, loss_price_per_kw=prices)

    def by_stage(self, decision: Decision) -> Ints:
        """A view with a row for each stage's decision."""
        return decision.reshape(self.horizon.stages, -1)

    @property
    def as_found(self) -> Decision:
        """One stage's decision that changes nothing."""
        return self.join(self.feeder.closed, np.zeros_like(self.feeder.from_bus), np.zeros_like(self.unit_substation))

    def steps(self, decision: Decision) -> Iterator[Step]:
        for before, after in pairwise(map(self.split, [self.as_found, *self.by_stage(decision)])):
            changed, built = np.flatnonzero((before[0] != after[0]) | (before[1] != after[1])), before[1] != after[1]
            names = {
                b: (self.existing_conductor[b], *self.conductor_ids)[after[1][b]]
                for b in np.flatnonzero(built).tolist()
            }
            closed = {b: (int(before[0][b]), int(after[0][b])) for b in changed.tolist()}
            yield Step(closed, names, np.maximum(after[2] - before[2], 0))

    @property
    def is_plain(self) -> bool:
        return self.feeder.is_plain and not self.choice_charging_pu[self.usable].any()

    @property
    def only_consumes(self) -> bool:
        return self.feeder.only_consumes and self.is_plain and bool((self.choice_x_pu[self.usable] >= 0).all())

    @property
    def nondominated_scenarios(self) -> list[int]:
        return self.feeder.nondominated_scenarios(self.loss_price_per_kw[-1], self.only_consumes)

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
        """Views of one stage's closed, choice and units parts."""
        count = len(self.is_route)
        return decision[:count], decision[count : 2 * count], decision[2 * count :]

    def join(self, closed: Ints | Flags, choice: Ints | Flags, units: Ints) -> Decision:
        return np.concatenate([closed, choice, units]).astype(np.int64)
