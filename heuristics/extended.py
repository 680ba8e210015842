"""Any problem's landscape under an extension. Its plans are *genomes*: a plan, and a setting of the analyst's integers.

Every genome is priced with the extension's rows and costs. The problem's own construction and compiled moves run on a
*guide*: its landscape with the rows as Lagrangian prices, and the extension's supply as it last was.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ..data.arrays import Decision, Floats, Ints
from .ant import Ant
from .landscape import Landscape, Score, Search, Walker, metropolis

_MOST_REMEMBERED_BYTES = 50_000_000
# Each of these moves takes Python's time, and perhaps a linear programme.
_MOST_MOVES, _DESCENT_MOVES = 40, 12
_MOST_DIVE_STEPS, _MOST_REPAIRS = 10, 8
_INTEGRAL = 1e-6


class Integers(NamedTuple):
    """The analyst's: their bounds, and a number for each one's Pyomo variable and for its index in that."""

    low: Ints
    high: Ints
    family: Ints
    index: Ints  # type: ignore[assignment]


NO_INTEGERS = Integers(*np.zeros((4, 0), dtype=np.int64))


class Guidance(Protocol):
    @property
    def integers(self) -> Integers: ...

    @property
    def has_supply(self) -> bool: ...

    def score(self, plan: Decision, setting: Ints, plain: Callable[[Decision], Score]) -> Score: ...

    def relaxed(self, plan: Decision, low: Ints, high: Ints) -> Floats | None:
        """The integers at their best within these bounds, if they may be fractions."""

    def follow_rows(self, plan: Decision, cost: float) -> bool:
        """Move the multipliers by what this plan of the guide's does to the rows. Returns whether any moved."""

    def breaks_rows(self, plan: Decision) -> bool: ...

    def follow_supply(self, plan: Decision, setting: Ints) -> None: ...

    def guide(self, search: Search) -> Landscape: ...


