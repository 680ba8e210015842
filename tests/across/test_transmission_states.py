"""Transmission cases of format 2, with stages, scenarios and costs of operation, against enumeration."""

import math
from functools import cache

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.hybrid import export, solve, verify
from gridbound.hybrid.kernel.general import FullModel
from gridbound.hybrid.transmission.benders import Benders
from gridbound.hybrid.transmission.strategy import lazy_model
from gridbound.models import build_model
from gridbound.physics import evaluate
from gridbound.physics.transmission import screening
from judges import staged_grids, write_case
from pyomo.contrib.solver.common.factory import SolverFactory
from support.proofs import solve_with

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

GAP = 1e-6
TIED = 1000  # the first seed of the cases with many ties
BRIEF = {
    "aco": {"iterations": 2, "ants": 2},
    "sa": {"iterations": 1},
    "ga": {"iterations": 2},
    "tabu": {"iterations": 3},
    "decompose": {"stall": 1},
}


@cache
def judge_of(seed):
    return staged_grids.Judge(*(staged_grids.random_case if seed < TIED else staged_grids.tied_case)(seed))


def near(cost):
    """The limits' tolerance of 1e-6 MW is worth a little."""
    return pytest.approx(cost, rel=1e-5, abs=1e-3)


def assert_sound(result, judge, optimum):
    assert result.status != "infeasible" or optimum == math.inf
    assert result.bound is None or result.bound <= optimum + 1e-7 * (1 + abs(optimum))
    if result.objective is not None:
        assert result.objective == near(judge.cost(judge.plan_of(result.plan.to_dict("records"))))
        assert result.status != "optimal" or result.objective == near(optimum)


def assert_proved(result, judge, optimum):
    assert_sound(result, judge, optimum)
    assert result.status == ("infeasible" if optimum == math.inf else "optimal"), result.reasons


def exact(case, judge, rng, folder):
    assert_proved(solve(case, "exact", gap=GAP, threads=1), judge, judge.optimum())


def hybrid(case, judge, rng, folder):
    assert_proved(solve(case, gap=GAP, threads=1), judge, judge.optimum())


def narrowed(case, judge, rng, folder):
    routes = Benders(many_corridors=0, patience_nodes=0), FullModel(patience_seconds=0, lean=lazy_model)
    assert_proved(solve_with(case, *routes, gap=GAP, options={"decompose.iterations": 1}), judge, judge.optimum())


def heuristic(case, judge, rng, folder):
    method = str(rng.choice(list(BRIEF)))
    assert_sound(solve(case, method, gap=GAP, threads=1, options=BRIEF[method]), judge, judge.optimum())


def given_plans(case, judge, rng, folder):
    for plan in [judge.random_plan(rng) for _ in range(4)]:
        table, cost = pd.DataFrame(judge.rows_of(plan)), judge.cost(plan)
        evaluation = evaluate(case, table)
        assert (evaluation.objective if evaluation.feasible else math.inf) == near(cost)
    verdict = "infeasible" if cost == math.inf else "optimal" if cost == near(judge.optimum()) else "suboptimal"
    assert verify(case, table, gap=GAP, threads=1).verdict == verdict


def exported(case, judge, rng, folder):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(export(case, folder / f"model.{rng.choice(['lp', 'mps'])}", threads=1).path))
    highs.run()
    is_infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    assert (math.inf if is_infeasible else highs.getObjectiveValue()) == near(judge.optimum())


def extended(case, judge, rng, folder):
    """One corridor must grow in the end, and the first stage has few circuits."""
    chosen, most = int(np.argmax(judge.networks[-1] * rng.random(len(judge.corridors)))), int(rng.integers(1, 4))
    if not any(judge.networks[-1]):
        return

    def hook(model, case):
        first = model.at_stage["y0"] if len(judge.stages) > 1 else model
        model.promised = pyo.Constraint(expr=model.new_circuits[judge.corridors[chosen]["corridor"]] >= 1)
        model.crews = pyo.Constraint(expr=sum(first.new_circuits.values()) <= most)

    def allows(t, network):
        return (t > 0 or sum(network) <= most) and (t < len(judge.stages) - 1 or network[chosen] >= 1)

    result = solve(case, str(rng.choice(["exact", "hybrid"])), extend=hook, gap=GAP, threads=1)
    assert_proved(result, judge, judge.optimum(allows))


def supplied(case, judge, rng, folder):
    """A link that may be bought, and then moves the same power in every state."""
    (start, end), power_mw, fee = rng.choice(list(judge.index), 2, replace=False).tolist(), 15.0, rng.uniform(-3, 9)
    linked = staged_grids.Judge(judge.settings, judge.tables, {start: -power_mw, end: power_mw})

    def hook(model, case):
        model.link = pyo.Var(domain=pyo.Binary)
        model.injection_mw[start].expr -= power_mw * model.link
        model.injection_mw[end].expr += power_mw * model.link
        model.total_cost.expr += fee * model.link

    result = solve(case, "exact", extend=hook, gap=GAP, threads=1)
    optimum = min(judge.optimum(), linked.optimum() + fee)
    expected = ("infeasible", None) if optimum == math.inf else ("optimal", near(optimum))
    assert (result.status, result.objective) == expected, result.reasons


