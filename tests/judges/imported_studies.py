"""Small random pandapower nets with growth and candidates, and their optima by trying every plan in pandapower."""

import copy
import functools
import itertools
import math

import networkx as nx
import numpy as np
import pandapower as pp
from scipy.optimize import linprog

HOURS = 8760
THICK = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.11, "max_i_ka": 0.42, "c_nf_per_km": 900.0}
_empty_net = functools.cache(pp.create_empty_network)


def grown(net, scale):
    net = copy.deepcopy(net)
    net.load.loc[~net.load.controllable.astype(bool), "scaling"] *= scale
    return net


def random_grid(seed):
    """The net, its growth, and the lines on offer as (from, to, ohms, MW, cost). Bus 2 is at the end of a spur."""
    rng, net = np.random.default_rng([seed, 5]), copy.deepcopy(_empty_net())
    pp.create_buses(net, 5, [220, 220, 220, 110, 110])
    pp.create_ext_grid(net, 0)
    _add_circuit(net, 0, 1, rng.uniform(20, 60), rng.uniform(180, 350))
    if rng.random() < 0.8:
        _add_circuit(net, 3, 4, rng.uniform(5, 15), rng.uniform(30, 70))
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_degree": 1.5, "tap_changer_type": "Ideal"}
    pp.create_transformer_from_parameters(net, 1, 2, 60, 220, 220, 0, 8, 0, 0, tap_pos=rng.integers(-3, 4), **tap)
    group = rng.choice([0, 150, 330])
    pp.create_transformer_from_parameters(net, 1, 3, 200, 220, 110, 0, 12, 0, 0, group, tap_pos=rng.integers(2), **tap)
    pp.create_loads(net, [1, 2, 3, 4], rng.uniform(15, 45, 4), controllable=False)
    pp.create_shunt(net, 2, 0, p_mw=rng.choice([0, 8]))
    is_free = bool(rng.integers(2))
    pp.create_storage(net, 4, rng.choice([-15, 10]), 50, min_p_mw=-15, max_p_mw=15, controllable=is_free)
    pp.create_load(net, 2, 12, min_p_mw=rng.choice([0, 6]), max_p_mw=20, controllable=True)
    pairs = [(0, 1), (rng.integers(2), 2), (0, 2), (3, 4)]
    offers = [(*map(int, pair), rng.uniform(15, 60), rng.uniform(70, 170), rng.uniform(5, 15)) for pair in pairs]
    return net, rng.choice([0.4, 1.3, 1.7, 2.2]), offers


def _add_circuit(net, start, end, ohms, mw):
    pp.create_line_from_parameters(net, start, end, 1, 0, ohms, 0, mw / math.sqrt(3) / net.bus.vn_kv[start])


def can_be_dispatched(net):
    """DC flows are linear in what is controllable, so a flow for each such element makes a linear programme."""

    def flows_mw():
        pp.rundcpp(net, numba=False)
        return np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw]

    saved, slopes, bounds = flows_mw(), [], []
    if net.res_bus.va_degree.isna().any():
        return False
    for table in (net.load, net.storage):
        for index, unit in table[table.controllable.astype(bool)].iterrows():
            table.at[index, "p_mw"] += 1
            slopes.append(flows_mw() - saved)
            table.at[index, "p_mw"] -= 1
            bounds.append((unit.min_p_mw - unit.p_mw, unit.max_p_mw - unit.p_mw))
    most = np.r_[net.line.max_i_ka * math.sqrt(3) * net.bus.vn_kv[net.line.from_bus].to_numpy(), net.trafo.sn_mva]
    rows = np.array(slopes).T
    return linprog(np.zeros(len(bounds)), np.r_[rows, -rows], np.r_[most - saved, most + saved], bounds=bounds).success


def grid_optimum(net, scale, offers):
    plans = [plan for count in range(len(offers) + 1) for plan in itertools.combinations(offers, count)]
    for plan in sorted(plans, key=lambda plan: sum(offer[-1] for offer in plan)):
        built = grown(net, scale)
        for offer in plan:
            _add_circuit(built, *offer[:-1])
        if can_be_dispatched(built):
            return sum(offer[-1] for offer in plan)
    return None


