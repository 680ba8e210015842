"""Lines and transformers side by side, in imported feeders. The values are pandapower's."""

import copy
import functools

import pandas as pd
import pytest
from gridbound.data.importers import apply_plan, import_case
from gridbound.hybrid import solve

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning", "error::RuntimeWarning")
THICK = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "rating_a": 900, "cost_per_km": 50, "charging_us_per_km": 0}
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 1, "tap_changer_type": "Ratio"}
STRICT = "So a better plan may be missed"
_empty_net = functools.cache(pp.create_empty_network)


def new_net(kv, source_pu=1.03):
    net = copy.deepcopy(_empty_net())
    pp.create_buses(net, len(kv), kv)
    pp.create_ext_grid(net, 0, vm_pu=source_pu)
    return net


def study(net, scale, problem="reconfiguration", **settings):
    later = pd.DataFrame({"scenario": ["later"], "hours": 10, "scale": scale})
    case = import_case(net, problem, scenarios=later, **settings).case
    if problem == "expansion":
        upgrades = pd.DataFrame({"from_conductor": case.conductors.index, "to_conductor": "thick", "cost_per_km": 10})
        case.conductors.loc["thick"] = THICK
        case = case.replace(upgrades=upgrades)
    return solve(case, "exact", threads=1)


def said(case):
    return " ".join(case.approximations.approximation)


def lost_kw(net, result, scale):
    """With the plan carried out, which must overload nothing."""
    assert result.status == "optimal"
    net = apply_plan(net, result.case, result.plan)
    net.load["scaling"] *= scale
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    assert not any((net[f"res_{k}"].loading_percent > 100).any() for k in ("line", "trafo", "trafo3w", "switch"))
    return 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))


def twins(switches_ka, line_ka=0.1, ohms=0.3, km=(2, 2), nf=0):
    net = new_net([20, 20], 1.0)
    pp.create_load(net, 1, 4)
    for ka, length in zip(switches_ka, km, strict=True):
        line = pp.create_line_from_parameters(net, 0, 1, length, ohms, 0.2, nf, line_ka)
        pp.create_switch(net, 0, line, "l", in_ka=ka)
    return net


def test_twins_carry_what_both_switches_do_and_their_upgrade_what_one_does():
    result = study(net := twins((0.12, 0.12)), 1.6, "expansion")
    assert lost_kw(net, result, 1.6) == pytest.approx(31.019, abs=5e-4)
    net = twins((0.12, 0.12), 0.12, ohms=8, nf=200)
    result = study(net, 1.6, "expansion", voltage_min_pu=0.95)  # one switch would be at 154 %
    assert result.status == "infeasible" and f"never renews them all: 0. {STRICT}" in said(result.case)
    result = study(net, 1, "expansion", voltage_min_pu=0.95)
    assert result.objective == pytest.approx(20)
    assert lost_kw(net, result, 1) == pytest.approx(result.facts["loss_kw"], rel=1e-6)


@pytest.mark.parametrize("way", [1, -1])
def test_the_order_of_twins_changes_no_verdict(way):
    for net in (twins((0.15, 0.6)[::way]), twins((0.6, 0.6), km=(2, 3)[::way])):
        result = study(net, 2.5, "expansion")
        assert result.objective == pytest.approx(20) and lost_kw(net, result, 2.5) == pytest.approx(50.508, abs=5e-4)
    result = study(net := twins((0.15, 0.6)[::way], 0.4), 3)  # only the strong one alone carries 346 A
    assert lost_kw(net, result, 3) == pytest.approx(result.objective, rel=1e-6)


def substation(hv=0, lv=1, size_mva=10, vk=10, **tap):
    """The standby is at `hv` and `lv`. Bus 3 is a section coupled to bus 1, and bus 4 another grid."""
    net = new_net([110, 20, 20, 20, 110])
    pp.create_ext_grid(net, 4, vm_pu=1.03)
    pp.create_switch(net, 1, 3, "b")
    pp.create_line_from_parameters(net, 1, 2, 1, 0.3, 0.2, 0, 0.9)
    pp.create_load(net, 2, 6, 1)
    pp.create_switch(net, 1, pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.5, 10, 8, 0.1), "t")
    pp.create_transformer_from_parameters(net, hv, lv, size_mva, 110, 20, 0.5, vk, 8, 0.1, **tap)
    pp.create_switch(net, lv, 1, "t", closed=False)
    return net


