"""pandapower nets as transmission cases, with its DC power flow and DC optimal power flow as the judges."""

import copy
import functools
import re

import numpy as np
import pytest
from gridbound.data import InputError
from gridbound.data.importers import import_case
from gridbound.hybrid import solve
from judges.imports import case_dc_flow

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
HOURS = 8760


@functools.cache
def _ring():
    """Cheap power at bus 0, of which line 0 can carry only a part."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [220, 220, 220, 220, 110, 20])
    for start, end, km, ka in ((0, 1, 40, 0.3), (1, 2, 60, 1), (2, 3, 30, 1), (3, 0, 90, 1)):
        pp.create_line_from_parameters(net, start, end, km, 0.05, 0.4, 9, ka, max_loading_percent=80)
    pp.create_transformer(net, 1, 4, "100 MVA 220/110 kV", tap_pos=3, max_loading_percent=100)
    pp.create_transformer(net, 4, 5, "40 MVA 110/20 kV", max_loading_percent=100)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=400)
    pp.create_gen(net, 2, 60, min_p_mw=10, max_p_mw=200, controllable=True)
    pp.create_loads(net, [1, 3, 4, 5], [120, 70, 30, 10], controllable=False)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 30, cp0_eur=100)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_ring())


def third_winding(net):
    rated = (225, 110, 21, 90, 60, 30, 11, 9, 14, 0.3, 0.3, 0.4, 40, 0.1)
    tap = {"tap_side": "mv", "tap_neutral": 0, "tap_pos": -3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(net, 3, 4, 5, *rated, shift_lv_degree=150, **tap)


def phase_shifter(net):
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 2, "tap_step_degree": 1.5, "tap_changer_type": "Ideal"}
    pp.create_transformer_from_parameters(net, 0, 2, 200, 220, 220, 0.2, 20, 0, 0, **tap)


ELEMENTS = {
    "grids": lambda net: [pp.create_ext_grid(net, bus, va_degree=angle) for bus, angle in ((3, -2), (4, -7))],
    "slack_generator": lambda net: pp.create_gen(net, 3, 5, slack=True),
    "dcline": lambda net: pp.create_dcline(net, 0, 4, 25, 0, 0, 1, 1, max_p_mw=30),
    "dcline_backwards": lambda net: pp.create_dcline(net, 4, 0, -25, 0, 0, 1, 1, max_p_mw=30),
    "impedance": lambda net: pp.create_impedance(net, 0, 2, 0.01, 0.02, 30),
    "wards": lambda net: [pp.create_ward(net, 1, 5, 1, 2, 1), pp.create_xward(net, 3, 7, 1, 3, 1, 1, 9, 1.0)],
    "motor_and_shunt": lambda net: [pp.create_motor(net, 5, 4, 0.9, 95), pp.create_shunt(net, 4, 5, 2, vn_kv=115)],
    "third_winding": third_winding,
    "phase_shifter": phase_shifter,
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_the_saved_dispatch_flows_as_in_pandapower(net, name):
    ELEMENTS[name](net)
    case = import_case(net, "transmission").case
    pp.rundcpp(net, numba=False)
    flows_mw, _ = case_dc_flow(case, {"dcline0": 25} if len(net.dcline) else {})
    expected_mw = [*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw]
    names = [*map(str, net.line.index), *(f"trafo{index}" for index in net.trafo.index)]
    assert flows_mw[names].tolist() == pytest.approx(expected_mw, abs=1e-6)


def controllable(table, price, **more):
    def edit(net):
        index = getattr(pp, f"create_{table}")(net, 4, 5, controllable=True, **more)
        pp.create_poly_cost(net, index, table, price)

    return edit


def piecewise(net):
    net.poly_cost.drop(net.poly_cost.index, inplace=True)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 100, 10], [100, 400, 14]])
    pp.create_pwl_cost(net, 0, "gen", [[10, 40, 20], [40, 200, 35]])


PRICED = {
    "plain": lambda net: None,
    "storage": controllable("storage", 5, max_e_mwh=50, min_p_mw=-12, max_p_mw=20),
    "load": controllable("load", -60, min_p_mw=2, max_p_mw=9),
    "sgen": controllable("sgen", 20, min_p_mw=0, max_p_mw=15),
    "fixed_sgen": lambda net: pp.create_poly_cost(net, pp.create_sgen(net, 4, 5, controllable=False), "sgen", 20),
    "piecewise": piecewise,
} | {name: ELEMENTS[name] for name in ("dcline", "dcline_backwards", "impedance", "phase_shifter")}


@pytest.mark.parametrize("name", PRICED)
def test_costs_and_prices_are_those_of_the_optimal_power_flow(net, name):
    PRICED[name](net)
    result = solve(import_case(net, "transmission", costs=True).case, "exact", threads=1)
    pp.rundcopp(net)
    assert result.status == "optimal" and result.objective / HOURS == pytest.approx(net.res_cost, rel=1e-6)
    assert result.tables["buses"].price_per_mwh.tolist() == pytest.approx(net.res_bus.lam_p.tolist(), abs=1e-3)


def test_a_quadratic_cost_is_steps_and_the_result_says_so(net):
    net.poly_cost["cp2_eur_per_mw2"] = [0.1, 0.02]
    result = solve(import_case(net, "transmission", costs=True).case, "exact", threads=1)
    pp.rundcopp(net)
    (sentence,) = result.to_dict()["approximations"]
    percent = float(re.search(r"overstate .* by up to ([\d.]+) %: ext_grid0, gen0", sentence)[1])
    assert percent < 0.05 and 0 <= result.objective / HOURS - net.res_cost <= percent / 100 * net.res_cost


@pytest.mark.parametrize("limits_mw", [(None, None), (-1e9, 1e9), (0, None)])
@pytest.mark.parametrize("squared", [0, 0.1])
def test_a_priced_grid_with_no_limit_gives_or_takes_any_power(net, limits_mw, squared):
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.array(limits_mw, dtype=float)
    net.poly_cost["cp2_eur_per_mw2"], net.poly_cost["cp1_eur_per_mw"] = [squared, 0], [60, 30]
    net.gen["max_p_mw"] = 300.0
    result = solve(import_case(net, "transmission", costs=True).case, "exact", threads=1)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = (
        net.ext_grid[["min_p_mw", "max_p_mw"]].fillna({"min_p_mw": -999}).fillna(999).clip(-999, 999)
    )
    pp.rundcopp(net)
    assert result.status == "optimal" and result.objective / HOURS == pytest.approx(net.res_cost, rel=2e-3)


def test_two_costs_for_one_unit_are_refused(net):
    pp.create_pwl_cost(net, 0, "gen", [[0, 200, 5]], check=False)
    with pytest.raises(InputError, match="costs cannot be read, for: gen0"):
        import_case(net, "transmission", costs=True)
