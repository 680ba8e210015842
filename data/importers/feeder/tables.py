"""A network as the tables of reconfiguration, capacitor placement or expansion."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any

import pandas as pd

from ..network import Conversion, Groups, Link, Network, table_of
from .merging import give_each_supply_its_source, merge_parallels

# Where the source gives no voltage, any will do: losses and per-unit voltages do not depend on it.
_STAND_IN_KV = 10.0
_WITH_LOSSES = 1.25


def to_reconfiguration(network: Network) -> Conversion:
    conversion = _to_feeder(network)
    network.note(
        "Lines with no switch stay closed; set switchable to 1 where one could be opened",
        [link.id for link in network.links if link.kind == "line" and link.closed and not link.switchable],
    )
    return conversion


def to_capacitor(network: Network) -> Conversion:
    conversion = _to_feeder(network)
    conversion.tables["buses"]["candidate"] = [
        int(not (bus.is_source or bus.is_internal)) for bus in network.buses.values()
    ]
    conversion.tables["levels"] = pd.DataFrame({"level": ["peak"], "scale": [1.0], "hours": [8760.0]})
    conversion.settings |= dict.fromkeys(("energy_price", "unit_kvar", "unit_cost", "max_units"), "")
    conversion.to_do += [
        "Give the settings energy_price, unit_kvar, unit_cost and max_units.",
        "Give the load levels in the levels table; as it stands, the imported load lasts all year.",
    ]
    return conversion


def to_expansion(network: Network) -> Conversion:
    conversion = _to_feeder(network, is_expansion=True)
    conversion.to_do += [
        "Add candidate routes to the branches table, with a length and no conductor, and price their conductors.",
        "List what may be replaced in the upgrades table, and the units on offer in substations and transformers.",
    ]
    return conversion


def _to_feeder(network: Network, *, is_expansion: bool = False) -> Conversion:
    network.refuse(
        "DC lines cannot be part of a feeder",
        [link.id for link in network.links if link.kind == "dc"],
        "replace each dcline by a load and a generator, or import the network as a transmission case",
    )
    _take_generators_as_fixed(network)
    _account_for_source_limits(network)
    _keep_what_a_source_can_feed(network, may_strand_loads=is_expansion)
    merge_parallels(network)
    network.faults.raise_any()
    sources = give_each_supply_its_source(network, alone=is_expansion)
    _move_shunts_to_buses(network, exact=sources if is_expansion else ())
    kv, (settings, limits_pu) = _common_voltages(network), _voltage_limits(network)
    buses = [
        {
            "bus": bus.id,
            "kv": kv[bus.id],
            "p_kw": 1000 * bus.p_mw,
            "q_kvar": 1000 * bus.q_mvar,
            "source_voltage_pu": bus.source_voltage_pu,
            **{key: by_bus.get(bus.id) for key, by_bus in limits_pu.items()},
            "gen_kw": 1000 * bus.generation_mva.real,
            "gen_kvar": 1000 * bus.generation_mva.imag,
            "shunt_kw": 1000 * (bus.shunt_mva + bus.branch_shunt_mva).real,
            "shunt_kvar": 1000 * (bus.shunt_mva + bus.branch_shunt_mva).imag,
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
    conversion = Conversion(settings, tables)
    if is_expansion:
        _name_conductors(network, conversion)
        _rate_substations(network, conversion, sources)
    return conversion


def _branch(link: Link, kv: float, base_mva: float) -> dict[str, Any]:
    z_ohm = link.z_pu * kv**2 / base_mva
    return {
        "branch": link.id,
        "from_bus": link.start,
        "to_bus": link.end,
        "r_ohm": z_ohm.real,
        "x_ohm": z_ohm.imag,
        "rating_a": 1000 * link.rating_mva * link.current_per_rating / (math.sqrt(3) * kv),
        "length_km": link.length_km,
        "closed": int(link.closed),
        "switchable": int(link.switchable),
        "charging_us": 1e6 * link.charging_mvar / kv**2,
        "ratio": link.ratio,
        "live_end": link.live_end,
        "name": link.name,
    }


def _take_generators_as_fixed(network: Network) -> None:
    for unit in network.generators:
        if unit.role == "fixed":
            network.buses[unit.bus].generation_mva += complex(unit.p_mw, unit.q_mvar)
    network.refuse(
        "generators or compensators control the voltage, which in a feeder case only sources do, at buses",
        [unit.bus for unit in network.generators if unit.role == "voltage" and not network.buses[unit.bus].is_source],
        "give them a fixed reactive power, or import the network as a transmission case",
    )


def _account_for_source_limits(network: Network) -> None:
    """A limit could change a verdict if the whole load, or the whole generation, comes near it."""
    drawn_mw = [bus.p_mw + bus.shunt_mva.real - bus.generation_mva.real for bus in network.buses.values()]
    low_mw, high_mw = (_WITH_LOSSES * sum(side(mw, 0.0) for mw in drawn_mw) for side in (min, max))
    units = [
        unit for unit in network.generators if unit.role in ("slack", "voltage") and network.buses[unit.bus].is_source
    ]
    near = [unit.bus for unit in units if unit.min_mw > low_mw or unit.max_mw < high_mw]
    limited = [unit.bus for unit in units if math.isfinite(unit.min_mw) or math.isfinite(unit.max_mw)]
    network.approximate("Limits on the power of sources are left out, at buses", near)
    network.note(
        "Limits on the power of sources are far off and left out, at buses", [b for b in limited if b not in near]
    )


def _move_shunts_to_buses(network: Network, exact: Collection[str]) -> None:
    """A branch's rating then limits a current that lacks them, unless it is one whose limit stays `exact`."""
    shunted = [link for link in network.links if link.closed and any(link.shunts_mva)]
    for link in shunted:
        for end, drawn_mva in zip((link.start, link.end), link.shunts_mva, strict=True):
            network.buses[end].branch_shunt_mva += drawn_mva
    network.note(
        "Iron losses, magnetising currents and leakage are shunts at the ends of", [link.id for link in shunted]
    )
    shares = {
        link.id: max(map(abs, link.shunts_mva)) / (link.rating_mva * link.current_per_rating or 1)
        for link in shunted
        if link.id not in exact
    }
    most = max(shares.values(), default=0.0)
    sentence = f"Loadings leave out magnetising and leakage currents, of up to {100 * most:.2g} % of the rating"
    network.approximate(sentence, [name for name, share in shares.items() if share])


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
    loaded = [name for name, bus in stranded.items() if bus.is_loaded]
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


