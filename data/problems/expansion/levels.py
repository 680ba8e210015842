"""The capacities that a substation can have."""

from itertools import combinations_with_replacement

import numpy as np

from ...arrays import Ints
from .study import ExpansionStudy

Level = tuple[float, float, Ints]


def capacity_levels(study: ExpansionStudy, source: int, every: bool = False) -> list[Level]:
    """The capacities in MVA that a source can have, each with its least cost and the units that give it, rising. With
    `every`, each set of units is a level, however needless."""
    nothing = np.zeros(len(study.unit_mva), dtype=np.int64)
    if source not in study.substation_bus:
        return [(np.inf, 0.0, nothing)]
    substation = int(np.flatnonzero(study.substation_bus == source)[0])
    levels: list[Level] = [(float(study.existing_mva[substation]), 0.0, nothing)]
    if every:
        types, counts = np.flatnonzero(study.unit_substation == substation), range(1, study.max_units[substation] + 1)
        sets = (
            np.bincount(each, minlength=len(nothing))
            for n in counts
            for each in combinations_with_replacement(types, n)
        )
        mva, site_cost = levels[0][0], float(study.site_cost[substation])
        levels += [(mva + float(u @ study.unit_mva), site_cost + float(u @ study.unit_cost), u + nothing) for u in sets]
        return sorted(levels, key=lambda level: level[:2])
    feeder = study.feeder  # which draws most with every load at the lowest voltage
    most_rise = max(feeder.source_voltage_pu[source] / feeder.lowest_voltage_pu.min(), 1.0)
    enough_mva = most_rise * np.abs(feeder.load_pu[feeder.peak]).sum() * feeder.base_kva / 1000
    enough_mva = enough_mva if study.is_plain else np.inf
    latest = levels
    for count in range(study.max_units[substation]):
        site_cost = 0.0 if count else float(study.site_cost[substation])
        latest = _undominated(
            [
                (
                    mva + study.unit_mva[unit],
                    cost + site_cost + study.unit_cost[unit],
                    units + (np.arange(len(units)) == unit),
                )
                for mva, cost, units in latest
                for unit in np.flatnonzero(study.unit_substation == substation)
                if mva < enough_mva
            ]
        )
        levels = levels + latest
    return _undominated(levels)


def _undominated(levels: list[Level]) -> list[Level]:
    kept: list[Level] = []
    for level in sorted(levels, key=lambda level: (level[1], -level[0])):
        if not kept or level[0] > kept[-1][0]:
            kept.append(level)
    return kept
