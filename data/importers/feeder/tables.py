"""A network as the tables of reconfiguration, capacitor placement or expansion."""

import math
from collections import Counter, defaultdict
from typing import Any

import pandas as pd

from ..network import Conversion, Groups, Link, Network, table_of
from .transformers import remove_ratios

# Where the source gives no voltage, any will do: losses and per-unit voltages do not depend on it.
_STAND_IN_KV = 10.0


def to_reconfiguration(network: Network) -> Conversion:
    conversion = _to_feeder(network)
    network.note(
        "Lines with no switch stay closed; set switchable to 1 where one could be opened",
        [link.id for link in network.links if link.kind == "line" and not link.switchable],
    )
    return conversion


def to_capacitor(network: Network) -> Conversion:
    conversion = _to_feeder(network)
    buses = conversion.tables["buses"]
    buses["candidate"] = buses["source_voltage_pu"].isna().astype(int)
    conversion.tables["levels"] = pd.DataFrame({"level": ["peak"], "scale": [1.0], "hours": [8760.0]})
    conversion.settings |= dict.fromkeys(("energy_price", "unit_kvar", "unit_cost", "max_units"), "")
    conversion.to_do += [
        "Give the settings energy_price, unit_kvar, unit_cost and max_units.",
        "Give the load levels in the levels table; as it stands, the imported load lasts all year.",
    ]
    return conversion


def to_expansion(network: Network) -> Conversion:
    conversion = _to_feeder(network, may_strand_loads=True)
    _name_conductors(network, conversion)
    _rate_substations(network, conversion)
    conversion.to_do += [
        "Add candidate routes to the branches table, with a length and no conductor, and price their conductors.",
        "List what may be replaced in the upgrades table, and the units on offer in substations and transformers.",
    ]
    return conversion


def _to_feeder(network: Network, *, may_strand_loads: bool = False) -> Conversion:
    _take_generators_as_loads(network)
    _keep_what_a_source_can_feed(network, may_strand_loads)
    remove_ratios(network)
    network.faults.raise_any()
    if charging_mvar := sum(link.charging_mvar for link in network.links if link.closed):
        load_mvar = sum(bus.q_mvar for bus in network.buses.values())
        network.notes.append(
            f"Line charging is left out: {1000 * charging_mvar:,.1f} kvar, beside {1000 * load_mvar:,.1f} kvar of load."
        )
    kv = _common_voltages(network)
    buses = [
        {
            "bus": bus.id,
            "kv": kv[bus.id],
            "p_kw": 1000 * bus.p_mw,
            "q_kvar": 1000 * bus.q_mvar,
            "source_voltage_pu": bus.source_voltage_pu,
            "x": bus.x,
            "y": bus.y,
            "name": bus.name,
            "original_kv": bus.kv if bus.kv and bus.kv != kv[bus.id] else math.nan,
        }
        for bus in network.buses.values()
    ]
    branches = [_branch(link, kv[link.start], network.base_mva) for link in network.links]
    tables = {
        "buses": table_of(buses, optional=("x", "y", "name", "original_kv")),
        "branches": table_of(branches, optional=("length_km", "name")),
    }
    return Conversion(_voltage_limits(network), tables)


def _branch(link: Link, kv: float, base_mva: float) -> dict[str, Any]:
    z_ohm = link.z_pu * kv**2 / base_mva
    return {
        "branch": link.id,
        "from_bus": link.start,
        "to_bus": link.end,
        "r_ohm": z_ohm.real,
        "x_ohm": z_ohm.imag,
        "rating_a": 1000 * link.rating_mva / (math.sqrt(3) * kv),
        "length_km": link.length_km,
        "closed": int(link.closed),
        "switchable": int(link.switchable),
        "name": link.name,
    }


def _take_generators_as_loads(network: Network) -> None:
    buses = network.buses
    fixed = [unit for unit in network.generators if unit.role == "fixed"]
    for unit in fixed:
        buses[unit.bus].p_mw -= unit.p_mw
        buses[unit.bus].q_mvar -= unit.q_mvar
    network.note(
        "Generation is negative load, at buses", list(dict.fromkeys(u.bus for u in fixed if u.p_mw or u.q_mvar))
    )
    network.refuse(
        "generators control the voltage, which in a feeder case only sources do, at buses",
        [unit.bus for unit in network.generators if unit.role == "voltage" and not buses[unit.bus].is_source],
        "give them a fixed reactive power, or import the network as a transmission case",
    )
    network.refuse(
        "shunts draw power that varies with the voltage, at buses",
        [bus.id for bus in buses.values() if (bus.shunt_mw or bus.shunt_mvar) and not bus.is_source],
        "a feeder case has constant-power loads, so replace the shunts by loads",
    )


