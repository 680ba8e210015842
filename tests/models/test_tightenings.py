"""Each cut, smaller model and narrowing, by itself, against enumeration."""

import math

import pyomo.environ as pyo
import pytest
from gridbound.data.plans import to_decision
from gridbound.hybrid.expansion.routes import Partition
from gridbound.hybrid.expansion.strategy import arc_model
from gridbound.hybrid.feeder.routes import FeederModel
from gridbound.hybrid.kernel.general import FullModel
from gridbound.hybrid.reconfiguration.routes import BranchAndCut, ChainMilp, DualAscent
from gridbound.hybrid.reconfiguration.strategy import local_model
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.steps.cut_loop import Proof
from gridbound.hybrid.steps.tightening import tighten_bounds
from gridbound.hybrid.transmission.benders import Benders
from gridbound.models.reconfiguration.formulation import quick_bound
from judges import feeders, grids, write_case
from support.proofs import expansion_plan, opened, solve_with, switching_plan

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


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
    if problem.evaluator.obstacles(study, False):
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
def test_no_smaller_model_or_quick_bound_passes_the_optimum(kind, seed, tmp_path):
    make, enumerate_plans, _ = FEEDERS[kind]
    settings, tables = make(seed)
    for branch in tables["branches"]:
        branch |= {"x_ohm": abs(branch["x_ohm"])} if "x_ohm" in branch else {}
    _, study, problem, run = opened(tmp_path, settings, tables)
    optimum = min(enumerate_plans(settings, tables).values(), default=math.inf)
    if problem.evaluator.obstacles(study, False):
        assert optimum == math.inf
        return
    smallest = arc_model(study) if kind == "expansion" else local_model(study, None, has_side=False)
    Proof(run, smallest, SolverChoice()).advance()
    assert kind == "expansion" or quick_bound(study) <= optimum * (1 + 1e-9)
    assert max(moment.bound or 0 for moment in run.history) <= optimum * (1 + 1e-7) + 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_narrowing_from_a_poor_plan_keeps_the_optimum(seed, tmp_path):
    settings, tables = grids.random_grid(seed)
    _, study, problem, run = opened(tmp_path, settings, tables)
    run.offer(study.max_new)
    proof = Proof(run, problem.formulation(study), SolverChoice(threads=1 + seed % 2))
    rounds = tighten_bounds(proof, proof.formulation) if run.best is not None else 0
    assert rounds or run.best is None or run.proved or not study.max_new.any()
    proof.advance()
    optimum = grids.optimum(settings, tables)
    assert (run.status, run.objective) == (("infeasible", math.inf) if optimum is None else ("optimal", optimum))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [*FEEDERS, "transmission"])
def test_the_path_for_large_networks_is_exact_too(kind, seed, tmp_path):
    full_model = FeederModel if kind in FEEDERS else FullModel
    routes = (
        *(Benders(many_corridors=0, patience_nodes=0), Partition(many_buses=0), full_model(patience_seconds=0)),
        *(
            DualAscent(least_loops=3),
            BranchAndCut(few_loops=0, many_loops=3, patience_nodes=0),
            ChainMilp(patience_seconds=0),
        ),
    )
    settings, tables = FEEDERS[kind][0](seed) if kind in FEEDERS else grids.random_grid(seed)
    optimum = (
        min(FEEDERS[kind][1](settings, tables).values(), default=None)
        if kind in FEEDERS
        else grids.optimum(settings, tables)
    )
    result = solve_with(write_case(tmp_path, settings, **tables), *routes, gap=1e-6, options={"decompose.stall": 1})
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.objective == (optimum and pytest.approx(optimum, rel=2e-6))
