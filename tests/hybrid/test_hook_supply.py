"""Shedding, plants, siting and storage, against power flows and searches that share no code with the product."""

import itertools
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, load_case
from gridbound.hybrid import solve, verify
from judges import feeders, write_case
from judges.newton import in_pandapower
from scipy.optimize import minimize_scalar
from support.hooks import REDISPATCH, both_methods, holds_every_row, proved
from support.listed_cases import listed, table

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def shedding(price, budget=None, by_editing=False):
    def hook(model, case):
        model.shed = pyo.Var(model.buses, bounds=lambda m, bus: (0, case.buses.demand_mw[bus]))
        for bus in model.buses:
            if by_editing:
                row = model.power_balance[bus]
                row.set_value(-row.upper == -row.body - model.shed[bus])
            else:
                model.injection_mw[bus].expr += model.shed[bus]
        model.total_cost.expr += price * sum(model.shed.values())
        if budget is not None:
            model.budget = pyo.Constraint(expr=model.cost <= budget)

    return hook


@both_methods
@pytest.mark.parametrize("by_editing", [False, True])
@pytest.mark.parametrize(("price", "budget", "optimum"), [(0.3, None, 101), (10, 50, 1750)])
def test_shedding_on_garvers_system(price, budget, optimum, by_editing, method):
    result = proved(REDISPATCH, shedding(price, budget, by_editing), method)
    shed, buses = result.variables["shed"], result.tables["buses"].set_index("bus")
    assert result.objective == pytest.approx(optimum)
    assert result.costs["extension"] == pytest.approx(price * shed.sum())
    assert buses.injection_mw.to_dict() == pytest.approx(shed.to_dict())
    assert buses.generation_mw.sum() + shed.sum() == pytest.approx(760)
    assert result.facts["worst_loading"] <= 1 + 1e-9 and holds_every_row(result.model)


def test_verify_gives_a_plan_its_best_shedding():
    nothing = pd.DataFrame({"corridor": ["9"], "new_circuits": [0]})
    checked = verify(REDISPATCH, nothing, extend=shedding(0.3))
    assert (checked.verdict, checked.objective) == ("suboptimal", pytest.approx(0.3 * 370))
    assert checked.variables["shed"].sum() == pytest.approx(370)
    assert verify(REDISPATCH, nothing.assign(new_circuits=5), extend=shedding(0.3)).verdict == "infeasible"
    # Under fixed dispatch the plant at bus 6 is stranded, whatever is shed.
    assert verify("garver6", nothing, extend=shedding(0.3), time_limit=0).verdict == "infeasible"


def test_shedding_mends_a_case_that_cannot_balance(inputs):
    assert proved(inputs / "stranded_load", shedding(1e3)).variables["shed"]["C"] == pytest.approx(15)


def test_a_plant_may_send_more_than_an_unrated_line_ever_had_to_carry():
    case = load_case(
        "garver6",
        dispatch="redispatch",
        buses=table("bus demand_mw gen_max_mw", ("A", 0, 1), ("B", 1, 0)),
        corridors=table(
            "corridor from_bus to_bus reactance_pu capacity_mw cost existing max_new",
            ("AB", "A", "B", 0.1, None, 5, 0, 1),
        ),
    )

    def export_link(model, case):
        model.sold, model.open = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.Binary)
        model.size = pyo.Constraint(expr=model.sold <= 500 * model.open)
        model.injection_mw["A"].expr += model.sold
        model.injection_mw["B"].expr -= model.sold
        model.total_cost.expr += 20 * model.open - model.sold

    assert proved(case, export_link).objective == pytest.approx(5 + 20 - 500)


def test_each_outage_has_its_own_injections(inputs):
    def corrective(model, case):
        for block in model.after_outage.values():
            block.shed = pyo.Var(model.buses, bounds=lambda b, bus: (0, case.buses.demand_mw[bus]))
            for bus in model.buses:
                block.injection_mw[bus].expr += block.shed[bus]
            model.total_cost.expr += 0.1 * sum(block.shed.values())

    case = load_case(
        "garver6",
        dispatch="redispatch",
        security="n-1",
        buses=table("bus demand_mw gen_max_mw", ("A", 0, 200), ("B", 130, 0)),
        corridors=table(
            "corridor from_bus to_bus reactance_pu capacity_mw cost existing max_new",
            ("AB", "A", "B", 0.1, 100, 50, 2, 1),
        ),
    )
    result = proved(case, corrective)
    assert result.objective == pytest.approx(3)
    assert result.variables["after_outage[AB].shed"]["B"] == pytest.approx(30)
    assert result.tables["buses"].injection_mw.sum() == 0
    assert proved(case, shedding(0.1)).tables["buses"].injection_mw.sum() == pytest.approx(30)


@pytest.mark.parametrize(("problem", "name"), [("transmission", "injection_mw"), ("capacitor", "injection_kvar")])
def test_an_unbounded_injection_is_refused(problem, name):
    def endless(model, case):
        model.plant = pyo.Var(domain=pyo.NonNegativeReals)
        model.component(name)["A"].expr += model.plant

    with pytest.raises(InputError, match=rf"{name}\[A\]' is unbounded, since 'plant'"):
        solve(listed(problem)[0], extend=endless)


