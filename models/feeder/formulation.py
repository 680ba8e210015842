"""What the formulations on DistFlow share: reconfiguration, capacitor placement and expansion."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Floats, Ints, Phasors
from ...data.problems.feeder.study import Feeder
from ...data.states import State, Supply
from ...physics.feeder.sweep import PowerFlow
from ..documenting import document
from ..extension_points import Balance, ExtensionPoints, Leeway
from ..formulation import Formulation, Row, Values, Variable, is_in_force
from .chords import waste
from .distflow import DistFlow
from .outer_approximation import OuterApproximation
from .tangent_grid import tangent_grid
from .tightened import probes_of, tighten_flow

_VOLTAGE = "Set the case's voltage_min_pu or voltage_max_pu instead"
_RATING = "Raise the branch's rating_a in the case instead"
_INJECTION = "Add supply to injection_kw[bus].expr and injection_kvar[bus].expr instead"
ADVICE = {
    **dict.fromkeys(("voltage_sq", "voltage_floor", "arrival_floor", "sending_ceiling"), _VOLTAGE),
    **dict.fromkeys(("current_sq", "current_rating", "terminal_rating"), _RATING),
    **dict.fromkeys(("active_balance", "reactive_balance", "injection_kw", "injection_kvar"), _INJECTION),
    "no_switch": "Set the branch's switchable to 1 in the case instead",
}


def load_range(feeder: Feeder, leeway: Leeway | None, state: State) -> tuple[Phasors, Phasors]:
    """The least and the most that each bus can draw, with what may be injected there."""
    load = feeder.load_pu[state.scenario]
    if leeway is None:
        return load, load
    most, least = ((kw + 1j * kvar) / feeder.base_kva for kw, kvar in (leeway.most[state], leeway.least[state]))
    return load - most, load - least


class FeederFormulation(Formulation):
    """`flows` has the block of each state in the model, and `approximations` its cuts unless it is nonlinear."""

    def __init__(self, name: str, nonlinear: bool, has_leeway: bool) -> None:
        self.has_leeway = has_leeway
        self.model = pyo.ConcreteModel(name)
        self.is_relaxation = self.has_cuts = not nonlinear
        self.flows: dict[State, DistFlow] = {}
        self.approximations: dict[State, OuterApproximation] = {}
        self._sizes: dict[int, float] = {}

    def use_flow(self, state: State, flow: DistFlow) -> None:
        """Currents are bounded at the lowest voltage, and voltages by the worst that generation could do. So the
        solver is told their typical sizes."""
        self.flows[state] = flow
        flow.block.loss_kw = pyo.Expression(expr=flow.loss_kw())
        document(flow.block, DistFlow.loss_kw)
        if self.has_cuts:
            self.approximations[state] = OuterApproximation(flow)
        self._sizes |= dict.fromkeys(map(id, [*flow.voltage_sq, *flow.sending_sq, *flow.stub_sq]), 1.0)
        limits, most = flow.limits, flow.limits.most_behind
        if self.has_leeway:  # an extension may inject at any bus, but hardly at all of them at once
            most = np.minimum(most, np.abs(flow.load).sum() + np.abs([limits.low, limits.high]).max())
        for variables, power in ((flow.p, 1), (flow.q, 1), (flow.current_sq, 2)):
            self._sizes |= zip(map(id, variables), (most**power).tolist(), strict=True)

    @abstractmethod
    def power_flows(self, decision: Decision, supply: Supply | None) -> dict[State, tuple[PowerFlow | None, Ints]]:
        """The true power flow of each state that the model holds, and the arcs that feed in it."""

    def _true(self, decision: Decision, supply: Supply | None) -> list[tuple[State, PowerFlow, Ints]]:
        return [(state, flow, active) for state, (flow, active) in self.power_flows(decision, supply).items() if flow]

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        true = self._true(decision, supply)
        return [value for state, flow, active in true for value in self.flows[state].state_values(flow, active)]

    def separate(self, precision: float) -> list[Row]:
        return [row for approximation in self._in_force().values() for row in approximation.separate(precision)]

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        cuts = self._in_force()
        true = [each for each in self._true(decision, supply) if each[0] in cuts] if cuts else []
        return [row for state, flow, active in true for row in cuts[state].touch(flow, active, precision)]

    def _in_force(self) -> dict[State, OuterApproximation]:
        return {at: cuts for at, cuts in self.approximations.items() if is_in_force(self.flows[at].block, "tangents")}

    def ohms_law_error(self) -> float:
        """How far the variables' currents are from those of their flows, as a share of all that the lines lose."""
        true, error = np.sum([cuts.losses_pu() for cuts in self._in_force().values()] or [(0.0, 0.0)], axis=0)
        return float(error / max(true, 1e-9))

    def add_static_cuts(self) -> None:
        for state in self._in_force():
            tangent_grid(self.flows[state], len(self.flows))

    def probes(self) -> list[Variable]:
        return [variable for flow in self.flows.values() for variable in probes_of(flow)]

    def tighten_bounds(self, ranges: Floats) -> None:
        counts = np.cumsum([len(probes_of(flow)) for flow in self.flows.values()])
        for flow, own in zip(self.flows.values(), np.split(ranges, counts), strict=False):
            tighten_flow(flow, own)

    def waste_kva(self, decision: Decision, supply: Supply | None) -> Any:
        """What the model loses beyond the tangents at this true state. It is 0 at that state, and never negative."""
        return sum(waste(self.flows[state], flow, active) for state, flow, active in self._true(decision, supply))

    def sending_ends(self, decision: Decision) -> list[tuple[DistFlow, int]]:
        flows = self.power_flows(decision, None)
        return [(self.flows[state], a) for state, (_, active) in flows.items() for a in active.tolist()]

    def magnitudes(self) -> dict[int, float]:
        self._sizes |= super().magnitudes()
        return self._sizes

    def extension_points(self) -> ExtensionPoints:
        blocks, per_kva = {state: flow.block for state, flow in self.flows.items()}, 1 / self.model.base_kva.value
        ranges = self._true_ranges()
        return ExtensionPoints(
            supply={state: (block.injection_kw, block.injection_kvar) for state, block in blocks.items()},
            balances=tuple(
                Balance(rows, injection, per_kva)
                for b in blocks.values()
                for rows, injection in ((b.active_balance, b.injection_kw), (b.reactive_balance, b.injection_kvar))
            ),
            sums={"loss_kw": None},
            advice=ADVICE,
            true_range=lambda variable: ranges.get(id(variable)),
        )

    def _true_ranges(self) -> dict[int, tuple[float, float]]:
        ranges: dict[int, tuple[float, float]] = {}
        for flow in self.flows.values():
            feeder = flow.arcs.feeder
            ranges |= dict.fromkeys(map(id, [*flow.p, *flow.q, *flow.sending_sq, *flow.stub_sq]), (-math.inf, math.inf))
            for current_sq, rating_pu in zip(flow.current_sq, flow.arcs.rating_pu.tolist(), strict=True):
                ranges[id(current_sq)] = -math.inf, rating_pu**2
            # Where buses can be unsupplied, the lower limit is a row.
            lowest = np.where((feeder.voltage_min_pu > 0) & (not flow.switched), feeder.voltage_min_pu**2, -math.inf)
            for j, (voltage_sq, is_source) in enumerate(zip(flow.voltage_sq, feeder.is_source.tolist(), strict=True)):
                if is_source:
                    ranges.pop(id(voltage_sq), None)
                else:
                    ranges[id(voltage_sq)] = float(lowest[j]), float(feeder.voltage_max_pu[j]) ** 2
        return ranges
