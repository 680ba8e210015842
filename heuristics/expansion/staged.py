"""Plans over stages, searched one stage at a time by the static moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Decision, Ints
from ...data.problems.expansion.stages import StageGiven, rescheduled, weighted
from ...data.problems.expansion.study import ExpansionStudy
from ..ant import Ant
from ..engines.sa import anneal
from ..landscape import Landscape, Score, Search, Walker
from ..options import AnnealingOptions, ColonyOptions
from ..regions import Part, Splitter
from .landscape import ExpansionLandscape, judged_score

Improvement = Callable[[ExpansionLandscape, Decision], Decision]

_BRISK = {"iterations": 1, "cooling": 0.6}


class StagedLandscape(Landscape):
    """A plan is made backwards: the last stage's network, and then for each earlier one what of it cannot wait.

    A pheromone component is a branch that is closed in the last stage.
    """

    colony_defaults = ColonyOptions(ants=5, beta=2, evaporation=0.2, elitist=3, stall=10)
    annealing_defaults = AnnealingOptions(acceptance=0.2, cooling=0.7, final_ratio=0.05, stall=2)

    def __init__(self, study: ExpansionStudy, search: Search) -> None:
        super().__init__(search)
        self.study, self._stages = study, study.horizon.stages
        self.component_count, self.moves_per_temperature = len(study.is_route), 4 + self._stages
        self._weight = self._static(self._last()).weight

    def _last(self) -> ExpansionStudy:
        """The last stage alone. Much of it will be built earlier, at a factor that is not yet known."""
        horizon, share = self.study.horizon, self.rng.random()
        investment = share * horizon.cost_factor.max() + (1 - share) * horizon.cost_factor.min()
        losses = horizon.operation_factor[-1] + share * horizon.operation_factor[:-1].sum()
        return weighted(self.study.stages[-1], float(investment), float(losses))

    def _static(self, study: ExpansionStudy, start: Decision | None = None) -> ExpansionLandscape:
        return ExpansionLandscape(study, Search(int(self.rng.integers(2**31)), self.search.should_stop, start=start))

    def score(self, decision: Decision) -> Score:
        return judged_score(self.study, decision, self._weight)

    def components(self, decision: Decision) -> Ints:
        return np.flatnonzero(self.study.split(self.study.by_stage(decision)[-1])[0])

    def postponed(self, last: Decision, improve: Improvement) -> Decision:
        """The plan that ends in this network."""
        decision = np.tile(last, self._stages)
        for stage in range(self._stages - 2, -1, -1):
            decision = self._changed(StageGiven(self.study, decision, stage, afresh=True), decision, improve)
        return rescheduled(self.study, decision)

    def _changed(self, given: StageGiven, decision: Decision, improve: Improvement) -> Decision:
        return given.merged(decision, improve(self._static(given.study, given.start), given.start))

    def construct(self, ant: Ant) -> Decision:
        return self.postponed(self._static(self._last()).construct(ant), _descended if ant.local_search else _adopted)

    def initial(self) -> Decision:
        if self.search.start is not None and self.score(self.search.start).penalty < math.inf:
            return self.search.start
        landscape = self._static(self._last())
        return self.postponed(annealed(landscape, landscape.initial()), _descended)

    def neighbour(self, decision: Decision) -> Decision:
        return self._moved(decision, ExpansionLandscape.neighbour, _adopted)

    def _moved(self, decision: Decision, move: Improvement, follow: Improvement) -> Decision:
        """Change one stage with the others held, or the last stage's network with the others to follow."""
        if self.rng.random() < 0.5:
            return self._changed(StageGiven(self.study, decision, int(self.rng.integers(self._stages))), decision, move)
        last = self.study.by_stage(decision)[-1]
        return self.postponed(move(self._static(self._last(), last), last), follow)

    def walker(self, decision: Decision) -> Walker:
        return Walker(self, decision, lambda plan: self._moved(plan, _shaken, _descended))


def _adopted(landscape: ExpansionLandscape, decision: Decision) -> Decision:
    return landscape.adopt(decision)


def _descended(landscape: ExpansionLandscape, decision: Decision, moves: int = 0) -> Decision:
    state = landscape.state_for(decision)
    landscape.try_moves(state, np.full(moves, np.inf), landscape.weight)
    landscape.descend(state)
    return landscape.decision_of(state)


def _shaken(landscape: ExpansionLandscape, decision: Decision) -> Decision:
    return _descended(landscape, decision, int(landscape.rng.geometric(0.25)))


def annealed(landscape: ExpansionLandscape, decision: Decision) -> Decision:
    anneal(landscape, landscape.annealing_defaults.updated(_BRISK))
    return decision if landscape.search.incumbent is None else landscape.search.incumbent


@dataclass(frozen=True, eq=False)
class StagePart(Part):
    given: StageGiven


class StageSplitter(Splitter):
    """A part is one stage with the others held. Only one that `is_easy` goes to a MILP."""

    settling_reaches, takes_side = (1,), False

    def __init__(self, study: ExpansionStudy, search: Search, is_easy: Callable[[ExpansionStudy], bool]) -> None:
        super().__init__(study, search)
        self._is_easy = is_easy

    def divide(self, decision: Decision, reach: int) -> list[Part]:
        stages = (StageGiven(self.study, decision, t) for t in self.rng.permutation(self.study.horizon.stages).tolist())
        return [
            StagePart(
                np.array([g.stage]), g.study, g.start, (g.stage, decision.tobytes()), g, is_easy=self._is_easy(g.study)
            )
            for g in stages
        ]

    def windows(self, part: Part, reach: int) -> list[Part]:
        return [part] if part.is_easy else []

    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        for part, plan in solved:
            assert isinstance(part, StagePart)
            decision = part.given.merged(decision, plan)
        return decision
