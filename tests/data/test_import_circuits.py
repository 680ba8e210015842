"""Transmission plans carried back into pandapower, whose DC power flow must find the evaluator's flows."""

import copy

import pandas as pd
import pytest
from gridbound.data import InputError, InputWarning
from gridbound.data.importers import apply_plan, import_case
from gridbound.hybrid import verify

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NEW = {
    "route": {"from_bus": "0", "to_bus": "2"},
    "capacitive": {"from_bus": "2", "to_bus": "0", "reactance_pu": -0.9},
    "unrated": {"from_bus": "2", "to_bus": "3", "capacity_mw": float("inf")},
    "step_up": {"from_bus": "4", "to_bus": "2", "shift_deg": 2.0},
    "shifter": {"from_bus": "1", "to_bus": "2", "shift_deg": -3.0},
    "coupled": {"from_bus": "4", "to_bus": "0", "reactance_pu": -2.0},
    "link": {"from_bus": "0", "to_bus": "4", "kind": "dc", "reactance_pu": None, "min_mw": 20, "capacity_mw": 20},
}


@pytest.fixture(scope="module")
def net():
    """The transformer's vector group turns the angles at 110 kV, and the case leaves that out."""
    net = pp.create_empty_network(sn_mva=7)
    pp.create_buses(net, 5, [220, 220, 220, 110, 110])
    for start, end, km, parallel in ((0, 1, 40, 2), (1, 2, 60, 1), (3, 4, 20, 1)):
        pp.create_line_from_parameters(net, start, end, km, 0.05, 0.4, 9, 2, parallel=parallel)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, 3, 200, 220, 110, 0.3, 12, 50, 0.1, 150, parallel=2, **tap)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=400)
    pp.create_loads(net, [1, 2, 3, 4], [20, 70, 30, 45])
    net["ne_line"] = net.line.loc[[1]].set_axis([9]).assign(from_bus=0, length_km=75.0, construction_cost=5.0)
    return net


def case_of(net, new=NEW, **overrides):
    case = import_case(net, "transmission").case
    usual = {"reactance_pu": 0.2, "capacity_mw": 500, "existing": 0, "shift_deg": 0.0, "kind": "ac"}
    rows = pd.DataFrame([usual | row for row in new.values()], pd.Index(new, name="corridor"))
    return case.replace(corridors=pd.concat([case.corridors, rows]).assign(cost=1.0, max_new=2), **overrides)


def flows_mw(planned, case):
    """By corridor, from its first bus."""
    pp.rundcpp(planned, numba=False)
    flows = dict.fromkeys(case.corridors.index, 0.0)
    for table, prefix, end in (("line", "", "from"), ("trafo", "trafo", "hv"), ("dcline", "dcline", "from")):
        for index, element in planned[table].iterrows():
            corridor = element["name"] if element["name"] in flows else f"{prefix}{index}"
            way = 1 if str(element[f"{end}_bus"]) == case.corridors.from_bus[corridor] else -1
            flows[corridor] += way * planned[f"res_{table}"].at[index, f"p_{end}_mw"]
    return list(flows.values())


@pytest.mark.parametrize("base_mva", [100, 250])
def test_every_kind_of_circuit_carries_the_evaluators_flow(net, base_mva):
    case = case_of(net)
    in_base = case.corridors.assign(reactance_pu=case.corridors.reactance_pu * base_mva / 100)
    case = case.replace(corridors=in_base, base_mva=base_mva)
    plan = pd.DataFrame({"corridor": case.corridors.index, "new_circuits": 1 + (case.corridors.index != "new9")})
    checked, planned = verify(case, plan, time_limit=0), apply_plan(net, case, plan)
    assert checked.feasible
    assert flows_mw(planned, case) == pytest.approx(checked.tables["corridors"].flow_mw.tolist(), abs=1e-6)
    assert len(net.line) == 3
    per_km = ["length_km", "r_ohm_per_km", "c_nf_per_km", "max_i_ka"]
    assert planned.line.set_index("name").loc["new9", per_km].tolist() == pytest.approx([75, 0.05, 9, 2])
    assert planned.trafo.tap_pos[planned.trafo.name == "trafo0"].tolist() == [3, 3]


@pytest.mark.parametrize(("stage", "shown"), [(2030, "2030"), (None, "2035")])
def test_a_plan_is_built_up_to_a_stage(net, stage, shown):
    case = case_of(net, stages=pd.DataFrame({"stage": ["2030", "2035"]}))
    plan = "stage 2030: route: 1; stage 2035: route: 1, step_up: 1"
    flows = verify(case, plan, time_limit=0).tables["flows"]
    expected_mw = flows.flow_mw[flows.stage == shown].tolist()
    assert flows_mw(apply_plan(net, case, plan, stage=stage), case) == pytest.approx(expected_mw, abs=1e-6)


def test_what_cannot_be_placed_is_refused_by_name(net):
    case = case_of(net, {"spur": {"from_bus": "0", "to_bus": "2"}})
    with pytest.raises(InputError, match="'2040' is not a stage"):
        apply_plan(net, case, "spur: 1", stage="2040")
    with pytest.raises(InputError, match="between buses '0' and '2' differ"):
        apply_plan(
            net, case.replace(corridors=case.corridors.assign(existing=case.corridors.existing.clip(1))), "spur: 1"
        )
    buses = pd.concat([case.buses, case.buses.loc[["2"]].rename(index={"2": "farm"})])
    corridors = case.corridors.assign(to_bus=case.corridors.to_bus.mask(case.corridors.index == "spur", "farm"))
    with pytest.raises(InputError, match=r"corridor 'spur' cannot be built.*'farm'"):
        apply_plan(net, case.replace(buses=buses, corridors=corridors), "spur: 1")


def test_a_second_slack_is_named(net):
    net = copy.deepcopy(net)
    pp.create_ext_grid(net, 2)
    with pytest.warns(InputWarning, match="ext_grid0, ext_grid1"):
        apply_plan(net, case_of(net), "route: 1")
