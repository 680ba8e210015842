"""The three feeder problems by trying every plan, with a power flow in volts and amperes by path matrices."""

import itertools
import math

import networkx as nx
import numpy as np

KV = 11.0


def random_network(rng, count, extra, generation):
    """Buses, of which the first one or two are sources, and bus pairs that begin with a spanning forest."""
    sources = int(rng.integers(1, 3))
    buses = []
    for i in range(count):
        p_kw = 0.0 if i < sources or rng.random() < 0.25 else float(rng.integers(2, 15) * 100)
        q_kvar = round(p_kw * rng.uniform(0.1, 0.7))
        if generation and rng.random() < 0.35:
            p_kw, q_kvar = -2 * p_kw * (rng.random() < 0.8), q_kvar * rng.choice([-2, 0, 1])
        voltage = float(rng.choice([1.0, 1.01, 1.02])) if i < sources else None
        buses.append({"bus": f"b{i}", "kv": KV, "p_kw": p_kw, "q_kvar": q_kvar, "source_voltage_pu": voltage})
    pairs = [(int(rng.integers(max(0, i - 3), i)), i) for i in range(sources, count)]
    pairs += [tuple(rng.choice(count, 2, replace=False)) for _ in range(extra)]
    return buses, [(f"b{start}", f"b{end}") for start, end in pairs], count - sources


def random_limits(rng):
    limits = {
        "voltage_min_pu": float(rng.choice([0.9, 0.95, 0.975])),
        "voltage_max_pu": float(rng.choice([1.021, 1.03, 1.1])),
    }
    return {key: value for key, value in limits.items() if rng.random() < 0.7}


def random_branches(rng, pairs, closed_count):
    branches = []
    for number, (start, end) in enumerate(pairs):
        size = rng.choice([0.0, 1e-6, 1e-4, 1e-3, 1e-2, 1.0], p=[0.06, 0.03, 0.03, 0.03, 0.03, 0.82])
        branches.append(
            {
                "branch": f"l{number}",
                "from_bus": start,
                "to_bus": end,
                "r_ohm": size * round(rng.uniform(0.1, 1.2), 2),
                "x_ohm": size * round(rng.uniform(0.1, 1.2), 2) * (-0.5 if rng.random() < 0.02 else 1),
                "rating_a": float(rng.integers(60, 250)) if rng.random() < 0.25 else None,
                "length_km": round(rng.uniform(0.2, 3), 2),
                "closed": int(number < closed_count),
                "switchable": int(rng.random() < 0.85),
            }
        )
    return branches


