"""The genetic algorithm engine (Holland, 1975), a baseline: tournaments, crossover, mutation and elitism."""

from ...data.arrays import Decision
from ..landscape import Landscape, Score
from ..options import GeneticOptions


def evolve(landscape: Landscape, options: GeneticOptions) -> None:
    search, rng = landscape.search, landscape.rng

    def scored(decision: Decision) -> tuple[Decision, Score]:
        score = landscape.score(decision)
        search.record(decision, score)
        return decision, score

    def parent(population: list[tuple[Decision, Score]]) -> Decision:
        entrants = rng.integers(len(population), size=options.tournament)
        return min((population[entrant] for entrant in entrants), key=lambda member: member[1].energy)[0]

    population = [scored(landscape.initial())]
    while len(population) < options.population and not search.should_stop():
        population.append(scored(landscape.sample()))
    while search.next_iteration(options.iterations, options.stall):
        children = [min(population, key=lambda member: member[1].energy)]
        while len(children) < options.population and not search.should_stop():
            child = parent(population)
            if rng.random() < options.crossover:
                child = landscape.crossover(child, parent(population))
            if rng.random() < options.mutation:
                child = landscape.neighbour(child)
            children.append(scored(child))
        population = children
