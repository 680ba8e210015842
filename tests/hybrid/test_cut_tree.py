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
from gridbound.hybrid.run.state import Run
from gridbound.hybrid.solvers import SolverChoice, nodes
from gridbound.hybrid.solvers.base import Programme
from gridbound.hybrid.solvers.matrix import SparseRows
from gridbound.hybrid.steps import cut_tree
from gridbound.hybrid.steps.cut_loop import Proof
from gridbound.hybrid.strategies import reconfiguration
from gridbound.models.reconfiguration.chains.formulation import ChainFormulation
from judges import active_feeders, feeders
from support.proofs import opened, switching_plan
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
    return run, cut_tree.CutTree(Proof(run, formulation, SolverChoice()), formulation.choices(), lambda plan: worst)


@pytest.mark.parametrize("seed", seeds(12, 250))
@pytest.mark.parametrize("both_ways", [False, True])
def test_the_tree_alone_proves_the_optimum_though_paused_after_each_step(both_ways, seed, tmp_path):
    judge = active_feeders if both_ways else feeders
    settings, tables = active_feeders.random_reconfiguration(seed) if both_ways else feeders.consuming_feeder(seed)
    if len(costs := judge.reconfiguration_plans(settings, tables)) > 1:
        run, tree = tree_from_the_worst_plan(tmp_path, settings, tables, costs)
        for _ in range(300):
            tree.advance(1, iter([False, True]).__next__)
        assert (run.status, run.objective) == ("optimal", pytest.approx(min(costs.values()), rel=1e-6, abs=1e-9))


def tree_on_a_published_feeder(ceiling=math.inf):
    """From the plan as built, with no descent."""
    study, parts = make_study(load_case("baranwu33")), reconfiguration.PARTS
    run, built = Run(partial(parts.evaluator.evaluate, study), 120, 1e-6), study.feeder.closed.astype(np.int64)
    assert run.offer(built).feasible
    formulation = ChainFormulation(parts.evaluator.lenient(study))
    proof = Proof(run, formulation, SolverChoice(), ceiling)
    return proof, cut_tree.CutTree(proof, formulation.choices(), lambda plan: built)


def test_cuts_may_bring_new_columns_while_nodes_are_open(monkeypatch):
    monkeypatch.setattr(cut_tree, "_NODES_AT_ONCE", 1)
    proof, tree = tree_on_a_published_feeder()
    model, separate = proof.formulation.model, proof.formulation.separate
    model.spare, model.spare_rows = pyo.VarList(bounds=(0, 1)), pyo.ConstraintList()
    proof.formulation.separate = lambda precision: [
        *separate(precision),
        model.spare_rows.add(model.spare.add() <= 0.5),
    ]
    tree.advance(1, never)
    assert (proof.run.status, proof.run.objective) == ("optimal", pytest.approx(BARANWU_KW, abs=1e-3))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_paused_tree_survives_a_new_unit_of_cost(factor):
    proof, tree = tree_on_a_published_feeder()
    tree.advance(1, iter([False, True]).__next__)
    unit, objective = proof.solver.cost_unit, proof.formulation.objective
    proof.solver.minimise(objective.expr, objective, factor * proof.run.objective)
    assert proof.solver.cost_unit != unit and not proof.run.proved
    tree.advance(1, never)
    assert (proof.run.status, proof.run.objective) == ("optimal", pytest.approx(BARANWU_KW, abs=1e-3))


def test_the_trees_bound_stays_under_the_plans_that_the_model_lacks():
    proof, tree = tree_on_a_published_feeder(ceiling=100.0)
    tree.advance(1, never)
    assert (proof.run.bound, proof.run.proved) == (100.0, False)


@pytest.fixture
def tree_follows_a_stalled_milp(monkeypatch):
    """The first MILP stalls at once, and the tree never does."""
    monkeypatch.setattr(reconfiguration, "MANY_LOOPS", 10)
    monkeypatch.setattr(reconfiguration, "GapStalls", lambda run, extra=0: lambda: not extra)


def names(result):
    return [phase["name"] for phase in result.phases]


@pytest.mark.usefixtures("tree_follows_a_stalled_milp")
def test_a_published_optimum_is_proved_by_the_same_tree_on_any_number_of_threads():
    one, two = (solve(load_case("mantovani136"), threads=threads, time_limit=300) for threads in (1, 2))
    assert (one.status, one.objective) == ("optimal", pytest.approx(MANTOVANI_KW, abs=1e-3))
    assert names(one) == ["sa", "milp", "branching"]
    assert (two.bound, two.phases[-1]["notes"]) == (one.bound, one.phases[-1]["notes"])


@pytest.mark.usefixtures("tree_follows_a_stalled_milp")
def test_the_milp_takes_over_where_a_node_cannot_be_solved(monkeypatch):
    calls = itertools.count()

    def failing(*arguments):
        if next(calls) == 12:
            raise nodes.UnsolvedError
        return nodes.relax_node(*arguments)

    monkeypatch.setattr(cut_tree, "relax_node", failing)
    monkeypatch.setattr(reconfiguration, "decompose", lambda *arguments, **options: None)
    result = solve(load_case("mantovani136"), threads=1, time_limit=300)
    assert names(result)[-2:] == ["branching", "milp"]
    assert all((phase["bound"] or 0) < 0.999 * MANTOVANI_KW for phase in result.phases[:-1])
    assert (result.status, result.objective) == ("optimal", pytest.approx(MANTOVANI_KW, abs=1e-3))


@pytest.mark.usefixtures("tree_follows_a_stalled_milp")
def test_an_option_for_the_solver_asks_for_the_milp(monkeypatch):
    monkeypatch.setattr(reconfiguration, "MANY_LOOPS", 2)
    case = load_case("baranwu33")
    default, tuned = (solve(case, options=options) for options in ({}, {"solver.mip_detect_symmetry": False}))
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
    programme = Programme(low, high, np.zeros(3, dtype=bool), rng.normal(size=3), 5.0, rows)
    costs = [5.0 + programme.costs @ x for x in vertices if (normals @ x <= limits + 1e-9).all()]
    return programme, min(costs, default=math.inf)


@pytest.mark.parametrize("seed", range(30))
def test_a_nodes_bound_is_its_optimum_and_no_duals_give_more(seed):
    rng = np.random.default_rng(seed)
    programme, optimum = random_programme(rng)
    assert nodes.relax_node(programme, None, 0, 100.0, never).bound == pytest.approx(optimum, abs=1e-6)
    assert all(nodes.dual_bound(programme, rng.normal(size=4))[0] <= optimum for _ in range(50))


def test_a_column_with_no_limit_gives_no_bound():
    programme, _ = random_programme(np.random.default_rng(0))
    with pytest.raises(nodes.UnsolvedError), np.errstate(invalid="ignore"):
        nodes.relax_node(replace(programme, high=np.array([math.inf, 1, 1])), None, 0, 100.0, never)
