"""Upper bounds on DistFlow's current. With them a relaxation cannot waste power, as it would to lower a voltage."""

from typing import Any

import pyomo.environ as pyo

from ...data.arrays import Ints
from ...physics.feeder.sweep import PowerFlow
from .distflow import DistFlow


def chord(flow: DistFlow, a: int) -> Any:
    """current_sq ≤ (α₀ + α₁) p − α₀ α₁ sending_sq + (β₀ + β₁) q − β₀ β₁ sending_sq, for an arc that feeds

    The true current² is sending_sq · (α² + β²), with α = p / sending_sq and β = q / sending_sq. The variables' bounds
    put α between α₀ and α₁, and a square lies under its chord. The error falls with the square of the ranges.
    """
    sending_sq, lowest = flow.sending_sq[a], flow.limits.voltage_sq_low[flow.arcs.start[a]]
    ceiling = 0
    for power in (flow.p[a], flow.q[a]):
        ratios = [end / max(voltage_sq, lowest) for end in power.bounds for voltage_sq in sending_sq.bounds]
        ceiling += float(min(ratios) + max(ratios)) * power - float(min(ratios) * max(ratios)) * sending_sq
    return flow.current_sq[a] <= ceiling


def waste(flow: DistFlow, true: PowerFlow, active: Ints) -> Any:
    """base_kva · Σ_a |z[a]| · (current_sq[a] − its tangent at a true power flow)"""
    p, q, voltage_sq = flow.true_state(true, active)
    return pyo.quicksum(
        abs(complex(flow.r_pu[a], flow.x_pu[a]))
        * flow.arcs.feeder.base_kva
        * (flow.current_sq[a] - flow.tangent(a, at))
        for a, at in zip(active.tolist(), ((p + 1j * q) / voltage_sq).tolist(), strict=True)
    )
