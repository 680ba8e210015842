"""Imports that once went wrong when a study was added. The values are from pandapower, or worked out on paper."""

import json
import math

import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, InputWarning, load_case, save_case
from gridbound.data.importers import apply_plan, import_case
from gridbound.hybrid import solve
from gridbound.report.stored import from_document, to_document
from judges.imports import case_loss_kw

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning", "error::RuntimeWarning")
THICK = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "rating_a": 600, "cost_per_km": 50, "charging_us_per_km": 0}
OFFER = {"from_bus": "0", "to_bus": "1", "cost": 10, "existing": 0}


@pytest.fixture
def read(inputs):
    return lambda name: pp.from_json(str(inputs / "studies" / f"{name}.json"), convert=False)


def optimum(case, method="exact", **more):
    result = solve(case, method, threads=1, **more)
    assert result.status == "optimal"
    return result


def said(case):
    return " ".join(case.tables["approximations"].approximation)


def with_growth(source, scale, factor):
    case = import_case(source, "transmission").case
    stages = pd.DataFrame({"stage": [1, 2], "scale": [1, scale], "cost_factor": [1, factor]})
    return case.replace(corridors=case.corridors.assign(cost=10, max_new=2), stages=stages)


def with_offer(case, **offer):
    return case.replace(
        corridors=pd.concat([case.corridors, pd.DataFrame([OFFER | offer], ["offer"])]).rename_axis("corridor")
    )


def with_upgrades(case):
    upgrades = pd.DataFrame({"from_conductor": case.conductors.index, "to_conductor": "thick", "cost_per_km": 10})
    case.conductors.loc["thick"] = THICK
    return case.replace(upgrades=upgrades)


def lost_kw(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))


@pytest.mark.parametrize("method", ["exact", "hybrid"])
@pytest.mark.parametrize(
    ("name", "growth", "cost"), [("grid_no_limit", (1.5, 0.5), 5), ("storage_growth", (2.2, 1), 10)]
)
def test_growth_moves_demand_only(inputs, name, growth, cost, method):
    assert optimum(with_growth(inputs / "studies" / f"{name}.json", *growth), method).objective == pytest.approx(cost)


def test_storage_on_a_feeder_has_its_own_values_and_no_scale(read):
    net, levels = read("standby_transformer"), pd.DataFrame({"level": ["peak"], "scale": 1.5, "hours": 8760})
    pp.create_storage(net, 3, -2, 10)
    prices = {"energy_price": 0.1, "unit_kvar": 300, "unit_cost": 1, "max_units": 0}
    result = optimum(import_case(net, "capacitor", levels=levels, **prices).case)
    planned = apply_plan(net, result.case, result.plan)
    assert planned.storage.scaling.tolist() == [1] and 876 * lost_kw(planned) == pytest.approx(result.objective)
    at_rest = pd.DataFrame({"bus": ["3"], "storage_kw": 0.0})
    case = import_case(net, "reconfiguration", bus_values=at_rest).case
    assert optimum(case).objective == pytest.approx(49.470, abs=0.0005)


def test_no_limit_is_saved_and_opens_again(read, tmp_path):
    result = optimum(with_growth(read("grid_no_limit"), 1.5, 0.5))
    for target in ("case", "case.xlsx"):
        save_case(result.case, tmp_path / target)
        assert load_case(tmp_path / target).digest() == result.case.digest()
    again = from_document(json.loads(json.dumps(to_document(result), allow_nan=False)))
    assert again.case.buses.loc["0", ["gen_min_mw", "gen_max_mw"]].tolist() == [-math.inf, math.inf]


def test_an_extension_may_leave_the_grid_unlimited_but_not_its_own_supply(read):
    def shed(most_mw):
        def hook(model, case):
            model.shed = pyo.Var(bounds=(0, most_mw))
            model.injection_mw["1"].expr += model.shed
            model.total_cost.expr += 0.2 * model.shed

        return hook

    case = import_case(read("grid_no_limit"), "transmission").case
    case = case.replace(
        buses=case.buses.assign(demand_mw=[0, 120]), corridors=case.corridors.assign(cost=10, max_new=2)
    )
    assert optimum(case, extend=shed(50)).objective == pytest.approx(4)
    with pytest.raises(InputError, match="'shed' lacks a bound"):
        solve(case, extend=shed(None))


