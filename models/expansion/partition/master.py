"""The restricted master of the programme that `bound` states. Column generation on it finds the best duals."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ....data.arrays import Floats, Ints
from ...standard_form import SparseRows, StandardForm
from .bound import Lagrangian, Priced, Tier
from .feeders import BUS, Feeders
from .scope import Scope

_COLUMNS_PER_HEAD = 12
# Dual smoothing (Wentges, 1997): pricing takes this weight of the best duals so far, which damps their swings.
_SMOOTHING = (0.7, 0.35, 0.0)
_FIRST_NODES, _MOST_NODES = 64, 300_000
_MOST_PENALTY = 1e7
_NONE, _NOTHING = np.zeros(0, dtype=np.int64), np.zeros(0)
_NO_SIDE = StandardForm(_NOTHING, _NOTHING, _NOTHING, 0.0, SparseRows(_NOTHING, _NOTHING, _NONE, _NONE, _NOTHING))


class MasterProgramme(Protocol):
    def add_row(self, low: float, high: float, columns: Iterable[int], values: Iterable[float]) -> int: ...
    def add_column(self, cost: float, rows: Iterable[int], values: Iterable[float]) -> int: ...
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...
    def set_bounds(self, low: Floats, high: Floats) -> None: ...
    def solve(self, should_stop: Callable[[], bool]) -> tuple[float, Floats, Floats] | None: ...


class MasterSolution(NamedTuple):
    """The best bound found, and the programme's last solution: how much it takes of each level and of some feeders,
    and the values of the side constraints' own columns."""

    priced: Priced
    objective: float
    level_shares: Floats
    feeders: Feeders
    feeder_shares: Floats
    own_values: Floats


