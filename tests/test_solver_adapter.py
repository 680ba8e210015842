"""The known traps of Pyomo and HiGHS, each of which could end in a wrong or lost answer."""

import math
from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError
from gridbound.hybrid import SolverError, solve
from gridbound.hybrid.run import Run
from gridbound.hybrid.solvers import SolverChoice, Watch, open_solver
from gridbound.physics import Evaluation


def cover(scale=1.0):
    """Least cost 5, with items 1 and 2."""
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(4), domain=pyo.Binary)
    model.unused = pyo.Var(domain=pyo.Binary)
    model.enough = pyo.Constraint(expr=sum(size * model.take[i] for i, size in enumerate((5, 4, 3, 2))) >= 7)
    model.cost = pyo.Objective(expr=sum(scale * cost * model.take[i] for i, cost in enumerate((4, 3, 2, 2))))
    return model


def market_split():
    """Small, always feasible, and far too hard to finish."""
    sizes, model = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    model.take, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    model.split = pyo.Constraint(
        range(6), rule=lambda m, r: sum(s * m.take[i] for i, s in enumerate(sizes[r])) + m.miss[r] == sum(sizes[r]) // 2
    )
    model.cost = pyo.Objective(expr=sum(model.miss.values()))
    return model


def run(model, name="highs", threads=1, **arguments):
    return open_solver(model, SolverChoice(name, threads)).solve(
        **{"seconds": 60, "gap": 0, "watch": Watch(), **arguments}
    )


@pytest.mark.parametrize("name", ["highs", "scip"])
@pytest.mark.parametrize("coefficient", [1e15, math.inf])
def test_a_huge_coefficient_is_refused_rather_than_dropped(name, coefficient):
    model = cover()
    model.huge = pyo.Constraint(expr=coefficient * model.take[1] + model.take[0] <= 1)
    with pytest.raises(InputError, match="'huge'"):
        run(model, name)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e12])
def test_the_currency_does_not_change_the_optimum(scale):
    outcome = run(cover(scale))
    assert (outcome.objective, outcome.bound) == (pytest.approx(5 * scale, abs=0), pytest.approx(5 * scale, abs=0))


@pytest.mark.parametrize(("values", "taken"), [((1, 1, 1, 1), True), ((0, 1, 1, 0), True), ((0, 0, 0, 1), False)])
def test_it_says_whether_the_start_was_taken(values, taken):
    model = cover()
    outcome = run(model, start=list(zip(model.take.values(), values, strict=True)))
    assert (outcome.start_taken, outcome.objective) == (taken, pytest.approx(5))


def test_a_time_out_before_any_work_gives_no_plan_and_no_invented_bound():
    model = market_split()
    model.cost.expr -= 1000
    outcome = run(model, seconds=0)
    assert (outcome.status, outcome.objective) == ("stopped", None)
    assert outcome.bound <= -1000


def test_a_stop_keeps_the_incumbent_and_reports_progress():
    model, found, bounds = market_split(), [], []
    outcome = run(model, watch=Watch(lambda: bool(found and bounds), found.append, bounds.append))
    assert outcome.status == "stopped"
    assert outcome.objective == pytest.approx(pyo.value(model.cost)) == pytest.approx(found[-1])


def test_an_error_in_a_callback_stops_the_solve_and_is_raised():
    with pytest.raises(ZeroDivisionError):
        run(market_split(), watch=Watch(on_solution=lambda objective: 1 / 0))


def test_a_misspelt_option_is_an_error():
    with pytest.raises(InputError, match="presolv"):
        solve("garver6", options={"solver.presolv": "off"})


def test_the_number_of_threads_may_change_between_solves():
    assert [run(cover(), threads=threads).objective for threads in (1, 2, 1)] == pytest.approx([5, 5, 5])


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_a_kept_solver_takes_cuts_and_forgets_its_last_limit_and_incumbent(name):
    model = cover()
    solver = open_solver(model, SolverChoice(name))
    solver.solve(0, 0, Watch())
    assert solver.relax(60, Watch()).bound == pytest.approx(5)
    assert solver.solve(60, 0, Watch()).objective == pytest.approx(5)
    model.cut = pyo.Constraint(expr=model.take[1] + model.take[2] <= 1)
    solver.add([model.cut])
    assert solver.solve(60, 0, Watch()).objective == pytest.approx(6)
    assert model.unused.value is None


def test_a_row_that_fixed_variables_break_makes_the_model_infeasible():
    model = cover()
    model.take.fix(0)
    assert run(model).status == "infeasible"


def test_a_large_hand_over_can_be_stopped():
    calls = count()
    with pytest.raises(TimeoutError):
        open_solver(cover(), SolverChoice(), lambda: next(calls) == 0)


def test_a_bound_above_a_feasible_plan_is_never_reported():
    record = Run(lambda plan: Evaluation({"cost": 10.0}), 60, 1e-4)
    record.offer(np.zeros(1, dtype=np.int64))
    with pytest.raises(SolverError):
        record.raise_bound(10.1)


def test_a_running_solvers_bound_proves_nothing():
    record = Run(lambda plan: Evaluation({"cost": 10.0}), 60, 1e-4)
    record.offer(np.zeros(1, dtype=np.int64))
    record.show_bound(10.0)
    assert record.status == "feasible"


@pytest.mark.parametrize(("case", "optimum"), [("garver6", 200), ("grainger9", 308909.30)])
def test_scip_serves_as_the_solver(case, optimum):
    result = solve(case, solver="scip", gap=1e-6, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=0.01))


def test_a_missing_solver_is_named():
    with pytest.raises(InputError, match="no_such_solver"):
        solve("garver6", solver="no_such_solver")
