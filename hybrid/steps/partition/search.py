"""Branch and price: split the plans by their relaxation, and close each leaf with a MILP over its core of feeders."""

import heapq
import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ....data.arrays import Decision, Floats
from ....data.problems.expansion.study import ExpansionStudy
from ....heuristics.landscape import Search
from ....models.expansion.partition.bound import Lagrangian, Priced
from ....models.expansion.partition.feeders import Feeders, feeders_of
from ....models.expansion.partition.formulation import Incumbent, PartitionFormulation
from ....models.expansion.partition.master import MasterSolution, RestrictedMaster
from ....models.expansion.partition.scope import Branching, Scope, level_branchings, slot_branchings, source_branchings
from ...run.request import Request
from ...run.state import Run, within_gap
from ...run.stopping import Rule, brief_while_compiling, never
from ...solvers.growing import GrowingProgramme
from ..cut_loop import Proof
from .rounding import annealed

# This many splits that have not been tried before are tried at each node.
_TRIED_SPLITS = 6
# Dives find plans. They take this many nodes for each that is taken for its bound.
_DIVING = 0.3
# Annealing may take this share of the time, at nodes that promise this share of the cost.
_ROUNDING, _WORTH_ROUNDING = 0.15, 0.01
# A node waits once its bound is this share above another's, since a better plan may close it as it is.
_PAUSE = 0.04
# A leaf that is still open after this many ever wider cores is left to another model.
_MOST_EFFORT = 10


@dataclass(order=True, frozen=True)
class Node:
    """A `leaf` has the prices at which its relaxation was whole."""

    bound: float
    scope: Scope = field(compare=False)
    duals: Floats = field(compare=False)
    leaf: Priced | None = field(default=None, compare=False)
    effort: int = field(default=0, compare=False)