def _voltage_limits(network: Network) -> tuple[dict[str, Any], dict[str, dict[str, float]]]:
    """The case's band, which is the widest if every bus has one, and the limits of the buses that differ from it.

    A source holds its set point, as in a power flow, so no limit applies to it.
    """
    settings, own, buses = {}, {}, network.buses.values()
    for key, widest in (("voltage_min_pu", min), ("voltage_max_pu", max)):
        limits_pu = {bus.id: getattr(bus, key) for bus in buses if 0 < getattr(bus, key) < 2}  # pandapower's none
        fed = {bus.id: limits_pu.get(bus.id) for bus in buses if not bus.is_source}
        given = {name: limit for name, limit in fed.items() if limit is not None}
        if given and len(given) == len(fed):
            settings[key] = widest(given.values())
        own[key] = {name: limit for name, limit in given.items() if limit != settings.get(key)}
        held_pu = {bus.id: bus.source_voltage_pu for bus in buses if bus.is_source}
        own[key] |= {
            name: pu for name, pu in held_pu.items() if widest(pu, settings.get(key, pu)) != settings.get(key, pu)
        }
        past = [name for name, pu in held_pu.items() if widest(pu, limits_pu.get(name, pu)) != limits_pu.get(name, pu)]
        network.note(f"Sources keep their set points, though those pass their own {key}, at buses", past)
    return settings, own


def _name_conductors(network: Network, conversion: Conversion) -> None:
    """Only a branch with a conductor can be upgraded, so lines of known length get one for each kind."""
    branches = conversion.tables["branches"].to_dict("records")
    conductors: dict[tuple[str, ...], dict[str, Any]] = {}
    uses: Counter[str] = Counter()
    for link, branch in zip(network.links, branches, strict=True):
        branch |= {"length_km": link.length_km, "conductor": ""}
        if link.kind == "line" and link.length_km > 0:
            data = {f"{part}_per_km": branch[part] / link.length_km for part in ("r_ohm", "x_ohm", "charging_us")}
            data["rating_a"] = branch["rating_a"]
            name = "_".join(link.line_type.split()) or "type"
            kind = (name, *(f"{value:.9g}" for value in data.values()))
            if kind not in conductors:
                uses[name] += 1
                data = {column: float(text) for column, text in zip(data, kind[1:], strict=True)}
                conductors[kind] = {"conductor": name if uses[name] == 1 else f"{name}#{uses[name]}"} | data
            branch |= dict.fromkeys(("r_ohm", "x_ohm", "charging_us", "rating_a"), math.nan)
            branch["conductor"] = conductors[kind]["conductor"]
    conversion.tables["branches"] = table_of(branches)
    if conductors:
        conversion.tables["conductors"] = table_of(list(conductors.values()))


def _rate_substations(network: Network, conversion: Conversion, sources: dict[str, str]) -> None:
    """A supply transformer's rated current, at its source's voltage, is its substation's capacity. Added units can
    raise that."""
    rated = {k: link for k, link in enumerate(network.links) if link.id in sources and math.isfinite(link.rating_mva)}
    if not rated:
        return
    rows = []
    for link in rated.values():
        voltage_pu = network.buses[sources[link.id]].source_voltage_pu / (
            link.ratio if link.start == sources[link.id] else 1
        )
        most_mva = link.rating_mva * link.current_per_rating * voltage_pu
        rows.append({"bus": sources[link.id], "existing_mva": most_mva, "site_cost": 0, "max_units": 0})
    conversion.tables["branches"].loc[list(rated), "rating_a"] = math.nan
    conversion.tables["substations"] = table_of(rows)
    network.note(
        "A substation's capacity is the rated current at the source's voltage. Added units raise it, and leave the "
        "impedance as it is, of",
        [link.id for link in rated.values()],
    )
