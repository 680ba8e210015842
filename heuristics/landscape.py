"""What a problem gives the engines, and the record that they keep."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..data.arrays import Decision, Floats, Ints
from .ant import Ant
from .options import AnnealingOptions, ColonyOptions


class Score(NamedTuple):
    """A quick price of a plan. `penalty` is 0 if it is feasible, else its violations in units of cost."""

    cost: float
    penalty: float = 0.0

    @property
    def energy(self) -> float:
        return self.cost + self.penalty

    def beats(self, other: "Score") -> bool:
        """Any feasible plan beats any infeasible one; otherwise the lower energy wins, by more than rounding."""
        if (self.penalty > 0) != (other.penalty > 0):
            return other.penalty > 0
        return self.energy + 1e-10 * abs(self.energy) < other.energy


UNUSABLE = Score(math.inf, math.inf)


class Search:
    """One engine's run: its random numbers, its incumbent (feasible once any plan was), and when it must stop."""

    def __init__(
        self,
        seed: int,
        should_stop: Callable[[], bool] = lambda: False,
        on_better: Callable[[Decision], object] = lambda decision: None,
        start: Decision | None = None,
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self.should_stop = should_stop
        self.start = start
        self.incumbent: Decision | None = None
        self.incumbent_score = UNUSABLE
        self.iteration = 0
        self._improved_at = 0
        self._on_better = on_better

    def record(self, decision: Decision, score: Score) -> None:
        if self.incumbent is None or score.beats(self.incumbent_score):
            self.incumbent, self.incumbent_score = decision.copy(), score
            self._improved_at = self.iteration
            if score.penalty == 0:
                self._on_better(self.incumbent)

    def next_iteration(self, limit: int, stall: int) -> bool:
        """Count an iteration, unless the budget is spent or the last `stall` of them brought nothing."""
        if self.should_stop() or self.iteration >= limit or self.iteration - self._improved_at >= stall:
            return False
        self.iteration += 1
        return True


class Landscape(ABC):
    """A problem's construction and moves. Its scores guide the search; the evaluator has the last word."""

    colony_defaults = ColonyOptions()
    annealing_defaults = AnnealingOptions()

    component_count: int
    moves_per_temperature: int
    has_moves = True

    def __init__(self, search: Search) -> None:
        self.search = search
        self.rng = search.rng

    @abstractmethod
    def score(self, decision: Decision) -> Score: ...

    @abstractmethod
    def construct(self, ant: Ant) -> Decision:
        """Build a plan by the ant's choices, with repair and local search if `ant.local_search`."""

    @abstractmethod
    def components(self, decision: Decision) -> Ints:
        """The pheromone entries that a plan uses, each once."""

    @abstractmethod
    def neighbour(self, decision: Decision) -> Decision:
        """A new plan, one random move away."""

    def score_as_it_is(self, decision: Decision) -> Score:
        """For a landscape whose `score` would choose part of a plan anew."""
        return self.score(decision)

    def nudged(self, decision: Decision) -> Decision:
        """A neighbour that may differ in such a part, since an extension may ask for any."""
        return self.neighbour(decision)

    def charge(self, prices: Mapping[str, Floats]) -> None:  # noqa: B027
        """Add an extension's prices on the families of terms that the study has no price for."""

    def adopt(self, decision: Decision) -> Decision:
        """The nearest plan on which the moves work, for a start from the user that may break any rule."""
        return decision

    def settled(self, decision: Decision) -> Decision:
        """A good plan near this one, which may break any rule."""
        return self.adopt(decision)

    def sample(self) -> Decision:
        """A random plan with no local search."""
        return self.construct(Ant(np.ones(self.component_count), self.rng, local_search=False))

    def initial(self) -> Decision:
        """Where a walk begins."""
        return self.sample() if self.search.start is None else self.adopt(self.search.start)

    def crossover(self, mother: Decision, father: Decision) -> Decision:
        """A plan built almost wholly from its parents' components."""
        pheromone = np.full(self.component_count, 1e-6)
        pheromone[self.components(mother)] = pheromone[self.components(father)] = 1.0
        return self.construct(Ant(pheromone, self.rng, iteration=1, local_search=False))

    def deposit_by_part(self, pheromone: Floats, plans: list[Decision], options: ColonyOptions) -> bool:
        """A problem of nearly independent parts may update the pheromone by each part's own cost, and return True."""
        return False

    def nearby(self, decision: Decision) -> list[tuple[Decision, float]]:
        """Rivals of this good plan, with their costs. A relaxed model must not price them below it."""
        return []

    def walker(self, decision: Decision) -> "Walker":
        return Walker(self, decision)


class Walker:
    """A Metropolis walk. A problem with incremental move costs overrides it with a compiled one."""

    def __init__(
        self, landscape: Landscape, decision: Decision, move: Callable[[Decision], Decision] | None = None
    ) -> None:
        self.landscape, self.move = landscape, move or landscape.neighbour
        self.decision = decision
        self.score = landscape.score(decision)
        landscape.search.record(decision, self.score)

    def position(self) -> Decision:
        return self.decision.copy()

    def moved_to(self, landscape: Landscape) -> "Walker":
        """The same walk, on a landscape with other costs."""
        return landscape.walker(self.position())

    def typical_rise(self) -> float:
        """The median change of energy over some moves from here, which sets the scale of the temperature."""
        landscape = self.landscape
        changes: list[float] = []
        while len(changes) < min(40, landscape.moves_per_temperature) and not landscape.search.should_stop():
            changes.append(abs(landscape.score(self.move(self.decision)).energy - self.score.energy))
        return float(np.median([change for change in changes if 0 < change < math.inf] or [1.0]))

    def walk(self, temperature: float, moves: int) -> None:
        landscape = self.landscape
        for _ in range(moves):
            if landscape.search.should_stop():
                return
            candidate = self.move(self.decision)
            score = landscape.score(candidate)
            landscape.search.record(candidate, score)
            if metropolis(self.score.energy, score.energy, temperature, landscape.rng):
                self.decision, self.score = candidate, score


def metropolis(energy: float, new_energy: float, temperature: float, rng: np.random.Generator) -> bool:
    """Always accept an improvement, and a rise ΔE with probability exp(−ΔE / T)."""
    return new_energy <= energy or new_energy - energy < temperature * rng.exponential()