def plant(bus, most_kw, price, kvar_per_kw=0.0):
    def hook(model, case):
        model.output = pyo.Var(bounds=(0, most_kw))
        model.injection_kw[bus].expr += model.output
        model.injection_kvar[bus].expr += kvar_per_kw * model.output
        model.total_cost.expr += price * model.output

    return hook


def least_over(cost, most):
    """The least of a function of one variable that is infinite outside an interval, by a grid and then bisection."""
    grid = np.linspace(0, most, 13)
    if not (feasible := [x for x in grid if cost(x) < math.inf]):
        return math.inf
    ends = []
    for inside, outside in (
        (feasible[0], max(feasible[0] - grid[1], 0)),
        (feasible[-1], min(feasible[-1] + grid[1], most)),
    ):
        for _ in range(34 * (inside != outside)):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if cost(middle) < math.inf else (inside, middle)
        ends.append(inside)
    return min(*map(cost, ends), minimize_scalar(cost, bounds=ends, options={"xatol": 1e-6 * most}).fun)


def check_against_a_search(seed, folder):
    rng = np.random.default_rng(seed)
    buses, pairs, closed_count = feeders.random_network(rng, int(rng.integers(4, 7)), int(rng.integers(1, 3)), False)
    settings = {
        "problem": "reconfiguration",
        "voltage_min_pu": float(rng.choice([0.9, 0.985])),
        "voltage_max_pu": 1.025,
    }
    tables = {"buses": buses, "branches": feeders.random_branches(rng, pairs, closed_count)}
    bus, most_kw, price, ratio = buses[-1]["bus"], 8000, float(rng.choice([-0.3, 0, 0.3])), float(rng.choice([0, 0.4]))

    def cost(lines, kw):
        loads = {row["bus"]: complex(row["p_kw"], row["q_kvar"]) for row in buses}
        state = feeders.operate(settings, buses, lines, loads | {bus: loads[bus] - kw * complex(1, ratio)})
        return state[0] + price * kw if state else math.inf

    trees = [
        lines
        for lines in itertools.combinations(tables["branches"], closed_count)
        if all(row["switchable"] or bool(row["closed"]) == (row in lines) for row in tables["branches"])
    ]
    best = min((least_over(lambda kw, lines=lines: cost(lines, kw), most_kw) for lines in trees), default=math.inf)
    result = solve(write_case(folder, settings, **tables), "exact", extend=plant(bus, most_kw, price, ratio), threads=1)
    if result.plan is None:
        assert (result.status, best) == ("infeasible", math.inf)
        return
    closed = [row for row, state in zip(tables["branches"], result.plan.closed, strict=True) if state]
    settings["slack"] = 2e-9
    assert result.objective == pytest.approx(cost(closed, result.variables["output"]), rel=1e-8, abs=1e-9)
    assert result.status == "optimal" and result.bound <= best + 1e-6 * abs(best) + 1e-9


@pytest.mark.parametrize("seed", range(16))
def test_a_plant_of_any_size_on_a_feeder_whose_voltage_limits_bind(seed, tmp_path):
    check_against_a_search(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16, 300))
def test_a_plant_of_any_size_on_many_more_feeders(seed, tmp_path):
    check_against_a_search(seed, tmp_path)


def as_it_is(name, **settings):
    case = load_case(name, **settings)
    return case.replace(branches=case.branches.assign(switchable=0))


def test_hosting_capacity_stops_at_the_upper_voltage_limit():
    result = proved(as_it_is("baranwu33", voltage_max_pu=1.05), plant("18", 6000, -10))
    assert in_pandapower(result)[1].max() == pytest.approx(1.05, abs=1e-6)


def test_shedding_lifts_a_feeder_to_its_voltage_limit():
    def shed(model, case):
        model.share = pyo.Var(model.buses, bounds=(0, 1))
        for bus, load in case.buses.iterrows():
            model.injection_kw[bus].expr += load.p_kw * model.share[bus]
            model.injection_kvar[bus].expr += load.q_kvar * model.share[bus]
            model.total_cost.expr += 5 * load.p_kw * model.share[bus]

    case = as_it_is("baranwu33", voltage_min_pu=0.95)
    assert solve(case).status == "infeasible"
    result = proved(case, shed, "hybrid")
    loss_kw, voltages, _ = in_pandapower(result)
    assert voltages.min() == pytest.approx(0.95, abs=1e-7)
    assert result.objective == pytest.approx(loss_kw + 5 * result.tables["buses"].injection_kw.sum())


def test_a_load_that_is_shed_whole_needs_no_line():
    case, _, _ = listed("expansion")

    def shed(model, case):
        model.lost = pyo.Var(domain=pyo.Binary)
        model.injection_kw["C"].expr += 500 * model.lost
        model.injection_kvar["C"].expr += 300 * model.lost
        model.total_cost.expr += 100 * model.lost

    without = case.replace(buses=case.buses.assign(p_kw=[0, 600, 900, 0], q_kvar=[0, 360, 540, 0]))
    result = proved(case, shed)
    assert result.objective == pytest.approx(solve(without).objective + 100)
    assert np.isnan(result.tables["buses"].voltage_pu.iloc[-1])


