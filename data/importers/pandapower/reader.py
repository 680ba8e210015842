"""pandapower nets, from a file or from memory."""

import cmath
import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import Fault, InputError
from ..network import Bus, Generator, Link, Network, Role
from .tables import Element, read_json, tables_of_net

# Lines keep their index as their id. The other branches have these prefixes.
SWITCH_PREFIX, TRANSFORMER_PREFIX = "switch", "trafo"

_BASE_MVA = 100.0
_UNLIMITED_KA = 1000.0
_SWITCH_R_OVER_X = 2.0  # pandapower's default for a switch with an impedance
_MODELLED = {"bus", "line", "trafo", "switch", "load", "sgen", "storage", "gen", "ext_grid", "shunt"}
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


def read_pandapower(source: Path | Mapping[str, Any]) -> Network:
    label = str(source) if isinstance(source, Path) else "the net"
    tables, hertz = (
        read_json(source) if isinstance(source, Path) else (tables_of_net(source, label), source.get("f_hz"))
    )
    if not tables.get("bus"):
        raise InputError(Fault("there is no table of buses; is this a pandapower net?", label))
    reader = _Reader(Network(label, _BASE_MVA), defaultdict(list, tables))
    reader.add_buses()
    reader.add_loads()
    reader.add_generators()
    reader.add_lines(hertz if isinstance(hertz, int | float) and 0 < hertz < 1000 else 50.0)
    reader.add_transformers()
    reader.add_bus_switches()
    reader.account_for_the_rest()
    return reader.network


