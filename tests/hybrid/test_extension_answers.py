"""A plan's own variables, duals and prices, the judge `model`, and `build_model` with an extension."""

import itertools
import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound import (
    InputError,
    InputWarning,
    build_model,
    evaluate,
    html_report,
    load_case,
    load_result,
    make_case,
    save_result,
    solve,
    verify,
)
from judges import grids, write_case
from scipy.optimize import linprog
from support.hooks import REDISPATCH, proved
from support.listed_cases import listed, table
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

AS_FOUND = "open 33, 34, 35, 36, 37"


def held_feeder():
    case = load_case("baranwu33")
    case.branches["switchable"] = 0
    return case


def generator(model, case, most_kw=3000):
    buses = ["6", "18", "33"]
    model.site, model.dg = pyo.Var(buses, domain=pyo.Binary), pyo.Var(buses, bounds=(0, 3000))
    model.sized = pyo.Constraint(buses, rule=lambda m, bus: m.dg[bus] <= 3000 * m.site[bus])
    model.one_site = pyo.Constraint(expr=sum(model.site.values()) <= 1)
    model.total = pyo.Constraint(expr=sum(model.dg.values()) <= most_kw)
    for bus in buses:
        model.injection_kw[bus].expr += model.dg[bus]


def loss_with(bus, kw):
    case = held_feeder()
    case.buses.loc[bus, "p_kw"] -= kw
    return evaluate(case, AS_FOUND).objective


def test_a_papers_generator_is_priced_as_given_and_does_not_hold_the_search():
    checked = verify(held_feeder(), AS_FOUND, extend=generator, variables={"dg": {18: 850.0}}, threads=1)
    assert (checked.verdict, checked.objective) == ("suboptimal", pytest.approx(loss_with("18", 850)))
    assert checked.variables["dg"].to_dict() == {"6": 0, "18": 850, "33": 0} and checked.variables["site"]["18"] == 1
    assert (checked.search.status, round(checked.best_objective, 2)) == ("optimal", 103.97)
    again = evaluate(held_feeder(), checked.search.plan, extend=generator, variables=checked.search.variables)
    assert again.objective == pytest.approx(checked.best_objective, rel=1e-9)


def test_a_variable_that_is_not_named_is_free():
    found = evaluate(held_feeder(), AS_FOUND, extend=generator, variables={"site": {"33": 1}})
    assert found.objective == pytest.approx(min(loss_with("33", kw) for kw in range(1000, 1500, 10)), rel=1e-4)


@pytest.mark.parametrize(
    ("variables", "fault"),
    [
        ({"dg": {"6": 3001}}, "variable dg['6']: value is 3001 against a limit of 3000"),
        ({"site": {"6": 0.5}}, "whole number"),
        ({"site": {"6": 1, "18": 1}}, "constraint one_site"),
        ({"dg": {"6": 10, "18": 10}}, "cannot be met"),
    ],
)
def test_variables_that_break_the_extension_make_the_plan_infeasible(variables, fault):
    found = evaluate(held_feeder(), AS_FOUND, extend=generator, variables=variables)
    assert not found.feasible and fault in str(found.violations[0])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"variables": {"gd": {}}}, "no variable 'gd'. It has site, dg"),
        ({"variables": {"dg": {"7": 1}}}, r"no 'dg\[7\]'"),
        ({"variables": {"dg": 5}}, "takes a dict"),
        ({"variables": {"dg": {"6": "much"}}}, "must be a number"),
        ({"variables": {"dg": {"6": 1, 6: 2}}}, "given twice"),
        ({"variables": {"dg": {"6": 1}}, "extend": None}, "give the extension too"),
        ({"judge": "model", "extend": None}, "goes with an extension"),
        ({"judge": "me"}, "no judge 'me'"),
    ],
)
def test_wrong_variables_are_refused_by_name(given, message):
    with pytest.raises(InputError, match=message):
        evaluate(held_feeder(), AS_FOUND, **{"extend": generator} | given)


