"""The Lagrangian bound of transformer sizing, and the stints that it rules out.

With a toll λ[y] ≥ 0 on each year's spending, a plan that keeps the budgets costs at least

    Σ_substations (its path's cost with tolls) − Σ_y λ[y] · budget[y].

Shortest paths make that a bound on every plan. A plan that uses a stint costs at least the bound plus the stint's
excess: how much dearer the best path through it is than the shortest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..data.arrays import Decision, Floats, Ints
from ..data.transformer import NO_UNIT, TransformerStudy
from .formulation import Reduction
from .transformer_graph import Graph, make_graph, shortest_paths, stints_of, stints_within

# The search for tolls visits at most about this many stints, which takes a few seconds.
_MOST_VISITS = 2e9
_LEAST_CORE, _CORE_PER_SUBSTATION, _CORE_GROWTH = 1000, 5, 3
_MOST_STINTS = 400_000
_NO_ROOM = np.empty((0, 4), dtype=np.int64)


class Dual(NamedTuple):
    """`paths` are the shortest with these tolls. An infinite bound proves that there is no plan."""

    graph: Graph
    tolls: Floats
    bound: float
    paths: Decision


class Core(NamedTuple):
    """Rows of stints. Either they hold an optimal plan, or every plan that they lack costs `ceiling` or more."""

    stints: Ints
    ceiling: float = math.inf
    can_widen: bool = False


_duals: WeakKeyDictionary[TransformerStudy, Dual] = WeakKeyDictionary()


def best_dual(study: TransformerStudy) -> Dual:
    if study not in _duals:
        _duals[study] = _search_tolls(study)
    return _duals[study]


def _spending(graph: Graph, paths: Decision) -> Floats:
    substation, year = np.nonzero(paths != NO_UNIT)
    return np.bincount(year, graph.outlay[paths[substation, year], year + 1], minlength=paths.shape[1])


def _search_tolls(study: TransformerStudy) -> Dual:
    graph = make_graph(study, within_budgets=True)
    limited = np.flatnonzero(np.isfinite(study.budget))
    budget, scale = study.spending_limit[limited], graph.discount[limited + 1]
    # No plan costs more than the dearest purchase in every year, plus every size's losses.
    dearest = len(study.substation_ids) * (graph.outlay.max(axis=0) @ graph.discount) + graph.losses_to[:, :, -1].sum()
    best = Dual(graph, np.zeros(study.years + 1), -math.inf, study.no_purchases())

    def probe(point: Floats) -> tuple[float, Floats]:
        """The bound and its slope. Tolls are the point's absolute values, so that every point gives a true bound."""
        nonlocal best
        tolls, paths = np.zeros(study.years + 1), study.no_purchases()
        tolls[limited + 1] = scale * np.abs(point)
        bound = float(shortest_paths(graph, tolls, paths) - tolls[limited + 1] @ budget)
        if bound > 2 * dearest + 1:
            bound = math.inf
        if bound > best.bound:
            best = Dual(graph, tolls, bound, paths)
        overspent = _spending(graph, paths)[limited] - budget
        return bound, scale * np.where(point == 0, np.maximum(overspent, 0), np.sign(point) * overspent)

    visits = graph.last_year.size * study.years / 2
    _ascend(probe, len(limited), int(np.clip(_MOST_VISITS / visits, 30, 200 + 60 * len(limited))))
    return best


def _ascend(probe: Callable[[Floats], tuple[float, Floats]], dimensions: int, most_probes: int) -> None:
    """Shor's r-algorithm: subgradient ascent in a space that shrinks across each ridge that it meets."""
    point, space, step = np.zeros(dimensions), np.eye(dimensions), 0.2
    value, slope = probe(point)
    probes = 1
    while probes < most_probes and value < math.inf:
        seen = space.T @ slope
        if not seen.any():
            return
        direction, last_slope, strides = space @ seen / np.linalg.norm(seen), slope, 0
        while probes < most_probes and value < math.inf and (strides == 0 or direction @ slope > 0):
            point = point + step * direction
            value, slope = probe(point)
            probes, strides = probes + 1, strides + 1
            step *= 1.5 if strides >= 3 else 1.0
        step *= 0.95 if strides == 1 else 1.0
        ridge = space.T @ (slope - last_slope)
        if not ridge.any() or step * np.linalg.norm(direction) < 1e-9:
            return
        ridge /= np.linalg.norm(ridge)
        space -= (1 - 1 / 3) * np.outer(space @ ridge, ridge)


def count_stints(graph: Graph, tolls: Floats, margin: float) -> int:
    return stints_within(graph, tolls, margin, _NO_ROOM)[0]


def list_stints(graph: Graph, tolls: Floats, margin: float) -> tuple[Ints, float]:
    """The stints whose excess is within the margin, and the least excess of the others."""
    found = np.empty((count_stints(graph, tolls, margin), 4), dtype=np.int64)
    return found, stints_within(graph, tolls, margin, found)[1]


def reduced_stints(study: TransformerStudy, reduction: Reduction) -> Core:
    """The stints that a plan cheaper than the known one could use, and the known plan's.

    Where those are many, a `reduction.widening` asks for a core of those with the least excess.
    """
    dual = best_dual(study)
    if dual.bound == math.inf:
        return Core(_NO_ROOM)
    known = [] if reduction.plan is None else [stints_of(study, reduction.plan)]
    if not dual.tolls.any() and (_spending(dual.graph, dual.paths) <= study.budget).all():
        return Core(np.unique(np.vstack([stints_of(study, dual.paths), *known]), axis=0))
    rounding = 1e-9 * (abs(dual.bound) + dual.tolls[1:] @ np.where(np.isfinite(study.budget), study.budget, 0))
    needed = max(reduction.cost - dual.bound, 0) + rounding
    margin, room = needed, max(_LEAST_CORE, _CORE_PER_SUBSTATION * len(study.substation_ids))
    if reduction.widening is not None:
        room *= _CORE_GROWTH**reduction.widening
        margin = _margin_that_fits(dual, rounding, needed, min(room, _MOST_STINTS))
    stints, least_left_out = list_stints(dual.graph, dual.tolls, margin)
    stints = np.unique(np.vstack([stints, *known]), axis=0)
    if least_left_out >= needed:
        return Core(stints)
    return Core(stints, dual.bound + least_left_out - rounding, room < _MOST_STINTS)


def _margin_that_fits(dual: Dual, least: float, most: float, room: int) -> float:
    if count_stints(dual.graph, dual.tolls, most) <= room:
        return most
    low, high = max(least, 1e-12), min(most, 1e30)
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if count_stints(dual.graph, dual.tolls, middle) <= room else (low, middle)
    return low
