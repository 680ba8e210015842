"""`alternatives` and `frontier`, against lists of every plan."""

import signal
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound import InputError, alternatives, evaluate, figures, frontier, load_case, print_result, solve
from gridbound.hybrid.studies.alternatives import _ranked
from support.listed_cases import PROBLEMS, listed, table

GRID, GRID_RANKING, _ = listed("transmission")
slow = pytest.mark.slow


def costs(results):
    return [result.objective for result in results]


def points(results):
    return np.array([(result.objective, result.variables["second"]) for result in results])


def non_dominated(pairs):
    front = []
    for cost, second in sorted((round(cost, 7), round(second, 7)) for cost, second in pairs):
        if not front or second < front[-1][1]:
            front.append((cost, second))
    return np.array(front)


def staged(case):
    return case.replace(stages=table("stage scale cost_factor", ("now", 0.6, 1.0), ("later", 1.0, 0.6)))


@pytest.mark.parametrize("count", [2, pytest.param(200, marks=slow)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_alternatives_are_the_best_plans_of_the_list(problem, count):
    case, ranking, _ = listed(problem)
    if problem == "capacitor":  # the list has no bank at the source
        case = case.replace(buses=case.buses.assign(candidate=[0, 1, 1, 1]))
    found = alternatives(case, count, gap=0)
    assert isinstance(found, list)
    assert costs(found) == pytest.approx([cost for cost, _ in ranking[:count]], rel=1e-6)
    assert len({result.short_form for result in found}) == len(found)
    assert all(result.status == "optimal" and not result.variables for result in found)
    assert found.reasons == ["There is no other plan."] * (count > len(ranking))


@slow
def test_alternatives_differ_in_when_they_build():
    case, most = staged(GRID), GRID.corridors["max_new"]
    schedules = product(*([(a, b) for a in range(n + 1) for b in range(n + 1 - a)] for n in most))
    rows = [
        [
            (t, c, n)
            for c, pair in zip(most.index, schedule, strict=True)
            for t, n in zip(("now", "later"), pair, strict=True)
        ]
        for schedule in schedules
        if sum(map(sum, schedule)) <= 4
    ]
    judged = [evaluate(case, table("stage corridor new_circuits", *plan)) for plan in rows]
    assert costs(alternatives(case, 5)) == pytest.approx(sorted(one.objective for one in judged if one.feasible)[:5])


@slow
def test_unpriced_switching_makes_no_other_expansion_plan():
    case, ranking, _ = listed("expansion")
    free = case.replace(loss_cost_per_kw=0)
    by_works = {tuple(plan["choice"]): evaluate(free, plan).objective for _, plan in ranking}
    found = alternatives(free, len(by_works) + 1, gap=0)
    assert costs(found) == pytest.approx(sorted(by_works.values()))


@slow
def test_an_idle_switch_makes_no_other_plan_and_a_stage_does():
    case = listed("expansion")[0].replace(loss_cost_per_kw=0, energy_price=0.04)
    spur = case.branches.loc[["SA"]].rename(index={"SA": "AD"}).assign(from_bus="A", to_bus="D")
    idle = case.buses.loc[["A"]].rename(index={"A": "D"}).assign(p_kw=0, q_kvar=0)
    with_spur = case.replace(buses=pd.concat([case.buses, idle]), branches=pd.concat([case.branches, spur]))
    found = costs(alternatives(staged(with_spur), 3, gap=0))
    assert found == pytest.approx(costs(alternatives(staged(case), 3, gap=0)))
    assert all(cheaper < dearer - 1 for cheaper, dearer in pairwise(found))


def test_alternatives_keep_the_analysts_rows_variables_and_names():
    def fee(model, case):
        model.no_good_sides = pyo.Var(bounds=(5, 9))
        model.no_good_cuts = pyo.Constraint(expr=model.new_circuits["HB"] == 0)
        model.total_cost.expr += model.no_good_sides

    allowed = [cost + 5 for cost, plan in GRID_RANKING if plan["new_circuits"].iloc[3] == 0]
    found = alternatives(GRID, 50, extend=fee)
    assert costs(found) == pytest.approx(allowed)
    assert [result.variables for result in found] == [{"no_good_sides": 5}] * len(allowed)
    with pytest.raises(InputError, match="instead of attaching"):
        frontier(GRID, circuits, 2, extend=lambda model, case: model.investment <= 5)


def test_a_plan_from_a_short_solve_takes_its_place_and_leaves_no_false_proof():
    some = solve(GRID)
    found = [replace(some, objective=cost, bound=bound) for cost, bound in ((10, 10), (30, 12), (20, 20), (40, 40))]
    ranked = [(result.objective, result.bound, result.status) for result in _ranked(found)]
    assert ranked == [(10, 10, "optimal"), (20, 12, "feasible"), (30, 12, "feasible"), (40, 40, "optimal")]


def circuits(model):
    return -sum(model.new_circuits.values())


def switchings(model):
    return model.closed["SD"] + model.closed["AC"]


# Each second objective on the model, and from a plan and its evaluation.
SECONDS = {
    "transmission": (circuits, lambda plan, costs: -plan["new_circuits"].sum()),
    "reconfiguration": (switchings, lambda plan, costs: 2 - plan["branch"].isin(["SD", "AC"]).sum()),
    "capacitor": (lambda model: sum(model.fixed_units.values()), lambda plan, costs: plan["units"].sum()),
    "expansion": (lambda model: model.loss_kw, lambda plan, costs: costs["losses"] / 300),
    "transformer": (
        lambda model: sum(size * buy for (_, year, size), buy in model.buy.items() if year == 1),
        lambda plan, costs: plan["size_kva"].iloc[0],
    ),
}


def listed_front(problem, of_plan):
    case, ranking, _ = listed(problem)
    return non_dominated((cost, of_plan(plan, evaluate(case, plan).costs)) for cost, plan in ranking)


@pytest.mark.parametrize(
    "problem",
    [pytest.param(name, marks=[slow] * (name not in ("reconfiguration", "transformer"))) for name in PROBLEMS],
)
def test_a_small_front_is_found_whole(problem):
    second, of_plan = SECONDS[problem]
    front = listed_front(problem, of_plan)
    found = frontier(listed(problem)[0], second, len(front) + 1, gap=0)
    assert points(found) == pytest.approx(front, rel=1e-6)
    assert {result.status for result in found} == {"optimal"}
    assert all(sum(result.costs.values()) == pytest.approx(result.objective) for result in found)
    assert (found.reasons, found.interrupted) == (["The front has no other point."], False)


@slow
def test_plans_of_equal_cost_leave_only_the_one_with_the_least_loss():
    case, ranking, _ = listed("expansion")
    judged = [evaluate(case, plan) for _, plan in ranking]
    front = non_dominated((one.objective - one.costs["losses"], one.costs["losses"] / 300) for one in judged)
    found = frontier(case.replace(loss_cost_per_kw=0), lambda model: model.loss_kw, len(front), gap=0)
    assert points(found) == pytest.approx(front, rel=1e-6)


@slow
def test_fewer_points_keep_the_ends():
    front = listed_front("transmission", SECONDS["transmission"][1])
    assert len(front) > 3
    assert points(frontier(GRID, circuits, 2)) == pytest.approx(front[[0, -1]])
    assert points(frontier(GRID, circuits, 1)) == pytest.approx(front[:1])


def test_a_front_of_dispatches_is_evenly_spread_under_the_analysts_cost():
    def dear_hydro(model, case):
        model.total_cost.expr += 2 * model.generation["H"]

    built = GRID.replace(corridors=GRID.corridors.assign(existing=2, max_new=0))
    found = frontier(built, lambda model: model.generation["G"], 4, extend=dear_hydro)
    assert points(found) == pytest.approx(np.array([(0, 150), (20, 140), (40, 130), (60, 120)]), abs=1e-3)
    assert {result.status for result in found} == {"optimal"}


@slow
def test_a_front_over_stages():
    case = load_case("garver6_stages")
    found = frontier(case, lambda model: model.at_stage["2030"].investment, 3)
    assert found[0].objective == pytest.approx(solve(case).objective, rel=1e-4)
    assert costs(found) == pytest.approx([evaluate(case, result.plan).objective for result in found])


def test_a_case_with_no_plan_gives_an_empty_list_that_says_why(capsys):
    case = GRID.replace(corridors=GRID.corridors.assign(max_new=0))
    for found in (alternatives(case, 2), frontier(case, circuits, 2)):
        assert (found, figures(found)) == ([], {})
        print_result(found)
        assert found.reasons[0] in capsys.readouterr().out


@pytest.mark.parametrize("search", [partial(alternatives, GRID, 9), partial(frontier, GRID, circuits, 9)])
@pytest.mark.parametrize("while_building", [False, True])
def test_ctrl_c_keeps_what_was_found(search, while_building):
    seen = set()

    def hook(model, case):
        if "proof" in seen and "pressed" not in seen:
            seen.add("next solve")
            if while_building:
                press()

    def on_progress(progress):
        if progress.gap == 0:
            seen.add("proof")
        if "next solve" in seen and "pressed" not in seen:
            press()

    def press():
        seen.add("pressed")
        signal.raise_signal(signal.SIGINT)

    found = search(progress=on_progress, extend=hook)
    assert found.interrupted
    assert costs(found)[0] == GRID_RANKING[0][0]
    assert len(found) <= 2


@pytest.mark.parametrize("bad", [0, -1, 2.5, "3", True, None])
def test_a_bad_count_is_refused_by_name(bad):
    with pytest.raises(InputError, match="`count` must be"):
        alternatives(GRID, bad)
    with pytest.raises(InputError, match="`points` must be"):
        frontier(GRID, circuits, bad)


@pytest.mark.parametrize("bad", ["loss_kw", lambda m: None, lambda m: m.generation, lambda m: m.investment <= 3])
def test_a_bad_second_objective_is_refused_by_name(bad):
    with pytest.raises(InputError, match="`second` must"):
        frontier(GRID, bad, 3)


def test_each_list_has_a_figure_and_a_table(capsys):
    for name, found in (("alternatives", alternatives(GRID, 2)), ("frontier", frontier(GRID, circuits, 2))):
        assert list(figures(found[:1])) == [name]
        assert "<svg" in figures(found)[name].svg()
        print_result(found)
        assert found[1].short_form in capsys.readouterr().out
