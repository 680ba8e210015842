"""pandapower nets, from a file or from memory."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import Fault, InputError
from ..network import Bus, Network
from .branches import Branches
from .injections import add_costs, add_generators, add_loads, add_shunts
from .net import Net
from .tables import Element, read_json, tables_of_net
from .transformers import BASE_MVA

_INDEXED = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "switch",
    "load",
    "sgen",
    "storage",
    "gen",
    "ext_grid",
    "shunt",
    "ne_line",
)
# Saved options that would change a power flow, with the values at which they do not.
_PLAIN_OPTIONS = {
    "consider_line_temperature": False,
    "tdpf": False,
    "distributed_slack": False,
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "neglect_open_switch_branches": False,
}


def read_pandapower(source: Path | Mapping[str, Any]) -> Network:
    label = str(source) if isinstance(source, Path) else "the net"
    tables, entries = read_json(source) if isinstance(source, Path) else (tables_of_net(source, label), source)
    if not tables.get("bus"):
        raise InputError(Fault("there is no table of buses; is this a pandapower net?", label))
    hertz, options = entries.get("f_hz"), entries.get("user_pf_options")
    net = Net(Network(label, BASE_MVA), tables, options if isinstance(options, Mapping) else {})
    net.refuse_repeats(*_INDEXED)
    for add in (_add_buses, add_loads, add_shunts, add_generators, add_costs):
        add(net)
    branches = Branches(net, hertz if isinstance(hertz, int | float) and 0 < hertz < 1000 else 50.0)
    branches.add_lines()
    branches.add_transformers()
    branches.add_bus_switches()
    branches.add_impedances()
    branches.add_dc_lines()
    branches.add_candidates()
    controllers = [row.id for row in net["controller"] if row.flag("in_service", True)]
    net.network.approximate("Controllers are not run, so taps and set points stay as saved", controllers)
    unusual = [name for name, plain in _PLAIN_OPTIONS.items() if net.options.get(name, plain) != plain]
    net.network.approximate("These saved power flow options are not followed", unusual)
    net.account_for_the_rest()
    return net.network


def _add_buses(net: Net) -> None:
    places, buses = {place.id: place for place in net["bus_geodata"]}, net.network.buses
    for bus in net["bus"]:
        if bus.flag("in_service", True):
            x, y = _coordinates(bus, places.get(bus.id))
            buses[bus.id] = Bus(
                bus.id,
                bus.positive("vn_kv"),
                voltage_min_pu=bus.number("min_vm_pu", math.nan),
                voltage_max_pu=bus.number("max_vm_pu", math.nan),
                x=x,
                y=y,
                name=bus.text("name"),
            )
    stopped = [bus.id for bus in net["bus"] if bus.id not in buses]
    net.network.note("Buses out of service are left out, with all that is connected to them", stopped)


def _coordinates(bus: Element, place: Element | None) -> tuple[float, float]:
    """From GeoJSON, or from the table that pandapower 2 kept. They only serve plots, so odd ones are dropped."""
    try:
        geo = bus.values.get("geo")
        point = (json.loads(geo) if isinstance(geo, str) else geo or {}).get("coordinates", ())
        x, y = (place.number("x"), place.number("y")) if place else map(float, point[:2])
    except (ValueError, TypeError, AttributeError, LookupError, OverflowError, RecursionError):
        return math.nan, math.nan
    return x, y
