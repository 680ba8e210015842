"""Searches and proofs on a few merged scenarios, against enumeration over all of them."""

import math

import numpy as np
import pandas as pd
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.hybrid import solve
from gridbound.hybrid.run.reduction import MANY_SCENARIOS, Reduction
from gridbound.physics import evaluate
from gridbound.physics.interruption import stoppable
from gridbound.physics.transmission.evaluator import evaluate as price
from support.route_trials import SOURCES, as_drawn, consuming, drawn, one_price, unpriced, with_scenarios
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

KINDS = {
    "unpriced grid": (SOURCES["transmission"][0], unpriced),
    "priced grid": (SOURCES["transmission"][0], one_price),
    "reconfiguration": (SOURCES["reconfiguration"][0], consuming),
    "active reconfiguration": (SOURCES["reconfiguration"][0], as_drawn),
    "expansion": (SOURCES["expansion"][0], consuming),
    "staged expansion": (SOURCES["expansion"][1], consuming),
    "active expansion": (SOURCES["expansion"][0], as_drawn),
}


@pytest.mark.parametrize("seed", seeds([4], 40))
@pytest.mark.parametrize("kind", KINDS)
def test_many_scenarios_agree_with_enumeration(kind, seed):
    (make, judge, _), change = KINDS[kind]
    trial = drawn(make, judge, with_scenarios(MANY_SCENARIOS + 2, change), seed)
    result, optimum = solve(trial.case, "hybrid" if seed % 2 == 0 else "exact", gap=1e-6, threads=1), trial.optimum
    if optimum == math.inf:
        assert result.status == "infeasible"
        return
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5, abs=1e-6))
    assert result.history.bound.max() <= optimum + 1e-6 * abs(optimum) + 1e-9
    assert kind.startswith("active") or optimum == 0 or result.routes["aggregation"] == "ran"


def hidden_peak(count=200):
    """Scenario 77 is neither the heaviest nor the lightest, but in it bus 3 has little generation."""
    scenarios = pd.DataFrame({"scenario": range(count), "hours": 1, "scale": np.linspace(0.5, 1, count)})
    scenarios.loc[77, "scale"] = 0.95
    lost = pd.DataFrame({"bus": ["3"], "scenario": "77", "gen_max_mw": 20})
    return load_case("garver6", dispatch="redispatch", scenarios=scenarios, bus_values=lost)


@pytest.mark.parametrize("method", ["aco", "decompose", "hybrid"])
def test_a_search_takes_in_the_scenario_that_its_plan_fails_in(method):
    case = hidden_peak()
    result = solve(case, method, threads=1, options={"aco.iterations": 2, "decompose.iterations": 1})
    assert evaluate(case, result.plan).feasible and result.objective > 110
    assert method != "hybrid" or (result.status, result.phases[0]["notes"]["scenarios"] <= 8) == ("optimal", True)


def test_finer_groups_never_lower_the_cost_of_a_plan_and_end_at_the_true_one():
    rng, case = np.random.default_rng(0), load_case("garver6_stages")
    scenarios = pd.DataFrame(
        {"scenario": range(40), "hours": rng.uniform(0, 400, 40), "scale": rng.uniform(0.3, 1, 40)}
    )
    study = make_study(case.replace(scenarios=scenarios, stages=case.stages.assign(budget=None)))
    reduction, costs = Reduction(study), []
    while not costs or reduction.split():
        costs.append(price(reduction.study(), study.all_built).objective)
    assert len(reduction) == 40 and costs[0] < costs[-1] and (np.diff(costs) > -1e-6).all()
    assert costs[-1] == pytest.approx(price(study, study.all_built).objective, rel=1e-9)


def test_judging_many_states_can_be_stopped_and_a_few_cannot():
    with stoppable(lambda: True):
        assert evaluate("garver6", "n2-6=4, n3-5=1, n4-6=2").feasible
        with pytest.raises(TimeoutError):
            evaluate(hidden_peak(), "n2-6=4, n3-5=1, n4-6=2")


def test_a_plan_that_cannot_be_judged_in_time_leaves_a_bound_and_no_verdict(monkeypatch):
    monkeypatch.setattr("gridbound.hybrid.solving._GRACE_SECONDS", -math.inf)
    result = solve(hidden_peak(), threads=1, time_limit=60)
    assert (result.status, result.plan) == ("unknown", None) and result.bound > 0
    assert "Allow more time" in result.reasons[0]


def test_a_start_is_judged_and_kept_with_no_time_left():
    case = hidden_peak()
    start = solve(case, threads=1)
    result = solve(case, start=start.plan, time_limit=0, threads=1)
    assert result.objective == start.objective and result.bound is not None


def test_aggregation_ends_when_no_gap_is_allowed():
    (make, judge, _), change = KINDS["reconfiguration"]
    trial = drawn(make, judge, with_scenarios(MANY_SCENARIOS + 2, change), 4)
    result = solve(trial.case, gap=0, threads=1, time_limit=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(trial.optimum))
