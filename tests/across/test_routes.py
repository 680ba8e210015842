"""Each route by itself, on each feature that it lists, against enumeration. And what a result says of the routes."""

import json
import math
from dataclasses import fields

import pytest
from gridbound.data import InputError, load_case
from gridbound.data.features import ON_DECISIONS, Feature
from gridbound.data.loading import make_study
from gridbound.hybrid import compare, solve, verify
from gridbound.hybrid.strategies import strategy_of
from gridbound.models import full_formulation
from gridbound.physics import _evaluator
from gridbound.report import load_result, save_result
from support.listed_cases import PROBLEMS, listed
from support.route_trials import BOUNDS_ONLY, REBATE, REQUESTS, rebate, trials

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

ROUTES = [(problem, route) for problem in PROBLEMS for route in strategy_of(problem).routes]
EVERY_ROUTE = pytest.mark.parametrize(
    ("problem", "route"), ROUTES, ids=[f"{problem}-{route.name}" for problem, route in ROUTES]
)


def check(route, trial, given):
    """Returns whether the route ran on a case that has a plan."""
    options = {**given.get("options", {}), "route": route.name}
    result = solve(trial.case, "exact", gap=1e-6, threads=1, **given | {"options": options})
    optimum = trial.optimum - REBATE * ("extend" in given)
    assert [name for name, outcome in result.routes.items() if outcome == "ran"] in ([route.name], [])
    assert not result.history.bound.max() > optimum + 1e-6 * abs(optimum) + 1e-9
    assert result.status != "infeasible" or optimum == math.inf
    has_run = result.routes[route.name] == "ran"
    if result.status == "optimal" or (has_run and route.name not in BOUNDS_ONLY and optimum < math.inf):
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5, abs=1e-6))
    return has_run and optimum < math.inf


def beside(problem):
    """The features that its cases cannot have, or that random side constraints try."""
    of_states = {Feature.EXTENDED_STATE, Feature.EXTENDED_STATES, Feature.EXTENDED_SUPPLY}
    lacking = of_states if problem == "transformer" else set()
    lacking |= set() if problem == "expansion" else {Feature.EXTENDED_LOSSES}
    return lacking | ON_DECISIONS | {Feature.EXTENDED_LOSS}


def requests_for(problem, route, trial):
    supported = route.supports - beside(problem) - ({Feature.SCENARIOS} - trial.features)
    supported -= {Feature.EXTENDED_SUPPLY} if Feature.TRANSIT in trial.features else set()  # which refuses injections
    return [(given, more) for given, more in REQUESTS if more <= supported]


@EVERY_ROUTE
def test_a_route_holds_under_each_feature_that_it_lists(problem, route):
    """The full model lists them all, so it is held to those of the problem's other routes."""
    others = [other.supports for other in strategy_of(problem).routes[:-1]]
    untried = set(route.supports & frozenset().union(*others)) - beside(problem)
    for trial in (trial for seed in range(60) for trial in trials(problem, seed)):
        for given, more in requests_for(problem, route, trial) if trial.features <= route.supports else ():
            is_worth_trying = (more or trial.features) & untried and trial.optimum < math.inf
            if is_worth_trying and check(route, trial, given):
                untried -= trial.features | more
        if not untried:
            break
    assert not untried


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
@EVERY_ROUTE
def test_a_route_holds_on_every_trial(problem, route, seed):
    for number, trial in enumerate(trials(problem, seed)):
        if trial.features <= route.supports:
            requests = requests_for(problem, route, trial)
            check(route, trial, requests[(seed + number) % len(requests) * (seed % 2)][0])


@EVERY_ROUTE
def test_a_route_refuses_by_name_what_it_does_not_list(problem, route):
    lacking = {feature: trial for seed in range(3) for trial in trials(problem, seed) for feature in trial.features}
    asked = [(feature, trial.case, {}) for feature, trial in lacking.items()]
    asked += [(Feature.EXTENDED_VARIABLES, listed(problem)[0], {"extend": rebate})]
    for feature, case, given in asked:
        if feature not in route.supports:
            with pytest.raises(InputError, match=f"The route '{route.name}' does not support .*{feature}.*model"):
                solve(case, options={"route": route.name}, **given)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_full_model_comes_last_and_a_quick_bound_first(problem):
    first, *_, last = strategy_of(problem).routes
    assert (first.leads, last.name, last.supports) == (True, "model", frozenset(Feature))
    result = solve(listed(problem)[0], time_limit=0, threads=1)
    assert result.routes[first.name] == "ran" and result.bound <= listed(problem)[1][0][0] * (1 + 1e-9)
    history = solve(listed(problem)[0], threads=1).history
    assert history.bound[history.phase == "start"].max() > 0


