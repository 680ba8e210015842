"""The Lagrangian bound of the partition (Geoffrion, 1974), and the feeders that reduced-cost fixing leaves.

A linear relaxation would buy fractions of transformers. So a substation has a copy of each feeder for each *tier* of
its levels of capacity, and the copies of a tier cover each bus no more than that tier is chosen:

    minimise  Σ cost[f] y[f, t] + Σ cost[l] z[l],  with Σ_{l of s} z[l] = 1
    cover     Σ_{f ∋ j} y[f, t] = 1, or ≤ 1 at a bus with no load          dual π[j]
    capacity  Σ_f drawn[f] y[f, t] ≤ Σ_{l of t} spare[l] z[l]              dual λ[t] ≥ 0
    linking   Σ_{f ∋ j} y[f, t] ≤ Σ_{l of t} z[l]                          dual μ[t, j] ≥ 0

A head has at most one feeder. So at any such duals, a plan costs at least Σ π + Σ_s the least value of its levels:

    value[l] = cost[l] − λ[t] · spare[l] − Σ_j μ[t, j] + Σ_heads min(0, the head's least reduced cost)

The least reduced costs come from every listed tree, so the bound rests on neither a solver nor convergence. A level's
reduced cost is its value less the least of its source. A plan passes the bound by at least those of its levels, and
by each feeder's over the least of its head.

Side constraints add rows whose duals only shift the prices of slots, conductors, losses and levels.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....data.arrays import Flags, Floats, Ints
from ....data.problems.expansion.study import ExpansionStudy
from ....physics.expansion.evaluator import lenient
from ...side.constraints import Side
from .feeders import BRANCH, Feeders
from .levels import Levels
from .listing import Batch, list_trees
from .network import SlotGraph, make_network, suits_partition
from .pricing import BEST, EVERY, PROMISING, Heads, Prices, TreePricer, discount_known
from .scope import Scope
from .side import PartitionSide, read_sources

_MOST_TIERS = 4
_MOST_PER_BATCH = 30_000
_TREES_FOR_THREADS = 50_000
_Scanned = tuple[Feeders, Heads]


@dataclass(frozen=True, eq=False)
class Tier:
    """Its capacity row has the dual at `capacity_at`, and its linking rows on `buses` those from `linking_at` on."""

    source: int
    levels: Ints
    batches: list[Batch]
    buses: Ints
    capacity_at: int
    linking_at: int

    @property
    def linking(self) -> slice:
        return slice(self.linking_at, self.linking_at + len(self.buses))


class Priced(NamedTuple):
    """What duals prove of a scope: a `bound`, the levels' `reduced_costs`, and each tier's least ones by head."""

    scope: Scope
    duals: Floats
    bound: float
    reduced_costs: Floats
    floors: dict[Tier, Floats]


class Lagrangian:
    """The duals are one vector: the cover rows' by bus, then those of each tier's capacity and linking rows, and last
    the side constraints'."""

    def __init__(
        self,
        study: ExpansionStudy,
        net: SlotGraph,
        batches: list[Batch],
        threads: int,
        should_stop: Callable[[], bool],
        side: Side | None = None,
    ) -> None:
        self.net, self._threads, self._should_stop, self._batches = net, threads, should_stop, batches
        self.levels = Levels.of(study, () if side is None else read_sources(side, study))
        self.side = None if side is None else PartitionSide(side, study, net, self.levels)
        self._priced_net, self._surcharge = net, np.zeros(study.choice_cost.shape)
        self.is_loaded = net.is_loaded & (net.source_voltage == 0)
        # Along this direction no loss is negative.
        angle = np.clip(np.angle(net.load[self.is_loaded].sum()), 0, np.pi / 2) if net.only_consumes else 0.0
        self.direction = complex(np.exp(1j * angle))
        self.spare = self.levels.capacity_pu - self.along(net.load[self.levels.source])
        self.everything = Scope(np.ones(len(self.spare), dtype=bool), np.zeros(len(net.bus_at), dtype=bool))
        self.tiers: list[Tier] = []
        self.dual_count = len(net.load)
        by_source: dict[int, list[Batch]] = {source: [] for source in self.levels.source.tolist()}
        for batch in batches:
            by_source[batch.source].append(batch)
        for source, own in by_source.items():
            levels, reached = np.flatnonzero(self.levels.source == source), np.zeros(len(net.load), dtype=bool)
            for batch in own if len(levels) > 1 else ():
                reached[net.bus_at[batch.slots]] = True
            for members in np.split(levels, range(1, min(len(levels), _MOST_TIERS))):
                self.tiers.append(
                    Tier(source, members, own, np.flatnonzero(reached), self.dual_count, self.dual_count + 1)
                )
                self.dual_count += 1 + int(reached.sum())
        self.side_duals = slice(self.dual_count, None)
        self.dual_count += 0 if self.side is None else len(self.side.own.rows)
        self._slot_prices, self._level_prices, self._constant = np.zeros(len(net.bus_at)), 0 * self.levels.cost, 0.0
        self._positions = 1 + max((int(batch.size.max()) for batch in batches), default=1)
        self.tree_count = sum(len(batch.size) for batch in batches)
        prices = net.line_cost[np.isfinite(net.line_cost)]
        losses = (net.loss_price + net.other_price.sum()) * float(np.abs(net.load).sum()) / 100
        # Only the size of this matters: it is the unit in which the linear programme counts.
        self.feeder_cost = float(5 * prices.sum() / max(len(prices), 1) + self.levels.cost.mean() + losses) or 1.0
        self._pricers: dict[int, TreePricer] = {}

    def along(self, power: np.ndarray) -> Floats:
        return (power * self.direction.conjugate()).real

    def _reprice(self, duals: Floats, scope: Scope) -> None:
        """Take the side constraints' duals into the prices. A branch's least goes to its slots, where it changes no
        sizing, so that what is known of the trees mostly stays. The waste column has paid for any price of losses
        under 0."""
        if self.side is None:
            return
        net, before, found = self.net, self._priced_net, self.side.prices(duals[self.side_duals], scope.ends)
        offered = np.isfinite(net.line_cost)
        by_line = np.take_along_axis(found.by_line, net.line_choice, axis=1)
        least = np.where(offered.any(axis=1), np.where(offered, by_line, math.inf).min(axis=1), 0.0)
        self._surcharge, self._slot_prices = found.by_line - least[:, None], found.by_slot + least[net.branch_at]
        self._level_prices, self._constant = found.by_level, found.constant
        line_cost, loss_price = net.line_cost + (by_line - least[:, None]), max(net.loss_price + found.by_loss, 0.0)
        self._priced_net = net._replace(line_cost=line_cost, loss_price=loss_price)
        old, new = np.append(before.line_cost[offered], before.loss_price), np.append(line_cost[offered], loss_price)
        if (falls := new < old).any():
            for batch in self._batches:
                discount_known(batch, float((new[falls] / old[falls]).min()))

    def repriced(self, study: ExpansionStudy) -> ExpansionStudy:
        """For heuristics: with the side constraints' last prices on its conductors and on the peak's losses."""
        if self.side is None:
            return study
        net, loss_price_per_kw = self.net, study.loss_price_per_kw.copy()
        by_branch = np.bincount(net.branch_at, self._slot_prices / 2, len(study.is_route))
        added = self._surcharge + (by_branch - min(by_branch.min(initial=0.0), 0.0))[:, None]
        loss_price_per_kw[0, study.feeder.peak] = self._priced_net.loss_price / study.feeder.base_kva
        return replace(
            study, choice_cost=study.choice_cost + np.maximum(added, 0.0), loss_price_per_kw=loss_price_per_kw
        )

    def _surcharges(self, feeders: Feeders) -> Floats:
        """What the side constraints' prices add to each feeder's sizing."""
        by_line = np.bincount(feeders.owner, self._surcharge[*feeders.members[:, BRANCH:].T], len(feeders))
        return by_line + (self._priced_net.loss_price - self.net.loss_price) * feeders.loss(self.net)

    def reduced_costs(self, tier: Tier, priced: Priced, feeders: Feeders) -> Floats:
        """At the duals that were priced last."""
        reduced = self.prices(tier, priced.duals, priced.scope).reduced_costs(self.net, feeders)
        return reduced if self.side is None else reduced + self._surcharges(feeders)

    def prices(self, tier: Tier, duals: Floats, scope: Scope) -> Prices:
        bus_duals, spare = duals[: len(self.net.load)].copy(), self.spare[tier.levels[-1]]
        bus_duals[tier.buses] -= duals[tier.linking]
        return Prices(
            np.where(
                scope.barred_for(self.net, tier.source), -math.inf, bus_duals[self.net.bus_at] - self._slot_prices
            ),
            float(duals[tier.capacity_at]),
            self.direction,
            float(spare + 1e-12 * abs(spare)),
        )

    def _scan(self, jobs: dict[Tier, tuple[Prices, Floats]], wanted: int, nodes: int, room: float) -> list[_Scanned]:
        """Each tier's trees, at its prices and thresholds. Past `room` feeders, or if it stops, the rest are unknown.

        The tiers of a source share what is known of its trees, so a batch is always the same thread's.
        """
        threads = self._threads if self.tree_count > _TREES_FOR_THREADS else 1
        first_thread = np.cumsum(self.net.source_voltage > 0)

        def scan_share(thread: int) -> list[_Scanned]:
            if thread not in self._pricers:
                self._pricers[thread] = TreePricer(self.net, self._positions, _MOST_PER_BATCH)
            scanned = []
            for tier, (prices, threshold) in jobs.items():
                heads = Heads(threshold.copy(), np.zeros(len(threshold)), np.full(len(threshold), math.inf))
                found: list[Feeders] = []
                for batch in tier.batches[(first_thread[tier.source] + thread) % threads :: threads]:
                    if sum(map(len, found)) > room or self._should_stop():
                        heads.floor[:] = heads.missing[:] = -math.inf
                        break
                    found.append(self._pricers[thread].scan(self._priced_net, batch, prices, heads, wanted, nodes))
                feeders = Feeders.joined(found)
                if self.side is not None:
                    feeders = replace(feeders, cost=feeders.cost - self._surcharges(feeders))
                scanned.append((feeders, heads))
            return scanned

        if threads == 1:
            return scan_share(0)
        with ThreadPoolExecutor(threads) as pool:
            shares = [zip(*parts, strict=True) for parts in zip(*pool.map(scan_share, range(threads)), strict=True)]
        return [(Feeders.joined(found), Heads(*np.min(heads, axis=0))) for found, heads in shares]

    def _head_count(self, tier: Tier) -> int:
        return int(self.net.first[tier.source + 1] - self.net.first[tier.source])

    def price(self, duals: Floats, scope: Scope, nodes: int) -> tuple[Priced, dict[Tier, Feeders]]:
        """The bound on the plans of a scope, and the most promising feeders."""
        self._reprice(duals, scope)
        allowed, value = scope.levels, np.full(len(scope.levels), math.inf)
        tiers = [tier for tier in self.tiers if allowed[tier.levels].any()]
        jobs = {tier: (self.prices(tier, duals, scope), np.zeros(self._head_count(tier))) for tier in tiers}
        scanned = dict(zip(tiers, self._scan(jobs, PROMISING, nodes, math.inf), strict=True))
        for tier, (_, heads) in scanned.items():
            spare_value = duals[tier.capacity_at] * self.spare[tier.levels] if duals[tier.capacity_at] else 0.0
            value[tier.levels] = (
                self.levels.cost[tier.levels] - spare_value - duals[tier.linking].sum() + heads.floor.sum()
            )
        value = np.where(allowed, value + self._level_prices, math.inf)
        least = np.where(self.net.source_voltage > 0, math.inf, 0.0)
        np.minimum.at(least, self.levels.source, value)
        cover_duals = duals[: len(least)]
        rounding = 1e-13 * (np.abs(cover_duals).sum() + np.abs(self._slot_prices).sum()) * self._positions
        bound = float(self._constant + cover_duals.sum() + least.sum() - rounding)
        with np.errstate(invalid="ignore"):
            reduced_costs = np.nan_to_num(value - least[self.levels.source], nan=0.0, posinf=math.inf)
        floors = {tier: heads.floor for tier, (_, heads) in scanned.items()}
        return Priced(scope, duals, bound, reduced_costs, floors), {tier: found for tier, (found, _) in scanned.items()}

    def _unpriced(self, wanted: int, nodes: int, room: float) -> tuple[Feeders, bool]:
        nothing, widest = np.zeros(self.dual_count), {tier.source: tier for tier in self.tiers}.values()
        self._reprice(nothing, self.everything)
        jobs = {t: (self.prices(t, nothing, self.everything), np.full(self._head_count(t), math.inf)) for t in widest}
        scanned = self._scan(jobs, wanted, nodes, room)
        feeders = Feeders.joined(found for found, _ in scanned)
        is_complete = all((heads.missing == math.inf).all() for _, heads in scanned)
        return feeders.only(np.lexsort((feeders.head, feeders.source))), is_complete

    def cheapest(self, nodes: int) -> tuple[Feeders, bool]:
        """Each tree at its cheapest, in the order of their sources and heads; and whether every search ended."""
        return self._unpriced(BEST, nodes, math.inf)

    def every_sizing(self, room: int) -> Feeders | None:
        """None if they are more than `room`."""
        feeders, is_complete = self._unpriced(EVERY, 4 * room, room)
        return feeders if is_complete and len(feeders) <= room else None

    def core(self, priced: Priced, margin: float, every: Flags, nodes: int, room: int) -> tuple[Feeders, float] | None:
        """The feeders that add less than a margin to the bound, and the least that any other adds; or None if they
        are more than `room`. A tree has its best sizing only, unless its source is marked for `every` one."""
        self._reprice(priced.duals, priced.scope)
        reduced = {tier: float(priced.reduced_costs[tier.levels].min()) for tier in priced.floors}
        tiers: list[Tier] = []
        scanned: list[_Scanned] = []
        for wanted in (BEST, EVERY):
            jobs = {
                tier: (self.prices(tier, priced.duals, priced.scope), priced.floors[tier] + margin - reduced[tier])
                for tier in reduced
                if reduced[tier] < margin and every[tier.source] == (wanted == EVERY)
            }
            tiers, scanned = [*tiers, *jobs], scanned + self._scan(jobs, wanted, nodes, room)
        if sum(len(found) for found, _ in scanned) > room:
            return None
        missing = [
            reduced[tier] + max((heads.missing - priced.floors[tier]).min(initial=math.inf), 0.0)
            for tier, (_, heads) in zip(tiers, scanned, strict=True)
        ]
        return Feeders.joined(found for found, _ in scanned), min([margin, *missing])


def listed(
    study: ExpansionStudy, most_trees: int, threads: int, should_stop: Callable[[], bool], side: Side | None = None
) -> Lagrangian | None:
    """The bound over all of a study's trees, or None if there are too many. A branch's lines are the bits of a word."""
    if not suits_partition(study):
        return None
    net = make_network(lenient(study))
    batches = list_trees(net, most_trees, threads, should_stop) if net.line_cost.shape[1] < 63 else None
    return None if batches is None else Lagrangian(study, net, batches, threads, should_stop, side)