def test_a_shifter_on_a_spur_steers_a_new_corridor(read):
    net = read("shifter_on_spur")
    case = with_offer(import_case(net, "transmission").case, reactance_pu=0.1, capacity_mw=100, max_new=3)
    result = optimum(case)
    assert result.objective == pytest.approx(30) and "stay at their saved tap" in said(case)
    pp.rundcpp(planned := apply_plan(net, case, result.plan), numba=False)
    assert len(planned.line) == 3 and planned.res_line.loading_percent.max() <= 100


def test_a_case_that_left_the_shift_out_gets_circuits_that_match_it(read):
    net = read("shifter_on_spur")
    case = import_case(net, "transmission").case
    case = with_offer(case.replace(corridors=case.corridors.assign(shift_deg=0.0)), reactance_pu=0.1, max_new=1)
    pp.rundcpp(planned := apply_plan(net, case, "offer: 1"), numba=False)
    assert planned.res_trafo.p_hv_mw.tolist() == pytest.approx([75, 75])


@pytest.mark.parametrize("ends", [{}, {"from_bus": "1", "to_bus": "0"}])
def test_pandapower_can_run_a_planned_dc_link(read, ends):
    net = read("dc_link_applied")
    case = with_offer(import_case(net, "transmission").case, kind="dc", capacity_mw=80, max_new=1, **ends)
    pp.rundcopp(planned := apply_plan(net, case, optimum(case).plan))
    assert planned.res_cost == pytest.approx(1500)


def test_a_quadratic_cost_is_close_far_under_its_limit(inputs):
    result = optimum(import_case(inputs / "studies" / "quadratic_9999.m", "transmission", costs=True).case)
    assert result.objective == pytest.approx(9_409_600, rel=1e-3) and result.plan.new_circuits.tolist() == [1]


def test_a_switchs_rating_outlives_an_upgrade(read):
    case = with_upgrades(import_case(read("breaker_rating"), "expansion").case)
    assert solve(case, threads=1).status == "infeasible"


def test_derating_outlives_an_upgrade(read):
    net = read("breaker_rating")
    net.switch["in_ka"], net.line["df"], net.line["max_loading_percent"] = math.nan, 0.8, 50.0
    case = with_upgrades(import_case(net, "expansion").case)
    planned = apply_plan(net, case, optimum(case).plan)
    assert planned.line[["max_i_ka", "df", "max_loading_percent"]].to_numpy().tolist() == [[0.6, 0.8, 50]] * 2
    net.line["max_loading_percent"] = 45.0
    assert solve(with_upgrades(import_case(net, "expansion").case), threads=1).status == "infeasible"


def test_a_conductor_has_its_true_data_at_any_voltage(read):
    net = read("breaker_rating")
    net.switch["in_ka"], net.load["p_mw"] = math.nan, 1.0
    near, far = pp.create_buses(net, 2, 0.4)
    pp.create_transformer(net, 1, near, "0.63 MVA 20/0.4 kV")
    pp.create_line_from_parameters(net, near, far, 0.1, 0.2, 0.08, 0, 0.27)
    pp.create_load(net, far, 0.3)
    pp.create_line_from_parameters(net, 2, pp.create_bus(net, 20), 1, 0.3, 0.35, 0, 0.4)
    case = with_upgrades(import_case(net, "expansion").case)
    result = optimum(case)
    planned = apply_plan(net, case, result.plan)
    assert result.objective == pytest.approx(1) and planned.line.loc[2, ["r_ohm_per_km", "max_i_ka"]].tolist() == [
        0.1,
        0.6,
    ]
    assert lost_kw(planned) == pytest.approx(result.facts["loss_kw"], rel=1e-6)
    case.branches.loc["route"] = case.branches.loc["2"].to_dict() | {"from_bus": "2", "conductor": "", "closed": 0}
    with pytest.raises(InputError, match=r"20 and 0\.4; a route stays on one level"):
        load_case(case)


@pytest.mark.parametrize(("name", "loss_kw"), [("parallel_three_winding", 119.723), ("standby_transformer", 49.470)])
def test_transformers_in_parallel_and_on_standby(read, name, loss_kw):
    result = optimum(import_case(net := read(name), "reconfiguration").case)
    assert result.objective == pytest.approx(loss_kw, abs=0.0005)
    assert lost_kw(apply_plan(net, result.case, result.plan)) == pytest.approx(loss_kw, abs=0.0005)


