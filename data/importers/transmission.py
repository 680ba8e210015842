"""A network as the tables of transmission expansion, under the DC power flow."""

import math
from collections import defaultdict
from typing import Any

from .network import Conversion, Groups, Link, Network, table_of

_SAME_ANGLE_DEGREES = 1e-6


def to_transmission(network: Network) -> Conversion:
    network.note("Open branches are left out", [link.id for link in network.links if not link.closed])
    busbars = Groups(link for link in network.links if link.is_closed_coupler)
    network.note(
        "Buses behind a closed switch are merged into their neighbour",
        [name for name in network.buses if busbars[name] != name],
    )
    links = [link for link in network.links if link.closed]
    for link in links:
        link.start, link.end = busbars[link.start], busbars[link.end]
    links = [link for link in links if link.start != link.end or (link.shift_degrees and not link.is_closed_coupler)]
    network.refuse(
        "branches have no reactance, which leaves their DC flow undefined",
        [link.id for link in links if not link.z_pu.imag],
        "give the true value, or merge the two buses",
    )
    _check_phase_shifts(network, links)
    network.faults.raise_any()
    network.notes.append("The DC power flow has no resistance, charging or reactive power; MVA ratings count as MW.")
    network.note("Reactances include the tap ratio, on branches", [link.id for link in links if link.ratio != 1])

    tables = {
        "buses": table_of(_buses(network, busbars, links), optional=("x", "y", "name")),
        "corridors": table_of(_corridors(network, links)),
    }
    to_do = []
    if all(link.cost is None for link in links):
        to_do.append("Nothing can be built yet: give cost and max_new in the corridors table, and add new corridors.")
    return Conversion({"base_mva": network.base_mva}, tables, to_do)


def _check_phase_shifts(network: Network, links: list[Link]) -> None:
    """Shifts that cancel round every loop, as vector groups do, only turn angles. Any other drives a flow."""
    shifters = [link.id for link in links if link.shift_degrees]
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link.start].append((link.end, -link.shift_degrees))
        neighbours[link.end].append((link.start, link.shift_degrees))
    angle_degrees: dict[str, float] = {}
    for root in neighbours:
        queue = [] if root in angle_degrees else [root]
        angle_degrees.setdefault(root, 0.0)
        for bus in queue:
            for other, shift in neighbours[bus]:
                if other not in angle_degrees:
                    angle_degrees[other] = angle_degrees[bus] + shift
                    queue.append(other)
                elif abs(math.remainder(angle_degrees[bus] + shift - angle_degrees[other], 360)) > _SAME_ANGLE_DEGREES:
                    advice = (
                        "to study the network without them, set the shifts to 0 (in a .m file: mpc.branch(:, 10) = 0)"
                    )
                    network.refuse("phase shifters drive a loop flow, which a case cannot hold", shifters, advice)
                    return
    network.note("Phase shifts that change no flow are left out", shifters)


def _buses(network: Network, busbars: Groups, links: list[Link]) -> list[dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {
        name: {"bus": name}
        | dict.fromkeys(("demand_mw", "gen_max_mw", "gen_min_mw", "gen_fixed_mw"), 0.0)
        | {"x": bus.x, "y": bus.y, "name": bus.name}
        for name, bus in network.buses.items()
        if busbars[name] == name
    }
    for name, bus in network.buses.items():
        rows[busbars[name]]["demand_mw"] += bus.p_mw + bus.shunt_mw
    network.note("Shunt conductance is demand, at buses", [bus.id for bus in network.buses.values() if bus.shunt_mw])

    # An unlimited unit never needs to give or take more than everything else together.
    finite_mw = [abs(mw) for unit in network.generators for mw in (unit.min_mw, unit.max_mw) if math.isfinite(mw)]
    ample_mw = sum(finite_mw) + sum(abs(row["demand_mw"]) for row in rows.values())
    for unit in network.generators:
        row = rows[busbars[unit.bus]]
        row["gen_max_mw"] += min(unit.max_mw, ample_mw)
        row["gen_min_mw"] += max(unit.min_mw, -ample_mw)
        row["gen_fixed_mw"] += unit.p_mw
    network.note(
        f"Generation with no limit is limited to {ample_mw:,.6g} MW, at buses",
        [unit.bus for unit in network.generators if math.isinf(unit.min_mw) or math.isinf(unit.max_mw)],
    )
    network.note(
        "Every unit runs, so its minimum output holds, at buses",
        [name for name, row in rows.items() if row["gen_min_mw"] > 0],
    )

    islands = Groups(links)
    shortage_mw: dict[str, float] = defaultdict(float)
    for name, row in rows.items():
        shortage_mw[islands[name]] += row["demand_mw"] - row["gen_fixed_mw"]
    slacks = {islands[busbars[unit.bus]]: busbars[unit.bus] for unit in network.generators if unit.role == "slack"}
    for island, name in slacks.items():
        rows[name]["gen_fixed_mw"] += shortage_mw[island]
    network.note("gen_fixed_mw is the saved dispatch, balanced without losses at buses", list(slacks.values()))
    return list(rows.values())


def _corridors(network: Network, links: list[Link]) -> list[dict[str, Any]]:
    """Equal circuits between the same buses share a corridor, under the first one's id."""
    corridors: dict[tuple[Any, ...], dict[str, Any]] = {}
    joined = []
    for link in links:
        reactance_pu, capacity_mw = link.z_pu.imag * link.ratio * link.circuits, link.rating_mva / link.circuits
        row = corridors.setdefault(
            (frozenset((link.start, link.end)), reactance_pu, capacity_mw, link.cost),
            {
                "corridor": link.id,
                "from_bus": link.start,
                "to_bus": link.end,
                "reactance_pu": reactance_pu,
                "capacity_mw": capacity_mw,
                "cost": link.cost,
                "existing": 0,
                "max_new": 0,
            },
        )
        row["existing" if link.cost is None else "max_new"] += link.circuits
        if row["corridor"] != link.id:
            joined.append(link.id)
    network.note("Branches equal and parallel to an earlier one are further circuits of its corridor", joined)
    return list(corridors.values())
