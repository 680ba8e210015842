"""Whatever a hook does is honoured, or refused by name. Garver's optima here are from listing plans by cost."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, load_case
from gridbound.hybrid import export, solve, verify
from gridbound.physics import evaluate
from gridbound.report import load_result, save_result
from judges.model_files import by_highs
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from support.hooks import REDISPATCH, both_methods, holds_every_row, proved
from support.listed_cases import listed, table


def routes(model):
    return model.build["9", 1], model.build["14", 1]


def as_sos(model, case):
    model.apart = pyo.SOSConstraint(rule=lambda m: list(routes(m)), sos=1)


def as_disjunction(model, case):
    model.apart = Disjunction(expr=[[build == 0] for build in routes(model)])


def as_disjuncts(model, case):
    model.without = Disjunct((0, 1))
    for n, build in enumerate(routes(model)):
        model.without[n].unused = pyo.Var(bounds=(0, 0))
        model.without[n].unbuilt = pyo.Constraint(expr=build <= model.without[n].unused)
    model.apart = Disjunction(expr=list(model.without.values()), xor=False)


def as_logic(model, case):
    model.used = pyo.BooleanVar((0, 1))
    for n, build in enumerate(routes(model)):
        model.used[n].associate_binary_var(build)
    model.apart = pyo.LogicalConstraint(expr=model.used[0].implies(~model.used[1]))


def in_a_block(model, case):
    model.rights = pyo.Block()
    model.rights.apart = pyo.Constraint(expr=sum(routes(model)) + 0 * model.flow["1"] <= 1)
    return model.rights.apart


@pytest.mark.parametrize(("method", "solver"), [("hybrid", "highs"), ("exact", "highs"), ("exact", "scip")])
@pytest.mark.parametrize("hook", [as_sos, as_disjunction, as_disjuncts, as_logic, in_a_block])
def test_exclusive_routes_in_any_notation(hook, method, solver):
    assert proved("garver6", hook, method, solver=solver).objective == 294


@pytest.mark.parametrize("hook", [as_sos, as_disjunction, as_logic])
def test_verify_and_export_honour_them_too(hook, tmp_path):
    assert verify("garver6", solve("garver6").plan, extend=hook, time_limit=0).verdict == "infeasible"
    assert by_highs(export("garver6", tmp_path / "model.lp", extend=hook).path) == pytest.approx(294)


@pytest.mark.parametrize("form", ["SOS2", "INC", "DCC", "CC", "MC"])
def test_a_piecewise_fee(form):
    def fee(model, case):
        model.count, model.fee = pyo.Var(bounds=(0, 20)), pyo.Var()
        model.counted = pyo.Constraint(expr=model.count == sum(model.new_circuits.values()))
        points = {"pw_pts": [0, 5, 20], "f_rule": [0, 100, 115]}
        model.tariff = pyo.Piecewise(model.fee, model.count, pw_constr_type="EQ", pw_repn=form, **points)
        model.total_cost.expr += model.fee

    result = proved("garver6", fee, "hybrid")
    assert result.objective == pytest.approx(302)
    assert result.variables == pytest.approx({"count": 7, "fee": 102})


def test_a_fixed_boolean_holds_its_binary():
    def never(model, case):
        model.used = pyo.BooleanVar()
        model.used.associate_binary_var(model.build["9", 1])
        model.used.fix(False)

    assert proved("garver6", never).objective == proved("garver6", lambda m, c: m.build["9", 1].fix(0)).objective > 200


@pytest.mark.parametrize(
    ("domain", "least"),
    [
        (lambda: pyo.RangeSet(0, 100, 25), 50),
        (lambda: pyo.RangeSet(0.5, 99.5, 1), 30.5),
        (lambda: pyo.Set(initialize=[0, 7, 45, 80]), 45),
        (lambda: pyo.RangeSet(0, 0) | pyo.RangeSet(60, 90, 0), 60),
        (lambda: pyo.NonNegativeIntegers, 31),
    ],
)
def test_a_stepped_domain(domain, least):
    def reserve(model, case):
        model.sizes = pyo.Var(within=domain())
        model.enough = pyo.Constraint(expr=model.sizes >= 30.2)
        model.total_cost.expr += model.sizes

    assert proved("garver6", reserve).objective == pytest.approx(200 + least)


def test_a_stepped_domain_on_the_models_own_variables():
    def in_pairs(model, case):
        for units in model.fixed_units.values():
            units.domain = pyo.RangeSet(0, 2, 2)

    case, ranking, _ = listed("capacitor")
    assert proved(case, in_pairs).objective == pytest.approx(min(c for c, plan in ranking if (plan.units == 2).all()))

    def whole_units(model, case):
        model.generation["1"].domain = pyo.RangeSet(0, 150, 70)

    assert proved(REDISPATCH, whole_units).tables["buses"].generation_mw[0] == pytest.approx(140)


def test_a_replaced_objective_and_an_edited_cost():
    def fewest_circuits(model, case):
        model.total_cost.deactivate()
        model.count = pyo.Objective(expr=sum(model.new_circuits.values()))

    def taxed(model, case):
        model.cost.expr *= 1.5

    assert proved("garver6", fewest_circuits, "hybrid").objective == 7
    assert proved("garver6", taxed, "hybrid").costs == {"new_circuits": 200, "extension": 100}


@both_methods
def test_a_widened_generator_is_honoured(method):
    larger = REDISPATCH.replace(buses=REDISPATCH.buses.assign(gen_max_mw=[500, 0, 360, 0, 0, 600]))
    result = proved(REDISPATCH, lambda model, case: model.generation["1"].setub(500), method)
    assert result.objective == solve(larger).objective < 110


def test_a_rule_on_the_plan_alone_may_be_lifted_or_edited():
    case, ranking, _ = listed("capacitor")
    one_bank = case.replace(max_fixed_banks=1)
    assert solve(one_bank).objective > ranking[0][0]
    assert proved(one_bank, lambda m, c: m.fixed_count.deactivate()).objective == pytest.approx(ranking[0][0])
    two = proved(one_bank, lambda m, c: m.fixed_count.set_value(m.fixed_count.body <= 2), "hybrid")
    assert two.objective == pytest.approx(min(cost for cost, plan in ranking if len(plan) <= 2))

    case, ranking, _ = listed("transformer")
    poor = case.replace(budget=table("year budget", (1, 10.0)))
    assert solve(poor).status == "infeasible"
    assert proved(poor, lambda m, c: m.yearly_budget.deactivate()).objective == pytest.approx(ranking[0][0])


def test_a_row_that_is_made_stricter_is_honoured():
    case, ranking, _ = listed("reconfiguration")
    floor_pu = 0.9635

    def higher_floor(model, case):
        for bus, row in model.voltage_floor.items():
            row.set_value(model.voltage_sq[bus] >= floor_pu**2 * model.supplied[bus])

    strict = solve(case.replace(voltage_min_pu=floor_pu))
    result = solve(case, extend=higher_floor)
    assert (result.status, result.objective) == (strict.status, strict.objective)
    floor_pu = solve(case).facts["lowest_voltage_pu"] + 1e-4
    assert solve(case, extend=higher_floor).objective == solve(case.replace(voltage_min_pu=floor_pu)).objective
    assert solve(case, extend=higher_floor).objective != ranking[0][0]


def test_an_outage_may_be_left_out():
    case = load_case("garver6", security="n-1")
    assert proved(case, lambda model, case: model.after_outage.deactivate(), "hybrid").objective == 200


def attach(**components):
    def hook(model, case):
        for name, make in components.items():
            setattr(model, name, make(model))

    return hook


def yielding(model, case):
    yield


def editing_the_case(model, case):
    case.buses.loc["2", "demand_mw"] = 10.0


def rewriting_the_balance(model, case):
    model.power_balance["2"].set_value(model.power_balance["2"].body >= 240)


class Unheard(pyo.Block):
    pass


def unheard_of(model, case):
    model.novel = pyo.Block(ctype=Unheard)


REFUSALS = {
    "returned a Constraint": lambda m, c: pyo.Constraint(expr=sum(routes(m)) <= 1),
    "returned an expression": lambda m, c: [sum(routes(m)) <= 1],
    "returned a Block": lambda m, c: m.clone(),
    "generator": yielding,
    "changes the case": editing_the_case,
    "'apart' holds an expression": attach(apart=lambda m: sum(routes(m)) <= 1),
    "'rows' holds a Constraint": attach(rows=lambda m: [pyo.Constraint(expr=sum(routes(m)) <= 1)]),
    "'pair' is a Complementarity": attach(
        pair=lambda m: Complementarity(expr=complements(*(x >= 0 for x in routes(m))))
    ),
    "'novel' is a Unheard": unheard_of,
    "'sosno' is a Suffix": attach(sosno=lambda m: pyo.Suffix()),
    "'alone' belongs to no active Disjunction": attach(alone=lambda m: Disjunct()),
    r"'power_balance\['2'\]'.*injection_mw": rewriting_the_balance,
    r"'power_balance\[1\]'.*injection_mw": lambda m, c: m.power_balance.deactivate(),
    r"'voltage_law\[9\]'": lambda m, c: m.voltage_law["9"].deactivate(),
    r"'circuit_order\[": lambda m, c: m.del_component("circuit_order"),
    r"'flow\['1'\]'.*capacity_mw": lambda m, c: m.flow["1"].setub(1e4),
    r"'build\['9',1\]'.*not whole": lambda m, c: setattr(m.build["9", 1], "domain", pyo.UnitInterval),
    r"'build\['9',2\]'.*not whole": lambda m, c: m.build["9", 2].fix(0.5),
    r"redefines 'new_circuits\['9'\]'": lambda m, c: m.new_circuits["9"].set_value(4),
    "replaces or resizes 'injection_mw'": attach(injection_mw=lambda m: pyo.Var(m.buses, bounds=(0, 9))),
    "'total_cost' and 'other'": attach(other=lambda m: pyo.Objective(expr=m.flow["1"])),
    "'total_cost' is maximised": lambda m, c: m.total_cost.set_sense(pyo.maximize),
    "'huge' has a coefficient": attach(huge=lambda m: pyo.Constraint(expr=1e15 * m.build["9", 1] + m.flow["1"] <= 1)),
    "'range' has a variable in a limit": attach(
        x=lambda m: pyo.Var(), range=lambda m: pyo.Constraint(expr=pyo.inequality(m.x, m.new_circuits["14"], 2))
    ),
    "'curved' is not linear": attach(curved=lambda m: pyo.Constraint(expr=m.flow["1"] ** 2 <= 1)),
    "'wide' needs a lower and an upper bound": attach(
        free=lambda m: pyo.Var((0, 1)), wide=lambda m: pyo.SOSConstraint(var=m.free, sos=1)
    ),
    "disjunct needs bounds": attach(x=lambda m: pyo.Var(), either=lambda m: Disjunction(expr=[[m.x <= 1], [m.x >= 2]])),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_what_cannot_be_honoured_is_refused_by_name(words):
    with pytest.raises(InputError, match=words):
        solve(load_case("garver6"), extend=REFUSALS[words], threads=1)


@pytest.mark.parametrize(
    ("problem", "hook", "words"),
    [
        ("capacitor", lambda m, c: m.fixed_units["A"].setub(5), "max_units"),
        ("capacitor", lambda m, c: m.at_level["low"].deactivate(), r"at_level\[low\]"),
        ("reconfiguration", lambda m, c: m.voltage_floor.deactivate(), "voltage_min_pu"),
        ("reconfiguration", lambda m, c: m.one_parent["A"].set_value(m.supplied["A"] <= 1), r"one_parent\[A\]"),
        ("expansion", lambda m, c: m.current_sq["AB", "B", "thin"].setub(1e6), "rating_a"),
        ("transformer", lambda m, c: m.no_downsizing.deactivate(), "no_downsizing"),
    ],
)
def test_loosening_a_limit_that_the_evaluator_holds_is_refused(problem, hook, words):
    with pytest.raises(InputError, match=words):
        solve(listed(problem)[0], extend=hook, threads=1)


def test_a_bound_that_only_the_model_had_derived_may_be_widened():
    case, ranking, _ = listed("reconfiguration")
    assert proved(case, lambda m, c: m.voltage_sq["A"].setub(1.1**2)).objective == pytest.approx(ranking[0][0])


def test_a_hook_must_do_the_same_each_time():
    """It is called again only if it reads the state. One on the plan alone is called once, and so is honoured."""
    once, kept, reads_state = iter([("9", "14")]), [], True

    def exhausted(model, case):
        model.apart = pyo.ConstraintList()
        if reads_state:
            model.apart.add(model.flow["1"] <= 1000)
        for one, other in once:
            model.apart.add(model.build[one, 1] + model.build[other, 1] <= 1)

    def stale(model, case):
        kept.append(routes(model))
        model.apart = pyo.Constraint(expr=sum(kept[0]) <= 1)
        model.flow["1"].setub(99)

    for hook, words in ((exhausted, "same things"), (stale, "not on this model")):
        with pytest.raises(InputError, match=words):
            solve("garver6", "exact", extend=hook, threads=1)
    once, reads_state = iter([("9", "14")]), False
    assert not {"9", "14"} <= set(solve("garver6", extend=exhausted, threads=1).plan["corridor"])


def two_islands():
    """Each bus serves itself, and the line between them could carry 10 MW, over an angle of 1."""
    return load_case(
        "garver6",
        dispatch="redispatch",
        buses=table("bus demand_mw gen_max_mw", ("A", 50, 50), ("B", 50, 50)),
        corridors=table(
            "corridor from_bus to_bus reactance_pu capacity_mw cost existing max_new",
            ("AB", "A", "B", 0.1, 10, 5, 0, 1),
        ),
    )


@pytest.mark.parametrize(
    "hook",
    [
        lambda m, c: m.angle["B"].fix(30),
        lambda m, c: m.angle["B"].setlb(30),
        attach(apart=lambda m: pyo.Constraint(expr=m.angle["A"] - m.angle["B"] >= 30)),
        attach(apart=lambda m: pyo.Constraint(expr=m.circuit_flow["AB"] >= 300 + 5 * m.build["AB", 1])),
    ],
)
def test_a_limit_on_angles_widens_the_big_m_between_islands(hook):
    result = proved(two_islands(), hook)
    assert result.objective == 0
    assert abs(result.model.angle["B"].value) >= 30 - 1e-9


def test_a_tie_between_angles_that_no_big_m_allows_for_is_refused_only_where_islands_can_stay_apart():
    def spread(model, case):
        first, *_, last = model.angle.values()
        model.spread = pyo.Var()
        model.widest = pyo.Constraint(expr=model.spread == last - first)

    with pytest.raises(InputError, match="'widest' ties angles"):
        solve(two_islands(), extend=spread)
    assert proved("garver6", spread).objective == 200


@both_methods
def test_a_closed_branch_between_unsupplied_buses_counts_as_closed(inputs, method):
    def no_switching(model, case):
        model.as_is = pyo.Constraint(model.branches, rule=lambda m, b: m.closed[b] == int(case.branches.closed[b]))

    result = proved(inputs / "dead_branch", no_switching, method)
    assert (round(result.objective, 3), len(result.plan)) == (217.036, 0)
    assert verify(inputs / "dead_branch", result.plan, extend=no_switching).verdict == "optimal"


def test_a_reward_for_closing_never_closes_a_dead_loop(inputs):
    case = load_case(inputs / "dead_branch")
    case.branches.loc["4"] = case.branches.loc["3"]
    case.branches.loc["4", "closed"] = 0

    def reward(model, case):
        model.total_cost.expr -= model.closed["3"] + 2 * model.closed["4"] - 9 * model.closed["2"]

    result = proved(case, reward)
    assert result.costs["extension"] == pytest.approx(-2) and evaluate(case, result.plan).feasible


def site_fee(model, case):
    model.uses_site = pyo.Var(domain=pyo.Binary)
    model.site = pyo.Constraint(["9", "14"], rule=lambda m, c: m.build[c, 1] <= m.uses_site)
    model.total_cost.expr += 15 * model.uses_site


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_site_fee(solver):
    result = proved("garver6", site_fee, "hybrid", solver=solver)
    assert (result.costs, result.variables) == ({"new_circuits": 200, "extension": 15}, {"uses_site": 1})


def test_a_big_m_far_too_large_lets_nothing_through():
    def tolled(model, case):
        model.toll, model.through = pyo.Var(domain=pyo.Binary), pyo.Var()
        model.measured = pyo.Constraint(expr=model.through >= model.new_circuits["9"])
        model.gate = pyo.Constraint(expr=model.through <= 1e12 * model.toll)
        model.total_cost.expr += 15 * model.toll

    assert proved("garver6", tolled).objective == 215


def test_a_quadratic_cost_on_scip():
    def fuel(model, case):
        model.total_cost.expr += sum(1e-5 * output**2 for output in model.generation.values())

    result = proved(REDISPATCH, fuel, solver="scip")
    assert result.costs["new_circuits"] == 110
    assert result.costs["extension"] == pytest.approx(1e-5 * (result.tables["buses"].generation_mw ** 2).sum())


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize("problem", ["transmission", "reconfiguration"])
@both_methods
def test_an_unbounded_extension_is_called_unbounded(method, problem, domain, solver):
    def windfall(model, case):
        model.gift = pyo.Var(domain=domain)
        model.total_cost.expr -= model.gift

    with pytest.raises(InputError, match="unbounded"):
        solve(listed(problem)[0], method, extend=windfall, solver=solver, threads=1)


def test_an_infeasible_extension_with_a_windfall_is_infeasible():
    def hopeless(model, case):
        model.gift = pyo.Var(domain=pyo.NonNegativeIntegers)
        model.total_cost.expr -= model.gift
        model.budget = pyo.Constraint(expr=model.cost <= 150)

    assert solve("garver6", "exact", extend=hopeless, threads=1).status == "infeasible"


@pytest.mark.parametrize("hook", [None, lambda model, case: None])
@pytest.mark.parametrize("problem", ["transmission", "reconfiguration", "capacitor", "expansion", "transformer"])
def test_the_results_model_holds_the_plan_and_its_state(problem, hook):
    result = solve(listed(problem)[0], extend=hook, threads=1)
    assert pyo.value(result.model.total_cost) == pytest.approx(result.objective, rel=1e-9)
    assert holds_every_row(result.model) and result.variables == {}


def test_the_tables_show_the_dispatch_that_the_extension_chose():
    result = proved(REDISPATCH, lambda model, case: model.generation["1"].setub(40), "hybrid")
    buses, corridors = (
        result.tables[name].set_index(key) for name, key in (("buses", "bus"), ("corridors", "corridor"))
    )
    assert buses.generation_mw["1"] <= 40 and buses.generation_mw.sum() == pytest.approx(760)
    assert buses.generation_mw.to_dict() == pytest.approx(result.model.generation.extract_values())
    assert corridors.flow_mw.to_dict() == pytest.approx(result.model.flow.extract_values())
    assert holds_every_row(result.model)


def test_variables_survive_saving_and_pickling(tmp_path):
    def several(model, case):
        as_logic(model, case)
        model.spare = pyo.Var(["a", "b"], [1, 2], bounds=(3, 9))
        model.fee, model.flows = pyo.Var(bounds=(2, 5)), pyo.Reference(model.flow[:])
        model.total_cost.expr += model.fee

    result = proved("garver6", several)
    assert result.variables["spare"]["b", 2] == 3 and result.variables["used"].sum() == 1
    assert "flows" not in result.variables
    save_result(result, tmp_path)
    for again in (load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        assert again.variables["fee"] == 2 and again.model is None
        for name in ("spare", "used"):
            pd.testing.assert_series_equal(again.variables[name], result.variables[name])
