"""The limits and tables that the three feeder evaluators share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Ints, Supply
from ...data.problems.feeder.study import Feeder
from ..evaluation import Violation
from ..wording import named
from .sweep import Forest, Phasors, PowerFlow, power_flow, trace

# The share by which a limit may be passed.
TOLERANCE = 1e-9


def lenient_feeder(feeder: Feeder) -> Feeder:
    return replace(
        feeder,
        voltage_min_pu=max(feeder.voltage_min_pu - TOLERANCE, 0.0),
        voltage_max_pu=feeder.voltage_max_pu + TOLERANCE,
        rating_pu=feeder.rating_pu * (1 + TOLERANCE),
    )


def injection_pu(feeder: Feeder, supply: Supply | None, state: int | None = None) -> Phasors:
    kw, kvar = np.zeros((2, len(feeder.bus_ids))) if supply is None else supply[state]
    return (kw + 1j * kvar) / feeder.base_kva


def net_of(feeder: Feeder, supply: Supply | None) -> Feeder:
    """The feeder with each load less what is injected at its bus. A load that is cancelled needs no supply."""
    if supply is None:
        return feeder
    load = feeder.p_pu + 1j * feeder.q_pu
    net = load - injection_pu(feeder, supply)
    net[np.abs(net) <= TOLERANCE * np.abs(load)] = 0
    return replace(feeder, p_pu=net.real.copy(), q_pu=net.imag.copy())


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
        yield Violation(
            f"bus {feeder.bus_ids[bus]}", "unsupplied, so its voltage", 0.0, feeder.voltage_min_pu or None, "pu"
        )


def switched_without_switch(feeder: Feeder, closed: Flags) -> Iterator[Violation]:
    for branch in np.flatnonzero(~feeder.switchable & (closed != feeder.closed)):
        element = f"branch {feeder.branch_ids[branch]}"
        yield Violation(element, "closed", int(closed[branch]), int(feeder.closed[branch]), context="it has no switch")


def out_of_limits(feeder: Feeder, flow: PowerFlow) -> tuple[Flags, Flags]:
    """The buses whose voltage is out of its limits, and those whose branch from the parent is overloaded."""
    forest, voltage = flow.forest, np.abs(flow.voltage)
    too_low, too_high = voltage < feeder.voltage_min_pu - TOLERANCE, voltage > feeder.voltage_max_pu + TOLERANCE
    overloaded, fed = np.zeros(len(voltage), dtype=bool), forest.fed
    overloaded[fed] = np.abs(flow.current[fed]) > feeder.rating_pu[forest.via[fed]] * (1 + TOLERANCE)
    return forest.supplied & (too_low | too_high), overloaded


def electrical_limits(feeder: Feeder, flow: PowerFlow | None, context: str = "") -> Iterator[Violation]:
    if flow is None:
        yield Violation("network", "voltage collapse: the power flow has no solution", None, None, context=context)
        return
    bad_voltage, overloaded = out_of_limits(feeder, flow)
    for bus in np.flatnonzero(bad_voltage):
        voltage = float(abs(flow.voltage[bus]))
        limit = feeder.voltage_min_pu if voltage < feeder.voltage_min_pu else feeder.voltage_max_pu
        yield Violation(f"bus {feeder.bus_ids[bus]}", "voltage", voltage, limit, "pu", context)
    base_a = feeder.base_current_a
    for bus in np.flatnonzero(overloaded):
        branch = flow.forest.via[bus]
        current_a, limit_a = (float(pu * base_a[branch]) for pu in (abs(flow.current[bus]), feeder.rating_pu[branch]))
        ends = f"{feeder.bus_ids[feeder.from_bus[branch]]}-{feeder.bus_ids[feeder.to_bus[branch]]}"
        yield Violation(f"branch {feeder.branch_ids[branch]}", "current", current_a, limit_a, "A", context, ends)


def radial_flow(feeder: Feeder, closed: Flags, needs_supply: Flags) -> tuple[PowerFlow | None, list[Violation]]:
    """The power flow of a switching state and every limit that it breaks.

    A loop, a lost load or a collapse leaves no flow, but the limits of the other feeders are still checked.
    """
    forest = trace(feeder, closed)
    faults = [*loops(feeder, forest), *unsupplied(feeder, forest, needs_supply)]
    flow = None if len(forest.chords) else power_flow(feeder, forest)
    if flow is None and not len(forest.chords):
        faults += electrical_limits(feeder, None)
    return None if faults else flow, [*faults, *electrical_limits(feeder, flow or sound_flow(feeder, closed))]


def sound_flow(feeder: Feeder, closed: Flags) -> PowerFlow | None:
    """The power flow of the feeders that have no loop and do not collapse."""
    forest = trace(feeder, closed)
    head, chords = forest.heads(), forest.chords
    sound = np.setdiff1d(head[head >= 0], head[np.r_[feeder.from_bus[chords], feeder.to_bus[chords]]])

    def flow_of(heads: Ints) -> PowerFlow | None:
        kept = np.zeros(len(closed), dtype=bool)
        kept[forest.via[np.isin(head, heads)]] = True
        return power_flow(feeder, trace(feeder, kept, islands=False))

    def solvable(heads: Ints) -> list[int]:
        if flow_of(heads) is not None:
            return heads.tolist()
        return [] if len(heads) < 2 else [*solvable(heads[::2]), *solvable(heads[1::2])]

    return flow_of(sound) or flow_of(np.array(solvable(sound), dtype=np.int64))


def flow_if_radial(feeder: Feeder, closed: Flags, load_pu: Phasors | None = None) -> PowerFlow | None:
    forest = trace(feeder, closed)
    return None if len(forest.chords) else power_flow(feeder, forest, load_pu)


def loss_kw(feeder: Feeder, flow: PowerFlow) -> float:
    return float(flow.loss_pu.sum() * feeder.base_kva)


def feeder_obstacles(feeder: Feeder, can_close: Flags, must_close: Flags, needs_supply: Flags) -> list[str]:
    reasons = [f"Branches with no switch form a loop: {loop}." for loop in loops(feeder, trace(feeder, must_close))]
    if len(lost := np.flatnonzero(needs_supply & ~trace(feeder, can_close).supplied)):
        reasons.append(
            f"No branch that can be closed leads from a source to {named('bus', feeder.bus_ids, lost.tolist())}."
        )
    for bus in np.flatnonzero(feeder.is_source):
        voltage = feeder.source_voltage_pu[bus]
        if not feeder.voltage_min_pu - TOLERANCE <= voltage <= feeder.voltage_max_pu + TOLERANCE:
            reasons.append(
                f"The source at bus {feeder.bus_ids[bus]} is held at {voltage:g} pu, outside the voltage limits."
            )
    return reasons


def flow_facts(feeder: Feeder, before: PowerFlow | None, after: PowerFlow | None) -> dict[str, float | str | None]:
    facts: dict[str, float | str | None] = {}
    for suffix, flow in (("_before", before), ("", after)):
        facts[f"loss{suffix}_kw"] = None if flow is None else loss_kw(feeder, flow)
    for suffix, flow in (("_before", before), ("", after)):
        facts[f"lowest_voltage{suffix}_pu"] = None if flow is None else float(np.nanmin(_voltages(feeder, flow)))
    if after is not None:
        facts["lowest_voltage_bus"] = feeder.bus_ids[int(np.nanargmin(_voltages(feeder, after)))]
        fed = after.forest.fed
        loading = np.abs(after.current[fed]) / feeder.rating_pu[after.forest.via[fed]]
        if loading.any():
            facts["worst_loading"] = float(loading.max())
            facts["worst_loading_branch"] = feeder.branch_ids[after.forest.via[fed[loading.argmax()]]]
    return facts


def _voltages(feeder: Feeder, flow: PowerFlow | None) -> np.ndarray:
    if flow is None:
        return np.full(len(feeder.bus_ids), np.nan)
    return np.where(flow.forest.supplied, np.abs(flow.voltage), np.nan)


def flow_tables(
    feeder: Feeder, closed: Flags, before: PowerFlow | None, after: PowerFlow | None, injected: Floats | None
) -> dict[str, pd.DataFrame]:
    forest, bus_ids = trace(feeder, closed), np.array([*feeder.bus_ids, None], dtype=object)
    fed = forest.fed
    distance_km = np.where(forest.supplied, 0.0, np.nan)
    for bus in fed.tolist():
        distance_km[bus] = distance_km[forest.parent[bus]] + feeder.length_km[forest.via[bus]]
    buses = {
        "bus": feeder.bus_ids,
        "voltage_pu": _voltages(feeder, after),
        "voltage_before_pu": _voltages(feeder, before),
        "parent_bus": bus_ids[np.where(forest.supplied, forest.parent, -1)],
        "distance_km": distance_km,
        **({} if injected is None else {"injection_kw": injected[0], "injection_kvar": injected[1]}),
    }
    current_pu, loss_pu = np.full((2, len(closed)), np.nan if after is None else 0.0)
    if after is not None:
        current_pu[forest.via[fed]], loss_pu[forest.via[fed]] = np.abs(after.current[fed]), after.loss_pu[fed]
    rating_pu = np.where(np.isfinite(feeder.rating_pu) & (feeder.rating_pu > 0), feeder.rating_pu, np.nan)
    branches = {
        "branch": feeder.branch_ids,
        "from_bus": bus_ids[feeder.from_bus],
        "to_bus": bus_ids[feeder.to_bus],
        "closed": closed,
        "closed_before": feeder.closed,
        "current_a": current_pu * feeder.base_current_a,
        "rating_a": rating_pu * feeder.base_current_a,
        "loading": current_pu / rating_pu,
        "loss_kw": loss_pu * feeder.base_kva,
    }
    return {"buses": pd.DataFrame(buses), "branches": pd.DataFrame(branches)}
