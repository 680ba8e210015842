"""What the formulations that choose a radial network share: reconfiguration and expansion."""

from abc import abstractmethod

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Flags, Ints, Supply
from ...data.problems.feeder.study import Feeder
from ...physics.feeder.limits import net_of, out_of_limits
from ...physics.feeder.sweep import Forest, PowerFlow, power_flow, trace
from ..formulation import Row, Values, whole
from ..openings import Leeway
from .arcs import Arcs, FlowLimits, Lines
from .distflow import DistFlow, network_sets
from .formulation import FeederFormulation, load_range
from .radiality import radiality


class SwitchingFormulation(FeederFormulation):
    def __init__(
        self, name: str, feeder: Feeder, lines: Lines, must_close: Flags, leeway: Leeway | None, supply_all: bool
    ) -> None:
        """Unless the model must `supply_all`, a bus whose load can be 0 may stay unsupplied."""
        self.model = model = pyo.ConcreteModel(name)
        self.arcs = arcs = Arcs(feeder, lines, must_close)
        self.flows, self.tangents = {}, []
        low, high = load_range(feeder, feeder.p_pu + 1j * feeder.q_pu, leeway, None)
        self.limits = FlowLimits(arcs, low, high)
        self._loads_vary = leeway is not None
        # Shedding a whole load may leave a rounding error.
        rounding = 1e-12 * np.hypot(feeder.p_pu, feeder.q_pu) * self._loads_vary
        draws = (np.maximum(low.real, low.imag) > rounding) | (np.minimum(high.real, high.imag) < -rounding)
        self.needs_supply = draws | supply_all
        network_sets(model, arcs)
        self.feeds = radiality(model, arcs, self.needs_supply, must_close, low.real)

    def add_distflow(self, nonlinear: bool, lean: bool, limits_bind: bool = False) -> None:
        load = self.arcs.feeder.p_pu + 1j * self.arcs.feeder.q_pu
        self.flow = DistFlow(self.model, self.arcs, self.limits, load, self.feeds, None, nonlinear, lean, limits_bind)
        self.use_flows({None: self.flow}, nonlinear)
        self.model.loss_kw = pyo.Expression(expr=self.flow.loss_kw())

    @abstractmethod
    def network(self, decision: Decision) -> tuple[Feeder, Flags, Flags]:
        """The plan's network, its closed branches, and the arcs whose line is the one that it has."""

    def _trace(self, decision: Decision) -> tuple[Feeder, Forest, Ints]:
        """The plan's network, its trees, and the arcs that feed in them."""
        feeder, closed, in_place = self.network(decision)
        forest = trace(feeder, closed)
        return feeder, forest, np.flatnonzero(in_place & self._along(forest))

    def _along(self, forest: Forest) -> Flags:
        return (forest.via[self.arcs.end] == self.arcs.branch) & forest.supplied[self.arcs.end]

    def power_flows(self, decision: Decision, supply: Supply | None) -> tuple[list[PowerFlow | None], Ints]:
        feeder, forest, active = self._trace(decision)
        return [power_flow(net_of(feeder, supply), forest)], active

    def auxiliary_rows(self) -> list[Row]:
        families = ("token_path", "no_island", "transit_balance", "transit_floor", "transit_ceiling")
        return [row for name in families for row in getattr(self.model, name, {}).values()]

    def feeding_arcs(self) -> Ints:
        return np.flatnonzero([whole(variable) for variable in self.feeds])

    def plan_values(self, decision: Decision) -> Values:
        on = np.zeros(len(self.arcs))
        on[self._trace(decision)[2]] = 1
        return list(zip(self.feeds, on.tolist(), strict=True))

    def exclude(self, decision: Decision) -> list[Row]:
        """Where the fault lies in one part of the network, cut off every plan that has the same part."""
        feeder, forest, active = self._trace(decision)
        if len(islands := forest.chords[~forest.supplied[feeder.from_bus[forest.chords]]]):
            return [self._exclude_loop(forest, chord) for chord in islands]
        if not self._loads_vary and (flow := power_flow(feeder, forest)) is not None:
            head = forest.heads()
            faulty = np.unique(head[np.logical_or(*out_of_limits(feeder, flow))])
            if len(faulty):
                return [self._exclude_feeder(head == bus, active) for bus in faulty]
        return super().exclude(decision)

    def _exclude_loop(self, forest: Forest, chord: int) -> Row:
        """Σ_{b within S} closed[b] ≤ |S| − 1, for buses S that have formed an unsupplied loop"""
        feeder = self.arcs.feeder
        members = list({*forest.path_up(feeder.from_bus[chord]), *forest.path_up(feeder.to_bus[chord])})
        within = np.flatnonzero(np.isin(feeder.from_bus, members) & np.isin(feeder.to_bus, members))
        return self._exclusion(sum(self.model.closed[feeder.branch_ids[b]] for b in within) <= len(members) - 1)

    def _exclude_feeder(self, members: Flags, active: Ints) -> Row:
        """Σ_{a in the feeder} (1 − feeds[a]) + Σ_{a from the feeder to another bus} feeds[a] ≥ 1

        A source's voltage is fixed, so a feeder that breaks a limit does so whatever the other feeders are.
        """
        arcs = self.arcs
        own, outgoing = active[members[arcs.end[active]]], np.flatnonzero(members[arcs.start] & ~members[arcs.end])
        return self._exclusion(sum(1 - self.feeds[a] for a in own) + sum(self.feeds[a] for a in outgoing) >= 1)
