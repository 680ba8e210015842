"""Branch and cut in one tree, for a model whose cuts matter far from the root.

HiGHS takes no cuts during its search. So its bound suffers wherever a node's flows differ from those at the root, and
each plan that the model underprices costs it a new search.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...data.arrays import Decision, Flags, Floats, Ints
from ...models.formulation import Variable
from ..run.state import RESOLUTION
from ..run.stopping import Rule
from ..solvers.nodes import Relaxed, UnsolvedError, relax_node
from .cut_loop import Proof

# The same for any number of threads, so that the cores do not change the plan.
_NODES_AT_ONCE = 8
_WHOLE, _CLEARLY_SPLIT = 1e-5, 0.02
# A place is tried on both sides until that has been done this often, with at most so many trials at a node.
_RELIABLE, _MOST_TRIALS = 2, 8
_LEAST_GAIN = 1e-3
# A node is cut to within this share of its own gap.
_CUT_SHARE, _COARSEST_CUT = 0.5, 1e-2
# HiGHS's own search is better once so many nodes yield under a cut each, or so many plans are infeasible or recur.
_PATIENCE = 200


class Choosing(Protocol):
    def choices(self) -> list[list[Variable]]:
        """All the integer variables, in lists of binaries that sum to 1. Neighbours in a list are alike."""


@dataclass(order=True)
class Node:
    """The bound is in the solver's unit. `allowed` is by place."""

    bound: float
    allowed: Flags = field(compare=False)
    relaxed: Relaxed = field(compare=False)


class Trial(NamedTuple):
    """A split of one choice: up to a place, or after it. Each side moves the point by a distance, for a gain."""

    place: int
    children: list[Node]
    distances: Floats
    gains: Floats