class PartitionSearch:
    """Every plan that is cheaper than the run's is in the scope of an open node, so their least bound holds."""

    def __init__(self, run: Run, request: Request[ExpansionStudy], lagrangian: Lagrangian) -> None:
        self.run, self.request, self.lagrangian = run, request, lagrangian
        self._open = [Node(0.0, lagrangian.everything, np.zeros(lagrangian.dual_count))]
        self._relaxation = RestrictedMaster(lagrangian, GrowingProgramme())
        net = lagrangian.net
        # Where no power is negative, a feeder that draws less is never worse for its substation.
        self._lighter_is_better = net.only_consumes & (net.load.real >= 0) & (net.load.imag >= 0)
        self._metered = ~self._lighter_is_better
        self._offered: Decision | None = None
        self._gains: dict[tuple, float] = {}
        self._until: Rule = never
        self._rounding_seconds = 0.0
        self._dearest = net.dearest_lines + float(lagrangian.levels.cost.sum()) + lagrangian.feeder_cost

    def start_from(self, priced: Priced, feeders: Feeders) -> None:
        """Take good duals for the root, and the feeders that its relaxation is likely to use."""
        self._open = [Node(max(priced.bound, 0.0), priced.scope, priced.duals)]
        self._relaxation.offer(feeders)

    @property
    def _cutoff(self) -> float:
        return min(self.run.objective, self._dearest)

    def _should_stop(self) -> bool:
        return self.run.should_stop() or self._until()

    def advance(self, until: Rule = never) -> None:
        run, self._until = self.run, until
        if run.is_over:
            return
        with run.phase("partition") as phase:
            phase.notes = self._notes = {"nodes": 0, "milp_solves": 0}
            dived = 0
            while not run.proved and not self._should_stop() and self._open[0].effort < _MOST_EFFORT:
                dives, next_node = dived <= _DIVING * (phase.notes["nodes"] - dived), [heapq.heappop(self._open)]
                while next_node:
                    node = next_node.pop()
                    children = self._branch(node) if node.leaf is None else self._close(node, node.leaf)
                    children = [child for child in children if child.bound < self._cutoff]
                    phase.notes["nodes"], dived = phase.notes["nodes"] + 1, dived + dives
                    if dives and children and children[0].scope is not node.scope and not self._should_stop():
                        next_node.append(children.pop(0))
                    for child in children:
                        heapq.heappush(self._open, child)
                    run.raise_bound(min([run.objective, *(other.bound for other in self._open[:1] + next_node)]))

    def _is_enough(self, pause_at: float, bound: float, reach: float) -> bool:
        """Whether a node is closed, must wait, or is so near the most that it can reach that a split gains more."""
        run = self.run
        if bound >= pause_at or (run.best is not None and within_gap(run.objective, bound, 0.9 * run.gap)):
            return True
        return reach - bound <= max(0.1 * run.gap * bound, min(0.05 * (run.objective - reach), 0.01 * bound))

    def _branch(self, node: Node) -> list[Node]:
        run, net, levels = self.run, self.lagrangian.net, self.lagrangian.levels
        if run.best is not None and self._offered is not run.best:
            self._offered = run.best
            self._relaxation.offer(feeders_of(self.request.study, run.best))
        rival = self._open[0].bound if self._open else math.inf
        pause_at = min(self._cutoff, max(rival, node.bound) + _PAUSE * max(rival, self.lagrangian.feeder_cost))
        relaxed = self._relaxation.solve(node.scope, node.duals, partial(self._is_enough, pause_at), self._should_stop)
        priced, bound = relaxed.priced, max(node.bound, relaxed.priced.bound)
        if self._should_stop() or bound >= pause_at:
            return [replace(node, bound=bound, duals=priced.duals)]
        scope = replace(node.scope, levels=node.scope.levels & (priced.bound + priced.reduced_costs < self._cutoff))
        if not (splits := list(level_branchings(scope, levels, relaxed.level_shares))):
            self._round(relaxed)
            splits = list(source_branchings(scope, net, relaxed.feeders, relaxed.feeder_shares))
            splits = splits or list(slot_branchings(scope, net, relaxed.feeders, relaxed.feeder_shares))
        if not splits or (run.best is not None and within_gap(run.objective, bound, run.gap)):
            return [Node(bound, scope, priced.duals, priced)]

        def least_in(part: Scope) -> float:
            excess = np.full(len(net.load), math.inf)
            np.minimum.at(excess, levels.source[part.levels], priced.reduced_costs[part.levels])
            return priced.bound + float(excess[net.source_voltage > 0].sum())

        parts = self._best_split(splits, relaxed).likelier_first
        return [Node(max(bound, least_in(part)), part, priced.duals) for part in parts]

    def _round(self, relaxed: MasterSolution) -> None:
        run, began = self.run, self.run.working_seconds
        has_room = run.best is None or not within_gap(run.objective, relaxed.objective, _WORTH_ROUNDING)
        if has_room and self._rounding_seconds <= _ROUNDING * began and relaxed.level_shares.any():
            search = Search(self.request.seed + self._notes["nodes"], brief_while_compiling(self._should_stop))
            run.offer(annealed(self.request.study, self.lagrangian.levels, relaxed, search))
            self._rounding_seconds += run.working_seconds - began

    def _best_split(self, splits: list[Branching], relaxed: MasterSolution) -> Branching:
        """The one that raises both sides' relaxations most, by what it did where it was first tried."""
        scale = max(abs(relaxed.objective), self.lagrangian.feeder_cost)
        most = min(abs(self.run.objective - relaxed.objective), 0.02 * scale)
        splits.sort(key=lambda split: -split.weight * min(split.share, 1 - split.share))
        for split in [split for split in splits if split.key not in self._gains][:_TRIED_SPLITS]:
            rises = [self._relaxation.estimate(part, self._should_stop) - relaxed.objective for part in split.scopes]
            self._gains[split.key] = math.prod(min(max(rise, 1e-6 * scale), most) for rise in rises) / split.doubt
        return max(splits, key=lambda split: self._gains.get(split.key, -1.0) * split.doubt)

    def _close(self, node: Node, priced: Priced) -> list[Node]:
        """The MILP has the feeders and levels within a margin of the bound. A plan with any other is dearer by it."""
        run, lagrangian, effort = self.run, self.lagrangian, node.effort
        every = self._metered.copy()
        every[[tier.source for tier in priced.floors if priced.duals[tier.capacity_at]]] = True
        priced = priced._replace(reduced_costs=np.where(node.scope.levels, priced.reduced_costs, math.inf))
        margin = 0.005 * max(priced.bound, lagrangian.feeder_cost) * 3**effort
        margin = min(margin, (self._cutoff - priced.bound) * (1 + 1e-9))
        for _ in range(40):
            core = lagrangian.core(priced, margin, every, 1000 * 4**effort, 10_000 * 2 ** min(effort, 4))
            if core is not None or self._should_stop():
                break
            margin /= 2
        if core is None or self._should_stop():
            return [replace(node, effort=effort + (core is None))]
        feeders = core[0].undominated(~every, self._lighter_is_better)
        known = None if run.best is None else Incumbent(run.best, run.objective)
        levels = lagrangian.levels.only(priced.reduced_costs < margin)
        formulation = PartitionFormulation(self.request.study, feeders, levels, known, ~every)
        inner = Run(run.offer, run.remaining_seconds, 0.9 * run.gap, should_stop=self._should_stop)
        if known is not None:
            inner.offer(known.plan)
        try:
            proof = Proof(inner, formulation, self.request.solver, priced.bound + core[1])
            proof.advance(known is not None, node_limit=200 * 4**effort)
        except TimeoutError:
            return [node]
        run.interrupted |= inner.interrupted
        self._notes["milp_solves"] += proof.notes["milp_solves"]
        self._metered[list(formulation.overloaded)] = True
        return [replace(node, bound=max(node.bound, inner.bound), effort=effort + 1)]
