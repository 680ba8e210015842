"""Outer approximation: planes under the AC losses and voltages of a fixed tree, whichever way its power flows.

A tree passes p + jq on at its exit, and starts at a voltage² that is `drop` under the highest source's. Write S for
the power at the far end of a branch's impedance, u for the voltage² there and l for the current². For any α,

    l = |S|² / u = 2 Re(α* S) − |α|² u + s,  where s = |S − α u|² / u ≥ 0.

All the other DistFlow equations are linear. So any quantity y is exactly a plane in p, q and drop, plus Σ M s over
the branches. Where no M is negative, the plane lies under y. Elsewhere it takes a multiple κ ≤ 0 of the tree's active
loss, whose own M are about r: then y − κ · loss has no negative M. What is still negative is taken off the plane, at
the largest s. With α = S / u at a point, s is 0 there, and repeating that is Newton's method for the AC flow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....data.arrays import Floats, Ints, Phasors
from ....physics.by_reference import by_reference
from ....physics.compiling import inner_kernel, kernel

# A plane has the coefficients of p, q, drop, 1 and the tree's active loss.
P, Q, DROP, ONE, LOSS = range(5)
# It lies under one of these. EXCESS is the largest by which a limit is passed, and the last two are the negatives of
# LOSS_Q and EXIT_DROP.
LOSS_P, LOSS_Q, EXIT_DROP, EXCESS, GAIN_Q, EXIT_RISE = range(6)

_MOST_STEPS = 20
_CONVERGED = 1e-12
# Steps far under the voltage limit, or near collapse, would only give steep planes.
_HOPELESS_VOLTAGE_SQ, _LEAST_PIVOT = 0.9, 0.05
# This much voltage² past a limit is an EXCESS of 1.
_EXCESS_VOLTAGE_SQ = 0.1


@by_reference
class TreeRows(NamedTuple):
    """Branches as `Directed` has them, each after the one `up` from it. A tree is a run of them.

    The `load`, the `shunt` and the limits of voltage² are those of the bus at the far end. `most_current` holds in
    every feasible plan, and no κ is under −`steepest`.
    """

    up: Ints
    impedance: Phasors
    half_charging: Floats
    gain_sq: Floats
    start_shunt: Phasors
    shunt: Phasors
    load: Phasors
    rating_sq: Floats
    most_current: Floats
    least_sq: Floats
    most_sq: Floats
    top_sq: float
    steepest: float


@by_reference
class PlaneRoom(NamedTuple):
    """By branch of one tree. `power`, `voltage_sq` and `current_sq` are planes of S, u and l. While the tree is
    eliminated they lack their parts in u, of which `power_slope` and `current_slope` have the coefficients.

    A quantity is Σ `of_voltage` · u + `of_current` · l + Re(`of_power`* S), and `weights` has its M.
    """

    alpha: Phasors
    last_alpha: Phasors
    shunt: Phasors
    power: Phasors
    voltage_sq: Floats
    current_sq: Floats
    power_slope: Phasors
    current_slope: Floats
    pivot: Floats
    of_voltage: Floats
    of_current: Floats
    of_power: Phasors
    weights: Floats


def new_room(trees: Ints) -> PlaneRoom:
    longest = int((trees[:, 1] - trees[:, 0]).max(initial=0))
    alpha, last_alpha, shunt, power_slope, of_power = np.zeros((5, longest), dtype=np.complex128)
    current_slope, pivot, of_voltage, of_current = np.zeros((4, longest))
    flows = np.zeros((longest, 4), dtype=np.complex128), np.zeros((longest, 4)), np.zeros((longest, 4))
    slopes, seeds = (power_slope, current_slope, pivot), (of_voltage, of_current, of_power, np.zeros((4, longest)))
    parts: tuple[Any, ...] = (alpha, last_alpha, shunt, *flows, *slopes, *seeds)
    return PlaneRoom(*parts)


def tangent_planes(rows: TreeRows, trees: Ints, points: Floats, kappa: Floats) -> tuple[Floats, Floats]:
    """Planes by tree, quantity and coefficient, each with a κ of at most `kappa`; and the quantities at the points.

    A tree is its first row, the row after its last, and the row of its exit or −1. A point is p, q, drop and 1.
    """
    planes, values = np.zeros((len(trees), 6, 5)), np.zeros((len(trees), 6))
    planes[:, :, LOSS] = kappa
    _fill_planes(rows, trees, np.ascontiguousarray(points[:, :LOSS]), new_room(trees), planes, values)
    return planes, values


@kernel
def _fill_planes(rows: TreeRows, trees: Ints, points: Floats, room: PlaneRoom, planes: Floats, values: Floats) -> None:
    for t in range(len(trees)):
        first, count, exit_ = trees[t, 0], trees[t, 1] - trees[t, 0], trees[t, 2] - trees[t, 0]
        linearise(rows, first, count, exit_, points[t], room)
        for quantity in (LOSS_P, LOSS_Q, EXIT_DROP, EXCESS):
            seed(rows, first, count, exit_, points[t], room, quantity, planes[t, quantity])
            weigh(rows, first, count, room, room.weights[quantity])
        for c in range(4):
            planes[t, GAIN_Q, c], planes[t, EXIT_RISE, c] = -planes[t, LOSS_Q, c], -planes[t, EXIT_DROP, c]
        for quantity in range(5, -1, -1):  # the loss last, since the others use its plane as it is
            values[t, quantity] = _at(planes[t, quantity], points[t])
            _make_valid(rows, first, count, room, quantity, planes[t])


@inner_kernel
def linearise(rows: TreeRows, first: int, count: int, exit_: int, point: Floats, room: PlaneRoom) -> None:
    for k in range(count):
        room.alpha[k], room.shunt[k] = 0j, rows.shunt[first + k]
        if rows.up[first + k] >= 0:
            room.shunt[rows.up[first + k] - first] += rows.start_shunt[first + k]
    _solve(rows, first, count, exit_, room)
    for _ in range(_MOST_STEPS):
        for k in range(count):
            least_sq = _HOPELESS_VOLTAGE_SQ * rows.least_sq[first + k]
            if not _at(room.voltage_sq[k], point) * rows.gain_sq[first + k] > least_sq:
                return
        moved, size = 0.0, 0.0
        for k in range(count):
            power = room.power[k]
            arriving = power[P] * point[P] + power[Q] * point[Q] + power[DROP] * point[DROP] + power[ONE]
            alpha = arriving * (1.0 / _at(room.voltage_sq[k], point))
            moved, size = moved + _square(alpha - room.alpha[k]), size + _square(alpha)
            room.last_alpha[k] = alpha
        if moved <= _CONVERGED * size:
            return
        _swap_alphas(count, room)
        if not _solve(rows, first, count, exit_, room):
            _swap_alphas(count, room)
            _solve(rows, first, count, exit_, room)
            return


@inner_kernel
def _swap_alphas(count: int, room: PlaneRoom) -> None:
    for k in range(count):
        room.alpha[k], room.last_alpha[k] = room.last_alpha[k], room.alpha[k]


@inner_kernel
def _solve(rows: TreeRows, first: int, count: int, exit_: int, room: PlaneRoom) -> bool:
    """The linear equations with s = 0, eliminated from the leaves. Returns whether they are far from singular.

    S[k] = load[k] + shunt[k] g²[k] u[k] + Σ_{j after k} S[j] + z[j] l[j]
    u[k] = g²[up] u[up] − 2 Re(z[k]* S[k]) − |z[k]|² l[k]
    """
    power, voltage_sq, current_sq, is_regular = room.power, room.voltage_sq, room.current_sq, True
    for k in range(count):
        power[k, P], power[k, Q] = (1.0 + 0j, 1j) if k == exit_ else (0j, 0j)
        power[k, DROP], power[k, ONE] = 0j, rows.load[first + k]
        room.power_slope[k] = room.shunt[k] * rows.gain_sq[first + k]
    for k in range(count - 1, -1, -1):
        up, z, alpha, slope = rows.up[first + k], rows.impedance[first + k], room.alpha[k], room.power_slope[k]
        room.current_slope[k] = 2 * _dot(alpha, slope) - _square(alpha)
        room.pivot[k] = 1 + 2 * _dot(z, slope) + _square(z) * room.current_slope[k]
        is_regular, sent_slope = is_regular and room.pivot[k] > _LEAST_PIVOT, _sent_slope(rows, first, k, room)
        for c in range(4):
            current_sq[k, c] = 2 * _dot(alpha, power[k, c])
            voltage_sq[k, c] = -2 * _dot(z, power[k, c]) - _square(z) * current_sq[k, c]
            if up >= 0:
                power[up - first, c] += power[k, c] + z * current_sq[k, c] + sent_slope * voltage_sq[k, c]
        if up >= 0:
            room.power_slope[up - first] += sent_slope * rows.gain_sq[up]
    for k in range(count):
        up = rows.up[first + k]
        for c in range(4):
            before = rows.gain_sq[up] * voltage_sq[up - first, c] if up >= 0 else _start_sq(rows, c)
            voltage_sq[k, c] = (before + voltage_sq[k, c]) / room.pivot[k]
            power[k, c] += room.power_slope[k] * voltage_sq[k, c]
            current_sq[k, c] += room.current_slope[k] * voltage_sq[k, c]
    return is_regular


@inner_kernel
def _sent_slope(rows: TreeRows, first: int, k: int, room: PlaneRoom) -> complex:
    """How the power that enters a branch changes with the voltage² before it."""
    return (room.power_slope[k] + rows.impedance[first + k] * room.current_slope[k]) * (1.0 / room.pivot[k])


@inner_kernel
def _start_sq(rows: TreeRows, c: int) -> float:
    return rows.top_sq if c == ONE else -1.0 if c == DROP else 0.0


@inner_kernel
def seed(
    rows: TreeRows, first: int, count: int, exit_: int, point: Floats, room: PlaneRoom, quantity: int, plane: Floats
) -> None:
    """Write a quantity in terms of each branch's u, l and S, and as a plane."""
    for k in range(count):
        room.of_voltage[k], room.of_current[k], room.of_power[k] = 0.0, 0.0, 0j
        if quantity <= LOSS_Q:
            part = 1.0 + 0j if quantity == LOSS_P else 1j
            room.of_voltage[k] = _dot(part, room.shunt[k]) * rows.gain_sq[first + k]
            room.of_current[k] = _dot(part, rows.impedance[first + k])
            for c in range(4 if rows.up[first + k] < 0 else 0):
                plane[c] += _dot(part, rows.start_shunt[first + k]) * _start_sq(rows, c)
    if quantity == EXIT_DROP and exit_ >= 0:
        room.of_voltage[exit_], plane[ONE] = -rows.gain_sq[first + exit_], rows.top_sq
    if quantity == EXCESS:
        plane[ONE] = _seed_worst_limit(rows, first, count, point, room)
    for k in range(count):
        for c in range(4):
            plane[c] += room.of_voltage[k] * room.voltage_sq[k, c] + room.of_current[k] * room.current_sq[k, c]
            plane[c] += _dot(room.of_power[k], room.power[k, c])


