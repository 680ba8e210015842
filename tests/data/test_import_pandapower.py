"""pandapower nets, with pandapower's own power flow as the judge."""

import copy
import functools
import json
import random
import sys

import pandas as pd
import pytest
from gridbound.data import InputError, InputWarning
from gridbound.data.importers import apply_plan, import_case
from gridbound.hybrid import solve
from judges.imports import case_dc_angles_degrees, case_flow, case_loss_kw

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@functools.cache
def _awkward_net():
    """Two supplies, one through coupled transformers, with every way of writing a tie and a load."""
    net = pp.create_empty_network()
    for index, kv in {0: 110, 1: 110, 2: 20, 3: 20, 10: 20, 11: 20, 12: 20, 13: 20, 20: 0.4, 30: 20, 40: 20}.items():
        pp.create_bus(net, kv, index=index, geodata=(index, -index), in_service=index != 40)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_ext_grid(net, 30, vm_pu=1.01)
    pp.create_transformer(net, 0, 2, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 1, 3, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 11, 20, "0.63 MVA 20/0.4 kV", parallel=2)
    for start, end, more in (
        (2, 10, {"parallel": 2, "df": 0.8}),
        (10, 11, {}),
        (30, 13, {}),
        (11, 13, {}),
        (3, 12, {"in_service": False}),
        (13, 40, {}),
    ):
        pp.create_line(net, start, end, 2.5, "NA2XS2Y 1x95 RM/25 12/20 kV", **more)
    pp.create_switch(net, 0, 1, "b")
    pp.create_switch(net, 2, 3, "b")
    pp.create_switch(net, 10, 12, "b")
    pp.create_switch(net, 10, 1, "l")
    pp.create_switch(net, 11, 3, "l", closed=False)
    for bus, p_mw in ((10, 2), (10, 1), (12, 1.5), (13, 2), (20, 0.5), (40, 9)):
        pp.create_load(net, bus, p_mw, p_mw / 3, scaling=0.9)
    pp.create_load(net, 11, 50, in_service=False)
    pp.create_sgen(net, 13, 1.2, q_mvar=-0.1, scaling=0.5)
    pp.create_storage(net, 12, 0.2, max_e_mwh=1)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_awkward_net())


def pandapower_loss_kw(net):
    """What the branches lose and the shunts draw."""
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    lost_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    drawn_mw = net.res_shunt.p_mw.sum() + net.res_ward.p_mw.sum() - net.ward.ps_mw.sum()
    return 1000 * (lost_mw + drawn_mw + (net.res_switch.p_from_mw + net.res_switch.p_to_mw).sum())


def assert_same_state(net, loss_kw, voltages_pu):
    assert loss_kw == pytest.approx(pandapower_loss_kw(net), rel=1e-5)
    shared = [bus for bus in net.bus.index if str(bus) in voltages_pu.index]
    assert len(shared) >= net.bus.in_service.sum() - 3  # the sections of a supply busbar are merged
    assert voltages_pu[list(map(str, shared))].tolist() == pytest.approx(net.res_bus.vm_pu[shared].tolist(), abs=1e-6)


def simbench_net(code):
    return pytest.importorskip("simbench").get_simbench_net(code)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(_awkward_net, id="awkward"),
        pytest.param(networks.case33bw, id="case33bw"),
        pytest.param(lambda: networks.create_cigre_network_mv(with_der="all"), id="cigre_mv"),
        pytest.param(networks.mv_oberrhein, id="oberrhein", marks=pytest.mark.slow),
        pytest.param(lambda: networks.mv_oberrhein("generation"), id="oberrhein_generation", marks=pytest.mark.slow),
        *(
            pytest.param(functools.partial(simbench_net, f"1-MV-{kind}--0-sw"), id=kind, marks=pytest.mark.slow)
            for kind in ("rural", "semiurb", "urban", "comm")
        ),
    ],
)
def test_losses_and_voltages_agree_from_memory_and_from_a_file(tmp_path, make):
    net = copy.deepcopy(make())
    net.pop("profiles", None)
    pp.to_json(net, str(tmp_path / "net.json"))
    for source, problem in ((net, "reconfiguration"), (tmp_path / "net.json", "expansion")):
        assert_same_state(net, *case_flow(import_case(source, problem).case))


