"""A tree over ordered choices: reliability branching (Achterberg, Koch and Martin, 2005) and reduced-cost fixing.

A *choice* is a list of binaries that sum to 1, whose neighbours are alike. Arrays are by position and choice, and a
*place* is one entry of them. To branch at a place is to allow the positions up to it, or those after it.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ...data.arrays import Flags, Floats
from ..run.state import Run
from .tree import SearchTree

Start = TypeVar("Start")
Place: TypeAlias = tuple[int, int]

INTEGRAL = 1e-5
_LEAST_GAIN, _LEAST_DISTANCE = 1e-7, 1e-3


@dataclass(frozen=True, eq=False)
class ChoiceNode(Generic[Start]):
    """`shares` is the relaxation's point, and `start` what a child's relaxation begins from."""

    bound: float
    allowed: Flags
    shares: Floats
    start: Start

    @property
    def distances(self) -> Floats:
        """By side and place, the share of its choice that a branch takes from the point."""
        up_to = (np.maximum(self.shares, 0.0) * self.allowed).cumsum(axis=0)
        return np.array([up_to[-1] - up_to, up_to])


class TrialBranching(NamedTuple):
    """Both children at one place, what each has added to the bound, and how far it has moved the point."""

    place: Place
    children: list[ChoiceNode]
    gains: Floats
    distances: Floats


Branched: TypeAlias = tuple[
    list[ChoiceNode], list[TrialBranching]
]  # a node's children, and all that was tried to choose them


class ChoiceTree(SearchTree[ChoiceNode[Start]]):
    """A place is tried by strong branching until its pseudocosts rest on `reliability` trials, with at most
    `most_trials` at a node."""

    def __init__(self, run: Run, shape: tuple[int, ...], reliability: int, most_trials: int) -> None:
        super().__init__(run)
        self._reliability, self._most_trials = reliability, most_trials
        self._unit_gains, self._trials = np.zeros((2, *shape)), np.zeros(shape)

    @abstractmethod
    def relaxed(self, allowed: Flags, parent: ChoiceNode[Start]) -> ChoiceNode[Start]:
        """The node of these plans of the parent's."""

    def candidates(self, node: ChoiceNode[Start]) -> Flags:
        return node.distances.min(axis=0) > INTEGRAL

    def fixed(self, allowed: Flags, bound: float, reduced_costs: Floats) -> Flags:
        """Without the places that would lift a dual bound to the cutoff. Taking one takes the others of its choice
        from their cheaper limits too."""
        reduced = reduced_costs * allowed
        return allowed & (bound + reduced - np.minimum(reduced, 0.0).sum(axis=0) < self.cutoff)

    def pseudocosts(self) -> Floats:
        """By side and place, the gain for each unit of distance. An untried place has the mean of all."""
        usual = self._unit_gains.sum() / max(2 * self._trials.sum(), 1) + _LEAST_GAIN * abs(self.cutoff)
        return np.where(self._trials > 0, self._unit_gains / np.maximum(self._trials, 1), usual)

    def branched(self, node: ChoiceNode[Start]) -> Branched:
        """At the place whose two gains have the greatest product, as tried or as expected. This changes no
        pseudocost, so it may run beside itself."""
        if node.bound >= self.cutoff or not len(places := np.argwhere(self.candidates(node))):
            return [node], []
        distances = np.maximum(node.distances, _LEAST_DISTANCE)
        expected = self._score(self.pseudocosts() * distances)
        ranked = [(k, c) for k, c in places[np.argsort(-expected[tuple(places.T)], kind="stable")].tolist()]
        unknown = [place for place in ranked if self._trials[place] < self._reliability]
        trials = [self._tried(node, place, distances) for place in unknown[: self._most_trials]]
        for place in [place for place in ranked if self._trials[place] >= self._reliability][:1]:
            if all(self._score(trial.gains) < expected[place] for trial in trials):
                trials.append(self._tried(node, place, distances))
        return max(trials, key=lambda trial: self._score(trial.gains)).children, trials

    def learnt(self, found: Iterable[Branched]) -> list[ChoiceNode[Start]]:
        """The children that `branched` has found, once their trials are in the pseudocosts."""
        children: list[ChoiceNode[Start]] = []
        for own, trials in tuple(found):  # all of them, before any pseudocost changes
            children += own
            for trial in trials:
                self._unit_gains[:, trial.place[0], trial.place[1]] += trial.gains / trial.distances
                self._trials[trial.place] += 1
        return children

    def _tried(self, node: ChoiceNode[Start], place: Place, distances: Floats) -> TrialBranching:
        positions, choices = node.allowed.shape
        is_other, is_after = np.arange(choices) != place[1], np.arange(positions)[:, None] > place[0]
        children = [self.relaxed(node.allowed & (is_other | side), node) for side in (~is_after, is_after)]
        gains = np.minimum([child.bound for child in children], self.cutoff) - node.bound
        return TrialBranching(place, children, np.maximum(gains, 0.0), distances[:, *place])

    def _score(self, gains: Floats) -> Floats:
        return np.maximum(gains, _LEAST_GAIN * abs(self.cutoff)).prod(axis=0)