def random_feeder(seed):
    """The net and its growth. The standby transformer feeds the same busbar as the other, or the far end."""
    rng, net = np.random.default_rng([seed, 6]), copy.deepcopy(_empty_net())
    pp.create_buses(net, 4, [110, 20, 20, 20])
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.93, 1.1
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for unit, bus in enumerate((1, rng.choice([1, 3]))):
        size_mva, iron_kw = rng.choice([10, 16]), rng.uniform(5, 25)
        pp.create_transformer_from_parameters(net, 0, bus, size_mva, 110, 20, 0.6, 9, iron_kw, 0.4, 150)
        if unit and rng.random() < 0.3:
            net.trafo.at[unit, "in_service"] = False
        else:
            pp.create_switch(net, rng.choice([0, bus]), unit, "t", closed=not unit)
    for line, ends in enumerate([(1, 2), (2, 3), (3, 1)]):
        data = rng.uniform(1, 4), 0.3, 0.15, rng.choice([0, 250]), 0.25
        pp.create_line_from_parameters(net, *ends, *data, df=rng.choice([1, 0.85]), g_us_per_km=rng.choice([0, 2]))
        pp.create_switch(net, rng.choice(ends), line, "l", closed=line < 2, in_ka=rng.choice([np.nan, 0.15, 0.3]))
    p_mw = rng.uniform(1, 4, 3)
    pp.create_loads(net, [1, 2, 3], p_mw, 0.3 * p_mw, controllable=False)
    pp.create_storage(net, 3, rng.choice([-1, 1]), 4)
    pp.create_sgen(net, 2, rng.choice([0, 1.5]))
    return net, rng.choice([0.3, 1, 1.4, 1.9])


def loss_kw(net):
    """None if the net is not radial, but for transformers side by side, or if it breaks a limit."""
    is_open = net.switch[~net.switch.closed]
    graph = nx.MultiGraph()
    graph.add_nodes_from(net.bus.index)
    for table, kind, ends in (("line", "l", ["from_bus", "to_bus"]), ("trafo", "t", ["hv_bus", "lv_bus"])):
        closed = net[table].in_service & ~net[table].index.isin(is_open.element[is_open.et == kind])
        pairs = net[table].loc[closed, ends]
        graph.add_edges_from((pairs.drop_duplicates() if kind == "t" else pairs).to_numpy().tolist())
    if not nx.is_tree(graph):
        return None
    try:
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
    except pp.LoadflowNotConverged:
        return None
    loading = max(net[f"res_{table}"].loading_percent.fillna(0).max() for table in ("line", "trafo", "switch"))
    if loading > 100 or not net.res_bus.vm_pu.between(0.93, 1.1).all():
        return None
    return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


def feeder_optimum(net, scale, price_per_kw=1.0, upgrade_per_km=None, route=None):
    """With `upgrade_per_km`, lines 0 and 2 may become thick. The `route` is a thick line's buses, km and cost."""
    net, costs = grown(net, scale), []
    switches = [(net.switch, k, "closed") for k in net.switch.index]
    switches += [(net.trafo, k, "in_service") for k in net.trafo.index[~net.trafo.in_service]]
    if route:
        switches.append((None, pp.create_line_from_parameters(net, *route[:3], **THICK), "in_service"))
    thin = net.line.copy()
    for upgraded in ([], [0], [2], [0, 2]) if upgrade_per_km else ([],):
        net.line = thin.copy()
        net.line.loc[upgraded, list(THICK)] = list(THICK.values())
        for states in itertools.product([False, True], repeat=len(switches)):
            spent = (upgrade_per_km or 0) * thin.length_km[upgraded].sum() + (route[3] if route and states[-1] else 0)
            if sum(states) not in (3, 4) or spent > min(costs, default=math.inf):
                continue
            for (table, index, column), state in zip(switches, states, strict=True):
                (net.line if table is None else table).at[index, column] = state
            if (lost_kw := loss_kw(net)) is not None:
                costs.append(spent + price_per_kw * lost_kw)
    return min(costs, default=None)
