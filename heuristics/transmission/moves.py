"""Compiled moves for a transmission network under fixed dispatch, where a plan's flows need no linear programme.

Changing one corridor's susceptance by Δ is a change of rank one. With u the angles that a unit transfer across the
corridor gives, the angles fall by u · Δ · δ / (1 + Δ · δu), where δ and δu are the two sets' differences across it.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Ints
from ...physics.compiling import inner_kernel, kernel

COST, OVERLOAD, INCUMBENT_COST = range(3)
MOST_CHANGES = 4
DRAWS_PER_MOVE = 2 + 3 * MOST_CHANGES
# Every corridor has this part of a circuit more, so the equations always have a solution, and an island that does
# not balance shows as an overload. The little that it bends the flows is allowed for in the ratings.
PHANTOM = 1e-6
_ALLOWANCE = 100 * PHANTOM


class Grid(NamedTuple):
    """What does not change. The corridors that can grow at bus i are `corridor_at[first[i] : first[i + 1]]`."""

    from_bus: Ints
    to_bus: Ints
    susceptance: Floats
    capacity_mw: Floats
    cost: Floats
    existing: Ints
    max_new: Ints
    expandable: Ints
    first: Ints
    corridor_at: Ints
    n_minus_1: bool
    emergency_rating: float


class WalkState(NamedTuple):
    """`inverse` is that of the susceptance matrix. `incumbent` is the cheapest plan seen with no overload, if it costs
    less than BEST_COST did at first. The rest is room for a move on trial."""

    added: Ints
    inverse: Floats
    angle: Floats
    totals: Floats
    incumbent: Ints
    changed: Ints
    change: Ints
    transfers: Floats
    gains: Floats
    trial_angles: Floats


@kernel
def walk(grid: Grid, state: WalkState, weight: float, allowances: Floats, draws: Floats) -> None:
    """Try a random move for each allowance, and make it if cost + weight · overload rises by less than that."""
    totals = state.totals
    _try_changes(grid, state, 0)
    totals[OVERLOAD] = _overload_mw(grid, state, 0, np.inf)
    for move in range(len(allowances)):
        count, cost = _draw_changes(grid, state, draws[move]), 0.0
        for k in range(count):
            cost += state.change[k] * grid.cost[state.changed[k]]
        bearable = totals[OVERLOAD] + (allowances[move] - cost) / weight
        if count and bearable > 0:
            _try_changes(grid, state, count)
            overload = _overload_mw(grid, state, count, bearable)
            if overload < bearable:
                _commit(state, count)
                totals[COST], totals[OVERLOAD] = totals[COST] + cost, overload
                _update_incumbent(state)
                continue
        for k in range(count):
            state.added[state.changed[k]] -= state.change[k]


@inner_kernel
def _draw_changes(grid: Grid, state: WalkState, draws: Floats) -> int:
    """Take out up to two circuits and put in up to two, often beside the last change. `added` takes the changes."""
    count, removals, additions = 0, int(3 * draws[0]), int(3 * draws[1] ** 1.5)
    for k in range(removals + additions):
        pick, near, end = draws[2 + 3 * k], draws[3 + 3 * k], draws[4 + 3 * k]
        corridor, change = grid.expandable[int(pick * len(grid.expandable))], -1 if k < removals else 1
        if change < 0:
            corridor = _built_circuit(state.added, pick)
        elif count and near < 0.6:
            bus = (grid.from_bus if end < 0.5 else grid.to_bus)[state.changed[count - 1]]
            corridor = grid.corridor_at[grid.first[bus] + int(pick * (grid.first[bus + 1] - grid.first[bus]))]
        if corridor >= 0 and state.added[corridor] + change <= grid.max_new[corridor]:
            state.changed[count], state.change[count] = corridor, change
            state.added[corridor] += change
            count += 1
    return count


@inner_kernel
def _built_circuit(added: Ints, draw: float) -> int:
    total = 0
    for corridor in range(len(added)):
        total += added[corridor]
    left = int(draw * total)
    for corridor in range(len(added)):
        left -= added[corridor]
        if left < 0:
            return corridor
    return -1


@inner_kernel
def _try_changes(grid: Grid, state: WalkState, count: int) -> None:
    """Leave the angles after the changes in trial_angles[0]. Additions come first, so that no island is cut off."""
    for bus in range(len(state.angle)):
        state.trial_angles[0, bus] = state.angle[bus]
    for k in range(count):
        corridor, change = state.changed[count - 1 - k], state.change[count - 1 - k]
        _shift(grid, state, k, corridor, change, state.trial_angles[0], state.trial_angles[0])


@inner_kernel
def _shift(grid: Grid, state: WalkState, k: int, corridor: int, change: int, before: Floats, after: Floats) -> None:
    """The angles after the k-th change, of `change` circuits in a corridor."""
    start, end, transfer = grid.from_bus[corridor], grid.to_bus[corridor], state.transfers[k]
    for bus in range(len(before)):
        transfer[bus] = state.inverse[start, bus] - state.inverse[end, bus]
    for earlier in range(k):
        pull = state.gains[earlier] * (state.transfers[earlier, start] - state.transfers[earlier, end])
        for bus in range(len(before)):
            transfer[bus] -= pull * state.transfers[earlier, bus]
    step = change * grid.susceptance[corridor]
    state.gains[k] = step / (1 + step * (transfer[start] - transfer[end]))
    pull = state.gains[k] * (before[start] - before[end])
    for bus in range(len(before)):
        after[bus] = before[bus] - pull * transfer[bus]


@inner_kernel
def _overload_mw(grid: Grid, state: WalkState, count: int, enough: float) -> float:
    """The trial's overloads summed over its states, or any sum that passes `enough`."""
    total = _state_overload_mw(grid, state.added, state.trial_angles[0], -1)
    for outage in range(len(grid.cost) if grid.n_minus_1 else 0):
        if total < enough and grid.existing[outage] + state.added[outage]:
            _shift(grid, state, count, outage, -1, state.trial_angles[0], state.trial_angles[1])
            total += _state_overload_mw(grid, state.added, state.trial_angles[1], outage)
    return total


@inner_kernel
def _state_overload_mw(grid: Grid, added: Ints, angle: Floats, outage: int) -> float:
    total, factor = 0.0, 1.0 if outage < 0 else grid.emergency_rating
    for c in range(len(added)):
        circuits = grid.existing[c] + added[c] - (c == outage)
        flow_mw = abs((angle[grid.from_bus[c]] - angle[grid.to_bus[c]]) * grid.susceptance[c]) * (circuits + PHANTOM)
        over_mw = flow_mw - factor * grid.capacity_mw[c] * (circuits + _ALLOWANCE)
        if not over_mw <= 0:
            total += over_mw
    return total


@inner_kernel
def _commit(state: WalkState, count: int) -> None:
    for bus in range(len(state.angle)):
        state.angle[bus] = state.trial_angles[0, bus]
        for k in range(count):
            pull = state.gains[k] * state.transfers[k, bus]
            for other in range(len(state.angle)):
                state.inverse[bus, other] -= pull * state.transfers[k, other]


@inner_kernel
def _update_incumbent(state: WalkState) -> None:
    if state.totals[OVERLOAD] == 0 and state.totals[COST] < state.totals[INCUMBENT_COST]:
        state.totals[INCUMBENT_COST] = state.totals[COST] * (1 - 1e-9)
        for corridor in range(len(state.added)):
            state.incumbent[corridor] = state.added[corridor]
