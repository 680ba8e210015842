"""The chain model of reconfiguration, against enumeration by a judge that shares no code with it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.hybrid import solve
from gridbound.hybrid.reconfiguration.routes import ChainMilp
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.steps.cut_loop import Proof
from gridbound.hybrid.steps.tightening import tighten_bounds
from gridbound.models.reconfiguration.chains.bound_tightening import ChainBoundTightening
from gridbound.models.reconfiguration.chains.dual import dual_bounds_kw
from gridbound.models.reconfiguration.chains.formulation import ChainFormulation
from gridbound.models.reconfiguration.chains.intervals import loss_ceilings
from gridbound.models.reconfiguration.chains.planes import EXCESS, LOSS_P, TreeRows, tangent_planes
from gridbound.models.reconfiguration.formulation import quick_bound
from judges import active_feeders, feeders
from support.proofs import opened, solve_with, switching_plan

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def check_against_enumeration(seed, folder):
    settings, tables = feeders.consuming_feeder(seed)
    case, study, problem, run = opened(folder, settings, tables)
    costs = feeders.reconfiguration_plans(settings, tables)
    if problem.evaluator.obstacles(study, False):
        assert not costs
        return
    formulation = ChainFormulation(study)
    Proof(run, formulation, SolverChoice()).advance()
    assert run.status == ("optimal" if costs else "infeasible")
    assert run.objective == pytest.approx(min(costs.values(), default=math.inf), rel=1e-6, abs=1e-9)
    check_admits(formulation, case, study, tables, costs)


def check_admits(formulation, case, study, tables, costs):
    decisions = {plan: to_decision(case, study, switching_plan(tables, plan)) for plan in list(costs)[:25]}
    for decision in decisions.values():
        formulation.cuts_at(decision, 1e-6)
    model = formulation.model
    rows = [row for row in model.component_data_objects(pyo.Constraint) if not row.name.startswith("excluded")]
    rows = [row for row in rows if "junction_states" not in row.name]  # which only define what narrowing probes
    for plan, decision in decisions.items():
        for variable, value in formulation.plan_values(decision) + formulation.state_values(decision):
            assert variable.lb - 1e-7 <= value <= variable.ub + 1e-7, variable.name
            variable.set_value(value, skip_validation=True)
        assert [row.name for row in rows if row.slack() < -1e-7] == []
        assert pyo.value(model.cost) == pytest.approx(costs[plan], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_chain_model_finds_the_optimum_and_admits_every_feasible_plan_at_its_cost(seed, tmp_path):
    check_against_enumeration(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 600))
def test_the_chain_model_on_many_more_feeders(seed, tmp_path):
    check_against_enumeration(seed, tmp_path)


@pytest.mark.parametrize("seed", [*range(16), *(pytest.param(n, marks=pytest.mark.slow) for n in range(16, 600))])
def test_the_chain_model_admits_every_feasible_plan_where_power_flows_both_ways(seed, tmp_path):
    settings, tables = active_feeders.random_reconfiguration(seed)
    if costs := active_feeders.reconfiguration_plans(settings, tables):
        case, study, _, run = opened(tmp_path, settings, tables)
        formulation = ChainFormulation(study)
        for _ in range(3):  # for cuts at points that no plan has
            assert Proof(run, formulation, SolverChoice()).relax(run.should_stop).status == "finished"
            formulation.separate(1e-6)
        check_admits(formulation, case, study, tables, costs)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))])
def test_narrowing_keeps_every_feasible_plan(seed, tmp_path):
    settings, tables = active_feeders.random_reconfiguration(seed)
    costs = active_feeders.reconfiguration_plans(settings, tables)
    case, study, problem, run = opened(tmp_path, settings, tables)
    if costs and not study.feeder.only_consumes:
        formulation = ChainFormulation(problem.evaluator.lenient(study))
        tightening = ChainBoundTightening(formulation.flows)
        tighten_bounds(Proof(run, formulation, SolverChoice()), tightening)
        assert run.bound <= min(costs.values()) + 1e-6 * abs(min(costs.values()))
        check_admits(formulation, case, study, tables, costs)


@pytest.mark.parametrize("seed", [48, 52])
def test_a_proof_that_stalls_among_infeasible_plans_is_narrowed_and_ends_rightly(seed, tmp_path):
    settings, tables = active_feeders.random_reconfiguration(seed)
    optimum = min(active_feeders.reconfiguration_plans(settings, tables).values(), default=None)
    result = solve_with(opened(tmp_path, settings, tables)[0], ChainMilp(patience_seconds=0), method="exact", gap=1e-6)
    assert "narrow" in [phase["name"] for phase in result.phases]
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert optimum is None or result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 300))])
def test_the_dual_bound_is_under_every_feasible_plan(seed, tmp_path):
    settings, tables = feeders.consuming_feeder(seed)
    if costs := feeders.reconfiguration_plans(settings, tables):
        study = opened(tmp_path, settings, tables)[1]
        assert all(bound <= min(costs.values()) * (1 + 1e-9) for bound in dual_bounds_kw(study))


def test_the_dual_bound_closes_most_of_the_gap_that_the_meshed_network_leaves():
    case, optimum_kw = load_case("mantovani136"), 280.193
    result = solve(case, gap=0.05, threads=1, options={"sa.iterations": 1, "route": "ascent"})
    assert result.phases[-1]["name"] == "ascent"
    assert (quick_bound(make_study(case)) + optimum_kw) / 2 < result.bound < optimum_kw


def random_tree(rng, count, both_ways):
    """Its rows, and the same buses and lines for the judge. The start is bus −1."""
    up = np.array([int(rng.integers(-1, k)) if k else -1 for k in range(count)])
    ohm, kva = (rng.uniform(0.1, 1, count) + 1j * rng.uniform(0, 1, count) for _ in range(2))
    kva = 500 * kva - both_ways * rng.choice([0, 1500, 800j], count)
    shunt_kva, charging_us = both_ways * rng.choice([0, 20 - 500j, 300j], count), both_ways * rng.uniform(0, 4e3, count)
    ratio, base_ohm = 1 + both_ways * rng.choice([0, 0.02, -0.02], count), feeders.KV**2
    half = 0.5e-6 * charging_us * base_ohm
    branches = ohm / base_ohm * ratio**2, half / ratio**2, ratio**-2.0, -1j * half / ratio**2
    limits = (np.full(count, limit) for limit in (np.inf, 15.0, 0.78, 1.1 if both_ways else 1.0))
    rows = TreeRows(up, *branches, shunt_kva / 1000 - 1j * half, kva / 1000, *limits, 1.0, 1000.0 * both_ways)
    buses = {
        k: {"kva": kva[k], "shunt_kw": shunt.real, "shunt_kvar": shunt.imag, "source_voltage_pu": None}
        for k, shunt in enumerate(shunt_kva)
    }
    lines = [
        {"branch": k, "from_bus": up[k], "to_bus": k, "r_ohm": z.real, "x_ohm": z.imag}
        | {"charging_us": charging_us[k], "ratio": ratio[k]}
        for k, z in enumerate(ohm)
    ]
    return rows, buses, lines


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_trees_planes_touch_its_ac_flow_at_their_own_point_and_stay_under_it_elsewhere(seed, both_ways):
    rng, count, tries = np.random.default_rng(seed), 6, 12
    (rows, buses, lines), exit_ = random_tree(rng, count, both_ways), int(rng.integers(count))
    points = np.c_[rng.uniform(-3 * both_ways, 3, (tries, 2)), rng.uniform(-0.08 * both_ways, 0.08, tries)]
    points, trees = np.c_[points, np.ones((tries, 2))], np.tile([0, count, exit_], (tries, 1))
    planes, values = tangent_planes(rows, trees, points, np.zeros((tries, 6)))
    ceiling = loss_ceilings(rows, trees[:1], np.c_[points.min(axis=0), points.max(axis=0)][None, :3])[0]
    # Where loads only consume, the model asks for no planes over the reactive loss and the drop.
    asked = slice(None) if both_ways else slice(EXCESS + 1)
    for own, (p, q, drop, *_) in enumerate(points):
        start = {-1: {"kva": 0, "source_voltage_pu": math.sqrt(1 - drop)}}
        passing = {exit_: buses[exit_] | {"kva": buses[exit_]["kva"] + 1000 * complex(p, q)}}
        flow = active_feeders.power_flow(buses | passing | start, lines)
        voltage_sq = np.array([flow.voltage_pu[k] for k in range(count)]) ** 2
        excess = 10 * max((rows.least_sq - voltage_sq).max(), (voltage_sq - rows.most_sq).max() if both_ways else -1)
        reactive, fall = flow.loss_kvar / 1000, 1 - voltage_sq[exit_]
        true = np.array([flow.loss_kw / 1000, reactive, fall, max(excess, -1), -reactive, -fall])
        reached = planes @ np.array([p, q, drop, 1, true[LOSS_P]])
        assert values[own] == pytest.approx(true, rel=1e-7, abs=1e-10)
        assert reached[own, asked] == pytest.approx(true[asked], rel=1e-7, abs=1e-9)
        true[EXCESS] = max(true[EXCESS], 0)
        assert (reached <= true + 1e-10)[:, asked].all()
        assert excess > 0 or true[LOSS_P] <= ceiling[:4] @ [p, q, drop, 1]


@pytest.mark.parametrize(("margin_pu", "status"), [(2e-6, "infeasible"), (-2e-6, "optimal")])
def test_a_sources_own_lateral_is_held_to_the_limit_as_the_evaluator_holds_it(margin_pu, status):
    case = load_case("baranwu33")
    case.buses.loc["far", ["kv", "p_kw", "q_kvar"]] = [12.66, 1200.0, 0.0]
    case.branches.loc["spur"] = case.branches.iloc[0]
    case.branches.loc["spur", ["to_bus", "r_ohm", "x_ohm"]] = ["far", 10.0, 0.0]
    far_pu = (1 + math.sqrt(1 - 4 * 1.2 * 10 / 12.66**2)) / 2
    assert solve(case.replace(voltage_min_pu=far_pu + margin_pu), "exact", time_limit=30).status == status
