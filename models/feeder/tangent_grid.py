"""A fixed outer approximation, by a grid of tangents, which makes DistFlow's MILP usable with no cut loop."""

import math

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Floats
from ..documenting import documented
from .distflow import DistFlow

# Between tangents this ratio apart, a square is understated by at most 1 %, and by a third of that on average.
_RATIO = 1.22
# Flows under this share of an arc's greatest lose too little to matter.
_LEAST_SHARE = 0.02
_MOST_ROWS = 100_000


@documented
def tangent_grid(flow: DistFlow, blocks: int) -> None:
    """
    p_part[a]: The part of current_sq[a] that stands for p[a]² / sending_sq[a]
    q_part[a]: The part of current_sq[a] that stands for q[a]² / sending_sq[a]
    p_tangents: p_part[a] ≥ 2 · α · p[a] − α² · sending_sq[a], for each α of a grid
    q_tangents: q_part[a] ≥ 2 · β · q[a] − β² · sending_sq[a], for each β of a grid
    current_parts: current_sq[a] ≥ p_part[a] + q_part[a]

    Each part needs tangents along one axis only. A network too large for the full grid gets a coarser one.
    """
    arcs, block, limits = flow.arcs, flow.block, flow.limits
    most_points = max(_MOST_ROWS // max(2 * blocks * len(arcs), 1), 2)
    lowest_sq = max(arcs.feeder.voltage_min_pu.min(), 0.8) ** 2
    parts = []
    for name, sent, part in (("p", flow.p, np.real), ("q", flow.q, np.imag)):
        block.add_component(f"{name}_part", pyo.Var(block.model().arcs, domain=pyo.NonNegativeReals))
        parts.append(squares := list(block.component(f"{name}_part").values()))
        least, most = arcs.range_behind(part(limits.low))[0], arcs.range_behind(part(limits.high))[1]
        least, most = (np.clip(end, -limits.power, limits.power) for end in (least, most))
        # A reactive flow that banks can cancel matters only beside the active flow that is always there.
        smallest = np.maximum(
            0.5 * limits.p_least * (name == "q"), _LEAST_SHARE * np.abs(arcs.range_behind(part(flow.load))).max(axis=0)
        )
        rows = {
            (*key, n): squares[a] >= 2 * point * sent[a] - point**2 * flow.sending_sq[a]
            for a, key in enumerate(arcs.keys)
            for n, point in enumerate(_points(least[a], most[a], smallest[a], lowest_sq, most_points).tolist(), 1)
        }
        flow.rows(f"{name}_tangents", rows)
    flow.rows(
        "current_parts", {key: flow.current_sq[a] >= parts[0][a] + parts[1][a] for a, key in enumerate(arcs.keys)}
    )


def _points(least: float, most: float, smallest: float, lowest_sq: float, most_points: int) -> Floats:
    """Evenly spaced near 0, and in a fixed ratio beyond `smallest`. Losses and low voltage stretch the range."""
    least, most = least / (lowest_sq if least < 0 else 1.0), most / (lowest_sq if most > 0 else 1.0)
    if not (least or most):
        return np.zeros(0)
    smallest = smallest or _LEAST_SHARE * max(-least, most)
    first, last = math.asinh(least / smallest), math.asinh(most / smallest)
    count = min(math.ceil((last - first) / math.log(_RATIO)) or 1, most_points)
    return smallest * np.sinh(first + (last - first) * (np.arange(count) + 0.5) / count)