class ExtendedLandscape(Landscape):
    def __init__(self, plain: Callable[[Search], Landscape], guidance: Guidance, search: Search) -> None:
        super().__init__(search)
        self.guidance, self._integers = guidance, guidance.integers
        self._plain, self.guide = plain(self.inner_search()), guidance.guide(self.inner_search())
        self._shape: tuple[int, ...] = ()
        self._scores: dict[bytes, Score] = {}
        self.colony_defaults = replace(self._plain.colony_defaults, local_search=True)
        self.annealing_defaults = self._plain.annealing_defaults
        self.component_count = self._plain.component_count + len(self._integers.low)
        self.moves_per_temperature = min(self._plain.moves_per_temperature + len(self._integers.low), _MOST_MOVES)

    def inner_search(self) -> Search:
        return Search(int(self.rng.integers(2**31)), self.search.should_stop, start=self.search.start)

    def renew_guide(self) -> None:
        self.guide = self.guidance.guide(self.inner_search())

    def join(self, plan: Decision, setting: Ints) -> Decision:
        self._shape = plan.shape
        return np.concatenate([plan.ravel(), setting])

    def split(self, genome: Decision) -> tuple[Decision, Ints]:
        size = len(genome) - len(self._integers.low)
        return genome[:size].reshape(self._shape), genome[size:]

    def score(self, decision: Decision) -> Score:
        if (key := decision.tobytes()) not in self._scores:
            if len(self._scores) * len(key) > _MOST_REMEMBERED_BYTES:
                self._scores.clear()
            self._scores[key] = self.guidance.score(*self.split(decision), self._plain.score_as_it_is)
        return self._scores[key]

    def components(self, decision: Decision) -> Ints:
        plan, setting = self.split(decision)
        raised = self._plain.component_count + np.flatnonzero(setting > self._integers.low)
        return np.r_[self._plain.components(plan), raised]

    def _dived(self, plan: Decision, ant: Ant) -> Decision:
        """Round the integers up, one at a time, by their fractions and their pheromone."""
        low, high = self._integers.low.copy(), self._integers.high.copy()
        values = low.astype(float)
        for _ in range(_MOST_DIVE_STEPS if len(low) else 0):
            if (relaxed := self.guidance.relaxed(plan, low, high)) is None:
                break
            values = relaxed
            if not len(open_ := np.flatnonzero(np.abs(values - np.round(values)) > _INTEGRAL)):
                break
            chosen = open_[ant.pick(ant.weights(self._plain.component_count + open_) * (values[open_] % 1))]
            low[chosen] = np.ceil(values[chosen])
        return self.join(plan, np.clip(np.round(values), low, high).astype(np.int64))

    def _blind_ant(self) -> Ant:
        return Ant(np.ones(self.component_count), self.rng, greediness=0.5)

    def completed(self, plan: Decision, setting: Ints) -> Decision:
        """The plan with this setting or, if that breaks a row, with one from the relaxation."""
        genome = self.join(plan, setting)
        if len(setting) and self.score(genome).penalty and not self._plain.score_as_it_is(plan).penalty:
            return min(genome, self._dived(plan, self._blind_ant()), key=lambda each: self.score(each).energy)
        return genome

    def initial(self) -> Decision:
        return self._dived(self._repaired(self.guide.initial()), self._blind_ant())

    def sample(self) -> Decision:
        return self._dived(self.guide.sample(), self._blind_ant())

    def construct(self, ant: Ant) -> Decision:
        plan = self.guide.construct(replace(ant, pheromone=ant.pheromone[: self._plain.component_count]))
        self.learn(plan)
        genome = self._dived(self._repaired(plan) if ant.local_search else plan, ant)
        misses = 0 if ant.local_search else _DESCENT_MOVES
        while misses < _DESCENT_MOVES and not self.search.should_stop():
            is_better = self.score(moved := self.neighbour(genome)).beats(self.score(genome))
            genome, misses = (moved, 0) if is_better else (genome, misses + 1)
        return genome

    def _repaired(self, plan: Decision) -> Decision:
        """Raise the multipliers, and let the plan settle at each step, until it keeps the rows."""
        for _ in range(_MOST_REPAIRS):
            if self.search.should_stop() or not self.guidance.breaks_rows(plan):
                break
            self.learn(plan)
            plan = self.guide.settled(plan)
        return plan

    def learn(self, plan: Decision) -> None:
        if self.guidance.follow_rows(plan, self._plain.score(plan).cost):
            self.renew_guide()

    def crossover(self, mother: Decision, father: Decision) -> Decision:
        (one, first), (other, second) = self.split(mother), self.split(father)
        self.learn(plan := self.guide.crossover(one, other))
        return self.completed(plan, first if self.rng.random() < 0.5 else second)

    def neighbour(self, decision: Decision) -> Decision:
        plan, setting = self.split(decision)
        if len(setting) and (self.rng.random() < 0.6 or not self._plain.has_moves):
            setting = self._moved(setting)
            if self.guidance.has_supply and self._plain.has_moves and self.rng.random() < 0.5:
                self.guidance.follow_supply(plan, setting)
                self.renew_guide()
                plan = self.guide.settled(plan)
            return self.join(plan, setting)
        return self.completed((self.guide.neighbour if self.rng.random() < 0.7 else self.guide.nudged)(plan), setting)

    def _moved(self, setting: Ints) -> Ints:
        """Step one integer, or let two indices trade their values in every variable that has both, as a plant moves
        to another bus. Half the time the other index is a near one."""
        (low, high, family, index), rng, moved = self._integers, self.rng, setting.copy()
        raised = np.flatnonzero(setting > low)
        if len(raised) and rng.random() < 0.75:
            one = rng.choice(raised)
            if len(others := np.flatnonzero((family == family[one]) & (setting != setting[one]))):
                weights = 1 / np.abs(others - one) ** (2.0 * (rng.random() < 0.5))
                here, there = (
                    np.flatnonzero(index == index[k]) for k in (one, rng.choice(others, p=weights / weights.sum()))
                )
                _, first, second = np.intersect1d(family[here], family[there], return_indices=True)
                moved[here[first]], moved[there[second]] = setting[there[second]], setting[here[first]]
                return np.clip(moved, low, high)
        one = rng.choice(raised) if len(raised) and rng.random() < 0.5 else rng.integers(len(low))
        moved[one] += 1 if moved[one] == low[one] or (moved[one] < high[one] and rng.random() < 0.5) else -1
        return np.clip(moved, low, high)

    def walker(self, decision: Decision) -> Walker:
        return _GuidedWalker(self, decision)


class _GuidedWalker(Walker):
    """Beside the walk over genomes, the guide has its own. That sets the multipliers, and offers its plans."""

    landscape: ExtendedLandscape

    def __init__(self, landscape: ExtendedLandscape, decision: Decision) -> None:
        super().__init__(landscape, decision)
        self._guided = landscape.guide.walker(landscape.split(decision)[0])

    def typical_rise(self) -> float:
        """The guide's own, unless a supply makes its costs no measure of the extension's."""
        if self.landscape.guidance.has_supply:
            return 0.1 * super().typical_rise()
        return self._guided.typical_rise()

    def walk(self, temperature: float, moves: int) -> None:
        landscape = self.landscape
        if landscape.guide.has_moves and not landscape.search.should_stop():
            self._walk_guided(temperature, moves / landscape.moves_per_temperature)
        super().walk(temperature, moves)

    def _walk_guided(self, temperature: float, share: float) -> None:
        landscape, (plan, setting) = self.landscape, self.landscape.split(self.decision)
        if landscape.guidance.has_supply:
            landscape.guidance.follow_supply(plan, setting)
            landscape.renew_guide()
        if self._guided.landscape is not landscape.guide:
            self._guided = self._guided.moved_to(landscape.guide)
        self._guided.walk(temperature, max(int(share * landscape.guide.moves_per_temperature), 1))
        best = landscape.guide.search.incumbent
        assert best is not None
        for candidate in (landscape.completed(each, setting) for each in (self._guided.position(), best)):
            landscape.search.record(candidate, score := landscape.score(candidate))
            if metropolis(self.score.energy, score.energy, temperature, landscape.rng):
                self.decision, self.score = candidate, score
        landscape.learn(best)
