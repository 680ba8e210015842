"""The sweep against pandapower, the nonlinear forms against enumeration, and what results tell the user."""

import numpy as np
import pandas as pd
import pytest
from gridbound.data import load_case
from gridbound.hybrid import solve, verify
from gridbound.models import build_model
from gridbound.physics import evaluate
from judges import feeders, write_case
from judges.newton import run_pandapower
from pyomo.contrib.solver.common.factory import SolverFactory


def opened(*branches):
    return pd.DataFrame({"branch": list(branches), "closed": 0})


def check_against_pandapower(case):
    checked = verify(case, case.branches[["closed"]].reset_index(), time_limit=0)
    loss_kw, voltages, _ = run_pandapower(case.buses, case.branches[case.branches.closed.astype(bool)])
    assert checked.facts["loss_kw"] == pytest.approx(loss_kw, rel=1e-6, abs=1e-6)
    assert checked.tables["buses"].voltage_pu.to_numpy() == pytest.approx(voltages, abs=1e-8)


@pytest.mark.parametrize("name", ["baranwu33", "mantovani136"])
def test_the_sweep_agrees_with_pandapower_on_published_feeders(name):
    check_against_pandapower(load_case(name))


@pytest.mark.parametrize("seed", range(1, 24, 2))
def test_the_sweep_agrees_with_pandapower_with_generation_and_several_sources(seed, tmp_path):
    settings, tables = feeders.random_reconfiguration(seed)
    check_against_pandapower(load_case(write_case(tmp_path, settings, **tables)))


def test_an_expansion_plan_holds_in_pandapower():
    case = load_case("city43")
    result = solve(case, "sa", options={"iterations": 1})
    lines = result.tables["branches"].query("closed").set_index("branch").join(case.branches.length_km)
    conductors = case.conductors.loc[lines.conductor].set_index(lines.index)
    lines = lines.assign(
        r_ohm=conductors.r_ohm_per_km * lines.length_km, x_ohm=conductors.x_ohm_per_km * lines.length_km
    )
    loss_kw, voltages, current_a = run_pandapower(case.buses, lines)
    assert result.facts["loss_kw"] == pytest.approx(loss_kw, rel=1e-6)
    assert result.facts["worst_loading"] == pytest.approx((current_a / conductors.rating_a).max(), rel=1e-6)
    assert result.facts["worst_loading"] <= 1 and voltages.min() >= 0.95
    assert result.changes.cost.sum() == pytest.approx(result.objective)
    assert {"add", "build", "upgrade"} <= set(result.changes.action)


def test_voltage_collapse_is_infeasible(inputs):
    case = load_case(inputs / "empty_loop")
    case.buses["p_kw"] *= 40
    [violation] = evaluate(case, opened("5")).violations
    assert "collapse" in str(violation)
    assert solve(case).status == "infeasible"


def test_verify_names_loops_and_unsupplied_buses():
    checked = verify("baranwu33", opened("17", "34", "35", "36", "37"), time_limit=0)
    loop, lost = checked.violations
    assert (checked.verdict, checked.objective, lost.element) == ("infeasible", None, "bus 18")
    assert "loop" in str(loop) and "branches 2, 3, 4, 5, 6, 7, 18, 19, 20, 33" in str(loop)


def test_a_meshed_start_is_fine_and_the_result_lists_the_switching():
    result = solve("baranwu33", "sa", start=opened())
    switching = result.changes.groupby("action").branch.apply(sorted).to_dict()
    assert switching == {"close": ["33", "34", "35", "36"], "open": ["14", "32", "7", "9"]}
    expected = {
        "loss_before_kw": 202.677,
        "loss_kw": 139.551,
        "lowest_voltage_before_pu": 0.9131,
        "lowest_voltage_pu": 0.9378,
    }
    assert {name: result.facts[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_a_branch_with_no_switch_may_not_be_opened():
    case = load_case("baranwu33")
    case.branches.loc["7", "switchable"] = 0
    assert [v.element for v in evaluate(case, opened("7", "9", "14", "32", "37")).violations] == ["branch 7"]


def test_a_voltage_limit_that_cannot_be_met_is_proved_and_explained():
    result = solve(load_case("grainger9", voltage_min_pu=0.95))
    assert result.status == "infeasible"
    assert "bus 9: voltage" in result.reasons[1] and "at level peak" in result.reasons[1]


def test_the_capacitor_papers_table_3_is_suboptimal_by_98_5():
    units = {"9": (1, 1, 0), "8": (1, 0, 1), "5": (3, 2, 0), "4": (4, 4, 2)}
    rows = [
        (bus, "switched", level, count)
        for bus in units
        for level, count in zip(("peak", "mid", "low"), units[bus], strict=True)
    ]
    case = load_case("grainger9", max_fixed_banks=0, max_switched_banks=4)
    checked = verify(case, pd.DataFrame(rows, columns=["bus", "kind", "level", "units"]))
    assert checked.verdict == "suboptimal"
    assert checked.objective - checked.best_objective == pytest.approx(98.5, abs=0.05)
    assert checked.facts["cost_before"] == pytest.approx(329042.02, abs=0.01)


def test_a_substation_over_its_capacity_and_an_unbuilt_route_are_violations():
    result = solve("city43", "sa", options={"iterations": 1})
    without_transformer = result.plan[result.plan.asset == "branch"]
    assert [(v.element, v.limit) for v in evaluate("city43", without_transformer).violations] == [
        ("substation 1", 94.5)
    ]
    unbuilt = pd.DataFrame([("branch", "45", "", 1)], columns=result.plan.columns)
    assert {"branch 45", "bus 38"} <= {v.element for v in evaluate("city43", unbuilt).violations}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("make", "plans"),
    [
        (feeders.random_reconfiguration, feeders.reconfiguration_plans),
        (feeders.random_capacitors, feeders.capacitor_plans),
        (feeders.random_expansion, feeders.expansion_plans),
    ],
)
def test_the_nonlinear_forms_equal_enumeration(make, plans, seed, tmp_path):
    settings, tables = make(seed)
    model = build_model(write_case(tmp_path, settings, **tables), nonlinear=True)
    results = SolverFactory("scip_direct").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    found = np.inf if results.incumbent_objective is None else results.incumbent_objective
    assert found == pytest.approx(min(plans(settings, tables).values(), default=np.inf), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("grainger9", 308909.30),
        ("baranwu33", 139.551),
        pytest.param("baranwu69_caps", 105683.40, marks=pytest.mark.slow),
    ],
)
def test_the_milp_as_built_is_within_one_percent_on_stock_highs(name, optimum):
    model = build_model(name)
    results = SolverFactory("highs").solve(model)
    assert 0.99 * optimum <= results.objective_bound <= optimum
    if name == "baranwu33":
        plan = opened(*(branch for branch in model.branches if model.closed[branch]() < 0.5))
        assert evaluate(name, plan).objective <= 1.01 * optimum


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("make", "plans"),
    [
        (feeders.random_reconfiguration, feeders.reconfiguration_plans),
        (feeders.random_capacitors, feeders.capacitor_plans),
        (feeders.random_expansion, feeders.expansion_plans),
    ],
)
def test_the_milp_as_built_is_a_relaxation(make, plans, seed, tmp_path):
    settings, tables = make(seed)
    model = build_model(write_case(tmp_path, settings, **tables))
    results = SolverFactory("highs").solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    bound = np.inf if results.incumbent_objective is None else results.objective_bound
    assert bound <= min(plans(settings, tables).values(), default=np.inf) * (1 + 1e-6) + 1e-9
