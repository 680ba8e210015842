"""Prices and violations of transformer plans, against the paper's tables and the outside judge."""

from itertools import product

import pandas as pd
import pytest
from gridbound.data import InputError, load_case
from gridbound.data.loading import make_study
from gridbound.hybrid import solve, verify
from gridbound.physics import evaluate
from gridbound.physics.transformer import evaluator as transformer
from judges.transformers import Judge, one_substation, plan_table, random_case


@pytest.fixture(scope="module")
def greek_substations():
    return solve("greek16", threads=1).tables["substations"].set_index("substation")


@pytest.mark.parametrize(
    ("substation", "installation", "losses"),
    [
        ("N2", 10677, 48529),
        ("N22", 10677, 56025),
        ("N21", 12648, 67153),
        ("N14", 12648, 70047),
        ("N4", 5470, 18877),
        ("N17", 6015, 26863),
        ("N9", 10677, 75891.5),  # Types 2 and 3 are misprinted, so these are recomputed figures
        ("N13", 10677, 61187.6),
    ],
)
def test_the_papers_table_3(greek_substations, substation, installation, losses):
    row = greek_substations.loc[substation]
    assert row["purchase"] == pytest.approx(installation, abs=1)
    assert row["no_load_loss"] + row["load_loss"] == pytest.approx(losses, abs=1)


# An arc of Table 2 as its cost, its size, its first and last year, and the size in service since year 1.
TABLE_2 = {
    "1-6": (19389, 250, 1, 10, None),
    "2-7": (17972, 300, 1, 10, None),
    "5-10": (21738, 630, 1, 10, None),
    "6-11": (14816, 300, 11, 15, 250),
    "11-15": (31156, 400, 16, 22, 300),
    "11-17": (32663, 630, 16, 22, 300),
    "15-18": (45575, 500, 23, 28, 400),
    "15-19": (47230, 630, 23, 28, 400),
    "18-20": (43831, 630, 29, 30, 500),
    "10-14": (7261, 630, 11, 15, 630),  # printed as 72,618
    "12-15": (19673, 400, 16, 22, 400),
    "14-17": (16016, 630, 16, 22, 630),
    "17-19": (23601, 630, 23, 28, 630),
    "19-20": (11185, 630, 29, 30, 630),
}


@pytest.mark.parametrize("arc", TABLE_2)
def test_the_papers_table_2(arc):
    printed, size, first, last, before = TABLE_2[arc]

    def cost_to(year, *rows):
        return evaluate(one_substation(200, 0.04, "industrial", load_factor=0.61, years=year), plan_table(*rows))

    earlier = [("A", 1, before)] if before else []
    bought = [] if before == size else [("A", first, size)]
    cost = cost_to(last, *earlier, *bought).objective - (cost_to(first - 1, *earlier).objective if before else 0)
    assert cost == pytest.approx(printed, abs=1)


@pytest.mark.parametrize("seed", range(12))
def test_every_plan_gets_the_judges_verdict_and_cost(seed):
    case = random_case(seed, count=1, years=4, sizes=3, budgets=seed % 2)
    study, feasible = make_study(case), Judge(case).plans()
    for row in product(range(-1, 3), repeat=4):
        decision = study.no_purchases()
        decision[0] = row
        plan = (tuple((year, study.size_kva[size]) for year, size in enumerate(row, start=1) if size >= 0),)
        evaluation = transformer.evaluate(study, decision)
        assert evaluation.feasible == (plan in feasible)
        if evaluation.feasible:
            assert evaluation.objective == pytest.approx(feasible[plan], rel=1e-10)


BUDGET = pd.DataFrame({"year": [1, 99], "budget": [10_000, 0]})
OLD_UNIT = {"existing_kva": 500, "existing_age_years": 25}


@pytest.mark.parametrize(
    ("changes", "rows", "expected"),
    [
        ({}, [], "substation A: units in service is 0 against a limit of 1 (years 1 to 30)"),
        ({}, [(2, 500)], "substation A: units in service is 0 against a limit of 1 (year 1)"),
        ({"sizes": "500"}, [(1, 630)], "substation A: size is 630 kVA (year 1; not among its sizes)"),
        ({}, [(1, 630), (5, 500)], "size is 500 kVA against a limit of 630 kVA (year 5; a replacement must be larger)"),
        ({}, [(1, 500), (5, 500)], "size is 500 kVA against a limit of 500 kVA (year 5; a replacement must be larger)"),
        (OLD_UNIT, [], "unit's age is 31 years against a limit of 30 years (at the end of year 6)"),
        ({"budget": BUDGET}, [(1, 500)], "budget of year 1: spending is 10676.95 against a limit of 10000"),
        ({}, [(1, 400)], "°C against a limit of 120 °C (year 30, 400 kVA)"),
    ],
)
def test_each_broken_rule_is_named_with_its_year(changes, rows, expected):
    (violation,) = evaluate(one_substation(**changes), plan_table(*[("A", *row) for row in rows])).violations
    assert str(violation).endswith(expected)


def test_every_hot_year_is_listed_with_its_temperature():
    case = one_substation()
    hot_spots_c = [Judge(case).hot_spot_c("A", 250, year) for year in range(1, 31)]
    violations = evaluate(case, plan_table(("A", 1, 250))).violations
    assert [violation.value for violation in violations] == pytest.approx([c for c in hot_spots_c if c > 120])


def test_a_budget_equal_to_the_price_is_kept():
    case = one_substation(budget=pd.DataFrame({"year": [1], "budget": [10676.952]}), sizes="500")
    assert [solve(case, method, threads=1).status for method in ("hybrid", "exact")] == ["optimal"] * 2


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("B", 1, 500)], "not in the case's substations"),
        ([("A", 31, 500)], "ends with year 30"),
        ([("A", 1, 501)], "not in the case's catalog"),
        ([("A", 1, 500), ("A", 1, 630)], "already in row"),
    ],
)
def test_a_plan_that_names_what_the_case_lacks_is_bad_input(rows, words):
    with pytest.raises(InputError, match=words):
        evaluate(one_substation(), plan_table(*rows))


def test_the_saving_is_measured_against_the_size_rated_for_the_final_peak():
    case = one_substation()  # the final peak is 486.5 kVA
    result, paths = solve(case, threads=1), ((1, 500),)
    habit_cost = evaluate(case, Judge(case).table([paths])).objective
    assert result.tables["substations"].loc[0, ["path", "habit_path"]].tolist() == ["630 (year 1)", "500 (year 1)"]
    assert result.facts["saving"] == pytest.approx(habit_cost - result.objective)
    assert (result.objective, habit_cost) == pytest.approx((58896, 59206), abs=1)


def test_the_habit_keeps_an_existing_unit_and_renews_at_the_end_of_a_life():
    result = solve(one_substation(200, 0, existing_kva=250, existing_age_years=6, life_years=12), threads=1)
    assert result.tables["substations"]["habit_path"][0] == "250 (existing) > 250 (year 7) > 250 (year 19)"


def test_verify_gives_each_verdict():
    case = one_substation()
    verdicts = [verify(case, plan_table(("A", 1, size)), threads=1).verdict for size in (630, 500, 400)]
    assert verdicts == ["optimal", "suboptimal", "infeasible"]
    assert verify(load_case("greek16"), plan_table(), threads=1).verdict == "infeasible"
