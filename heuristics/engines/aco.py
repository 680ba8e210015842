"""The ant colony engine: Ant System, its elitist form, and Ant Colony System with ranked deposits."""

import numpy as np

from ...data.arrays import Decision, Floats
from ..ant import Ant
from ..landscape import Landscape, Score
from ..options import ColonyOptions

Tour = tuple[Decision, Score]


def ant_colony(landscape: Landscape, options: ColonyOptions) -> None:
    search = landscape.search
    trail = np.ones(landscape.component_count)
    ranked: list[Tour] = []
    if search.start is not None:
        start = landscape.initial()
        ranked.append((start, landscape.score(start)))
        search.record(*ranked[0])
    while search.next_iteration(options.iterations, options.stall):
        tours = _send_ants(landscape, trail, options)
        ranked = _best_distinct(ranked + tours, options.ranks)
        if options.deposit == "ranked":
            _deposit_by_rank(landscape, trail, ranked, options)
        elif not landscape.deposit_by_part(trail, [decision for decision, _ in tours], options):
            _deposit_by_all(landscape, trail, tours, ranked[0], options)
        # A trail that fell to nothing could never be tried again.
        np.maximum(trail, options.trail_floor * trail.max(initial=0.0), out=trail)


def _send_ants(landscape: Landscape, trail: Floats, options: ColonyOptions) -> list[Tour]:
    """Each ant builds a plan, then wears down the trail that it used: τ ← (1 − ε) τ."""
    search = landscape.search
    ant = Ant(
        trail, search.rng, options.alpha, options.beta, options.greediness, search.iteration - 1, options.local_search
    )
    tours = []
    for _ in range(options.ants):
        decision = landscape.construct(ant)
        tours.append((decision, landscape.score(decision)))
        search.record(*tours[-1])
        if options.local_evaporation:
            trail[landscape.components(decision)] *= 1 - options.local_evaporation
        if search.should_stop():
            break
    return tours


def _best_distinct(tours: list[Tour], count: int) -> list[Tour]:
    distinct = {decision.tobytes(): (decision, score) for decision, score in tours}
    return sorted(distinct.values(), key=lambda tour: (tour[1].penalty > 0, tour[1].energy))[:count]


def _quality(score: Score, best: Score) -> float:
    """The papers' 1 / f(s), times the best cost so that deposits do not depend on the currency."""
    if not np.isfinite(score.energy):
        return 0.0
    return min(1.0, best.energy / score.energy) if best.energy > 0 and score.energy > 0 else float(score == best)


def _deposit_by_all(landscape: Landscape, trail: Floats, tours: list[Tour], best: Tour, options: ColonyOptions) -> None:
    """τ ← (1 − ρ) τ + Σ_ants Q / f(s) + e · Q / f(best)"""
    trail *= 1 - options.evaporation
    for decision, score in tours:
        trail[landscape.components(decision)] += options.quantity * _quality(score, best[1])
    trail[landscape.components(best[0])] += options.elitist * options.quantity


def _deposit_by_rank(landscape: Landscape, trail: Floats, ranked: list[Tour], options: ColonyOptions) -> None:
    """The w-th best plan so far deposits Q / (w · f(s)); then the components of those plans evaporate by ρ."""
    touched = np.zeros(len(trail), dtype=bool)
    for rank, (decision, score) in enumerate(ranked, start=1):
        components = landscape.components(decision)
        trail[components] += options.quantity * _quality(score, ranked[0][1]) / rank
        touched[components] = True
    trail[touched] *= 1 - options.evaporation
