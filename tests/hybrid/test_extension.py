"""An analyst's additions, written with the documented component names and checked against every plan."""

import pyomo.environ as pyo
import pytest
from gridbound.hybrid import solve, verify
from gridbound.physics import evaluate
from support.listed_cases import PROBLEMS, listed

every_problem = pytest.mark.parametrize("problem", PROBLEMS)
both_methods = pytest.mark.parametrize("method", ["hybrid", "exact"])


def _circuits(model, plan):
    count = plan.set_index("corridor")["new_circuits"]
    return [(model.build[c, k], int(k <= count[c])) for c, k in model.circuits]


def _switches(model, plan):
    return [(model.closed[branch], int(branch not in set(plan["branch"]))) for branch in model.branches]


def _banks(model, plan):
    units = plan.set_index("bus")["units"]
    return [(model.fixed_units[bus], units.get(bus, 0)) for bus in model.sites]


def _lines(model, plan):
    plan = plan.set_index("id")
    works = [(model.build[b, conductor], int(plan.loc[b, "choice"] == conductor)) for b, conductor in model.works]
    return works + [(model.closed[b], int(plan.loc[b, "closed"])) for b in model.branches]


def _purchases(model, plan):
    bought = set(plan.itertuples(index=False, name=None))
    return [(model.buy[index], int(index in bought)) for index in model.purchases]


CHOICES = {
    "transmission": _circuits,
    "reconfiguration": _switches,
    "capacitor": _banks,
    "expansion": _lines,
    "transformer": _purchases,
}
LARGEST_CHOICE = 2


def forbid(plan):
    """Some choice must lie above or below the plan's. This adds variables as well as rows."""

    def extend(model, case):
        choices = CHOICES[case.problem](model, plan)
        model.differs = pyo.Var(range(len(choices)), (1, -1), domain=pyo.Binary)
        model.apart = pyo.ConstraintList()
        for (n, sign), differs in model.differs.items():
            choice, value = choices[n]
            model.apart.add(sign * (choice - value) >= 1 - (LARGEST_CHOICE + 1) * (1 - differs))
        model.forbidden = pyo.Constraint(expr=sum(model.differs.values()) >= 1)

    return extend


def reward(plan, bonus):
    """A negative cost term that only this plan earns."""

    def extend(model, case):
        model.chosen = pyo.Var(domain=pyo.Binary)
        model.same = pyo.ConstraintList()
        for choice, value in CHOICES[case.problem](model, plan):
            for sign in (1, -1):
                model.same.add(sign * (choice - value) <= LARGEST_CHOICE * (1 - model.chosen))
        model.total_cost.expr -= bonus * model.chosen

    return extend


def assert_proved(result, objective):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objective, rel=1e-7)
    assert result.bound <= objective + 1e-7 * abs(objective)


@every_problem
@both_methods
def test_forbidding_the_optimum_gives_the_second_best(problem, method):
    case, ((best, best_plan), (second, _), *_), _ = listed(problem)
    assert_proved(solve(case, method, threads=1), best)
    result = solve(case, method, extend=forbid(best_plan), threads=1)
    assert_proved(result, second)
    assert evaluate(case, result.plan).objective == pytest.approx(second)


@every_problem
@both_methods
def test_a_negative_cost_term_can_make_the_worst_plan_the_best(problem, method):
    case, (*_, (worst, worst_plan)), _ = listed(problem)
    result = solve(case, method, extend=reward(worst_plan, 3 * worst), threads=1)
    assert_proved(result, -2 * worst)
    assert result.costs["extension"] == pytest.approx(-3 * worst)


@every_problem
def test_verify_judges_a_plan_by_the_extended_model(problem):
    case, ((_, best_plan), (second, second_plan), (_, third_plan), *_), _ = listed(problem)
    checks = [verify(case, plan, extend=forbid(best_plan), threads=1) for plan in (best_plan, second_plan, third_plan)]
    assert [check.verdict for check in checks] == ["infeasible", "optimal", "suboptimal"]
    assert [check.best_objective for check in checks] == pytest.approx([second] * 3)


@every_problem
def test_a_forbidden_start_does_not_cut_off_the_new_optimum(problem):
    case, ((_, best_plan), (second, _), *_), _ = listed(problem)
    result = solve(case, extend=forbid(best_plan), start=best_plan, heuristic=lambda case: best_plan, threads=1)
    assert_proved(result, second)


@every_problem
def test_an_own_heuristic_is_judged_and_starts_the_proof(problem):
    case, ranking, infeasible = listed(problem)

    def mine(case, seed, time_limit):
        assert (seed, time_limit > 0) == (5, True)
        yield from (*infeasible[:1], ranking[1][1], ranking[2][1])

    alone = solve(case, mine, seed=5)
    assert (alone.method, alone.status, alone.bound) == ("mine", "feasible", None)
    assert alone.objective == pytest.approx(ranking[1][0])
    hybrid = solve(case, heuristic=mine, seed=5, threads=1)
    assert_proved(hybrid, ranking[0][0])
    assert hybrid.phases[0]["name"] == "mine"


def test_an_own_heuristic_with_no_feasible_plan_proves_nothing():
    case, _, infeasible = listed("transmission")
    result = solve(case, lambda case: infeasible[0])
    assert (result.status, result.plan) == ("unknown", None)


@both_methods
@pytest.mark.parametrize("value", [0, 1])
def test_a_fixed_variable_holds(method, value):
    case, ranking, _ = listed("transmission")
    wanted = min(cost for cost, plan in ranking if (plan.set_index("corridor").loc["GB", "new_circuits"] > 0) == value)
    assert_proved(solve(case, method, extend=lambda model, case: model.build["GB", 1].fix(value), threads=1), wanted)


@both_methods
def test_a_cost_on_the_dispatch_reads_the_analysts_own_column(method):
    case, ranking, _ = listed("transmission")
    case = case.replace(buses=case.buses.assign(fuel=[2.0, 0.1, 0, 0]))

    def fuel_cost(model, case):
        model.total_cost.expr += sum(price * model.generation[bus] for bus, price in case.buses["fuel"].items())

    # The cheap plant at H is worth connecting, and then gives all its 30 MW.
    circuits = min(cost for cost, plan in ranking if plan.set_index("corridor").loc["HB", "new_circuits"])
    assert_proved(solve(case, method, extend=fuel_cost, threads=1), circuits + 30 * 0.1 + 120 * 2.0)


@both_methods
def test_a_row_on_the_voltage_holds_for_the_true_power_flow(method):
    case, ranking, _ = listed("capacitor")
    floor_pu = solve(case, threads=1).facts["lowest_voltage_pu"] + 1e-3
    strict = case.replace(voltage_min_pu=floor_pu)
    wanted = min(cost for cost, plan in ranking if evaluate(strict, plan).feasible)

    def voltage_floor(model, case):
        model.floor = pyo.Constraint(model.buses, rule=lambda m, i: m.at_level["peak"].voltage_sq[i] >= floor_pu**2)

    assert wanted > ranking[0][0]
    assert_proved(solve(case, method, extend=voltage_floor, threads=1), wanted)


@both_methods
def test_an_extension_that_no_plan_meets_is_named_as_the_reason(method):
    def tight_budget(model, case):
        model.budget = pyo.Constraint(expr=model.cost <= 199)

    result = solve("garver6", method, extend=tight_budget, threads=1)
    assert result.status == "infeasible"
    assert "budget" in " ".join(result.reasons)
