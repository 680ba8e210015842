"""Benders branch and cut, and its cuts, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.data.states import State
from gridbound.hybrid import solve
from gridbound.hybrid.solvers.linear import LinearProgramme
from gridbound.hybrid.transmission.benders import Benders
from gridbound.models.transmission.counts.rounding import plain, rounded
from gridbound.models.transmission.counts.slots import Slots
from gridbound.models.transmission.counts.subproblem import BendersSubproblem
from gridbound.physics.transmission.evaluator import lenient
from judges import staged_grids, write_case
from support.proofs import solve_with
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

TIED = 1000  # the first seed of the cases with many ties


def unpriced(seed, folder):
    settings, tables = (staged_grids.random_case if seed < TIED else staged_grids.tied_case)(seed)
    for row in itertools.chain(*tables.values()):
        row |= {key: 0.0 for key in row if "cost_per" in key}
    return load_case(write_case(folder, settings, **tables)), staged_grids.Judge(settings, tables)


def assert_proved(case, optimum):
    """No ant finds the plan first, so a row that cuts off the optimum shows."""
    result = solve(case, "exact", gap=1e-6, threads=1, options={"route": "benders"})
    expected = ("infeasible", None) if optimum == math.inf else ("optimal", pytest.approx(optimum, rel=1e-6))
    assert (result.status, result.objective) == expected
    return [phase["name"] for phase in result.phases]


@pytest.mark.parametrize("seed", seeds([0, 1, 4, 8, 13, 15, TIED], [*range(300), *range(TIED, TIED + 100)]))
def test_the_search_alone_agrees_with_enumeration(seed, tmp_path):
    case, judge = unpriced(seed, tmp_path)
    if case.corridors.max_new.any():
        assert_proved(case, judge.optimum())


@pytest.mark.parametrize("fault", ["failure", "noise"])
def test_a_faulty_solver_changes_no_verdict(fault, tmp_path, monkeypatch):
    rng, true_solve = np.random.default_rng(0), LinearProgramme.solve

    def faulty(programme):
        if fault == "failure":
            return None
        solved = true_solve(programme)
        return solved._replace(duals=solved.duals * rng.uniform(0.5, 1.5, len(solved.duals)))

    monkeypatch.setattr(LinearProgramme, "solve", faulty)
    case, judge = unpriced(15, tmp_path)
    assert 0 < judge.optimum() < math.inf
    assert "branching" in assert_proved(case, judge.optimum())


def test_the_full_model_takes_over_where_no_row_cuts(monkeypatch):
    monkeypatch.setattr(BendersSubproblem, "feasibility_cut", lambda flow, duals: (np.zeros(flow._shape), 0.0))
    result = solve_with(load_case("garver6", security="n-1", dispatch="redispatch"), Benders(most_misses=2))
    assert (result.status, result.objective) == ("optimal", 180)
    assert [phase["name"] for phase in result.phases if phase["name"] != "aco"] == ["branching", "milp"]


@pytest.mark.parametrize("seed", seeds([4, 15], 100))
def test_every_feasible_network_keeps_the_rows_of_a_state(seed, tmp_path):
    (case, judge), rng = unpriced(seed, tmp_path), np.random.default_rng(seed)
    if not (study := lenient(make_study(case))).max_new.any():
        return
    slots = Slots(study)
    feasible = [np.array(each)[slots.corridors] for each in judge.networks if judge.yearly_cost(0, each) < math.inf]
    for outage in [None, *np.flatnonzero((study.existing + study.max_new) * study.n_minus_1).tolist()]:
        flow = BendersSubproblem(slots, State(outage=outage))
        programme, point = LinearProgramme(form := flow.elastic_form()), rng.random(slots.cost.shape) ** 4
        programme.set_bounds(*flow.share_bounds(point / point.sum(axis=0)))
        for duals in (programme.solve().duals, rng.normal(size=len(form.rows))):
            worth, need = flow.feasibility_cut(duals)
            assert all(worth[counts, np.arange(len(counts))].sum() >= need - 1e-9 for counts in feasible)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_keeps_every_plan_that_keeps_the_row(seed):
    rng, made = np.random.default_rng(seed), 0
    for _ in range(40):
        allowed = rng.random((4, 4)) < 0.7
        allowed[rng.integers(4, size=4), np.arange(4)] = True
        plans = np.array(list(itertools.product(*map(np.flatnonzero, allowed.T))))
        worth = rng.integers(-3, 9, (1, 4, 4)) * rng.choice([1, 0.1, 1e7 / 3])
        totals = worth[0][plans, np.arange(4)].sum(axis=1)
        need, point = rng.choice(totals), rng.random((4, 4)) ** 3 * allowed  # so that some plan keeps it exactly
        rows = plain(worth, need, allowed)
        for _ in range(3):
            assert (rows[:, plans[totals >= need], np.arange(4)].sum(axis=2) >= 1 - 1e-12).all()
            made += len(rows := rounded(rows, point / point.sum(axis=0), allowed))
    assert made > 20


def test_a_solver_option_asks_for_the_milp():
    case = load_case("garver6", security="n-1", dispatch="redispatch")
    assert [phase["name"] for phase in solve(case, threads=1).phases] == ["aco", "branching"]
    chosen = solve(case, threads=1, options={"solver.presolve": "on"}, gap=0.3)
    assert [phase["name"] for phase in chosen.phases] == ["aco", "milp"]
    assert chosen.routes["benders"] == "it does not support options for the solver"


def test_an_outage_may_leave_no_corridor(tmp_path):
    buses = [{"bus": "plant", "demand_mw": 0, "gen_max_mw": 50}, {"bus": "town", "demand_mw": 10}]
    line = {"corridor": "line", "from_bus": "plant", "to_bus": "town", "reactance_pu": 0.1, "capacity_mw": 60}
    settings = {"problem": "transmission", "format": 2, "security": "n-1"}
    case = write_case(tmp_path, settings, buses=buses, corridors=[line | {"cost": 10, "existing": 0, "max_new": 1}])
    assert assert_proved(case, math.inf)[-1] == "branching"


@pytest.mark.parametrize("factor", [1.07, 2.1])
def test_a_prohibitive_corridor_does_not_blur_the_bound_where_prices_rise(factor, tmp_path):
    """Any two of the cheap circuits serve the load, and share it by their ratings."""
    sizes = [(30, 0.010121), (50, 0.010156), (50, 0.010143), (40, 0.010183), (60, 1e12)]
    line = {"from_bus": "a", "to_bus": "b", "existing": 0, "max_new": 1}
    tables = {
        "buses": [{"bus": "a", "demand_mw": 0, "gen_max_mw": 200}, {"bus": "b", "demand_mw": 55}],
        "corridors": [line | {"reactance_pu": 6 / mw, "capacity_mw": mw, "cost": cost} for mw, cost in sizes],
        "stages": [{"stage": "now", "cost_factor": 1}, {"stage": "later", "cost_factor": factor}],
    }
    tables["corridors"][-1]["max_new"] = 3
    assert_proved(write_case(tmp_path, {"format": 2, "problem": "transmission"}, **tables), 0.010121 + 0.010143)


def test_the_threads_change_no_step_of_the_search():
    case = load_case("garver6", security="n-1")
    one, two = (solve(case, "exact", threads=count, options={"route": "benders"}) for count in (1, 2))
    assert one.objective == 298 and one.phases[-1]["notes"] == two.phases[-1]["notes"]
    assert one.phases[-1]["notes"]["nodes"] > 8
    assert one.history[["objective", "bound"]].equals(two.history[["objective", "bound"]])
