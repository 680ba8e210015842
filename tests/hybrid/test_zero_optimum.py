"""To build nothing is an ordinary answer, though no relative gap closes at 0."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.hybrid import SolverError, solve, verify
from gridbound.hybrid.run.state import Run
from gridbound.physics import Evaluation, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

ZERO = Path(__file__).parents[1] / "inputs" / "zero_optimum"


@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
@pytest.mark.parametrize("route", [None, "stages", "staged_partition", "model"])
def test_an_optimum_of_zero_is_proved(route, money):
    case = load_case(ZERO)
    case = case.replace(stages=case.stages.assign(cost_factor=0.8 * money))
    result = solve(case, "exact", threads=1, options={} if route is None else {"route": route})
    assert (result.status, result.objective, result.bound, result.gap) == ("optimal", 0, 0, 0)
    assert verify(case, result.plan, threads=1).verdict == "optimal"


@pytest.mark.parametrize("method", ["exact", "hybrid"])
def test_costs_that_cancel_are_proved(method):
    def refund(model, case):
        model.refund = pyo.Var(bounds=(0, 200 / 3))
        model.total_cost.expr -= 3 * model.refund

    result = solve("garver6", method, extend=refund, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-9))


def run_at(cost, least_cost):
    run = Run(lambda decision: Evaluation({"all": cost}), math.inf, 1e-4)
    run.note_cost(least_cost)
    run.offer(np.zeros(1))
    return run


@pytest.mark.parametrize("least_cost", [1e-9, 1.0, 1e9])
def test_the_absolute_tolerance_follows_the_least_cost(least_cost):
    for rounding in (3e-14, -4e-14):
        (run := run_at(0.0, least_cost)).raise_bound(rounding * least_cost)
        assert (run.status, run.bound) == ("optimal", 0)
    (run := run_at(1e-6 * least_cost, least_cost)).raise_bound(0.0)
    assert run.status == "feasible"
    (run := run_at(2e-9 * least_cost, least_cost)).raise_bound(1.5e-9 * least_cost)
    assert run.status == "feasible"
    with pytest.raises(SolverError):
        run_at(0.0, least_cost).raise_bound(1e-3 * least_cost)


def test_a_prohibitive_price_is_no_measure_of_what_is_negligible():
    case = load_case("city43")
    in_billions = {
        name: table.assign(**{column: table[column] / 1e9 for column in table if "cost" in column})
        for name, table in case.tables.items()
    }
    in_billions["branches"].loc["58", "fixed_cost"] = 9e12
    without = case.replace(branches=case.branches.drop("58"))
    start = solve(without.replace(loss_cost_per_kw=5000), "sa", options={"sa.iterations": 1})
    least = solve(without, threads=1)
    assert least.status == "optimal" and least.objective < 0.99 * evaluate(without, start.plan).objective
    result = solve(case.replace(**in_billions), "exact", start=start.plan, threads=1, options={"route": "partition"})
    assert (result.status, result.objective) == ("optimal", pytest.approx(least.objective / 1e9))
