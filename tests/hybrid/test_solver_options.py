"""Options that would falsify a bound, and Pyomo's other names and interfaces."""

import math
import re
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, load_case
from gridbound.hybrid import solve
from gridbound.hybrid.solvers import SolverChoice, Watch, open_solver, other, terms
from gridbound.models import build_model
from gridbound.models.extension.ranges import replaced_bounds


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("highs", "user_objective_scale", 3),
        ("highs", "user_bound_scale", -2),
        ("highs", "objective_bound", 100),
        ("highs", "infinite_bound", 1e15),
        ("highs", "small_matrix_value", 0.1),
        ("highs", "mip_abs_gap", 1e6),
        ("highs", "dual_feasibility_tolerance", 0.1),
        ("appsi_highs", "user_objective_scale", 3),
        ("scip", "numerics/dualfeastol", 0.1),
        ("cbc", "allowableGap", 1e6),
        ("cbc", "cuto", 10),
        ("cbc", "dualT", 0.1),
        ("glpk", "mipgap", 0.5),
        ("gurobi_direct", "Cutoff", 10),
    ],
)
def test_an_option_that_would_falsify_a_bound_is_refused_by_name(solver, name, value):
    with pytest.raises(InputError, match=re.escape(f"option '{name}'")):
        solve("garver6", solver=solver, options={f"solver.{name}": value})


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", {"solver.mip_feasibility_tolerance": 1e-8}),
        ("highs", {"solver.mip_max_improving_sols": 1}),
        ("highs", {"solver.solver": "ipm", "solver.run_crossover": "off"}),
        ("appsi_highs", {}),
    ],
)
def test_other_options_and_names_give_true_bounds(solver, options):
    result = solve("garver6", "exact", solver=solver, options=options, threads=1)
    assert result.objective >= 200 and (result.status != "optimal" or result.objective == 200)
    assert options or result.status == "optimal"
    assert result.history["bound"].max() <= 200 + 1e-6


def test_an_older_interface_with_no_log_gives_the_bound_that_it_reports(monkeypatch):
    """It was not told the gap, so its `optimal` may be far from the optimum."""
    choice = SolverChoice("appsi_other", options={"mip_rel_gap": 0.9})
    older = other._OlderInterface(choice, pyo.SolverFactory("appsi_highs"))
    monkeypatch.setattr(other, "other_backend", lambda _: older)
    outcome = open_solver(build_model(load_case("garver6")), choice).solve(60, 0, Watch())
    assert outcome.status == "finished" and 0 < outcome.bound < 200 <= outcome.objective + 1e-6


def test_highs_needs_none_of_pyomos_interfaces(monkeypatch):
    monkeypatch.delitem(sys.modules, other.__name__)
    monkeypatch.setitem(sys.modules, "pyomo.contrib.solver.common.factory", None)
    assert solve("garver6", "exact", threads=1).objective == 200
    with pytest.raises(InputError, match="only the solver 'highs'"):
        solve("garver6", solver="scip")


class Misreading:
    def __init__(self, *_, **__):
        self.walk_expression = lambda expression: terms.LinearForm({}, 0.0, None)


@pytest.fixture(params=[None, Misreading])
def change_visitor(request, monkeypatch):
    def change():
        monkeypatch.setattr("pyomo.repn.linear.LinearRepnVisitor", request.param)
        terms._visitor_works.cache_clear()

    yield change
    terms._visitor_works.cache_clear()


@pytest.mark.parametrize("name", ["garver6_stages", "baranwu33"])
def test_a_changed_visitor_gives_the_same_matrix(name, change_visitor):
    def matrix():
        solver = open_solver(model, SolverChoice())
        programme, columns = solver.programme(), solver.columns_of(list(model.component_data_objects(pyo.Var)))
        dense = np.zeros((len(programme.rows), len(programme.costs)))
        dense[programme.rows.row, programme.rows.column] = programme.rows.value
        return np.r_[dense, [programme.costs]][:, columns[columns >= 0]], programme.rows.lower, programme.rows.upper

    model = build_model(load_case(name))
    assert terms._visitor_works()
    expected = matrix()
    change_visitor()
    assert not terms._visitor_works()
    for found, wanted in zip(matrix(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-12)


def test_a_changed_visitor_still_solves_and_refuses_bad_rows(change_visitor):
    change_visitor()
    result = solve("garver6", "exact", threads=1)
    assert (result.status, result.objective) == ("optimal", 200)
    for factor, message in ((lambda m: m.build["14", 1], "not linear"), (lambda m: math.nan, "'odd'")):

        def odd(model, case, factor=factor):
            model.odd = pyo.Constraint(expr=factor(model) * model.build["9", 1] <= 1)

        with pytest.raises(InputError, match=message):
            solve("garver6", extend=odd)


def test_replaced_bounds_come_back_as_they_were_given():
    model = pyo.ConcreteModel()
    model.most = pyo.Param(initialize=5, mutable=True)
    model.x = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(None, model.most))
    with replaced_bounds([model.x], lambda _: (1, 2)):
        assert model.x.bounds == (1, 2) and model.x.is_integer()
    model.most, model.x.domain = 7, pyo.Reals
    assert model.x.bounds == (None, 7)
