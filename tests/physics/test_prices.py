"""Nodal prices against finite differences of an independent LP, and where a unit or a line is exactly full."""

import math

import numpy as np
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.hybrid import solve
from gridbound.physics.transmission.tables import describe
from gridbound.report import figures, load_result, save_result
from judges import staged_grids, write_case
from support.cli import run, strict_json
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

STEP_MW = 1e-3


@pytest.mark.parametrize(
    ("name", "prices"), [("price_at_capacity", [70, 70]), ("price_unconnected", [20, 20, 70, math.nan])]
)
def test_a_price_is_that_of_the_next_mw(name, prices, inputs):
    assert solve(inputs / name).tables["buses"].price_per_mwh.tolist() == pytest.approx(prices, nan_ok=True)


def test_a_bus_that_cannot_be_served_has_no_price_in_any_report(inputs, tmp_path, capfd):
    ran = run(capfd, "solve", inputs / "price_unconnected", "--out", tmp_path)
    assert "from 20 at bus A to 70 at bus C" in (text := " ".join(ran.out.split()))
    assert "No more can be served at bus D." in text
    assert strict_json((tmp_path / "result.json").read_text())["status"] == "optimal"  # so it holds no NaN
    result = load_result(tmp_path)
    assert result.tables["buses"].price_per_mwh.isna().tolist() == [False, False, False, True]
    assert ">nan<" not in (tmp_path / "report.html").read_text().lower()
    chart = figures(result)["prices"]
    assert chart.axes[0].lines[0].get_ydata().tolist() == pytest.approx([20, 20, 70, math.nan], nan_ok=True)


def test_a_grid_with_no_reserve_has_no_prices(inputs, tmp_path):
    case = load_case(inputs / "price_at_capacity")
    case.buses.loc["B", "demand_mw"] = 200
    result = solve(case)
    assert result.tables["buses"].price_per_mwh.isna().all()
    assert "prices" not in figures(result)
    assert "one more MWh costs" not in save_result(result, tmp_path)[-1].read_text()


def round_case(seed):
    """Every figure is a multiple of 10 MW, so that units and lines are often exactly full. Some states cost nothing."""
    rng = np.random.default_rng([seed, 5])
    count = int(rng.integers(3, 7))
    buses = [{"bus": f"b{i}", "demand_mw": 10.0 * rng.choice([0, 0, 1, 2])} for i in range(count)]
    generators = [
        {
            "generator": f"g{g}",
            "bus": f"b{rng.integers(count)}",
            "min_mw": float(rng.choice([0, 0, 0, -10])),
            "max_mw": 10.0 * rng.integers(1, 4),
            "cost_per_mwh": float(rng.choice([-5, 0, 20, 20, 45, 70])),
            "cost_per_h": 1.0,
        }
        for g in range(count + 1)
    ]
    corridors = []
    for c in range(count + 2):
        start, end = rng.choice(count, 2, replace=False)
        row = {"corridor": f"c{c}", "from_bus": f"b{start}", "to_bus": f"b{end}", "cost": 1.0, "max_new": 1}
        row |= {"capacity_mw": 10.0 * rng.integers(1, 3), "existing": int(rng.choice([0, 1, 1, 2]))}
        corridors.append(row | ({"kind": "dc"} if rng.random() < 0.2 else {"reactance_pu": rng.choice([0.1, 0.2])}))
    scenarios = [{"scenario": f"s{s}", "hours": 2190.0, "scale": scale} for s, scale in enumerate([1, 0.5, 0, 1])]
    free = [{"generator": row["generator"], "scenario": "s3", "cost_per_mwh": 0.0} for row in generators]
    settings = {"format": 2, "problem": "transmission", "dispatch": "redispatch", "security": "none", "base_mva": 100.0}
    tables = {"buses": buses, "generators": generators, "corridors": corridors, "scenarios": scenarios}
    return settings, tables | {"generator_values": free}


@pytest.mark.parametrize("seed", seeds(15, 200))
def test_prices_are_the_right_derivatives_of_the_hourly_cost(seed, tmp_path):
    settings, tables = round_case(seed)
    study = make_study(load_case(write_case(tmp_path, settings, **tables)))
    found = describe(study, np.zeros_like(study.max_new)).tables["dispatch"].set_index(["scenario", "bus"])

    def cost(scenario, injection_mw):
        return staged_grids.Judge(settings, tables, injection_mw).hourly_cost({}, scenario, study.existing)

    for scenario in tables["scenarios"]:
        now = cost(scenario, {})
        slopes = [(cost(scenario, {bus: -STEP_MW}) - now) / STEP_MW for bus in study.bus_ids]
        expected = [slope if math.isfinite(slope) else math.nan for slope in slopes]
        assert found.price_per_mwh[scenario["scenario"]].tolist() == pytest.approx(expected, abs=1e-4, nan_ok=True)
