import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, load_case
from gridbound.data.loading import make_study
from gridbound.heuristics.landscape import Search
from gridbound.heuristics.transmission import moves
from gridbound.heuristics.transmission.landscape import TransmissionLandscape
from gridbound.hybrid import solve, verify
from gridbound.models import build_model
from gridbound.physics import evaluate
from judges import grids, write_case
from pyomo.contrib.solver.common.factory import SolverFactory


def plan(**circuits):
    return pd.DataFrame({"corridor": [name[1:] for name in circuits], "new_circuits": list(circuits.values())})


def test_garver_is_planned_as_published_and_highs_takes_the_ants_plan():
    result = solve("garver6")
    built = {(row.from_bus, row.to_bus): row.new_circuits for row in result.changes.itertuples()}
    assert built == {("2", "6"): 4, ("3", "5"): 1, ("4", "6"): 2}
    assert [phase["name"] for phase in result.phases] == ["aco", "milp"]
    assert result.phases[1]["notes"]["start_taken"] is True


@pytest.mark.parametrize(("dispatch", "optimum"), [("fixed", 200), ("redispatch", 110)])
def test_the_papers_nonlinear_form_has_the_same_optimum(dispatch, optimum):
    model = build_model(load_case("garver6", dispatch=dispatch), nonlinear=True)
    assert model.corridor_flow["9"].body.polynomial_degree() == 2
    SolverFactory("scip_direct").solve(model)
    assert pyo.value(model.total_cost) == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(20))
def test_the_evaluator_agrees_with_an_independent_dispatch(seed, tmp_path):
    settings, tables = grids.random_grid(seed, "n-1" if seed % 2 else "none")
    case, rng = load_case(write_case(tmp_path, settings, **tables)), np.random.default_rng(seed)
    for _ in range(6):
        circuits = rng.integers(0, case.corridors.max_new + 1)
        given = pd.DataFrame({"corridor": case.corridors.index, "new_circuits": circuits})
        assert evaluate(case, given).feasible == grids.is_feasible(settings, tables, circuits)


def test_verify_names_the_corridor_that_a_harmful_line_overloads(inputs):
    checked = verify(inputs / "harmful_line", plan(c2=1, c3=1))
    [violation] = checked.violations
    assert (checked.verdict, checked.objective, checked.best_objective, checked.gap) == ("infeasible", 25, 20, None)
    assert (violation.element, violation.value, violation.limit) == ("corridor 3", pytest.approx(150 * 6 / 7), 60)


def test_verify_shows_how_the_better_plan_differs():
    checked = verify("garver6", plan(c9=4, c11=2, c14=2))
    assert (checked.verdict, checked.objective, checked.best_objective) == ("suboptimal", 220, 200)
    assert checked.gap == pytest.approx(20 / 220)
    assert checked.differences[["plan", "corridor", "new_circuits"]].values.tolist() == [
        ["given", "11", 2],
        ["better", "11", 1],
    ]


def test_verify_without_time_decides_nothing():
    assert verify("garver6", plan(c9=4, c11=1, c14=2), time_limit=0).verdict == "undecided"


def test_too_many_circuits_and_unconnected_buses_are_violations():
    assert [(v.element, v.value, v.limit) for v in evaluate("garver6", plan(c9=5, c11=1, c14=3)).violations] == [
        ("corridor 9", 5, 4)
    ]
    stranded = [v for v in evaluate("garver6", plan()).violations if v.quantity == "stranded generation"]
    assert [(v.element, v.value) for v in stranded] == [("bus 6", pytest.approx(545))]


def test_an_outage_that_breaks_a_limit_is_named(inputs):
    violations = evaluate(inputs / "emergency_rating", plan(c2=1)).violations
    assert [str(violation) for violation in violations] == [
        "corridor 1 (A-B): flow is 110 MW against a limit of 100 MW (after the loss of a circuit in corridor 1 (A-B))"
    ]


@pytest.mark.parametrize("method", ["hybrid", "exact"])
@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("stranded_load", ["bus C", "15 MW short"]),
        ("bottleneck", ["bus B is 2 MW short", "corridor 1 is at its limit"]),
    ],
)
def test_an_infeasible_case_says_why(inputs, name, phrases, method):
    result = solve(inputs / name, method)
    assert (result.status, result.plan) == ("infeasible", None)
    assert all(phrase in " ".join(result.reasons) for phrase in phrases)


def test_a_heuristic_never_claims_that_it_proved_a_case_infeasible(inputs):
    assert solve(inputs / "bottleneck", "aco").status == "unknown"


def test_an_unlimited_negative_reactance_is_refused_rather_than_guessed_at():
    case = load_case("garver6")
    case.corridors.loc["1", ["reactance_pu", "capacity_mw"]] = [-0.05, np.nan]
    with pytest.raises(InputError, match="corridor 1 has a negative reactance"):
        solve(case, "exact")


def test_a_network_with_nothing_to_build_is_solved():
    case = load_case("garver6")
    case.corridors["existing"], case.corridors["max_new"] = 4, 0
    assert (solve(case, "exact").status, solve(case, "sa").objective) == ("optimal", 0)


def fixed_grid(seed, folder):
    settings, tables = grids.random_grid(seed, "n-1" if seed % 2 else "none")
    settings["dispatch"] = "fixed"
    for corridor in tables["corridors"]:
        corridor["reactance_pu"] = abs(corridor["reactance_pu"])
    return settings, tables, load_case(write_case(folder, settings, **tables))


@pytest.mark.parametrize("seed", range(16))
def test_compiled_moves_see_an_overload_just_where_an_independent_dispatch_does(seed, tmp_path):
    settings, tables, case = fixed_grid(seed, tmp_path)
    study, rng = make_study(case), np.random.default_rng(seed)
    walker = TransmissionLandscape(study, Search(seed)).walker(study.max_new)
    state = walker.fresh_state()
    for _ in range(12):
        moves.walk(walker.grid, state, 1.0, np.full(3, 1e12), rng.random((3, moves.DRAWS_PER_MOVE)))
        assert ((state.added >= 0) & (state.added <= study.max_new)).all()
        assert state.totals[moves.COST] == pytest.approx(study.cost @ state.added)
        assert (state.totals[moves.OVERLOAD] == 0) == grids.is_feasible(settings, tables, state.added)


@pytest.mark.parametrize("seed", range(8))
def test_annealing_under_fixed_dispatch_finds_the_optimum_of_a_small_grid(seed, tmp_path):
    settings, tables, case = fixed_grid(seed, tmp_path)
    assert solve(case, "sa", options={"iterations": 1}).objective == grids.optimum(settings, tables)