def test_switches_ratings_and_notes(net):
    result = import_case(net, "reconfiguration")
    branches = result.case.branches
    assert list(branches.index[branches.closed == 0]) == ["3", "4"]
    assert list(branches.index[branches.switchable == 1]) == ["1", "3", "4", "switch2"]
    assert branches.rating_a["0"] == pytest.approx(252 * 2 * 0.8)
    assert result.case.buses.loc["12", ["x", "y"]].tolist() == [12, -12]
    assert result.case.buses.original_kv.dropna().to_dict() == {"0": 110, "20": 0.4}
    for words in ("Iron losses", "out of service", "Parallel transformers", "no switch"):
        assert any(words in note for note in result.notes)


def test_a_tap_on_the_low_side_and_an_unusual_rated_voltage(net):
    net.trafo.loc[[0, 1], ["tap_side", "vn_lv_kv", "tap_step_degree"]] = ["lv", 21.0, 20.0]
    assert case_loss_kw(import_case(net, "reconfiguration").case) == pytest.approx(pandapower_loss_kw(net), rel=1e-5)


def setting(table, row, column, value):
    return lambda net: net[table].__setitem__(column, net[table][column].where(net[table].index != row, value))


def third_winding(**more):
    def edit(net):
        buses = [pp.create_bus(net, kv) for kv in (10, 6)]
        rated = (20.5, 10.2, 6.3, 8, 5, 3, 6, 7, 9, 0.5, 0.6, 0.7, 9, 0.4)
        tap = {
            "tap_neutral": 0,
            "tap_pos": 2,
            "tap_step_percent": 1.5,
            "tap_step_degree": 0,
            "tap_changer_type": "Ratio",
        }
        pp.create_transformer3w_from_parameters(net, 10, *buses, *rated, **tap | more)
        pp.create_loads(net, buses, [1.5, 0.8], [0.5, 0.1])

    return edit


def tap_table(net, table="trafo", row=2):
    sides = [""] if table == "trafo" else ["_hv", "_mv", "_lv"]
    steps = {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.04], "angle_deg": 0.0}
    for k, side in enumerate(sides):
        steps |= {f"vk{side}_percent": [6, 7.5 + k], f"vkr{side}_percent": [1, 1.4]}
    net["trafo_characteristic_table"] = pd.DataFrame(steps)
    net[table].loc[row, ["tap_dependency_table", "id_characteristic_table", "tap_pos"]] = [True, 0, 1]


def shunt_table(net, step=2):
    steps = {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.2, -0.7], "p_mw": [0.001, 0.003]}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    pp.create_shunt(
        net, 10, -0.2, step=step, max_step=3, vn_kv=21, step_dependency_table=True, id_characteristic_table=0
    )


def in_turn(*edits):
    return lambda net: [edit(net) for edit in edits]


