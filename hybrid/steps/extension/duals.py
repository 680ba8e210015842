"""The duals of an extended model, with the plan and all integers held."""

import math
from collections.abc import Collection

import pyomo.environ as pyo

from ....data.arrays import Decision
from ....models.formulation import Row
from ...run.holding import fixed
from ...run.settlement import Settlement
from ...run.state import within_gap
from ...solvers.held import HeldProgramme
from .operation import Operator, cuts_forgotten

_MOST_ROUNDS, _PRECISION, _TOLERANCE = 60, 1e-10, 1e-9
# A relaxation that falls shorter of the true cost wastes power, so its duals are not those of the AC equations.
_EXACT = 1e-5


def duals_at(operator: Operator, decision: Decision, found: Settlement, wanted: Collection[Row]) -> dict[int, float]:
    """By the row's `id`. A wanted row that is missing has no known dual. The variables must hold what was `found`."""
    formulation = operator.extended.formulation
    if not operator.extended.is_linear:
        return {}
    integers = [(x, round(x.value)) for x in operator.extended.added if x.is_integer()]
    plan = formulation.plan_values(decision) + formulation.implied_values(decision)
    with fixed(plan + integers), operator.state_held(decision), cuts_forgotten(formulation):
        duals = {id(row): _of_constant(row) for row in wanted if row.body.is_fixed()}
        if formulation.has_cuts and operator.is_open():
            formulation.cuts_at(decision, _PRECISION, found.supply)
        programme = HeldProgramme(formulation.objective, operator.rows(), tolerance=_TOLERANCE)
        for _ in range(_MOST_ROUNDS):
            if (solved := programme.solve(programme.low, programme.high)) is None:
                return duals
            programme.load(solved)
            if not (formulation.has_cuts and operator.is_open() and (cuts := formulation.separate(_PRECISION))):
                break
            programme.add(cuts)
        else:
            solved = programme.solve(programme.low, programme.high)
        if solved is None or not within_gap(found.objective or 0.0, solved.objective + 1e-9, _EXACT):
            return duals
        return programme.marginal_costs(solved, set(map(id, wanted))) | duals


def _of_constant(row: Row) -> float:
    is_at_floor = row.has_lb() and math.isclose(pyo.value(row.body), row.lb, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return math.nan if is_at_floor else 0.0
