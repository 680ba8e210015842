"""Branch and price on the partition into feeders. A MILP over its core of feeders closes each leaf."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...data.arrays import Decision, Flags, Floats
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.landscape import Search
from ...models.expansion.partition.bound import Lagrangian, Priced
from ...models.expansion.partition.feeders import Feeders, feeders_of
from ...models.expansion.partition.formulation import Incumbent, PartitionFormulation, PartitionWithSide
from ...models.expansion.partition.master import MasterSolution, RestrictedMaster
from ...models.expansion.partition.scope import (
    Branching,
    Scope,
    level_branchings,
    own_branchings,
    slot_branchings,
    source_branchings,
)
from ...physics import Evaluation
from ..kernel.tree import SearchTree
from ..run.request import Request
from ..run.state import Run, within_gap
from ..run.stopping import brief_while_compiling
from ..solvers.linear import LinearProgramme
from ..steps.cut_loop import Proof
from .rounding import annealed

# This many branchings that have not been tried before are tried at each node.
_MOST_TRIALS = 6
# Annealing may take this share of the time, at nodes that promise this share of the cost.
_ROUNDING, _WORTH_ROUNDING = 0.15, 0.01
# A node waits once its bound is this share above another's, since a better plan may close it as it is.
_PAUSE = 0.04
# A leaf that is still open after this many ever wider cores is left to another model.
_MOST_EFFORT = 10
# With more side constraints, hardly a feeder is no worse than another in all of them.
_MOST_COMPARED_ROWS = 100


@dataclass(frozen=True, eq=False)
class ScopeNode:
    """A `leaf` has the prices at which its relaxation was integral."""

    bound: float
    scope: Scope
    duals: Floats
    leaf: Priced | None = None
    effort: int = 0


class BranchAndPrice(SearchTree[ScopeNode]):
    diving = 0.3

    def __init__(self, run: Run, request: Request[ExpansionStudy], lagrangian: Lagrangian) -> None:
        super().__init__(run)
        self.request, self.lagrangian, self.milp_solves = request, lagrangian, 0
        self._side = side = lagrangian.side
        self._root = ScopeNode(
            0.0 if side is None else side.floor, lagrangian.everything, np.zeros(lagrangian.dual_count)
        )
        self._relaxation = RestrictedMaster(lagrangian, LinearProgramme(presolve="choose"))
        net = lagrangian.net
        # Where no power is negative, a feeder that draws less is never worse for its substation.
        self._lighter_is_better = net.only_consumes & (net.load.real >= 0) & (net.load.imag >= 0)
        self._metered = ~self._lighter_is_better
        self._offered: Decision | None = None
        self._gains: dict[tuple, float] = {}
        self._rounding_seconds, self._is_stuck = 0.0, False
        self.dearest = net.dearest_lines + float(lagrangian.levels.cost.sum()) + lagrangian.feeder_cost
        self.dearest += 0.0 if side is None else side.ceiling

    def start_from(self, priced: Priced, feeders: Feeders) -> None:
        """Take good duals for the root, and the feeders that its relaxation is likely to use."""
        self._root = ScopeNode(max(priced.bound, self._root.bound), priced.scope, priced.duals)
        self._relaxation.offer(feeders)

    def root(self) -> ScopeNode:
        return self._root

    def children(self, nodes: list[ScopeNode]) -> list[ScopeNode]:
        (node,) = nodes
        if node.effort >= _MOST_EFFORT:
            self._is_stuck = True
            return nodes
        return self._branch(node) if node.leaf is None else self._close(node, node.leaf)

    def pays(self) -> bool:
        return not self._is_stuck

    def is_deeper(self, child: ScopeNode, parent: ScopeNode) -> bool:
        return child.scope is not parent.scope

    def _is_enough(self, pause_at: float, bound: float, reach: float) -> bool:
        """Whether a node is closed, must wait, or is so near the most that it can reach that branching gains more."""
        run = self.run
        if bound >= pause_at or (run.best is not None and within_gap(run.objective, bound, 0.9 * run.gap)):
            return True
        return reach - bound <= max(0.1 * run.gap * abs(bound), min(0.05 * (run.objective - reach), 0.01 * abs(bound)))

    def _branch(self, node: ScopeNode) -> list[ScopeNode]:
        run, net, levels = self.run, self.lagrangian.net, self.lagrangian.levels
        if run.best is not None and self._offered is not run.best:
            self._offered = run.best
            self._relaxation.offer(feeders_of(self.request.study, run.best))
        rival = self.least_open
        pause_at = min(self.cutoff, max(rival, node.bound) + _PAUSE * max(abs(rival), self.lagrangian.feeder_cost))
        relaxed = self._relaxation.solve(node.scope, node.duals, partial(self._is_enough, pause_at), self.should_stop)
        priced, bound = relaxed.priced, max(node.bound, relaxed.priced.bound)
        if self.should_stop() or bound >= pause_at:
            return [replace(node, bound=bound, duals=priced.duals)]
        scope = replace(node.scope, levels=node.scope.levels & (priced.bound + priced.reduced_costs < self.cutoff))
        branchings = list(level_branchings(scope, levels, relaxed.level_shares))
        branchings += () if self._side is None else own_branchings(scope, self._side, relaxed.own_values)
        if not branchings:
            self._round(relaxed)
            branchings = list(source_branchings(scope, net, relaxed.feeders, relaxed.feeder_shares))
            branchings = branchings or list(slot_branchings(scope, net, relaxed.feeders, relaxed.feeder_shares))
        if not branchings or (run.best is not None and within_gap(run.objective, bound, run.gap)):
            return [ScopeNode(bound, scope, priced.duals, priced)]

        def least_in(part: Scope) -> float:
            reduced = np.full(len(net.load), math.inf)
            np.minimum.at(reduced, levels.source[part.levels], priced.reduced_costs[part.levels])
            return priced.bound + float(reduced[net.source_voltage > 0].sum())

        parts = self._strong_branching(branchings, relaxed).likelier_first
        return [ScopeNode(max(bound, least_in(part)), part, priced.duals) for part in parts]

    def _round(self, relaxed: MasterSolution) -> None:
        run, began = self.run, self.run.working_seconds
        has_room = run.best is None or not within_gap(run.objective, relaxed.objective, _WORTH_ROUNDING)
        if has_room and self._rounding_seconds <= _ROUNDING * began and relaxed.level_shares.any():
            search = Search(self.request.seed + self.nodes, brief_while_compiling(self.should_stop))
            run.offer(annealed(self.lagrangian.repriced(self.request.study), self.lagrangian.levels, relaxed, search))
            self._rounding_seconds += run.working_seconds - began

    def _strong_branching(self, branchings: list[Branching], relaxed: MasterSolution) -> Branching:
        """The one that raises both sides' relaxations most, by what it did where it was first tried."""
        scale = max(abs(relaxed.objective), self.lagrangian.feeder_cost)
        most = min(abs(self.run.objective - relaxed.objective), 0.02 * scale)
        branchings.sort(key=lambda each: -each.weight * min(each.share, 1 - each.share))
        for each in [each for each in branchings if each.key not in self._gains][:_MOST_TRIALS]:
            gains = [self._relaxation.estimate(part, self.should_stop) - relaxed.objective for part in each.scopes]
            self._gains[each.key] = math.prod(min(max(gain, 1e-6 * scale), most) for gain in gains) / each.doubt
        return max(branchings, key=lambda each: self._gains.get(each.key, -1.0) * each.doubt)

    def _close(self, node: ScopeNode, priced: Priced) -> list[ScopeNode]:
        """The MILP has the feeders and levels within a margin of the bound. A plan with any other is dearer by it."""
        run, lagrangian, effort = self.run, self.lagrangian, node.effort
        every = self._metered | (self._side is not None and self._side.reads_sizes)
        every[[tier.source for tier in priced.floors if priced.duals[tier.capacity_at]]] = True
        priced = priced._replace(reduced_costs=np.where(node.scope.levels, priced.reduced_costs, math.inf))
        margin = 0.005 * max(abs(priced.bound), lagrangian.feeder_cost) * 3**effort
        margin = min(margin, (self.cutoff - priced.bound) * (1 + 1e-9))
        for _ in range(40):
            core = lagrangian.core(priced, margin, every, 1000 * 4**effort, 10_000 * 2 ** min(effort, 4))
            if core is not None or self.should_stop():
                break
            margin /= 2
        if core is None or self.should_stop():
            return [replace(node, effort=effort + (core is None))]
        known = None if run.best is None else Incumbent(run.best, run.objective)
        formulation = self._core_model(core[0], priced.reduced_costs < margin, every, known, node.scope)
        inner = Run(run.offer, run.remaining_seconds, 0.9 * run.gap, should_stop=self.should_stop)
        if known is not None:
            inner.keep(known.plan, cast(Evaluation, run.evaluation))
        try:
            proof = Proof(inner, formulation, self.request.solver, priced.bound + core[1])
            proof.advance(known is not None and self._side is None, node_limit=200 * 4**effort)
        except TimeoutError:
            return [node]
        run.interrupted |= inner.interrupted
        self.milp_solves += proof.notes["milp_solves"]
        self._metered[list(formulation.overloaded)] = True
        return [replace(node, bound=max(node.bound, inner.bound), effort=effort + 1)]

    def _core_model(
        self, feeders: Feeders, is_offered: Flags, every: Flags, known: Incumbent | None, scope: Scope
    ) -> PartitionFormulation:
        study, levels, side = self.request.study, self.lagrangian.levels, self._side
        if side is None:
            feeders = feeders.undominated(~every, self._lighter_is_better)
            return PartitionFormulation(study, feeders, levels.only(is_offered), known, ~every)
        if len(side.own.rows) <= _MOST_COMPARED_ROWS:
            feeders = feeders.undominated(~every, self._lighter_is_better, side.burdens(feeders))
        return PartitionWithSide(study, feeders, levels, ~every, side, is_offered, scope.ends, self.run.objective)