@inner_kernel
def _seed_worst_limit(rows: TreeRows, first: int, count: int, point: Floats, room: PlaneRoom) -> float:
    """Returns its constant term. A tree with no branch has none, and an EXCESS of −1."""
    worst, where, terms = -math.inf, -1, (0.0, 0.0, 0j, -1.0)
    for k in range(count):
        power = room.power[k]
        arriving = power[P] * point[P] + power[Q] * point[Q] + power[DROP] * point[DROP] + power[ONE]
        voltage_sq, current_sq = _at(room.voltage_sq[k], point), _at(room.current_sq[k], point)
        for kind in range(1 if rows.steepest == 0 else 0, 4):
            limit = _limit(rows, first + k, kind)
            excess = limit[0] * voltage_sq + limit[1] * current_sq + _dot(limit[2], arriving) + limit[3]
            if excess > worst:
                worst, where, terms = excess, k, limit
    if where >= 0:
        room.of_voltage[where], room.of_current[where], room.of_power[where] = terms[0], terms[1], terms[2]
    return terms[3]


@inner_kernel
def _limit(rows: TreeRows, row: int, kind: int) -> tuple[float, float, complex, float]:
    """The terms in u, l, S and 1 of an excess: over the upper voltage, under the lower, or over the rating at the
    branch's far or near end."""
    if kind < 2:
        sign, limit_sq = (1.0, rows.most_sq[row]) if kind == 0 else (-1.0, rows.least_sq[row])
        return sign * rows.gain_sq[row] / _EXCESS_VOLTAGE_SQ, 0.0, 0j, -sign * limit_sq / _EXCESS_VOLTAGE_SQ
    half, z, share = rows.half_charging[row], rows.impedance[row], 1 / rows.rating_sq[row]
    if kind == 2:
        return half * half * share, share, 2j * half * share, -1.0
    return half * half * share, _square(1 + 1j * half * z) * share, 2 * half * (half * z - 1j) * share, -1.0


