"""The example scripts run as they stand."""

import re
import runpy
from pathlib import Path

import pytest
from gridbound import evaluate
from judges.newton import in_pandapower

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in (ROOT / "examples").glob("*.py"))


def test_load_shedding():
    results = example("load_shedding")["results"]
    assert {price: result.objective for price, result in results.items()} == pytest.approx({0.1: 37, 0.3: 101, 1: 110})
    assert [result.variables["shed"].sum() > 0 for result in results.values()] == [True, True, False]


def test_generator_siting():
    names = example("generator_siting")
    result = names["result"]
    assert (result.status, names["bus"], round(result.objective, 2)) == ("optimal", "6", 103.97)
    assert result.objective == pytest.approx(in_pandapower(result)[0], rel=1e-6)


def test_budget_cap():
    names = example("budget_cap")
    free, capped = names["free"], names["capped"]
    assert free.status == capped.status == "optimal"
    assert 0 < capped.costs["banks"] <= names["budget"]
    assert free.objective < capped.objective < capped.facts["cost_before"]


def test_exclusive_routes():
    result = example("exclusive_routes")["result"]
    assert result.status == "optimal" and result.objective > 200
    assert not {"9", "14"} <= set(result.plan["corridor"])
    assert evaluate("garver6", result.plan).feasible


def test_switching_limit():
    result = example("switching_limit")["result"]
    # The best single exchange of branches, by trying them all.
    assert (result.status, round(result.objective, 3)) == ("optimal", round(best_exchange(result.case), 3))
    assert len(result.changes) == 2


def best_exchange(case):
    closed = case.branches["closed"]
    losses_kw = []
    for tie in closed.index[closed == 0]:
        for other in closed.index[closed == 1]:
            plan = closed.copy()
            plan[[tie, other]] = plan[[other, tie]].to_numpy()
            if (evaluation := evaluate(case, plan.reset_index())).feasible:
                losses_kw.append(evaluation.objective)
    return min(losses_kw)


def test_generation_cost():
    result = example("generation_cost")["result"]
    assert result.status == "optimal"
    assert result.costs["new_circuits"] > 110  # the cheapest circuits under redispatch
    assert 760 * 0.3 < result.costs["extension"] < 760 * 1.0


def test_own_heuristic(capsys):
    names = example("own_heuristic")
    assert (names["check"].verdict, names["check"].best_objective) == ("suboptimal", 200)
    assert (names["result"].status, names["result"].objective) == ("optimal", 200)
    assert re.search(r"aco +200.0 +200.0+ +200.0 +1.0", capsys.readouterr().out)


def test_demand_growth(capsys):
    example("demand_growth")
    *planned, last = capsys.readouterr().out.splitlines()
    costs = [float(re.search(r"optimal, (\d+)", line)[1]) for line in planned]
    assert costs == sorted(costs) and costs[0] == 110 < costs[-1]
    assert "infeasible" in last and "30 MW short" in last


def test_emissions_cap():
    names = example("emissions_cap")
    result, rates = names["result"], names["TONNES_PER_MWH"]
    last = result.tables["generators"].query("stage == '2040'")
    tonnes = last["output_mw"] * last["generator"].map(rates) * last["scenario"].map(result.case.scenarios["hours"])
    assert (result.status, tonnes.sum()) == ("optimal", pytest.approx(names["CAP_TONNES"]))
    names["emissions_cap"].__globals__["CAP_TONNES"] += 100
    looser = evaluate(result.case, result.plan, extend=names["emissions_cap"])
    assert result.duals["emissions"] == pytest.approx((looser.objective - result.objective) / 100, rel=1e-4)
    assert result.duals["emissions"] < 0


def test_storage():
    names = example("storage")
    result, variables = names["result"], names["result"].variables
    assert result.status == "optimal" and result.objective < names["plain"].objective == 110
    stored_mwh = 20 * names["EFFICIENCY"] * variables["charge_mw"][:, "night"]
    assert stored_mwh.tolist() == pytest.approx((4 * variables["discharge_mw"][:, "peak"]).tolist())


def test_cvar():
    names = example("cvar")
    result = names["result"]
    peak, base = result.tables["states"].query("stage == '2040'")["hourly_cost"]
    share = 1760 / 8760 / names["TAIL"]
    assert result.costs["extension"] == pytest.approx(names["PRICE"] * (share * peak + (1 - share) * base))
    assert result.status == "optimal" and result.costs["new_circuits"] > names["plain"].costs["new_circuits"]


def test_line_switching():
    names = example("line_switching")
    result = names["result"]
    assert (names["plain"].objective, result.status, result.objective) == (40, "optimal", pytest.approx(0.1))
    assert result.variables["opened"].to_dict() == {"weak": 1, "north": 0, "south": 0}
