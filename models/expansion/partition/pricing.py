"""The pricing problem: the listed feeders whose reduced cost is under a threshold, and a bound on the others.

A feeder's reduced cost is its cost + `capacity_dual` × the power that it draws along `direction` − its `slot_duals`,
each of which is a cover row's dual less a linking row's, and less what side constraints charge.
"""

import math
from typing import NamedTuple

import numpy as np

from ....data.arrays import Floats, Ints, Phasors
from ....physics.compiling import inner_kernel, kernel
from .feeders import BRANCH, BUS, CHOICE, Feeders
from .listing import Batch
from .network import SlotGraph, Tree, new_tree
from .sizing import SizingRoom, branch_on, exact_price, least_flows, least_value, new_room, open_root, try_pick

# Known bounds on a tree: its value at a capacity dual of 0 and at one other, and its losses along the direction.
_VALUE_AT_ZERO, _DUAL, _VALUE_AT_DUAL, _LOSS = range(4)
_SINGLE_PRECISION = 1 - 3e-7
# Which sizings of a tree are wanted: its best, if that is near the best of its head; its best; or all.
PROMISING, BEST, EVERY = range(3)
_MANY_PROMISING = 400


class Prices(NamedTuple):
    """A feeder earns `slot_duals` for each bus, by the slot that it is fed over, and −∞ for one that is barred. `spare`
    is the most that a feeder can draw along the direction."""

    slot_duals: Floats
    capacity_dual: float
    direction: complex
    spare: float

    def reduced_costs(self, net: SlotGraph, feeders: Feeders) -> Floats:
        drawn = (feeders.power * self.direction.conjugate()).real
        earned = np.bincount(feeders.owner, self.slot_duals[feeders.slots(net)], len(feeders))
        return feeders.cost + self.capacity_dual * drawn - earned


class Heads(NamedTuple):
    """By a head's place among its source's branches: the reduced cost under which a feeder is wanted, a bound on the
    reduced costs of all, and a bound on those that were wanted but are missing."""

    threshold: Floats
    floor: Floats
    missing: Floats


class _Found(NamedTuple):
    """`filled` counts the feeders and the rows of `members`."""

    size: Ints
    cost: Floats
    power: Phasors
    members: Ints
    filled: Ints


class TreePricer:
    """Room for one thread to price in."""

    def __init__(self, net: SlotGraph, positions: int, most_feeders: int) -> None:
        self._tree, self._room = new_tree(positions), new_room(positions, net.line_cost.shape[1])
        self._sums = np.zeros((2, positions))
        size, members = np.empty(most_feeders, np.int64), np.empty((most_feeders * positions, 3), np.int64)
        cost, power = np.empty(most_feeders), np.empty(most_feeders, np.complex128)
        self._found = _Found(size, cost, power, members, np.zeros(2, np.int64))

    def scan(self, net: SlotGraph, batch: Batch, prices: Prices, heads: Heads, wanted: int, nodes: int) -> Feeders:
        """Each tree's search takes at most `nodes` nodes."""
        found = self._found
        found.filled[:] = 0
        _scan(net, batch, prices, heads, self._tree, self._room, self._sums, found, wanted, nodes)
        count, rows = found.filled
        size, cost, power = found.size[:count].copy(), found.cost[:count].copy(), found.power[:count].copy()
        return Feeders(np.full(count, batch.source), size, cost, power, found.members[:rows].copy())


@kernel
def _scan(
    net: SlotGraph,
    batch: Batch,
    prices: Prices,
    heads: Heads,
    tree: Tree,
    room: SizingRoom,
    sums: Floats,
    found: _Found,
    wanted: int,
    nodes: int,
) -> None:
    dual, read, head = prices.capacity_dual, 0, 0
    weight = net.loss_price + dual * prices.direction
    tree.bus[0], tree.up[0] = batch.source, -1
    for i in range(len(batch.size)):
        size, known = np.int64(batch.size[i]), batch.known[i]
        if batch.kept[i] == 1:
            head = batch.slots[read] - net.first[batch.source]
        for k in range(batch.kept[i], size):
            slot, read = batch.slots[read], read + 1
            _place(net, tree, k, np.int64(slot))
            sums[0, k] = sums[0, k - 1] + prices.slot_duals[slot]
            sums[1, k] = sums[1, k - 1] + (tree.load[k] * prices.direction.conjugate()).real
        if sums[0, size - 1] == -math.inf or (
            net.only_consumes and sums[1, size - 1] + np.float64(known[_LOSS]) > prices.spare
        ):
            continue
        earned = sums[0, size - 1] - dual * sums[1, size - 1]
        cutoff, floor = earned + heads.threshold[head], _recalled(known, dual)
        for passes in (1, 3):
            if floor < cutoff:
                floor = max(floor, _quick_floor(net, tree, room, size, prices, weight, known, passes))
                _remember(known, dual, floor)
        if floor < cutoff:
            # A tree is followed a little past the threshold, so that the next prices need not search it again.
            reach = cutoff + 0.01 * floor * (wanted == PROMISING)
            value, missing = _search(net, tree, room, size, weight, reach, nodes, found, wanted == EVERY)
            if value < cutoff and wanted != EVERY and not _keep(net, tree, size, room.best, found):
                missing = min(missing, value)
            if value < cutoff and wanted == PROMISING:
                share = 0.5 if found.filled[0] < _MANY_PROMISING else 1.0
                heads.threshold[head] = min(heads.threshold[head], share * (value - earned))
            heads.missing[head] = min(heads.missing[head], max(floor, missing) - earned)
            floor = max(floor, min(value * (1 - 1e-9), missing, reach))
            _remember(known, dual, floor)
        heads.floor[head] = min(heads.floor[head], floor - earned)


