"""Nearly the best duals for a large network of short feeders, on which the simplex method takes minutes.

They come from a smooth ascent of the Lagrangian bound, and are then priced like any others. The weights in its soft
minima are the shares that a linear relaxation would take.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ....data.arrays import Flags, Floats
from ...smoothing import ascend, soft_minima
from .bound import Lagrangian, Tier
from .feeders import BUS, Feeders


class SmoothSolution(NamedTuple):
    duals: Floats
    level_shares: Floats
    feeder_shares: Floats


class Ascent:
    """The smooth bound over some levels and feeders. The feeders must be in the order of their sources and heads.

    Each substation holds back a `reserve` of its capacity, in mean loads of a bus.
    """

    def __init__(self, bound: Lagrangian, feeders: Feeders, allowed: Flags, reserve: float = 0.0) -> None:
        self._bound, self._allowed, self._feeder_count = bound, np.flatnonzero(allowed), len(feeders)
        tiers, drawn = [tier for tier in bound.tiers if allowed[tier.levels].any()], bound.along(feeders.power)
        ranges = [np.arange(*np.searchsorted(feeders.source, [tier.source, tier.source + 1])) for tier in tiers]
        copies = [own[drawn[own] <= bound.spare[tier.levels[-1]]] for tier, own in zip(tiers, ranges, strict=True)]
        self._copied, self._copy_tier = np.concatenate(copies), np.repeat(np.arange(len(tiers)), list(map(len, copies)))
        self._cost = self._own_cost = feeders.cost[self._copied]
        self._usage = vstack([_usage(bound, t, feeders.only(own)) for t, own in zip(tiers, copies, strict=True)], "csr")
        self._usage_by_dual = self._usage.T.tocsr()
        changes = np.diff(feeders.head[self._copied], prepend=-1) | np.diff(self._copy_tier, prepend=-1)
        self._head_starts = np.flatnonzero(changes)
        self._source_starts = np.flatnonzero(np.diff(bound.levels.source[allowed], prepend=-1))
        self._level_tier = np.repeat(np.arange(len(tiers)), [allowed[tier.levels].sum() for tier in tiers])
        self._linking = np.concatenate([np.arange(tier.linking.start, tier.linking.stop) for tier in tiers])
        self._linking_tier = np.repeat(np.arange(len(tiers)), [len(tier.buses) for tier in tiers])
        self._capacity, is_limited = np.array([tier.capacity_at for tier in tiers]), np.isfinite(bound.spare[allowed])
        self._spare = np.where(is_limited, bound.spare[allowed], 0.0)
        self._spare -= np.clip(self._spare, 0.0, reserve * np.abs(bound.net.load).mean())
        # In units of the mean cost of a bus, every dual has about the same curvature.
        self._bus_cost = float(feeders.cost.sum() + bound.levels.cost.sum()) / max(int(feeders.size.sum()), 1) or 1.0
        self._unit = np.full(bound.dual_count, self._bus_cost)
        self._unit[self._capacity] /= 3 * np.abs(feeders.power).sum() / max(len(feeders), 1) or 1.0
        self._free = np.r_[
            np.arange(len(bound.is_loaded)), self._capacity[np.unique(self._level_tier[is_limited])], self._linking
        ]

    def charge(self, extra: Floats) -> None:
        """Set what each feeder costs beyond its own price, in mean costs of a bus. The duals then give no bound."""
        self._cost = self._own_cost + self._bus_cost * extra[self._copied]

    def _smooth_bound(self, duals: Floats, temperature: float) -> tuple[float, Floats, Floats, Floats]:
        """Its value and slope, and the shares of the levels and of the feeders' copies."""
        tiers, buses, level_tier = len(self._capacity), len(self._bound.is_loaded), self._level_tier
        least, taken = soft_minima(self._cost + self._usage @ duals, self._head_starts, temperature, 0.0)
        of_tier = np.bincount(self._copy_tier[self._head_starts], least, tiers)
        of_tier = of_tier - np.bincount(self._linking_tier, duals[self._linking], tiers)
        own = self._bound.levels.cost[self._allowed] - duals[self._capacity][level_tier] * self._spare
        of_source, chosen = soft_minima(own + of_tier[level_tier], self._source_starts, 2 * temperature)
        tier_share = np.bincount(level_tier, chosen)
        taken *= tier_share[self._copy_tier]
        slope = self._usage_by_dual @ taken
        slope[:buses] += 1
        slope[self._linking] -= tier_share[self._linking_tier]
        slope[self._capacity] -= np.bincount(level_tier, chosen * self._spare)
        return duals[:buses].sum() + of_source.sum(), slope, chosen, taken

    def climb(self, duals: Floats, temperature: float, steps: int, should_stop: Callable[[], bool]) -> SmoothSolution:
        """The temperature is in mean costs of a bus."""
        duals, free, is_loaded = duals.copy(), self._free, self._bound.is_loaded

        def smooth(point: Floats) -> tuple[float, Floats]:
            if should_stop():
                raise TimeoutError
            duals[free] = point
            value, slope, _, _ = self._smooth_bound(duals, temperature * self._bus_cost)
            return value, slope[free]

        low, high = np.zeros(len(free)), np.full(len(free), 1e4)
        low[: len(is_loaded)], high[: len(is_loaded)] = -1e4, 1e4 * is_loaded
        unit = self._unit[free]
        duals[free] = ascend(smooth, duals[free], unit, self._bus_cost, (low, high), maxiter=steps, ftol=1e-9)
        chosen, taken = self._smooth_bound(duals, temperature * self._bus_cost)[2:]
        level_shares = np.bincount(self._allowed, chosen, len(self._bound.spare)).astype(float)
        return SmoothSolution(duals, level_shares, np.bincount(self._copied, taken, self._feeder_count).astype(float))


def _usage(bound: Lagrangian, tier: Tier, feeders: Feeders) -> csr_array:
    """What each dual adds to each feeder's reduced cost."""
    each, owner, buses = np.arange(len(feeders)), feeders.owner, feeders.members[:, BUS]
    entries = [(owner, buses, -np.ones(len(buses))), (each, 0 * each + tier.capacity_at, bound.along(feeders.power))]
    if len(tier.buses):
        entries.append((owner, tier.linking_at + np.searchsorted(tier.buses, buses), np.ones(len(buses))))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (len(feeders), bound.dual_count))
