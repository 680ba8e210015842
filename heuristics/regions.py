"""What a problem gives the decomposition: its sub-networks, and how to put their plans back together."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..data.arrays import Decision, Ints
from .landscape import Search


@dataclass(frozen=True, eq=False)
class Part:
    """A sub-network as a study of the same problem, with the full plan's share of it as `start`.

    `region` is the splitter's own description of it. Parts with equal keys have about the same optimum. A MILP
    solves one that `is_easy` sooner than the heuristic would.
    """

    region: Ints
    study: Any
    start: Decision
    key: Hashable
    is_easy: bool = field(default=False, kw_only=True)


class Splitter(ABC):
    """A sub-network's plan is only a proposal: the full plan is judged after every merge."""

    # The widest sub-networks that are always worth a MILP, and those that are worth one only if they are easy.
    exact_reach = 1
    takes_side = True  # or else side constraints reach its parts only as prices
    settling_reaches: tuple[int, ...] = ()

    def __init__(self, study: Any, search: Search) -> None:
        self.study, self.rng, self.should_stop = study, search.rng, search.should_stop

    @abstractmethod
    def divide(self, decision: Decision, reach: int) -> list[Part]:
        """Sub-networks around random centres, disjoint if they can be. A greater reach makes larger ones."""

    @abstractmethod
    def windows(self, part: Part, reach: int) -> list[Part]:
        """What the MILPs get of a part: each small enough for one, and each allowing the part's start."""

    def places(self, part: Part) -> Mapping[str, Ints]:
        """For each family of terms that a part numbers anew, the whole network's number for each of its own."""
        return {}

    def exchanges(self, decision: Decision, parts: list[Part]) -> list[list[Part]]:
        """Pairs of the given sub-networks with their common border moved, each fit for MILPs and merged as one."""
        return []

    def differences(self, one: Decision, other: Decision) -> list[Ints]:
        """Regions in which two plans differ, such that either plan's part of one fits the other's rest."""
        return []

    def grafted(self, decision: Decision, donor: Decision, region: Ints) -> Decision:
        """The plan with the donor's part of one of their `differences`."""
        raise NotImplementedError

    @abstractmethod
    def merge(self, decision: Decision, solved: list[tuple[Part, Decision]]) -> Decision:
        """The full plan with these sub-networks' plans put in."""
