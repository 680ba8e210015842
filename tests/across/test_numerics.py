"""Data of very different magnitudes, on which a solver's absolute tolerances could give a false proof."""

import numpy as np
import pytest
from gridbound.hybrid import solve
from judges import feeders, grids, write_case
from support import random_trials
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def least_loss(settings, tables):
    return min(feeders.reconfiguration_plans(settings, tables).values(), default=None)


def switches_as_tiny_impedances(seed):
    settings, tables = feeders.random_reconfiguration(seed)
    rng = np.random.default_rng(seed)
    for branch in tables["branches"]:
        factor = float(rng.choice([1, 1e-4, 1e-6]))
        branch |= {"r_ohm": factor * branch["r_ohm"], "x_ohm": factor * branch["x_ohm"]}
    return settings, tables, least_loss(settings, tables)


def a_large_load_at_the_source(seed):
    settings, tables = feeders.random_reconfiguration(seed)
    for bus in tables["buses"]:
        bus |= {"p_kw": bus["p_kw"] / 100, "q_kvar": bus["q_kvar"] / 100}
    tables["buses"][0]["p_kw"] = 20_000
    return settings, tables, least_loss(settings, tables)


def a_small_load_at_low_voltage(seed):
    """The same network at twenty times the voltage, beside a house on a source of its own."""
    settings, tables = feeders.random_reconfiguration(seed)
    settings = {key: value for key, value in settings.items() if key.startswith(("problem", "voltage"))}
    optimum = least_loss(settings, tables)
    for bus in tables["buses"]:
        bus |= {"kv": 20 * bus["kv"], "p_kw": 400 * bus["p_kw"], "q_kvar": 400 * bus["q_kvar"]}
    for branch in tables["branches"]:
        branch["rating_a"] = branch["rating_a"] and 20 * branch["rating_a"]
    low = {"kv": 0.4, "q_kvar": 0.0}
    tables["buses"] += [
        {**low, "bus": "pole", "p_kw": 0.0, "source_voltage_pu": 1.0},
        {**low, "bus": "house", "p_kw": 1.0, "source_voltage_pu": None},
    ]
    service = {"branch": "service", "from_bus": "pole", "to_bus": "house", "r_ohm": 0.001, "x_ohm": 0.001}
    tables["branches"].append(tables["branches"][0] | service | {"rating_a": None, "closed": 1})
    return settings, tables, None if optimum is None else 400 * optimum + 0.001 / 160


def prohibitive_prices(seed):
    """Most circuits on offer cost a billion, as planners mark what must not be built."""
    settings, tables = grids.random_grid(seed)
    optimum = grids.optimum(settings, tables)
    dear = {"cost": 1e9, "existing": 0, "max_new": 9}
    extra = [{**tables["corridors"][k % 2], "corridor": f"dear{k}", **dear} for k in range(4 * (optimum is not None))]
    return settings, {**tables, "corridors": tables["corridors"] + extra}, optimum


def check(make, seed, folder):
    settings, tables, optimum = make(seed)
    result = solve(write_case(folder, settings, **tables), "exact", threads=1)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.objective == (optimum and pytest.approx(optimum, rel=1e-4))


KINDS = [switches_as_tiny_impedances, a_large_load_at_the_source, a_small_load_at_low_voltage, prohibitive_prices]


@pytest.mark.parametrize("seed", [*seeds(12, 22), 91, 239, 269, 427, 453, 561])
@pytest.mark.parametrize("make", KINDS)
def test_the_exact_model_equals_enumeration(make, seed, tmp_path):
    check(make, seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1400))
@pytest.mark.parametrize("make", KINDS)
def test_the_exact_model_equals_enumeration_on_many_more(make, seed, tmp_path):
    check(make, seed, tmp_path)


@pytest.mark.parametrize("method", ["exact", "hybrid"])
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("spread_reactances", 0),
        ("rounded_balance", 30),
        ("two_voltages", 0.337416),
        ("reverse_flow", 0.5),
        ("small_capacitor", 0.165533),
        ("dear_losses", 1_762_386_983.77),
    ],
)
def test_badly_scaled_inputs(inputs, name, optimum, method):
    result = solve(inputs / "scales" / name, method, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=3e-6))


@pytest.mark.parametrize(("over_mw", "optimum"), [(9e-7, 0), (2e-6, 10)])
def test_a_proof_admits_the_overload_that_the_evaluator_does(over_mw, optimum, tmp_path):
    buses = [{"bus": "g", "demand_mw": 0, "gen_max_mw": 1}, {"bus": "a", "demand_mw": 1e-3 + over_mw, "gen_max_mw": 0}]
    line = {"from_bus": "g", "to_bus": "a", "reactance_pu": 0.1, "capacity_mw": 1e-3, "cost": 10, "existing": 1}
    case = write_case(tmp_path, {"problem": "transmission"}, buses=buses, corridors=[line | {"max_new": 1}])
    assert solve(case, "exact").objective == optimum


@pytest.mark.parametrize("seed", [*seeds(60, 300), 450, 808, 1185, 1370, 4762])
def test_random_cases_with_hooks_and_wide_spreads_are_proved_right(seed):
    verdict, found = random_trials.run_trial(seed)
    assert verdict in ("right", "refused"), found
