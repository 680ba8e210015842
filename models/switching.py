"""What the formulations that choose a radial network share: reconfiguration and expansion."""

from abc import abstractmethod

import numpy as np
import pyomo.environ as pyo

from ..data.arrays import Decision, Flags, Ints
from ..data.feeder import Feeder
from ..physics.feeder import out_of_limits
from ..physics.sweep import Forest, PowerFlow, power_flow, trace
from .arcs import Arcs, FlowLimits, Lines
from .distflow import DistFlow, network_sets
from .formulation import Formulation, Row, Values, whole
from .radiality import radiality
from .tangents import Tangents


class SwitchingFormulation(Formulation):
    def __init__(self, name: str, feeder: Feeder, lines: Lines, needs_supply: Flags, must_close: Flags) -> None:
        self.model = model = pyo.ConcreteModel(name)
        self.arcs = arcs = Arcs(feeder, lines, must_close)
        self.limits = FlowLimits(arcs, feeder.p_pu, feeder.q_pu, feeder.q_pu)
        self.tangents: Tangents | None = None
        network_sets(model, arcs)
        self.feeds = radiality(model, arcs, needs_supply, must_close)

    def add_distflow(self, nonlinear: bool, lean: bool, limits_bind: bool = False) -> None:
        self.is_relaxation = self.has_cuts = not nonlinear
        self.flow = DistFlow(self.model, self.arcs, self.limits, self.feeds, None, nonlinear, lean, limits_bind)
        self.tangents = None if nonlinear else Tangents(self.flow)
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

    def power_flow(self, decision: Decision) -> tuple[PowerFlow | None, Ints]:
        feeder, forest, active = self._trace(decision)
        return power_flow(feeder, forest), active

    def feeding_arcs(self) -> Ints:
        return np.flatnonzero([whole(variable) for variable in self.feeds])

    def plan_values(self, decision: Decision) -> Values:
        on = np.zeros(len(self.arcs))
        on[self._trace(decision)[2]] = 1
        return list(zip(self.feeds, on.tolist(), strict=True))

    def state_values(self, decision: Decision) -> Values:
        flow, active = self.power_flow(decision)
        return [] if flow is None else self.flow.state_values(flow, active)

    def separate(self, precision: float) -> list[Row]:
        return self.tangents.separate(precision) if self.tangents else []

    def cuts_at(self, decision: Decision, precision: float) -> list[Row]:
        if self.tangents is None:
            return []
        flow, active = self.power_flow(decision)
        return [] if flow is None else self.tangents.touch(flow, active, precision)

    def exclude(self, decision: Decision) -> list[Row]:
        """Where the fault lies in one part of the network, cut off every plan that has the same part."""
        feeder, forest, active = self._trace(decision)
        if len(islands := forest.chords[~forest.supplied[feeder.from_bus[forest.chords]]]):
            return [self._exclude_loop(forest, chord) for chord in islands]
        if (flow := power_flow(feeder, forest)) is not None:
            head = forest.heads()
            faulty = np.unique(head[np.logical_or(*out_of_limits(feeder, flow))])
            if len(faulty):
                return [self._exclude_feeder(head == bus, active) for bus in faulty]
        return super().exclude(decision)

    def _exclude_loop(self, forest: Forest, chord: int) -> Row:
        """Σ_{a within S} feeds[a] ≤ |S| − 1, for buses S that a solver's tolerances let form an island"""
        arcs, feeder = self.arcs, self.arcs.feeder
        members = list({*forest.path_up(feeder.from_bus[chord]), *forest.path_up(feeder.to_bus[chord])})
        within = np.flatnonzero(np.isin(arcs.start, members) & np.isin(arcs.end, members))
        return self._exclusion(sum(self.feeds[a] for a in within) <= len(members) - 1)

    def _exclude_feeder(self, members: Flags, active: Ints) -> Row:
        """Σ_{a in the feeder} (1 − feeds[a]) + Σ_{a from the feeder to another bus} feeds[a] ≥ 1

        A source's voltage is fixed, so a feeder that breaks a limit does so whatever the other feeders are.
        """
        arcs = self.arcs
        own, outgoing = active[members[arcs.end[active]]], np.flatnonzero(members[arcs.start] & ~members[arcs.end])
        return self._exclusion(sum(1 - self.feeds[a] for a in own) + sum(self.feeds[a] for a in outgoing) >= 1)
