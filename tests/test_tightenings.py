"""Each cut, outline and narrowing, by itself, against enumeration."""

import math
from functools import partial

import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.data.plans import to_decision
from gridbound.data.studies import make_study
from gridbound.hybrid import methods, solve
from gridbound.hybrid.problems import PROBLEMS
from gridbound.hybrid.run.state import Run
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.steps.proof import Proof
from gridbound.models.formulation import Reduction
from judges import feeders, grids, write_case

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def opened(folder, settings, tables):
    case = load_case(write_case(folder, settings, **tables))
    study, problem = make_study(case), PROBLEMS[case.problem]
    return case, study, problem, Run(partial(problem.physics.evaluate, study), 60, 1e-7)


def switching_plan(tables, closed):
    return pd.DataFrame(
        [{"branch": row["branch"], "closed": int(row["branch"] in closed)} for row in tables["branches"]]
    )


def expansion_plan(tables, lines):
    chosen = dict(lines)
    rows = [
        ("branch", row["branch"], chosen.get(row["branch"], ""), int(row["branch"] in chosen))
        for row in tables["branches"]
    ]
    rows += [("transformer", row["bus"], "2.5", None) for row in tables["substations"] for _ in range(row["max_units"])]
    return pd.DataFrame(rows, columns=["asset", "id", "choice", "closed"])


FEEDERS = {
    "reconfiguration": (feeders.random_reconfiguration, feeders.reconfiguration_plans, switching_plan),
    "expansion": (feeders.random_expansion, feeders.expansion_plans, expansion_plan),
}


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("kind", FEEDERS)
def test_no_row_or_cut_rejects_the_true_state_of_any_feasible_plan(kind, seed, tmp_path):
    make, enumerate_plans, as_table = FEEDERS[kind]
    settings, tables = make(seed)
    case, study, problem, run = opened(tmp_path, settings, tables)
    plans = list(enumerate_plans(settings, tables))[:12]
    if problem.physics.obstacles(study):
        assert not plans
        return
    formulation = problem.formulation(study)
    Proof(run, formulation, SolverChoice()).advance()
    assert run.status == ("optimal" if plans else "infeasible")
    # Exclusions drop plans on purpose, and tokens and transit currents are no part of the physical state.
    skipped = ("excluded", "token", "no_island", "transit")
    rows = [row for row in formulation.model.component_data_objects(pyo.Constraint) if not row.name.startswith(skipped)]
    for plan in plans:
        decision = to_decision(case, study, as_table(tables, plan))
        for variable, value in formulation.plan_values(decision) + formulation.state_values(decision):
            assert variable.lb - 1e-8 <= value <= variable.ub + 1e-8, variable.name
            variable.set_value(value, skip_validation=True)
        assert [row.name for row in rows if row.slack() < -1e-7] == []


@pytest.mark.parametrize("seed", [seed for seed in range(2, 100, 2) if seed % 3 and seed % 5])
@pytest.mark.parametrize("kind", FEEDERS)
def test_no_outline_or_quick_bound_passes_the_optimum(kind, seed, tmp_path):
    make, enumerate_plans, _ = FEEDERS[kind]
    settings, tables = make(seed)
    for branch in tables["branches"]:
        branch |= {"x_ohm": abs(branch["x_ohm"])} if "x_ohm" in branch else {}
    _, study, problem, run = opened(tmp_path, settings, tables)
    optimum = min(enumerate_plans(settings, tables).values(), default=math.inf)
    if problem.physics.obstacles(study):
        assert optimum == math.inf
        return
    smallest = problem.formulation.outline(study) or problem.formulation.reduced(study, Reduction())
    Proof(run, smallest, SolverChoice()).advance()
    assert problem.formulation.quick_bound(study) <= optimum * (1 + 1e-9)
    assert max(moment.bound or 0 for moment in run.history) <= optimum * (1 + 1e-7) + 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_narrowing_from_a_poor_plan_keeps_the_optimum(seed, tmp_path):
    settings, tables = grids.random_grid(seed)
    _, study, problem, run = opened(tmp_path, settings, tables)
    run.offer(study.max_new)
    proof = Proof(run, problem.formulation(study, reduction=Reduction()), SolverChoice(threads=1 + seed % 2))
    assert proof.narrow(lambda: False) or run.best is None or run.proved or not study.max_new.any()
    proof.advance()
    optimum = grids.optimum(settings, tables)
    assert (run.status, run.objective) == (("infeasible", math.inf) if optimum is None else ("optimal", optimum))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [*FEEDERS, "transmission"])
def test_the_path_for_large_networks_is_exact_too(kind, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(PROBLEMS[kind].splitter, "relative_size", lambda splitter: 2 + seed % 3)
    monkeypatch.setattr(methods, "_FIRST_TRY_SHARE", 0)
    monkeypatch.setattr(methods, "_FIRST_TRY_SECONDS", 0)
    monkeypatch.setattr(methods, "_NEARLY_PROVED_GAP", 0)
    settings, tables = FEEDERS[kind][0](seed) if kind in FEEDERS else grids.random_grid(seed)
    optimum = (
        min(FEEDERS[kind][1](settings, tables).values(), default=None)
        if kind in FEEDERS
        else grids.optimum(settings, tables)
    )
    result = solve(write_case(tmp_path, settings, **tables), gap=1e-6, options={"decompose.stall": 1}, threads=1)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.objective == (optimum and pytest.approx(optimum, rel=2e-6))