def test_an_own_heuristic_may_ask_for_the_extension_and_give_variables():
    def mine(case, extend):
        assert extend is generator
        yield from ((AS_FOUND, {"dg": {"18": kw}}) for kw in (300, 850, 2000))

    result = solve(held_feeder(), mine, extend=generator)
    assert (result.objective, result.variables["dg"]["18"]) == (pytest.approx(loss_with("18", 850)), 850)


def two_buses(demand_mw):
    return make_case(
        "transmission",
        buses=table("bus demand_mw", ("A", 0), ("B", demand_mw)),
        corridors=table(
            "from_bus to_bus reactance_pu capacity_mw cost existing max_new", ("A", "B", 0.1, 150, 10, 1, 1)
        ),
        generators=table("generator bus max_mw cost_per_mwh", ("coal", "A", 100, 20), ("gas", "B", 100, 70)),
    )


def carbon(cap_t_per_h):
    def hook(model, case):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.carbon = pyo.Constraint(expr=model.output["coal"] + 0.5 * model.output["gas"] <= cap_t_per_h)
        model.floors = pyo.Constraint(model.generators, rule=lambda m, g: m.output[g] >= 1)

    return hook


def test_a_cap_on_emissions_has_a_price_and_moves_the_others(tmp_path):
    """A tonne more lets 2 MW move from gas to coal. A MW more takes 2 of gas, less 1 of coal."""
    result = proved(two_buses(120), carbon(100))
    assert result.duals["carbon"] == pytest.approx(-2 * 50 * 8760) and not result.duals["floors"].any()
    assert result.tables["buses"]["price_per_mwh"].tolist() == pytest.approx([120, 120])
    model = result.model
    assert (model.dual[model.carbon], model.dual[model.power_balance["B"]]) == pytest.approx((-876_000, 120 * 8760))
    save_result(result, tmp_path)
    assert load_result(tmp_path).duals["floors"].equals(result.duals["floors"])
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["duals"]["carbon"] == result.duals["carbon"]


def test_where_duals_are_not_unique_they_are_those_of_one_unit_more():
    """At 110 t the cap binds with coal exactly full, so a tonne more saves nothing. At 70 t, so is gas."""
    full_coal, full_gas = (proved(two_buses(120), carbon(cap)) for cap in (110, 70))
    assert full_coal.duals["carbon"] == 0 and full_coal.tables["buses"]["price_per_mwh"][1] == pytest.approx(120)
    assert (
        full_gas.duals["carbon"] == pytest.approx(-876_000) and full_gas.tables["buses"]["price_per_mwh"].isna().all()
    )


def test_a_line_that_carries_all_the_demand_has_no_price_of_its_own():
    def hook(model, case):
        model.loose = pyo.Constraint(expr=model.output["coal"] <= 1000)

    assert proved(two_buses(60), hook).tables["buses"]["price_per_mwh"].tolist() == pytest.approx([20, 20])


@pytest.mark.parametrize("reads_state", [False, True])
def test_an_extension_that_does_not_bind_keeps_the_plain_prices(reads_state):
    def hook(model, case):
        peak = model.at_scenario["peak"]
        model.loose = pyo.Constraint(expr=(peak.output["gas"] if reads_state else model.new_circuits["9"]) <= 1e4)

    case = load_case("garver6_stages")
    last, values = case.stages.iloc[-1:], case.generator_values
    case = case.replace(stages=last, generator_values=values[values["stage"].isin([*last.index, ""])])
    plain, extended = solve(case, "exact"), proved(case, hook)
    dispatch, facts = extended.tables["dispatch"], extended.facts
    assert dispatch["price_per_mwh"].tolist() == pytest.approx(plain.tables["dispatch"]["price_per_mwh"].tolist())
    shown = dispatch[(dispatch["stage"] == facts["stage_shown"]) & (dispatch["scenario"] == facts["scenario_shown"])]
    assert extended.tables["buses"]["price_per_mwh"].tolist() == shown["price_per_mwh"].tolist()
    assert extended.duals == {"loose": 0}


