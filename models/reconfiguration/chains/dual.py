"""A bound on the loss by Lagrangian relaxation (Geoffrion, 1974) of the chain model, where the network only consumes.

Every feasible plan keeps these rows at each junction j that is no source:

    balance      Σ_{w from j} sent[w] − Σ_{w into j} passed[w] = 0    multiplier λ[j] ≥ 0 for p, and another for q
    one_parent   Σ_{w into j} feeds[w] − 1 = 0                        multiplier π[j]

So adding them times those multipliers leaves its loss as it is. The sum decomposes by chains. What a chain sends
includes its losses, and since λ ≥ 0, understating them only lowers its part. So a chain costs at least its cheapest
state: an open point, with the least losses of its two stubs, or a feeding way, at the least of a convex quadratic in
what it passes on. That gives a bound at any multipliers, however roughly they were found.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....data.arrays import Floats
from ....data.problems.reconfiguration.study import ReconfigurationStudy
from ....physics.interruption import checkpoint
from ...feeder.meshed import meshed_loss_kw
from ...smoothing import ascend, soft_minima
from .planes import LOSS_P, LOSS_Q
from .quadratics import WayQuadratics, least_in_box
from .states import ChainStates
from .trees import ChainTrees

# The temperatures of the soft minimum over each chain's states, as shares of a chain's mean loss.
_TEMPERATURES = (0.1, 0.03, 0.01, 0.003, 0.001)
_STEPS = 300


def dual_bounds_kw(study: ReconfigurationStudy) -> Iterator[float]:
    """Rising bounds, for a study that has a feasible plan. Each scenario may take the states that suit it."""
    feeder = study.feeder
    trees, loss_kw = ChainTrees(feeder, merges=True), meshed_loss_kw(feeder, feeder.closed | feeder.switchable)
    for scenario in np.flatnonzero(study.weight * loss_kw).tolist() if trees.ways else ():
        for bound_pu in _ChainDual(ChainStates(feeder, trees, scenario)).climb(loss_kw[scenario] / feeder.base_kva):
            loss_kw[scenario] = max(loss_kw[scenario], bound_pu * feeder.base_kva)
            yield float(study.weight @ loss_kw)


class _Priced(NamedTuple):
    """`slope` is that of the `softened` bound in the multipliers, and `passed` is what each way would pass on."""

    bound: float
    softened: float
    slope: Floats
    passed: Floats


class _ChainDual:
    """Multipliers have a row for each junction that is fed, with λ for p, λ for q, and π. All is per unit."""

    def __init__(self, states: ChainStates) -> None:
        self._states, self._quadratics, trees = states, WayQuadratics(states), states.trees
        self._fed = len(trees.fed)
        row = dict.fromkeys(trees.sources, self._fed) | {j: k for k, j in enumerate(trees.fed)}
        self._start = np.array([row[way.start] for way in trees.ways])[trees.way]  # by state
        self._end = np.array([row[way.end] for way in trees.ways])
        self._feeding = np.array(trees.can_feed, dtype=np.int64)
        self._stubs = np.array(list(trees.stubs_at.values()), dtype=np.int64).reshape(-1, 2)
        chain = np.r_[self._feeding, trees.way[self._stubs[:, 0]]] // 2  # of each way that feeds, then open point
        self._by_chain = np.argsort(chain, kind="stable")
        self._chain_starts = np.flatnonzero(np.diff(chain[self._by_chain], prepend=-1))
        self._load = np.c_[states.load.real, states.load.imag]
        self._stub_loss = states.loss_unit_pu * states.usual[len(trees.ways) :, [LOSS_P, LOSS_Q]]

    def climb(self, rough_loss_pu: float) -> Iterator[float]:
        multipliers, passed = np.zeros((self._fed, 3)), np.zeros((len(self._end), 2))
        for share in _TEMPERATURES:
            losses, temperature = self._quadratics.near(passed), share * 2 * rough_loss_pu / len(self._end)
            multipliers = self._better(multipliers, losses, temperature) if self._fed else multipliers
            bound, _, _, passed = self._priced(multipliers, losses, temperature)
            yield bound

    def _better(self, multipliers: Floats, losses: Floats, temperature: float) -> Floats:
        """Each multiplier is in a unit that makes its curvature about 1. A way adds 1 / 2r to that of λ, and more
        where it is about to change its state."""
        resistance = losses[:, 0, 0, 0]
        by_way = 1 / (2 * resistance + 1e-3 * resistance.mean() + 1e-12)
        by_way += (0.1 * self._states.typical_power) ** 2 / temperature
        of_power = np.sqrt(temperature / np.bincount(self._end, by_way)[: self._fed])
        unit = np.c_[of_power, of_power, np.full(self._fed, 2 * temperature)].ravel()

        def smooth(point: Floats) -> tuple[float, Floats]:
            checkpoint()
            priced = self._priced(point.reshape(-1, 3), losses, temperature)
            return priced.softened, priced.slope.ravel()

        signs = np.tile([0, 0, -np.inf], self._fed), np.full(len(unit), np.inf)
        return ascend(smooth, multipliers.ravel(), unit, temperature, signs, maxiter=_STEPS).reshape(-1, 3)

    def _priced(self, multipliers: Floats, losses: Floats, temperature: float) -> _Priced:
        states, ways, with_sources = self._states, len(self._end), np.r_[multipliers, np.zeros((1, 3))]
        paid, earned, of_parent = with_sources[self._start, :2], with_sources[self._end, :2], with_sources[self._end, 2]
        of_loss = paid + np.array([1, 0])
        form = np.einsum("wp,wpij->wij", of_loss[:ways], losses)
        least, passed = least_in_box(form, paid[:ways] - earned, states.most_power)
        cost = np.r_[least + of_parent, (of_loss[ways:] * self._stub_loss).sum(axis=1)] + (paid * self._load).sum(
            axis=1
        )
        cheapest, softening, share = self._chosen(cost, temperature)
        bound = cheapest - multipliers[:, 2].sum() + states.loss_unit_pu * states.spur_loss

        x, slope = np.c_[passed, np.ones(ways)], np.zeros_like(with_sources)
        sent = self._load + np.r_[passed + np.einsum("wpij,wi,wj->wp", losses, x, x), self._stub_loss]
        np.add.at(slope[:, :2], self._start, share[:, None] * sent)
        np.add.at(slope, self._end, share[:ways, None] * x * [-1, -1, 1])
        return _Priced(float(bound), bound - softening, slope[:-1] - [0, 0, 1], passed)

    def _chosen(self, cost: Floats, temperature: float) -> tuple[float, float, Floats]:
        """The sum of each chain's least cost, what the soft minimum takes off that, and each state's share in it."""
        choices, share = np.r_[cost[self._feeding], cost[self._stubs].sum(axis=1)][self._by_chain], np.zeros(len(cost))
        cheapest, taken = np.minimum.reduceat(choices, self._chain_starts).sum(), np.empty(len(choices))
        softened, taken[self._by_chain] = soft_minima(choices, self._chain_starts, temperature)
        feeds, opens = np.split(taken, [len(self._feeding)])
        share[self._feeding], share[self._stubs] = feeds, opens[:, None]
        return cheapest, cheapest - softened.sum(), share
