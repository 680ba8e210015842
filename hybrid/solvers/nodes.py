"""The linear relaxation at one node of a search, with only the cuts that it needs.

Its bound is worked out from the duals, and its infeasibility from a ray, so neither rests on the solver's precision.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import Flags, Floats
from ...models.standard_form import SparseRows, StandardForm
from .linear import Basis, LinearProgramme

_DUAL_SIMPLEX: dict[str, Any] = {"simplex_strategy": 1}
# From a nearby basis, steepest edges, scaling and perturbing each cost more than the pivots that they save.
_WARM: dict[str, Any] = {
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# A cut is held if the last point keeps it by less than this share of its terms. Those that are all 0 do not count.
_NEARLY_TIGHT, _TOLERANCE = 0.01, 1e-5
_PAST_CUTOFF = 1e-6


class Vertex(NamedTuple):
    values: Floats
    basis: Basis

    def widened(self, form: StandardForm) -> "Vertex":
        """With 0 for each column that cuts have brought since."""
        new = 0, len(form.low) - len(self.values)
        return Vertex(np.pad(self.values, new), self.basis._replace(is_basic=np.pad(self.basis.is_basic, new)))


class NodeSolution(NamedTuple):
    """Where a column is δ from its cheaper limit, no point costs less than `bound` + |its reduced cost| · δ.

    Only under the cutoff does the `vertex` mean anything.
    """

    bound: float
    reduced_costs: Floats
    vertex: Vertex


class UnsolvedError(Exception):
    """The solve was stopped, or HiGHS failed from the last basis and from none."""


def relax_node(
    form: StandardForm, last: Vertex | None, core_rows: int, cutoff: float, should_stop: Callable[[], bool]
) -> NodeSolution:
    """It has the first `core_rows`, and the later ones that matter at the `last` point. So it may break others."""
    last = None if last is None else last.widened(form)
    is_held = np.ones(len(form.rows), dtype=bool) if last is None else _matters(form.rows, last)
    is_held[:core_rows] = True
    held, smaller = np.flatnonzero(is_held), replace(form, rows=form.rows.only(is_held))
    warm = [] if last is None else [Basis(last.basis.is_basic, np.searchsorted(held, last.basis.binding_rows))]
    for start in (*warm, None):
        if (solved := _solved(smaller, start, cutoff, should_stop)) is not None:
            values, (is_basic, binding) = solved.vertex
            return solved._replace(vertex=Vertex(values, Basis(is_basic, held[binding])))
    raise UnsolvedError


def _matters(rows: SparseRows, last: Vertex) -> Flags:
    terms = rows.value * last.values[rows.column]
    activity = rows.sums(terms)
    slack = np.minimum(activity - rows.lower, rows.upper - activity)
    matters = slack < _NEARLY_TIGHT * rows.sums(np.abs(terms)) - _TOLERANCE
    matters[last.basis.binding_rows] = True
    return matters


def _solved(
    form: StandardForm, start: Basis | None, cutoff: float, should_stop: Callable[[], bool]
) -> NodeSolution | None:
    programme = LinearProgramme(form, **_DUAL_SIMPLEX, **({} if start is None else _WARM))
    if start is not None:
        programme.set_basis(start)
    for limit in (cutoff + _PAST_CUTOFF * abs(cutoff), math.inf):  # the duals may fall short of what HiGHS says
        programme.set_cutoff(limit)
        if (status := programme.run(should_stop)) == "infeasible" and _rules_out(form, programme.dual_ray()):
            return _beyond_cutoff(math.inf, form)
        if status not in ("optimal", "cutoff"):
            break
        solution = programme.solution()
        bound, reduced_costs = form.dual_bound(solution.duals)
        if bound >= cutoff:
            return _beyond_cutoff(bound, form)
        if status == "optimal" and math.isfinite(bound):
            return NodeSolution(bound, reduced_costs, Vertex(solution.values, programme.basis()))
    return None


def _beyond_cutoff(bound: float, form: StandardForm) -> NodeSolution:
    zeros = np.zeros(len(form.low))
    return NodeSolution(bound, zeros, Vertex(zeros, Basis(zeros > 0, np.zeros(0, dtype=np.int64))))


def _rules_out(form: StandardForm, ray: Floats) -> bool:
    """With no costs, a bound above 0 can hold only if there is no point."""
    costless = replace(form, costs=0 * form.costs, constant=0.0)
    return any(costless.dual_bound(sign * ray)[0] > 0 for sign in (1, -1))