ELEMENTS = {
    "shunt": lambda net: pp.create_shunt(net, 10, -0.3, p_mw=0.002, vn_kv=21, step=2, max_step=2),
    "shunt_table": shunt_table,
    "ward": lambda net: pp.create_ward(net, 10, 1, 0.5, 0.01, -0.2),
    "impedance": lambda net: pp.create_impedance(net, 13, pp.create_bus(net, 20), 0.1, 0.2, 5, gf_pu=0.001, bt_pu=0.1),
    "motor": lambda net: pp.create_motor(net, 11, 0.8, 0.85, efficiency_percent=92, loading_percent=70, scaling=0.9),
    "asymmetric": lambda net: pp.create_asymmetric_load(net, 11, 0.1, 0.2, 0.3, q_b_mvar=0.1, scaling=0.8),
    "inner_tap": setting("trafo", 2, "tap_pos", 1),
    "tap_table": tap_table,
    "leakage": lambda net: net.line.__setitem__("g_us_per_km", [2.0, 1.0, 1.0, 3.0, 4.0, 5.0]),
    "switch_impedance": setting("switch", 2, "z_ohm", 0.5),
    "open_transformer": lambda net: pp.create_switch(net, 3, 1, "t", closed=False),
    "second_cable": lambda net: pp.create_line(net, 11, 10, 3, "NA2XS2Y 1x185 RM/25 12/20 kV"),
    "star_hv": third_winding(tap_side="hv"),
    "star_lv": third_winding(tap_side="lv", shift_lv_degree=150),
    "star_point_hv": third_winding(tap_side="hv", tap_at_star_point=True),
    "star_point_mv": third_winding(tap_side="mv", tap_at_star_point=True),
    "star_loss_side": in_turn(third_winding(), lambda net: net.trafo3w.insert(0, "loss_side", "mv")),
    "star_table": in_turn(
        third_winding(tap_side="mv", tap_at_star_point=True), functools.partial(tap_table, table="trafo3w", row=0)
    ),
    "star_open": in_turn(
        third_winding(), lambda net: [pp.create_switch(net, 42, 0, "t3", False), net.load.drop(8, inplace=True)]
    ),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_an_element_acts_as_in_pandapower(net, name):
    ELEMENTS[name](net)
    assert_same_state(net, *case_flow(import_case(net, "reconfiguration").case))


def test_the_allowed_loading_scales_the_ratings(net):
    whole = import_case(net, "reconfiguration").case.branches.rating_a
    net.line["max_loading_percent"], net.trafo["max_loading_percent"] = 80.0, 50.0
    shares = (import_case(net, "reconfiguration").case.branches.rating_a / whole).dropna()
    assert shares.to_dict() == pytest.approx(dict.fromkeys("01234", 0.8) | {"trafo0": 0.5, "trafo2": 0.5})


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (setting("load", 0, "const_z_p_percent", 30), "depend on the voltage are taken as constant power: load 0"),
        (lambda net: pp.create_storage(net, 11, 0, 1, controllable=True), "stays at its saved power: storage1"),
        (setting("ext_grid", 0, "controllable", True), "stays at its saved voltage: ext_grid 0"),
        (lambda net: net.ext_grid.insert(0, "max_p_mw", [3.0, 99.0]), "Limits on the power of sources are left out"),
        (lambda net: pp.set_user_pf_options(net, enforce_p_lims=True), "not followed: enforce_p_lims"),
    ],
)
def test_what_is_approximate_travels_with_the_case(net, edit, words):
    edit(net)
    assert any(
        words in text for text in import_case(net, "reconfiguration").case.tables["approximations"].approximation
    )


def test_unknown_tables_and_columns_are_named(net):
    assert not any("are not used" in note for note in import_case(net, "reconfiguration").notes)
    net.load["p_2030"], net["outages"] = 1.0, pd.DataFrame({"line": [1]})
    notes = import_case(net, "reconfiguration").notes
    assert {"These tables are not used: outages.", "These columns are not used: load.p_2030."} <= set(notes)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda net: pp.create_gen(net, 10, 1.0), "control the voltage"),
        (lambda net: pp.create_xward(net, 10, 1, 1, 0, 0, 1, 5, 1.0), "control the voltage"),
        (lambda net: pp.create_impedance(net, 10, 13, 0.1, 0.1, 1, xtf_pu=0.2), "the same in both directions"),
        (lambda net: pp.create_dcline(net, 10, 13, 1, 0, 0, 1, 1), "DC lines cannot be part of a feeder"),
        (lambda net: pp.create_tcsc(net, 10, 13, 1, -10, 1, 140), "tcsc elements"),
        (functools.partial(shunt_table, step=3), "no row for this step"),
        (in_turn(tap_table, setting("trafo", 2, "tap_pos", 2)), "no row for this tap"),
        (lambda net: net.trafo.insert(0, "tap_dependent_impedance", True), "curves are not read"),
        (lambda net: pp.create_load(net, pp.create_bus(net, 20), 1), "no branch leads"),
        (setting("trafo", 0, "tap_pos", 1), "current circulates"),
        (setting("line", 0, "to_bus", 99), "line 0, column to_bus"),
        (setting("load", 0, "p_mw", float("nan")), "load 0, column p_mw"),
    ],
)
def test_what_would_change_the_answer_is_refused(net, edit, words):
    edit(net)
    with pytest.raises(InputError, match=words):
        import_case(net, "reconfiguration")


