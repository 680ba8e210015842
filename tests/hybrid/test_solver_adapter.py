"""The known traps of Pyomo and HiGHS, each of which could end in a wrong or lost answer."""

import math
import os
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, load_case
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.hybrid import SolverError, solve
from gridbound.hybrid.capacitor import PARTS
from gridbound.hybrid.run.state import Run
from gridbound.hybrid.solvers import Outcome, SolverChoice, Watch, open_solver
from gridbound.hybrid.solvers.highs import HighsBackend
from gridbound.hybrid.steps.cut_loop import Candidate, Proof
from gridbound.physics import Evaluation
from gridbound.report import html_report
from support.listed_cases import listed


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
    def huge(model, case):
        model.huge = pyo.Constraint(expr=coefficient * model.build["9", 1] + model.build["14", 1] <= 1)

    with pytest.raises(InputError, match="'huge'"):
        solve("garver6", extend=huge, solver=name)


@pytest.mark.parametrize("size", [1e-9, 1e-3, 1e9, 1e18])
def test_the_unit_of_a_row_or_a_variable_does_not_change_the_optimum(size):
    model = cover()
    model.taken = pyo.Var(bounds=(0, 20 * size))
    model.counted = pyo.Constraint(expr=model.taken == size * model.enough.body)
    model.more = pyo.Constraint(expr=model.taken >= 7.5 * size)
    assert run(model).bound == pytest.approx(6) and model.taken.value >= 7.5 * size * (1 - 1e-9)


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


def test_a_start_is_taken_although_earlier_solves_took_longer_than_the_time_left():
    model = market_split()
    solver = open_solver(model, SolverChoice())
    solver.solve(1.0, 0, Watch())
    assert solver.solve(0.5, 0, Watch(), [(take, 0) for take in model.take.values()], node_limit=1).start_taken


def test_a_path_in_an_option_keeps_its_case(tmp_path):
    log = tmp_path / "Logs" / "HiGHS.Log"
    log.parent.mkdir()
    options = {"solver.log_file": log, "solver.output_flag": True, "solver.log_to_console": False}
    assert solve("garver6", "exact", options=options | {"solver.presolve": "Off"}).objective == 200
    assert "Solving report" in log.read_text()


def lying(monkeypatch, lie):
    """HiGHS, except that `lie` may replace the outcome of a job."""
    honest = HighsBackend.run

    def run(backend, programme, job):
        outcome, values = honest(backend, programme, replace(job, on_solution=lambda *_: None))
        return (told, None) if (told := lie(job, outcome)) else (outcome, values)

    monkeypatch.setattr(HighsBackend, "run", run)


@pytest.mark.parametrize("hook", [None, lambda model, case: model.generation["1"].setub(149)])
def test_one_infeasible_is_never_final_nor_in_the_judge_of_an_extension(monkeypatch, hook):
    lying(monkeypatch, lambda job, outcome: not job.second_opinion and Outcome("infeasible", math.inf))
    case = load_case("garver6", dispatch="redispatch")
    result = solve(case, "exact", extend=hook, threads=1)
    assert (result.status, result.objective) == ("optimal", 110)


def test_two_runs_that_do_not_agree_withhold_the_proof_and_say_so(monkeypatch):
    lying(
        monkeypatch, lambda job, outcome: Outcome("failed") if job.second_opinion else Outcome("infeasible", math.inf)
    )
    result, quick = solve("garver6", threads=1), solve("garver6", "exact", options={"route": "transport"})
    assert (result.status, result.objective, result.bound) == ("feasible", 200, quick.bound)
    assert "withheld" in result.reasons[0] and "withheld" in html_report(result)


def test_a_bound_above_a_known_plan_gets_a_second_opinion(monkeypatch):
    lying(monkeypatch, lambda job, outcome: not job.second_opinion and replace(outcome, bound=2 * outcome.bound))
    assert solve("garver6", threads=1).status == "optimal"


def test_the_root_bound_is_capped_by_a_plan_that_was_excluded():
    case, ((best, plan), *_), _ = listed("capacitor")
    study, problem = make_study(case), PARTS
    record, decision = Run(partial(problem.evaluator.evaluate, study), 60, 1e-7), to_decision(case, study, plan)
    proof = Proof(record, formulation := problem.formulation(study), SolverChoice())
    proof._add_no_good(Candidate(decision, decision[:0]), record.judge(decision))
    proof._pending.append(formulation.model.excluded_plans.add(formulation.model.cost >= 1.5 * best))
    proof.tighten_root(lambda: False)
    assert record.bound == best


def installed(name):
    if not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"the solver {name} is not installed")
    return name


@pytest.mark.parametrize("name", ["cbc", "glpk"])
@pytest.mark.parametrize("method", ["hybrid", "exact"])
@pytest.mark.parametrize(("case", "optimum"), [("garver6", 200), ("grainger9", 308909.30)])
def test_cbc_and_glpk_prove_the_optimum(case, optimum, method, name):
    result = solve(case, method, solver=installed(name), threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum + 0.01


@pytest.mark.parametrize("name", ["cbc", "glpk", "scip"])
def test_other_solvers_prove_infeasibility(name, inputs):
    assert (
        solve(inputs / "bottleneck", "exact", solver=name if name == "scip" else installed(name)).status == "infeasible"
    )


@pytest.mark.parametrize("name", ["cbc", "glpk"])
def test_a_program_that_runs_out_of_time_proves_nothing(name):
    outcome = run(market_split(), installed(name), seconds=0.3)
    assert outcome.status == "stopped" and outcome.bound <= 0


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script")
def test_a_program_that_overruns_the_time_limit_is_ended(tmp_path):
    (deaf := tmp_path / "cbc").write_text("#!/bin/sh\nexec sleep 100000\n")
    deaf.chmod(0o755)
    solver = open_solver(cover(), SolverChoice(installed("cbc")))
    solver._backend._solver.set_executable(str(deaf))
    assert solver.solve(0.1, 0, Watch()).status == "stopped"
