"""What a grid's ratings leave of generation that has no limit of its own."""

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError, quoted
from .study import Conditions, TransmissionStudy


def unrated_zones(study: TransmissionStudy) -> Ints:
    """A number shared by the buses that circuits with no rating or angle limit can join."""
    from scipy.sparse import coo_array  # here, so that reading a case stays quick
    from scipy.sparse.csgraph import connected_components

    is_free = np.isinf(study.circuit_range_mw(False)).any(axis=0) & (study.existing + study.max_new > 0)
    count, ends = len(study.bus_ids), (study.from_bus[is_free], study.to_bus[is_free])
    return connected_components(coo_array((np.ones(is_free.sum()), ends), shape=(count, count)), directed=False)[1]


def exchange_limits_mw(study: TransmissionStudy, conditions: Conditions, is_emergency: bool) -> tuple[Floats, Floats]:
    """The most that each bus can give and the most that it can take, even if it sheds demand or spills generation.

    A bus with no limit gives at most what the rest of its zone takes and the zone's rated circuits carry away, and
    likewise for what it takes. So only two such buses in one zone stay unlimited.
    """
    given = np.maximum(conditions.gen_max_mw, 0) + np.maximum(-conditions.demand_mw, 0)
    taken = np.maximum(conditions.demand_mw, 0) + np.maximum(-conditions.gen_min_mw, 0)
    if np.isfinite(given + taken).all():
        return given, taken
    zone, circuits = unrated_zones(study), study.existing + study.max_new
    border = np.flatnonzero((zone[study.from_bus] != zone[study.to_bus]) & (circuits > 0))
    carried = circuits[border] * np.abs(study.circuit_range_mw(is_emergency)).max(axis=0)[border]
    across = np.bincount(zone[np.r_[study.from_bus[border], study.to_bus[border]]], np.tile(carried, 2), len(zone))
    most_given, most_taken = (_sum_of_others(mw, zone) + across[zone] for mw in (taken, given))
    return np.where(np.isinf(given), most_given, given), np.where(np.isinf(taken), most_taken, taken)


def _sum_of_others(values: Floats, group: Ints) -> Floats:
    """Over the rest of each one's group. No value is −∞."""
    is_endless = np.isinf(values)
    finite = np.where(is_endless, 0.0, values)
    others = np.bincount(group, finite)[group] - finite
    return np.where(np.bincount(group, is_endless)[group] > is_endless, np.inf, others)


def generation_limits_mw(
    study: TransmissionStudy, conditions: Conditions, is_emergency: bool, tolerance_mw: float
) -> tuple[Floats, Floats]:
    """The least and the most at each bus, if every bus may miss its balance by the tolerance."""
    (given, taken), demand_mw = exchange_limits_mw(study, conditions, is_emergency), conditions.demand_mw
    room_mw = 2 * tolerance_mw * len(given)
    least_mw = np.maximum(conditions.gen_min_mw, np.minimum(demand_mw, 0) - taken - room_mw)
    return least_mw, np.minimum(conditions.gen_max_mw, np.maximum(demand_mw, 0) + given + room_mw)


def unit_limits_mw(study: TransmissionStudy, conditions: Conditions, tolerance_mw: float) -> tuple[Floats, Floats]:
    """In the intact network, a unit with no limit has what its bus's limit leaves beside the other units there."""
    least_mw, most_mw = generation_limits_mw(study, conditions, False, tolerance_mw)
    bus, low, high = conditions.unit_bus, conditions.unit_min_mw, conditions.unit_max_mw
    return (
        np.where(np.isinf(low), least_mw[bus] - _sum_of_others(high, bus), low),
        np.where(np.isinf(high), most_mw[bus] + _sum_of_others(-low, bus), high),
    )


def refuse_endless_trade(study: TransmissionStudy) -> None:
    """A unit that gives without limit to one that pays more and takes without limit leaves no cheapest dispatch."""
    takes = [np.flatnonzero(np.isinf(conditions.unit_min_mw)) for conditions in study.conditions]
    if not (study.has_costs and any(map(len, takes))):
        return
    zone = unrated_zones(study)[study.conditions[0].unit_bus]
    names = [*(f"bus {quoted(name)}" for name in study.bus_ids), *map(quoted, study.generator_ids)]
    for conditions, takers in zip(study.conditions, takes, strict=True):
        givers, price = np.flatnonzero(np.isinf(conditions.unit_max_mw)), conditions.cost_per_mwh
        for giver, taker in np.argwhere((zone[givers, None] == zone[takers]) & (price[givers, None] < price[takers])):
            raise InputError(
                f"The generation of {names[givers[giver]]} has no maximum, that of {names[takers[taker]]} is dearer "
                "and has no minimum, and no rating lies between them, so the cost can fall without limit. Give one of "
                "them a limit."
            )