def discount_known(batch: Batch, factor: float) -> None:
    """Keep what is known of the trees true, after some prices of lines or losses have fallen to this share."""
    for column in (_VALUE_AT_ZERO, _VALUE_AT_DUAL):
        known = batch.known[:, column]
        np.multiply(known, np.float32(factor * _SINGLE_PRECISION), out=known, where=known < math.inf)


@inner_kernel
def _recalled(known: Floats, dual: float) -> float:
    """A tree's value is concave in the capacity dual, with a slope of at least its least losses."""
    at_zero, its_dual = np.float64(known[_VALUE_AT_ZERO]), np.float64(known[_DUAL])
    at_dual, loss = np.float64(known[_VALUE_AT_DUAL]), np.float64(known[_LOSS])
    if at_zero == math.inf:
        return math.inf
    between = (
        at_dual + (dual - its_dual) * loss if dual >= its_dual else at_zero + (at_dual - at_zero) * dual / its_dual
    )
    return max(between, at_zero + dual * loss) * _SINGLE_PRECISION


@inner_kernel
def _remember(known: Floats, dual: float, floor: float) -> None:
    if dual == 0 or floor == math.inf:
        known[_VALUE_AT_ZERO] = floor
    elif max(dual, floor) < 1e37 and dual > 1e-37:
        known[_DUAL], known[_VALUE_AT_DUAL] = dual, floor


@inner_kernel
def _quick_floor(
    net: SlotGraph, tree: Tree, room: SizingRoom, size: int, prices: Prices, weight: complex, known: Floats, passes: int
) -> float:
    open_root(net, tree, room, size)
    loss = least_flows(net, tree, size, passes)
    if loss.real == math.inf:
        return math.inf
    known[_LOSS] = max(known[_LOSS], (loss * prices.direction.conjugate()).real * _SINGLE_PRECISION)
    return least_value(net, tree, room, size, room.allowed[0], weight)


@inner_kernel
def _search(
    net: SlotGraph,
    tree: Tree,
    room: SizingRoom,
    size: int,
    weight: complex,
    cutoff: float,
    nodes: int,
    found: _Found,
    every: bool,
) -> tuple[float, float]:
    """The value of the best sizing under the cutoff, whose lines are left in `best`, and a bound on what the search
    did not reach. With `every`, each sizing under the cutoff is kept."""
    open_root(net, tree, room, size)
    top, best, missing = 0, math.inf, math.inf
    while top >= 0 and nodes > 0:
        is_open, is_leaf = branch_on(net, tree, room, top, size, weight, cutoff)
        if is_open and (is_leaf or not every):
            value = try_pick(net, tree, room, size, weight, top == 0 and not is_leaf)
            if value < cutoff and every and not _keep(net, tree, size, room.pick, found):
                missing, nodes = min(missing, value), 0
            if value < min(best, cutoff):
                best, cutoff = value, cutoff if every else value * (1 - 1e-9)
                for k in range(size):
                    room.best[k] = room.pick[k]
        top, nodes = top + 1 if is_open and not is_leaf else top - 1, nodes - 1
    for node in range(top + 1):
        missing = min(missing, room.floors[node])
    return best, missing if missing < cutoff else math.inf


@inner_kernel
def _keep(net: SlotGraph, tree: Tree, size: int, lines: Ints, found: _Found) -> bool:
    """Whether there was room for it."""
    count, row = found.filled[0], found.filled[1] - 1
    if count == len(found.cost):
        return False
    cost, loss = exact_price(net, tree, size, lines)
    found.size[count], found.cost[count], found.power[count] = size - 1, cost + net.loss_price * loss.real, loss
    for k in range(1, size):
        found.members[row + k, BUS], found.members[row + k, BRANCH] = tree.bus[k], tree.branch[k]
        found.members[row + k, CHOICE] = net.line_choice[tree.branch[k], lines[k]]
        found.power[count] += tree.load[k]
    found.filled[0], found.filled[1] = count + 1, row + size
    return True


def least_currents(net: SlotGraph, feeders: Feeders) -> Floats:
    """A lower bound, over every sizing, on each member's current."""
    current_sq, tree = np.zeros(len(feeders.members)), new_tree(int(feeders.size.max()) + 1)
    _least_currents(net, tree, feeders.size, feeders.slots(net), current_sq)
    return np.sqrt(current_sq)


@kernel
def _least_currents(net: SlotGraph, tree: Tree, sizes: Ints, slots: Ints, current_sq: Floats) -> None:
    row = -1
    for f in range(len(sizes)):
        tree.bus[0] = net.bus_of_slot[slots[row + 1]]
        for k in range(1, sizes[f] + 1):
            _place(net, tree, k, slots[row + k])
            tree.impedance[k] = net.best_impedance[tree.branch[k]]
        least_flows(net, tree, sizes[f] + 1, 3)
        for k in range(1, sizes[f] + 1):
            current_sq[row + k] = tree.current_sq[k]
        row += sizes[f]


@inner_kernel
def _place(net: SlotGraph, tree: Tree, k: int, slot: int) -> None:
    tree.up[k], tree.bus[k], tree.branch[k] = k - 1, net.bus_at[slot], net.branch_at[slot]
    while tree.bus[tree.up[k]] != net.bus_of_slot[slot]:
        tree.up[k] -= 1
    tree.load[k] = net.load[tree.bus[k]]