@inner_kernel
def weigh(rows: TreeRows, first: int, count: int, room: PlaneRoom, weights: Floats) -> None:
    """M of the seeded quantity, by the adjoint of `_solve`. It uses up the seeds."""
    for k in range(count - 1, -1, -1):
        room.of_voltage[k] += room.of_current[k] * room.current_slope[k] + _dot(room.of_power[k], room.power_slope[k])
        up = rows.up[first + k]
        if up >= 0:
            room.of_voltage[up - first] += room.of_voltage[k] / room.pivot[k] * rows.gain_sq[up]
    for k in range(count):
        up, z = rows.up[first + k], rows.impedance[first + k]
        of_sent = room.of_power[up - first] if up >= 0 else 0j
        of_fall = -room.of_voltage[k] / room.pivot[k] - _dot(of_sent, _sent_slope(rows, first, k, room))
        weights[k] = room.of_current[k] + _dot(of_sent, z) + _square(z) * of_fall
        room.of_power[k] += of_sent + 2 * room.alpha[k] * weights[k] + 2 * z * of_fall


@inner_kernel
def _make_valid(rows: TreeRows, first: int, count: int, room: PlaneRoom, quantity: int, planes: Floats) -> None:
    sign, own = (1.0, quantity) if quantity < GAIN_Q else (-1.0, quantity - GAIN_Q + LOSS_Q)
    weights, of_loss, kappa = room.weights[own], room.weights[LOSS_P], planes[quantity, LOSS]
    for k in range(count if quantity != LOSS_P else 0):
        if of_loss[k] > 0:
            kappa = min(kappa, max(sign * weights[k] / of_loss[k], -rows.steepest))
    for k in range(count):
        reach = math.sqrt(_square(room.alpha[k]) * rows.most_sq[first + k] / rows.gain_sq[first + k])
        planes[quantity, ONE] += (
            min(sign * weights[k] - kappa * of_loss[k], 0.0) * (rows.most_current[first + k] + reach) ** 2
        )
    for c in range(4):
        planes[quantity, c] -= kappa * planes[LOSS_P, c]
    planes[quantity, LOSS] = kappa


@inner_kernel
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@inner_kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_kernel
def _at(plane: Floats, point: Floats) -> float:
    return plane[P] * point[P] + plane[Q] * point[Q] + plane[DROP] * point[DROP] + plane[ONE]
