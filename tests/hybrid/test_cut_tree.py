"""The tree that cuts the chain model at every node, against enumeration, and the bounds of its linear programmes."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.hybrid import solve
from gridbound.hybrid.reconfiguration.routes import BranchAndCut, ChainMilp
from gridbound.hybrid.reconfiguration.strategy import PARTS
from gridbound.hybrid.run.state import Run
from gridbound.hybrid.solvers import SolverChoice, nodes
from gridbound.hybrid.steps import cut_tree
from gridbound.hybrid.steps.cut_loop import Proof
from gridbound.models.reconfiguration.chains.formulation import ChainFormulation
from gridbound.models.standard_form import SparseRows, StandardForm
from judges import active_feeders, feeders
from support.proofs import opened, solve_with, switching_plan
from support.route_trials import trials
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

BARANWU_KW, MANTOVANI_KW = 139.551, 280.193


def never():
    return False


def tree_from_the_worst_plan(folder, settings, tables, costs):
    """With no descent, so that the tree itself must reach the optimum."""
    case, study, problem, run = opened(folder, settings, tables)
    worst = to_decision(case, study, switching_plan(tables, max(costs, key=costs.get)))
    assert run.offer(worst).feasible
    formulation = ChainFormulation(problem.evaluator.lenient(study))
    return run, cut_tree.CutTree(Proof(run, formulation, SolverChoice()), formulation.choices(), lambda plan: worst, 1)


@pytest.mark.parametrize("seed", seeds(12, 250))
@pytest.mark.parametrize("both_ways", [False, True])
def test_the_tree_alone_proves_the_optimum_though_paused_after_each_step(both_ways, seed, tmp_path):
    judge = active_feeders if both_ways else feeders
    settings, tables = active_feeders.random_reconfiguration(seed) if both_ways else feeders.consuming_feeder(seed)
    if len(costs := judge.reconfiguration_plans(settings, tables)) > 1:
        run, tree = tree_from_the_worst_plan(tmp_path, settings, tables, costs)
        for _ in range(300):
            tree.search(iter([False, True]).__next__)
        assert (run.status, run.objective) == ("optimal", pytest.approx(min(costs.values()), rel=1e-6, abs=1e-9))


def tree_on_a_published_feeder(ceiling=math.inf):
    """From the plan as built, with no descent."""
    study, parts = make_study(load_case("baranwu33")), PARTS
    run, built = Run(partial(parts.evaluator.evaluate, study), 120, 1e-6), study.feeder.closed.astype(np.int64)
    assert run.offer(built).feasible
    formulation = ChainFormulation(parts.evaluator.lenient(study))
    proof = Proof(run, formulation, SolverChoice(), ceiling)
    return proof, cut_tree.CutTree(proof, formulation.choices(), lambda plan: built, 1)


def test_cuts_may_bring_new_columns_while_nodes_are_open():
    proof, tree = tree_on_a_published_feeder()
    tree.width = 1
    model, separate = proof.formulation.model, proof.formulation.separate
    model.spare, model.spare_rows = pyo.VarList(bounds=(0, 1)), pyo.ConstraintList()
    proof.formulation.separate = lambda precision: [
        *separate(precision),
        model.spare_rows.add(model.spare.add() <= 0.5),
    ]
    tree.search(never)
    assert (proof.run.status, proof.run.objective) == ("optimal", pytest.approx(BARANWU_KW, abs=1e-3))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_paused_tree_survives_a_new_unit_of_cost(factor):
    proof, tree = tree_on_a_published_feeder()
    tree.search(iter([False, True]).__next__)
    unit, objective = proof.solver.cost_unit, proof.formulation.objective
    proof.solver.minimise(objective.expr, objective, factor * proof.run.objective)
    assert proof.solver.cost_unit != unit and not proof.run.proved
    tree.search(never)
    assert (proof.run.status, proof.run.objective) == ("optimal", pytest.approx(BARANWU_KW, abs=1e-3))


def test_the_trees_bound_stays_under_the_plans_that_the_model_lacks():
    proof, tree = tree_on_a_published_feeder(ceiling=100.0)
    tree.search(never)
    assert (proof.run.bound, proof.run.proved) == (100.0, False)


# The first MILP stalls at once, and the tree never does.
AT_ONCE = ChainMilp(patience_seconds=0), BranchAndCut(few_loops=2, patience_nodes=10**9)


def names(result):
    return [phase["name"] for phase in result.phases]


def test_a_published_optimum_is_proved_by_the_same_tree_on_any_number_of_threads():
    one, two = (solve_with("mantovani136", *AT_ONCE, threads=threads) for threads in (1, 2))
    assert (one.status, one.objective) == ("optimal", pytest.approx(MANTOVANI_KW, abs=1e-3))
    assert names(one) == ["sa", "milp", "branching"]
    assert (two.bound, two.phases[-1]["notes"]) == (one.bound, one.phases[-1]["notes"])


def test_the_milp_takes_over_where_a_node_cannot_be_solved(monkeypatch):
    calls = itertools.count()

    def failing(*arguments):
        if next(calls) == 12:
            raise nodes.UnsolvedError
        return nodes.relax_node(*arguments)

    monkeypatch.setattr(cut_tree, "relax_node", failing)
    result = solve_with("mantovani136", *AT_ONCE, options={"decompose.iterations": 1})
    assert [name for name in names(result) if name != "decompose"][-2:] == ["branching", "milp"]
    assert all((phase["bound"] or 0) < 0.999 * MANTOVANI_KW for phase in result.phases[:-1])
    assert (result.status, result.objective) == ("optimal", pytest.approx(MANTOVANI_KW, abs=1e-3))


def test_an_option_for_the_solver_asks_for_the_milp():
    default, tuned = (
        solve_with("baranwu33", *AT_ONCE, options=options) for options in ({}, {"solver.mip_detect_symmetry": False})
    )
    assert default.status == tuned.status == "optimal"
    assert ("branching" in names(default), "branching" in names(tuned)) == (True, False)


def random_programme(rng):
    """Three columns, so that the judge can try every vertex. Some rows have one limit."""
    matrix, middle = rng.normal(size=(4, 3)), rng.normal(size=4)
    lower, upper = (middle + sign * rng.choice([0.3, 2.0, math.inf], 4) for sign in (-1, 1))
    rows = SparseRows(lower, upper, *np.nonzero(matrix), matrix.ravel())
    low, high = -rng.uniform(0, 1, 3), rng.uniform(0, 1, 3)
    normals, limits = np.r_[matrix, -matrix, np.eye(3), -np.eye(3)], np.r_[upper, -lower, high, -low]
    vertices = [
        np.linalg.solve(normals[list(three)], limits[list(three)])
        for three in itertools.combinations(np.flatnonzero(np.isfinite(limits)), 3)
        if abs(np.linalg.det(normals[list(three)])) > 1e-9
    ]
    programme = StandardForm(low, high, rng.normal(size=3), 5.0, rows)
    costs = [5.0 + programme.costs @ x for x in vertices if (normals @ x <= limits + 1e-9).all()]
    return programme, min(costs, default=math.inf)


@pytest.mark.parametrize("seed", range(30))
def test_a_nodes_bound_is_its_optimum_and_no_duals_give_more(seed):
    rng = np.random.default_rng(seed)
    programme, optimum = random_programme(rng)
    assert nodes.relax_node(programme, None, 0, 100.0, never).bound == pytest.approx(optimum, abs=1e-6)
    assert all(programme.dual_bound(rng.normal(size=4))[0] <= optimum for _ in range(50))


@pytest.mark.parametrize(("cost", "bound"), [(-1.0, -math.inf), (-1e-300, -math.inf), (0.0, 5.0), (1.0, 5.0)])
def test_a_column_with_no_limit_gives_a_bound_only_if_it_cannot_gain(cost, bound):
    programme, _ = random_programme(np.random.default_rng(0))
    endless = replace(programme, low=np.zeros(3), high=np.array([math.inf, 1, 1]), costs=np.array([cost, 0, 0]))
    assert endless.dual_bound(np.zeros(4))[0] == pytest.approx(bound)


def test_a_chain_that_no_state_suits_proves_that_there_is_no_plan():
    trial = trials("reconfiguration", 20)[1]
    result = solve(trial.case, "exact", threads=1, options={"route": "branch_and_cut"})
    assert (trial.optimum, result.status) == (math.inf, "infeasible")
