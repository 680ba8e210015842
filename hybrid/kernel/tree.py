"""The one best-first search. A subclass is a relaxation: it gives the root, and each node's children."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from typing import Generic, Protocol, TypeVar

from ..run.state import Run
from ..run.stopping import Rule, has_stalled, never


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=Bounded)


class SearchTree(ABC, Generic[Node]):
    """Every plan under the cutoff has been judged or lies in an open node, so their least bound holds. A search may
    be paused for other steps.

    width    the nodes that are taken at once: the same for any number of threads, so that the cores change no plan
    diving   the nodes that are taken depth first, to find plans, for each that is taken for its bound
    dearest  a cost that no plan reaches, which is the cutoff until there is an incumbent
    """

    width = 1
    diving = 0.0
    dearest = math.inf

    def __init__(self, run: Run) -> None:
        self.run, self.nodes, self.until = run, 0, never
        self._open: list[tuple[float, int, Node]] = []
        self._dive: list[Node] = []
        self._order, self._dived, self._has_root = itertools.count(), 0, False
        self._gaps: list[float] = []

    @abstractmethod
    def root(self) -> Node: ...

    @abstractmethod
    def children(self, nodes: list[Node]) -> list[Node]:
        """Nodes that hold all the unjudged plans of these that are under the cutoff. A dive goes on with the first."""

    def pays(self) -> bool:
        """False leaves the proof to the next route."""
        return True

    def is_deeper(self, child: Node, parent: Node) -> bool:
        return True

    def raise_bound(self, bound: float) -> None:
        self.run.raise_bound(bound)

    @property
    def cutoff(self) -> float:
        return min(self.run.cutoff, self.dearest)

    @property
    def open_count(self) -> int:
        return len(self._open)

    @property
    def least_open(self) -> float:
        return self._open[0][0] if self._open else math.inf

    def should_stop(self) -> bool:
        return self.run.should_stop() or self.until()

    def stalls(self, patience: int) -> Rule:
        """A rule that counts nodes from now, so that it falls at the same node on any machine."""
        first, gaps = self.nodes, self._gaps
        return lambda: self.nodes > first + patience and has_stalled(gaps[(first + self.nodes) // 2], gaps[-1])

    def search(self, until: Rule = never) -> None:
        self.until = until
        if not self._has_root:
            self._push([self.root()])
            self._has_root = True
            self._report()
        while (self._open or self._dive) and not (self.run.proved or self.should_stop()) and self.pays():
            self._step()
            self._report()
            self._gaps += [self.run.shown_gap] * (self.nodes - len(self._gaps))

    def _step(self) -> None:
        dives = bool(self._dive) or (self.diving > 0 and self._dived <= self.diving * (self.nodes - self._dived))
        taken = self._dive or [heapq.heappop(self._open)[-1] for _ in range(min(self.width, len(self._open)))]
        self._dive = []
        children = nodes = [node for node in taken if node.bound < self.cutoff]
        try:
            children = [child for child in (self.children(nodes) if nodes else ()) if child.bound < self.cutoff]
            self.nodes, self._dived = self.nodes + len(nodes), self._dived + dives * len(nodes)
            if dives and children and self.is_deeper(children[0], nodes[0]):
                self._dive = [children.pop(0)]
        finally:  # after an error, the nodes themselves are open again
            self._push(children)

    def _push(self, nodes: list[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._open, (node.bound, next(self._order), node))

    def _report(self) -> None:
        least = min([self.least_open, *(node.bound for node in self._dive)])
        self.raise_bound(least if least < self.cutoff else self.run.objective)
