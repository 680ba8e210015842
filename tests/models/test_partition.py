"""The partition into feeders, against enumeration and against the arc model."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.hybrid import solve
from gridbound.hybrid.expansion.routes import Partition
from gridbound.hybrid.expansion.strategy import arc_model
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.steps.cut_loop import Proof
from gridbound.models.expansion.partition.bound import listed
from gridbound.models.expansion.partition.feeders import BRANCH, feeders_of
from gridbound.models.expansion.partition.local import FeederPool
from gridbound.models.expansion.trees import trees_if_few
from judges import feeders, write_case
from support.proofs import expansion_plan, opened, solve_with
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

INPUTS = Path(__file__).parents[1] / "inputs"


def never():
    return False


def phases(result):
    return [phase["name"] for phase in result.phases]


def with_fixed_branches(seed, more_buses=0):
    settings, tables = feeders.random_expansion(seed, more_buses)
    rng = np.random.default_rng(seed)
    for branch in tables["branches"]:
        branch["switchable"] = int(branch["conductor"] is None or rng.random() < 0.8)
    return settings, tables


@pytest.mark.parametrize("seed", seeds(20, 40))
def test_no_duals_give_a_bound_above_the_optimum(seed, tmp_path):
    settings, tables = feeders.random_expansion(seed)
    _, study, _, _ = opened(tmp_path, settings, tables)
    optimum = min(feeders.expansion_plans(settings, tables).values(), default=math.inf)
    lagrangian, rng = listed(study, 10_000, 1, never), np.random.default_rng(seed)
    for nodes in (1, 2, 1000) * 5:
        duals = rng.exponential(rng.choice([10, 100, 400]), lagrangian.dual_count)
        duals[: len(lagrangian.is_loaded)] *= np.where(lagrangian.is_loaded, 1, -0.1)
        duals[len(lagrangian.is_loaded) :] *= rng.choice([0, 0.1, 1])
        duals[[tier.capacity_at for tier in lagrangian.tiers if np.isinf(lagrangian.spare[tier.levels[-1]])]] = 0
        assert lagrangian.price(duals, lagrangian.everything, nodes)[0].bound <= optimum + 1e-7


@pytest.mark.parametrize("seed", seeds(15, 30))
def test_each_feeder_of_a_feasible_plan_is_listed_at_no_more_than_its_cost(seed, tmp_path):
    settings, tables = feeders.random_expansion(seed)
    for bus in tables["buses"]:
        bus["p_kw"] = bus["p_kw"] or (0.0 if bus["source_voltage_pu"] else 50.0)
    case, study, _, _ = opened(tmp_path, settings, tables)
    cheapest, is_complete = listed(study, 10_000, 1, never).cheapest(1000)
    prices = {frozenset(tree.members[:, BRANCH].tolist()): tree.cost for tree in cheapest}
    assert is_complete and len(prices) == len(cheapest)
    for plan in list(feeders.expansion_plans(settings, tables))[:25]:
        for feeder in feeders_of(study, to_decision(case, study, expansion_plan(tables, plan))):
            assert prices[frozenset(feeder.members[:, BRANCH].tolist())] <= feeder.cost + 1e-6


@pytest.mark.parametrize("seed", seeds(12, 24))
def test_it_agrees_with_the_arc_model_on_networks_too_large_to_enumerate(seed, tmp_path):
    case, study, _, run = opened(tmp_path, *with_fixed_branches(seed, more_buses=4))
    result = solve(case, "exact", gap=1e-6, threads=1)
    if result.phases:
        Proof(run, arc_model(study), SolverChoice()).advance()
        assert "milp" not in phases(result)
        assert (result.status, result.objective) == (
            run.status,
            run.best if run.best is None else pytest.approx(run.objective, rel=2e-6),
        )
    else:
        assert result.status == "infeasible"


@pytest.mark.parametrize("seed", range(1, 60, 3))
def test_generation_on_a_source_bus_adds_to_what_its_feeders_may_draw(seed, tmp_path):
    settings, tables = feeders.random_expansion(seed)
    loads_kva = sum(complex(bus["p_kw"], bus["q_kvar"]) for bus in tables["buses"])
    for bus in tables["buses"]:
        bus |= {"p_kw": -0.7 * loads_kva.real, "q_kvar": -0.7 * loads_kva.imag} if bus["source_voltage_pu"] else {}
    for substation in tables["substations"]:
        substation |= {"existing_mva": 0.4 * abs(loads_kva) / 1000, "max_units": 0}
    case, study, _, run = opened(tmp_path, settings, tables)
    Proof(run, arc_model(study), SolverChoice()).advance()
    result = solve(case, "exact", extend=lambda model, case: None, gap=1e-6, threads=1)
    assert (result.status, result.objective) == (run.status, None if run.best is None else pytest.approx(run.objective))


def chain(count, p_kw, idle_end=False):
    loads = [0, *[p_kw] * (count - 2), 0 if idle_end else p_kw]
    buses = [
        {"bus": f"b{i}", "kv": 11, "p_kw": load, "q_kvar": 0, "source_voltage_pu": None if i else 1.0}
        for i, load in enumerate(loads)
    ]
    branches = [
        {
            "branch": f"l{i}",
            "from_bus": f"b{i - 1}",
            "to_bus": f"b{i}",
            "length_km": 0.1,
            "conductor": "thin",
            "closed": 1,
        }
        for i in range(1, count)
    ]
    return {
        "buses": buses,
        "branches": branches,
        "conductors": feeders.CONDUCTORS,
        "substations": [{"bus": "b0", "existing_mva": 0.5, "site_cost": 100, "max_units": 2}],
        "transformers": [{"bus": "b0", "unit_mva": 2.5, "unit_cost": 120}],
    }


def test_a_plan_with_an_idle_end_seeds_the_relaxation(tmp_path):
    result = solve(write_case(tmp_path, {"problem": "expansion"}, **chain(3, 900, idle_end=True)))
    assert (result.status, result.objective) == ("optimal", 220)


def test_a_large_network_with_no_feasible_feeder_is_infeasible(tmp_path):
    case = write_case(tmp_path, {"problem": "expansion"}, **chain(5, 900))
    assert solve_with(case, Partition(many_buses=0), method="exact").status == "infeasible"


def test_a_listing_that_runs_away_gives_way_to_the_arc_model():
    result = solve_with(INPUTS / "overvoltage_bound", Partition(most_trees=3), method="exact")
    assert result.routes["partition"].startswith("the network has over 3 trees")
    assert (result.status, result.objective, phases(result)) == ("optimal", 1_271_600, ["listing", "milp"])


@pytest.mark.parametrize("method", ["hybrid", "exact", "aco", "sa", "ga", "tabu", "decompose"])
def test_every_method_copes_with_over_voltage(method):
    assert solve(INPUTS / "overvoltage", method).objective == 1_280_000
    assert solve(INPUTS / "overvoltage_bound", method).objective == 1_271_600
    hopeless = solve(INPUTS / "overvoltage_nearest", method)
    assert hopeless.status == ("infeasible" if method in ("hybrid", "exact") else "unknown")
    assert "1.0413" in " ".join(hopeless.reasons)


def test_the_pool_joins_the_better_feeder_of_each_of_two_plans(tmp_path):
    buses = [
        {
            "bus": name,
            "kv": 11,
            "p_kw": 300 * (name != "s"),
            "q_kvar": 0,
            "source_voltage_pu": 1.0 if name == "s" else None,
        }
        for name in "sab"
    ]
    routes = [{"branch": end, "from_bus": "s", "to_bus": end, "length_km": 1.0, "closed": 0} for end in "ab"]
    tables = {"buses": buses, "branches": routes, "conductors": feeders.CONDUCTORS}
    case, study, _, run = opened(tmp_path, {"problem": "expansion"}, tables)
    one, other = (
        to_decision(case, study, expansion_plan({**tables, "substations": []}, zip("ab", lines, strict=True)))
        for lines in (("thin", "thick"), ("thick", "thin"))
    )
    pool = FeederPool(study)
    assert pool.add(one) and not pool.add(one)
    Proof(run, pool.model(other), SolverChoice()).advance()
    assert run.objective == 200


@pytest.mark.parametrize("seed", seeds(12, 24))
def test_an_extension_on_the_plan_alone_is_proved_with_the_trees(seed, tmp_path):
    settings, tables = feeders.random_expansion(seed)
    plans = feeders.expansion_plans(settings, tables)
    banned = {name for name, _ in sorted(min(plans, key=plans.get, default=()))[:1]}

    def hook(model, case):
        model.banned = pyo.Constraint(sorted(banned), rule=lambda m, b: m.closed[b] <= 0)
        model.total_cost.expr += 7 * sum(model.closed.values())

    allowed = [cost + 7 * len(plan) for plan, cost in plans.items() if banned.isdisjoint(dict(plan))]
    result = solve(write_case(tmp_path, settings, **tables), "exact", extend=hook, gap=1e-6, threads=1)
    assert result.status == ("optimal" if allowed else "infeasible")
    assert result.objective == (pytest.approx(min(allowed), rel=2e-6) if allowed else None)


def test_the_trees_least_currents_stay_under_those_of_their_cheapest_sizings():
    trees = trees_if_few(make_study(load_case("city43")), never)
    loads = trees.cheapest.sums(trees.lagrangian.net.load)
    source_pu = trees.lagrangian.net.source_voltage[trees.cheapest.source]
    head_pu = trees.current_pu[trees.cheapest.starts]
    assert (np.abs(loads) / source_pu <= head_pu).all() and (
        head_pu <= np.abs(trees.cheapest.power) / source_pu * (1 + 1e-9)
    ).all()
