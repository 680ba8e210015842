"""What draws or gives power at a pandapower net's buses."""

import math
from itertools import pairwise

from ..costs import CostCurve
from ..network import NO_LIMIT_MW, Generator, Role
from .net import Net
from .tables import Element

_PHASES = ("a", "b", "c")
_REACTIVE_COSTS = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def add_loads(net: Net) -> None:
    network, loads = net.network, net.running("load")
    stores = net.running("storage")
    for load in (*loads, *stores):
        bus, scaling = net.bus(load), load.number("scaling", 1.0)
        p_mw, q_mvar = scaling * load.number("p_mw"), scaling * load.number("q_mvar")
        limits_mw, is_controllable = (-p_mw, -p_mw), load.flag("controllable", False)
        if is_controllable:
            limits_mw = -load.number("max_p_mw", math.inf), -load.number("min_p_mw", -math.inf)
        if is_controllable or load.table == "storage":
            role: Role = "storage" if load.table == "storage" else "flexible"
            network.generators.append(Generator(_name(load), bus.id, role, -p_mw, -q_mvar, *limits_mw))
        else:
            bus.add_load(p_mw, q_mvar)
    used = [store for store in stores if store.flag("controllable", False) or store.number("p_mw")]
    network.approximate("Storage never runs empty or full", used)
    shares = {load: [load.number(name, 0) for name in load.values if name.startswith("const_")] for load in loads}
    varying = [load for load in loads if any(shares[load])]
    if net.options.get("voltage_depend_loads", True):
        network.approximate("Loads that depend on the voltage are taken as constant power", varying, "feeder")
    for motor in net.running("motor"):
        p_mw = motor.number("pn_mech_mw") * motor.number("scaling", 1.0) * motor.number("loading_percent", 100.0)
        p_mw /= motor.positive("efficiency_percent", 100.0)
        net.bus(motor).add_load(p_mw, p_mw * math.sqrt(max(motor.positive("cos_phi") ** -2 - 1, 0.0)))
    unbalanced = []
    for table in ("asymmetric_load", "asymmetric_sgen"):
        for element in net.running(table):
            bus, scaling = net.bus(element), element.number("scaling", 1.0)
            p_mw, q_mvar = (
                scaling * sum(element.number(f.format(k), 0.0) for k in _PHASES) for f in ("p_{}_mw", "q_{}_mvar")
            )
            if table == "asymmetric_load":
                bus.add_load(p_mw, q_mvar)
            else:
                network.generators.append(Generator(_name(element), bus.id, "fixed", p_mw, q_mvar, p_mw, p_mw))
            unbalanced.append(element)
    network.approximate("The phases are taken as balanced, as in runpp", unbalanced, "feeder")


def add_shunts(net: Net) -> None:
    steps = {(row.number("id_characteristic"), row.number("step")): row for row in net["shunt_characteristic_table"]}
    shunts = net.running("shunt")
    stepped = [shunt for shunt in shunts if shunt.number("max_step", 1.0) > 1]
    net.network.approximate("Shunts stay at their saved step", stepped, "feeder")
    for shunt in shunts:
        bus, step = net.bus(shunt), shunt.number("step", 1.0)
        power_mva = step * complex(shunt.number("p_mw", 0.0), shunt.number("q_mvar"))
        if shunt.flag("step_dependency_table", False):
            if (row := steps.get((shunt.number("id_characteristic_table"), step))) is None:
                raise shunt.fault("step", "shunt_characteristic_table has no row for this step; add it")
            power_mva = complex(row.number("p_mw", 0.0), row.number("q_mvar"))
        bus.shunt_mva += power_mva * (bus.kv / shunt.positive("vn_kv", bus.kv)) ** 2
    for ward in (*net.running("ward"), *net.running("xward")):
        bus = net.bus(ward)
        bus.add_load(ward.number("ps_mw"), ward.number("qs_mvar"))
        bus.shunt_mva += complex(ward.number("pz_mw"), ward.number("qz_mvar"))
    # These give only reactive power, to hold a voltage.
    for device in (row for table in ("xward", "svc", "ssc") for row in net[table] if row.flag("in_service", True)):
        if all(net.live_ends(device).values()):
            net.network.generators.append(Generator(_name(device), net.bus(device).id, "voltage", 0.0, 0.0, 0.0, 0.0))


