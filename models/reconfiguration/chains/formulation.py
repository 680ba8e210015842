"""Loss reconfiguration by chains: the same problem in a far smaller model.

A chain either feeds the junction at one of its ends, or is open at one branch. Either way it is a fixed tree, whose
losses and voltage drop follow from the power that it passes on and the drop at its start.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Decision, Floats, Ints
from ....data.problems.reconfiguration.study import ReconfigurationStudy
from ....data.states import State, Supply
from ....physics.feeder.sweep import Forest, PowerFlow, power_flow, trace
from ...blocks import state_blocks
from ...formulation import Formulation, Model, Row, Term, Values, Variable, integer_value, minimise
from .cuts import ChainCuts
from .flows import ChainFlow, chain_flow, loss_pu
from .planes import EXIT_DROP, LOSS_P, LOSS_Q
from .states import DROP_UNIT, ChainStates
from .trees import ChainTrees


class ChainFormulation(Formulation):
    """Unless it `merges` the open points with no load between them, it has every plan and not only the best."""

    is_relaxation = has_cuts = wants_brief_root = True

    def __init__(self, study: ReconfigurationStudy, merges: bool = True) -> None:
        self.feeder = feeder = study.feeder
        self.model = model = pyo.ConcreteModel("reconfiguration_by_chains")
        self.trees = trees = ChainTrees(feeder, merges)
        scenarios = [
            ChainStates(feeder, trees, s) for s in feeder.nondominated_scenarios(study.weight, feeder.only_consumes)
        ]
        trees.keep_open_points(np.all([states.least_drop <= states.most_drop for states in scenarios], axis=0))
        switch_variables(model, trees)
        one_state(model, trees)
        blocks = state_blocks([model], study.horizon)
        self.flows = [ChainFlow(blocks[State(scenario=states.scenario)], model, states) for states in scenarios]
        self._cuts = []
        for flow in self.flows:
            chain_flow(flow)
            self._cuts.append(ChainCuts(flow))
            self._cuts[-1].seed()
        self.loss_kw = sum(
            float(feeder.base_kva * study.weight[flow.states.scenario]) * loss_pu(flow) for flow in self.flows
        )
        minimise(model, self.loss_kw)
        self._start = np.array([way.start for way in trees.ways], dtype=np.int64)
        self._end = np.array([way.end for way in trees.ways], dtype=np.int64)
        self._last_branch = np.array([way.branches[-1] for way in trees.ways], dtype=np.int64)
        first_rows = np.array([way.rows[0] for way in trees.ways], dtype=np.int64)
        self._first_branch, self._first_bus = trees.chains.branch[first_rows], trees.chains.bus[first_rows]

    def plan_values(self, decision: Decision) -> Values:
        model, feeding = self.model, set(self._feeding(trace(self.feeder, decision > 0)).tolist())
        opened = self._opened(decision)
        return [
            *((opens, float(branch in opened)) for branch, opens in model.opens.items()),
            *((feeds, float(w in feeding)) for w, feeds in model.feeds.items()),
        ]

    def terms(self) -> Iterator[Term]:
        opens, can_close = dict(self.model.opens.items()), self.feeder.closed | self.feeder.switchable
        yield from (("closed", (b,), 1 - opens.get(b, 0)) for b in np.flatnonzero(can_close).tolist())
        yield "loss_kw", (0,), self.loss_kw

    def magnitudes(self) -> dict[int, float]:
        widest = max(float(np.ptp(states.drop_range)) for *_, states in self.flows)
        drop = np.full(len(self.trees.way), max(0.1 / DROP_UNIT, widest / 16))
        return super().magnitudes() | {
            id(variable): float(size[w])
            for block, _, states in self.flows
            for size, *families in (
                (states.typical_power, block.p, block.q),
                (states.typical_loss.real, block.loss_p),
                (states.typical_loss.imag, block.loss_q),
                (states.typical_stub_loss.real, block.stub_loss_p),
                (states.typical_stub_loss.imag, block.stub_loss_q),
                (drop, block.start_drop, block.end_drop, block.stub_drop, getattr(block, "own_drop", {})),
            )
            for family in families
            for w, variable in family.items()
        }

    def choices(self) -> list[list[Variable]]:
        return [chain_states(self.model, self.trees, w) for w in range(0, len(self.trees.ways), 2)]

    def _feeding(self, forest: Forest) -> Ints:
        return np.flatnonzero((forest.via[self._end] == self._last_branch) & forest.supplied[self._end])

    def _opened(self, decision: Decision) -> set[int]:
        stands_for = self.trees.stands_for
        return {stands_for[branch] for branch in np.flatnonzero(decision == 0).tolist() if branch in stands_for}

    def read_plan(self) -> Decision:
        closed = (self.feeder.closed | self.feeder.switchable).astype(np.int64)
        closed[[branch for branch, opens in self.model.opens.items() if integer_value(opens)]] = 0
        return closed

    def _in_force(self, flow: PowerFlow, decision: Decision) -> tuple[Ints, Floats]:
        """The states of a radial plan, and their p, q and drop."""
        trees, feeding = self.trees, self._feeding(flow.forest)
        stubs = [stub for b in sorted(self._opened(decision)) for stub in trees.stubs_at.get(b, ())]
        chosen, passed = np.r_[feeding, stubs].astype(np.int64), np.zeros(len(flow.voltage), dtype=np.complex128)
        leaves = flow.forest.via[self._first_bus] == self._first_branch
        np.add.at(passed, self._start, leaves * flow.sent_power[self._first_bus])
        power, top_sq = np.r_[passed[self._end[feeding]], np.zeros(len(stubs))], self.flows[0].states.top_sq
        drop = (top_sq - np.abs(flow.voltage[self._start[trees.way[chosen]]]) ** 2) / DROP_UNIT
        return chosen, np.c_[power.real, power.imag, drop]

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        values = pyo.ComponentMap((x, 0.0) for x in self.model.component_data_objects(pyo.Var) if x.is_continuous())
        for block, _, states in self.flows:
            if (flow := power_flow(self.feeder, trace(self.feeder, decision > 0), states.scenario)) is None:
                return []
            chosen, points = self._in_force(flow, decision)
            true = states.planes(chosen, np.c_[points, np.ones((len(chosen), 2))])[1]
            for state, (p, q, drop), at in zip(chosen.tolist(), points.tolist(), true, strict=True):
                if state == (w := int(self.trees.way[state])):
                    groups = [block.p, block.q, block.start_drop, block.loss_p, block.loss_q, block.end_drop]
                    found = [p, q, drop, *at[[LOSS_P, LOSS_Q, EXIT_DROP]]]
                else:
                    groups = [block.stub_drop, block.stub_loss_p, block.stub_loss_q]
                    found = [drop, *(at - states.usual[state])[[LOSS_P, LOSS_Q]]]
                values.update(
                    (group[w], float(value)) for group, value in zip(groups, found, strict=True) if w in group
                )
                if state in getattr(block, "own_drop", ()):
                    values[block.own_drop[state]] = drop
        return list(values.items())

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        forest, rows = trace(self.feeder, decision > 0), []
        for cuts, (*_, states) in zip(self._cuts, self.flows, strict=True) if not len(forest.chords) else ():
            if (flow := power_flow(self.feeder, forest, states.scenario)) is not None:
                chosen, points = self._in_force(flow, decision)
                rows += cuts.cut(chosen, np.ones(len(chosen)), points, precision)
        return rows

    def separate(self, precision: float) -> list[Row]:
        return [row for cuts in self._cuts for row in cuts.separate(precision)]

    def no_good_cuts(self, decision: Decision) -> list[Row]:
        """Σ_{b open in the plan} opens[b] ≤ their number − 1. Junctions that need no power may feed each other in a
        ring, and then  Σ_{w within the ring} feeds[w] ≤ its junctions − 1."""
        model, feeder, forest = self.model, self.feeder, trace(self.feeder, decision > 0)
        rows = []
        for chord in forest.chords[~forest.supplied[feeder.from_bus[forest.chords]]]:
            ring = {*forest.path_up(feeder.from_bus[chord]), *forest.path_up(feeder.to_bus[chord])} & {*self.trees.fed}
            within = [model.feeds[w] for j in ring for w in self.trees.into[j] if self._start[w] in ring]
            rows.append(self._no_good(sum(within) <= len(ring) - 1))
        opened = [model.opens[branch] for branch in sorted(self._opened(decision))]
        return rows or [self._no_good(sum(opened) <= len(opened) - 1 if opened else pyo.Constraint.Infeasible)]


def switch_variables(model: Model, trees: ChainTrees) -> None:
    """feeds[w] = 1 if way w feeds its end, and opens[b] = 1 if branch b is open. `stubs` lacks those at a source."""
    model.ways = pyo.Set(initialize=trees.can_feed)
    model.stubs = pyo.Set(
        initialize=[w for w, way in enumerate(trees.ways) if trees.stubs[w] and way.start not in trees.sources]
    )
    model.feeds = pyo.Var(model.ways, domain=pyo.Binary)
    model.opens = pyo.Var(list(trees.stubs_at), domain=pyo.Binary)


def chain_states(model: Model, trees: ChainTrees, w: int) -> list[Variable]:
    """The states of way w's chain, in the order of how much of it the way's start supplies."""
    backwards, forwards = ([model.feeds[v]] if v in model.ways else [] for v in (w ^ 1, w))
    return [*backwards, *(model.opens[b] for b in trees.stubs[w]), *forwards]


def one_state(model: Model, trees: ChainTrees) -> None:
    """feeds[w] + feeds[reverse of w] + Σ_{b in w} opens[b] = 1, and Σ_{w into j} feeds[w] = 1"""

    def rule(m: Model, w: int) -> Any:
        return sum(states) == 1 if (states := chain_states(m, trees, w)) else pyo.Constraint.Infeasible

    model.one_state = pyo.Constraint(range(0, len(trees.ways), 2), rule=rule)
    model.one_parent = pyo.Constraint(trees.fed, rule=lambda m, j: sum(m.feeds[w] for w in trees.into[j]) == 1)
