"""A network as the tables of transmission expansion, under the DC power flow."""

import math
from typing import Any

from .dispatch import balance, find_steady_outputs, limit_free_exchange, priced_units
from .network import Conversion, Groups, Link, Network, table_of
from .shifts import leave_out_vector_groups

# A tie keeps its buses and its rating with this reactance, which no flow or angle can tell from none.
_TIE_REACTANCE_PU = 1e-8
_OPTIONAL = ("shift_deg", "angle_min_deg", "angle_max_deg", "kind", "min_mw")
_LIMITS = ("gen_max_mw", "gen_min_mw", "max_mw", "min_mw")


def to_transmission(network: Network, costs: bool = False) -> Conversion:
    network.approximate("Open branches are left out", [link.id for link in network.links if not link.closed])
    busbars = Groups(link for link in network.links if link.is_closed_coupler)
    network.note(
        "Buses behind a closed switch are merged into their neighbour",
        [name for name in network.buses if busbars[name] != name],
    )
    rated = [link.id for link in network.links if link.is_closed_coupler and math.isfinite(link.rating_mva)]
    network.approximate("The ratings of closed bus switches are left out", rated)
    links = [link for link in network.links if link.closed]
    for link in links:
        link.start, link.end = busbars[link.start], busbars[link.end]
        link.switch_mva = min(link.switch_mva, link.start_switch_mva)
        link.rating_mva = min(link.rating_mva, link.switch_mva)
    for unit in network.generators:
        unit.bus = busbars[unit.bus]
    shorted = [link.id for link in links if link.start == link.end and link.shift_degrees]
    network.refuse("phase shifters have both ends on one busbar", shorted, "open a switch, or take them out")
    links = [link for link in links if link.start != link.end and (link.kind != "dc" or link.min_mw or link.rating_mva)]
    ties = [link for link in links if link.kind != "dc" and abs(link.z_pu.imag * link.ratio) < _TIE_REACTANCE_PU]
    for link in ties:
        link.z_pu = 1j * _TIE_REACTANCE_PU / link.ratio
    network.note(f"Ties of no reactance have {_TIE_REACTANCE_PU:g} pu", [link.id for link in ties])
    network.faults.raise_any()
    network.notes.append("The DC power flow has no resistance, charging or reactive power; MVA ratings count as MW.")
    network.note("Reactances include the tap ratio, on branches", [link.id for link in links if link.ratio != 1])

    shared = [link.id for link in links if link.circuits > 1 and math.isfinite(link.switch_mva)]
    network.approximate(
        "A switch's rating is divided among the circuits of its branch, also after a loss of one", shared
    )
    network.approximate(
        "Under n-1, a three-winding transformer loses one winding at a time",
        [link.id for link in links if link.winding],
    )

    limit_free_exchange(network, links, costs)
    tables = _buses(network, busbars, links, costs)
    leave_out_vector_groups(network, [link for link in links if link.kind != "dc"])
    tables["corridors"] = table_of(_corridors(network, links), optional=_OPTIONAL)
    network.faults.raise_any()
    to_do = []
    if all(link.cost is None for link in links):
        to_do.append("Nothing can be built yet: give cost and max_new in the corridors table, and add new corridors.")
    return Conversion({"base_mva": network.base_mva}, tables, to_do)