def add_generators(net: Net) -> None:
    add, narrowed, grids = net.network.generators.append, [], net.running("ext_grid")
    units = *net.running("gen"), *net.running("sgen")
    for grid in grids:
        _make_source(net, grid)
        limits_mw = grid.number("min_p_mw", -math.inf), grid.number("max_p_mw", math.inf)
        add(Generator(_name(grid), net.bus(grid).id, "slack", 0.0, 0.0, *limits_mw))
    for unit in units:
        scaling, is_static, is_slack = unit.number("scaling", 1.0), unit.table == "sgen", unit.flag("slack", False)
        p_mw, q_mvar = scaling * unit.number("p_mw"), scaling * unit.number("q_mvar", 0.0)
        limits_mw = (-math.inf, math.inf) if is_slack else (p_mw, p_mw)
        if is_slack:
            _make_source(net, unit)
        if unit.flag("controllable", not is_static):
            limits_mw = unit.number("min_p_mw", -math.inf), unit.number("max_p_mw", math.inf)
            narrowed += [unit] * (is_static and not is_slack)
        role: Role = "fixed" if is_static else "slack" if is_slack else "voltage"
        add(Generator(_name(unit), net.bus(unit).id, role, p_mw, q_mvar, *limits_mw))
    sources = *grids, *(unit for unit in units if unit.flag("slack", False))
    limited = [
        source
        for source in sources
        if any(abs(source.number(limit, math.inf)) < NO_LIMIT_MW for limit in ("min_q_mvar", "max_q_mvar"))
    ]
    net.network.approximate("Limits on the reactive power of sources are left out", limited, "feeder")
    adjustable = [grid for grid in grids if grid.flag("controllable", False)]
    net.network.approximate("A controllable source stays at its saved voltage", adjustable, "feeder")
    drawing = [unit for unit in net.network.generators if unit.role in ("flexible", "storage")]
    held = [*narrowed, *(unit.id for unit in drawing if unit.min_mw < unit.max_mw)]
    net.network.approximate("What is controllable stays at its saved power", held, "feeder")


def add_costs(net: Net) -> None:
    """The cost of a load or of storage is on what it draws."""
    units = {
        unit.id: unit
        for unit in net.network.generators
        if unit.role not in ("fixed", "storage") or unit.min_mw < unit.max_mw
    }
    unused = []
    for row in (*net["poly_cost"], *net["pwl_cost"]):
        name = row.text("et") + row.reference("element")
        if name not in units or row.text("power_type") == "q":
            unused.append(name)
            continue
        if row.table == "poly_cost":
            unused += [name] * any(row.number(column, 0.0) for column in _REACTIVE_COSTS)
            curve = CostCurve([row.number(column, 0.0) for column in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")])
        else:
            curve = _piecewise(row)
        curve = curve.mirrored() if units[name].role in ("flexible", "storage") else curve
        units[name].cost = CostCurve(points=[]) if units[name].cost else curve  # two costs are unusable
    sentence = "Costs of reactive power, of DC lines, and of what is stopped or not controllable are left out"
    net.network.approximate(sentence, unused, "costs")


def _piecewise(row: Element) -> CostCurve:
    """Each of the `points` is a range and its price. As in pandapower, the first price also holds from 0 to there."""
    try:
        ranges = [[float(number) for number in span] for span in row.values["points"]]
        points = [(ranges[0][0], ranges[0][0] * ranges[0][2])]
        for low, high, price in ranges:
            points.append((high, points[-1][1] + (high - low) * price))
        if all(one[1] == other[0] for one, other in pairwise(ranges)):
            return CostCurve(points=points)
    except (TypeError, ValueError, LookupError):
        pass
    return CostCurve(points=[])


def _name(element: Element) -> str:
    return element.table + element.id


def _make_source(net: Net, element: Element) -> None:
    bus, voltage_pu = net.bus(element), element.positive("vm_pu")
    if bus.is_source and bus.source_voltage_pu != voltage_pu:
        raise element.fault("vm_pu", f"another source holds bus {bus.id} at {bus.source_voltage_pu:g}; match it")
    bus.source_voltage_pu, bus.angle_degrees = voltage_pu, element.number("va_degree", bus.angle_degrees)
