"""Extensions in each route and each method, against enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound import evaluate, load_case, solve
from judges import feeders, write_case
from support import extension_trials as trials
from support.listed_cases import PROBLEMS
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

ROUTES = [(problem, route) for problem in PROBLEMS for route in trials.routes_of(problem)]
EVERY_ROUTE = pytest.mark.parametrize(("problem", "route"), ROUTES, ids=[f"{p}-{route.name}" for p, route in ROUTES])
HEURISTICS = ["aco", "sa", "ga", "tabu", "decompose"]
BRIEF = {"aco.stall": 3, "sa.stall": 1, "ga.stall": 5, "tabu.stall": 10, "decompose.stall": 1}


@EVERY_ROUTE
def test_a_route_holds_under_random_rows_and_costs(problem, route):
    """Odd seeds bring variables."""
    for parity in (0, 1):
        assert any(trials.check_route(problem, route, seed) for seed in range(parity, 20, 2))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 40))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_route_and_hybrid_hold_on_more_seeds(problem, seed):
    for route in trials.routes_of(problem):
        trials.check_route(problem, route, seed)
    assert trials.check_method(problem, "hybrid", seed)


@pytest.mark.parametrize("method", HEURISTICS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_heuristic_reaches_the_extended_optimum_of_a_small_case(problem, method):
    if method != "decompose" or problem not in ("capacitor", "transformer"):
        assert trials.check_method(problem, method, 3, BRIEF)


def plants(buses, size_kw, most_units, price):
    def hook(model, case):
        model.site = pyo.Var(buses, domain=pyo.Binary)
        model.units = pyo.Var(buses, domain=pyo.NonNegativeIntegers)
        model.sited = pyo.Constraint(buses, rule=lambda m, bus: m.units[bus] <= most_units * m.site[bus])
        model.two_sites = pyo.Constraint(expr=sum(model.site.values()) <= 2)
        for bus in buses:
            model.injection_kw[bus].expr += size_kw * model.units[bus]
        model.total_cost.expr += price * sum(model.site.values())

    return hook


@pytest.mark.parametrize("route", ["branch_and_cut", "model"])
@pytest.mark.parametrize("seed", seeds([1, 2], 30))
def test_plants_with_switching_against_enumeration(seed, route, tmp_path):
    settings, tables = feeders.random_reconfiguration(seed)
    settings["objective"], rng, optimum = "loss", np.random.default_rng(seed), math.inf
    buses = [bus["bus"] for bus in tables["buses"] if not bus["source_voltage_pu"]][-3:]
    size_kw, price = float(rng.choice([300, 900])), float(rng.choice([0, 0.5]))
    for counts in (each for each in itertools.product(range(3), repeat=len(buses)) if np.count_nonzero(each) <= 2):
        given_kw = {bus: size_kw * count for bus, count in zip(buses, counts, strict=True)}
        net = [bus | {"p_kw": bus["p_kw"] - given_kw.get(bus["bus"], 0)} for bus in tables["buses"]]
        losses_kw = feeders.reconfiguration_plans(settings, tables | {"buses": net}).values()
        optimum = min(optimum, min(losses_kw, default=math.inf) + price * np.count_nonzero(counts))
    case, hook = write_case(tmp_path, settings, **tables), plants(buses, size_kw, 2, price)
    result = solve(case, "exact", extend=hook, gap=1e-6, threads=1, options={"route": route})
    assert result.status == ("optimal" if optimum < math.inf else "infeasible")
    assert result.objective == (pytest.approx(optimum, rel=2e-6) if optimum < math.inf else None)


def test_one_of_two_plants_under_an_upper_voltage_limit(inputs):
    def hook(model, case):
        model.plant = pyo.Var(["n5", "n4"], domain=pyo.Binary)
        model.at_most_one = pyo.Constraint(expr=sum(model.plant.values()) <= 1)
        for bus, kw, cost in (("n5", 383.2, 185.9), ("n4", 1127, 105.7)):
            model.injection_kw[bus].expr += kw * model.plant[bus]
            model.injection_kvar[bus].expr += 623.2 * model.plant[bus]
            model.total_cost.expr += cost * model.plant[bus]

    result = solve(inputs / "studies" / "two_plants", "exact", extend=hook, threads=1, time_limit=60)
    assert (result.status, round(result.objective, 2)) == ("optimal", 759.19)


def generators(model, case):
    model.site = pyo.Var(model.buses, domain=pyo.Binary)
    model.dg = pyo.Var(model.buses, bounds=(0, 3000))
    model.sized = pyo.Constraint(model.buses, rule=lambda m, bus: m.dg[bus] <= 3000 * m.site[bus])
    model.three = pyo.Constraint(expr=sum(model.site.values()) <= 3)
    for bus in model.buses:
        model.injection_kw[bus].expr += model.dg[bus]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hybrid", "sa", "aco"])
def test_three_generators_reach_their_published_sites(method):
    case = load_case("baranwu33")
    case.branches["switchable"] = 0
    result = solve(case, method, extend=generators)
    assert result.status == ("optimal" if method == "hybrid" else "feasible")
    assert (round(result.objective, 3), set(result.variables["dg"].nlargest(3).index)) == (71.457, {"14", "24", "30"})


@pytest.mark.parametrize("name", ["garver6", "baranwu33", "city43", "greek16"])
def test_an_empty_extension_takes_the_plain_steps(name):
    plain, extended = (solve(name, threads=1, extend=hook) for hook in (None, lambda model, case: None))
    assert (extended.status, extended.objective, extended.routes) == ("optimal", plain.objective, plain.routes)
    assert [phase["name"] for phase in extended.phases] == [phase["name"] for phase in plain.phases]


def test_what_the_tables_can_say_is_no_feature_and_gives_their_optimum():
    def fee_and_cap(model, case):
        model.total_cost.expr += 7 * sum(model.new_circuits.values())
        model.cap = pyo.Constraint(expr=model.new_circuits["14"] <= 1)

    case = load_case("garver6", security="n-1", dispatch="redispatch")
    corridors = case.corridors.assign(cost=case.corridors["cost"] + 7)
    corridors.loc["14", "max_new"] = 1
    as_data, extended = solve(case.replace(corridors=corridors), threads=1), solve(case, extend=fee_and_cap, threads=1)
    assert (extended.status, extended.objective, extended.routes) == ("optimal", as_data.objective, as_data.routes)
    assert extended.costs["extension"] == 7 * extended.facts["new_circuits"]


def test_a_cap_on_the_loss_is_proved_by_the_partition():
    plain = solve("city43", threads=1)
    cap_kw = 0.9 * plain.facts["loss_kw"]

    def hook(model, case):
        model.cap = pyo.Constraint(expr=model.loss_kw <= cap_kw)

    result = solve("city43", extend=hook, threads=1)
    assert (result.status, result.routes["partition"]) == ("optimal", "ran") and result.routes["model"] != "ran"
    assert result.facts["loss_kw"] <= cap_kw and result.objective > plain.objective
    assert evaluate("city43", result.plan).objective == result.objective


def test_a_route_names_the_row_that_kept_it_from_running():
    def hook(model, case):
        model.few_switches = pyo.Constraint(expr=model.closed["33"] + model.closed["34"] <= 1)
        model.far_end = pyo.Constraint(expr=model.voltage_sq["18"] >= 0.9)

    routes = solve("baranwu33", extend=hook, time_limit=0).routes
    assert routes["chains"] == "it does not support an extension that reads a state of the network (constraint far_end)"

    def tied(model, case):
        peak, base = model.at_stage["2030"].at_scenario.values()
        model.ramp = pyo.Constraint(expr=peak.output["coal"] - base.output["coal"] <= 50)

    assert (
        "ties several states (constraint ramp)"
        in solve("garver6_stages", extend=tied, time_limit=0).routes["aggregation"]
    )


def test_a_row_that_no_plan_can_meet_is_named():
    def hook(model, case):
        model.too_many = pyo.Constraint(expr=model.new_circuits["1"] >= 99)

    result = solve("garver6", "sa", extend=hook)
    assert (result.status, result.reasons) == ("infeasible", ["No plan can meet the extension's constraint too_many."])
