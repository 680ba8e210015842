"""The plans of one node of branch and price, and the ways to branch on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....data.arrays import Flags, Floats, Ints
from .feeders import BUS, Feeders
from .levels import Levels
from .network import SlotGraph
from .side import PartitionSide

_INTEGRAL = 1e-6
# Doubt goes to the higher level, since a relaxation packs a substation fuller than an integral plan can.
_EVEN_LEVEL_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class Scope:
    """The plans with only these `levels`, in which no bus is fed over a `barred` slot, and in which each pair of a bus
    and a source in `ties` is together or apart as its flag says. A bus with no load may always stay unsupplied.

    `ends` has the least and the most of the side constraints' own columns, once a branching has narrowed them.
    """

    levels: Flags
    barred: Flags
    ties: tuple[tuple[int, int, bool], ...] = ()
    ends: Floats | None = None

    def barred_for(self, net: SlotGraph, source: int) -> Flags:
        if not self.ties:
            return self.barred
        return self.barred | np.isin(
            net.bus_at, [bus for bus, its, together in self.ties if together != (its == source)]
        )

    def allows(self, net: SlotGraph, feeders: Feeders) -> Flags:
        owner, buses = feeders.owner, feeders.members[:, BUS]
        broken = self.barred[feeders.slots(net)]
        for bus, source, together in self.ties:
            rows = np.flatnonzero(buses == bus)
            broken[rows] |= together != (feeders.source[owner[rows]] == source)
        return np.bincount(owner[broken], minlength=len(feeders)) == 0

    def fed_over(self, net: SlotGraph, slots: Ints) -> "Scope":
        others = np.isin(net.bus_at, net.bus_at[slots])
        others[slots] = False
        return replace(self, barred=self.barred | others)


class Branching(NamedTuple):
    """Two scopes that hold all of another's plans, and the `share` of the relaxation that the first one has."""

    key: tuple
    weight: float
    share: float
    scopes: tuple[Scope, Scope]
    even_share: float = 0.5

    @property
    def doubt(self) -> float:
        return self.share * (1 - self.share)

    @property
    def likelier_first(self) -> tuple[Scope, ...]:
        return self.scopes if self.share > self.even_share else self.scopes[::-1]


def level_branchings(scope: Scope, levels: Levels, shares: Floats) -> Iterator[Branching]:
    """Between the levels of a source, wherever the relaxation takes some on both sides."""
    for source in np.unique(levels.source[scope.levels & (shares > _INTEGRAL) & (shares < 1 - _INTEGRAL)]).tolist():
        own = np.flatnonzero(scope.levels & (levels.source == source))
        for at, below in enumerate(np.cumsum(shares[own])[:-1].tolist(), start=1):
            if _INTEGRAL < below < 1 - _INTEGRAL:
                high, low = scope.levels.copy(), scope.levels.copy()
                high[own[:at]] = low[own[at:]] = False
                step = abs(float(levels.cost[own[at]] - levels.cost[own[at - 1]]))
                scopes = replace(scope, levels=high), replace(scope, levels=low)
                yield Branching((int(own[at]),), step, 1 - below, scopes, _EVEN_LEVEL_SHARE)


def own_branchings(scope: Scope, side: PartitionSide, values: Floats) -> Iterator[Branching]:
    """On each integer among the side constraints' own columns that has a fraction."""
    ends = np.array([side.own.low, side.own.high]) if scope.ends is None else scope.ends
    for column in np.flatnonzero(side.is_integer & (np.abs(values - np.round(values)) > _INTEGRAL)).tolist():
        up, down = ends.copy(), ends.copy()
        up[0, column], down[1, column] = np.ceil(values[column]), np.floor(values[column])
        scopes = replace(scope, ends=up), replace(scope, ends=down)
        yield Branching((-1, column), abs(side.own.costs[column]) or 1.0, float(values[column] % 1), scopes)


def source_branchings(scope: Scope, net: SlotGraph, feeders: Feeders, shares: Floats) -> Iterator[Branching]:
    """Whether a bus belongs to a source, wherever the relaxation shares it among several."""
    for bus, source, share in _shared(feeders, feeders.source[feeders.owner], shares):
        together, apart = (replace(scope, ties=(*scope.ties, (bus, source, flag))) for flag in (True, False))
        yield Branching((bus, source), abs(net.load[bus]), share, (together, apart))


def slot_branchings(scope: Scope, net: SlotGraph, feeders: Feeders, shares: Floats) -> Iterator[Branching]:
    """Whether a bus is fed over a slot, wherever the relaxation feeds it over several."""
    for bus, slot, share in _shared(feeders, feeders.slots(net), shares):
        without = replace(scope, barred=scope.barred | (np.arange(len(scope.barred)) == slot))
        yield Branching((bus, -1, slot), abs(net.load[bus]), share, (scope.fed_over(net, np.array([slot])), without))


def _shared(feeders: Feeders, way: Ints, shares: Floats) -> Iterator[tuple[int, int, float]]:
    """The buses that are fed in several ways, each with its likeliest way and that way's share."""
    pairs, place = np.unique(np.c_[feeders.members[:, BUS], way], axis=0, return_inverse=True)
    buses, share = pairs[:, 0], np.bincount(place.ravel(), shares[feeders.owner], len(pairs))
    order = np.lexsort((-share, buses))
    first = order[np.diff(buses[order], prepend=-1) > 0]
    for (bus, likeliest), part, total in zip(
        pairs[first].tolist(), share[first], np.bincount(buses, share)[buses[first]], strict=True
    ):
        if total - part > _INTEGRAL:
            yield bus, likeliest, float(part / total)