def test_storage_moves_energy_between_load_levels():
    case = listed("capacitor")[0].replace(max_units=1, unit_cost=1e6)

    def battery(model, case):
        model.discharge = pyo.Var(model.levels, bounds=(-400, 400))
        for level, block in model.at_level.items():
            block.injection_kw["C"].expr += model.discharge[level]
        model.cycle = pyo.Constraint(expr=sum(case.levels.hours[t] * model.discharge[t] for t in model.levels) == 0)

    buses = case.buses.reset_index().fillna({"source_voltage_pu": 0}).to_dict("records")
    lines = case.branches.reset_index().assign(rating_a=None).to_dict("records")

    def cost(peak_kw):
        total = 0.0
        for scale, hours, kw in ((1.0, 2000, peak_kw), (0.6, 6760, -peak_kw * 2000 / 6760)):
            loads = {
                row["bus"]: scale * complex(row["p_kw"], row["q_kvar"]) - kw * (row["bus"] == "C") for row in buses
            }
            total += 0.06 * hours * feeders.operate({}, buses, lines, loads)[0]
        return total

    assert proved(case, battery, "hybrid").objective == pytest.approx(least_over(cost, 400), rel=1e-5)


def test_the_transit_objective_refuses_injections():
    case = listed("reconfiguration")[0]
    case = case.replace(objective="transit", cost_per_km=1.0, branches=case.branches.assign(length_km=1.0))
    with pytest.raises(InputError, match="transit"):
        solve(case, extend=plant("A", 100, 0))


def double_line(demand_mw, **settings):
    columns = "corridor from_bus to_bus reactance_pu capacity_mw cost existing max_new"
    return load_case(
        "garver6",
        dispatch="redispatch",
        buses=table("bus demand_mw gen_max_mw", ("A", 0, 300), ("B", demand_mw, 0)),
        corridors=table(columns, ("AB", "A", "B", 0.1, 100, 50, 2, 2)),
        **settings,
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_blocks_injection_follows_the_models_whichever_is_edited_first(order):
    def corrective(model):
        model.shed = pyo.Var(bounds=(0, 30))
        model.after_outage["AB"].injection_mw["B"].expr += model.shed
        model.total_cost.expr += 0.1 * model.shed

    def new_load(model):
        model.injection_mw["B"].expr -= 20
        model.cost.expr += 7

    def both(model, case):
        for edit in (corrective, new_load)[::order]:
            edit(model)

    assert proved(double_line(130, security="n-1"), both).objective == pytest.approx(57)


@pytest.mark.parametrize(("states", "added_mw", "optimum"), [(2, 30, 0), (1, 30, 50), (2, -80, 100)])
def test_an_edited_balance_counts_in_its_own_state_only(states, added_mw, optimum):
    def edit(model, case):
        for block in (model, *model.after_outage.values())[:states]:
            row = block.power_balance["B"]
            row.set_value(row.body + added_mw == row.upper)

    assert proved(double_line(130, security="n-1"), edit).objective == optimum


def test_shedding_beside_a_limit_on_angles():
    def both(model, case):
        shedding(0.3)(model, case)
        model.across = pyo.Constraint(expr=(-52, model.angle["6"] - model.angle["4"], 52))

    assert proved(REDISPATCH, both).objective == pytest.approx(101)


def test_a_nonlinear_injection_on_scip():
    def lossy_plant(model, case):
        model.fuel = pyo.Var(bounds=(0, 100))
        model.injection_mw["B"].expr += model.fuel - 0.002 * model.fuel**2
        model.total_cost.expr += model.fuel

    fuel = (1 - math.sqrt(1 - 4 * 0.002 * 30)) / (2 * 0.002)
    assert proved(double_line(230), lossy_plant, solver="scip").objective == pytest.approx(fuel, rel=1e-5)


@pytest.mark.parametrize("most", [1, 1e9, 1e12, None])
def test_a_loose_bound_on_a_slack_changes_nothing(most):
    case, ranking, _ = listed("reconfiguration")

    def soft_floor(model, case):
        model.sag = pyo.Var(model.buses, bounds=(0, most))
        model.soft = pyo.ConstraintList(starting_index=2)
        for bus in model.buses:
            model.soft.add(model.voltage_sq[bus] + model.sag[bus] >= 0.98**2)
        model.total_cost.expr += 1e3 * sum(model.sag.values())

    voltages = (verify(case, plan, time_limit=0).tables["buses"].voltage_pu for _, plan in ranking)
    costs = [cost + 1e3 * (0.98**2 - v**2).clip(lower=0).sum() for (cost, _), v in zip(ranking, voltages, strict=True)]
    assert proved(case, soft_floor).objective == pytest.approx(min(costs))
