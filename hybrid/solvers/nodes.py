"""The linear relaxation at one node of a search, with only the cuts that it needs. It always runs on HiGHS.

Its bound is worked out from the duals, and its infeasibility from a ray, so neither rests on the solver's precision.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from ...data.arrays import Flags, Floats, Ints
from .base import Programme
from .highs import hand_over, new_highs
from .matrix import SparseRows

_Status = highspy.HighsModelStatus
_STATUSES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], dtype=object)
# From a nearby basis, steepest edges, scaling and perturbing each cost more than the pivots that they save.
_WARM: dict[str, Any] = {
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# A callback at each pivot would have the threads queue for the interpreter's lock, so HiGHS is stopped between runs.
_PIVOTS_AT_ONCE, _MOST_PIVOTS_PER_ROW = 1000, 5
# A cut is held if the last point keeps it by less than this share of its terms. Those that are all 0 do not count.
_NEARLY_TIGHT, _TOLERANCE = 0.01, 1e-5
# A bound gives up this share of the sizes of its terms, which is far more than rounding errors add to it.
_ROUNDING = 1e-13
_PAST_CUTOFF = 1e-6


class Relaxed(NamedTuple):
    """Where a column is δ from its cheaper limit, no point costs less than `bound` + |its reduced cost| · δ.

    Only under the cutoff do the `values` and the basis, of `is_basic` columns and `binding_rows`, mean anything.
    """

    bound: float
    reduced_costs: Floats
    values: Floats
    is_basic: Flags
    binding_rows: Ints

    def widened(self, programme: Programme) -> "Relaxed":
        """With 0 for each column that cuts have brought since."""
        new = 0, len(programme.low) - len(self.values)
        return self._replace(values=np.pad(self.values, new), is_basic=np.pad(self.is_basic, new))


class UnsolvedError(Exception):
    """The solve was stopped, or HiGHS failed from the last basis and from none."""


def relax_node(
    programme: Programme, last: Relaxed | None, core_rows: int, cutoff: float, should_stop: Callable[[], bool]
) -> Relaxed:
    """It has the first `core_rows`, and the later ones that matter at the `last` point. So it may break others."""
    last = None if last is None else last.widened(programme)
    for start in (None,) if last is None else (last, None):
        is_held = np.ones(len(programme.rows), dtype=bool) if last is None else _matters(programme.rows, last)
        is_held[:core_rows] = True
        held, smaller = np.flatnonzero(is_held), replace(programme, rows=programme.rows.only(is_held))
        if start is not None:
            start = start._replace(binding_rows=np.searchsorted(held, start.binding_rows))
        if (relaxed := _solved(smaller, start, cutoff, should_stop)) is not None:
            return relaxed._replace(binding_rows=held[relaxed.binding_rows])
    raise UnsolvedError


def _matters(rows: SparseRows, last: Relaxed) -> Flags:
    terms = rows.value * last.values[rows.column]
    activity = rows.sums(terms)
    slack = np.minimum(activity - rows.lower, rows.upper - activity)
    matters = slack < _NEARLY_TIGHT * rows.sums(np.abs(terms)) - _TOLERANCE
    matters[last.binding_rows] = True
    return matters


def _solved(
    programme: Programme, start: Relaxed | None, cutoff: float, should_stop: Callable[[], bool]
) -> Relaxed | None:
    highs = _prepared(programme, start)
    highs.setOptionValue("objective_bound", cutoff + _PAST_CUTOFF * abs(cutoff))
    for _ in range(2 + _MOST_PIVOTS_PER_ROW * len(programme.rows) // _PIVOTS_AT_ONCE):  # since it may cycle
        if should_stop():
            break
        highs.run()
        if (status := highs.getModelStatus()) == _Status.kInfeasible and _has_no_point(programme, highs):
            return _beyond_cutoff(math.inf, programme)
        if status in (_Status.kOptimal, _Status.kObjectiveBound):
            solution = highs.getSolution()
            bound, reduced_costs = dual_bound(programme, np.array(solution.row_dual))
            if bound >= cutoff:
                return _beyond_cutoff(bound, programme)
            if status == _Status.kOptimal and math.isfinite(bound):
                return Relaxed(bound, reduced_costs, np.array(solution.col_value), *_basis(programme, highs))
            highs.setOptionValue("objective_bound", math.inf)
        elif status != _Status.kIterationLimit:
            break
    return None


def _prepared(programme: Programme, start: Relaxed | None) -> highspy.Highs:
    highs = new_highs()
    hand_over(highs, programme)
    options = {"presolve": "off", "simplex_iteration_limit": _PIVOTS_AT_ONCE, **({} if start is None else _WARM)}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    if start is not None:
        basis, is_slack = highspy.HighsBasis(), np.ones(len(programme.rows), dtype=np.int64)
        is_slack[start.binding_rows] = 0
        basis.col_status, basis.row_status = _STATUSES[1 * start.is_basic].tolist(), _STATUSES[is_slack].tolist()
        basis.valid, basis.alien = True, False
        highs.setBasis(basis)
    return highs


def _basis(programme: Programme, highs: Any) -> tuple[Flags, Ints]:
    basic, is_basic = highs.getBasicVariables()[1], np.zeros(len(programme.low), dtype=bool)
    is_basic[basic[basic >= 0]] = True
    return is_basic, np.delete(np.arange(len(programme.rows)), -1 - basic[basic < 0])


def _beyond_cutoff(bound: float, programme: Programme) -> Relaxed:
    zeros = np.zeros(len(programme.low))
    return Relaxed(bound, zeros, zeros, zeros > 0, np.zeros(0, dtype=np.int64))


def _has_no_point(programme: Programme, highs: Any) -> bool:
    """With no costs, a bound above 0 can hold only if there is no point."""
    (_, exists, ray), costless = highs.getDualRay(), replace(programme, costs=0 * programme.costs, constant=0.0)
    return exists and any(dual_bound(costless, sign * ray)[0] > 0 for sign in (1, -1))


def dual_bound(programme: Programme, duals: Floats) -> tuple[float, Floats]:
    """For any y,  c · x = y · Ax + (c − A'y) · x,  and each term is least at a limit of its row or its column.

    Returns that least, which is not finite if a column has no limit, and the reduced costs c − A'y.
    """
    rows, low, high, costs = programme.rows, programme.low, programme.high, programme.costs
    side = np.where(duals > 0, rows.lower, rows.upper)
    price, side = np.where(np.isinf(side), 0.0, [duals, side])
    paid = price[rows.row] * rows.value
    reduced, reach = costs - np.bincount(rows.column, paid, len(costs)), np.maximum(-low, high)
    size = np.abs(price * side).sum() + (np.abs(costs) * reach).sum() + (np.abs(paid) * reach[rows.column]).sum()
    least = programme.constant + (price * side).sum() + np.minimum(reduced * low, reduced * high).sum()
    return float(least - _ROUNDING * size), reduced