def test_unequal_three_winding_transformers_lose_nearly_the_same_and_the_case_says_so(read):
    net = read("parallel_three_winding")
    assert "one star point" not in said(import_case(net, "reconfiguration").case)
    net.trafo3w.loc[1, ["vk_hv_percent", "vk_mv_percent", "vk_lv_percent"]] = [12, 7.5, 14]
    case = import_case(net, "reconfiguration").case
    assert case_loss_kw(case) == pytest.approx(lost_kw(net), rel=1e-4) and "one star point" in said(case)


def test_a_winding_with_a_switch_is_switched(read):
    net = read("parallel_three_winding")
    net.trafo3w.loc[1, "mv_bus"] = 5
    for bus, unit, closed in ((1, 0, True), (5, 1, False), (2, 1, False)):
        pp.create_switch(net, bus, unit, "t3", closed)
    result = optimum(import_case(net, "reconfiguration").case)
    planned = apply_plan(net, result.case, result.plan)
    assert planned.switch.closed[1] and lost_kw(planned) == pytest.approx(result.objective, rel=1e-6)


def test_a_loop_through_a_star_is_refused(read):
    pp.create_transformer_from_parameters(net := read("parallel_three_winding"), 0, 1, 25, 110, 20, 0.4, 12, 0, 0)
    with pytest.raises(InputError, match="loop that no switch can open, through: trafo3w0/"):
        import_case(net, "reconfiguration")


def test_an_added_transformers_impedance_is_an_approximation(read):
    assert "An added transformer raises the capacity" in said(
        import_case(read("standby_transformer"), "expansion").case
    )


def test_a_branch_cannot_take_more_off_a_bus_than_it_draws(read):
    case = import_case(read("standby_transformer"), "reconfiguration").case
    with pytest.raises(InputError, match=r"column to_shunt_kw: closing branches takes more"):
        case.replace(branches=case.branches.assign(to_shunt_kw=-1.0))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("hours_as_shares", "column hours: these add up to one hour"),
        ("discount_rate_column", "column discount_rate: this column is not read"),
        ("stages_out_of_order", "row 3, column stage: .* '2030' comes after '2040'"),
    ],
)
def test_a_likely_slip_gets_a_warning(inputs, name, words):
    with pytest.warns(InputWarning, match=words):
        load_case(inputs / "studies" / name)


def test_load_levels_as_shares_get_a_warning():
    with pytest.warns(InputWarning, match="add up to one hour"):
        load_case("grainger9", levels=pd.DataFrame({"level": ["a", "b"], "scale": 1, "hours": 0.5}))


def test_two_unlimited_grids_with_no_rating_between_them(read):
    net = read("grid_no_limit")
    pp.create_ext_grid(net, other := pp.create_bus(net, net.bus.vn_kv[0]))
    pp.create_line_from_parameters(net, 0, other, 1, 0, 10, 0, 99999)
    case = with_growth(net, 1.5, 0.5)
    assert optimum(case).objective == pytest.approx(5) and "take at most 100,000 MW" in said(case)
    assert case.buses.gen_max_mw.tolist() == [math.inf, 0, math.inf]
    pp.create_poly_costs(net, [0, 1], "ext_grid", [10, 20])
    with pytest.raises(InputError, match="the cost can fall without limit"):
        solve(import_case(net, "transmission", costs=True).case)


@pytest.mark.parametrize("side", ["hv_bus", "lv_bus"])
@pytest.mark.parametrize("problem", ["reconfiguration", "expansion", "transmission"])
def test_a_transformers_switch_limits_it(problem, side):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10, 3)
    pp.create_transformer_from_parameters(net, 0, 1, 40, 104, 20, 0.4, 11, 0, 0)
    pp.create_switch(net, bus := net.trafo.at[0, side], 0, "t")
    pp.runpp(net, numba=False)
    ka = 10 / math.sqrt(3) / net.bus.vn_kv[bus] if problem == "transmission" else net.res_switch.i_ka[0]
    for share, status in ((0.995, "infeasible"), (1.005, "optimal")):
        net.switch["in_ka"] = share * ka
        assert solve(import_case(net, problem).case, "exact", threads=1).status == status


