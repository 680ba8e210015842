"""What a problem gives the decomposition: its sub-networks, and how to put their plans back together."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.arrays import Decision, Ints


@dataclass(frozen=True, eq=False)
class Part:
    """A sub-network as a study of the same problem, with the whole plan's share of it as `start`.

    `region` is the splitter's own description of it. Parts with equal keys have about the same optimum.
    """

    region: Ints
    study: Any
    start: Decision
    key: Hashable


class Splitter(ABC):
    """A sub-network's plan is only a proposal: the whole plan is judged after every merge."""

    # The widest reach at which a sub-network is still small enough for a MILP.
    exact_reach = 1
    widest_reach = 1

    def __init__(self, study: Any, rng: np.random.Generator) -> None:
        self.study, self.rng = study, rng

    @abstractmethod
    def pays(self) -> bool:
        """Whether the network is large enough for `hybrid` to decompose it."""

    @abstractmethod
    def divide(self, decision: Decision, reach: int) -> list[Part]:
        """Disjoint sub-networks around random centres. A greater reach makes larger ones."""

    def exchanges(self, decision: Decision, parts: list[Part]) -> list[list[Part]]:
        """Pairs of the given sub-networks with their common border moved, each pair to be solved and merged together."""
        return []

    @abstractmethod
    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        """The whole plan with these sub-networks' plans put in."""
