"""DistFlow's rows again, over the ranges that bound tightening has left.

Where an extension may inject much power at many buses, the bounds from the data are those of all of it at once.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Floats
from ..formulation import Variable
from .distflow import DistFlow, current_ceiling, sending_voltage

_FAMILY = "tightened"


def probes_of(flow: DistFlow) -> list[Variable]:
    return [*flow.p, *flow.q, *(flow.voltage_sq[j] for j in flow.arcs.fed_buses)]


def tighten_flow(flow: DistFlow, ranges: Floats) -> None:
    """`ranges` are those of the probes. The new rows stand on a block of their own, beside any that were edited."""
    limits, arcs = flow.limits, flow.arcs
    for variable, (low, high) in zip(probes_of(flow), ranges.tolist(), strict=True):
        variable.bounds = low, high
    low, high = ranges[2 * len(arcs) :].T
    limits.voltage_sq_low[arcs.fed_buses] = np.maximum(limits.voltage_sq_low[arcs.fed_buses], np.minimum(low, high))
    limits.voltage_sq_high[arcs.fed_buses] = np.maximum(high, limits.voltage_sq_low[arcs.fed_buses])
    most_sq = (np.abs(ranges[: 2 * len(arcs)]).max(axis=1) ** 2).reshape(2, -1).sum(axis=0)
    for current_sq, most in zip(flow.current_sq, (most_sq / limits.voltage_sq_low[arcs.start]).tolist(), strict=True):
        current_sq.setub(min(current_sq.ub, most))
    own = flow.block
    own.del_component(_FAMILY)
    own.add_component(_FAMILY, block := pyo.Block())
    try:
        flow.block = block
        current_ceiling(flow)
        if flow.switched:
            sending_voltage(flow)
            within_ranges(flow)
    finally:
        flow.block = own


def within_ranges(flow: DistFlow) -> None:
    """least[a] · feeds[a] ≤ x[a] ≤ most[a] · feeds[a], where x is p, q or sending_sq"""
    low, high = (end[flow.arcs.start].tolist() for end in (flow.limits.voltage_sq_low, flow.limits.voltage_sq_high))
    rows: dict[Any, Any] = {}
    for a, feeds in enumerate(flow.feeds):
        ends = (flow.p[a], *flow.p[a].bounds), (flow.q[a], *flow.q[a].bounds), (flow.sending_sq[a], low[a], high[a])
        for k, (x, least, most) in enumerate(ends):
            rows[a, k, 0], rows[a, k, 1] = x >= least * feeds, x <= most * feeds
    flow.rows("within_ranges", rows)
