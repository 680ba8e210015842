"""Bounds on flows and angle differences in a transmission network, derived from its data."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ...data import InputError
from ...data.arrays import Flags, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy


def circuit_limits_mw(study: TransmissionStudy, rating_factor: float) -> Floats:
    """The most that one circuit can carry: its rating, or all the power that there is if that is less.

    Over positive reactances power runs from higher angles to lower, so it never circles, and no corridor carries
    more than all injections together. A negative reactance counts as one more injection, as large as its rating.
    """
    rating_mw = study.capacity_mw * rating_factor
    negative = (study.reactance_pu < 0) & (study.existing + study.max_new > 0)
    # Shedding demand or spilling generation only makes these two sums smaller than the terms allow for.
    supply_mw = (np.maximum(study.gen_max_mw, 0) + np.maximum(-study.demand_mw, 0)).sum()
    sink_mw = (np.maximum(study.demand_mw, 0) + np.maximum(-study.gen_min_mw, 0)).sum()
    circling_mw = (rating_mw[negative] * (study.existing + study.max_new)[negative]).sum()
    return np.where(negative, rating_mw, np.minimum(rating_mw, min(supply_mw, sink_mw) + circling_mw))


def angle_limits(study: TransmissionStudy, existing: Ints, span: Floats) -> Floats:
    """A bound on the angle across each corridor, whatever is built. `span` bounds it if the corridor is live.

    Where existing circuits join the two ends, the shortest path of spans is a bound. Otherwise take the largest
    existing island as the core, and group the other buses by the corridors among them. A path inside a group is no
    longer than its `diameter`, and the group meets the core through one of its gates. A part that the plan leaves
    unconnected has free angles, so it can be shifted to where a gate would have put it.
    """
    usable = existing + study.max_new > 0
    distance = _distances(study, existing > 0, span)
    limit = distance[study.from_bus, study.to_bus]
    island = connected_components(_graph(study, existing > 0, np.ones(len(span))), directed=False)[1]
    in_core = island == np.bincount(island).argmax()
    outside = usable & ~in_core[study.from_bus] & ~in_core[study.to_bus]
    group = connected_components(_graph(study, outside, np.ones(len(span))), directed=False)[1]
    is_gate = usable & (in_core[study.from_bus] != in_core[study.to_bus])
    core_end = np.where(in_core[study.from_bus], study.from_bus, study.to_bus)
    far_end = study.from_bus + study.to_bus - core_end
    for corridor in np.flatnonzero(usable & (island[study.from_bus] != island[study.to_bus])):
        members = group == group[far_end[corridor]]
        diameter = _diameter(study, distance, island, members, outside, span)
        gates = np.flatnonzero(is_gate & members[far_end])
        if is_gate[corridor]:
            limit[corridor] = diameter + (span[gates] + distance[core_end[gates], core_end[corridor]]).max()
        else:
            around = span[gates, None] + distance[np.ix_(core_end[gates], core_end[gates])] + span[gates]
            limit[corridor] = 2 * diameter + around.max(initial=0.0)
    return limit


def forced_angle_limits(study: TransmissionStudy, span: Floats, reach: Floats) -> float:
    """A bound on any angle where an extension limits angles, so that unconnected parts cannot shift freely.

    Shift each part until one of those limits binds. The live circuits and the binding limits then join the buses in a
    forest, so no path is longer than the largest spans and reaches that a forest can hold.
    """
    lengths = np.r_[span[study.existing + study.max_new > 0], reach]
    return float(np.sort(lengths)[::-1][: len(study.bus_ids)].sum())


def _diameter(
    study: TransmissionStudy, distance: Floats, island: Ints, members: Flags, outside: Flags, span: Floats
) -> float:
    """A path crosses each existing island of the group once, with one candidate corridor between two of them."""
    numbers = np.unique(island[members])
    within = sum(distance[np.ix_(island == number, island == number)].max() for number in numbers)
    between = span[outside & members[study.from_bus] & (island[study.from_bus] != island[study.to_bus])]
    return float(within + np.sort(between)[::-1][: len(numbers) - 1].sum())


def _graph(study: TransmissionStudy, chosen: Flags, length: Floats) -> csr_array:
    """Of parallel corridors, the shortest."""
    count = len(study.bus_ids)
    order = np.flatnonzero(chosen)[np.argsort(length[chosen])]
    order = order[np.unique(study.from_bus[order] * count + study.to_bus[order], return_index=True)[1]]
    ends = study.from_bus[order].astype(np.int32), study.to_bus[order].astype(np.int32)  # as scipy before 1.15 needs
    return csr_array((length[order], ends), shape=(count, count))


def _distances(study: TransmissionStudy, chosen: Flags, span: Floats) -> Floats:
    return dijkstra(_graph(study, chosen & np.isfinite(span), span), directed=False)


def require_finite(study: TransmissionStudy, limit: Floats) -> None:
    """A guess at a missing bound could cut off the optimum, so refuse the case."""
    if not np.isfinite(limit[study.max_new > 0]).all():
        culprit = np.flatnonzero((study.reactance_pu < 0) & (study.capacity_mw == math.inf))[0]
        raise InputError(
            f"corridors.csv: corridor {study.corridor_ids[culprit]} has a negative reactance and no capacity_mw, so "
            "nothing bounds the power that circles through it and no optimum can be proved. Give it a capacity."
        )
