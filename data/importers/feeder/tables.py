"""A network as the tables of reconfiguration, capacitor placement or expansion."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any

import pandas as pd

from ...problems.feeder.study import RUNAWAY_VOLTAGE_PU
from ..network import NO_LIMIT_MW, Conversion, Groups, Link, Network, table_of
from .bundles import merge_lines
from .merging import give_each_supply_its_source, merge_transformers
from .standbys import leave_out_idle_transformers, offer_standbys_in_parallel
from .stars import refuse_loops_through_stars

# Where the source gives no voltage, any will do: losses and per-unit voltages do not depend on it.
_STAND_IN_KV = 10.0
_END_SHUNTS = ("from_shunt_kw", "from_shunt_kvar", "to_shunt_kw", "to_shunt_kvar")


def to_reconfiguration(network: Network) -> Conversion:
    conversion = _to_feeder(network)
    network.note(
        "Lines with no switch stay closed; set switchable to 1 where one could be opened",
        [link.id for link in network.links if link.kind == "line" and link.closed and not link.switchable],
    )
    parts = Groups(link for link in network.links if link.closed)
    live = {parts[name] for name, bus in network.buses.items() if bus.is_source or bus.is_loaded}
    held = {end for link in network.links if not link.switchable for end in (link.start, link.end)}
    network.approximate(
        "A plan must supply every bus, even these unloaded ones that could stay dead",
        [
            name
            for name, bus in network.buses.items()
            if parts[name] not in live or (bus.is_internal and name not in held)
        ],
    )
    return conversion


def to_capacitor(network: Network) -> Conversion:
    conversion = _to_feeder(network, may_switch=False)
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


def _to_feeder(network: Network, *, is_expansion: bool = False, may_switch: bool = True) -> Conversion:
    network.refuse(
        "DC lines cannot be part of a feeder",
        [link.id for link in network.links if link.kind == "dc"],
        "replace each dcline by a load and a generator, or import the network as a transmission case",
    )
    for link in network.links:
        link.switch_mva = min(link.switch_mva, link.start_switch_mva * link.ratio)
    _take_generators_as_fixed(network)
    _account_for_source_limits(network)
    _keep_what_a_source_can_feed(network, may_strand_loads=is_expansion)
    merge_transformers(network, stay_open=() if may_switch else {link.id for link in network.links})
    merge_lines(network, may_switch, may_upgrade=is_expansion)
    refuse_loops_through_stars(network)
    network.faults.raise_any()
    if may_switch:
        offer_standbys_in_parallel(network)
    sources = give_each_supply_its_source(network, alone=is_expansion)
    substations = {
        link.id: sources[link.id] for link in network.links if link.id in sources and not link.is_alternative
    }
    _account_for_shunts(network, exact=substations if is_expansion else ())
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
            "storage_kw": 1000 * bus.storage_mva.real or None,
            "storage_kvar": 1000 * bus.storage_mva.imag or None,
            "conductor_kv": bus.kv if is_expansion and bus.kv and bus.kv != kv[bus.id] else None,
            "x": bus.x,
            "y": bus.y,
            "name": bus.name,
            "original_kv": bus.kv if bus.kv and bus.kv != kv[bus.id] else math.nan,
        }
        for bus in network.buses.values()
    ]
    branches = [_branch(link, kv[link.start], network.base_mva) for link in network.links]
    tables = {
        "buses": table_of(
            buses, optional=("storage_kw", "storage_kvar", "conductor_kv", "x", "y", "name", "original_kv")
        ),
        "branches": table_of(branches, optional=("length_km", *_END_SHUNTS, "name")),
    }
    conversion = Conversion(settings, tables)
    if is_expansion:
        _name_conductors(network, conversion, kv)
        _rate_substations(network, conversion, substations)
    return conversion


def _branch(link: Link, kv: float, base_mva: float) -> dict[str, Any]:
    z_ohm = link.z_pu * kv**2 / base_mva
    added_kva = [1000 * (closed - open_) for closed, open_ in zip(link.shunts_mva, link.open_mva, strict=True)]
    added = [part or None for kva in added_kva for part in (kva.real, kva.imag)]
    return {
        "branch": link.id,
        "from_bus": link.start,
        "to_bus": link.end,
        "r_ohm": z_ohm.real,
        "x_ohm": z_ohm.imag,
        "rating_a": _amperes(link.most_current_mva, kv),
        "length_km": link.length_km,
        "closed": int(link.closed),
        "switchable": int(link.switchable),
        "charging_us": 1e6 * link.charging_mvar / kv**2,
        "ratio": link.ratio,
        "live_end": link.live_end,
        **dict(zip(_END_SHUNTS, added, strict=True)),
        "name": link.name,
    }


def _amperes(mva: float, kv: float) -> float:
    return 1000 * mva / (math.sqrt(3) * kv)


def _take_generators_as_fixed(network: Network) -> None:
    for unit in network.generators:
        bus, given_mva = network.buses[unit.bus], complex(unit.p_mw, unit.q_mvar)
        if unit.role == "fixed":
            bus.generation_mva += given_mva
        elif unit.role == "storage":
            bus.storage_mva -= given_mva
        elif unit.role == "flexible":
            bus.p_mw, bus.q_mvar = bus.p_mw - unit.p_mw, bus.q_mvar - unit.q_mvar
    network.refuse(
        "generators or compensators control the voltage, which in a feeder case only sources do, at buses",
        [unit.bus for unit in network.generators if unit.role == "voltage" and not network.buses[unit.bus].is_source],
        "give them a fixed reactive power, or import the network as a transmission case",
    )


def _account_for_source_limits(network: Network) -> None:
    units = [unit for unit in network.generators if unit.role in ("slack", "voltage")]
    limited = [u.bus for u in units if network.buses[u.bus].is_source and min(-u.min_mw, u.max_mw) < NO_LIMIT_MW]
    network.approximate("Limits on the power of sources are left out, at buses", limited)


def _account_for_shunts(network: Network, exact: Collection[str]) -> None:
    """The buses get what their branches draw while open. A branch's rating limits a current that lacks its shunts,
    unless it is one whose limit stays `exact`."""
    shunted = [link for link in network.links if any(link.shunts_mva) and (link.closed or link.switchable)]
    for link in network.links:
        for end, drawn_mva in zip((link.start, link.end), link.open_mva, strict=True):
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
    network.approximate("Candidate branches are left out", [link.id for link in network.links if link.cost is not None])
    network.links = [link for link in network.links if link.cost is None]
    if not may_strand_loads:
        leave_out_idle_transformers(network)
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

    A source holds its set point, as in a power flow, so no limit applies to it. Nor does one to a star point.
    """
    settings, own, buses = {}, {}, network.buses.values()
    for key, widest, none_pu in (("voltage_min_pu", min, 0.0), ("voltage_max_pu", max, RUNAWAY_VOLTAGE_PU)):
        limits_pu = {bus.id: getattr(bus, key) for bus in buses if 0 < getattr(bus, key) < 2}  # pandapower's none
        fed = {bus.id: limits_pu.get(bus.id) for bus in buses if not (bus.is_source or bus.is_internal)}
        given = {name: limit for name, limit in fed.items() if limit is not None}
        if given and len(given) == len(fed):
            settings[key] = widest(given.values())
        own[key] = {name: limit for name, limit in given.items() if limit != settings.get(key)}
        own[key] |= {bus.id: none_pu for bus in buses if bus.is_internal}
        held_pu = {bus.id: bus.source_voltage_pu for bus in buses if bus.is_source}
        own[key] |= {
            name: pu for name, pu in held_pu.items() if widest(pu, settings.get(key, pu)) != settings.get(key, pu)
        }
        past = [name for name, pu in held_pu.items() if widest(pu, limits_pu.get(name, pu)) != limits_pu.get(name, pu)]
        network.approximate(f"Sources keep their set points, though those pass their own {key}, at buses", past)
    return settings, own


