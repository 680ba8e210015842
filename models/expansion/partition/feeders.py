"""Feeders with their conductors chosen, as the columns of a partition."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....data.arrays import Decision, Flags, Floats, Ints, Phasors
from ....data.problems.expansion.study import ExpansionStudy
from ....physics.expansion.network import as_built
from ....physics.feeder.limits import out_of_limits
from ....physics.feeder.sweep import every_flow, trace
from .network import SlotGraph

BUS, BRANCH, CHOICE = range(3)


class Column(NamedTuple):
    source: int
    members: Ints
    cost: float
    power: complex

    @property
    def key(self) -> bytes:
        return np.sort(self.members[:, BRANCH] << 24 | self.members[:, CHOICE]).tobytes()


@dataclass(frozen=True, eq=False)
class Feeders:
    """Feeder f has the next `size[f]` rows of `members`: a bus, the branch into it and that branch's choice of
    conductor, from its head outwards. It draws `power` per unit, and its `cost` includes priced losses."""

    source: Ints
    size: Ints
    cost: Floats
    power: Phasors
    members: Ints

    @classmethod
    def joined(cls, tables: Iterable["Feeders"]) -> "Feeders":
        none = (
            np.zeros(0, np.int64),
            np.zeros(0, np.int64),
            np.zeros(0),
            np.zeros(0, complex),
            np.zeros((0, 3), np.int64),
        )
        return cls(*map(np.concatenate, zip(none, *(vars(table).values() for table in tables), strict=True)))

    def __len__(self) -> int:
        return len(self.size)

    def __iter__(self) -> Iterator[Column]:
        members = np.split(self.members, self.starts[1:])
        return map(Column, self.source.tolist(), members, self.cost.tolist(), self.power.tolist())

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.size) - self.size

    @property
    def owner(self) -> Ints:
        """The feeder of each row of `members`."""
        return np.repeat(np.arange(len(self)), self.size)

    @property
    def head(self) -> Ints:
        return self.members[self.starts, BRANCH]

    @property
    def fingerprints(self) -> Ints:
        """Equal for equal feeders, and seldom for others."""
        lines = self.members[:, BRANCH] << 24 | self.members[:, CHOICE]
        mixed = lines * 0x2545F4914F6CDD1D
        return np.add.reduceat((mixed ^ mixed >> 29) * mixed, self.starts) if len(self) else lines

    def slots(self, net: SlotGraph) -> Ints:
        """The slot over which each member is fed."""
        branch = self.members[:, BRANCH]
        one, other = net.slots_of_branch[branch].T
        return np.where(net.bus_at[one] == self.members[:, BUS], one, other)

    def sums(self, by_bus: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_bus[self.members[:, BUS]], self.starts) if len(self) else by_bus[:0]

    def loss(self, net: SlotGraph) -> Floats:
        """At the peak."""
        return np.maximum(self.power.real - self.sums(net.load.real), 0.0)

    def only(self, chosen: Ints | Flags) -> "Feeders":
        size = self.size[chosen]
        rows = np.repeat(self.starts[chosen] - (np.cumsum(size) - size), size) + np.arange(size.sum())
        return Feeders(self.source[chosen], size, self.cost[chosen], self.power[chosen], self.members[rows])

    def undominated(self, by_cost: Flags, by_load: Flags, burdens: Floats | None = None) -> "Feeders":
        """Of the feeders of a source with the same buses, the cheapest where the source is marked `by_cost`. Where
        it is marked `by_load`, those that draw less than every cheaper one stay too, and elsewhere all stay. Only a
        feeder with no greater `burdens` can stand for another."""
        lightest: dict[tuple[int, bytes], list[int]] = {}
        kept, columns = [], list(self)
        for index in np.lexsort((self.power.imag, self.power.real, self.cost)).tolist():
            source, members, _, power = columns[index]
            alike = lightest.setdefault((source, np.sort(members[:, BUS]).tobytes()), [])
            is_rival = slice(None) if burdens is None else (burdens[alike] <= burdens[index]).all(axis=1)
            rivals = self.power[alike][is_rival].tolist() if alike else []
            if by_load[source] and any(rival.real <= power.real and rival.imag <= power.imag for rival in rivals):
                continue
            if not (rivals and by_cost[source]) and power not in rivals:
                alike.append(index)
                kept.append(index)
        return self.only(np.sort(np.array(kept, dtype=np.int64)))

    def least_by_head(self, score: Floats, count: int) -> "Feeders":
        order = np.lexsort((score, self.head))
        heads = self.head[order]
        return self.only(order[np.arange(len(order)) - np.searchsorted(heads, heads) < count])


def feeders_of(study: ExpansionStudy, decision: Decision) -> Feeders:
    """Those of a plan's feeders that keep their own limits, whether or not the whole plan is feasible."""
    feeder, closed = as_built(study, decision)
    forest = trace(feeder, closed)
    if len(forest.chords) or not (flows := every_flow(feeder, forest)):
        return Feeders.joined([])
    head, is_faulty = forest.heads(), np.any([out_of_limits(feeder, flow) for flow in flows], axis=(0, 1))
    fed = forest.fed[np.argsort(head[forest.fed], kind="stable")]
    fed = fed[~np.isin(head[fed], head[is_faulty])]
    via, (heads, place, size) = forest.via[fed], np.unique(head[fed], return_inverse=True, return_counts=True)
    choice, source = study.split(decision)[1][via], forest.parent[heads]
    cost = study.choice_cost[via, choice] + feeder.base_kva * study.loss_price_per_kw[0] @ [
        flow.loss_pu[fed] for flow in flows
    ]
    power = flows[study.feeder.peak].sent_power[heads]
    table = Feeders(source, size, np.bincount(place, cost, len(heads)).astype(float), power, np.c_[fed, via, choice])
    return table.only(np.isfinite(table.cost))
