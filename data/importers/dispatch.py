"""An imported grid's generation: the saved dispatch in balance, and units with their costs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from .costs import STEPPED_MW, CostCurve
from .network import Generator, Groups, Link, Network

# The curves' error is the least in this range that keeps to about so many rows, in all and for each unit.
_LEAST_ERROR, _MOST_ERROR = 1e-5, 2e-3
_ROWS, _ROWS_A_UNIT = 2000, 100
# The rounded points of a straight curve make its price dip by up to this share.
_ROUNDED_PRICE = 1e-4
_ROUNDING_MW = 1e-9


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


def find_steady_outputs(network: Network, shunt_mw: Mapping[str, float], links: Sequence[Link]) -> None:
    """They are the balance at a scale of 0, where storage and shunts are all that is left."""
    units = [replace(unit, p_mw=unit.p_mw * (unit.role == "storage")) for unit in network.generators]
    balance(Network(network.label, network.base_mva, network.buses, generators=units), shunt_mw, links)
    for unit, idle in zip(network.generators, units, strict=True):
        unit.steady_mw = idle.p_mw if abs(idle.p_mw) > _ROUNDING_MW else 0.0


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


def limit_free_exchange(network: Network, links: Sequence[Link], costs: bool) -> None:
    """A proof needs a bound on what passes between units with no limit, where no rating gives one. Only what they
    take is limited, so they supply any growth. A trade that gains without end is left for the case to refuse."""
    zones = Groups(link for link in links if math.isinf(link.rating_mva) and any(map(math.isinf, link.angle_degrees)))

    def price(unit: Generator, *range_mw: float) -> float:
        return unit.cost.price(*range_mw) if costs and unit.cost and unit.cost.is_usable else 0.0

    givers, limited = defaultdict(list), []
    for unit in (unit for unit in network.generators if math.isinf(unit.max_mw)):
        givers[zones[unit.bus]].append((unit.bus, price(unit, STEPPED_MW, math.inf)))
    for unit in (unit for unit in network.generators if math.isinf(unit.min_mw)):
        offers, bid = givers[zones[unit.bus]], price(unit, -math.inf, -STEPPED_MW)
        if any(bus != unit.bus for bus, _ in offers) and all(asked >= bid for _, asked in offers):
            unit.min_mw = min(-STEPPED_MW, unit.max_mw)
            limited.append(unit.id)
    sentence = f"With no rating between them and another unlimited source, these take at most {STEPPED_MW:,.0f} MW"
    network.approximate(sentence, limited)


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
    curved = [unit for unit in units if unit.cost and unit.cost.is_curved and unit.min_mw < unit.max_mw]
    error = _affordable_error(curved)
    found = [_steps(unit, error) for unit in units]
    prices = {unit.id: [row["cost_per_mwh"] for row in rows] for unit, rows in zip(units, found, strict=True)}
    dipping, falling = (
        [name for name, each in prices.items() if _falls(each, share)] for share in (1e-6, _ROUNDED_PRICE)
    )
    network.approximate("Prices that fall by under 0.01 % let the cheaper step run first, for", dipping)
    network.refuse(
        "the price falls as the output rises, which steps cannot hold, for", falling, "make the costs convex"
    )
    overstated = f"overstate a variable cost at 1 MW or more by up to {100 * error:.2g} %"
    sentence = f"Quadratic and higher costs are steps, which unless scale moves a fixed dispatch {overstated}"
    network.approximate(sentence, [unit.id for unit in curved])
    pieced = [unit.id for unit in units if len(prices[unit.id]) > 1 and unit.cost and not unit.cost.is_curved]
    network.approximate("Where scale moves a fixed dispatch, it moves all pieces of a cost alike, for", pieced)
    endless = [unit.id for unit in curved if max(-unit.min_mw, unit.max_mw) > STEPPED_MW]
    network.approximate(f"Prices stop rising after {STEPPED_MW:,.0f} MW, for", endless)
    network.notes.append("The objective counts 8,760 hours of this dispatch; a scenarios table can set other hours.")
    return [row for rows in found for row in rows]


def _falls(prices: list[float], share: float) -> bool:
    return any(price < top - share * abs(top) for price, top in zip(prices, accumulate(prices, max), strict=True))


def _affordable_error(curved: Sequence[Generator]) -> float:
    """The number of steps goes with 1 / √error."""
    steps = sum(len(unit.cost.breaks(unit.min_mw, unit.max_mw, _MOST_ERROR)) - 1 for unit in curved if unit.cost)
    rows = min(_ROWS, _ROWS_A_UNIT * len(curved)) or 1
    return float(f"{min(max(_MOST_ERROR * (steps / rows) ** 2, _LEAST_ERROR), _MOST_ERROR):.1g}")


def _steps(unit: Generator, error: float) -> list[dict[str, Any]]:
    """The piece nearest to 0 has its own range. Each other piece adds to that output, or takes from it."""
    curve = unit.cost or CostCurve()
    breaks = curve.breaks(unit.min_mw, unit.max_mw, error) if unit.min_mw < unit.max_mw else [unit.min_mw, unit.max_mw]
    rows, last, main = [], len(breaks) - 2, sum(mw <= 0 for mw in breaks[1:-1])
    for k, (low, high) in enumerate(pairwise(breaks)):
        price, base = curve.price(low, high), high if k < main else low if k > main else 0.0
        least_mw, most_mw = low if k else -math.inf, high if k < last else math.inf
        fixed_mw, steady_mw = (min(max(mw, least_mw), most_mw) - base for mw in (unit.p_mw, unit.steady_mw))
        near_mw = min(max(0.0, low), high)
        rows.append(
            {
                "generator": f"{unit.id}/{k + 1}" if last else unit.id,
                "bus": unit.bus,
                "max_mw": high - base,
                "min_mw": low - base,
                "fixed_mw": fixed_mw,
                "steady_mw": steady_mw or None,
                "cost_per_mwh": price,
                "cost_per_h": _without_rounding(curve.at(near_mw), price * near_mw) if k == main else 0.0,
            }
        )
    return rows


def _without_rounding(whole: float, part: float) -> float:
    return 0.0 if math.isclose(whole, part, rel_tol=1e-12) else whole - part