def operate(settings, buses, lines, loads_kva=None, optional=()):
    """Loss in kW, each source's MVA and the tree, or None if these closed lines are no feasible radial network.

    A limit may be passed by the share `settings["slack"]`."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(bus["bus"] for bus in buses)
    graph.add_edges_from((line["from_bus"], line["to_bus"], {"line": line}) for line in lines)
    sources = {bus["bus"]: bus["source_voltage_pu"] for bus in buses if bus["source_voltage_pu"]}
    loads_kva = loads_kva or {bus["bus"]: complex(bus["p_kw"], bus["q_kvar"]) for bus in buses}
    if not nx.is_forest(graph):
        return None
    loss_kw, supply_mva, behind = 0.0, {}, {}
    kv, slack = {bus["bus"]: bus.get("kv", KV) for bus in buses}, settings.get("slack", 1e-10)
    for tree in nx.connected_components(graph):
        roots = tree & set(sources)
        if not roots and tree <= set(optional):
            continue
        if len(roots) != 1:
            return None
        root = roots.pop()
        members, paths = sorted(tree), nx.single_source_shortest_path(graph, root)
        fed = [bus for bus in members if bus != root]
        into = [next(iter(graph[paths[bus][-2]][bus].values()))["line"] for bus in fed]
        on_path = np.array([[above in paths[bus] for bus in members] for above in fed], dtype=float).reshape(
            len(fed), len(members)
        )
        ohm = np.array([complex(line["r_ohm"], line["x_ohm"]) for line in into])
        volt_amperes = np.array([loads_kva[bus] for bus in members]) * 1000 / 3
        nominal = kv[root] * 1000 / math.sqrt(3)
        volts = np.full(len(members), sources[root] * nominal, dtype=complex)
        for _ in range(2000):
            amperes = np.conj(volt_amperes / volts)
            volts, before = sources[root] * nominal - on_path.T @ (ohm * (on_path @ amperes)), volts
            if np.abs(volts).min() < 0.3 * nominal:
                return None
            if np.abs(volts - before).max() < 1e-12 * nominal:
                break
        else:
            return None
        carried, voltage_pu = np.abs(on_path @ amperes), np.abs(volts) / nominal
        if (
            voltage_pu.min() < settings.get("voltage_min_pu", 0.3) - slack
            or voltage_pu.max() > settings.get("voltage_max_pu", 9) + slack
        ):
            return None
        if (carried > np.array([line["rating_a"] or math.inf for line in into]) * (1 + slack)).any():
            return None
        loss_kw += 3 * float(ohm.real @ carried**2) / 1000
        supply_mva[root] = 3 * sources[root] * nominal * abs(amperes.sum()) / 1e6
        behind |= {
            line["branch"]: amps for line, amps in zip(into, on_path @ np.abs(volt_amperes) / nominal, strict=True)
        }
    return loss_kw, supply_mva, behind


def consuming_feeder(seed):
    """Long enough to have laterals and chains of several branches."""
    rng = np.random.default_rng(seed)
    buses, pairs, closed_count = random_network(rng, int(rng.integers(7, 14)), int(rng.integers(2, 5)), False)
    scale = rng.choice([0.02, 0.5, 0.5, 1.0])
    for bus in buses:
        bus |= {"p_kw": scale * bus["p_kw"], "q_kvar": scale * bus["q_kvar"]}
    branches = [row | {"x_ohm": abs(row["x_ohm"])} for row in random_branches(rng, pairs, closed_count)]
    return {"problem": "reconfiguration", **random_limits(rng)}, {"buses": buses, "branches": branches}


def random_reconfiguration(seed):
    rng = np.random.default_rng(seed)
    buses, pairs, closed_count = random_network(rng, int(rng.integers(4, 9)), int(rng.integers(1, 5)), seed % 2)
    settings = {"problem": "reconfiguration", **random_limits(rng)}
    if seed % 5 == 0:
        settings |= {"objective": "transit", "cost_per_amp_km": 2.0, "cost_per_km": 150.0}
    return settings, {"buses": buses, "branches": random_branches(rng, pairs, closed_count)}


def reconfiguration_plans(settings, tables):
    """Every feasible plan's cost, by its closed branches."""
    buses, branches = tables["buses"], tables["branches"]
    costs = {}
    for closed in itertools.combinations(branches, sum(not bus["source_voltage_pu"] for bus in buses)):
        if any(not line["switchable"] and bool(line["closed"]) != (line in closed) for line in branches):
            continue
        if state := operate(settings, buses, closed):
            cost = state[0]
            if settings.get("objective") == "transit":
                cost = sum(
                    line["length_km"]
                    * (settings["cost_per_amp_km"] * state[2][line["branch"]] + settings["cost_per_km"])
                    for line in closed
                )
            costs[frozenset(line["branch"] for line in closed)] = cost
    return costs


