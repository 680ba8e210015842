"""An imported grid's generation: the saved dispatch in balance, and units with their costs."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from .network import Generator, Groups, Link, Network

# A curve has as many steps as keeps all units within this many rows, within these limits.
_ROWS, _FEWEST_STEPS, _MOST_STEPS = 2000, 8, 50
# The rounded points of a straight curve make its price dip by up to this share.
_ROUNDED_PRICE = 1e-4


def balance(network: Network, demand_mw: Mapping[str, float], links: Sequence[Link]) -> None:
    """Set the slack units' outputs as a DC power flow does, with each slack bus at its own angle."""
    place = {name: k for k, name in enumerate(demand_mw)}
    lack_mw, lines = np.array(list(demand_mw.values())), [link for link in links if link.kind != "dc"]
    for unit in network.generators:
        lack_mw[place[unit.bus]] -= unit.p_mw
    for link in links:
        lack_mw[[place[link.start], place[link.end]]] += link.saved_mw, -link.saved_mw
    islands = Groups(lines)
    slacks = {unit.bus: unit for unit in reversed(network.generators) if unit.role == "slack"}
    held = {islands[name] for name in slacks}
    # Where a part has no reference, MATPOWER takes its first PV bus. A compensator has no power to give.
    for unit in sorted(network.generators, key=lambda unit: place[unit.bus]):
        if unit.role == "voltage" and (unit.min_mw or unit.max_mw) and islands[unit.bus] not in held:
            slacks[unit.bus] = unit
            held.add(islands[unit.bus])
    is_slack, is_held = (
        np.array(flags, dtype=bool) for flags in zip(*((b in slacks, islands[b] in held) for b in place), strict=True)
    )
    if len(slacks) > len(held):
        angle = np.radians([network.buses[name].angle_degrees for name in place]) * is_slack
        lack_mw += _leaving_mw(network, lines, place, angle, np.flatnonzero(is_held & ~is_slack), lack_mw)
        network.approximate(
            "The angles between slack buses set the saved dispatch, and are then free", list(slacks)[::-1]
        )
        for name, unit in slacks.items():
            unit.p_mw += float(lack_mw[place[name]])
    else:
        of_island = {islands[name]: unit for name, unit in slacks.items()}
        for name in (name for name in place if islands[name] in held):
            of_island[islands[name]].p_mw += float(lack_mw[place[name]])
    network.note(
        "The fixed outputs are the saved dispatch, balanced without losses at buses",
        sorted(slacks, key=place.__getitem__),
    )


def _leaving_mw(
    network: Network,
    lines: Sequence[Link],
    place: Mapping[str, int],
    angle: np.ndarray,
    free: np.ndarray,
    lack_mw: np.ndarray,
) -> np.ndarray:
    """What flows out of each bus, once the `free` buses have the angles that balance them."""
    ends, each = [place[bus] for link in lines for bus in (link.start, link.end)], np.repeat(np.arange(len(lines)), 2)
    across = coo_array((np.tile([1.0, -1.0], len(lines)), (each, ends)), shape=(len(lines), len(place))).tocsc()
    mw_per_radian = np.array([network.base_mva / (link.z_pu.imag * link.ratio) for link in lines])

    def leaving() -> np.ndarray:
        return across.T @ (mw_per_radian * (across @ angle - np.radians([link.shift_degrees for link in lines])))

    try:
        if len(free):
            laplacian = across[:, free].T @ diags_array(mw_per_radian) @ across[:, free]
            angle[free] = splu(laplacian.tocsc()).solve(-(lack_mw + leaving())[free])
    except RuntimeError:
        network.refuse("reactances cancel, so there is no DC power flow, among", list(place), "correct them")
    return leaving()


def priced_units(network: Network) -> list[dict[str, Any]]:
    """A row for each step of each unit's cost. A convex curve fills its steps in order."""
    units = [unit for unit in network.generators if unit.min_mw or unit.max_mw or unit.p_mw or unit.cost]
    if not any(unit.cost for unit in units):
        network.refuse(
            "no costs are given, for the generators", [unit.id for unit in units] or ["none"], "import without costs"
        )
    network.refuse(
        "costs cannot be read, for", [u.id for u in units if u.cost and not u.cost.is_usable], "correct them"
    )
    network.faults.raise_any()
    network.note("With no cost given, these cost nothing", [u.id for u in units if not u.cost and u.min_mw < u.max_mw])
    curved = [unit.id for unit in units if unit.cost and unit.cost.is_curved and unit.min_mw < unit.max_mw]
    steps = min(max(_ROWS // (len(curved) or 1), _FEWEST_STEPS), _MOST_STEPS)
    found = [_steps(unit, steps) for unit in units]
    prices = {unit.id: [row["cost_per_mwh"] for row in rows] for unit, (rows, _) in zip(units, found, strict=True)}
    dipping, falling = (
        [name for name, each in prices.items() if any(b < a - share * abs(a) for a, b in pairwise(each))]
        for share in (1e-6, _ROUNDED_PRICE)
    )
    network.approximate("Prices that fall by under 0.01 % let the cheaper step run first, for", dipping)
    network.refuse(
        "the price falls as the output rises, which steps cannot hold, for", falling, "make the costs convex"
    )
    over = sum(error for _, error in found)
    network.approximate(
        f"Quadratic and higher costs are {steps} steps each, which overstates an hour by up to {over:,.3g}", curved
    )
    network.notes.append("The objective counts 8,760 hours of this dispatch; a scenarios table can set other hours.")
    return [row for rows, _ in found for row in rows]


def _steps(unit: Generator, steps: int) -> tuple[list[dict[str, Any]], float]:
    """With the most by which they overstate the cost."""
    curve, is_load = unit.cost, unit.role == "flexible"

    def cost(mw: float) -> float:
        return curve.at(unit.drawn_mw - mw if is_load else mw) if curve else 0.0

    breaks = [unit.min_mw, unit.max_mw]
    if curve and unit.min_mw < unit.max_mw and is_load:
        breaks = [
            unit.drawn_mw - mw for mw in curve.breaks(unit.drawn_mw - unit.max_mw, unit.drawn_mw - unit.min_mw, steps)
        ][::-1]
    elif curve and unit.min_mw < unit.max_mw:
        breaks = curve.breaks(unit.min_mw, unit.max_mw, steps)
    rows, error = [], 0.0
    for k, (low, high) in enumerate(pairwise(breaks)):
        price, base = (cost(high) - cost(low)) / (high - low) if high > low else 0.0, low if k else 0.0
        fixed_mw = min(max(unit.p_mw, low if k else -math.inf), high if k < len(breaks) - 2 else math.inf)
        error = max(error, (cost(low) + cost(high)) / 2 - cost((low + high) / 2))
        rows.append(
            {
                "generator": f"{unit.id}/{k + 1}" if len(breaks) > 2 else unit.id,
                "bus": unit.bus,
                "max_mw": high - base,
                "min_mw": low - base,
                "fixed_mw": fixed_mw - base,
                "cost_per_mwh": price,
                "cost_per_h": 0.0 if k else _without_rounding(cost(low), price * low),
            }
        )
    return rows, error


def _without_rounding(whole: float, part: float) -> float:
    return 0.0 if math.isclose(whole, part, rel_tol=1e-12) else whole - part
