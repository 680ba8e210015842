"""How far angles can spread once an extension has edited the voltage law or the ratings."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from ...data.arrays import Floats
from ..extension_points import Limit
from ..formulation import Model, Variable
from .angle_limits import forced_angle_limits
from .ranges import StateRanges


def edited_reaches(block: Model, ranges: StateRanges, limits: list[Limit]) -> Floats:
    """The largest angle that each live circuit, and each of these limits, can hold between two buses.

    A row that implies no such angle counts as half a turn. An idle corridor whose reactance is lowered would carry more
    at the same angle, so one more reach stretches the whole by that ratio.
    """
    study, half_turn = ranges.study, math.pi * ranges.study.base_mva
    live_mw = {c: _live_mw(block, ranges, c) for c in block.circuit_flow}
    span = np.abs([live_mw.get(c, 0.0) for c in study.corridor_ids] * study.reactance_pu) + np.abs(study.shift)
    reactance = dict(zip(study.corridor_ids, np.abs(study.reactance_pu).tolist(), strict=True))
    reach: dict[frozenset[int], float] = defaultdict(float)
    stretch = 1.0
    for _, expression, low, high in limits:
        angles = frozenset(id(x) for x in identify_variables(expression) if x.parent_component() is block.angle)
        if not angles or not (ends := [end for end in (low, high) if math.isfinite(end)]):
            continue
        form = generate_standard_repn(expression, quadratic=False)
        terms = list(zip(form.linear_vars, form.linear_coefs, strict=True))
        on_angles = [coefficient for x, coefficient in terms if id(x) in angles]
        is_difference = len(on_angles) == 1 or (len(on_angles) == 2 and math.isclose(on_angles[0], -on_angles[1]))
        angle = math.inf
        if is_difference and not angles & set(map(id, form.nonlinear_vars)):
            rest = 0.0 if form.nonlinear_expr is None else _size(compute_bounds_on_expr(form.nonlinear_expr))
            for x, coefficient in (term for term in terms if id(term[0]) not in angles):
                is_circuit = x.parent_component() is block.circuit_flow
                rest += abs(coefficient) * (live_mw[x.index()] if is_circuit else _size(x.bounds))
                if is_circuit and not ranges.in_service(x.index(), 0):
                    stretch = max(stretch, reactance[x.index()] * abs(on_angles[0] / coefficient))
            angle = (max(abs(end - form.constant) for end in ends) + rest) / abs(on_angles[0])
        reach[angles] = max(reach[angles], angle if math.isfinite(angle) else half_turn)
    is_wider = span > ranges.span * (1 + 1e-9)
    found = np.r_[list(reach.values()), span[is_wider]]
    return np.r_[found, (stretch - 1) * forced_angle_limits(study, ranges.span, found)]


def _live_mw(block: Model, ranges: StateRanges, corridor: str) -> float:
    """The most that one circuit in service can carry. With no bound, that is all the power there is."""
    holders: list[Variable] = [block.circuit_flow[corridor]]
    if not ranges.in_service(corridor, 0):
        counts = [k for k in ranges.ranges[corridor] if ranges.in_service(corridor, k)]
        holders = [] if block.component("share") is None else [block.share[corridor, k] for k in counts]
    most_mw = max([_size(ranges.limits_mw[corridor]), *(_size(x.bounds) for x in holders)])
    return most_mw if math.isfinite(most_mw) else ranges.most_taken_mw


def _size(ends: Iterable[float | None]) -> float:
    return max(math.inf if end is None else abs(end) for end in ends)
