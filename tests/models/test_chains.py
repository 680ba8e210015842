"""The chain model of reconfiguration, against enumeration by a judge that shares no code with it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.data.plans import to_decision
from gridbound.hybrid import solve
from gridbound.hybrid.solvers import SolverChoice
from gridbound.hybrid.steps.cut_loop import Proof
from gridbound.models.reconfiguration.chains.formulation import ChainFormulation
from gridbound.models.reconfiguration.chains.tree_tangents import EXCESS, EXIT_DROP, LOSS_P, Rows, tangent_planes
from judges import feeders
from support.proofs import opened, switching_plan

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def consuming_feeder(seed):
    """Long enough to have laterals and chains of several branches."""
    rng = np.random.default_rng(seed)
    buses, pairs, closed_count = feeders.random_network(rng, int(rng.integers(7, 14)), int(rng.integers(2, 5)), False)
    scale = rng.choice([0.02, 0.5, 0.5, 1.0])
    for bus in buses:
        bus |= {"p_kw": scale * bus["p_kw"], "q_kvar": scale * bus["q_kvar"]}
    branches = [row | {"x_ohm": abs(row["x_ohm"])} for row in feeders.random_branches(rng, pairs, closed_count)]
    return {"problem": "reconfiguration", **feeders.random_limits(rng)}, {"buses": buses, "branches": branches}


def check_against_enumeration(seed, folder):
    settings, tables = consuming_feeder(seed)
    case, study, problem, run = opened(folder, settings, tables)
    costs = feeders.reconfiguration_plans(settings, tables)
    if problem.evaluator.obstacles(study, False):
        assert not costs
        return
    formulation = ChainFormulation(study)
    Proof(run, formulation, SolverChoice()).advance()
    assert run.status == ("optimal" if costs else "infeasible")
    assert run.objective == pytest.approx(min(costs.values(), default=math.inf), rel=1e-6, abs=1e-9)
    decisions = {plan: to_decision(case, study, switching_plan(tables, plan)) for plan in list(costs)[:25]}
    for decision in decisions.values():
        formulation.cuts_at(decision, 1e-6)
    model = formulation.model
    rows = [row for row in model.component_data_objects(pyo.Constraint) if not row.name.startswith("excluded")]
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


@pytest.mark.parametrize("seed", range(10))
def test_a_trees_planes_touch_its_ac_flow_at_their_own_point_and_stay_under_it_elsewhere(seed):
    rng, count = np.random.default_rng(seed), 6
    up = np.array([int(rng.integers(-1, k)) if k else -1 for k in range(count)])
    ohm, kva = (rng.uniform(0.1, 1, count) + 1j * rng.uniform(0, 1, count) for _ in range(2))
    kva, base_ohm, exit_ = 500 * kva, feeders.KV**2, int(rng.integers(count))
    rows = Rows(up, ohm / base_ohm, kva / 1000, np.full(count, np.inf), 1.0, 0.5)
    points = np.c_[rng.uniform(0, 3, (8, 2)), rng.uniform(0, 0.15, 8), np.ones(8)]
    planes = tangent_planes(rows, np.tile([0, count, exit_], (8, 1)), points)
    lines = [
        {"branch": k, "from_bus": up[k], "to_bus": k, "r_ohm": z.real, "x_ohm": z.imag, "rating_a": None}
        for k, z in enumerate(ohm)
    ]
    for own, (p, q, drop, _) in enumerate(points):
        buses = [{"bus": k, "source_voltage_pu": math.sqrt(1 - drop) * (k < 0)} for k in range(-1, count)]
        loads = {-1: 0j, **dict(enumerate(kva + 1000 * complex(p, q) * (np.arange(count) == exit_)))}
        loss_pu, values = feeders.operate({}, buses, lines, loads)[0] / 1000, planes @ points[own]
        assert values[own, LOSS_P] == pytest.approx(loss_pu, rel=1e-8)
        assert (values[:, [LOSS_P, EXIT_DROP, EXCESS]] <= values[own, [LOSS_P, EXIT_DROP, EXCESS]] + 1e-12).all()
        lowest = math.sqrt(1 - 0.5 * (1 + values[own, EXCESS]))
        assert feeders.operate({"voltage_min_pu": lowest - 1e-7}, buses, lines, loads)
        assert not feeders.operate({"voltage_min_pu": lowest + 1e-7}, buses, lines, loads)


@pytest.mark.parametrize(("margin_pu", "status"), [(2e-6, "infeasible"), (-2e-6, "optimal")])
def test_a_sources_own_lateral_is_held_to_the_limit_as_the_evaluator_holds_it(margin_pu, status):
    case = load_case("baranwu33")
    case.buses.loc["far", ["kv", "p_kw", "q_kvar"]] = [12.66, 1200.0, 0.0]
    case.branches.loc["spur"] = case.branches.iloc[0]
    case.branches.loc["spur", ["to_bus", "r_ohm", "x_ohm"]] = ["far", 10.0, 0.0]
    far_pu = (1 + math.sqrt(1 - 4 * 1.2 * 10 / 12.66**2)) / 2
    assert solve(case.replace(voltage_min_pu=far_pu + margin_pu), "exact", time_limit=30).status == status
