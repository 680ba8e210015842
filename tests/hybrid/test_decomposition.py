import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gridbound.data import InputError, load_case
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.heuristics.expansion.regions import ExpansionSplitter
from gridbound.heuristics.landscape import Search
from gridbound.heuristics.reconfiguration.regions import ReconfigurationSplitter
from gridbound.hybrid import solve
from gridbound.hybrid.reconfiguration.strategy import PARTS
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.steps.subproblem import Task, solve_task
from gridbound.physics import reconfiguration
from gridbound.physics.expansion.evaluator import EVALUATOR as expansion

PAPER = {"warm_start": False, "acceptance": 0.4, "worsening": 0.3, "cooling": 0.9}


@pytest.fixture(scope="module")
def city():
    case = load_case("city387")
    study = make_study(case)
    decision = to_decision(case, study, solve(case, "sa", options={"iterations": 1, "moves": 1000}).plan)
    return study, decision, ExpansionSplitter(study, Search(0))


def test_local_networks_cover_every_load_once(city):
    study, decision, splitter = city
    for reach in (1, 2):
        buses = np.concatenate([part.region for part in splitter.divide(decision, reach)])
        assert sorted(buses) == np.flatnonzero(~study.feeder.is_source).tolist()


def test_a_local_network_sees_its_substations_whole_load_and_merging_pays_for_them_once(city):
    study, decision, splitter = city
    whole = expansion.describe(study, decision).tables["substations"].set_index("bus").load_mva
    parts = splitter.divide(decision, 1)
    for part in parts:
        assert expansion.evaluate(part.study, part.start).feasible
        local = expansion.describe(part.study, part.start).tables["substations"].set_index("bus").load_mva
        assert local.to_numpy() == pytest.approx(whole[local.index].to_numpy(), rel=1e-9)
    assert np.array_equal(splitter.merge(decision, [(part, part.start) for part in parts]), decision)


def test_a_local_network_starts_from_its_original_assets(city):
    study, decision, splitter = city
    part = splitter.divide(decision, 1)[0]
    assert np.array_equal(part.study.choice_cost, study.choice_cost[splitter.extent(part.region)[1]])


def test_an_exchange_moves_the_border_between_two_local_networks(city):
    _, decision, splitter = city
    parts = splitter.divide(decision, 1)
    before = [set(part.region) for part in parts]
    pairs = splitter.exchanges(decision, parts)
    assert pairs
    for pair in pairs:
        buses = set().union(*(part.region for part in pair))
        assert all(set(part.region) not in before for part in pair)
        assert sum(len(part.region) for part in pair) == len(buses) == sum(len(old) for old in before if old & buses)


def test_the_papers_algorithm_cools_geometrically_and_the_workers_do_not_change_the_plan():
    options = {**PAPER, "iterations": 2}
    alone = solve("city43", "decompose", threads=1, options=options)
    with ThreadPoolExecutor(2) as executor:
        shared = solve("city43", "decompose", executor=executor, options=options)
    [phase] = alone.phases
    first, second = phase["notes"]["temperatures"]
    assert second == pytest.approx(0.9 * first)
    assert first < 0.3 / -math.log(0.4) * alone.history.objective.max()
    assert phase["notes"]["milp_solves"] > 0 and len(phase["notes"]["costs"]) == 2
    assert (alone.status, alone.bound) == ("feasible", None)
    assert alone.plan.equals(shared.plan)


@pytest.mark.parametrize(("rule", "temperatures"), [({"final_ratio": 0.85, "stall": 9}, 2), ({"stall": 3}, 3)])
def test_both_stopping_rules(inputs, rule, temperatures):
    result = solve(inputs / "backfeed", "decompose", options={**PAPER, **rule})
    assert len(result.phases[0]["notes"]["temperatures"]) == temperatures


def test_a_problem_without_sub_networks_says_so():
    with pytest.raises(InputError, match="no sub-networks"):
        solve("grainger9", "decompose")


def test_windows_cover_every_tie_and_each_changes_only_its_own_branches():
    case = load_case("mantovani136")
    study = make_study(case)
    splitter, decision = ReconfigurationSplitter(study, Search(0)), study.feeder.closed.astype(np.int64)
    [whole] = splitter.divide(decision, 3)
    windows = splitter.windows(whole, 1)
    free = [window.study.feeder.switchable for window in windows]
    assert [int((switchable & (whole.start == 0)).sum()) for switchable in free] == [12] * len(windows)
    assert np.any(free, axis=0)[whole.start == 0].all()
    window = windows[0]
    plan = solve_task(Task(PARTS, window.study, window.start, SolverChoice(), 60, 1, 0, True)).plan
    merged = splitter.merge(decision, [(window, plan)])
    assert set(np.flatnonzero(merged != decision)) <= set(window.branches[free[0]])
    judged = [reconfiguration.evaluate(study, each) for each in (merged, decision)]
    assert judged[0].objective == pytest.approx(reconfiguration.evaluate(window.study, plan).objective)
    assert judged[0].objective < judged[1].objective