def random_capacitors(seed):
    rng = np.random.default_rng(seed)
    buses, pairs, closed_count = random_network(rng, int(rng.integers(4, 8)), 0, seed % 3 == 0)
    sites = rng.choice(len(buses), 3, replace=False)
    for index, bus in enumerate(buses):
        bus["candidate"] = int(index in sites and not bus["source_voltage_pu"])
    settings = {
        "problem": "capacitor",
        **random_limits(rng),
        "energy_price": 0.06,
        "peak_loss_price": float(rng.choice([0, 150])),
        "unit_kvar": float(rng.choice([300, 600])),
        "unit_cost": float(rng.choice([30, 300])),
        "bank_cost": float(rng.choice([0, 200])),
        "max_units": 2,
        "max_fixed_banks": int(rng.integers(0, 4)),
        "max_switched_banks": int(rng.integers(0, 3)),
        "switched_premium": float(rng.choice([0, 0.2])),
    }
    levels = [{"level": "low", "scale": 0.3, "hours": 5000}, {"level": "peak", "scale": 1.1, "hours": 3000}]
    return settings, {"buses": buses, "branches": random_branches(rng, pairs, closed_count), "levels": levels}


def capacitor_plans(settings, tables):
    """Every feasible plan's cost, by its (bus, kind, units at each level)."""

    def loss_kw(level, added_kvar):
        loads = {bus["bus"]: level["scale"] * complex(bus["p_kw"], bus["q_kvar"]) for bus in tables["buses"]}
        for site, kvar in added_kvar.items():
            loads[site] -= 1j * kvar
        for bus, kva in settings.get("injection_kva", {}).items():
            loads[bus] -= kva
        state = operate(settings, tables["buses"], tables["branches"], loads)
        return state and state[0]

    return bank_plans(settings, tables, loss_kw)


def bank_plans(settings, tables, loss_kw):
    """`loss_kw` takes a level and the kvar added by bus, and gives None if a limit is broken."""
    levels, steps = tables["levels"], range(settings["max_units"] + 1)
    sites = [bus["bus"] for bus in tables["buses"] if bus["candidate"]]
    losses = {}
    for level, units in itertools.product(levels, itertools.product(steps, repeat=len(sites))):
        lost = loss_kw(level, {site: count * settings["unit_kvar"] for site, count in zip(sites, units, strict=True)})
        price = settings["energy_price"] * level["hours"] + settings["peak_loss_price"] * (level["level"] == "peak")
        losses[level["level"], units] = math.inf if lost is None else price * lost
    banks = [("none", (0,) * len(levels))] + [("fixed", (count,) * len(levels)) for count in steps[1:]]
    banks += [("switched", units) for units in itertools.product(steps, repeat=len(levels)) if any(units)]
    costs = {}
    for plan in itertools.product(banks, repeat=len(sites)):
        if any(sum(bank[0] == kind for bank in plan) > settings[f"max_{kind}_banks"] for kind in ("fixed", "switched")):
            continue
        cost = sum(losses[level["level"], tuple(units[t] for _, units in plan)] for t, level in enumerate(levels))
        for kind, units in plan:
            premium = {"none": 0, "fixed": 1, "switched": 1 + settings["switched_premium"]}[kind]
            cost += premium * (settings["bank_cost"] + settings["unit_cost"] * max(units))
        if cost < math.inf:
            costs[tuple((site, *bank) for site, bank in zip(sites, plan, strict=True) if bank[0] != "none")] = cost
    return costs


CONDUCTORS = [
    {"conductor": "thin", "r_ohm_per_km": 0.7, "x_ohm_per_km": 0.4, "rating_a": 70.0, "cost_per_km": 100.0},
    {"conductor": "thick", "r_ohm_per_km": 0.25, "x_ohm_per_km": 0.3, "rating_a": 190.0, "cost_per_km": 170.0},
]
UPGRADE = {"from_conductor": "thin", "to_conductor": "thick", "cost_per_km": 140.0}


