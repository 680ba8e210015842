"""The restricted master of the programme that `bound` states. Column generation on it finds the best duals."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from ....data.arrays import Floats, Ints
from .bound import Lagrangian, Priced, Tier
from .feeders import BUS, Feeders
from .scope import Scope

_COLUMNS_PER_HEAD = 12
# Dual smoothing (Wentges, 1997): pricing takes this weight of the best duals so far, which damps their swings.
_SMOOTHING = (0.7, 0.35, 0.0)
_FIRST_NODES, _MOST_NODES = 64, 300_000
_MOST_PENALTY = 1e7


class MasterProgramme(Protocol):
    def add_row(self, low: float, high: float, columns: Iterable[int], values: Iterable[float]) -> int: ...
    def add_column(self, cost: float, rows: Iterable[int], values: Iterable[float]) -> int: ...
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...
    def set_bounds(self, low: Floats, high: Floats) -> None: ...
    def solve(self, should_stop: Callable[[], bool]) -> tuple[float, Floats, Floats] | None: ...


class MasterSolution(NamedTuple):
    """The best bound found, and the programme's last solution: how much it takes of each level and of some feeders."""

    priced: Priced
    objective: float
    level_shares: Floats
    feeders: Feeders
    feeder_shares: Floats


class RestrictedMaster:
    """Its first columns are the levels. Slacks, at a penalty that rises while they are used, keep it feasible."""

    def __init__(self, bound: Lagrangian, programme: MasterProgramme) -> None:
        self._bound, self._lp, levels = bound, programme, bound.levels
        self._cost_unit, self._power_unit = bound.feeder_cost, float(np.abs(bound.net.load).mean()) or 1.0
        self._row_of: dict[int, int] = {}  # by the place of its dual
        self._held: set[tuple[Tier, bytes]] = set()
        self._tables: list[Feeders] = []
        for bus, is_loaded in enumerate(bound.is_loaded.tolist()):
            self._row_of[bus] = programme.add_row(1.0 if is_loaded else -math.inf, 1.0, (), ())
        one_level = {source: programme.add_row(1.0, 1.0, (), ()) for source in np.unique(levels.source).tolist()}
        for source, cost in zip(levels.source.tolist(), levels.cost.tolist(), strict=True):
            programme.add_column(cost / self._cost_unit, [one_level[source]], [1.0])
        slacks = [programme.add_column(1.0, [bus], [1.0]) for bus in np.flatnonzero(bound.is_loaded).tolist()]
        for tier in bound.tiers:
            if np.isfinite(spare := bound.spare[tier.levels]).all():
                row = programme.add_row(-math.inf, 0.0, tier.levels, -spare / self._power_unit)
                self._row_of[tier.capacity_at] = row
                slacks.append(programme.add_column(1.0, [row], [-1.0]))
        self._slacks, self._penalty = np.array(slacks, dtype=np.int64), 1.0
        self._raise_penalty()

    def _raise_penalty(self) -> None:
        self._penalty *= 10
        self._lp.set_costs(self._slacks, np.full(len(self._slacks), self._penalty))

    @property
    def feeders(self) -> Feeders:
        """The programme's last columns."""
        self._tables = [self._tables[0] if len(self._tables) == 1 else Feeders.joined(self._tables)]
        return self._tables[0]

    def _restrict(self, scope: Scope) -> None:
        allowed = np.r_[
            scope.levels, np.ones(len(self._slacks), dtype=bool), scope.allows(self._bound.net, self.feeders)
        ]
        self._lp.set_bounds(np.zeros(len(allowed)), np.where(allowed, math.inf, 0.0))

    def estimate(self, scope: Scope, should_stop: Callable[[], bool]) -> float:
        """The programme's optimum with the feeders that it has, which is no bound."""
        self._restrict(scope)
        return solved[0] * self._cost_unit if (solved := self._lp.solve(should_stop)) else math.inf

    def offer(self, feeders: Feeders) -> None:
        for tier in self._bound.tiers:
            fits = self._bound.along(feeders.power) <= self._bound.spare[tier.levels[-1]]
            if len(tier.buses):  # a plan's feeder may end in an idle bus that no listed tree has
                fits &= feeders.sums(1 - np.isin(np.arange(len(self._bound.is_loaded)), tier.buses)) == 0
            self._add(tier, feeders.only((feeders.source == tier.source) & fits))

    def _add(self, tier: Tier, feeders: Feeders) -> int:
        lp, row_of, new = self._lp, self._row_of, []
        for index, column in enumerate(feeders):
            if (tier, column.key) in self._held:
                continue
            self._held.add((tier, column.key))
            duals = column.members[:, BUS].tolist()
            for linking in (tier.linking_at + np.searchsorted(tier.buses, duals)).tolist() if len(tier.buses) else ():
                if linking not in row_of:
                    row_of[linking] = lp.add_row(-math.inf, 0.0, tier.levels, [-1.0] * len(tier.levels))
                duals.append(linking)
            entries = {row_of[dual]: 1.0 for dual in duals}
            if tier.capacity_at in row_of:
                entries[row_of[tier.capacity_at]] = (
                    column.power * self._bound.direction.conjugate()
                ).real / self._power_unit
            lp.add_column(column.cost / self._cost_unit, entries, entries.values())
            new.append(index)
        self._tables.append(feeders.only(np.array(new, dtype=np.int64)))
        return len(new)

    def _duals(self, by_row: Floats) -> Floats:
        """Each has the sign that the bound needs, whatever the solver's rounding."""
        bound, duals = self._bound, np.zeros(self._bound.dual_count)
        duals[list(self._row_of)] = by_row[list(self._row_of.values())] * self._cost_unit
        cover_duals, others = np.split(duals, [len(bound.is_loaded)])
        duals = np.r_[np.where(bound.is_loaded, cover_duals, np.minimum(cover_duals, 0.0)), np.maximum(-others, 0.0)]
        duals[[tier.capacity_at for tier in bound.tiers]] /= self._power_unit
        return duals

    def _price(self, duals: Floats, scope: Scope, nodes: int) -> tuple[Priced, int]:
        priced, found = self._bound.price(duals, scope, nodes)
        added = 0
        for tier, feeders in found.items():
            reduced = self._bound.prices(tier, duals, scope).reduced_costs(feeders)
            added += self._add(tier, feeders.least_by_head(reduced, _COLUMNS_PER_HEAD))
        return priced, added

    def solve(
        self, scope: Scope, centre: Floats, is_enough: Callable[[float, float], bool], should_stop: Callable[[], bool]
    ) -> MasterSolution:
        """Go on from the duals `centre` until it `is_enough`, which is given the bound and the most it can reach."""
        self._restrict(scope)
        nodes, objective, values = _FIRST_NODES, math.inf, np.zeros(len(scope.levels))
        best = self._price(centre, scope, nodes)[0]
        while not is_enough(best.bound, math.inf) and not should_stop() and (solved := self._lp.solve(should_stop)):
            objective, values, duals = solved[0] * self._cost_unit, solved[1], self._duals(solved[2])
            uses_slack, added = values[self._slacks].sum() > 1e-7, 0
            for weight in _SMOOTHING:
                if not added and not is_enough(best.bound, objective):
                    priced, added = self._price(weight * best.duals + (1 - weight) * duals, scope, nodes)
                    best = priced if priced.bound > best.bound else best
            if added:
                continue
            if not is_enough(best.bound, objective) and nodes < _MOST_NODES:
                nodes *= 8
            elif uses_slack and self._penalty < _MOST_PENALTY:
                self._raise_penalty()
            else:
                break
        shares = values[len(scope.levels) + len(self._slacks) :]
        used = np.flatnonzero(shares > 1e-9)
        return MasterSolution(best, objective, values[: len(scope.levels)], self.feeders.only(used), shares[used])
