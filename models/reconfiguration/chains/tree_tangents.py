"""Tangent planes under the AC losses and voltage drop of a fixed tree whose loads only consume.

A tree passes p + jq on at its exit, and starts at a voltage² that is `drop` under the highest source's. Write S for
the power at the far end of a branch, v for the voltage² there and l for the current². For any α,

    l = |S|² / v ≥ 2 Re(α* S) − |α|² v.

S and −v are linear in p, q and drop, plus the other branches' l with no negative coefficient. So if α has no negative
part, planes under every l give planes under every S and −v, and these give new planes under every l. Each sweep from
l ≥ 0 is therefore valid everywhere. With α = S / v at a point, the sweeps converge to the AC flow at that point.
"""

from typing import NamedTuple

import numpy as np

from ....data.arrays import Floats, Ints
from ....physics.compiling import inner_kernel, kernel
from ....physics.feeder.sweep import Phasors

# A plane has the coefficients of p, q, drop and 1. It lies under one of these, of which the last is the largest
# share by which a rating or the allowed drop is passed.
P, Q, DROP, ONE = range(4)
LOSS_P, LOSS_Q, EXIT_DROP, EXCESS = range(4)

_MOST_SWEEPS = 60
_CONVERGED = 1e-11
# Sweeps far under the voltage limit would only give steep planes, at a point that EXCESS already rules out.
_HOPELESS_VOLTAGE_SQ = 0.9


class Rows(NamedTuple):
    """Branches, each after the one `up` from it, with the load at the far end. A tree is a run of them."""

    up: Ints
    impedance: Phasors
    load: Phasors
    rating_sq: Floats
    top_sq: float
    most_drop: float


def tangent_planes(rows: Rows, trees: Ints, points: Floats) -> Floats:
    """Planes by tree, quantity and coefficient. A tree is its first row, the row after its last, and the row of its
    exit or −1. A point is p, q, drop and 1."""
    planes, longest = np.zeros((len(trees), 4, 4)), int((trees[:, 1] - trees[:, 0]).max(initial=0))
    power, drop, current_sq = np.empty((longest, 4), dtype=np.complex128), *np.empty((2, longest, 4))
    _fill_planes(rows, trees, np.maximum(points, 0.0), power, drop, current_sq, planes)
    return planes


@kernel
def _fill_planes(
    rows: Rows, trees: Ints, points: Floats, power: Phasors, drop: Floats, current_sq: Floats, planes: Floats
) -> None:
    for t in range(len(trees)):
        first, count, exit_ = trees[t, 0], trees[t, 1] - trees[t, 0], trees[t, 2] - trees[t, 0]
        for k in range(count):
            for c in range(4):
                current_sq[k, c] = 0.0
        for _ in range(_MOST_SWEEPS):
            _carry(rows, first, count, exit_, power, drop, current_sq)
            if not _renew_currents(rows, count, points[t], power, drop, current_sq):
                break
        worst = -1.0
        planes[t, EXCESS, ONE] = worst
        for k in range(count):
            impedance = rows.impedance[first + k]
            for c in range(4):
                planes[t, LOSS_P, c] += impedance.real * current_sq[k, c]
                planes[t, LOSS_Q, c] += impedance.imag * current_sq[k, c]
                planes[t, EXIT_DROP, c] += drop[k, c] if k == exit_ else 0.0
            worst = _keep_worse(drop[k], rows.most_drop, points[t], worst, planes[t, EXCESS])
            worst = _keep_worse(current_sq[k], rows.rating_sq[first + k], points[t], worst, planes[t, EXCESS])


@inner_kernel
def _carry(rows: Rows, first: int, count: int, exit_: int, power: Phasors, drop: Floats, current_sq: Floats) -> None:
    """S[k] = load[k] + Σ_{j after k} S[j] + z[j] l[j], and drop[k] = drop[up[k]] + 2 Re(z[k]* S[k]) + |z[k]|² l[k]"""
    for k in range(count):
        power[k, P], power[k, Q] = (1.0 + 0j, 1j) if k == exit_ else (0j, 0j)
        power[k, DROP], power[k, ONE] = 0j, rows.load[first + k]
    for k in range(count - 1, -1, -1):
        if rows.up[first + k] >= 0:
            for c in range(4):
                power[rows.up[first + k] - first, c] += power[k, c] + rows.impedance[first + k] * current_sq[k, c]
    for k in range(count):
        up, z = rows.up[first + k], rows.impedance[first + k]
        for c in range(4):
            before = drop[up - first, c] if up >= 0 else 1.0 if c == DROP else 0.0
            drop[k, c] = before + 2 * (z.conjugate() * power[k, c]).real + (z.real**2 + z.imag**2) * current_sq[k, c]


@inner_kernel
def _renew_currents(rows: Rows, count: int, point: Floats, power: Phasors, drop: Floats, current_sq: Floats) -> bool:
    """l ≥ 2 Re(α* S) − |α|² (top_sq − drop). Returns whether another sweep is worth making."""
    for k in range(count):
        if rows.top_sq - _at(drop[k], point) < _HOPELESS_VOLTAGE_SQ * (rows.top_sq - rows.most_drop):
            return False
    moved = False
    for k in range(count):
        arriving = power[k, P] * point[P] + power[k, Q] * point[Q] + power[k, DROP] * point[DROP] + power[k, ONE]
        alpha = arriving * (1.0 / (rows.top_sq - _at(drop[k], point)))
        pull, before = alpha.real**2 + alpha.imag**2, _at(current_sq[k], point)
        for c in range(4):
            current_sq[k, c] = 2 * (alpha.conjugate() * power[k, c]).real + pull * drop[k, c]
        current_sq[k, ONE] -= pull * rows.top_sq
        moved |= _at(current_sq[k], point) > before * (1 + _CONVERGED)
    return moved


@inner_kernel
def _keep_worse(plane: Floats, limit: float, point: Floats, worst: float, excess: Floats) -> float:
    share = _at(plane, point) / limit - 1
    if not share > worst:
        return worst
    for c in range(4):
        excess[c] = plane[c] / limit
    excess[ONE] -= 1
    return share


@inner_kernel
def _at(plane: Floats, point: Floats) -> float:
    return plane[P] * point[P] + plane[Q] * point[Q] + plane[DROP] * point[DROP] + plane[ONE]
