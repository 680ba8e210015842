"""Outer approximation (Duran and Grossmann, 1986) of DistFlow's second-order cone (Farivar and Low, 2013).

Its tangent cuts bring the MILP up to the AC equations from below.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Flags, Floats, Ints
from ...physics.feeder.sweep import PowerFlow
from ..documenting import document
from ..formulation import Row
from .distflow import DistFlow
from .held_cuts import HeldCuts

# A shortfall under this share of an arc's greatest current² is lost in a solver's tolerance.
_NEGLIGIBLE = 1e-12


class OuterApproximation:
    """
    tangents: current_sq[a] ≥ 2 · α · p[a] + 2 · β · q[a] − (α² + β²) · sending_sq[a] at points (α, β), an outer
        approximation that makes the MILP a relaxation of the AC equations

    This holds for any α and β, in either direction of flow, because the true current² is (p² + q²) / sending_sq and
    ((p − α · sending_sq)² + (q − β · sending_sq)²) / sending_sq ≥ 0. It is exact where (α, β) = (p, q) / sending_sq.
    """

    def __init__(self, flow: DistFlow) -> None:
        self._flow = flow
        self._weight = np.hypot(flow.arcs.r_pu, flow.arcs.x_pu)
        flow.block.tangents = pyo.ConstraintList()
        document(flow.block, OuterApproximation)
        self._held = HeldCuts(len(flow.arcs), 2)
        self._seed()

    def _seed(self) -> None:
        """A first tangent at each arc's least flow, and one at its rating."""
        arcs, limits = self._flow.arcs, self._flow.limits
        voltage_sq = limits.voltage_sq_high[arcs.start]
        load = self._flow.load
        guarded = (arcs.guarded_sum(load.real) + 1j * arcs.guarded_sum(load.imag))[arcs.end]
        rated = limits.current == arcs.rating_pu
        plain = np.flatnonzero((guarded != 0) & ~rated)
        self._add(plain, (guarded / voltage_sq)[plain])
        direction = np.exp(1j * np.angle(np.bincount(arcs.zone, load.real) + 1j * np.bincount(arcs.zone, load.imag)))
        at_rating = direction[arcs.zone[arcs.end]] * limits.current / np.sqrt(voltage_sq)
        self._add(np.flatnonzero(rated), at_rating[rated])

    def separate(self, precision: float) -> list[Row]:
        flow = self._flow
        p, q, sending_sq, current_sq = (_values(group) for group in (flow.p, flow.q, flow.sending_sq, flow.current_sq))
        share = _values(flow.feeds) if flow.switched else np.ones(len(p))
        live = np.flatnonzero(share > 1e-5)
        # The relaxation may leave a voltage under its limit, which would give a needlessly steep cut.
        voltage_sq = np.maximum(sending_sq, share * flow.limits.voltage_sq_low[flow.arcs.start])[live]
        point = (p + 1j * q)[live] / voltage_sq
        true_sq = np.abs(point) ** 2 * voltage_sq
        wanted = self._matters(live, true_sq, true_sq - current_sq[live], share[live], precision)
        return self._add(live[wanted], point[wanted])

    def losses_pu(self) -> tuple[float, float]:
        """Σ_a |z[a]| · (p[a]² + q[a]²) / sending_sq[a], and by how much current_sq[a] misses that, summed likewise."""
        flow = self._flow
        p, q, sending_sq, current_sq = (_values(group) for group in (flow.p, flow.q, flow.sending_sq, flow.current_sq))
        true_sq = (p**2 + q**2) / np.maximum(sending_sq, 1e-6)
        return float(self._weight @ true_sq), float(self._weight @ np.abs(current_sq - true_sq))

    def touch(self, power_flow: PowerFlow, active: Ints, precision: float) -> list[Row]:
        """Cut at a true power flow, in which the arcs `active` feed."""
        p, q, voltage_sq = self._flow.true_state(power_flow, active)
        point = (p + 1j * q) / voltage_sq
        held = self._held.of(active) @ [1, 1j]
        shortfall = voltage_sq * (np.abs(held - point[:, None]) ** 2).min(axis=1, initial=np.inf)
        wanted = self._matters(active, np.abs(point) ** 2 * voltage_sq, shortfall, np.ones(len(active)), precision)
        return self._add(active[wanted], point[wanted])

    def _matters(self, arcs: Ints, true_sq: Floats, shortfall: Floats, share: Floats, precision: float) -> Flags:
        """A cut is worth its row if the arc's error passes its part of the error allowed, or hides an overload."""
        weight = self._weight[arcs]
        allowed = precision * (weight @ true_sq) / max(len(arcs), 1)
        overloaded = true_sq > self._flow.arcs.rating_pu[arcs] ** 2 * share * (1 + precision)
        return (shortfall > _NEGLIGIBLE * self._flow.limits.current[arcs] ** 2) & (
            (weight * shortfall > allowed) | overloaded
        )

    def _add(self, arcs: Ints, points: np.ndarray) -> list[Row]:
        flow, rows = self._flow, []
        for a, point in zip(arcs.tolist(), points.tolist(), strict=True):
            rows.append(flow.block.tangents.add(flow.current_sq[a] >= flow.tangent(a, point)))
            self._held.add(rows[-1], a, (point.real, point.imag))
        return rows


def _values(variables: list[Any]) -> Floats:
    return np.array([variable.value or 0.0 for variable in variables])