class _Reader:
    def __init__(self, network: Network, tables: dict[str, list[Element]]) -> None:
        self.network, self.tables = network, tables
        self._all_buses = {bus.id for bus in tables["bus"]}
        self._switches: dict[tuple[str, str], list[bool]] = defaultdict(list)
        for switch in tables["switch"]:
            self._switches[switch.text("et"), switch.reference("element")].append(switch.flag("closed", True))
        for name in sorted(_MODELLED):
            repeated = [index for index, count in Counter(row.id for row in tables[name]).items() if count > 1]
            network.refuse(f"the {name} table repeats an index", repeated, "renumber it")

    def add_buses(self) -> None:
        places = {place.id: place for place in self.tables["bus_geodata"]}
        for bus in self.tables["bus"]:
            if bus.flag("in_service", True):
                x, y = _coordinates(bus, places.get(bus.id))
                self.network.buses[bus.id] = Bus(
                    bus.id,
                    bus.positive("vn_kv"),
                    voltage_min_pu=bus.number("min_vm_pu", math.nan),
                    voltage_max_pu=bus.number("max_vm_pu", math.nan),
                    x=x,
                    y=y,
                    name=bus.text("name"),
                )
        stopped = [bus.id for bus in self.tables["bus"] if bus.id not in self.network.buses]
        self.network.note("Buses out of service are left out, with all that is connected to them", stopped)

    def add_loads(self) -> None:
        for load in (*(loads := self._running("load")), *self._running("storage")):
            bus, scaling = self._bus(load), load.number("scaling", 1.0)
            bus.p_mw += scaling * load.number("p_mw")
            bus.q_mvar += scaling * load.number("q_mvar")
        self.network.note(
            "Loads are taken as constant power, as with voltage_depend_loads=False; these depend on voltage in the net",
            [load for load in loads if any(load.number(name, 0) for name in load.values if name.startswith("const_"))],
        )
        for shunt in self._running("shunt"):
            bus = self._bus(shunt)
            factor = shunt.number("step", 1.0) * (bus.kv / shunt.positive("vn_kv", bus.kv)) ** 2
            bus.shunt_mw += factor * shunt.number("p_mw", 0.0)
            bus.shunt_mvar += factor * shunt.number("q_mvar")

    def add_generators(self) -> None:
        add = self.network.generators.append
        for grid in self._running("ext_grid"):
            self._make_source(grid)
            limits_mw = grid.number("min_p_mw", -math.inf), grid.number("max_p_mw", math.inf)
            add(Generator(self._bus(grid).id, "slack", 0.0, 0.0, *limits_mw))
        for unit in (*self._running("gen"), *self._running("sgen")):
            scaling, is_static = unit.number("scaling", 1.0), unit.table == "sgen"
            p_mw, q_mvar = scaling * unit.number("p_mw"), scaling * unit.number("q_mvar", 0.0)
            limits_mw = p_mw, p_mw
            if unit.flag("slack", False):
                self._make_source(unit)
                limits_mw = -math.inf, math.inf
            if unit.flag("controllable", not is_static):
                limits_mw = unit.number("min_p_mw", limits_mw[0]), unit.number("max_p_mw", limits_mw[1])
            role: Role = "fixed" if is_static else "slack" if unit.flag("slack", False) else "voltage"
            add(Generator(self._bus(unit).id, role, p_mw, q_mvar, *limits_mw))

    def add_lines(self, hertz: float) -> None:
        lines = [line for line in self.tables["line"] if self._is_connected(line)]
        any_switches = any(kind == "l" for kind, _ in self._switches)
        for line in lines:
            start, end = self._bus(line, "from_bus"), self._bus(line, "to_bus")
            circuits, length_km = round(line.positive("parallel", 1.0)) or 1, line.number("length_km")
            z_ohm = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * length_km / circuits
            rating_ka = line.number("max_i_ka", math.inf)
            rating_ka = rating_ka * line.number("df", 1.0) * circuits if rating_ka < _UNLIMITED_KA else math.inf
            farad = 1e-9 * line.number("c_nf_per_km", 0.0) * length_km * circuits
            switches, in_service = self._switches.get(("l", line.id), []), line.flag("in_service", True)
            self.network.links.append(
                Link(
                    line.id,
                    "line",
                    start.id,
                    end.id,
                    z_ohm * _BASE_MVA / start.kv**2,
                    rating_mva=math.sqrt(3) * start.kv * rating_ka,
                    closed=in_service and all(switches),
                    switchable=bool(switches) or not in_service or not any_switches,
                    charging_mvar=2 * math.pi * hertz * farad * start.kv**2,
                    circuits=circuits,
                    length_km=length_km,
                    line_type=line.text("std_type"),
                    name=line.text("name"),
                )
            )
        self.network.note("Leakage to earth is left out", [line for line in lines if line.number("g_us_per_km", 0.0)])

    def add_transformers(self) -> None:
        running = self._running("trafo")
        closed = [unit for unit in running if all(self._switches.get(("t", unit.id), []))]
        self.network.note("Transformers behind an open switch are left out", [u for u in running if u not in closed])
        self.network.links += map(self._transformer, closed)
        self.network.note(
            "Iron losses and magnetising currents are left out",
            [unit for unit in closed if unit.number("pfe_kw", 0.0) or unit.number("i0_percent", 0.0)],
        )
        self.network.refuse(
            "transformers take their data from a tap table",
            [unit for unit in closed if unit.flag("tap_dependency_table", False)],
            "enter the values of the present tap, and set tap_dependency_table to False",
        )
        self.network.note(
            "Taps with no tap_changer_type have no effect, as in pandapower",
            [unit for unit in closed if _tap_steps(unit, "tap") and not _tap_changer(unit, "tap")],
        )

    def add_bus_switches(self) -> None:
        for switch in self.tables["switch"]:
            if switch.text("et") == "b" and self._is_connected(switch, ("bus", "element")):
                start, end = self._bus(switch), self._bus(switch, "element")
                z_ohm = cmath.rect(switch.number("z_ohm", 0.0), math.atan2(1, _SWITCH_R_OVER_X))
                self.network.links.append(
                    Link(
                        SWITCH_PREFIX + switch.id,
                        "switch",
                        start.id,
                        end.id,
                        z_ohm * _BASE_MVA / start.kv**2,
                        rating_mva=math.sqrt(3) * start.kv * (switch.number("in_ka", 0.0) or math.inf),
                        closed=switch.flag("closed", True),
                        length_km=0.0,
                        name=switch.text("name"),
                    )
                )

    def account_for_the_rest(self) -> None:
        for name, elements in list(self.tables.items()):
            is_device = elements and "in_service" in elements[0].values and set(_BUS_COLUMNS) & set(elements[0].values)
            if is_device and name not in _MODELLED:
                running = [element.id for element in elements if element.flag("in_service", True)]
                advice = "replace them by loads, lines or two-winding transformers, or take them out of service"
                self.network.refuse(f"{name} elements cannot be modelled", running, advice)
        self.network.note("Controllers are not run, so taps and set points stay as saved", self.tables["controller"])
        self.network.note(
            "Ratings are thermal limits; max_loading_percent is not applied",
            [
                row
                for row in self.tables["line"] + self.tables["trafo"]
                if row.number("max_loading_percent", 100) != 100
            ],
        )

    def _is_connected(self, element: Element, columns: tuple[str, ...] = _BUS_COLUMNS) -> bool:
        buses = {column: element.reference(column) for column in columns if column in element.values}
        for column, bus in buses.items():
            if bus not in self._all_buses:
                raise element.fault(column, f"there is no bus {bus}; correct it")
        return all(bus in self.network.buses for bus in buses.values())

    def _running(self, table: str) -> list[Element]:
        stopped = [element.id for element in self.tables[table] if not element.flag("in_service", True)]
        self.network.note(f"Out of service and left out of the {table} table", stopped)
        return [row for row in self.tables[table] if row.flag("in_service", True) and self._is_connected(row)]

    def _bus(self, element: Element, column: str = "bus") -> Bus:
        return self.network.buses[element.reference(column)]

    def _make_source(self, element: Element) -> None:
        bus, voltage_pu = self._bus(element), element.positive("vm_pu")
        if bus.is_source and bus.source_voltage_pu != voltage_pu:
            raise element.fault("vm_pu", f"another source holds bus {bus.id} at {bus.source_voltage_pu:g}; match it")
        bus.source_voltage_pu = voltage_pu

    def _transformer(self, unit: Element) -> Link:
        high, low = self._bus(unit, "hv_bus"), self._bus(unit, "lv_bus")
        rated_kv = {"hv": unit.positive("vn_hv_kv"), "lv": unit.positive("vn_lv_kv")}
        shift_degrees = unit.number("shift_degree", 0.0)
        for tap in ("tap", "tap2"):
            if (side := unit.text(f"{tap}_side")) in rated_kv:
                factor = _tap_factor(unit, tap)
                rated_kv[side] *= abs(factor)
                shift_degrees += math.degrees(cmath.phase(factor)) * (1 if side == "hv" else -1)
        z_percent, r_percent = unit.number("vk_percent"), unit.number("vkr_percent")
        if abs(r_percent) > abs(z_percent):
            raise unit.fault("vkr_percent", "this is above vk_percent; correct one")
        x_percent = math.copysign(math.sqrt(z_percent**2 - r_percent**2), z_percent)
        circuits = round(unit.positive("parallel", 1.0)) or 1
        size_mva = unit.positive("sn_mva") * circuits
        return Link(
            TRANSFORMER_PREFIX + unit.id,
            "transformer",
            high.id,
            low.id,
            complex(r_percent, x_percent) / 100 * _BASE_MVA / size_mva * (rated_kv["lv"] / low.kv) ** 2,
            rating_mva=size_mva * unit.number("df", 1.0),
            switchable=False,
            ratio=(rated_kv["hv"] / high.kv) / (rated_kv["lv"] / low.kv),
            shift_degrees=shift_degrees,
            circuits=circuits,
            length_km=0.0,
            name=unit.text("name"),
        )


