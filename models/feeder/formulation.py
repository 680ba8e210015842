"""What the formulations on DistFlow share: reconfiguration, capacitor placement and expansion."""

import math
from abc import abstractmethod
from typing import Any

from ...data.arrays import Decision, Ints, Supply
from ...data.problems.feeder.study import Feeder
from ...physics.feeder.limits import injection_pu
from ...physics.feeder.sweep import Phasors, PowerFlow
from ..formulation import Formulation, Row, Values
from ..openings import Balance, Leeway, Openings
from .chords import waste
from .distflow import DistFlow
from .tangent_grid import tangent_grid
from .tangents import Tangents

_VOLTAGE = "Set the case's voltage_min_pu or voltage_max_pu instead"
_RATING = "Raise the branch's rating_a in the case instead"
_INJECTION = "Add supply to injection_kw[bus].expr and injection_kvar[bus].expr instead"
ADVICE = {
    **dict.fromkeys(("voltage_sq", "voltage_floor", "arrival_floor", "sending_ceiling"), _VOLTAGE),
    **dict.fromkeys(("current_sq", "current_rating"), _RATING),
    **dict.fromkeys(("active_balance", "reactive_balance", "injection_kw", "injection_kvar"), _INJECTION),
    "no_switch": "Set the branch's switchable to 1 in the case instead",
}


def load_range(feeder: Feeder, load: Phasors, leeway: Leeway | None, state: int | None) -> tuple[Phasors, Phasors]:
    """The least and the most that each bus can draw, with what may be injected there."""
    if leeway is None:
        return load, load
    return load - injection_pu(feeder, leeway.most, state), load - injection_pu(feeder, leeway.least, state)


class FeederFormulation(Formulation):
    """`flows` has the block of each state, and `tangents` its cuts unless the model is nonlinear."""

    flows: dict[int | None, DistFlow]
    tangents: list[Tangents]

    def use_flows(self, flows: dict[int | None, DistFlow], nonlinear: bool) -> None:
        self.is_relaxation = self.has_cuts = not nonlinear
        self.flows, self.tangents = flows, [] if nonlinear else [Tangents(flow) for flow in flows.values()]

    @abstractmethod
    def power_flows(self, decision: Decision, supply: Supply | None) -> tuple[list[PowerFlow | None], Ints]:
        """The true power flow of each state, and the arcs that feed in them."""

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        true, active = self.power_flows(decision, supply)
        pairs = zip(self.flows.values(), true, strict=True)
        return [value for block, flow in pairs if flow for value in block.state_values(flow, active)]

    def separate(self, precision: float) -> list[Row]:
        return [row for tangents in self.tangents for row in tangents.separate(precision)]

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        if not self.tangents:
            return []
        true, active = self.power_flows(decision, supply)
        pairs = zip(self.tangents, true, strict=True)
        return [row for tangents, flow in pairs if flow for row in tangents.touch(flow, active, precision)]

    def add_static_cuts(self) -> None:
        for flow in self.flows.values() if self.tangents else ():
            tangent_grid(flow, len(self.flows))

    def waste_kva(self, decision: Decision, supply: Supply | None) -> Any:
        """What the model loses beyond the tangents at this true state. It is 0 at that state, and never negative."""
        true, active = self.power_flows(decision, supply)
        return sum(waste(block, flow, active) for block, flow in zip(self.flows.values(), true, strict=True) if flow)

    def sending_ends(self, decision: Decision) -> list[tuple[DistFlow, int]]:
        active = self.power_flows(decision, None)[1].tolist()
        return [(flow, a) for flow in self.flows.values() for a in active]

    def magnitudes(self) -> dict[int, float]:
        """Currents are bounded at the lowest voltage, and voltages by the worst that generation could do."""
        sizes = super().magnitudes()
        for flow in self.flows.values():
            sizes |= dict.fromkeys(map(id, [*flow.voltage_sq, *flow.sending_sq]), 1.0)
            for variables, power in ((flow.p, 1), (flow.q, 1), (flow.current_sq, 2)):
                sizes |= zip(map(id, variables), (flow.limits.most_behind**power).tolist(), strict=True)
        return sizes

    def openings(self) -> Openings:
        blocks, per_kva = {state: flow.block for state, flow in self.flows.items()}, 1 / self.model.base_kva.value
        ranges = self._true_ranges()
        return Openings(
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
            ranges |= dict.fromkeys(map(id, [*flow.p, *flow.q, *flow.sending_sq]), (-math.inf, math.inf))
            for current_sq, rating_pu in zip(flow.current_sq, flow.arcs.rating_pu.tolist(), strict=True):
                ranges[id(current_sq)] = -math.inf, rating_pu**2
            # Where buses can be unsupplied, the lower limit is a row.
            lowest = feeder.voltage_min_pu**2 if feeder.voltage_min_pu and not flow.switched else -math.inf
            for voltage_sq, is_source in zip(flow.voltage_sq, feeder.is_source.tolist(), strict=True):
                if is_source:
                    ranges.pop(id(voltage_sq), None)
                else:
                    ranges[id(voltage_sq)] = lowest, feeder.voltage_max_pu**2
        return ranges
