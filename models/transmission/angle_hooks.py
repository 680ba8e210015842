"""How far an extension's limits on angles can hold apart the parts of a grid that no circuit joins.

The big-M of an unbuilt corridor assumes that such a part can be shifted to any angle.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn

from ...data import InputError
from ..formulation import Model
from .ranges import StateRanges


def reaches(block: Model, state: StateRanges, limits: list[tuple[str, Any, float, float]]) -> Iterator[float]:
    """The largest angle that each limit can set between two buses, for the limits that a shift could break."""
    angles = _as_angles(block, state)
    study = state.study
    shifted_mw = {
        id(block.circuit_flow[study.corridor_ids[c]]): abs(study.shift[c] / study.reactance_pu[c])
        for c in np.flatnonzero(study.shift * state.islands.crossing)
    }
    shares = {id(share) for (c, k), share in block.share.items() if not state.in_service(c, k)}
    for name, expression, low, high in limits:
        form = generate_standard_repn(expression, quadratic=False)
        by_bus: dict[int, float] = defaultdict(float)
        rest = abs(form.constant) + max((abs(end) for end in (low, high) if math.isfinite(end)), default=math.inf)
        for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            for bus, weight in angles.get(id(variable), ()):
                by_bus[bus] += coefficient * weight
            rest += abs(coefficient) * shifted_mw.get(id(variable), 0.0)
            if id(variable) not in angles:
                rest += abs(coefficient) * (math.inf if None in variable.bounds else max(map(abs, variable.bounds)))
        opaque = any(id(x) in shares for x in form.linear_vars) or any(
            id(x) in angles or id(x) in shares for x in form.nonlinear_vars
        )
        by_island: dict[int, float] = defaultdict(float)
        for bus, weight in by_bus.items():
            by_island[state.islands.of_bus[bus]] += weight
        weights = [weight for weight in by_bus.values() if weight]
        if not opaque and all(abs(total) <= 1e-12 * max(map(abs, weights), default=0) for total in by_island.values()):
            continue
        is_difference = len(weights) == 1 or (len(weights) == 2 and math.isclose(weights[0], -weights[1]))
        if opaque or form.nonlinear_expr is not None or not is_difference or rest == math.inf:
            raise InputError(
                f"'{name}' ties angles across parts of the grid that a plan may leave unconnected, in a way that no "
                "big-M is known to allow for. Limit one angle, one circuit_flow or the difference of two angles, "
                "by terms that have bounds; or use flow."
            )
        yield rest / abs(weights[0])


def _as_angles(block: Model, state: StateRanges) -> dict[int, list[tuple[int, float]]]:
    """Each angle, and each circuit_flow between two islands, as a sum of the buses' angles."""
    study = state.study
    sums = {id(block.angle[name]): [(bus, 1.0)] for bus, name in enumerate(study.bus_ids)}
    for c, name in enumerate(study.corridor_ids):
        if state.islands.crossing[c]:
            weight = 1 / float(study.reactance_pu[c])
            sums[id(block.circuit_flow[name])] = [(int(study.from_bus[c]), weight), (int(study.to_bus[c]), -weight)]
    return sums
