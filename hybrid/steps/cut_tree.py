"""Branch and cut in one tree, for a model whose cuts matter far from the root.

HiGHS takes no cuts during its search. So its bound suffers wherever a node's flows differ from those at the root, and
each plan that the model underprices costs it a new search.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...data.arrays import Decision, Flags
from ...models.formulation import Variable
from ..kernel.choices import ChoiceNode, ChoiceTree
from ..run.stopping import Rule, never
from ..solvers.linear import Basis
from ..solvers.nodes import UnsolvedError, Vertex, relax_node
from .cut_loop import Proof

CutNode: TypeAlias = ChoiceNode[Vertex]

_RELIABILITY, _MOST_TRIALS = 2, 8
_CLEARLY_FRACTIONAL = 0.02
# A node is cut to within this share of its own gap.
_CUT_SHARE, _COARSEST_CUT = 0.5, 1e-2


class CutTree(ChoiceTree[Vertex]):
    """It branches on the `choices`, and on each of the `integers` as a choice among its values.

    Each node's point is rounded, and `settled` makes a plan of it. Without that, to judge is taken to be slow: only an
    integral point is judged, once no cut removes it.

    HiGHS's own search is better once `most_idle` nodes yield under a cut each, or so many plans are infeasible or
    recur.
    """

    width = 8

    def __init__(
        self,
        proof: Proof,
        choices: list[list[Variable]],
        settled: Callable[[Decision], Decision] | None,
        threads: int,
        most_idle: int | None = None,
        integers: Sequence[Variable] = (),
    ) -> None:
        columns, form = proof.solver.columns_of(list(integers)), proof.solver.programme()
        self._integers = columns = columns[columns >= 0]
        sizes = np.r_[list(map(len, choices)), form.high[columns] - form.low[columns] + 1].astype(np.int64)
        position = np.arange(sizes.max(initial=1))[:, None]
        self._is_place, self._is_outermost = position < sizes, (position == 0) | (position == sizes - 2)
        super().__init__(proof.run, self._is_place.shape, _RELIABILITY, _MOST_TRIALS)
        self.proof, self._solver, self._settled, self._threads = proof, proof.solver, settled, threads
        self._values, self._count = form.low[columns] + position, len(choices)
        self._is_binary, self._columns = (
            self._is_place[:, : self._count],
            np.zeros((len(position), self._count), np.int64),
        )
        self._columns.T[self._is_binary.T] = self._solver.columns_of([each for choice in choices for each in choice])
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
        is_open = np.c_[form.high[self._columns] > 0, np.ones(self._values.shape, dtype=bool)]
        return self._node(self._is_place & is_open, -math.inf, None)

    def _take_cuts(self) -> int:
        count = self.proof.flush()
        self._form = self._solver.programme()
        return count

    def children(self, nodes: list[CutNode]) -> list[CutNode]:
        nodes = [each for node in nodes for each in self._cut(node)]
        self._cuts_by_step.append(self._take_cuts())
        self.proof.notes["nodes"] += len(nodes)

        def with_new_cuts(node: CutNode) -> Any:
            return self.branched(self.relaxed(node.allowed, node))

        return self.learnt(self._pool.map(with_new_cuts, nodes))

    def _cut(self, node: CutNode) -> list[CutNode]:
        """Returns the node. If its no-good cut does not remove an integral point, as that of an integer between its
        bounds may not, it is halved instead, down to that point alone."""
        self._solver.load(node.start.widened(self._form).values)
        proof, gap = self.proof, (self.cutoff - node.bound) / (abs(self.cutoff) or 1.0)
        precision = min(_CUT_SHARE * gap, _COARSEST_CUT)
        if self.candidates(node).any():
            if self._settled is not None:
                self.run.offer(self._settled(proof.formulation.read_plan()))
            proof.separate(precision)
        elif self._settled is not None or not proof.separate(0.1 * precision):
            recurs = len(self._integers) and proof.has_excluded_point()
            self._misses += not proof.settle_plan()
            if recurs:
                return self._halves(node)
        return [node]

    def _halves(self, node: CutNode) -> list[CutNode]:
        for choice in np.flatnonzero(node.allowed.sum(axis=0) > 1)[:1]:
            is_first = np.zeros(node.allowed.shape, dtype=bool)
            is_first[node.allowed[:, choice].argmax(), choice] = True
            is_other = np.arange(len(is_first.T)) != choice
            return [replace(node, allowed=node.allowed & side) for side in (is_first | is_other, ~is_first)]
        return []

    def candidates(self, node: CutNode) -> Flags:
        """Those beside the end of a choice go first, since its ends differ most."""
        leading = self._is_outermost & (node.distances.min(axis=0) > _CLEARLY_FRACTIONAL)
        return leading if leading.any() else super().candidates(node)

    def relaxed(self, allowed: Flags, parent: CutNode) -> CutNode:
        return self._node(allowed, parent.bound, parent.start)

    def _node(self, allowed: Flags, floor: float, start: Vertex | None) -> CutNode:
        low, high, unit = self._form.low.copy(), self._form.high.copy(), self._solver.cost_unit
        if not allowed.any(axis=0).all():
            return ChoiceNode(
                math.inf, allowed, np.zeros(allowed.shape), Vertex(low, Basis(low > 0, self._integers[:0]))
            )
        high[self._columns[self._is_binary]] = allowed[:, : self._count][self._is_binary]
        values, integers = self._values, self._integers
        low[integers] = np.where(allowed[:, self._count :], values, math.inf).min(axis=0)
        high[integers] = np.where(allowed[:, self._count :], values, -math.inf).max(axis=0)
        form = replace(self._form, low=low, high=high)
        bound, reduced, vertex = relax_node(form, start, self.proof.core_rows, self.cutoff / unit, self.run.should_stop)
        away = reduced[integers] * (values - np.where(reduced[integers] > 0, low[integers], high[integers]))
        allowed = self.fixed(allowed, unit * bound, unit * np.c_[reduced[self._columns], away])
        shares = np.c_[vertex.values[self._columns], np.maximum(1 - np.abs(vertex.values[integers] - values), 0.0)]
        return ChoiceNode(max(floor, unit * bound), allowed, shares, vertex)
