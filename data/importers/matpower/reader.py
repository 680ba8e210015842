"""MATPOWER case files, with PowerModels' candidate branches."""

import math
import re
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import Fault, InputError
from ...files import read_bytes
from ...sheets.delimited import decode
from ...sheets.numerals import write_number
from ..costs import CostCurve
from ..network import TOO_STRICT, Bus, Generator, Link, Network, Role
from ..shifts import vector_group_degrees
from .expressions import Value
from .script import read_fields

_BUS = ("bus_i", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin")
_GEN = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status", "pmax", "pmin")
_BRANCH = ("f_bus", "t_bus", "br_r", "br_x", "br_b", "rate_a", "rate_b", "rate_c", "tap", "shift", "br_status")
_CANDIDATE = (*_BRANCH, "angmin", "angmax", "construction_cost")
_MAY_BE_INFINITE = {"qmax", "qmin", "pmax", "pmin", "rate_a", "vmax"}
_NOT_READ = {"area", "va", "zone", "qmax", "qmin", "mbase", "rate_b", "rate_c", "angmin", "angmax"}
_NOT_READ |= {"pt", "qf", "qt", "vf", "vt", "qminf", "qmaxf", "qmint", "qmaxt"}
_ROLES: dict[int, Role] = {1: "fixed", 2: "voltage", 3: "slack"}
_ISOLATED = 4
_GEN_INPUTS = 21  # further columns are results
_READ_FIELDS = {"version", "baseMVA", "bus", "gen", "branch", "ne_branch", "dcline", "gencost"}
# Devices that carry or inject power, with the position of their status column.
_DEVICES = {
    "storage": 16,
    "switch": 6,
    "branchdc": 8,
    "convdc": 21,
    "branchdc_ne": 8,
    "convdc_ne": 21,
    "ne_storage": 16,
}
# Fields that add constraints or costs to MATPOWER's optimal power flow.
_CONSTRAINTS = {"A", "N", "if", "reserves", "softlims", "dclinecost"}
_DC_LINE = (
    "f_bus",
    "t_bus",
    "br_status",
    "pf",
    "pt",
    "qf",
    "qt",
    "vf",
    "vt",
    "pmin",
    "pmax",
    "qminf",
    "qmaxf",
    "qmint",
    "qmaxt",
    "loss0",
    "loss1",
)


def read_matpower(path: Path) -> Network:
    label = str(path)
    # Only comments and names hold letters beyond ASCII, so any code page will do.
    text = decode(read_bytes(path), label, "latin-1")
    fields = read_fields(text, label)
    base = fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < limits.MAGNITUDE:
        raise InputError(Fault("mpc.baseMVA is missing or not a positive number; is this a MATPOWER case?", label))
    network = Network(label, base.item())
    buses, generators, branches = (
        _records(fields, name, columns, label) for name, columns in (("bus", _BUS), ("gen", _GEN), ("branch", _BRANCH))
    )
    candidates = _records(fields, "ne_branch", _candidate_columns(text, label), label) if "ne_branch" in fields else []
    dc_lines = _records(fields, "dcline", _DC_LINE, label) if "dcline" in fields else []
    _check_bus_numbers(network, buses, generators, branches + candidates + dc_lines)

    _add_buses(network, buses, generators)
    _add_costs(network, fields.get("gencost"))
    network.links = [_link(network, str(row), branch) for row, branch in enumerate(branches, start=1)]
    network.links += [
        _link(network, f"new{row}", branch) for row, branch in enumerate(candidates, start=1) if branch["br_status"]
    ]
    _add_dc_lines(network, dc_lines)
    isolated = {write_number(bus["bus_i"]) for bus in buses if bus["type"] == _ISOLATED}
    network.note("Isolated buses (type 4) are left out, with their loads and branches", sorted(isolated))
    loaded = [name for name in sorted(isolated) if network.buses[name].is_loaded]
    network.approximate("The loads of isolated buses need no supply, at buses", loaded)
    network.buses = {name: bus for name, bus in network.buses.items() if name not in isolated}
    network.links = [link for link in network.links if isolated.isdisjoint((link.start, link.end))]
    _account_for_the_rest(network, fields, branches + candidates)
    if re.search(r"%.*(single|per)[- ]phase MW", text):
        network.notes.append(
            "A comment says that powers are per phase. They are kept so, and losses are per phase too."
        )
    return network


def _records(fields: dict[str, Value], name: str, columns: tuple[str, ...], label: str) -> list[dict[str, float]]:
    matrix = fields.get(name)
    if not isinstance(matrix, np.ndarray) or (len(matrix) and matrix.shape[1] < len(columns)):
        raise InputError(Fault(f"mpc.{name} must be a matrix of at least {len(columns)} columns", label))
    for column, values in zip(columns, matrix.T, strict=False):
        wrong = np.isnan(values) if column in _MAY_BE_INFINITE else ~(np.abs(values) < limits.MAGNITUDE)
        if wrong.any() and column not in _NOT_READ:
            row = int(wrong.argmax())
            raise InputError(Fault(f"{values[row]} is not a usable number", f"{label}, mpc.{name}", row + 1, column))
    optional = ("angmin", "angmax") if columns is _BRANCH else ()
    return [dict(zip((*columns, *optional), row, strict=False)) for row in matrix.tolist()]


def _candidate_columns(text: str, label: str) -> tuple[str, ...]:
    """PowerModels names the columns in a comment above the matrix, in any order."""
    named = re.search(r"%column_names%([^\n]*)\n\s*\w+\.ne_branch\b", text)
    columns = tuple(named[1].split()) if named else _CANDIDATE
    if missing := [name for name in _CANDIDATE if name not in columns and name not in _NOT_READ]:
        raise InputError(Fault(f"the %column_names% of mpc.ne_branch lack {', '.join(missing)}; add them", label))
    return columns


def _check_bus_numbers(
    network: Network,
    buses: list[dict[str, float]],
    generators: list[dict[str, float]],
    branches: list[dict[str, float]],
) -> None:
    numbers, counts = np.unique([bus["bus_i"] for bus in buses], return_counts=True)
    used = {unit["bus"] for unit in generators} | {branch[end] for branch in branches for end in ("f_bus", "t_bus")}
    for what, wrong, advice in (
        ("bus numbers appear twice in mpc.bus", numbers[counts > 1].tolist(), "renumber them"),
        ("buses are used but not in mpc.bus", sorted(used - set(numbers.tolist())), "add them"),
        (
            "buses have an unknown type",
            [bus["bus_i"] for bus in buses if bus["type"] not in (1, 2, 3, 4)],
            "use 1 to 4",
        ),
    ):
        network.refuse(what, list(map(write_number, wrong)), advice)
    network.faults.raise_any()


def _add_buses(network: Network, buses: list[dict[str, float]], generators: list[dict[str, float]]) -> None:
    running = [unit for unit in generators if unit["status"] > 0]
    set_point_pu = {unit["bus"]: unit["vg"] for unit in running}
    types = {bus["bus_i"]: int(bus["type"]) for bus in buses}
    for bus in buses:
        name = write_number(bus["bus_i"])
        network.buses[name] = Bus(
            name,
            bus["base_kv"],
            p_mw=bus["pd"],
            has_negative_load=bus["pd"] < 0,
            q_mvar=bus["qd"],
            shunt_mva=complex(bus["gs"], -bus["bs"]),
            angle_degrees=bus["va"] if math.isfinite(bus["va"]) else 0.0,
            source_voltage_pu=set_point_pu.get(bus["bus_i"], math.nan) if bus["type"] == 3 else math.nan,
            voltage_min_pu=bus["vmin"],
            voltage_max_pu=bus["vmax"],
        )
    network.generators = [
        Generator(
            str(row),
            write_number(unit["bus"]),
            "flexible" if unit["pmin"] < 0 == unit["pmax"] and types[unit["bus"]] == 1 else _ROLES[types[unit["bus"]]],
            unit["pg"],
            unit["qg"],
            unit["pmin"],
            unit["pmax"],
        )
        for row, unit in enumerate(generators, start=1)
        if unit["status"] > 0 and types[unit["bus"]] != _ISOLATED
    ]
    free = [unit.id for unit in network.generators if unit.role in ("fixed", "flexible") and unit.min_mw < unit.max_mw]
    network.approximate("Generators and dispatchable loads stay at their saved power", free, "feeder")
    sources = [unit for unit in running if types[unit["bus"]] == 3]
    limited = [
        write_number(unit["bus"]) for unit in sources if math.isfinite(unit["qmin"]) or math.isfinite(unit["qmax"])
    ]
    network.approximate("Limits on the reactive power of sources are left out, at buses", limited, "feeder")
    stopped = [row for row, unit in enumerate(generators, start=1) if unit["status"] <= 0]
    network.approximate("Generators out of service stay out; their rows in mpc.gen", stopped, errs=TOO_STRICT)


def _link(network: Network, name: str, branch: dict[str, float]) -> Link:
    start, end = write_number(branch["f_bus"]), write_number(branch["t_bus"])
    is_transformer = branch["tap"] or branch["shift"] or network.buses[start].kv != network.buses[end].kv
    link = Link(
        name,
        "transformer" if is_transformer else "line",
        start,
        end,
        complex(branch["br_r"], branch["br_x"]),
        rating_mva=branch["rate_a"] or math.inf,
        closed=branch["br_status"] > 0,
        ratio=branch["tap"] or 1.0,
        shift_degrees=branch["shift"],
        angle_degrees=_angle_limits(branch),
        charging_mvar=branch["br_b"] * network.base_mva,
        cost=branch.get("construction_cost"),
    )
    link.group_degrees = vector_group_degrees(network, link, link.shift_degrees)
    return link


def _angle_limits(branch: dict[str, float]) -> tuple[float, float]:
    """MATPOWER takes two zeros, and ±360°, for no limit."""
    low, high = branch.get("angmin", -360), branch.get("angmax", 360)
    if low == high == 0:
        return -math.inf, math.inf
    return low if low > -360 else -math.inf, high if high < 360 else math.inf


def _add_dc_lines(network: Network, lines: list[dict[str, float]]) -> None:
    running = {f"dc{row}": line for row, line in enumerate(lines, start=1) if line["br_status"] > 0}
    for name, line in running.items():
        ends = write_number(line["f_bus"]), write_number(line["t_bus"])
        network.links.append(Link(name, "dc", *ends, 0j, line["pmax"], min_mw=line["pmin"], saved_mw=line["pf"]))
    unlimited = [name for name, line in running.items() if math.isinf(line["pmin"]) or math.isinf(line["pmax"])]
    network.refuse("DC lines have no limit", unlimited, "give PMIN and PMAX")
    lossy = [name for name, line in running.items() if line["loss0"] or line["loss1"]]
    network.approximate("DC lines are taken to lose nothing", lossy, "transmission")


def _add_costs(network: Network, matrix: Value | None) -> None:
    """A row is a model, two costs of starting and stopping, a count, and that many coefficients or points."""
    rows: list[list[float]] = matrix.tolist() if isinstance(matrix, np.ndarray) else []
    for unit in (unit for unit in network.generators if int(unit.id) <= len(rows)):
        model, _, _, count, *data = rows[int(unit.id) - 1] + [math.nan] * 4
        unit.cost = CostCurve(points=[])
        if count in range(len(data)) and model == 2:
            unit.cost = CostCurve(data[: int(count)])
        elif count in range(len(data) // 2) and model == 1:
            unit.cost = CostCurve(points=[(data[2 * k], data[2 * k + 1]) for k in range(int(count))])


def _account_for_the_rest(network: Network, fields: dict[str, Value], branches: list[dict[str, float]]) -> None:
    for name, status in _DEVICES.items():
        if isinstance(matrix := fields.get(name), np.ndarray):
            rows = [row for row, values in enumerate(matrix, start=1) if len(values) <= status or values[status]]
            advice = "replace them by loads and generators, or take them out of service"
            network.refuse(f"mpc.{name} cannot be modelled, and these rows are in service", rows, advice)
    added = [name for name in fields if name.partition(".")[0] in _CONSTRAINTS]
    network.approximate("These constraints or costs are left out", [f"mpc.{name}" for name in added], "transmission")
    unused = [f"mpc.{name}" for name in fields if name not in _READ_FIELDS and name not in added]
    network.note("These fields are not used", unused, most=50)
    units, costs = fields["gen"], fields.get("gencost")
    if isinstance(units, np.ndarray) and units[:, len(_GEN) : _GEN_INPUTS].any():
        network.notes.append("Generators' capability curves, ramp rates and participation factors are not used.")
    if isinstance(units, np.ndarray) and isinstance(costs, np.ndarray):
        starting = [unit.id for unit in network.generators if costs[int(unit.id) - 1 : int(unit.id), 1:3].any()]
        network.approximate("Costs of starting and stopping are left out, for generators", starting, "costs")
        reactive = range(len(units) + 1, len(costs) + 1)
        network.approximate("Costs of reactive power are left out; their rows in mpc.gencost", reactive, "costs")
    other_ratings = [
        f"{write_number(row['f_bus'])}-{write_number(row['t_bus'])}"
        for row in branches
        if any(row.get(rate, 0) not in (0, row["rate_a"]) for rate in ("rate_b", "rate_c"))
    ]
    sentence = "RATE_B and RATE_C are not used, and emergency_rating is one factor on RATE_A, between buses"
    network.approximate(sentence, other_ratings, "transmission")
    rated = [link.id for link in network.links if link.kind != "dc" and math.isfinite(link.rating_mva)]
    network.approximate("Ratings in MVA are taken as currents at nominal voltage", rated, "feeder")
    limited = [link.id for link in network.links if any(map(math.isfinite, link.angle_degrees))]
    network.approximate("Limits on angle differences are left out", limited, "feeder")
