"""The Lagrangian bound of transformer sizing (Geoffrion, 1974), and reduced-cost fixing of its stints.

With a multiplier λ[y] ≥ 0 on each year's budget, a plan that keeps the budgets costs at least

    Σ_substations (its path's cost + Σ_y λ[y] · its spending[y]) − Σ_y λ[y] · budget[y].

Shortest paths make that a bound on every plan. A plan that uses a stint costs at least the bound plus the stint's
reduced cost: how much dearer the best path through it is than the shortest.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy
from .graph import Graph, make_graph, shortest_paths, stints_of, stints_within

_VISITS_PER_SECOND = 6e8
_MOST_STINTS = 400_000
_NO_ROOM = np.empty((0, 4), dtype=np.int64)


class Dual(NamedTuple):
    """`paths` are the shortest at these multipliers. An infinite bound proves that there is no plan."""

    graph: Graph
    multipliers: Floats
    bound: float
    paths: Decision


class Core(NamedTuple):
    """Rows of stints. Either they hold an optimal plan, or every plan that they lack costs `ceiling` or more."""

    stints: Ints
    ceiling: float = math.inf
    can_widen: bool = False


_duals: WeakKeyDictionary[TransformerStudy, Dual] = WeakKeyDictionary()


def best_dual(study: TransformerStudy) -> Dual:
    """The best that is known. The first call searches for about a second, since nothing can stop it."""
    if study not in _duals:
        graph, years = make_graph(study, within_budgets=True), budget_years(study)
        probes = min(max(probes_per_second(graph), 20), _enough_probes(study))
        _duals[study] = search_multipliers(study, graph, years, np.zeros(study.years + 1), 0.2, probes)
    return _duals[study]


def refined_dual(study: TransformerStudy, should_stop: Callable[[], bool]) -> Dual:
    """Carry on a search that the size of the fleet cut short."""
    dual, probes = best_dual(study), _enough_probes(study)
    if dual.bound < math.inf and probes_per_second(dual.graph) < probes:
        refined = search_multipliers(
            study, dual.graph, budget_years(study), dual.multipliers, 0.05, probes, should_stop
        )
        _duals[study] = max(dual, refined, key=lambda either: either.bound)
    return _duals[study]


def budget_years(study: TransformerStudy) -> Ints:
    return 1 + np.flatnonzero(np.isfinite(study.budget))


def _enough_probes(study: TransformerStudy) -> int:
    return 100 + 20 * len(budget_years(study))


def probes_per_second(graph: Graph) -> int:
    """A nominal figure, so that the result does not depend on the machine."""
    return int(_VISITS_PER_SECOND / (graph.last_year.size * len(graph.discount) / 2))


def spending(graph: Graph, paths: Decision) -> Floats:
    substation, year = np.nonzero(paths != NO_UNIT)
    outlay = graph.outlay[paths[substation, year], year + 1]
    return np.bincount(year, outlay, minlength=paths.shape[1]).astype(np.float64)


def out_of_reach(graph: Graph) -> float:
    """No plan costs more than the dearest purchase in every year, plus every size's losses."""
    purchases = len(graph.existing) * (graph.outlay.max(axis=0) @ graph.discount)
    return 2 * float(purchases + graph.losses_to[:, :, -1].sum()) + 1


def search_multipliers(
    study: TransformerStudy,
    graph: Graph,
    years: Ints,
    start: Floats,
    step: float,
    probes: int,
    should_stop: Callable[[], bool] = lambda: False,
) -> Dual:
    """The best bound that is found with multipliers on these years' budgets, from those at `start`."""
    budget, scale = study.spending_limit[years - 1], graph.discount[years]
    dearest = out_of_reach(graph)
    best = Dual(graph, np.zeros_like(start), -math.inf, study.no_purchases())

    def probe(point: Floats) -> Floats:
        """A subgradient. Multipliers are the point's absolute values, so that every point gives a true bound."""
        nonlocal best
        multipliers, paths = np.zeros_like(start), study.no_purchases()
        multipliers[years] = scale * np.abs(point)
        bound = float(shortest_paths(graph, multipliers, paths).sum() - multipliers[years] @ budget)
        if bound > dearest:
            bound = math.inf
        if bound > best.bound:
            best = Dual(graph, multipliers, bound, paths)
        overspent = spending(graph, paths)[years - 1] - budget
        return scale * np.where(point == 0, np.maximum(overspent, 0), np.sign(point) * overspent)

    for count, _ in enumerate(r_algorithm(probe, start[years] / scale, step), start=1):
        if count >= probes or best.bound == math.inf or should_stop():
            break
    return best


def r_algorithm(probe: Callable[[Floats], Floats], point: Floats, step: float) -> Iterator[None]:
    """Subgradient ascent with space dilation across each ridge (Shor, 1985). It yields after each probe."""
    space, slope = np.eye(len(point)), probe(point)
    yield
    while length := np.linalg.norm(space.T @ slope):
        direction, last_slope, strides = space @ (space.T @ slope) / length, slope, 0
        while strides == 0 or direction @ slope > 0:
            point = point + step * direction
            slope, strides = probe(point), strides + 1
            yield
            step *= 1.5 if strides >= 3 else 1.0
        step *= 0.95 if strides == 1 else 1.0
        ridge = space.T @ (slope - last_slope)
        if not ridge.any() or step * np.linalg.norm(direction) < 1e-7:
            return
        ridge /= np.linalg.norm(ridge)
        space -= (1 - 1 / 3) * np.outer(space @ ridge, ridge)


def count_stints(graph: Graph, multipliers: Floats, margin: float) -> int:
    return stints_within(graph, multipliers, margin, _NO_ROOM)[0]


def list_stints(graph: Graph, multipliers: Floats, margin: float) -> tuple[Ints, float]:
    """The stints whose reduced cost is within the margin, and the least of the others'."""
    found = np.empty((count_stints(graph, multipliers, margin), 4), dtype=np.int64)
    return found, stints_within(graph, multipliers, margin, found)[1]


def reduced_stints(
    study: TransformerStudy, incumbent: Decision | None, cost: float, room: int | None, with_side: Dual | None = None
) -> Core:
    """The stints that a plan cheaper than the `incumbent` could use, and the incumbent's own.

    Where those are many, the core has `room` for about so many of least reduced cost.
    """
    dual = with_side or best_dual(study)
    if dual.bound == math.inf:
        return Core(_NO_ROOM)
    known = [] if incumbent is None else [stints_of(study, incumbent)]
    if not (with_side or dual.multipliers.any()) and (spending(dual.graph, dual.paths) <= study.budget).all():
        return Core(np.unique(np.vstack([stints_of(study, dual.paths), *known]), axis=0))
    rounding = 1e-9 * float(
        abs(dual.bound) + dual.multipliers[1:] @ np.where(np.isfinite(study.budget), study.budget, 0)
    )
    needed = max(cost - dual.bound, 0) + rounding
    margin = needed if room is None else _margin_that_fits(dual, rounding, needed, min(room, _MOST_STINTS))
    stints, least_left_out = list_stints(dual.graph, dual.multipliers, margin)
    stints = np.unique(np.vstack([stints, *known]), axis=0)
    if least_left_out >= needed:
        return Core(stints)
    return Core(stints, dual.bound + least_left_out - rounding, (room or 0) < _MOST_STINTS)


def _margin_that_fits(dual: Dual, least: float, most: float, room: int) -> float:
    if count_stints(dual.graph, dual.multipliers, most) <= room:
        return most
    low, high = max(least, 1e-12), min(most, 1e30)
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if count_stints(dual.graph, dual.multipliers, middle) <= room else (low, middle)
    return low
