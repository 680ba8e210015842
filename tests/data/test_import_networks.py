"""Small networks of the kinds that other tools get wrong. The values are from pandapower, or worked out on paper."""

import re

import pytest
from gridbound.data.importers import import_case
from gridbound.hybrid import solve

PRICES = {"energy_price": 0.08, "unit_kvar": 150, "unit_cost": 150, "max_units": 6}


def solved(inputs, name, problem, **overrides):
    return solve(import_case(inputs / "networks" / name, problem, **overrides).case, "exact", threads=1)


@pytest.mark.parametrize(
    ("name", "problem", "optimum"),
    [
        ("candidate_angle_limit.m", "transmission", 10),
        ("phase_shifter.m", "transmission", 0),
        ("dc_link.m", "transmission", 0),
        ("pandapower_candidates.json", "transmission", 7),
        ("flexible_load.json", "transmission", 0),
        ("no_minimum.json", "transmission", 0),
        ("voltage_by_level.json", "reconfiguration", 109.183),
        ("tapped_supply.json", "reconfiguration", 99.127),
        ("existing_capacitor.json", "reconfiguration", 12.002),
        ("lv_420_volt.json", "reconfiguration", 1.150),
        ("double_cable.json", "reconfiguration", 106.025),
        ("faulted_line.json", "reconfiguration", 25.401),
    ],
)
def test_the_optimum_is_proved(inputs, name, problem, optimum):
    result = solved(inputs, name, problem)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=0.0005)


@pytest.mark.parametrize(
    ("name", "problem", "percent"),
    [("winding_rating.json", "reconfiguration", 104.2), ("supply_bus_generator.json", "expansion", 121.3)],
)
def test_an_overloaded_transformer_is_found(inputs, name, problem, percent):
    result = solved(inputs, name, problem)
    value, limit = re.search(r"trafo0.* is ([\d.]+) \w+ against a limit of ([\d.]+)", " ".join(result.reasons)).groups()
    assert result.status == "infeasible" and 100 * float(value) / float(limit) == pytest.approx(percent, abs=0.05)


def test_cables_supply_reactive_power(inputs):
    result = solved(inputs, "cable_charging.json", "capacitor", **PRICES)
    assert (result.status, result.short_form) == ("optimal", "2: 150 kvar")
    assert result.objective == pytest.approx(49_390, abs=1)
