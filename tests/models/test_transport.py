"""The quick bound on each stage of an expansion, against trying every plan."""

import numpy as np
import pytest
from gridbound.data import Case, load_case
from gridbound.data.loading import make_study
from gridbound.data.problems.expansion.stages import stages_apart
from gridbound.hybrid.solvers import SolverChoice, Watch, open_solver
from gridbound.models.expansion.transport import transport_model
from gridbound.physics.expansion.evaluator import lenient
from judges import active_feeders, write_case
from support.listed_cases import table
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

ACTIVE = ("gen_kw", "gen_kvar", "shunt_kw", "shunt_kvar", "charging_us", "ratio", "live_end", "voltage_max_pu")
SEEDS = seeds(6, 120)


def consuming_case(seed, staged):
    """Each bus has its own power factor, and its own share of the peak in each scenario."""
    rng, (settings, tables) = np.random.default_rng(seed), active_feeders.random_expansion(seed, staged)
    settings.pop("voltage_max_pu", None)
    for row in (*tables["buses"], *tables["branches"]):
        row |= dict.fromkeys(row.keys() & ACTIVE)
    for row in tables["buses"]:
        row |= {"p_kw": abs(row["p_kw"]), "q_kvar": abs(row["p_kw"]) * rng.random()}
    for row in tables["conductors"]:
        row["charging_us_per_km"] = 0.0
    tables["scenarios"] = [{"scenario": name, "hours": 3000, "scale": 1} for name in ("day", "night")]
    tables["bus_values"] = [
        {"bus": row["bus"], "scenario": "night", "p_kw": row["p_kw"] * rng.uniform(0.5, 1.1)} for row in tables["buses"]
    ]
    return settings, tables


def transport_bound(study):
    return open_solver(transport_model(lenient(study)), SolverChoice()).solve(60, 0, Watch()).bound


@pytest.mark.parametrize("seed", SEEDS)
def test_no_plan_costs_less_than_the_transport_model(seed, tmp_path):
    settings, tables = consuming_case(seed, staged=False)
    study = make_study(load_case(write_case(tmp_path, settings, **tables)))
    assert study.only_consumes
    if (optimum := active_feeders.expansion_optimum(settings, tables)) is not None:
        assert transport_bound(study) <= optimum * (1 + 1e-7) + 1e-9


@pytest.mark.parametrize("seed", SEEDS)
def test_the_quick_bounds_of_the_stages_add_up_to_a_bound(seed, tmp_path):
    settings, tables = consuming_case(seed, staged=True)
    if (optimum := active_feeders.expansion_optimum(settings, tables)) is not None:
        stages = stages_apart(make_study(load_case(write_case(tmp_path, settings, **tables))))
        assert sum(map(transport_bound, stages)) <= optimum * (1 + 1e-7) + 1e-9


def test_the_bound_has_whole_transformers_and_nearly_all_losses():
    tables = {
        "buses": table("bus kv p_kw q_kvar source_voltage_pu", ("S", 10, 0, 0, 1.0), ("A", 10, 800, 600, None)),
        "branches": table("branch from_bus to_bus r_ohm x_ohm closed", ("SA", "S", "A", 1, 1, 1)),
        "conductors": table("conductor r_ohm_per_km x_ohm_per_km rating_a", ("thin", 1, 1, 100)),
        "substations": table("bus existing_mva site_cost max_units", ("S", 1.005, 0, 1)),
        "transformers": table("bus unit_mva unit_cost", ("S", 5, 70)),
    }
    study = make_study(load_case(Case("line", "expansion", {"loss_cost_per_kw": 3}, tables)))
    # 1 MVA at 10 kV loses 10 kW in 1 ohm, and those losses overload the substation.
    assert transport_bound(study) == pytest.approx(70 + 3 * 10)
