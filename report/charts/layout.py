"""Where to draw each bus."""

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components, shortest_path
from scipy.spatial.distance import cdist

from ...data.arrays import Floats, Ints

# Stress takes time and memory in the square of the number of buses.
_MOST_BUSES_BY_STRESS = 1600
_STRESS_ROUNDS = 200
_STRESS_GAIN = 1e-4


def positions(buses: pd.DataFrame, ends: Ints, backbone: Ints, roots: Ints) -> Floats:
    """The case's `x` and `y` if most buses have them, and otherwise a layout.

    `ends` holds the two buses of every line, and `backbone` those of the lines in service.
    """
    count = len(buses)
    given = buses.reindex(columns=["x", "y"]).to_numpy(dtype=float, copy=True)
    known = np.isfinite(given).all(axis=1)
    if known.mean() >= 0.5 and np.ptp(given[known], axis=0).any():
        return _completed(given, known, _graph(count, ends))
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    if count <= _MOST_BUSES_BY_STRESS:
        return _by_stress(_graph(count, ends))
    return _as_radial_tree(count, backbone, roots)


def _graph(count: int, ends: Ints) -> csr_matrix:
    one_way = coo_matrix((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return csr_matrix((one_way + one_way.T) > 0, dtype=float)


def _completed(xy: Floats, known: np.ndarray, graph: csr_matrix) -> Floats:
    """A bus without coordinates goes beside its neighbours, or under the map if no line leads to it."""
    low, span = xy[known].min(axis=0), np.ptp(xy[known], axis=0).max()
    step, random = 0.5 * span / np.sqrt(len(xy)), np.random.default_rng(0)
    xy[~known] = 0
    while (reached := ~known & ((neighbours := graph @ known) > 0)).any():
        angle = random.uniform(0, 2 * np.pi, reached.sum())
        aside = step * np.column_stack([np.cos(angle), np.sin(angle)])
        xy[reached] = (graph @ xy)[reached] / neighbours[reached, None] + aside
        known = known | reached
    rest = int((~known).sum())
    xy[~known] = low + np.column_stack([np.linspace(0, span, rest), np.full(rest, -0.1 * span)])
    return xy


def _by_stress(graph: csr_matrix) -> Floats:
    """Distances on the page follow the number of lines between two buses: SMACOF, from classical scaling."""
    count = graph.shape[0]
    hops = shortest_path(graph, unweighted=True)
    hops[np.isinf(hops)] = 0.75 * hops[np.isfinite(hops)].max() + 1
    squares = hops**2
    centred = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()
    values, vectors = eigh(centred / 2, subset_by_index=(count - 2, count - 1))
    # Classical scaling puts twin buses on one spot, which stress alone would never part.
    xy = vectors * np.sqrt(np.abs(values)) + np.random.default_rng(0).normal(0, 0.05, (count, 2))

    np.fill_diagonal(hops, np.inf)
    weight, pull = hops**-2, 1 / hops
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / count)
    for _ in range(_STRESS_ROUNDS):
        ratio = pull / np.maximum(cdist(xy, xy), 1e-9)
        xy, before = _product(inverse, ratio.sum(axis=1)[:, None] * xy - _product(ratio, xy)), xy
        if np.abs(xy - before).max() < _STRESS_GAIN * np.ptp(xy):
            break
    return _lying_down(xy)


def _product(matrix: Floats, xy: Floats) -> Floats:
    """matrix @ xy without BLAS, whose threads make so small a product many times slower on a busy machine."""
    return np.einsum("ij,kj->ik", matrix, np.ascontiguousarray(xy.T))


def _lying_down(xy: Floats) -> Floats:
    """Turned so that it is wide, with the first bus towards the upper left."""
    centred = xy - xy.mean(axis=0)
    turned = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    return turned * np.where(turned[0] * (-1, 1) < 0, -1, 1)


def _as_radial_tree(count: int, ends: Ints, roots: Ints) -> Floats:
    """A ring for each step from a source, and a wedge for each subtree in proportion to its leaves."""
    island = connected_components(_graph(count, ends))[1]
    firsts = np.unique(island, return_index=True)[1]
    tops = np.concatenate([roots, firsts[~np.isin(island[firsts], island[roots])]])
    centre = count
    spokes = np.column_stack([np.full(len(tops), centre), tops])
    order, parent = breadth_first_order(_graph(count + 1, np.vstack([ends, spokes])), centre)
    leaves = np.zeros(count + 1)
    for bus in order[:0:-1]:
        leaves[bus] = max(leaves[bus], 1)
        leaves[parent[bus]] += leaves[bus]
    start, taken, depth = np.zeros((3, count + 1))
    for bus in order[1:]:
        above = parent[bus]
        start[bus], depth[bus] = start[above] + taken[above], depth[above] + 1
        taken[above] += leaves[bus]
    angle = 2 * np.pi * (start + leaves / 2) / leaves[centre]
    radius = np.sqrt(np.maximum(depth - (len(tops) == 1), 0))  # rings of equal area
    return (radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))[:count]
