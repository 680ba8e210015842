"""The transformer heuristics, and the rounding of the Lagrangian bound."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.heuristics.landscape import Search
from gridbound.heuristics.transformer.landscape import TransformerLandscape
from gridbound.hybrid import solve
from gridbound.models.transformer.rounding import _knapsack
from gridbound.physics.transformer import evaluator as physics
from judges.transformers import Judge, plan_table, random_case


def greek_under_a_budget():
    return load_case("greek16", budget=pd.DataFrame({"year": [1], "budget": [140_000]}))


@pytest.mark.parametrize(("all_sizes", "optimum"), [(False, 1_033_724.55), (True, 1_013_217.34)])
def test_the_ant_system_alone_reaches_the_optimum_for_ten_seeds(all_sizes, optimum):
    case = load_case("greek16")
    case = case.replace(substations=case.substations.drop(columns="sizes")) if all_sizes else case
    costs = [solve(case, "aco", seed=seed).objective for seed in range(10)]
    assert costs == pytest.approx([optimum] * 10, abs=0.005)


def test_the_colony_defaults_are_the_papers_with_no_local_search():
    colony = TransformerLandscape.colony_defaults
    assert (colony.ants, colony.alpha, colony.beta, colony.evaporation, colony.quantity) == (20, 2, 0.5, 0.5, 2.7)
    assert (colony.iterations, colony.local_search, colony.deposit) == (2000, False, "all")


@pytest.mark.parametrize("method", ["aco", "sa"])
def test_heuristics_find_the_optimum_of_tiny_cases_under_budgets(method):
    options = {"sa.moves": 200} if method == "sa" else {"aco.stall": 25}
    for seed in range(0, 30, 2):
        case = random_case(seed, count=2, years=4, sizes=3, budgets=True)
        plans, cost = Judge(case).plans(), solve(case, method, options=options).objective
        assert cost == (pytest.approx(min(plans.values()), rel=1e-9) if plans else None)


@pytest.mark.parametrize("method", ["aco", "sa", "ga", "tabu"])
def test_heuristics_keep_a_binding_budget_and_repeat_with_their_seed(method):
    options = {f"{method}.iterations": 1 if method == "sa" else 10}
    first, second = (solve(greek_under_a_budget(), method, seed=3, options=options) for _ in range(2))
    assert first.changes.query("year == 1")["price"].sum() <= 140_000
    pd.testing.assert_frame_equal(first.plan, second.plan)


@pytest.mark.parametrize("heuristic", ["aco", "sa"])
def test_a_heuristic_plan_is_taken_as_the_solvers_start(heuristic):
    result = solve(greek_under_a_budget(), heuristic=heuristic, gap=0, threads=1)
    assert result.status == "optimal"
    assert result.phases[0]["objective"] is not None
    assert result.phases[-1]["notes"]["start_taken"]


@pytest.mark.parametrize("method", ["aco", "sa"])
def test_a_start_that_breaks_the_rules_is_mended(method):
    start = plan_table(("N2", 3, 630), ("N2", 9, 160))
    assert solve("greek16", method, start=start).objective == pytest.approx(1_033_724.55, abs=0.005)


def test_ants_and_moves_break_no_rule_but_budgets_and_are_priced_as_the_evaluator_prices_them():
    studies = [make_study(random_case(seed, count=3, years=10, sizes=4, budgets=True)) for seed in range(60)]
    studies = [study for study in studies if not physics.obstacles(study)]
    assert len(studies) >= 15
    for study in studies:
        landscape = TransformerLandscape(study, Search(0))
        for _ in range(10):
            for decision in (plan := landscape.sample(), landscape.neighbour(plan)):
                evaluation, score = physics.evaluate(study, decision), landscape.score(decision)
                assert {violation.quantity for violation in evaluation.violations} <= {"spending"}
                assert (score.penalty == 0) == evaluation.feasible
                assert score.cost == pytest.approx(evaluation.objective, rel=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_the_yearly_knapsack_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    outlay, toll, budget = np.array([0.0, 5, 7, 12]), rng.choice([0, 0.5, 3]), rng.uniform(5, 40)
    costs = np.where(rng.random((5, 4)) < 0.4, math.inf, rng.uniform(0, 30, (5, 4)))
    costs[:, 2] = rng.uniform(0, 30, 5)

    def untolled(choice):
        spent = outlay[list(choice)].sum()
        return costs[range(5), choice].sum() - toll * spent if spent <= budget else math.inf

    choice = _knapsack(costs, outlay, budget, toll)
    least = min(map(untolled, product(range(4), repeat=5)))
    assert (math.inf if choice is None else untolled(choice)) == pytest.approx(least)


def fleet_in_service():
    rng, greek = np.random.default_rng(1), load_case("greek16")
    peak_kva, sizes_kva = rng.uniform(60, 190, 200), greek.catalog["size_kva"].to_numpy()
    substations = pd.DataFrame(
        {
            "substation": range(200),
            "profile": rng.choice(["domestic", "tourist", "industrial"], 200),
            "peak_kva": peak_kva,
            "growth": rng.uniform(0.02, 0.045, 200),
            "existing_kva": sizes_kva[np.searchsorted(sizes_kva, peak_kva)],
            "existing_age_years": rng.integers(0, 25, 200),
        }
    )
    return greek.replace(substations=substations, budget=pd.DataFrame({"year": range(1, 31), "budget": 130_000}))


def test_one_ant_is_repaired_to_keep_thirty_tight_budgets():
    result = solve(fleet_in_service(), "aco", options={"aco.ants": 1, "aco.iterations": 1})
    assert result.status == "feasible"
    assert 125_000 < result.tables["budget"]["spent"].max() <= 130_000


@pytest.mark.slow
def test_two_hundred_substations_under_tight_budgets_close_to_a_tenth_of_a_percent():
    result = solve(fleet_in_service(), gap=1e-3, threads=1)
    assert result.status == "optimal"
    assert result.bound > 1.01 * solve(fleet_in_service().replace(budget=None), threads=1).objective
