"""Bounds on any radial network's cost from the meshed network, with every switch closed."""

import networkx as nx
import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...data.arrays import Flags, Floats
from ...data.problems.feeder.study import Feeder

# Lowering a resistance keeps the bound valid, so the smallest count as none and the equations stay well conditioned.
_NO_RESISTANCE = 1e-7


def meshed_loss_kw(feeder: Feeder, can_close: Flags) -> Floats:
    """By scenario, the least Σ r (P² + Q²) / V_source² over all routings of the loads, which the mesh attains.

    Where loads only consume, a tree's true flows are no smaller than the loads behind them and its voltages no
    higher than the highest source, so it loses at least this. With generation or capacitors neither holds: then 0.
    """
    if not feeder.only_consumes or not can_close.any():
        return np.zeros(len(feeder.scenarios))
    buses, sources = len(feeder.bus_ids), np.flatnonzero(feeder.is_source)
    short = can_close & (feeder.r_pu <= _NO_RESISTANCE * feeder.r_pu.max())
    joined = np.r_[feeder.from_bus[short], sources], np.r_[feeder.to_bus[short], np.full(len(sources), sources[0])]
    count, node = connected_components(
        coo_array((np.ones(len(joined[0])), joined), shape=(buses, buses)), directed=False
    )
    lossy = np.flatnonzero(can_close & ~short)
    each = np.arange(len(lossy))
    ends = np.r_[each, each], np.r_[node[feeder.from_bus[lossy]], node[feeder.to_bus[lossy]]]
    free = np.flatnonzero(np.arange(count) != node[sources[0]])
    if not len(free):
        return np.zeros(len(feeder.scenarios))
    incidence = coo_array((np.repeat([1.0, -1.0], len(lossy)), ends), shape=(len(lossy), count)).tocsc()[:, free]
    conductance = (incidence.T @ diags_array(1 / feeder.r_pu[lossy]) @ incidence).tocsc()
    loss_pu, factors = np.zeros(len(feeder.scenarios)), splu(conductance)
    for part in (feeder.load_pu.real, feeder.load_pu.imag):
        load = (coo_array((np.ones(buses), (node, np.arange(buses)))) @ part.T)[free]
        potential = factors.solve(load)
        # The dual form is a bound for any potentials, however roughly the equations were solved.
        loss_pu += 2 * (load * potential).sum(axis=0) - 1 / feeder.r_pu[lossy] @ (incidence @ potential) ** 2
    return np.maximum(loss_pu, 0.0) * feeder.base_kva / feeder.source_voltage_pu.max() ** 2


def shortest_lengths_km(feeder: Feeder, can_close: Flags) -> tuple[Floats, float]:
    """Each bus's distance from the nearest source, and the length of the shortest forest."""
    node = np.where(feeder.is_source, -1, np.arange(len(feeder.bus_ids)))
    graph = nx.MultiGraph()
    graph.add_node(-1)
    graph.add_weighted_edges_from(
        (int(node[feeder.from_bus[b]]), int(node[feeder.to_bus[b]]), feeder.length_km[b])
        for b in np.flatnonzero(can_close)
    )
    distance_km = nx.single_source_dijkstra_path_length(graph, -1)
    return np.array([distance_km[bus] for bus in node.tolist()]), nx.minimum_spanning_tree(graph).size("weight")
