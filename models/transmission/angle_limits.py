"""Bounds on flows and angle differences in a transmission network, derived from its data."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ...data import InputError
from ...data.arrays import Flags, Floats, Ints
from ...data.problems.transmission.study import Conditions, TransmissionStudy
from ...data.problems.transmission.unlimited import exchange_limits_mw
from ...physics.wording import named

_SOURCES_AT_ONCE = 256
# So that a circuit which carries all the demand can carry a little more, as a nodal price asks of it.
_ROOM_MW = 1e-3


def circuit_limits_mw(study: TransmissionStudy, conditions: Conditions, is_emergency: bool) -> Floats:
    """A row of the least and one of the most that a circuit can carry: its limits, or all the power that there is.

    Over positive reactances with no shift, power runs from higher angles to lower. So it never circles, and no
    corridor carries more than all injections together. A negative reactance or a DC link counts as one more injection,
    as large as its limit. A shift is an injection of shift / x between its ends, around a circuit with no shift.
    """
    low, high = study.circuit_range_mw(is_emergency)
    circuits = study.existing + study.max_new
    injects = ((study.reactance_pu < 0) | study.is_dc) & (circuits > 0)
    supply_mw, sink_mw = map(np.sum, exchange_limits_mw(study, conditions, is_emergency))
    shifted_mw = np.abs(study.shift / study.reactance_pu)
    circling_mw = circuits @ np.where(injects, np.maximum(np.abs(low), np.abs(high)), shifted_mw)
    most_mw = np.where(injects, math.inf, min(supply_mw, sink_mw) + _ROOM_MW + circling_mw + shifted_mw)
    return np.array([np.maximum(low, -most_mw), np.minimum(high, most_mw)])


def angle_limits(study: TransmissionStudy, existing: Ints, span: Floats) -> Floats:
    """A bound on the angle across each corridor, whatever is built. `span` bounds it if the corridor is live.

    Where existing circuits join the two ends, the shortest path of spans is a bound. Otherwise take the largest
    existing island as the core, and group the other buses by the corridors among them. A path inside a group is no
    longer than its `diameter`, and the group meets the core through one of its gates. A part that the plan leaves
    unconnected has free angles, so it can be shifted to where a gate would have put it.
    """
    usable = (existing + study.max_new > 0) & ~study.is_dc
    graph = _graph(study, (existing > 0) & np.isfinite(span), span)
    limit = _shortest_paths(graph, study.from_bus, study.to_bus, np.where(existing > 0, span, math.inf))
    island = connected_components(_graph(study, existing > 0, np.ones(len(span))), directed=False)[1]
    in_core = island == np.bincount(island).argmax()
    outside = usable & ~in_core[study.from_bus] & ~in_core[study.to_bus]
    group = connected_components(_graph(study, outside, np.ones(len(span))), directed=False)[1]
    is_gate = usable & (in_core[study.from_bus] != in_core[study.to_bus])
    core_end = np.where(in_core[study.from_bus], study.from_bus, study.to_bus)
    far_end = study.from_bus + study.to_bus - core_end
    crossing = usable & (island[study.from_bus] != island[study.to_bus])
    for number in np.unique(group[far_end[crossing]]):
        members = group == number
        diameter = _diameter(study, graph, island, members, outside, span)
        gates = np.flatnonzero(is_gate & members[far_end])
        onward = span[gates, None] + _distances_among(graph, core_end[gates])
        limit[crossing & members[far_end]] = 2 * diameter + (onward + span[gates]).max(initial=0.0)
        limit[gates] = diameter + onward.max(axis=0, initial=0.0)
    return limit


def _shortest_paths(graph: csr_array, starts: Ints, ends: Ints, most: Floats) -> Floats:
    """A few searches at a time, each no further than it need go, so that a large grid needs no table of all pairs."""
    lengths, order = most.copy(), np.argsort(most)
    for batch in np.split(order, range(_SOURCES_AT_ONCE, len(order), _SOURCES_AT_ONCE)):
        sources, row = np.unique(starts[batch], return_inverse=True)
        found = dijkstra(graph, directed=False, indices=sources, limit=most[batch].max())
        lengths[batch] = np.minimum(most[batch], found[row, ends[batch]])
    return lengths


def _distances_among(graph: csr_array, buses: Ints) -> Floats:
    return dijkstra(graph, directed=False, indices=buses)[:, buses] if len(buses) else np.zeros((0, 0))


def forced_angle_limits(study: TransmissionStudy, span: Floats, reach: Floats) -> float:
    """A bound on any angle where an extension limits angles, so that unconnected parts cannot shift freely.

    Shift each part until one of those limits binds. The live circuits and the binding limits then join the buses in a
    forest, so no path is longer than the largest spans and reaches that a forest can hold.
    """
    lengths = np.r_[span[(study.existing + study.max_new > 0) & ~study.is_dc], reach]
    return float(np.sort(lengths)[::-1][: len(study.bus_ids)].sum())


def _diameter(
    study: TransmissionStudy, graph: csr_array, island: Ints, members: Flags, outside: Flags, span: Floats
) -> float:
    """A path crosses each existing island of the group once, with one candidate corridor between two of them."""
    numbers = np.unique(island[members])
    within = sum(_distances_among(graph, np.flatnonzero(island == number)).max() for number in numbers)
    between = span[outside & members[study.from_bus] & (island[study.from_bus] != island[study.to_bus])]
    return float(within + np.sort(between)[::-1][: len(numbers) - 1].sum())


def _graph(study: TransmissionStudy, chosen: Flags, length: Floats) -> csr_array:
    """Of parallel corridors, the shortest."""
    count = len(study.bus_ids)
    order = np.flatnonzero(chosen)[np.argsort(length[chosen])]
    order = order[np.unique(study.from_bus[order] * count + study.to_bus[order], return_index=True)[1]]
    ends = study.from_bus[order].astype(np.int32), study.to_bus[order].astype(np.int32)  # as scipy before 1.15 needs
    return csr_array((length[order], ends), shape=(count, count))


def require_finite(study: TransmissionStudy, conditions: Conditions, limit: Floats) -> None:
    """A guess at a missing bound could cut off the optimum, so refuse the case."""
    if np.isfinite(limit[study.max_new > 0]).all():
        return
    for culprit in np.flatnonzero((study.reactance_pu < 0) & (study.capacity_mw == math.inf)):
        raise InputError(
            f"corridors.csv: corridor {study.corridor_ids[culprit]} has a negative reactance and no capacity_mw, so "
            "nothing bounds the power that circles through it and no optimum can be proved. Give it a capacity."
        )
    endless = np.flatnonzero(np.isinf(exchange_limits_mw(study, conditions, False)).any(axis=0))
    raise InputError(
        f"The generation at {named('bus', study.bus_ids, endless.tolist())} has no limit, and no rating lies between "
        "them, so nothing bounds the power that passes from one to another and no optimum can be proved. Give it "
        "limits, or give the corridors between them a capacity_mw."
    )
