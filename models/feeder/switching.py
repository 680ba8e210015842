"""What the formulations that choose a radial network share: reconfiguration and expansion."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Flags, Floats, Ints
from ...data.problems.feeder.study import Feeder
from ...data.states import Horizon, State, Supply
from ...physics.feeder.limits import net_of, out_of_limits
from ...physics.feeder.sweep import Forest, PowerFlow, power_flow, trace
from ...physics.interruption import checkpoint
from ..blocks import stage_blocks, state_blocks
from ..extension_points import Leeway
from ..formulation import Model, Row, Values, Variable, integer_value
from .arcs import Arcs, Lines, Stub
from .distflow import DistFlow, Switches, network_sets
from .flow_limits import FlowLimits
from .formulation import FeederFormulation, load_range
from .radiality import radiality


class Stage(NamedTuple):
    """One stage's radial network. `feeds` is in the order of the arcs."""

    block: Model
    feeder: Feeder
    feeds: list[Variable]
    needs_supply: Flags


class SwitchingFormulation(FeederFormulation):
    """A `lean` model begins with the states whose losses have a price, and each stage's peak. It takes in another only
    once a plan fails in it."""

    limits_bind = False

    def __init__(
        self,
        name: str,
        feeders: Sequence[Feeder],
        horizon: Horizon,
        lines: Lines,
        must_close: Flags,
        leeway: Leeway | None,
        supply_all: bool,
        nonlinear: bool,
        lean: bool,
        stubs: Sequence[Stub] = (),
    ) -> None:
        """Unless the model must `supply_all`, a bus whose load can be 0 may stay unsupplied."""
        super().__init__(name, nonlinear, leeway is not None)
        # Shunts may come and go with the stages, and the arcs must allow for any.
        self.arcs = arcs = Arcs(min(reversed(feeders), key=lambda feeder: feeder.is_plain), lines, must_close, stubs)
        self._leeway, self._lean = leeway, lean
        network_sets(self.model, arcs)
        self.stages, blocks = [], stage_blocks(self.model, horizon)
        for t, (block, feeder) in enumerate(zip(blocks, feeders, strict=True)):
            low, high = np.swapaxes([load_range(feeder, leeway, State(t, s)) for s in feeder.scenarios], 0, 1)
            # Shedding a whole load may leave a rounding error.
            rounding = 1e-12 * np.abs(feeder.load_pu) * (leeway is not None)
            draws = (np.maximum(low.real, low.imag) > rounding) | (np.minimum(high.real, high.imag) < -rounding)
            needs_supply = draws.any(axis=0) | feeder.has_generation | supply_all
            feeds = radiality(block, arcs, needs_supply, must_close, low[feeder.peak].real)
            self.stages.append(Stage(block, feeder, feeds, needs_supply))
        self._blocks = state_blocks(blocks, horizon)

    def add_states(self, loss_price: Floats) -> Any:
        """Add the power flows, and return the cost of their losses.

        cost: Σ_{t, s} loss_price[t, s] · loss_kw[t, s]
        """
        for state in self._blocks:
            checkpoint()
            if not self._lean or loss_price[state[:2]] or state.scenario == self.stages[state.stage].feeder.peak:
                self.add_state(state)
        prices = {state: float(loss_price[state[:2]]) for state in self.flows}
        return sum(price * self._blocks[state].loss_kw for state, price in prices.items() if price)

    def add_state(self, state: State) -> None:
        block, feeder, feeds, _ = self.stages[state.stage]
        load, shunt = feeder.load_pu[state.scenario], feeder.shunt_pu[state.scenario]
        limits = FlowLimits(self.arcs, *load_range(feeder, self._leeway, state), shunt, self._leeway)
        flags = {"nonlinear": not self.has_cuts, "lean": self._lean, "limits_bind": self.limits_bind}
        switches = Switches(feeds, block.supplied, list(block.hangs.values()) if self.arcs.stubs else [])
        self.use_flow(state, DistFlow(self._blocks[state], self.arcs, limits, load, shunt, switches, None, **flags))

    @abstractmethod
    def network(self, decision: Decision, stage: int) -> tuple[Feeder, Flags, Flags]:
        """The plan's network in a stage, its closed branches, and the arcs whose line is the one that it has."""

    def _trace(self, decision: Decision, stage: int) -> tuple[Feeder, Forest, Ints]:
        """The plan's network, its trees, and the arcs that feed in them."""
        feeder, closed, in_place = self.network(decision, stage)
        forest = trace(feeder, closed)
        is_along = (forest.via[self.arcs.end] == self.arcs.branch) & forest.supplied[self.arcs.end]
        return feeder, forest, np.flatnonzero(in_place & is_along)

    def power_flows(self, decision: Decision, supply: Supply | None) -> dict[State, tuple[PowerFlow | None, Ints]]:
        flows: dict[State, tuple[PowerFlow | None, Ints]] = {}
        for t in range(len(self.stages)):
            feeder, forest, active = self._trace(decision, t)
            net = net_of(feeder, supply, t)
            flows |= {at: (power_flow(net, forest, at.scenario), active) for at in self.flows if at.stage == t}
        return flows

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        rows = []
        for t in range(len(self.stages)) if len(self.flows) < len(self._blocks) else ():
            feeder, forest, _ = self._trace(decision, t)
            strain = {s: self.strain(decision, t, feeder, power_flow(feeder, forest, s)) for s in feeder.scenarios}
            failing = [State(t, s) for s in sorted(strain, key=strain.__getitem__) if strain[s]]
            if failing and self.flows.keys().isdisjoint(failing):
                self.add_state(failing[-1])
                rows += self._blocks[failing[-1]].component_data_objects(pyo.Constraint)
        return rows + super().cuts_at(decision, precision, supply)

    def strain(self, decision: Decision, stage: int, feeder: Feeder, flow: PowerFlow | None) -> float:
        """0 if a power flow keeps the limits, and otherwise larger for a worse one."""
        if flow is None:
            return np.inf
        return float(np.any(out_of_limits(feeder, flow)) * (1 + flow.loss_pu.sum()))

    def auxiliary_rows(self) -> list[Row]:
        families = ("token_path", "no_island", "transit_balance", "transit_floor", "transit_ceiling")
        return [row for stage in self.stages for name in families for row in getattr(stage.block, name, {}).values()]

    def feeding_branches(self, stage: int) -> Ints:
        return self.arcs.branch[np.flatnonzero([integer_value(variable) for variable in self.stages[stage].feeds])]

    def plan_values(self, decision: Decision) -> Values:
        values: Values = []
        for t, stage in enumerate(self.stages):
            on = np.zeros(len(self.arcs))
            on[self._trace(decision, t)[2]] = 1
            values += zip(stage.feeds, on.tolist(), strict=True)
        return values

    def no_good_cuts(self, decision: Decision) -> list[Row]:
        """Where the fault lies in one part of the network, cut off every plan that has the same part."""
        rows = []
        for t, stage in enumerate(() if self._leeway is not None and self._leeway.frees_physics else self.stages):
            feeder, forest, active = self._trace(decision, t)
            if len(islands := forest.chords[~forest.supplied[feeder.from_bus[forest.chords]]]):
                rows += [self._no_good_loop(stage, forest, chord) for chord in islands]
            elif self._leeway is None:
                head, flows = forest.heads(), filter(None, (power_flow(feeder, forest, s) for s in feeder.scenarios))
                faulty = {bus for flow in flows for bus in head[np.logical_or(*out_of_limits(feeder, flow))].tolist()}
                rows += [self._no_good_feeder(decision, t, head == bus, active) for bus in sorted(faulty)]
        return rows or super().no_good_cuts(decision)

    def _no_good_loop(self, stage: Stage, forest: Forest, chord: int) -> Row:
        """Σ_{b within S} closed[b] ≤ |S| − 1, for buses S that have formed an unsupplied loop"""
        feeder = stage.feeder
        members = list({*forest.path_up(feeder.from_bus[chord]), *forest.path_up(feeder.to_bus[chord])})
        within = np.flatnonzero(np.isin(feeder.from_bus, members) & np.isin(feeder.to_bus, members))
        return self._no_good(sum(stage.block.closed[feeder.branch_ids[b]] for b in within) <= len(members) - 1)

    def _no_good_feeder(self, decision: Decision, stage: int, members: Flags, active: Ints) -> Row:
        """Σ_{a in the feeder} (1 − feeds[a]) + Σ_{a from the feeder to another bus} feeds[a]
        + Σ_{stubs on the feeder} [hangs differs from the plan's] ≥ 1

        A source's voltage is fixed, so a feeder that breaks a limit does so whatever the other feeders are.
        """
        arcs, (block, _, feeds, _) = self.arcs, self.stages[stage]
        own, outgoing = active[members[arcs.end[active]]], np.flatnonzero(members[arcs.start] & ~members[arcs.end])
        terms = [*(1 - feeds[a] for a in own), *(feeds[a] for a in outgoing)]
        for stub, does in zip(arcs.stubs, self.hanging(decision, stage), strict=True):
            hangs = block.hangs[arcs.feeder.branch_ids[stub.branch], stub.conductor]
            terms += [1 - hangs if does else hangs] * bool(members[stub.bus])
        return self._no_good(sum(terms) >= 1)

    def hanging(self, decision: Decision, stage: int) -> list[bool]:
        """Which of the stubs the plan has."""
        return []
