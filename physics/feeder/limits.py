"""The limits that the three feeder evaluators share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...data.arrays import Flags, Floats, Ints, Phasors
from ...data.problems.feeder.study import Feeder
from ...data.states import Horizon, State, Supply
from ..evaluation import Violation, in_context, in_scenario
from ..interruption import paced
from ..wording import named
from .sweep import Forest, PowerFlow, power_flow, trace

# The share by which a limit may be passed.
TOLERANCE = 1e-9


def lenient_feeder(feeder: Feeder) -> Feeder:
    return replace(
        feeder,
        voltage_min_pu=np.maximum(feeder.voltage_min_pu - TOLERANCE, 0.0),
        voltage_max_pu=feeder.voltage_max_pu + TOLERANCE,
        rating_pu=feeder.rating_pu * (1 + TOLERANCE),
    )


def injection_pu(feeder: Feeder, supply: Supply, stage: int = 0) -> Phasors:
    """By scenario and bus."""
    kw, kvar = np.array([supply[State(stage, scenario)] for scenario in feeder.scenarios]).transpose(1, 0, 2)
    return (kw + 1j * kvar) / feeder.base_kva


def net_of(feeder: Feeder, supply: Supply | None, stage: int = 0) -> Feeder:
    """The feeder with each load less what is injected at its bus. A load that is cancelled needs no supply."""
    if supply is None:
        return feeder
    net = feeder.load_pu - injection_pu(feeder, supply, stage)
    net[np.abs(net) <= TOLERANCE * np.abs(feeder.load_pu)] = 0
    return replace(feeder, load_pu=net)


def loops(feeder: Feeder, forest: Forest) -> Iterator[Violation]:
    for chord in forest.chords:
        one, other = forest.path_up(feeder.from_bus[chord]), forest.path_up(feeder.to_bus[chord])
        shared = set(one) & set(other)
        around = [forest.via[bus] for bus in one[::-1] + other if bus not in shared and forest.via[bus] >= 0]
        members = named("branch", feeder.branch_ids, sorted([chord, *around]), most=40)
        sources = f"the sources {feeder.bus_ids[one[-1]]} and {feeder.bus_ids[other[-1]]}"
        fault = "closes a loop" if shared else f"closes a loop through {sources}"
        yield Violation(f"branch {feeder.branch_ids[chord]}", fault, None, None, context=members)


def unsupplied(feeder: Feeder, forest: Forest, needs_supply: Flags) -> Iterator[Violation]:
    for bus in np.flatnonzero(needs_supply & ~forest.supplied):
        limit = float(feeder.voltage_min_pu[bus]) or None
        yield Violation(f"bus {feeder.bus_ids[bus]}", "unsupplied, so its voltage", 0.0, limit, "pu")


def switched_without_switch(feeder: Feeder, closed: Flags) -> Iterator[Violation]:
    for branch in np.flatnonzero(~feeder.switchable & (closed != feeder.closed)):
        element = f"branch {feeder.branch_ids[branch]}"
        yield Violation(element, "closed", int(closed[branch]), int(feeder.closed[branch]), context="it has no switch")


def out_of_limits(feeder: Feeder, flow: PowerFlow) -> tuple[Flags, Flags]:
    """The buses whose voltage is out of its limits, and those whose branch from the parent is overloaded."""
    forest, voltage = flow.forest, np.abs(flow.voltage)
    too_low, too_high = voltage < feeder.voltage_min_pu - TOLERANCE, voltage > feeder.voltage_max_pu + TOLERANCE
    overloaded, fed = np.zeros(len(voltage), dtype=bool), forest.fed
    overloaded[fed] = flow.rated_current[fed] > feeder.rating_pu[forest.via[fed]] * (1 + TOLERANCE)
    return forest.supplied & (too_low | too_high), overloaded


def electrical_limits(feeder: Feeder, flow: PowerFlow | None, context: str = "") -> Iterator[Violation]:
    if flow is None:
        yield Violation("network", "voltage collapse: the power flow has no solution", None, None, context=context)
        return
    bad_voltage, overloaded = out_of_limits(feeder, flow)
    for bus in np.flatnonzero(bad_voltage):
        voltage = float(abs(flow.voltage[bus]))
        limit = float(np.clip(voltage, feeder.voltage_min_pu[bus], feeder.voltage_max_pu[bus]))
        yield Violation(f"bus {feeder.bus_ids[bus]}", "voltage", voltage, limit, "pu", context)
    base_a, current = feeder.base_current_a, flow.rated_current
    for bus in np.flatnonzero(overloaded):
        branch = flow.forest.via[bus]
        current_a, limit_a = (float(pu * base_a[branch]) for pu in (current[bus], feeder.rating_pu[branch]))
        ends = f"{feeder.bus_ids[feeder.from_bus[branch]]}-{feeder.bus_ids[feeder.to_bus[branch]]}"
        yield Violation(f"branch {feeder.branch_ids[branch]}", "current", current_a, limit_a, "A", context, ends)


def radial_flows(
    feeder: Feeder, closed: Flags, needs_supply: Flags, horizon: Horizon, stage: int = 0
) -> tuple[list[PowerFlow | None], bool, list[Violation]]:
    """The power flow of a switching state in each scenario, whether those are complete, and every broken limit.

    A loop, a lost load or a collapse leaves the flow of the other feeders, whose limits are still checked.
    """
    forest, flows = trace(feeder, closed), []
    faults = in_context(horizon.stage_context(stage), *loops(feeder, forest), *unsupplied(feeder, forest, needs_supply))
    is_complete = not faults
    for scenario in paced(feeder.scenarios):
        context = horizon.context(State(stage, scenario))
        flow = None if len(forest.chords) else power_flow(feeder, forest, scenario)
        if flow is None and not len(forest.chords):
            faults, is_complete = faults + in_scenario(scenario, electrical_limits(feeder, None, context)), False
        flows.append(flow or _sound_flow(feeder, closed, scenario))
        faults += in_scenario(scenario, electrical_limits(feeder, flows[-1], context))
    return flows, is_complete, faults


def _sound_flow(feeder: Feeder, closed: Flags, scenario: int) -> PowerFlow | None:
    """The power flow of the feeders that have no loop and do not collapse."""
    forest = trace(feeder, closed)
    head, chords = forest.heads(), forest.chords
    sound = np.setdiff1d(head[head >= 0], head[np.r_[feeder.from_bus[chords], feeder.to_bus[chords]]])

    def flow_of(heads: Ints) -> PowerFlow | None:
        kept = np.zeros(len(closed), dtype=bool)
        kept[forest.via[np.isin(head, heads)]] = True
        return power_flow(feeder, trace(feeder, kept, islands=False), scenario)

    def solvable(heads: Ints) -> list[int]:
        if flow_of(heads) is not None:
            return heads.tolist()
        return [] if len(heads) < 2 else [*solvable(heads[::2]), *solvable(heads[1::2])]

    return flow_of(sound) or flow_of(np.array(solvable(sound), dtype=np.int64))


def flow_if_radial(feeder: Feeder, closed: Flags, scenario: int = 0) -> PowerFlow | None:
    forest = trace(feeder, closed)
    return None if len(forest.chords) else power_flow(feeder, forest, scenario)


def loss_kw(feeder: Feeder, flow: PowerFlow) -> float:
    return float(flow.loss_pu.sum() * feeder.base_kva)


def losses_kw(feeder: Feeder, closed: Flags) -> Floats:
    """By scenario, and 0 where there is no power flow."""
    flows = (flow_if_radial(feeder, closed, scenario) for scenario in feeder.scenarios)
    return np.array([0.0 if flow is None else loss_kw(feeder, flow) for flow in flows])


def feeder_obstacles(feeder: Feeder, can_close: Flags, must_close: Flags, needs_supply: Flags) -> list[str]:
    reasons = [f"Branches with no switch form a loop: {loop}." for loop in loops(feeder, trace(feeder, must_close))]
    if len(lost := np.flatnonzero(needs_supply & ~trace(feeder, can_close).supplied)):
        reasons.append(
            f"No branch that can be closed leads from a source to {named('bus', feeder.bus_ids, lost.tolist())}."
        )
    for bus in np.flatnonzero(feeder.is_source):
        voltage = feeder.source_voltage_pu[bus]
        if not feeder.voltage_min_pu[bus] - TOLERANCE <= voltage <= feeder.voltage_max_pu[bus] + TOLERANCE:
            reasons.append(
                f"The source at bus {feeder.bus_ids[bus]} is held at {voltage:g} pu, outside the voltage limits."
            )
    return reasons