def answers(case, judge, rng, folder):
    """The model holds the plan's state, and no MW more or less at a bus costs less than its price says."""
    if (result := solve(case, "exact", gap=GAP, threads=1)).plan is None:
        return
    assert pyo.value(result.model.total_cost) == near(result.objective)
    reactance_pu = {row["corridor"]: row["reactance_pu"] for row in judge.corridors}
    for row in result.model.component_data_objects(pyo.Constraint):
        # The voltage law holds to a tolerance on the angle.
        unit = abs(reactance_pu[row.index()]) if row.parent_component().local_name == "voltage_law" else 1
        assert row.slack() * unit > -1e-4, row.name
    last = result.tables.get("dispatch", result.tables["buses"]).tail(len(judge.index)).set_index("bus")
    live = np.add([row["existing"] for row in judge.corridors], judge.plan_of(result.plan.to_dict("records"))[-1])
    state = judge.stages[-1], judge.scenarios[-1], live
    for bus, price in last.get("price_per_mwh", pd.Series()).dropna().items():
        for more_mw in (1, -1):
            cost = staged_grids.Judge(judge.settings, judge.tables, {bus: -more_mw}).hourly_cost(*state)
            assert cost - judge.hourly_cost(*state) >= more_mw * price - 1e-6 * abs(price) - 1e-9


CHECKS = [exact, hybrid, narrowed, heuristic, given_plans, exported, extended, supplied, answers]


def check(what, seed, folder):
    judge = judge_of(seed)
    case = load_case(write_case(folder / "case", judge.settings, **judge.tables))
    with pytest.MonkeyPatch.context() as patch:
        if seed % 3:  # these networks are too small to be screened otherwise
            patch.setattr(screening, "_WORTH_SCREENING", 0)
        what(case, judge, np.random.default_rng(seed), folder)


QUICK = {
    exact: [1, 4, 8, 13, 15, 1001, 1002, 1003],  # the first three have an optimum below 0
    hybrid: [4, 1004],
    narrowed: [44, 1005],
    heuristic: [1, 44, 1006],
    given_plans: [8, 15],
    exported: [4, 22, 119, 148],  # the last two have a tie, whose voltage law is steep
    extended: [44],  # a forced circuit leaves another count's share a range of rounding alone
    supplied: [44],
    answers: [4, 1221],
}


@pytest.mark.parametrize(("what", "seed"), [(what, seed) for what, seeds in QUICK.items() for seed in seeds])
def test_random_cases_agree_with_enumeration(what, seed, tmp_path):
    check(what, seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(160), *range(TIED, TIED + 150)])
def test_many_more_random_cases_agree_with_enumeration(seed, tmp_path):
    """Each case is proved, and has one of the other checks in turn."""
    check(exact, seed, tmp_path / "first")
    check(CHECKS[1 + seed % (len(CHECKS) - 1)], seed, tmp_path / "second")


@pytest.mark.parametrize("seed", [4, 44, 122])  # the last has a budget and nothing to build
def test_the_nonlinear_form_has_the_same_optimum(seed, tmp_path):
    judge = judge_of(seed)
    model = build_model(load_case(write_case(tmp_path, judge.settings, **judge.tables)), nonlinear=True)
    found = SolverFactory("scip_direct").solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    assert (math.inf if found.incumbent_objective is None else found.incumbent_objective) == near(judge.optimum())


def two_buses(folder, **tables):
    """A plant feeds 100 MW to a town over circuits of 60 MW, of which one stands."""
    buses = [{"bus": "plant", "demand_mw": 0, "gen_max_mw": 500}, {"bus": "town", "demand_mw": 100}]
    line = {"corridor": "line", "from_bus": "plant", "to_bus": "town", "reactance_pu": 0.1, "capacity_mw": 60}
    corridors = [line | {"cost": 10, "existing": 1, "max_new": 3}]
    return write_case(folder, {"format": 2, "problem": "transmission"}, buses=buses, corridors=corridors, **tables)


GROWTH = [{"stage": f"y{t}", "cost_factor": 0.5**t, "scale": scale} for t, scale in enumerate((0.5, 1, 1, 1.5))]
SEASONS = [{"scenario": "low", "hours": 8000, "scale": 0.3}, {"scenario": "peak", "hours": 760, "scale": 1}]


def test_each_circuit_is_charged_once_in_its_own_stage(tmp_path):
    result = solve(two_buses(tmp_path, stages=GROWTH), threads=1)
    assert (result.status, result.objective) == ("optimal", 10 / 2 + 10 / 8)
    assert result.tables["stages"][["investment", "total"]].values.tolist() == [[0, 0], [10, 5], [0, 0], [10, 1.25]]


def test_a_violation_names_its_stage_and_scenario(tmp_path):
    late = pd.DataFrame({"stage": ["y2"], "corridor": "line", "new_circuits": 2})
    [violation] = evaluate(two_buses(tmp_path, stages=GROWTH, scenarios=SEASONS), late).violations
    assert (violation.value, violation.limit, violation.context) == (100, 60, "in stage y1, scenario peak")


@pytest.mark.parametrize("method", ["exact", "hybrid"])
def test_scenarios_that_do_not_bind_stay_out_of_the_model(method):
    """The lightest scenario binds too, since bus 3 then has little generation."""
    scenarios = pd.DataFrame(
        {"scenario": [f"s{s}" for s in range(20)], "hours": 438, "scale": np.linspace(0.81, 1, 20)}
    )
    lost = pd.DataFrame({"bus": ["3"], "scenario": "s0", "gen_max_mw": 50})
    models = []
    watched = FullModel(lean=lambda study: models.append(lazy_model(study)) or models[-1])
    case = load_case("garver6", dispatch="redispatch", scenarios=scenarios, bus_values=lost)
    result = solve_with(case, watched, method=method, options={"route": "model"})
    entered = [name for name, block in models[0].model.at_scenario.items() if block.component("flow") is not None]
    assert (result.status, entered) == ("optimal", ["s0", "s19"])
    branched = solve(case, threads=1)
    assert (branched.status, branched.objective) == ("optimal", result.objective)
    assert 2 <= branched.phases[-1]["notes"]["states"] <= 6
