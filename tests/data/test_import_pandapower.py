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
from judges.imports import case_dc_angles_degrees, case_loss_kw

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
    """The loss without what the import says it leaves out."""
    net = copy.deepcopy(net)
    net.line["c_nf_per_km"] = 0.0
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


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
def test_losses_agree_from_memory_and_from_a_file(tmp_path, make):
    net = make()
    net.pop("profiles", None)
    pp.to_json(net, str(tmp_path / "net.json"))
    expected_kw = pandapower_loss_kw(net)
    for source, problem in ((net, "reconfiguration"), (tmp_path / "net.json", "expansion")):
        assert case_loss_kw(import_case(source, problem).case) == pytest.approx(expected_kw, rel=1e-5)


def test_switches_ratings_and_notes(net):
    result = import_case(net, "reconfiguration")
    branches = result.case.branches
    assert list(branches.index[branches.closed == 0]) == ["3", "4"]
    assert list(branches.index[branches.switchable == 1]) == ["1", "3", "4", "switch2"]
    assert branches.rating_a["0"] == pytest.approx(252 * 2 * 0.8)
    assert result.case.buses.loc["12", ["x", "y"]].tolist() == [12, -12]
    assert result.case.buses.original_kv.dropna().to_dict() == {"0": 110, "20": 0.4}
    for words in ("Line charging", "Iron losses", "out of service", "Parallel transformers", "no switch"):
        assert any(words in note for note in result.notes)


def test_a_tap_on_the_low_side_and_an_unusual_rated_voltage(net):
    net.trafo.loc[[0, 1], ["tap_side", "vn_lv_kv", "tap_step_degree"]] = ["lv", 21.0, 20.0]
    assert case_loss_kw(import_case(net, "reconfiguration").case) == pytest.approx(pandapower_loss_kw(net), rel=1e-5)


def setting(table, row, column, value):
    return lambda net: net[table].__setitem__(column, net[table][column].where(net[table].index != row, value))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda net: pp.create_shunt(net, 10, -0.3), "shunts"),
        (lambda net: pp.create_gen(net, 10, 1.0), "control the voltage"),
        (lambda net: pp.create_ward(net, 10, 1, 1, 0, 0), "ward elements"),
        (lambda net: pp.create_impedance(net, 10, 13, 0.1, 0.1, 1), "impedance elements"),
        (lambda net: pp.create_load(net, pp.create_bus(net, 20), 1), "no branch leads"),
        (setting("trafo", 0, "tap_pos", 1), "current circulates"),
        (setting("trafo", 2, "tap_pos", 1), "off-nominal"),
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
    planned = apply_plan(net, import_case(net, "reconfiguration").case, plan)
    assert pandapower_loss_kw(planned) == pytest.approx(139.551, abs=0.0005)
    with pytest.raises(InputError, match="the net that was imported"):
        apply_plan(net, "baranwu33", plan)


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
    assert case.substations.existing_mva["0"] == pytest.approx(25 + 40 * 12 / 16.2, rel=1e-3)
    case.conductors.loc["thick"] = [0.1, 0.1, 500, 9000]
    case.branches.loc["new"] = case.branches.loc["1"].to_dict() | {"from_bus": "30", "conductor": "", "closed": 0}
    case.tables["transformers"] = pd.DataFrame({"bus": ["0"], "unit_mva": 25, "unit_cost": 1})
    rows = [("branch", "new", "thick", 1), ("branch", "0", "thick", 1), ("branch", "1", "", 0)]
    plan = pd.DataFrame([*rows, ("transformer", "0", 25, None)], columns=["asset", "id", "choice", "closed"])
    with pytest.warns(InputWarning, match="added transformers"):
        planned = apply_plan(net, case, plan)
    case.branches.loc[["new", "0"], ["conductor", "closed"]] = ["thick", 1]
    case.branches.loc["1", "closed"] = 0
    assert pandapower_loss_kw(planned) == pytest.approx(case_loss_kw(case), rel=1e-5)
    assert planned.line.max_i_ka.iloc[[0, -1]].tolist() == pytest.approx([0.5, 0.5])