def test_a_file_never_chooses_what_is_imported(net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    content["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    content["_object"]["bus"]["_module"] = "planted"
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert len(import_case(tmp_path / "net.json", "reconfiguration").case.buses) == 9
    assert "planted" not in sys.modules


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("trials", [150, pytest.param(2000, marks=pytest.mark.slow)])
def test_any_file_gives_a_case_or_an_input_error(net, tmp_path, trials):
    chance = random.Random(2)
    tables = {name: entry for name, entry in json.loads(pp.to_json(net))["_object"].items() if name in net}
    odd = [None, 0, 1, 2, 10, -1, 1e-300, 1e12, 1e300, 10**400, "x", "b", [], {}, True, False]
    refused = 0
    for _ in range(trials):
        name = chance.choice(["bus", "line", "trafo", "switch", "load", "sgen", "ext_grid"])
        split = json.loads(tables[name]["_object"])
        target = chance.choice([split["index"], split["columns"], split["data"], *split["data"], *split["data"]])
        target[chance.randrange(len(target))] = chance.choice(odd)
        changed = tables | {name: tables[name] | {"_object": json.dumps(split)}}
        (tmp_path / "net.json").write_text(json.dumps({"_object": changed}))
        try:
            import_case(tmp_path / "net.json", chance.choice(["transmission", "reconfiguration", "expansion"]))
        except InputError:
            refused += 1
    assert 0 < refused < trials


@pytest.mark.parametrize("make", [networks.case14, networks.case24_ieee_rts])
def test_transmission_angles_agree_with_the_dc_power_flow(make):
    net = make()
    case = import_case(net, "transmission").case
    pp.rundcpp(net, numba=False, trafo_model="pi")
    angles = case_dc_angles_degrees(case, slack=str(net.ext_grid.bus[0]))
    assert angles == pytest.approx(net.res_bus.va_degree.to_numpy(), abs=1e-6)


def test_a_reconfiguration_plan_goes_back_into_a_copy_of_the_net(net):
    case = import_case(net, "reconfiguration").case
    opened = ["1", "switch2"]
    planned = apply_plan(net, case, pd.DataFrame({"branch": opened, "closed": 0}))
    assert pandapower_loss_kw(planned) == pytest.approx(case_loss_kw(case, ~case.branches.index.isin(opened)), rel=1e-5)
    assert planned.switch.closed.tolist() == [True, True, False, False, True] and planned.line.in_service.all()
    assert net.switch.equals(_awkward_net().switch) and net.line.equals(_awkward_net().line)


def test_ties_without_switches_go_out_of_service():
    net = networks.case33bw()
    plan = pd.DataFrame({"branch": [6, 8, 13, 31, 36], "closed": 0})
    case = import_case(net, "reconfiguration").case
    assert case.branches.switchable.all() and list(case.branches.closed).count(0) == 5
    planned = apply_plan(net, case, plan)
    assert pandapower_loss_kw(planned) == pytest.approx(139.551, abs=0.0005)
    with pytest.raises(InputError, match="the net that was imported"):
        apply_plan(net, "baranwu33", plan)


@pytest.mark.parametrize("opened", [["1", "4"], ["3", "4"]])
def test_parallel_lines_are_switched_together(net, opened):
    pp.create_switch(net, 11, ELEMENTS["second_cable"](net), "l")
    case = import_case(net, "reconfiguration").case
    planned = apply_plan(net, case, pd.DataFrame({"branch": opened, "closed": 0}))
    assert_same_state(planned, *case_flow(case, ~case.branches.index.isin(opened)))


def test_a_proved_plan_for_cigre_mv_holds_in_pandapower():
    net = networks.create_cigre_network_mv(with_der="all")
    net.switch = net.switch[net.switch.et == "l"]
    for line in range(2, 10):
        pp.create_switch(net, net.line.to_bus[line], line, "l")
    result = solve(import_case(net, "reconfiguration").case, "exact", threads=1)
    assert result.status == "optimal" and len(result.changes)
    planned = apply_plan(net, result.case, result.plan)
    assert_same_state(planned, result.objective, result.tables["buses"].set_index("bus").voltage_pu)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(networks.mv_oberrhein, id="oberrhein"),
        pytest.param(lambda: networks.mv_oberrhein("generation"), id="oberrhein_generation"),
        *(
            pytest.param(functools.partial(simbench_net, f"1-MV-{kind}--2-sw"), id=kind)
            for kind in ("rural", "semiurb", "urban", "comm")
        ),
    ],
)
def test_a_searched_plan_for_a_real_grid_holds_in_pandapower(make):
    net = make()
    net.pop("profiles", None)
    net.bus["max_vm_pu"] = 1.1
    result = solve(import_case(net, "reconfiguration").case, "tabu", time_limit=5, threads=1)
    assert len(result.changes)
    planned = apply_plan(net, result.case, result.plan)
    assert_same_state(planned, result.objective, result.tables["buses"].set_index("bus").voltage_pu)