def _keep_what_a_source_can_feed(network: Network, may_strand_loads: bool) -> None:
    network.note("Candidate branches are left out", [link.id for link in network.links if link.cost is not None])
    network.links = [link for link in network.links if link.cost is None]
    parts = Groups(network.links)
    supplied = {parts[name] for name, bus in network.buses.items() if bus.is_source}
    if not supplied:
        network.refuse("there is no source among the buses", list(network.buses), "put a slack generator in service")
    network.faults.raise_any()
    if may_strand_loads:
        return
    stranded = {name: bus for name, bus in network.buses.items() if parts[name] not in supplied}
    loaded = [name for name, bus in stranded.items() if bus.p_mw or bus.q_mvar]
    network.refuse("no branch leads from a source to the loads at buses", loaded, "connect them, or remove the loads")
    network.note("Unloaded buses that no source can reach are left out", list(stranded))
    network.buses = {name: bus for name, bus in network.buses.items() if name not in stranded}
    network.links = [link for link in network.links if link.start not in stranded]


def _common_voltages(network: Network) -> dict[str, float]:
    """One kV for each connected part: its commonest medium voltage. Per-unit values stay as they are."""
    parts = Groups(network.links)
    counts: dict[str, Counter[float]] = defaultdict(Counter)
    for name, bus in network.buses.items():
        counts[parts[name]][bus.kv] += not bus.is_source
    common = {
        part: max((count > 0, kv > 0, kv >= 1, count, kv) for kv, count in found.items())[-1]
        for part, found in counts.items()
    }
    if not all(kv > 0 for kv in common.values()):
        network.notes.append(f"No base voltage is given, so ohms and amperes are for {_STAND_IN_KV:g} kV.")
    kv = {name: common[parts[name]] if common[parts[name]] > 0 else _STAND_IN_KV for name in network.buses}
    network.note(
        "Ohms and amperes are referred to the feeder's main voltage at buses that have an original_kv",
        [name for name, bus in network.buses.items() if bus.kv and bus.kv != kv[name]],
    )
    return kv


def _voltage_limits(network: Network) -> dict[str, Any]:
    """A case has one band for all buses. It is the widest that the source gives."""
    settings = {}
    for key, widest in (("voltage_min_pu", min), ("voltage_max_pu", max)):
        limits_pu = {bus.id: getattr(bus, key) for bus in network.buses.values() if not bus.is_source}
        if given := [limit for limit in limits_pu.values() if 0 < limit < 2]:  # pandapower writes 0 and 2 for none
            settings[key] = widest(given)
            others = [name for name, limit in limits_pu.items() if limit != settings[key]]
            network.note(f"{key} is {settings[key]:g} for all, though it is tighter or absent at buses", others)
    lowest, highest = settings.get("voltage_min_pu", 0), settings.get("voltage_max_pu", math.inf)
    network.note(
        "Sources lie outside the voltage limits, so widen those before solving",
        [bus.id for bus in network.buses.values() if bus.is_source and not lowest <= bus.source_voltage_pu <= highest],
    )
    return settings


def _name_conductors(network: Network, conversion: Conversion) -> None:
    """Only a branch with a conductor can be upgraded, so lines of known length get one for each kind."""
    branches = conversion.tables["branches"].to_dict("records")
    conductors: dict[tuple[str, ...], dict[str, Any]] = {}
    uses: Counter[str] = Counter()
    for link, branch in zip(network.links, branches, strict=True):
        branch |= {"length_km": link.length_km, "conductor": ""}
        if link.kind == "line" and link.length_km > 0:
            data = {f"{part}_per_km": branch[part] / link.length_km for part in ("r_ohm", "x_ohm")}
            data["rating_a"] = branch["rating_a"]
            name = "_".join(link.line_type.split()) or "type"
            kind = (name, *(f"{value:.9g}" for value in data.values()))
            if kind not in conductors:
                uses[name] += 1
                data = {column: float(text) for column, text in zip(data, kind[1:], strict=True)}
                conductors[kind] = {"conductor": name if uses[name] == 1 else f"{name}#{uses[name]}"} | data
            branch |= dict.fromkeys(("r_ohm", "x_ohm", "rating_a"), math.nan)
            branch["conductor"] = conductors[kind]["conductor"]
    conversion.tables["branches"] = table_of(branches)
    if conductors:
        conversion.tables["conductors"] = table_of(list(conductors.values()))


def _rate_substations(network: Network, conversion: Conversion) -> None:
    """A supply transformer's rating becomes its substation's capacity, which added units can raise."""
    supplies = {
        position: link
        for position, link in enumerate(network.links)
        if link.kind == "transformer" and math.isfinite(link.rating_mva)
        if network.buses[link.start].is_source and not network.buses[link.end].is_source
    }
    if not supplies:
        return
    conversion.tables["branches"].loc[list(supplies), "rating_a"] = math.nan
    conversion.tables["substations"] = table_of(
        [
            {"bus": link.start, "existing_mva": link.rating_mva, "site_cost": 0, "max_units": 0}
            for link in supplies.values()
        ]
    )
    ids = [link.id for link in supplies.values()]
    network.note("Added units raise a substation's capacity, and leave its transformer's impedance as it is", ids)