@pytest.mark.parametrize(("standby", "loss_kw"), [({"lv": 3}, 268.520), ({"hv": 4}, 268.520), (TAP, 271.318)])
def test_a_standby_closes_beside_the_running_transformer(standby, loss_kw):
    result = study(net := substation(**standby), 2.6)
    assert [result.objective, lost_kw(net, result, 2.6)] == pytest.approx([loss_kw] * 2, abs=5e-4)
    assert "cannot close" not in said(result.case) and ("takes 5.1 % off" in said(result.case)) == (standby is TAP)


def test_unlike_units_on_different_taps_lose_what_they_do_in_pandapower_and_are_never_overloaded():
    net = substation(lv=3, size_mva=16, vk=12, **TAP | {"tap_pos": -3})
    net.load["q_mvar"] = 4.0
    result = study(net, 2.5)
    assert lost_kw(net, result, 2.5) == pytest.approx(result.objective, rel=1e-6)
    assert f"% off the rating of: trafo0+trafo1. {STRICT}" in said(result.case)
    assert study(net, 3.5).status == "infeasible"
    net.switch["closed"], net.load["scaling"] = True, 3.5
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent.max() > 100


@pytest.mark.parametrize(("in_ka", "status"), [(0.22, "infeasible"), (0.24, "optimal")])
def test_a_standbys_own_coupler_limits_it(in_ka, status):
    net = substation(lv=3)
    net.switch.loc[0, "in_ka"] = in_ka  # it carries 229 A
    assert study(net, 2.6).status == status


def test_a_standby_on_a_loaded_section_holds_the_coupler_unless_that_is_rated():
    pp.create_load(net := substation(hv=4, lv=3), 3, 0.5)
    net.switch.loc[2, "bus"], net.trafo.loc[1, ["pfe_kw", "i0_percent"]] = 4, [30, 0.4]  # energised from its section
    result = study(net, 2.6)
    assert lost_kw(net, result, 2.6) == pytest.approx(result.objective, rel=1e-6)
    assert f"never split at: switch0. {STRICT}" in said(result.case)
    net.switch.loc[0, "in_ka"] = 0.1
    case = import_case(net, "reconfiguration").case
    assert case.branches.switchable["switch0"] and f"beside them: trafo1. {STRICT}" in said(case)


def three_winding(standby=1):
    net = new_net([110, 20, 10])
    pp.create_loads(net, [1, 2], [10, 4])
    for _ in range(2):
        pp.create_transformer3w_from_parameters(net, 0, 1, 2, 110, 20, 10, 25, 15, 10, 9, 9, 9, 0.3, 0.3, 0.3, 5, 0)
    for bus in (1, 2):
        pp.create_switch(net, bus, standby, "t3", closed=False)
    return net


@pytest.mark.parametrize(("scale", "standby", "loss_kw"), [(2, 1, 72.972), (1, 0, 26.113)])
def test_an_energised_three_winding_standby_runs(scale, standby, loss_kw):
    net = three_winding(standby)
    if not standby:
        pp.create_switch(net, 0, standby, "t3")
    result = study(net, scale)
    assert [result.objective, lost_kw(net, result, scale)] == pytest.approx([loss_kw] * 2, abs=5e-4)
    assert f"that runs: trafo3w{standby}/mv, trafo3w{standby}/lv. {STRICT}" in said(result.case)


def test_a_three_winding_standby_stays_open_where_closing_could_harm_or_nothing_is_switched():
    prices = {"energy_price": 0.1, "unit_kvar": 300, "unit_cost": 1, "max_units": 1}
    case = import_case(net := three_winding(), "capacitor", **prices).case
    assert not apply_plan(net, case, pd.DataFrame(columns=["bus", "kind", "level", "units"])).switch.closed.any()
    net.switch["in_ka"] = 0.05
    assert f"beside them: trafo3w1/mv, trafo3w1/lv. {STRICT}" in said(import_case(net, "reconfiguration").case)
