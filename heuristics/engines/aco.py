"""The ant colony engine: Ant System and its elitist form (Dorigo, Maniezzo and Colorni, 1996), and Ant Colony System
(Dorigo and Gambardella, 1997) with ranked deposits."""

import numpy as np

from ...data.arrays import Decision, Floats
from ..ant import Ant
from ..landscape import Landscape, Score
from ..options import ColonyOptions

Tour = tuple[Decision, Score]


def ant_colony(landscape: Landscape, options: ColonyOptions) -> None:
    search = landscape.search
    pheromone = np.ones(landscape.component_count)
    ranked: list[Tour] = []
    if search.start is not None:
        start = landscape.initial()
        ranked.append((start, landscape.score(start)))
        search.record(*ranked[0])
    while search.next_iteration(options.iterations, options.stall):
        tours = _send_ants(landscape, pheromone, options)
        ranked = _best_distinct(ranked + tours, options.ranks)
        if options.deposit == "ranked":
            _deposit_by_rank(landscape, pheromone, ranked, options)
        elif not landscape.deposit_by_part(pheromone, [decision for decision, _ in tours], options):
            _deposit_by_all(landscape, pheromone, tours, ranked[0], options)
        # A component whose pheromone fell to nothing could never be tried again.
        np.maximum(pheromone, options.trail_floor * pheromone.max(initial=0.0), out=pheromone)


def _send_ants(landscape: Landscape, pheromone: Floats, options: ColonyOptions) -> list[Tour]:
    """Each ant builds a plan, then wears down the pheromone that it used: τ ← (1 − ε) τ."""
    search = landscape.search
    rule = options.alpha, options.beta, options.greediness
    ant = Ant(pheromone, search.rng, *rule, search.iteration - 1, options.local_search)
    tours = []
    for _ in range(options.ants):
        decision = landscape.construct(ant)
        tours.append((decision, landscape.score(decision)))
        search.record(*tours[-1])
        if options.local_evaporation:
            pheromone[landscape.components(decision)] *= 1 - options.local_evaporation
        if search.should_stop():
            break
    return tours


def _best_distinct(tours: list[Tour], count: int) -> list[Tour]:
    distinct = {decision.tobytes(): (decision, score) for decision, score in tours}
    return sorted(distinct.values(), key=lambda tour: (tour[1].penalty > 0, tour[1].energy))[:count]


def _quality(score: Score, incumbent: Score) -> float:
    """The papers' 1 / f(s), times the incumbent's cost so that deposits do not depend on the currency."""
    if not np.isfinite(score.energy):
        return 0.0
    if incumbent.energy > 0 and score.energy > 0:
        return min(1.0, incumbent.energy / score.energy)
    return float(score == incumbent)


def _deposit_by_all(
    landscape: Landscape, pheromone: Floats, tours: list[Tour], incumbent: Tour, options: ColonyOptions
) -> None:
    """τ ← (1 − ρ) τ + Σ_ants Q / f(s) + e · Q / f(incumbent)"""
    pheromone *= 1 - options.evaporation
    for decision, score in tours:
        pheromone[landscape.components(decision)] += options.quantity * _quality(score, incumbent[1])
    pheromone[landscape.components(incumbent[0])] += options.elitist * options.quantity


def _deposit_by_rank(landscape: Landscape, pheromone: Floats, ranked: list[Tour], options: ColonyOptions) -> None:
    """The w-th best plan so far deposits Q / (w · f(s)); then the components of those plans evaporate by ρ."""
    touched = np.zeros(len(pheromone), dtype=bool)
    for rank, (decision, score) in enumerate(ranked, start=1):
        components = landscape.components(decision)
        pheromone[components] += options.quantity * _quality(score, ranked[0][1]) / rank
        touched[components] = True
    pheromone[touched] *= 1 - options.evaporation
