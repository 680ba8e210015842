"""Extensions at the edge of what a route assumes: edited physics, rebates, fractional bounds, cancelling constants."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound import evaluate, load_case, make_case, solve
from judges import grids, write_case
from support.hooks import REDISPATCH, proved
from support.listed_cases import table
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def outcome(result):
    return result.status, result.objective and pytest.approx(result.objective, rel=2e-4)


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_reactances_edited_in_the_model_give_what_they_do_as_data(seed, tmp_path):
    settings, tables = grids.random_grid(seed)
    case = load_case(write_case(tmp_path, settings, **tables))
    lines = case.corridors
    edited = lines["reactance_pu"] * np.random.default_rng(seed).choice([0.1, 1, 10], len(lines))

    def compensated(model, case):
        for block in (block for block in model.block_data_objects() if block.component("voltage_law") is not None):
            for c, row in block.voltage_law.items():
                across = block.angle[lines["from_bus"][c]] - block.angle[lines["to_bus"][c]]
                row.set_value(edited[c] * block.circuit_flow[c] == across)

    as_data = solve(case.replace(corridors=lines.assign(reactance_pu=edited)), "exact", threads=1)
    assert outcome(solve(case, "exact", extend=compensated, judge="model", threads=1)) == outcome(as_data)


def triangle():
    return make_case(
        "transmission",
        buses=table("bus demand_mw gen_max_mw", ("A", 0, 500), ("B", 0, 0), ("C", 150, 0)),
        corridors=table(
            "corridor from_bus to_bus reactance_pu capacity_mw existing max_new cost",
            *(("ab", "A", "B", 0.5, 50, 1, 0, 1), ("bc", "B", "C", 0.01, 200, 1, 0, 1)),
            ("ac", "A", "C", 0.01, 200, 0, 1, 50),
        ),
    )


@pytest.mark.parametrize("bounds", [(-200, 200), (None, None)])
def test_a_raised_rating_widens_the_big_m_of_another_corridor(bounds):
    def uprated(model, case):
        model.flow["ab"].bounds = model.circuit_flow["ab"].bounds = bounds

    assert proved(triangle(), uprated, judge="model").objective == 0


def ring(source_pu=1.0, rating_a=None, **settings):
    loads = ("S", 0, 0, source_pu), ("A", 900, 300, None), ("B", 1500, 500, None), ("C", 1200, 400, None)
    lines = (1, "S", "A", 0.8, 0.6, 1), (2, "A", "B", 0.9, 0.7, 1), (3, "S", "C", 3, 2, 1), (4, "C", "B", 2, 1.4, 0)
    return make_case(
        "reconfiguration",
        buses=table("bus p_kw q_kvar source_voltage_pu", *loads).assign(kv=11),
        branches=table("branch from_bus to_bus r_ohm x_ohm closed", *lines).assign(rating_a=rating_a),
        **{"voltage_min_pu": 0.9, "voltage_max_pu": 1.1} | settings,
    )


def higher_source(model, case):
    model.voltage_sq["S"].bounds = 1.05**2, 1.05**2
    for arc, row in model.source_voltage.items():
        row.set_value(model.sending_sq[arc] == 1.05**2 * model.feeds[arc])


@pytest.mark.parametrize(
    ("given", "hook", "as_data"),
    [
        ({"rating_a": 100}, lambda model, case: model.current_rating.deactivate(), {}),
        ({"voltage_min_pu": 0.99}, lambda model, case: model.voltage_floor.deactivate(), {}),
        ({}, higher_source, {"source_pu": 1.05}),
        ({"rating_a": 100}, lambda model, case: None, {"rating_a": 100}),
        ({"voltage_min_pu": 0.99}, lambda model, case: None, {"voltage_min_pu": 0.99}),
    ],
)
def test_a_feeders_limit_stands_in_one_place_when_the_model_judges(given, hook, as_data):
    result = solve(ring(**given), "exact", extend=hook, judge="model", threads=1)
    assert outcome(result) == outcome(solve(ring(**as_data), threads=1))


def test_a_bank_may_grow_past_the_cases_size_when_the_model_judges():
    def larger(model, case):
        for site in model.sites:
            model.fixed_units[site].setub(15)
            model.fixed_most[site].set_value(model.fixed_units[site] <= 15 * model.fixed_bank[site])

    case = load_case("grainger9", voltage_min_pu=0.7, max_fixed_banks=1, max_switched_banks=0, max_units=1)
    assert outcome(proved(case, larger, judge="model")) == outcome(solve(case.replace(max_units=15), threads=1))


@pytest.mark.parametrize(("method", "route"), [("hybrid", None), ("exact", "branch_and_cut"), ("sa", None)])
def test_an_integer_keeps_bounds_that_are_fractions(method, route):
    def units(model, case):
        model.units = pyo.Var(["B", "C"], domain=pyo.Integers, bounds=(0.5, 3.75))
        for bus in model.units:
            model.injection_kw[bus].expr += 400 * model.units[bus]
        model.total_cost.expr += 100 * model.units["C"]

    def cost(opened, at_b, at_c):
        case = ring()
        case.buses.loc[["B", "C"], "p_kw"] -= [400 * at_b, 400 * at_c]
        return found.objective + 100 * at_c if (found := evaluate(case, f"open {opened}")).feasible else np.inf

    options = {"route": route} if route else {"sa.iterations": 1}
    result = solve(ring(), method, extend=units, options=options, threads=1)
    assert result.variables["units"].tolist() == [3, 1]
    assert result.objective == pytest.approx(min(itertools.starmap(cost, itertools.product("1234", *[(1, 2, 3)] * 2))))


@pytest.mark.parametrize(("bounds", "optimum"), [((0.5, 1.5), 300), ((1.2, 1.8), None)])
def test_an_integer_with_one_value_or_none_is_no_binary(bounds, optimum):
    def crews(model, case):
        model.crews = pyo.Var(domain=pyo.Integers, bounds=bounds)
        model.staffed = pyo.Constraint(expr=model.new_circuits["9"] <= 4 * model.crews)
        model.total_cost.expr += 100 * model.crews

    result = solve("garver6", extend=crews, options={"route": "benders"}, threads=1)
    assert (result.status, result.objective) == ("optimal" if optimum else "infeasible", optimum)


def rebate(term, amount):
    def hook(model, case):
        model.total_cost.expr -= amount * term(model)

    return hook


@pytest.mark.parametrize(
    ("hook", "optimum"),
    [
        (rebate(lambda model: model.new_circuits["12"], 45), 103),
        (rebate(lambda model: model.new_circuits["14"], 24), 38),
        (lambda model, case: model.build["5", 4].setlb(1), 352),
    ],
)
def test_a_price_on_one_stage_is_not_charged_in_another(hook, optimum):
    """Where `cost_factor` rises, to hold a circuit through the first stage has a negative cost."""
    case = REDISPATCH.replace(stages=pd.DataFrame({"stage": ["now", "later"], "cost_factor": [1, 1.5]}))
    assert proved(case, hook, "hybrid").objective == pytest.approx(optimum)
    assert solve(case, "exact", extend=hook, options={"route": "transport"}, threads=1).bound <= optimum


def test_a_rebate_on_the_first_circuit_is_not_given_to_the_others():
    hook = rebate(lambda model: sum(model.build[c, 1] for c in ("9", "11", "14")), 20)
    assert proved("garver6", hook, "hybrid").objective == 200 - 3 * 20


def test_committed_projects_may_use_up_a_budget_exactly():
    def committed(model, case):
        model.build["9", 1].fix(1), model.build["11", 1].fix(1)
        shares = {"9": 0.1, "11": 0.2, "1": 0.4}
        model.cap = pyo.Constraint(expr=sum(share * model.build[c, 1] for c, share in shares.items()) <= 0.3)

    assert proved("garver6", committed, "hybrid").objective == 200


@pytest.mark.parametrize("scale", [-1, 2])
def test_a_balance_that_is_written_anew_keeps_its_price(scale):
    def shedding(model, case):
        model.shed, row = pyo.Var(bounds=(0, 150)), model.power_balance["C"]
        row.set_value(scale * (row.body + model.shed - row.upper) == 0)
        model.total_cost.expr += 8760 * 80 * model.shed

    case = triangle()
    case = case.replace(corridors=case.corridors.assign(max_new=0), buses=case.buses.assign(gen_cost_per_mwh=10))
    assert proved(case, shedding).tables["buses"]["price_per_mwh"].tolist() == pytest.approx([10, 80, 80])


def test_a_boolean_that_no_row_reads_keeps_its_given_value():
    def flag(model, case):
        model.flag = pyo.BooleanVar()

    def judged(value):
        return evaluate("garver6", "n2-6=4, n3-5=1, n4-6=2", extend=flag, variables={"flag": value})

    assert judged(True).feasible and not judged(7).feasible