@pytest.mark.parametrize("costs", [False, True])
def test_storage_and_shunts_do_not_grow_under_a_fixed_dispatch(read, costs):
    net, later = read("storage_growth"), pd.DataFrame({"scenario": ["later"], "hours": 2, "scale": 2.2})
    pp.create_shunt(net, 1, 0, p_mw=3)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    case = import_case(net, "transmission", costs=costs, dispatch="fixed", scenarios=later).case
    result = optimum(case.replace(corridors=case.corridors.assign(cost=10, max_new=2)))
    assert result.objective == pytest.approx(10 + costs * 2 * 10 * (2.2 * net.load.p_mw.sum() - 20 + 3))


@pytest.mark.parametrize(("in_ka", "status"), [(0.2, "infeasible"), (0.3, "optimal")])
def test_an_upgrade_of_twin_lines_is_left_with_one_switch(in_ka, status):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 8)  # 231 A
    for _ in range(2):
        pp.create_switch(net, 0, pp.create_line_from_parameters(net, 0, 1, 1, 0.3, 0.2, 0, 0.09), "l", in_ka=in_ka)
    assert solve(with_upgrades(import_case(net, "expansion").case), "exact", threads=1).status == status


@pytest.mark.parametrize("loss_side", ["hv", "star"])
@pytest.mark.parametrize(("iron_kw", "is_used"), [(5, True), (500, False)])
def test_a_three_winding_standby_is_switched_in_only_if_it_pays(iron_kw, is_used, loss_side):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 5)
    pp.create_transformer_from_parameters(net, 0, 1, 40, 110, 20, 0.4, 11, 0, 0)
    pp.create_line_from_parameters(net, 1, 2, 5, 0.3, 0.2, 0, 0.4)
    pp.create_transformer3w_from_parameters(net, 0, 2, 3, 110, 20, 10, 40, 25, 15, 9, 9, 9, 0.3, 0.3, 0.3, iron_kw, 0)
    pp.set_user_pf_options(net, trafo3w_losses=loss_side)
    for bus in (0, 2, 3):
        pp.create_switch(net, bus, 0, "t3", closed=False)
    result = optimum(import_case(net, "reconfiguration").case)
    planned = apply_plan(net, result.case, result.plan)
    assert planned.switch.closed.tolist() == [is_used, is_used, False]
    assert lost_kw(planned) == pytest.approx(result.objective, rel=1e-5)


def test_what_a_study_could_lean_on_is_an_approximation(read):
    net = read("breaker_rating")
    net.load.loc[0, "p_mw"] = -1.0
    pp.create_switch(net, 0, pp.create_line_from_parameters(net, 0, 2, 1, 0.3, 0.2, 0, 0.4, in_service=False), "l")
    feeder = said(import_case(net, "reconfiguration").case)
    assert "Negative loads grow" in feeder and "switches are closed stay out: 2" in feeder
    pp.create_load(net, 1, 1, controllable=True, max_p_mw=2)
    for shift, bus in zip((150, 0), pp.create_buses(net, 2, 10), strict=True):
        pp.create_transformer_from_parameters(net, 0, bus, 10, 20, 10, 0.4, 6, 0, 0, shift)
    grid = said(import_case(net, "transmission").case)
    assert "supply any power: load" in grid and "would have to undo: 4" in grid


def test_a_dispatchable_load_of_matpower_is_a_load_on_a_feeder(tmp_path):
    (path := tmp_path / "two.m").write_text(
        """mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 1 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [1 0 0 Inf -Inf 1 10 1 Inf -Inf; 2 -2 0 0 0 1 10 1 0 -3];
        mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1];"""
    )
    case = import_case(path, "reconfiguration").case
    assert case.buses.loc["2", ["p_kw", "gen_kw"]].tolist() == [3000, 0] and "saved power: 2" in said(case)


@pytest.mark.parametrize("problem", ["reconfiguration", "transmission"])
def test_a_hidden_negative_load_and_stopped_sources_are_approximations(read, problem):
    net = read("breaker_rating")
    pp.create_load(net, bus := net.load.bus[0], -0.1 * net.load.p_mw[0])
    pp.create_ext_grid(net, 1, in_service=False)
    pp.create_gen(net, 1, 5, in_service=False)
    words = said(import_case(net, problem).case)
    assert f"Negative loads grow with scale, at buses: {bus}. So the verdict may err either way" in words
    assert all(f"no plan starts them: {name}. So a better plan" in words for name in ("ext_grid 1", "gen 0"))