ACCOUNTED_FOR = {
    "Horizon": "stage_ids cost_factor operation_factor budget scenario_ids hours",
    "Conditions": "demand_mw unit_bus unit_min_mw unit_max_mw cost_per_mwh cost_per_h",
    "TransmissionStudy": """bus_ids generator_ids horizon conditions corridor_ids from_bus to_bus is_dc reactance_pu
        shift angle_min angle_max min_mw capacity_mw cost existing max_new n_minus_1 emergency_rating base_mva""",
    "Feeder": """bus_ids kv load_pu shunt_pu has_generation source_voltage_pu voltage_min_pu voltage_max_pu branch_ids
        from_bus to_bus r_pu x_pu charging_pu ratio stub_pu rating_pu length_km closed switchable base_kva""",
    "ReconfigurationStudy": "feeder horizon objective cost_per_amp_km cost_per_km",
    "CapacitorStudy": """feeder candidate level_ids scale hours energy_price peak_loss_price unit_kvar unit_cost
        bank_cost max_units max_fixed_banks max_switched_banks switched_premium""",
    "ExpansionStudy": """feeder earlier horizon is_route conductor_ids existing_conductor choice_cost choice_r_pu
        choice_x_pu choice_charging_pu choice_rating_pu choice_stub_pu substation_bus existing_mva site_cost max_units
        unit_substation unit_mva unit_cost loss_price_per_kw""",
    "TransformerStudy": """years life_years energy_price escalation discount_rate ambient_c hot_spot_limit_c
        top_oil_rise_k hot_spot_rise_k size_kva price no_load_loss_kw load_loss_kw oil_time_constant_h step_h
        profiles_pu substation_ids profile peak_kva loss_factor allowed existing existing_age_years budget""",
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_new_field_of_a_study_is_a_feature(problem):
    """Report it in the problem's `features`, unless every route honours it, and then list it here."""
    study = make_study(listed(problem)[0])
    parts = [
        study,
        *getattr(study, "conditions", ())[:1],
        *(getattr(study, name, study) for name in ("feeder", "horizon")),
    ]
    for part in parts:
        assert {field.name for field in fields(part)} == set(ACCOUNTED_FOR[type(part).__name__].split())


def test_a_result_says_why_each_route_did_not_run(tmp_path):
    case = load_case("garver6", security="n-1", dispatch="redispatch")
    result = solve(case, threads=1)
    assert result.routes == {
        "transport": "ran",
        "aggregation": "the case has at most 24 scenarios",
        "benders": "ran",
        "model": "the solve was proved before its turn",
    }
    assert solve(case, "exact", time_limit=0).routes["benders"] == "the method 'exact' leaves it out"
    assert solve(case, time_limit=0).routes["model"] == "the solve ended before its turn"
    assert solve("garver6_stages", time_limit=0).routes["benders"] == "it does not support priced dispatch"
    assert set(solve("garver6", "aco").routes.values()) == {"the method 'aco' seeks no bound"}
    save_result(result, tmp_path / "out")
    assert json.loads((tmp_path / "out" / "result.json").read_text())["routes"] == result.routes
    assert load_result(tmp_path / "out").routes == result.routes


def test_a_route_that_is_asked_for_runs_alone_whatever_its_thresholds():
    verification = verify("garver6", "n2-6=4, n3-5=1, n4-6=2", options={"route": "benders"}, threads=1)
    assert (verification.verdict, verification.search.options["route"]) == ("optimal", "benders")
    routes = verification.to_dict()["routes"]
    assert (routes["benders"], routes["model"]) == ("ran", "the option route asks for benders alone")


@pytest.mark.parametrize(
    ("method", "route", "message"),
    [("hybrid", "chains", "no route 'chains'. Choose from transport"), ("aco", "model", "'aco' seeks no bound")],
)
def test_a_route_that_cannot_be_taken_is_refused(method, route, message):
    with pytest.raises(InputError, match=message):
        solve("garver6", method, options={"route": route})
    with pytest.raises(InputError, match=message):
        compare("garver6", [method], options={"route": route})


@pytest.mark.parametrize("by_name", [strategy_of, full_formulation, _evaluator])
def test_an_unknown_problem_is_no_other(by_name):
    with pytest.raises(KeyError):
        by_name("storage")
