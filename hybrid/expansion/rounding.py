"""Plans from the relaxations of the partition. For a large network, the smooth relaxation gives the bound too."""

from dataclasses import replace

import numpy as np

from ...data.arrays import Decision, Flags, Floats
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.engines.by_name import run_engine
from ...heuristics.expansion.landscape import ExpansionLandscape
from ...heuristics.landscape import Search
from ...models.expansion.partition.ascent import Ascent, SmoothSolution
from ...models.expansion.partition.bound import Lagrangian, Priced
from ...models.expansion.partition.feeders import BRANCH, Feeders
from ...models.expansion.partition.levels import Levels
from ...models.expansion.partition.master import MasterSolution
from ...models.expansion.partition.scope import level_branchings
from ..run.request import Request
from ..run.state import Run

_HEATS, _STEPS = (0.3, 0.1, 0.03, 0.01, 0.003), 150
_SIZING_NODES = 200
_COOL = {"iterations": 1, "acceptance": 0.02, "cooling": 0.6, "final_ratio": 0.05}
_LEVEL_ROUNDS, _LEVEL_HEAT = 8, 0.01
# Whole feeders cannot fill a substation to the brim, so this share of a bus's load is kept free.
_RESERVE = 0.3
_PULL_ROUNDS, _PULL_HEAT, _PULL_STEPS, _MOST_PULL, _MEMORY = 200, 0.02, 20, 4.0, 0.7


def _by_branch(study: ExpansionStudy, feeders: Feeders, shares: Floats) -> Floats:
    return np.bincount(feeders.members[:, BRANCH], shares[feeders.owner], len(study.is_route)).astype(float)


def annealed(study: ExpansionStudy, levels: Levels, relaxed: MasterSolution, search: Search) -> Decision:
    """A cool annealing of the relaxation's likeliest forest, with the transformers held at its whole levels.

    Annealing alone seldom fills a substation to the brim, since one more transformer is the easier way out.
    """
    units = np.sum(levels.only(relaxed.level_shares > 0.5).units, axis=0)
    added_mva = np.bincount(study.unit_substation, units * study.unit_mva, len(study.substation_bus))
    held = replace(study, existing_mva=study.existing_mva + added_mva, max_units=0 * study.max_units)
    landscape = ExpansionLandscape(held, search)
    search.start = landscape.likeliest(_by_branch(study, relaxed.feeders, relaxed.feeder_shares))
    run_engine("sa", landscape, _COOL)
    plan = search.start if search.incumbent is None else search.incumbent
    return study.join(*study.split(plan)[:2], units)


class SmoothRelaxation:
    """Each tree stands in it at its cheapest. Only the duals that it finds are priced over every sizing."""

    def __init__(self, run: Run, request: Request[ExpansionStudy], lagrangian: Lagrangian, proves: bool) -> None:
        self.run, self.request, self.lagrangian, self._proves = run, request, lagrangian, proves

    def climb(self) -> tuple[Priced, Feeders]:
        """The bound, and the feeders that the relaxation uses."""
        run, lagrangian = self.run, self.lagrangian
        with run.phase("ascent"):
            self._feeders = lagrangian.cheapest(_SIZING_NODES)[0]
            ascent, duals = (
                Ascent(lagrangian, self._feeders, lagrangian.everything.levels),
                np.zeros(lagrangian.dual_count),
            )
            for heat in _HEATS:
                summit = ascent.climb(duals, heat, _STEPS, run.should_stop)
                duals, priced = summit.duals, lagrangian.price(summit.duals, lagrangian.everything, _SIZING_NODES)[0]
                if self._proves:
                    run.raise_bound(priced.bound)
                if heat >= _LEVEL_HEAT:
                    self._summit = summit
            return priced, self._feeders.only(summit.feeder_shares > 1e-3)

    def rounded(self) -> Decision:
        """Settle the transformers, then the branches, and size the forest that the shares point to."""
        run, study, feeders = self.run, self.request.study, self._feeders
        with run.phase("rounding"):
            shares = self._settled_branches(*self._settled_levels())
        landscape = ExpansionLandscape(study, Search(self.request.seed, run.should_stop))
        return landscape.likeliest(_by_branch(study, feeders, shares))

    def _settled_levels(self) -> tuple[Ascent, SmoothSolution]:
        """In each round, the clearest of the open choices are made."""
        lagrangian, summit, scope = self.lagrangian, self._summit, self.lagrangian.everything
        source, allowed = lagrangian.levels.source, scope.levels.copy()
        for rounds_left in range(_LEVEL_ROUNDS, 0, -1):
            allowed &= summit.level_shares >= min(0.01, 0.5 / np.bincount(source).max())
            splits = level_branchings(replace(scope, levels=allowed), lagrangian.levels, summit.level_shares)
            open_splits = sorted(
                (s for s in splits if 0.02 < s.share < 0.98), key=lambda s: -abs(s.share - s.even_share)
            )
            for split in open_splits[: -(-len(open_splits) // rounds_left)]:
                narrower: Flags = allowed & split.likelier_first[0].levels
                allowed = narrower if np.isin(source, source[narrower]).all() else allowed
            ascent = Ascent(lagrangian, self._feeders, allowed, _RESERVE)
            summit = ascent.climb(summit.duals, _LEVEL_HEAT, 100, self.run.should_stop)
        return ascent, summit

    def _settled_branches(self, ascent: Ascent, summit: SmoothSolution) -> Floats:
        """A feeder is charged ever more for each branch that the others leave, until they agree."""
        feeders, net = self._feeders, self.lagrangian.net
        owner, slots, usage = feeders.owner, feeders.slots(net), np.zeros(len(net.bus_at))
        for done in range(1, _PULL_ROUNDS + 1):
            usage = _MEMORY * usage + (1 - _MEMORY) * np.bincount(slots, summit.feeder_shares[owner], len(usage))
            left = np.bincount(owner, 1 - usage[slots], len(feeders)).astype(float)
            ascent.charge(_MOST_PULL * done / _PULL_ROUNDS * left)
            summit = ascent.climb(summit.duals, _PULL_HEAT, _PULL_STEPS, self.run.should_stop)
        return summit.feeder_shares