def test_a_dual_on_a_feeder_is_the_slope_of_the_true_loss():
    result = proved(held_feeder(), lambda model, case: generator(model, case, 500))
    bus = result.variables["site"].idxmax()
    assert result.duals["total"] == pytest.approx((loss_with(bus, 501) - loss_with(bus, 499)) / 2, rel=2e-3)
    assert result.duals["one_site"] == 0


def transport_model(model, case):
    model.voltage_law.deactivate()


def can_transport(settings, tables, counts):
    buses, corridors = tables["buses"], tables["corridors"]
    flows = [[(line["to_bus"] == bus["bus"]) - (line["from_bus"] == bus["bus"]) for line in corridors] for bus in buses]
    most = [
        (line["existing"] + new) * (line["capacity_mw"] or 1e9) for line, new in zip(corridors, counts, strict=True)
    ]
    is_fixed = settings["dispatch"] == "fixed"
    units = [(bus["gen_fixed_mw"],) * 2 if is_fixed else (bus.get("gen_min_mw", 0), bus["gen_max_mw"]) for bus in buses]
    rows, bounds = np.c_[flows, np.eye(len(buses))], [*((-mw, mw) for mw in most), *units]
    return linprog(np.zeros(len(bounds)), A_eq=rows, b_eq=[bus["demand_mw"] for bus in buses], bounds=bounds).success


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_the_transport_model_against_enumeration(seed, tmp_path):
    settings, tables = grids.random_grid(seed)
    plans = itertools.product(*(range(line["max_new"] + 1) for line in tables["corridors"]))
    costs = sorted((np.dot(plan, [line["cost"] for line in tables["corridors"]]), plan) for plan in plans)
    optimum = next((cost for cost, plan in costs if can_transport(settings, tables, plan)), None)
    case = write_case(tmp_path, settings, **tables)
    result = solve(case, "hybrid" if seed % 2 else "exact", extend=transport_model, judge="model", threads=1)
    assert (result.status, result.objective) == ("infeasible" if optimum is None else "optimal", pytest.approx(optimum))


def test_edited_physics_is_refused_unless_the_model_judges_and_the_verdict_says_so(tmp_path):
    with pytest.raises(InputError, match=r"voltage_law.*judge='model'"):
        solve(REDISPATCH, extend=transport_model)
    plan = "n2-6=3, n3-5=1, n4-6=3"  # which the DC flow overloads
    assert not evaluate("garver6", plan).feasible
    checked = verify("garver6", plan, extend=transport_model, judge="model", threads=1)
    assert (checked.verdict, checked.objective, checked.to_dict()["judge"]) == ("optimal", 200, "model")
    assert checked.tables == {} and "No evaluator checked this" in html_report(checked)
    save_result(checked.search, tmp_path)
    assert "No evaluator checked this" in html_report(load_result(tmp_path))
    too_many = evaluate("garver6", "n2-6=9, n3-5=1, n4-6=2", extend=transport_model, judge="model")
    assert "new circuits is 9" in str(too_many.violations[0])


def test_a_feeder_whose_rating_is_dropped_has_the_optimum_of_one_with_none():
    case, ((optimum, _), *_), _ = listed("expansion")
    tight = case.replace(
        substations=pd.DataFrame({"bus": ["S"], "existing_mva": [0.1], "site_cost": [0], "max_units": [0]})
    )
    assert solve(tight).status == "infeasible"
    result = proved(tight, lambda model, case: model.substation_rating.deactivate(), judge="model")
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def optimum_of(model):
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.total_cost)


def test_build_model_takes_an_extension():
    assert 103.97 * 0.99 < optimum_of(build_model(held_feeder(), extend=generator)) <= 103.97
    assert optimum_of(build_model("garver6", extend=transport_model, judge="model")) == pytest.approx(200)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct", "x.lp", "x.mps", "x.nl"])
def test_supply_added_by_hand_gets_a_warning_from_any_solver_or_writer(solver, tmp_path):
    def use(model):
        model.write(str(tmp_path / solver)) if "." in solver else pyo.SolverFactory(solver).solve(model)

    use(model := build_model(two_buses(120)).clone())
    model.injection_mw["B"].expr += 10
    with pytest.warns(InputWarning, match=r"'injection_mw' was changed after .* extend="):
        use(model)