def random_expansion(seed, more_buses=0):
    rng = np.random.default_rng(seed)
    count, ties = int(rng.integers(4, 7)) + more_buses, int(rng.integers(1, 4)) + more_buses
    buses, pairs, forest_count = random_network(rng, count, ties, seed % 3 == 0)
    for bus in buses if more_buses else ():
        bus |= {key: bus[key] * 6 / count for key in ("p_kw", "q_kvar")}
    branches = []
    for number, (start, end) in enumerate(pairs):
        conductor = rng.choice([None, None, "thin", "thin", "thick"])
        branches.append(
            {
                "branch": f"l{number}",
                "from_bus": start,
                "to_bus": end,
                "length_km": round(rng.uniform(0.3, 3), 2),
                "conductor": conductor,
                "closed": int(conductor is not None and number < forest_count),
                "fixed_cost": float(rng.choice([0, 60])) * (conductor is None),
                "replaceable": int(rng.random() < 0.85),
            }
        )
    limited = [bus["bus"] for bus in buses if bus["source_voltage_pu"] and rng.random() < 0.8]
    tables = {
        "buses": buses,
        "branches": branches,
        "conductors": [dict(conductor) for conductor in CONDUCTORS],
        "upgrades": [dict(UPGRADE)],
        "substations": [
            {
                "bus": bus,
                "existing_mva": float(rng.choice([0, 1.5, 3])),
                "site_cost": 90.0,
                "max_units": int(rng.integers(1, 3)),
            }
            for bus in limited
        ],
        "transformers": [
            {"bus": bus, "unit_mva": mva, "unit_cost": cost}
            for bus in limited
            for mva, cost in ((1.0, 120.0), (2.5, 260.0))
        ],
    }
    return {"problem": "expansion", **random_limits(rng), "loss_cost_per_kw": float(rng.choice([0, 0, 8]))}, tables


def ways_to_close(branch, tables):
    if branch.get("r_ohm") is not None:
        yield {**branch, "rating_a": None, "choice": "", "cost": 0.0}
        return
    for conductor in tables["conductors"]:
        name, length = conductor["conductor"], branch["length_km"]
        if branch["conductor"] is None:
            cost = branch["fixed_cost"] + conductor["cost_per_km"] * length
        elif name == branch["conductor"]:
            cost = 0.0
        elif name == "thick" and branch["replaceable"]:
            cost = tables["upgrades"][0]["cost_per_km"] * length
        else:
            continue
        ohms = {"r_ohm": conductor["r_ohm_per_km"] * length, "x_ohm": conductor["x_ohm_per_km"] * length}
        yield {**branch, **ohms, "rating_a": conductor["rating_a"], "choice": name, "cost": cost}


def _substation_cost(tables, substation, load_mva):
    offers = [unit for unit in tables["transformers"] if unit["bus"] == substation["bus"]]
    return min(
        (
            bool(units) * substation["site_cost"] + sum(unit["unit_cost"] for unit in units)
            for count in range(substation["max_units"] + 1)
            for units in itertools.combinations_with_replacement(offers, count)
            if substation["existing_mva"] + sum(unit["unit_mva"] for unit in units) >= load_mva
        ),
        default=math.inf,
    )


def expansion_plans(settings, tables):
    """Every feasible network's least cost, by its (closed branch, conductor) pairs."""
    buses, costs = tables["buses"], {}
    unloaded = [bus["bus"] for bus in buses if not bus["p_kw"] and not bus["q_kvar"] and not bus["source_voltage_pu"]]
    most = sum(not bus["source_voltage_pu"] for bus in buses)
    for count in range(most - len(unloaded), most + 1):
        for closed in itertools.combinations(tables["branches"], count):
            for lines in itertools.product(*(ways_to_close(branch, tables) for branch in closed)):
                if state := operate(settings, buses, lines, optional=unloaded):
                    cost = sum(line["cost"] for line in lines) + settings["loss_cost_per_kw"] * state[0]
                    cost += sum(_substation_cost(tables, row, state[1][row["bus"]]) for row in tables["substations"])
                    if cost < math.inf:
                        costs[frozenset((line["branch"], line["choice"]) for line in lines)] = cost
    return costs
