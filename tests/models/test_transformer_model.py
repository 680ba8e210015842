"""The transformer MILP, its bound and its reductions, against dynamic programming and enumeration."""

import math
from functools import cache

import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.hybrid import solve
from gridbound.hybrid.transformer import Cores
from gridbound.models import build_model
from gridbound.models.transformer import bound as transformer_bound
from gridbound.models.transformer.formulation import TransformerFormulation
from gridbound.physics.transformer import evaluator as physics
from judges.transformers import Judge, one_substation, random_case
from support.proofs import solve_with

TINY_SEEDS = range(60)


def whole_model(model, case):
    """An extension that adds nothing, and so makes the solve use the model with no reduction."""


@cache
def tiny(seed):
    case = random_case(seed, count=2 + seed % 2, years=4 - seed % 2, sizes=3, budgets=True)
    return case, Judge(case), Judge(case).plans()


def assert_proves(result, cost):
    if cost == math.inf:
        assert result.status == "infeasible"
        assert any("year" in reason for reason in result.reasons)
    else:
        assert result.status == "optimal"
        assert (result.objective, result.bound) == pytest.approx((cost, cost), rel=1e-7)


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_the_papers_case_is_proved(method):
    greek = load_case("greek16")
    all_sizes = greek.replace(substations=greek.substations.drop(columns="sizes"))
    for case, cost in ((greek, 1_033_724.55), (all_sizes, 1_013_217.34)):
        result = solve(case, method, threads=1)
        assert result.status == "optimal"
        assert (result.objective, result.bound) == pytest.approx((cost, cost), abs=0.005)


def test_without_budgets_the_milp_equals_dynamic_programming():
    upgrades = renewals = 0
    for seed in range(30):
        case = random_case(seed, count=3, years=10, sizes=4)
        cost = Judge(case).least_cost()
        for method, extend in (("exact", whole_model), ("exact", None), ("hybrid", None)):
            result = solve(case, method, extend=extend, gap=0, threads=1)
            assert_proves(result, cost)
        if cost < math.inf:
            assert result.tables["substations"]["saving"].fillna(0).min() > -1e-6
            upgrades += (result.changes["size_kva"] > result.changes["replaces_kva"]).sum()
            renewals += (result.changes["size_kva"] == result.changes["replaces_kva"]).sum()
    assert min(upgrades, renewals) >= 10


def test_with_budgets_the_milp_equals_enumeration():
    binding = impossible = 0
    for seed in TINY_SEEDS:
        case, judge, plans = tiny(seed)
        cost = min(plans.values(), default=math.inf)
        for method, extend in (("exact", whole_model), ("exact", None), ("hybrid", None)):
            assert_proves(solve(case, method, extend=extend, gap=0, threads=1), cost)
        binding += judge.least_cost() + 1e-6 < cost < math.inf
        impossible += judge.least_cost() < cost == math.inf
    assert min(binding, impossible) >= 5


def test_cores_that_start_too_small_widen_to_the_optimum():
    widened = 0
    for seed in TINY_SEEDS:
        case, _, plans = tiny(seed)
        result = solve_with(case, Cores(first_stints=1, first_stints_per_substation=1), method="exact", gap=0)
        assert_proves(result, min(plans.values(), default=math.inf))
        widened += len(result.phases) > 1
    assert widened >= 5


def holds(formulation, decision):
    """Whether the model has the plan, which it must then price and read back."""
    for variable, value in formulation.plan_values(decision):
        variable.set_value(value)
    rows = formulation.model.component_data_objects(pyo.Constraint)
    return all(row.slack() > -1e-9 for row in rows) and (formulation.read_plan() == decision).all()