def _name_conductors(network: Network, conversion: Conversion, kv: dict[str, float]) -> None:
    """Only a branch with a conductor can be upgraded, so lines of known length get one for each kind. It has its
    data at its own voltage. What outlives an upgrade stays with the branch."""
    branches = conversion.tables["branches"].to_dict("records")
    conductors: dict[tuple[str, ...], dict[str, Any]] = {}
    uses: Counter[str] = Counter()
    for link, branch in zip(network.links, branches, strict=True):
        branch |= {"length_km": link.length_km, "conductor": "", "replaceable": int(link.replaceable)}
        if link.kind == "line" and link.length_km > 0:
            own_kv, factor = (
                network.buses[link.start].kv,
                link.rating_factor if 0 < link.rating_factor < math.inf else 1.0,
            )
            own = _branch(link, own_kv, network.base_mva)
            data = {f"{part}_per_km": own[part] / link.length_km for part in ("r_ohm", "x_ohm", "charging_us")}
            data["rating_a"] = _amperes(link.rating_mva / factor, own_kv)
            branch["rating_factor"] = None if factor == 1 else factor
            branch["switch_rating_a"] = _amperes(link.switch_mva, kv[link.start])
            name = "_".join(link.line_type.split()) or "type"
            kind = (name, *(f"{value:.9g}" for value in data.values()))
            if kind not in conductors:
                uses[name] += 1
                data = {column: float(text) for column, text in zip(data, kind[1:], strict=True)}
                conductors[kind] = {"conductor": name if uses[name] == 1 else f"{name}#{uses[name]}"} | data
            branch |= dict.fromkeys(("r_ohm", "x_ohm", "charging_us", "rating_a"), math.nan)
            branch["conductor"] = conductors[kind]["conductor"]
    conversion.tables["branches"] = table_of(branches, optional=("rating_factor", "switch_rating_a"))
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
        most_mva = link.most_current_mva * voltage_pu
        rows.append({"bus": sources[link.id], "existing_mva": most_mva, "site_cost": 0, "max_units": 0})
    conversion.tables["branches"].loc[list(rated), "rating_a"] = math.nan
    conversion.tables["substations"] = table_of(rows)
    names = [link.id for link in rated.values()]
    network.note("A substation's capacity is the rated current, at the source's voltage, of", names)
    network.approximate("An added transformer raises the capacity, but leaves the impedance and iron losses, of", names)