def test_a_capacitor_plan_at_one_level(net):
    levels = pd.DataFrame({"level": ["peak", "night"], "scale": [1, 0.5], "hours": 4380})
    case = import_case(net, "capacitor", energy_price=0.1, unit_kvar=300, unit_cost=1, max_units=4, levels=levels).case
    plan = pd.DataFrame({"bus": "12", "kind": "switched", "level": ["peak", "night"], "units": [3, 1]})
    planned = apply_plan(net, case, plan, level="night")
    case.buses[["p_kw", "q_kvar"]] *= 0.5
    case.buses.loc["12", "q_kvar"] -= 300
    assert pandapower_loss_kw(planned) == pytest.approx(case_loss_kw(case), rel=1e-5)


def test_an_expansion_plan_builds_and_replaces_lines(net):
    case = import_case(net, "expansion").case
    pp.runpp(net, numba=False)
    at_rating_mva = abs(complex(*net.res_ext_grid.loc[0])) * 100 / net.res_trafo.loading_percent[[0, 1]].max()
    assert case.substations.existing_mva["0"] == pytest.approx(at_rating_mva, rel=1e-3)
    case.conductors.loc["thick"] = {
        "r_ohm_per_km": 0.1,
        "x_ohm_per_km": 0.1,
        "rating_a": 500,
        "cost_per_km": 9000,
        "charging_us_per_km": 90,
    }
    route = case.branches.loc["1"].to_dict() | {"from_bus": "30", "conductor": "", "closed": 0, "live_end": ""}
    case.branches.loc["new"] = route
    case.tables["transformers"] = pd.DataFrame({"bus": ["0"], "unit_mva": 25, "unit_cost": 1})
    rows = [("branch", "new", "thick", 1), ("branch", "0", "thick", 1), ("branch", "1", "", 0)]
    plan = pd.DataFrame([*rows, ("transformer", "0", 25, None)], columns=["asset", "id", "choice", "closed"])
    with pytest.warns(InputWarning, match="added transformers"):
        planned = apply_plan(net, case, plan)
    case.branches.loc[["new", "0"], ["conductor", "closed"]] = ["thick", 1]
    case.branches.loc["1", "closed"] = 0
    assert pandapower_loss_kw(planned) == pytest.approx(case_loss_kw(case), rel=1e-5)
    assert planned.line.max_i_ka.iloc[[0, -1]].tolist() == pytest.approx([0.5, 0.5])