def cheapest_and_some(seed):
    case, judge, plans = tiny(seed)
    study, ranked = make_study(case), sorted(plans, key=plans.get)
    chosen = ranked[:12] + ranked[12 :: max(len(ranked) // 8, 1)]
    return study, [(to_decision(case, study, judge.table(plan)), plans[plan]) for plan in chosen]


@pytest.mark.parametrize("seed", TINY_SEEDS)
def test_bounds_and_reductions_lose_no_plan_that_matters(seed):
    study, plans = cheapest_and_some(seed)
    if not plans:
        assert solve(tiny(seed)[0], threads=1).status == "infeasible"
        return
    least_cost = plans[0][1]
    assert not physics.obstacles(study)
    assert transformer_bound.best_dual(study).bound <= least_cost + 1e-6
    whole = TransformerFormulation(study)
    for decision, cost in plans:
        assert holds(whole, decision)
        assert pyo.value(whole.model.total_cost) == pytest.approx(cost, rel=1e-10)
    for known in (plans[0], plans[len(plans) // 2], (None, math.inf)):
        for room in (None, *(share * len(study.substation_ids) for share in (5, 15))):
            core = transformer_bound.reduced_stints(study, *known, room)
            reduced = TransformerFormulation(study, core=core)
            assert known[0] is None or holds(reduced, known[0])
            least_held = min((cost for decision, cost in plans if holds(reduced, decision)), default=math.inf)
            assert min(least_held, core.ceiling) <= least_cost + 1e-6
            if core.ceiling < math.inf:
                assert room is not None
                assert all(holds(reduced, decision) for decision, cost in plans if cost < core.ceiling)


def test_a_fleet_under_budgets_is_proved_as_the_whole_model_proves_it():
    case = random_case(7, count=12, years=8, sizes=4)
    spent = solve(case, threads=1).changes.groupby("year")["price"].sum()
    budget = pd.DataFrame({"year": range(1, 9), "budget": [0.9 * spent[1], *[0.3 * spent[1]] * 7]})
    results = [solve(case.replace(budget=budget), extend=extend, gap=0, threads=1) for extend in (None, whole_model)]
    assert_proves(results[0], results[1].objective)
    assert "rounding" in [phase["name"] for phase in results[0].phases]
    assert results[0].objective > Judge(case).least_cost() + 1


def test_an_analyst_can_constrain_purchases_and_units_in_service():
    case = one_substation(years=6, peak_kva=220, sizes="250 300 400")
    paths = Judge(case).paths("A")

    def small_at_first_and_large_later(model, case):
        model.buy["A", 1, 300].fix(0)
        model.buy["A", 1, 400].fix(0)
        model.large = pyo.Constraint(expr=model.in_service["A", 4, 400] == 1)

    wanted = [
        cost for path, cost in paths.items() if path[0] == (1, 250) and path[-1] in ((2, 400), (3, 400), (4, 400))
    ]
    assert_proves(solve(case, extend=small_at_first_and_large_later, gap=0, threads=1), min(wanted))


def test_a_load_that_no_size_carries_is_named_with_its_year():
    case = one_substation(sizes="160 250")
    year = next(year for year in range(1, 31) if Judge(case).hot_spot_c("A", 250, year) > 120)
    result = solve(case, threads=1)
    assert result.status == "infeasible"
    assert result.reasons[0].startswith(f"In year {year}, substation A has a peak of")
    assert not build_model(case).stints


def test_a_worn_unit_with_no_successor_is_named_with_its_year():
    (reason,) = solve(one_substation(sizes="500", existing_kva=630, existing_age_years=20), threads=1).reasons
    assert reason.startswith("In year 11, substation A")
    assert "no allowed size that may follow it" in reason


def test_a_budget_that_cannot_be_met_is_named_with_its_year():
    first = solve(load_case("greek16", budget=pd.DataFrame({"year": [1], "budget": [50_000]})), threads=1)
    assert first.reasons[0].startswith("The budget of year 1 is 50,000.00, but at least")
    # Year 1 affords only the 160 kVA unit, and no later year affords the unit that must follow it.
    later = one_substation(years=10, budget=pd.DataFrame({"year": range(1, 11), "budget": 5500}))
    result = solve(later, threads=1)
    assert result.status == "infeasible"
    assert "over that year's budget of 5,500.00, on units for substation A" in result.reasons[1]


def test_a_case_that_costs_nothing_is_proved():
    case = one_substation(100, 0, existing_kva=630, existing_age_years=0, energy_price=0)
    for method in ("hybrid", "exact"):
        result = solve(case, method, threads=1)
        assert (result.status, result.objective, len(result.plan)) == ("optimal", 0, 0)


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_renewals_that_cost_nothing_are_not_made(method):
    case = one_substation(growth=0, years=55, escalation=0, sizes="250")
    result = solve(case, method, threads=1)
    assert result.objective == pytest.approx(Judge(case).least_cost())
    assert len(result.plan) == 2
