"""An ant: the transition rule of every colony variant."""

from dataclasses import dataclass

import numpy as np

from ..data.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Ant:
    """What a problem needs to build one plan. `pheromone` is the colony's own array, with one entry per component."""

    pheromone: Floats
    rng: np.random.Generator
    alpha: float = 1.0
    beta: float = 1.0
    greediness: float = 0.0
    iteration: int = 0
    local_search: bool = True

    def weights(self, components: Ints | slice, visibility: Floats | float = 1.0) -> Floats:
        """τ^α · η^β"""
        return self.pheromone[components] ** self.alpha * visibility**self.beta

    def pick(self, weights: Floats) -> int:
        """The position of the greatest weight with probability `greediness`, else one drawn in proportion."""
        if self.greediness and self.rng.random() < self.greediness:
            return int(np.argmax(weights))
        cumulative = np.cumsum(weights)
        if not 0 < cumulative[-1] < np.inf:
            return int(self.rng.integers(len(weights)))
        return int(np.searchsorted(cumulative, self.rng.random() * cumulative[-1], side="right"))
