"""The engines on a problem of their own, and their options."""

import numpy as np
import pytest
from gridbound.data import InputError
from gridbound.heuristics.ant import Ant
from gridbound.heuristics.engines.aco import ant_colony
from gridbound.heuristics.engines.by_name import run_engine
from gridbound.heuristics.landscape import Landscape, Score, Search
from gridbound.heuristics.options import ColonyOptions
from gridbound.hybrid import solve

TARGET = np.array([2, 0, 1, 2, 2, 0, 1, 1])


class Guessing(Landscape):
    """Guess eight digits from 0 to 2. Each wrong one costs 1 more."""

    component_count, moves_per_temperature = 24, 30

    def score(self, decision):
        return Score(1.0 + (decision != TARGET).sum())

    def components(self, decision):
        return 3 * np.arange(8) + decision

    def construct(self, ant):
        self.pheromone = ant.pheromone
        return np.array([ant.pick(ant.weights(slice(3 * place, 3 * place + 3))) for place in range(8)])

    def neighbour(self, decision):
        return (decision + (np.arange(8) == self.rng.integers(8)) * self.rng.integers(1, 3)) % 3


@pytest.mark.parametrize(
    ("engine", "options"),
    [
        ("aco", {"ants": 20, "stall": 40}),
        ("aco", {"elitist": 5}),
        ("aco", {"deposit": "ranked", "greediness": 0.3, "local_evaporation": 0.05, "stall": 40}),
        ("sa", {}),
        ("ga", {}),
        ("tabu", {}),
    ],
)
def test_each_engine_finds_the_optimum_and_stops_when_it_stalls(engine, options):
    search = Search(1)
    run_engine(engine, Guessing(search), options)
    assert np.array_equal(search.incumbent, TARGET)
    assert search.iteration < 100


@pytest.mark.parametrize(
    ("options", "used", "unused"),
    [
        ({}, 0.75 + 2, 0.75),
        ({"elitist": 3}, 0.75 + 2 + 3 * 2, 0.75),
        ({"deposit": "ranked", "local_evaporation": 0.5}, (0.5 + 2) * 0.75, 1.0),
    ],
)
def test_the_three_pheromone_updates(options, used, unused):
    landscape = Guessing(Search(0))
    ant_colony(landscape, ColonyOptions(ants=1, iterations=1, evaporation=0.25, quantity=2, **options))
    on_tour = np.isin(np.arange(24), landscape.components(landscape.search.incumbent))
    assert landscape.pheromone == pytest.approx(np.where(on_tour, used, unused))


def test_an_ant_chooses_in_proportion_to_trail_and_visibility():
    ant = Ant(np.array([1.0, 2.0]), np.random.default_rng(0), alpha=2, beta=1)
    weights = ant.weights(slice(None), np.array([2.0, 1.0]))
    assert np.mean([ant.pick(weights) for _ in range(4000)]) == pytest.approx(4 / 6, abs=0.03)


@pytest.mark.parametrize("method", ["aco", "sa", "ga", "tabu"])
@pytest.mark.parametrize("case", ["garver6", "baranwu33", "grainger9", "city43"])
def test_the_same_seed_and_budget_give_the_same_search(case, method):
    options = {"iterations": 2, "sa.moves": 5, "ga.population": 6}
    one, other = (solve(case, method, seed=3, options=options) for _ in range(2))
    assert one.objective == other.objective
    assert (one.plan is None and other.plan is None) or one.plan.equals(other.plan)
    assert one.history.objective.dropna().is_monotonic_decreasing and one.bound is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"antz": 3}, "no option 'antz'"),
        ({"ants": 0}, "at least 1"),
        ({"deposit": "some"}, "one of"),
        ({"x.y": 1}, "prefixes"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve("garver6", "aco", options=options)