class RestrictedMaster:
    """Its first columns are the levels and the side constraints' own. Slacks, at a penalty that rises while they are
    used, keep it feasible."""

    def __init__(self, bound: Lagrangian, programme: MasterProgramme) -> None:
        self._bound, self._lp, levels = bound, programme, bound.levels
        self._cost_unit, self._power_unit = bound.feeder_cost, float(np.abs(bound.net.load).mean()) or 1.0
        self._row_of: dict[int, int] = {}  # by the place of its dual
        self._held: set[tuple[Tier, bytes]] = set()
        self._tables: list[Feeders] = []
        for bus, is_loaded in enumerate(bound.is_loaded.tolist()):
            self._row_of[bus] = programme.add_row(1.0 if is_loaded else -math.inf, 1.0, (), ())
        one_level = {source: programme.add_row(1.0, 1.0, (), ()) for source in np.unique(levels.source).tolist()}
        own, first = _NO_SIDE if bound.side is None else bound.side.own, bound.side_duals.start
        limits = zip(own.rows.lower.tolist(), own.rows.upper.tolist(), strict=True)
        self._row_of |= {first + r: programme.add_row(low, high, (), ()) for r, (low, high) in enumerate(limits)}
        self._own, by_level = own, self._side_entries(bound.side and bound.side.by_level.tocsc(), len(levels.cost))
        for source, cost, (added, entries) in zip(levels.source.tolist(), levels.cost.tolist(), by_level, strict=True):
            entries[one_level[source]] = 1.0
            programme.add_column((cost + added) / self._cost_unit, entries, entries.values())
        for column, cost in enumerate(own.costs.tolist()):
            rows = [self._row_of[first + r] for r in own.rows.row[own.rows.column == column].tolist()]
            programme.add_column(cost / self._cost_unit, rows, own.rows.value[own.rows.column == column])
        slacks = [programme.add_column(1.0, [bus], [1.0]) for bus in np.flatnonzero(bound.is_loaded).tolist()]
        for tier in bound.tiers:
            if np.isfinite(spare := bound.spare[tier.levels]).all():
                row = programme.add_row(-math.inf, 0.0, tier.levels, -spare / self._power_unit)
                self._row_of[tier.capacity_at] = row
                slacks.append(programme.add_column(1.0, [row], [-1.0]))
        for r, ends in enumerate(np.isfinite([own.rows.lower, own.rows.upper]).T):
            slacks += [
                programme.add_column(1.0, [self._row_of[first + r]], [sign]) for sign in np.array([1.0, -1.0])[ends]
            ]
        self._slacks, self._penalty = np.array(slacks, dtype=np.int64), 1.0
        self._raise_penalty()

    def _side_entries(self, columns: Any, count: int) -> Iterator[tuple[float, dict[int, float]]]:
        """Each column's cost and its entries by row, in the side constraints."""
        first, last = self._bound.side_duals.start, len(self._own.rows)
        for j in range(count):
            part = slice(0, 0) if columns is None else slice(*columns.indptr[j : j + 2])
            found = (
                {} if columns is None else dict(zip(columns.indices[part].tolist(), columns.data[part], strict=True))
            )
            yield found.pop(last, 0.0), {self._row_of[first + r]: value for r, value in found.items()}

    def _raise_penalty(self) -> None:
        self._penalty *= 10
        self._lp.set_costs(self._slacks, np.full(len(self._slacks), self._penalty))

    @property
    def feeders(self) -> Feeders:
        """The programme's last columns."""
        self._tables = [self._tables[0] if len(self._tables) == 1 else Feeders.joined(self._tables)]
        return self._tables[0]

    def _restrict(self, scope: Scope) -> None:
        low, high = (self._own.low, self._own.high) if scope.ends is None else scope.ends
        rest = np.r_[np.ones(len(self._slacks), dtype=bool), scope.allows(self._bound.net, self.feeders)]
        levels, rest = (np.where(allowed, math.inf, 0.0) for allowed in (scope.levels, rest))
        self._lp.set_bounds(np.r_[np.zeros(len(levels)), low, np.zeros(len(rest))], np.r_[levels, high, rest])

    def estimate(self, scope: Scope, should_stop: Callable[[], bool]) -> float:
        """The programme's optimum with the feeders that it has, which is no bound."""
        self._restrict(scope)
        return self._own.constant + solved[0] * self._cost_unit if (solved := self._lp.solve(should_stop)) else math.inf

    def offer(self, feeders: Feeders) -> None:
        for tier in self._bound.tiers:
            fits = self._bound.along(feeders.power) <= self._bound.spare[tier.levels[-1]]
            if len(tier.buses):  # a plan's feeder may end in an idle bus that no listed tree has
                fits &= feeders.sums(1 - np.isin(np.arange(len(self._bound.is_loaded)), tier.buses)) == 0
            self._add(tier, feeders.only((feeders.source == tier.source) & fits))

    def _add(self, tier: Tier, feeders: Feeders) -> int:
        lp, row_of, new = self._lp, self._row_of, []
        in_side = self._side_entries(self._bound.side and self._bound.side.of_feeders(feeders), len(feeders))
        for index, (column, (added, entries)) in enumerate(zip(feeders, in_side, strict=False)):
            if (tier, column.key) in self._held:
                continue
            self._held.add((tier, column.key))
            duals = column.members[:, BUS].tolist()
            for linking in (tier.linking_at + np.searchsorted(tier.buses, duals)).tolist() if len(tier.buses) else ():
                if linking not in row_of:
                    row_of[linking] = lp.add_row(-math.inf, 0.0, tier.levels, [-1.0] * len(tier.levels))
                duals.append(linking)
            entries |= {row_of[dual]: 1.0 for dual in duals}
            if tier.capacity_at in row_of:
                entries[row_of[tier.capacity_at]] = (
                    column.power * self._bound.direction.conjugate()
                ).real / self._power_unit
            lp.add_column((column.cost + added) / self._cost_unit, entries, entries.values())
            new.append(index)
        self._tables.append(feeders.only(np.array(new, dtype=np.int64)))
        return len(new)

    def _duals(self, by_row: Floats) -> Floats:
        """Each has the sign that the bound needs, whatever the solver's rounding."""
        bound, duals = self._bound, np.zeros(self._bound.dual_count)
        duals[list(self._row_of)] = by_row[list(self._row_of.values())] * self._cost_unit
        cover, others, side = np.split(duals, [len(bound.is_loaded), bound.side_duals.start])
        duals = np.r_[np.where(bound.is_loaded, cover, np.minimum(cover, 0.0)), np.maximum(-others, 0.0), side]
        duals[[tier.capacity_at for tier in bound.tiers]] /= self._power_unit
        return duals

    def _price(self, duals: Floats, scope: Scope, nodes: int) -> tuple[Priced, int]:
        priced, found = self._bound.price(duals, scope, nodes)
        added = 0
        for tier, feeders in found.items():
            reduced = self._bound.reduced_costs(tier, priced, feeders)
            added += self._add(tier, feeders.least_by_head(reduced, _COLUMNS_PER_HEAD))
        return priced, added

    def solve(
        self, scope: Scope, centre: Floats, is_enough: Callable[[float, float], bool], should_stop: Callable[[], bool]
    ) -> MasterSolution:
        """Go on from the duals `centre` until it `is_enough`, which is given the bound and the most it can reach."""
        self._restrict(scope)
        nodes, objective, values = _FIRST_NODES, math.inf, np.zeros(len(scope.levels) + len(self._own.costs))
        best = self._price(centre, scope, nodes)[0]
        while not is_enough(best.bound, math.inf) and not should_stop() and (solved := self._lp.solve(should_stop)):
            objective, values, duals = (
                self._own.constant + solved[0] * self._cost_unit,
                solved[1],
                self._duals(solved[2]),
            )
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
        levels, own, _, shares = np.split(
            values, np.cumsum([len(scope.levels), len(self._own.costs), len(self._slacks)])
        )
        used = np.flatnonzero(shares > 1e-9)
        return MasterSolution(best, objective, levels, self.feeders.only(used), shares[used], own)
