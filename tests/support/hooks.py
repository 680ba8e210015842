"""Solving with an extension."""

import pyomo.environ as pyo
import pytest
from gridbound.data import load_case
from gridbound.hybrid import solve

both_methods = pytest.mark.parametrize("method", ["hybrid", "exact"])
REDISPATCH = load_case("garver6", dispatch="redispatch")


def proved(case, hook, method="exact", **arguments):
    result = solve(case, method, extend=hook, threads=1, time_limit=60, **arguments)
    assert result.status == "optimal"
    return result


def holds_every_row(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return min(row.slack() for row in rows) > -1e-6