def _tap_steps(unit: Element, tap: str) -> float:
    steps = unit.number(f"{tap}_pos", math.nan) - unit.number(f"{tap}_neutral", math.nan)
    return 0.0 if math.isnan(steps) else steps


def _tap_changer(unit: Element, tap: str) -> str:
    if f"{tap}_changer_type" in unit.values:
        return unit.text(f"{tap}_changer_type")
    return "Ideal" if unit.flag(f"{tap}_phase_shifter", False) else "Ratio"  # before pandapower 3


def _tap_factor(unit: Element, tap: str) -> complex:
    """What the tap multiplies its winding's rated voltage by."""
    steps, changer = _tap_steps(unit, tap), _tap_changer(unit, tap)
    change = steps * unit.number(f"{tap}_step_percent", 0.0) / 100
    step_radians = math.radians(unit.number(f"{tap}_step_degree", 0.0))
    if abs(change) >= 1:
        raise unit.fault(f"{tap}_pos", "this tap changes the voltage by 100 % or more; correct it")
    if changer == "Ideal":
        return cmath.rect(1, steps * step_radians or 2 * math.asin(change / 2))
    return 1 + cmath.rect(change, step_radians) if changer else 1


def _coordinates(bus: Element, place: Element | None) -> tuple[float, float]:
    """From GeoJSON, or from the table that pandapower 2 kept. They only serve plots, so odd ones are dropped."""
    try:
        geo = bus.values.get("geo")
        point = (json.loads(geo) if isinstance(geo, str) else geo or {}).get("coordinates", ())
        x, y = (place.number("x"), place.number("y")) if place else map(float, point[:2])
    except (ValueError, TypeError, AttributeError, LookupError, OverflowError, RecursionError):
        return math.nan, math.nan
    return x, y
