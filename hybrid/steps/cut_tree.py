"""Branch and cut in one tree, for a model whose cuts matter far from the root.

HiGHS takes no cuts during its search. So its bound suffers wherever a node's flows differ from those at the root, and
each plan that the model underprices costs it a new search.
"""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...data.arrays import Decision, Flags
from ...models.formulation import Variable
from ..kernel.choices import ChoiceNode, ChoiceTree
from ..run.stopping import Rule, never
from ..solvers.nodes import UnsolvedError, Vertex, relax_node
from .cut_loop import Proof

CutNode: TypeAlias = ChoiceNode[Vertex]

_RELIABILITY, _MOST_TRIALS = 2, 8
_CLEARLY_FRACTIONAL = 0.02
# A node is cut to within this share of its own gap.
_CUT_SHARE, _COARSEST_CUT = 0.5, 1e-2


class CutTree(ChoiceTree[Vertex]):
    """`choices` has all the model's integer variables. Each node's point is rounded, and `settled` makes a plan of it.

    HiGHS's own search is better once `most_idle` nodes yield under a cut each, or so many plans are infeasible or
    recur.
    """

    width = 8

    def __init__(
        self,
        proof: Proof,
        choices: list[list[Variable]],
        settled: Callable[[Decision], Decision],
        threads: int,
        most_idle: int | None = None,
    ) -> None:
        sizes = np.array(list(map(len, choices)), dtype=np.int64)
        position = np.arange(sizes.max(initial=1))[:, None]
        self._is_place, self._is_outermost = position < sizes, (position == 0) | (position == sizes - 2)
        super().__init__(proof.run, self._is_place.shape, _RELIABILITY, _MOST_TRIALS)
        self.proof, self._solver, self._settled, self._threads = proof, proof.solver, settled, threads
        self._columns = np.zeros(self._is_place.shape, dtype=np.int64)
        self._columns.T[self._is_place.T] = self._solver.columns_of([each for choice in choices for each in choice])
        self._most_idle, self._misses, self._has_failed = most_idle, 0, False
        self._cuts_by_step = deque[int](maxlen=(most_idle or 0) // self.width)

    def raise_bound(self, bound: float) -> None:
        self.proof.raise_bound(bound)

    def pays(self) -> bool:
        most, recent = self._most_idle, self._cuts_by_step
        return most is None or (self._misses <= most and (len(recent) != recent.maxlen or sum(recent) >= most))

    def search(self, until: Rule = never) -> None:
        self.proof.finish_root(self.run.should_stop)
        if not (self._has_failed or self.run.proved):  # as a model with an empty choice is
            with suppress(UnsolvedError), ThreadPoolExecutor(self._threads) as self._pool:
                return super().search(until)
            self._has_failed = not self.run.should_stop()

    def root(self) -> CutNode:
        self._take_cuts()
        form, priced = self._form, np.flatnonzero(self._form.costs)
        most = abs(form.constant) + np.abs(form.costs[priced]) @ np.maximum(-form.low, form.high)[priced]
        self.dearest = (2 * float(most) + 1) * self._solver.cost_unit
        return self._node(self._is_place & (form.high[self._columns] > 0), -math.inf, None)

    def _take_cuts(self) -> int:
        count = self.proof.flush()
        self._form = self._solver.programme()
        return count

    def children(self, nodes: list[CutNode]) -> list[CutNode]:
        for node in nodes:
            self._cut(node)
        self._cuts_by_step.append(self._take_cuts())
        self.proof.notes["nodes"] += len(nodes)

        def with_new_cuts(node: CutNode) -> Any:
            return self.branched(self.relaxed(node.allowed, node))

        return self.learnt(self._pool.map(with_new_cuts, nodes))

    def _cut(self, node: CutNode) -> None:
        self._solver.load(node.start.widened(self._form).values)
        if self.candidates(node).any():
            self.run.offer(self._settled(self.proof.formulation.read_plan()))
            gap = (self.cutoff - node.bound) / (abs(self.cutoff) or 1.0)
            self.proof.separate(min(_CUT_SHARE * gap, _COARSEST_CUT))
        else:
            self._misses += not self.proof.settle_plan()

    def candidates(self, node: CutNode) -> Flags:
        """Those beside the end of a choice go first, since its ends differ most."""
        leading = self._is_outermost & (node.distances.min(axis=0) > _CLEARLY_FRACTIONAL)
        return leading if leading.any() else super().candidates(node)

    def relaxed(self, allowed: Flags, parent: CutNode) -> CutNode:
        return self._node(allowed, parent.bound, parent.start)

    def _node(self, allowed: Flags, floor: float, start: Vertex | None) -> CutNode:
        high, unit = self._form.high.copy(), self._solver.cost_unit
        high[self._columns[self._is_place]] = allowed[self._is_place]
        form = replace(self._form, high=high)
        bound, reduced, vertex = relax_node(form, start, self.proof.core_rows, self.cutoff / unit, self.run.should_stop)
        allowed = self.fixed(allowed, unit * bound, unit * reduced[self._columns])
        return ChoiceNode(max(floor, unit * bound), allowed, vertex.values[self._columns], vertex)
