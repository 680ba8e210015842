"""Published optima, and the awkward small cases whose results come from trying every plan."""

import pytest
from gridbound.data import load_case
from gridbound.hybrid import solve

SWITCHED = {"max_fixed_banks": 0, "max_switched_banks": 68}


def slow(*row):
    return pytest.param(*row, marks=pytest.mark.slow)


def check(case, optimum, method="hybrid"):
    result = solve(case, method, threads=1, time_limit=600)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6, abs=6e-4))
    assert result.objective * (1 - 1e-4) <= result.bound <= result.objective


@pytest.mark.parametrize(
    ("name", "settings", "optimum"),
    [
        ("garver6", {}, 200),
        ("garver6", {"dispatch": "redispatch"}, 110),
        ("garver6", {"security": "n-1"}, 298),
        ("garver6", {"security": "n-1", "dispatch": "redispatch"}, 180),
        ("baranwu33", {}, 139.551),
        ("grainger9", {}, 308909.30),
        ("grainger9", {"max_fixed_banks": 0, "max_switched_banks": 4}, 307660.34),
        ("grainger9", {"max_fixed_banks": 0, "max_switched_banks": 5}, 307586.8),
        ("baranwu69_caps", {}, 105683.40),
        ("city43", {}, 2411700),
        slow("mantovani136", {}, 280.193),
        slow("baranwu69_caps", SWITCHED, 104339.18),
        slow("baranwu69_caps", {**SWITCHED, "max_units": 6}, 103506.8),
    ],
)
def test_bundled_cases_are_proved(name, settings, optimum):
    check(load_case(name, **settings), optimum)


@pytest.mark.parametrize(
    ("name", "settings", "optimum"),
    [
        ("ieee24", {}, 152),
        ("ieee24", {"dispatch": "fixed"}, 218),
        ("civanlar16", {}, 466.127),
        ("baranwu69", {}, 99.619),
        ("tpc84", {}, 469.878),
        ("gomez23", {}, 151727.44),
        ("gomez23", {"loss_cost_per_kw": 1305.129}, 170968.53),
        ("munoz24", {}, 3408997),
        slow("ieee300", {}, 42.7),
        slow("zhang118", {}, 869.730),
        slow("guimaraes202", {}, 511.176),
        slow("nahman25", {}, 619500),
    ],
)
def test_benchmark_cases_are_proved(published_case, name, settings, optimum):
    check(load_case(published_case(name), **settings), optimum)


@pytest.mark.parametrize("method", ["hybrid", "exact"])
@pytest.mark.parametrize(
    ("name", "settings", "optimum"),
    [
        ("wide_angle", {}, 0),
        ("no_rating", {}, 11),
        ("harmful_line", {}, 20),
        ("emergency_rating", {}, 38),
        ("emergency_rating", {"emergency_rating": 1.2}, 8),
        ("parallel_switches", {}, 16.935),
        ("empty_loop", {}, 8.194),
        ("backfeed", {}, 19.891),
    ],
)
def test_awkward_cases_are_proved(inputs, name, settings, optimum, method):
    check(load_case(inputs / name, **settings), optimum, method)


@pytest.mark.parametrize(
    ("name", "optimum", "seeds", "hits"),
    [
        ("garver6", 200, 10, 10),
        slow("garver6", 200, 30, 30),
        ("baranwu33", 139.551347, 10, 9),
        slow("grainger9", 308909.30, 10, 9),
        slow("baranwu69_caps", 105683.40, 10, 9),
    ],
)
def test_the_ant_colony_alone_reaches_the_optimum(name, optimum, seeds, hits):
    costs = [solve(name, "aco", seed=seed).objective for seed in range(seeds)]
    assert sum(cost == pytest.approx(optimum, rel=1e-7) for cost in costs) >= hits


@pytest.mark.slow
@pytest.mark.parametrize("warm_start", [True, False])
def test_decomposition_alone_reaches_the_optimum_of_city43(warm_start):
    costs = [
        solve("city43", "decompose", seed=seed, options={"warm_start": warm_start}).objective for seed in range(10)
    ]
    assert sum(cost == pytest.approx(2411700) for cost in costs) >= 9