class CutTree:
    """A search that can be paused for other steps. Each plan under the cutoff lies in an open node, or was judged.

    It needs a best plan. Each node's point is rounded, and `settled` makes a plan of that. A *place* is a binary,
    counted through all the choices.
    """

    def __init__(self, proof: Proof, choices: list[list[Variable]], settled: Callable[[Decision], Decision]) -> None:
        self._proof, self._run, self._solver, self._settled = proof, proof.run, proof.solver, settled
        self._programme = self._solver.programme()
        self._columns = self._solver.columns_of([variable for choice in choices for variable in choice])
        self._choice = np.repeat(np.arange(len(choices)), list(map(len, choices)))
        self._is_outermost = np.array([k in (0, len(choice) - 2) for choice in choices for k in range(len(choice))])
        self._unit_gains, self._trials = np.zeros((2, len(self._columns))), np.zeros(len(self._columns))
        self._open: list[Node] = []
        self._cost_unit = math.nan
        self._misses, self._cuts_by_step = 0, deque[int](maxlen=_PATIENCE // _NODES_AT_ONCE)

    @property
    def _cutoff(self) -> float:
        """Just within the gap."""
        run = self._run
        return (run.objective - 0.99 * max(run.gap, RESOLUTION) * abs(run.objective)) / self._cost_unit

    @property
    def _pays(self) -> bool:
        recent = self._cuts_by_step
        return self._misses <= _PATIENCE and (len(recent) != recent.maxlen or sum(recent) >= _PATIENCE)

    def advance(self, threads: int, until: Rule) -> None:
        run, open_nodes, self._open = self._run, self._open, []  # a failure loses nodes, and so ends the search
        with suppress(UnsolvedError), ThreadPoolExecutor(threads) as pool:
            if self._cost_unit != self._solver.cost_unit:  # at first, or since a MILP has rescaled the costs
                open_nodes = [self._root()]
            while open_nodes and not (run.is_over or until()) and self._pays:
                nodes = [heapq.heappop(open_nodes) for _ in range(min(_NODES_AT_ONCE, len(open_nodes)))]
                for child in self._successors([node for node in nodes if node.bound < self._cutoff], pool):
                    heapq.heappush(open_nodes, child)
                least = open_nodes[0].bound if open_nodes else math.inf
                self._proof.raise_bound(self._cost_unit * min(least, self._cutoff))
            self._open = open_nodes

    def _root(self) -> Node:
        self._proof.finish_root(self._run.should_stop)
        self._cost_unit = self._solver.cost_unit
        self._take_cuts()
        return self._solved(self._programme.high[self._columns] > 0, None)

    def _take_cuts(self) -> int:
        count = self._proof.flush()
        self._programme = self._solver.programme()
        return count

    def _successors(self, nodes: list[Node], pool: Executor) -> list[Node]:
        for node in nodes:
            self._cut(node)
        self._cuts_by_step.append(self._take_cuts())
        self._proof.notes["nodes"] += len(nodes)
        found = list(pool.map(self._split, nodes))
        for trial in (trial for _, trials in found for trial in trials):
            self._unit_gains[:, trial.place] += trial.gains / trial.distances
            self._trials[trial.place] += 1
        return [child for children, _ in found for child in children if child.bound < self._cutoff]

    def _cut(self, node: Node) -> None:
        self._solver.load(node.relaxed.widened(self._programme).values)
        if len(_candidates(self._distances(node), self._is_outermost)):
            self._run.offer(self._settled(self._proof.formulation.read_plan()))
            gap = (self._cutoff - node.bound) / (abs(self._cutoff) or 1.0)
            self._proof.separate(min(_CUT_SHARE * gap, _COARSEST_CUT))
        else:
            self._misses += not self._proof.settle_plan()

    def _distances(self, node: Node) -> Floats:
        """By place, the share of its choice that the point has after it, and the share up to it."""
        shares = np.maximum(node.relaxed.values[self._columns], 0.0) * node.allowed
        totals = np.bincount(self._choice, shares)
        after = totals.cumsum()[self._choice] - shares.cumsum()
        return np.array([after, totals[self._choice] - after])

    def _solved(self, allowed: Flags, parent: Node | None) -> Node:
        """With all the cuts so far. A place that would lift the bound to the cutoff is no longer allowed."""
        high, cutoff = self._programme.high.copy(), self._cutoff
        high[self._columns] = allowed
        programme = replace(self._programme, high=high)
        floor, last = (-math.inf, None) if parent is None else (parent.bound, parent.relaxed)
        relaxed = relax_node(programme, last, self._proof.core_rows, cutoff, self._run.should_stop)
        reduced = relaxed.reduced_costs[self._columns] * allowed
        rise = reduced - np.bincount(self._choice, np.minimum(reduced, 0.0))[self._choice]
        return Node(max(floor, relaxed.bound), allowed & (relaxed.bound + rise < cutoff), relaxed)

    def _split(self, node: Node) -> tuple[list[Node], list[Trial]]:
        """At the place whose two gains have the greatest product, as tried or as expected from earlier trials."""
        node = self._solved(node.allowed, node)
        distances = self._distances(node)
        if node.bound >= self._cutoff or not len(places := _candidates(distances, self._is_outermost)):
            return [node], []
        usual = self._unit_gains.sum() / max(2 * self._trials.sum(), 1) + _LEAST_GAIN
        expected = _merit(np.where(self._trials > 0, self._unit_gains / np.maximum(self._trials, 1), usual) * distances)
        ranked = places[np.argsort(-expected[places], kind="stable")]
        is_known = self._trials[ranked] >= _RELIABLE
        trials = [self._tried(node, place, distances) for place in ranked[~is_known][:_MOST_TRIALS]]
        for place in ranked[is_known][:1]:
            if all(_merit(trial.gains) < expected[place] for trial in trials):
                trials.append(self._tried(node, place, distances))
        return max(trials, key=lambda trial: _merit(trial.gains)).children, trials

    def _tried(self, node: Node, place: int, distances: Floats) -> Trial:
        is_other, is_after = self._choice != self._choice[place], np.arange(len(self._choice)) > place
        children = [self._solved(node.allowed & (is_other | side), node) for side in (~is_after, is_after)]
        gains = np.minimum([child.bound for child in children], self._cutoff) - node.bound
        return Trial(place, children, distances[:, place], gains)


def _candidates(distances: Floats, is_outermost: Flags) -> Ints:
    """The places that split the point. Those beside the end of a choice go first, since its ends differ most."""
    share = distances.min(axis=0)
    leading = is_outermost & (share > _CLEARLY_SPLIT)
    return np.flatnonzero(leading if leading.any() else share > _WHOLE)


def _merit(gains: Floats) -> Floats:
    return np.maximum(gains, _LEAST_GAIN).prod(axis=0)