def _buses(network: Network, busbars: Groups, links: list[Link], costs: bool) -> dict[str, Any]:
    """The generators are summed by bus, unless they have costs."""
    demand_mw = {name: 0.0 for name in network.buses if busbars[name] == name}
    shunt_mw = demand_mw.copy()
    for name, bus in network.buses.items():
        demand_mw[busbars[name]] += bus.p_mw + bus.shunt_mva.real
        shunt_mw[busbars[name]] += bus.shunt_mva.real
        if bus.is_source:
            network.buses[busbars[name]].angle_degrees = bus.angle_degrees
    shunted = [bus.id for bus in network.buses.values() if bus.shunt_mva.real]
    network.note("Shunt conductance is demand that no scale moves, at buses", shunted)
    standing = [link for link in links if link.cost is None]
    balance(network, demand_mw, standing)
    find_steady_outputs(network, shunt_mw, standing)

    units = network.generators
    network.note(
        "Every unit runs, so its minimum output holds, at buses",
        list(dict.fromkeys(u.bus for u in units if u.min_mw > 0)),
    )
    drawing = [unit.id for unit in units if unit.role in ("flexible", "storage")]
    network.note("Controllable loads and storage are generation, negative while they draw", drawing)
    flexible = [unit.id for unit in units if unit.role == "flexible"]
    network.approximate("Controllable loads grow with scale only with dispatch set to fixed", flexible)
    endless = [unit.id for unit in units if unit.role not in ("slack", "voltage") and math.isinf(unit.max_mw)]
    network.approximate("With no limit given, these loads, stores or static generators supply any power", endless)

    rows: dict[str, dict[str, Any]] = {
        name: {"bus": name, "demand_mw": demand_mw[name]}
        | dict.fromkeys(("gen_max_mw", "gen_min_mw", "gen_fixed_mw"), 0.0)
        | {"shunt_mw": shunt_mw[name] or None, "x": bus.x, "y": bus.y, "name": bus.name}
        for name, bus in network.buses.items()
        if name in demand_mw
    }
    for unit in () if costs else units:
        for column, mw in (("gen_max_mw", unit.max_mw), ("gen_min_mw", unit.min_mw), ("gen_fixed_mw", unit.p_mw)):
            rows[unit.bus][column] += mw
        if unit.steady_mw:
            rows[unit.bus]["gen_steady_mw"] = rows[unit.bus].get("gen_steady_mw", 0.0) + unit.steady_mw
    tables = {"buses": table_of(list(rows.values()), optional=("shunt_mw", "x", "y", "name"), endless=_LIMITS)}
    if costs:
        return tables | {"generators": table_of(priced_units(network), optional=("steady_mw",), endless=_LIMITS)}
    if any(unit.cost for unit in units):
        network.notes.append("Generation costs are left out, so only investment counts; --costs brings them in.")
    return tables


def _corridors(network: Network, links: list[Link]) -> list[dict[str, Any]]:
    """Equal circuits between the same buses share a corridor, under the first one's id."""
    corridors: dict[tuple[Any, ...], dict[str, Any]] = {}
    joined = []
    for link in links:
        if link.kind == "dc" and link.rating_mva <= 0:  # which a corridor holds from its other end
            link.start, link.end, link.min_mw, link.rating_mva = link.end, link.start, -link.rating_mva, -link.min_mw
        reactance_pu, capacity_mw = link.z_pu.imag * link.ratio * link.circuits, link.rating_mva / link.circuits
        (low, high), shift = link.angle_degrees, link.shift_degrees
        directed = (shift, low, high) if link.start < link.end else (-shift, -high, -low)
        row = corridors.setdefault(
            (
                frozenset((link.start, link.end)),
                reactance_pu,
                capacity_mw,
                link.cost,
                directed,
                link.kind == "dc" and link.id,
            ),
            {
                "corridor": link.id,
                "from_bus": link.start,
                "to_bus": link.end,
                "reactance_pu": None if link.kind == "dc" else reactance_pu,
                "capacity_mw": capacity_mw,
                "cost": link.cost,
                "existing": 0,
                "max_new": 0,
                "shift_deg": shift or None,
                "angle_min_deg": low,
                "angle_max_deg": high,
                "kind": "dc" if link.kind == "dc" else None,
                "min_mw": link.min_mw if link.kind == "dc" else None,
            },
        )
        row["existing" if link.cost is None else "max_new"] += link.circuits
        if row["corridor"] != link.id:
            joined.append(link.id)
    network.note("Branches equal and parallel to an earlier one are further circuits of its corridor", joined)
    return list(corridors.values())
