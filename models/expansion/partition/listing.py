"""Every tree that can hang from a source, listed by compiled code.

A tree grows by one decision at a time: the newest branch on its frontier is taken or left. A way is given up where it
strands a load, ends in a bus with no load or, if loads only consume, breaks a limit with the best conductors. Trees
that follow each other share their first positions, so each is stored as the rest.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....data.arrays import Flags, Ints
from ....physics.compiling import inner_kernel, kernel
from .network import SlotGraph, Tree, new_tree

_TREES_AT_ONCE, _SLOTS_AT_ONCE, _STEPS_AT_ONCE = 1 << 16, 1 << 19, 1 << 21
_SLOTS_PER_TREE, _STEPS_PER_TREE = 12, 60
# What a walk holds between calls.
_HEAD, _FRONTIER, _CELLS, _DEPTH, _SIZE, _STAMP, _TREES, _SLOTS = range(8)
_GOING_BACK = -2


class Batch(NamedTuple):
    """Tree i keeps the first `kept[i]` positions of the one before, and has `size[i]`. The others are the next
    `slots`. `known` is what pricing has learnt of each tree."""

    source: int
    kept: NDArray[np.int16]
    size: NDArray[np.int16]
    slots: NDArray[np.int32]
    known: NDArray[np.float32]


class _Walk(NamedTuple):
    """The frontier is a linked list of `cells`, each a slot, the position that it leaves, and the next cell. A row of
    `decisions` is its cell, the number of cells then, and whether the branch was taken."""

    at: Ints
    cells: Ints
    decisions: Ints
    position: Ints
    slot: Ints
    children: Ints
    left: Flags
    seen: Ints
    waiting: Ints


def list_trees(net: SlotGraph, most_trees: int, threads: int, should_stop: Callable[[], bool]) -> list[Batch] | None:
    """None if the listing runs away."""
    spent = np.zeros(3, dtype=np.int64)
    allowed = most_trees, _SLOTS_PER_TREE * most_trees, _STEPS_PER_TREE * most_trees

    def of_source(source: int) -> list[Batch]:
        batches = []
        for batch, steps in _batches(net, source):
            spent[:] += len(batch.size), len(batch.slots), steps
            if (spent > allowed).any() or should_stop():
                spent[:] += allowed
                break
            batches += [batch] if len(batch.size) else []
        return batches

    with ThreadPoolExecutor(threads) as pool:
        sources = np.flatnonzero(net.source_voltage).tolist()
        listed = [job.result() for job in [pool.submit(copy_context().run, of_source, source) for source in sources]]
    return None if (spent > allowed).any() else [batch for batches in listed for batch in batches]


def _batches(net: SlotGraph, source: int) -> Iterator[tuple[Batch, int]]:
    buses, slots = len(net.load) + 1, len(net.bus_at) + 1
    cells, decisions = np.zeros((8 * slots, 3), dtype=np.int64), np.zeros((slots, 3), dtype=np.int64)
    position, slot, children, seen, waiting = np.zeros((5, buses), dtype=np.int64)
    at = np.array([net.first[source], _GOING_BACK, 0, 0, 1, 0, 0, 0])
    walk = _Walk(at, cells, decisions, position, slot, children, np.zeros(len(net.must_close), bool), seen, waiting)
    tree, (kept, size) = new_tree(buses), np.empty((2, _TREES_AT_ONCE), dtype=np.int16)
    tree.bus[0], stream = source, np.empty(_SLOTS_AT_ONCE + buses, dtype=np.int32)
    while at[_HEAD] < net.first[source + 1] or at[_DEPTH] or at[_FRONTIER] != _GOING_BACK:
        steps = _walk_on(net, tree, walk, kept, size, stream)
        trees, known = at[_TREES], np.zeros((at[_TREES], 4), dtype=np.float32)
        yield Batch(source, kept[:trees].copy(), size[:trees].copy(), stream[: at[_SLOTS]].copy(), known), steps


@kernel
def _walk_on(net: SlotGraph, tree: Tree, walk: _Walk, kept: Ints, sizes: Ints, stream: Ints) -> int:
    """Go on until the arrays are full or the steps are spent, and return the steps made."""
    at, cells, decisions = walk.at, walk.cells, walk.decisions
    head, cell, used, depth, size = at[_HEAD], at[_FRONTIER], at[_CELLS], at[_DEPTH], at[_SIZE]
    trees, written, shared, steps = 0, 0, 1, 0
    while steps < _STEPS_AT_ONCE and trees < len(sizes) and written < _SLOTS_AT_ONCE:
        steps += 1
        if cell == -1:
            kept[trees], sizes[trees], trees = shared, size, trees + 1
            for k in range(shared, size):
                stream[written], written = walk.slot[k], written + 1
            shared, cell = size, _GOING_BACK
        if cell == _GOING_BACK and depth == 0:
            if head == net.first[tree.bus[0] + 1]:
                break
            cells[0, 0], cells[0, 1], cells[0, 2], cell, used, head = head, 0, -1, 0, 1, head + 1
        if cell == _GOING_BACK:
            depth -= 1
            cell, used = decisions[depth, 0], decisions[depth, 1]
            if not decisions[depth, 2]:
                walk.left[net.branch_at[cells[cell, 0]]], cell = False, _GOING_BACK
                continue
            size -= 1
            walk.position[tree.bus[size]], shared = 0, min(shared, size)
            walk.children[tree.up[size]] -= 1
        elif _can_take(net, tree, walk, cell, size):
            decisions[depth, 0], decisions[depth, 1], decisions[depth, 2], depth = cell, used, 1, depth + 1
            before, (cell, used) = used, _take(net, tree, walk, cell, used, size)
            if used == before and _is_stub(net, tree, size):
                cell = _GOING_BACK
            size += 1
            continue
        decisions[depth, 0], decisions[depth, 1], decisions[depth, 2] = cell, used, 0
        cell, used = _leave(net, tree, walk, cell, used, size)
        depth += cell != _GOING_BACK
    at[_HEAD], at[_FRONTIER], at[_CELLS], at[_DEPTH], at[_SIZE] = head, cell, used, depth, size
    at[_TREES], at[_SLOTS] = trees, written
    return steps


@inner_kernel
def _can_take(net: SlotGraph, tree: Tree, walk: _Walk, cell: int, size: int) -> bool:
    slot = walk.cells[cell, 0]
    bus, branch = net.bus_at[slot], net.branch_at[slot]
    if walk.position[bus] or net.source_voltage[bus]:
        return False
    for onward in range(net.first[bus], net.first[bus + 1]):
        beyond, other = net.bus_at[onward], net.branch_at[onward]
        if net.must_close[other] and other != branch and (walk.position[beyond] or net.source_voltage[beyond]):
            return False
    tree.bus[size], tree.up[size], tree.branch[size] = bus, walk.cells[cell, 1], branch
    tree.load[size], tree.impedance[size], walk.slot[size] = net.load[bus], net.best_impedance[branch], slot
    return _may_fit(net, tree, size + 1, size, 0j)


@inner_kernel
def _may_fit(net: SlotGraph, tree: Tree, size: int, at: int, more_load: complex) -> bool:
    """Where loads only consume, losses only add to flows and drops, so the lossless ones must keep the limits."""
    if not net.only_consumes:
        return True
    for k in range(size):
        tree.arriving[k] = tree.load[k]
    tree.arriving[at] += more_load
    for k in range(size - 1, 0, -1):
        tree.arriving[tree.up[k]] += tree.arriving[k]
    tree.voltage_sq[0], power = net.source_voltage[tree.bus[0]] ** 2, tree.arriving[0]
    fits = power.real**2 + power.imag**2 <= net.most_supply[tree.bus[0]] ** 2
    for k in range(1, size):
        z, power = tree.impedance[k], tree.arriving[k]
        voltage_sq = tree.voltage_sq[k] = tree.voltage_sq[tree.up[k]] - 2 * (z.real * power.real + z.imag * power.imag)
        fits &= voltage_sq >= net.voltage_min[tree.bus[k]] ** 2
        fits &= power.real**2 + power.imag**2 <= voltage_sq * net.best_rating[tree.branch[k]] ** 2
    return fits


@inner_kernel
def _take(net: SlotGraph, tree: Tree, walk: _Walk, cell: int, used: int, size: int) -> tuple[int, int]:
    """Put the new bus's branches on the frontier. Those to enclosed buses come first, the fewest first, since they
    leave the least choice."""
    bus, cells = tree.bus[size], walk.cells
    walk.position[bus], walk.children[size], frontier = size, 0, cells[cell, 2]
    walk.children[tree.up[size]] += 1
    first, forks = used, net.first[bus + 1] - net.first[bus] > 2
    for slot in range(net.first[bus], net.first[bus + 1]):
        beyond = net.bus_at[slot]
        if not (walk.position[beyond] or net.source_voltage[beyond]):
            enclosed = _enclosed(net, tree, walk, beyond, size + 1) if forks else 0
            if enclosed < 0:
                return _GOING_BACK, used
            cells[used, 0], cells[used, 1], cells[used, 2] = slot, size, enclosed or len(walk.seen)
            place, used = used, used + 1
            while place > first and cells[place - 1, 2] < cells[place, 2]:
                for part in range(3):
                    cells[place - 1, part], cells[place, part] = cells[place, part], cells[place - 1, part]
                place -= 1
    for new in range(first, used):
        cells[new, 2], frontier = frontier, new
    return frontier, used


@inner_kernel
def _enclosed(net: SlotGraph, tree: Tree, walk: _Walk, start: int, size: int) -> int:
    """How many buses outside the tree, around this one, only the tree can supply; or −1 if it cannot.

    Their load will pass through the last position that all the tree's ways to them have in common.
    """
    walk.at[_STAMP] += 1
    stamp, waiting, count, is_loaded, load, common = walk.at[_STAMP], 1, 0, False, 0j, -1
    walk.waiting[0], walk.seen[start] = start, stamp
    while waiting:
        waiting, count = waiting - 1, count + 1
        bus = walk.waiting[waiting]
        is_loaded, load = is_loaded or net.is_loaded[bus], load + net.load[bus]
        for slot in range(net.first[bus], net.first[bus + 1]):
            beyond = net.bus_at[slot]
            if net.source_voltage[beyond]:
                return 0
            k = walk.position[beyond]
            if k and not walk.left[net.branch_at[slot]]:
                common = _common_position(tree, k, common if common > 0 else k)
            elif not k and walk.seen[beyond] != stamp:
                walk.seen[beyond], walk.waiting[waiting], waiting = stamp, beyond, waiting + 1
    if not is_loaded:
        return 0
    return count if common > 0 and _may_fit(net, tree, size, common, load) else -1


@inner_kernel
def _common_position(tree: Tree, one: int, other: int) -> int:
    while one != other:
        if one > other:
            one = tree.up[one]
        else:
            other = tree.up[other]
    return one


@inner_kernel
def _is_stub(net: SlotGraph, tree: Tree, k: int) -> bool:
    return not net.is_loaded[tree.bus[k]] and not net.must_close[tree.branch[k]]


@inner_kernel
def _leave(net: SlotGraph, tree: Tree, walk: _Walk, cell: int, used: int, size: int) -> tuple[int, int]:
    """If the buses beyond the branch are then enclosed, the tree's other way to them is decided next."""
    cells = walk.cells
    bus, branch, start, rest = net.bus_at[cells[cell, 0]], net.branch_at[cells[cell, 0]], cells[cell, 1], cells[cell, 2]
    if start == 0 or net.must_close[branch]:
        return _GOING_BACK, used
    if not walk.children[start] and _is_stub(net, tree, start):
        other = rest
        while other >= 0 and cells[other, 1] != start:
            other = cells[other, 2]
        if other < 0:
            return _GOING_BACK, used
    walk.left[branch] = True
    enclosed = 0 if walk.position[bus] else _enclosed(net, tree, walk, bus, size)
    if enclosed < 0:
        walk.left[branch] = False
        return _GOING_BACK, used
    if not enclosed or used + 2 * len(net.bus_at) > len(cells):
        return rest, used
    first, other = used, rest
    while walk.seen[net.bus_at[cells[other, 0]]] != walk.at[_STAMP]:
        used += 1
        cells[used, 0], cells[used, 1], cells[used - 1, 2], other = (
            cells[other, 0],
            cells[other, 1],
            used,
            cells[other, 2],
        )
    cells[first, 0], cells[first, 1], cells[used, 2] = cells[other, 0], cells[other, 1], cells[other, 2]
    return first, used + 1
