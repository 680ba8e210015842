"""The conductors of one feeder, by compiled branch and bound. `exact_price` is the one place that prices a feeder.

A feeder's value is its conductors' cost plus `weight` · its losses, where the real and imaginary parts of the weight
price the active and the reactive loss.

Where loads only consume, flows and drops rise with every resistance and reactance. So DistFlow sweeps from no loss,
with the best conductors still allowed, stay under the true currents. With those currents each conductor has a least
value and a least drop. The voltage limit is then dualised, one path at a time, which gives a Lagrangian bound.
Where power flows both ways, only the losses of the scenarios beside the peak have a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ....data.arrays import Floats, Ints, Phasors
from ....physics.compiling import inner_kernel
from ....physics.feeder.sweep import EXACT_PU, sweep
from .network import SlotGraph, Tree

_PASSES = 3
_ROUNDING = 1e-12
# A squared current that stands for no limit, and whose square does not overflow.
_ENDLESS = 1e100


class SizingRoom(NamedTuple):
    """`allowed` is a stack of nodes, each a bit mask of lines by position, and `floors` their bounds. `value` and
    `drop` are by position and line. `pick` is the lines on trial, and `best` the best found."""

    allowed: Ints
    floors: Floats
    value: Floats
    drop: Floats
    pick: Ints
    best: Ints
    path_sq: Floats


def new_room(positions: int, lines: int) -> SizingRoom:
    depth, (pick, best) = positions * (lines - 1) + 2, np.zeros((2, positions), dtype=np.int64)
    value, drop = np.zeros((2, positions, lines))
    return SizingRoom(
        np.zeros((depth, positions), np.int64), np.zeros(depth), value, drop, pick, best, np.zeros(positions)
    )


@inner_kernel
def exact_price(net: SlotGraph, tree: Tree, size: int, lines: Ints) -> tuple[float, complex]:
    """The cost of these conductors and of the other scenarios' losses, and the peak's losses, under the AC equations.
    The cost is ∞ if a limit is broken."""
    cost = 0.0
    for k in range(size):
        tree.impedance[k] = net.line_impedance[tree.branch[k], lines[k]]
        cost += net.line_cost[tree.branch[k], lines[k]] if k else 0.0
    loss = _exact_loss(net, tree, size, lines, tree.load)
    for scenario in range(len(net.other_price) if loss.real < math.inf else 0):
        for k in range(size):
            tree.arriving[k] = net.other_load[scenario, tree.bus[k]] if k else 0j
        other = _exact_loss(net, tree, size, lines, tree.arriving).real
        if other == math.inf:
            return math.inf, 0j
        cost += net.other_price[scenario] * other
    return (cost, loss) if loss.real < math.inf else (math.inf, 0j)


@inner_kernel
def _exact_loss(net: SlotGraph, tree: Tree, size: int, lines: Ints, load: Phasors) -> complex:
    loss, broken, no_gain, no_shunt = 0j, complex(math.inf, 0.0), tree.voltage_sq[:0], load[:0]
    for k in range(size):
        tree.voltage[k] = net.source_voltage[tree.bus[0]]
    if not sweep(size, tree.up, tree.impedance, no_gain, no_shunt, load, tree.voltage, tree.current, EXACT_PU):
        return broken
    for k in range(1, size):
        current_sq, bus = tree.current[k].real ** 2 + tree.current[k].imag ** 2, tree.bus[k]
        voltage_sq = tree.voltage[k].real ** 2 + tree.voltage[k].imag ** 2
        if current_sq > net.line_rating[tree.branch[k], lines[k]] ** 2 * (1 + _ROUNDING):
            return broken
        if not net.voltage_min[bus] ** 2 - _ROUNDING <= voltage_sq <= net.voltage_max[bus] ** 2 + _ROUNDING:
            return broken
        loss += tree.impedance[k] * current_sq
    return loss


@inner_kernel
def least_flows(net: SlotGraph, tree: Tree, size: int, passes: int) -> complex:
    """Lower bounds on the peak's flows over the tree's `impedance`, and on its losses; those are ∞ under a voltage
    limit. The other scenarios leave theirs in `other_losses`."""
    for k in range(size):
        tree.other_losses[k] = 0.0
    for scenario in range(len(net.other_price)):
        for k in range(size):
            tree.current[k] = net.other_load[scenario, tree.bus[k]] if k else 0j
        if not net.only_consumes:
            _least_currents_either_way(net, tree, size, tree.current)
        elif _least_flows_of(net, tree, size, passes, tree.current).real == math.inf:
            return complex(math.inf, math.inf)
        for k in range(size):
            tree.other_losses[k] += net.other_price[scenario] * tree.current_sq[k]
    return _least_flows_of(net, tree, size, passes, tree.load)


@inner_kernel
def _least_flows_of(net: SlotGraph, tree: Tree, size: int, passes: int, load: Phasors) -> complex:
    for k in range(size):
        tree.voltage_sq[k], tree.current_sq[k], tree.arriving[k] = net.source_voltage[tree.bus[0]] ** 2, 0.0, 0j
    loss = 0j
    for _ in range(passes * net.only_consumes):
        loss = 0j
        for k in range(size):
            tree.arriving[k] = load[k]
        for k in range(size - 1, 0, -1):
            power = tree.arriving[k]
            tree.current_sq[k] = (power.real**2 + power.imag**2) / tree.voltage_sq[k]
            lost = tree.impedance[k] * tree.current_sq[k]
            tree.arriving[tree.up[k]] += power + lost
            loss += lost
        for k in range(1, size):
            tree.voltage_sq[k] = tree.voltage_sq[tree.up[k]] - _drop(tree, k, tree.impedance[k])
            if tree.voltage_sq[k] < net.voltage_min[tree.bus[k]] ** 2 - _ROUNDING:
                return complex(math.inf, math.inf)
    return loss


@inner_kernel
def _least_currents_either_way(net: SlotGraph, tree: Tree, size: int, load: Phasors) -> None:
    """Interval propagation, for any conductors: what arrives at a bus is the load behind it, and at most the losses
    there at the lowest voltage. The current is at least the least of that range, over the highest voltage it allows."""
    low, high = tree.arriving, tree.voltage
    for k in range(size):
        low[k] = high[k] = load[k]
    for k in range(size - 1, 0, -1):
        most_sq = max(low[k].real ** 2, high[k].real ** 2) + max(low[k].imag ** 2, high[k].imag ** 2)
        most_sq, r, x_low, x_high = most_sq / net.voltage_min[tree.bus[k]] ** 2, 0.0, 0.0, 0.0
        for line in range(net.line_count[tree.branch[k]]):
            z = net.line_impedance[tree.branch[k], line]
            r, x_low, x_high = max(r, z.real), min(x_low, z.imag), max(x_high, z.imag)
        most_sq = min(most_sq, net.best_rating[tree.branch[k]] ** 2, _ENDLESS)
        low[tree.up[k]] += low[k] + complex(0.0, x_low * most_sq)
        high[tree.up[k]] += high[k] + complex(r * most_sq, x_high * most_sq)
    tree.voltage_sq[0], tree.current_sq[0] = net.source_voltage[tree.bus[0]] ** 2, 0.0
    for k in range(1, size):
        drop = math.inf
        for line in range(net.line_count[tree.branch[k]]):
            z = net.line_impedance[tree.branch[k], line]
            drop = min(drop, 2 * (z.real * low[k].real + min(z.imag * low[k].imag, z.imag * high[k].imag)))
        highest_sq = min(tree.voltage_sq[tree.up[k]] - drop, net.voltage_max[tree.bus[k]] ** 2)
        tree.voltage_sq[k] = max(highest_sq, net.voltage_min[tree.bus[k]] ** 2)
        least_sq = max(low[k].real, -high[k].real, 0.0) ** 2 + max(low[k].imag, -high[k].imag, 0.0) ** 2
        tree.current_sq[k] = least_sq / tree.voltage_sq[k] * (1 - 1e-9)


@inner_kernel
def _drop(tree: Tree, k: int, z: complex) -> float:
    power = tree.arriving[k]
    return 2 * (z.real * power.real + z.imag * power.imag) + (z.real**2 + z.imag**2) * tree.current_sq[k]


@inner_kernel
def least_value(net: SlotGraph, tree: Tree, room: SizingRoom, size: int, allowed: Ints, weight: complex) -> float:
    """The Lagrangian bound at the tree's present flows. It leaves its choice in `pick`, and in `value` what each
    line adds to it."""
    total = 0.0
    for k in range(1, size):
        branch, room.pick[k] = tree.branch[k], 0
        for line in range(net.line_count[branch]):
            z, room.value[k, line] = net.line_impedance[branch, line], math.inf
            if allowed[k] >> line & 1 and tree.current_sq[k] <= net.line_rating[branch, line] ** 2 * (1 + _ROUNDING):
                losses = (weight.real * z.real + weight.imag * z.imag) * tree.current_sq[k]
                losses += z.real * tree.other_losses[k]
                room.value[k, line], room.drop[k, line] = net.line_cost[branch, line] + losses, _drop(tree, k, z)
            if room.value[k, line] < room.value[k, room.pick[k]]:
                room.pick[k] = line
        total += room.value[k, room.pick[k]]
    room.path_sq[0] = net.source_voltage[tree.bus[0]] ** 2
    while total < math.inf:
        lowest, short = 0, 0.0
        for k in range(1, size):
            room.path_sq[k] = room.path_sq[tree.up[k]] - room.drop[k, room.pick[k]]
            lack = net.voltage_min[tree.bus[k]] ** 2 - _ROUNDING - room.path_sq[k]
            if lack > short:
                lowest, short = k, lack
        if short <= 0:
            break
        total += short * _raise_multiplier(net, tree, room, lowest)
    return total


@inner_kernel
def _raise_multiplier(net: SlotGraph, tree: Tree, room: SizingRoom, bus: int) -> float:
    """Raise the multiplier of a bus's voltage limit until some branch on its path takes a better conductor, and
    return the step. It is ∞ if none can."""
    step, where, better, k = math.inf, 0, 0, bus
    while k > 0:
        for line in range(net.line_count[tree.branch[k]]):
            relief, extra = (
                room.drop[k, room.pick[k]] - room.drop[k, line],
                room.value[k, line] - room.value[k, room.pick[k]],
            )
            if extra < math.inf and relief > 0 and extra < step * relief:
                step, where, better = max(extra, 0.0) / relief, k, line
        k = tree.up[k]
    room.pick[where], k = better, bus
    while k > 0 and where:
        for line in range(net.line_count[tree.branch[k]]):
            room.value[k, line] += step * room.drop[k, line]
        k = tree.up[k]
    return step


@inner_kernel
def _bound_node(
    net: SlotGraph, tree: Tree, room: SizingRoom, size: int, allowed: Ints, weight: complex, cutoff: float
) -> float:
    """A bound on the value of every sizing that a node allows. It fixes out lines by their reduced costs."""
    while True:
        for k in range(1, size):
            r, x = math.inf, math.inf
            for line in range(net.line_count[tree.branch[k]]):
                if allowed[k] >> line & 1:
                    z = net.line_impedance[tree.branch[k], line]
                    r, x = min(r, z.real), min(x, z.imag)
            tree.impedance[k] = complex(r, x)
        if least_flows(net, tree, size, _PASSES).real == math.inf:
            return math.inf
        floor, weakened = least_value(net, tree, room, size, allowed, weight), False
        if floor >= cutoff:
            return floor
        for k in range(1, size):
            for line in range(net.line_count[tree.branch[k]]):
                if allowed[k] >> line & 1 and floor + room.value[k, line] - room.value[k, room.pick[k]] >= cutoff:
                    allowed[k] &= ~(1 << line)
                    weakened |= net.line_impedance[tree.branch[k], line].real == tree.impedance[k].real
        if not (weakened and net.only_consumes):
            return floor


@inner_kernel
def _widest_choice(net: SlotGraph, tree: Tree, size: int, allowed: Ints) -> int:
    """The position whose choice of line moves the drop most, or 0 if none has a choice."""
    widest, most = 0, -1.0
    for k in range(1, size):
        if allowed[k] & (allowed[k] - 1):
            spread = 0.0
            for line in range(net.line_count[tree.branch[k]]):
                if allowed[k] >> line & 1:
                    spread = max(spread, _drop(tree, k, net.line_impedance[tree.branch[k], line] - tree.impedance[k]))
            if spread > most:
                widest, most = k, spread
    return widest


@inner_kernel
def branch_on(
    net: SlotGraph, tree: Tree, room: SizingRoom, top: int, size: int, weight: complex, cutoff: float
) -> tuple[bool, bool]:
    """Whether the node on top may hold a sizing under the cutoff, and whether it holds only one. If it holds more,
    it loses its pick at one position, and a new node above it has only that."""
    floor = max(room.floors[top], _bound_node(net, tree, room, size, room.allowed[top], weight, cutoff))
    k = _widest_choice(net, tree, size, room.allowed[top]) if floor < cutoff else 0
    if k:
        for other in range(size):
            room.allowed[top + 1, other] = room.allowed[top, other]
        room.allowed[top + 1, k] = 1 << room.pick[k]
        room.allowed[top, k] &= ~room.allowed[top + 1, k]
        room.floors[top] = room.floors[top + 1] = floor
    return floor < cutoff, k == 0


@inner_kernel
def open_root(net: SlotGraph, tree: Tree, room: SizingRoom, size: int) -> None:
    for k in range(1, size):
        room.allowed[0, k], tree.impedance[k] = (
            (1 << net.line_count[tree.branch[k]]) - 1,
            net.best_impedance[tree.branch[k]],
        )
    room.floors[0] = 0.0


@inner_kernel
def try_pick(net: SlotGraph, tree: Tree, room: SizingRoom, size: int, weight: complex, may_mend: bool) -> float:
    """The exact value of the lines picked. If they break a limit, they may be picked again at their own flows."""
    for _ in range(3):
        cost, loss = exact_price(net, tree, size, room.pick)
        if cost < math.inf or not (may_mend and net.only_consumes):
            return cost + weight.real * loss.real + weight.imag * loss.imag
        least_flows(net, tree, size, _PASSES)
        for k in range(1, size):
            room.allowed[-1, k] = -1
        if least_value(net, tree, room, size, room.allowed[-1], weight) == math.inf:
            break
    return math.inf
