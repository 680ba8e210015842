"""Compiled branch exchange (Civanlar et al., 1988): close a tie, open another branch of its loop, and price only the
feeders that change."""

import math

import numpy as np

from ...data.arrays import Flags, Floats, Ints
from ...physics.compiling import inner_kernel, kernel
from .flows import magnitude
from .pricing import lay_out, price, supply_totals
from .state import COST, EXCESS, ForestState, Layout, MoveGraph

NO_BRANCH = np.int64(-1)
_RESIZING_SHARE = 0.5


@kernel
def grow(
    net: MoveGraph,
    pheromone: Floats,
    length: Floats,
    beta: float,
    greediness: float,
    draws: Floats,
    closed: Flags,
    work: Floats,
    frontier: Ints,
) -> None:
    """Grow trees from the sources, adding one branch at a time by pheromone / (path length from the source)^β.

    Branches that are `closed` on entry stay closed, and are followed at once. `work` holds each bus's path length,
    −1 until it is reached, and then the weights of the `frontier`.
    """
    buses = len(net.needed)
    distance, weight = work[:buses], work[buses:]
    count = 0
    for bus in range(buses):
        distance[bus] = 0.0 if net.source_row[bus] >= 0 else -1.0
    for bus in range(buses):
        if net.source_row[bus] >= 0:
            count = _extend_frontier(net, bus, pheromone, length, beta, closed, distance, weight, frontier, count)
    for step in range(buses):
        total, heaviest, kept = 0.0, 0, 0
        for slot in range(count):
            branch = frontier[slot]
            if distance[net.from_bus[branch]] < 0 or distance[net.to_bus[branch]] < 0:
                frontier[kept], weight[kept] = branch, weight[slot]
                total += weight[kept]
                heaviest = kept if weight[kept] > weight[heaviest] else heaviest
                kept += 1
        count = kept
        if count == 0:
            return
        chosen = heaviest
        if total < math.inf and draws[2 * step] >= greediness:
            chosen, left = 0, draws[2 * step + 1] * total - weight[0]
            while left > 0 and chosen < count - 1:
                chosen += 1
                left -= weight[chosen]
        branch = frontier[chosen]
        start, end = net.from_bus[branch], net.to_bus[branch]
        if distance[start] < 0:
            start, end = end, start
        closed[branch], distance[end] = True, distance[start] + length[branch]
        count = _extend_frontier(net, end, pheromone, length, beta, closed, distance, weight, frontier, count)


@inner_kernel
def _extend_frontier(
    net: MoveGraph,
    bus: int,
    pheromone: Floats,
    length: Floats,
    beta: float,
    closed: Flags,
    distance: Floats,
    weight: Floats,
    frontier: Ints,
    count: int,
) -> int:
    for slot in range(net.first[bus], net.first[bus + 1]):
        branch = net.branch_at[slot]
        if distance[net.bus_at[slot]] < 0 and (closed[branch] or net.movable[branch]):
            frontier[count] = branch
            weight[count] = math.inf if closed[branch] else pheromone[branch] / (distance[bus] + length[branch]) ** beta
            count += 1
    return count


@kernel
def price_all(net: MoveGraph, state: ForestState, trial: Layout) -> None:
    """Price the whole forest afresh, which also clears the rounding that many moves pile up."""
    state.totals[COST], state.totals[EXCESS] = 0.0, 0.0
    for source in range(len(net.needed)):
        if net.source_row[source] < 0:
            continue
        for scenario in range(len(net.load)):
            shunt = net.shunt[scenario, source] * net.source_voltage[source] ** 2
            state.source_power[source, scenario] = net.load[scenario, source] + shunt
            state.totals[COST] += net.loss_prices[scenario] * shunt.real
        for slot in range(net.first[source], net.first[source + 1]):
            lay_out(net, state, trial, net.branch_at[slot])
            price(net, state, trial, NO_BRANCH)
            _commit(state, trial)
            state.totals[COST] += trial.totals[COST]
            state.totals[EXCESS] += trial.totals[EXCESS]
        cost, excess = _supplies(net, state, source, source, (NO_BRANCH, NO_BRANCH), trial, trial)
        state.totals[COST] += cost
        state.totals[EXCESS] += excess
    _update_incumbent(state)


@inner_kernel
def _commit(state: ForestState, trial: Layout) -> None:
    if trial.size[0] == 0:
        return
    head = trial.bus[1]
    for k in range(1, trial.size[0]):
        bus = trial.bus[k]
        state.parent[bus], state.via[bus], state.head[bus] = trial.bus[trial.up[k]], trial.branch[k], head
        state.kept[trial.branch[k]] = trial.line[k]
        state.line[bus], state.current[bus] = trial.line[k] if trial.needed[k] else -1, trial.current[k]
    state.feeder_totals[head, COST], state.feeder_totals[head, EXCESS] = trial.totals[COST], trial.totals[EXCESS]
    state.strains[head] = trial.strains[0]
    for scenario in range(len(trial.drawn)):
        state.feeder_power[head, scenario] = trial.drawn[scenario]
        state.source_power[trial.bus[0], scenario] += trial.drawn[scenario]


@inner_kernel
def _release(state: ForestState, head: int) -> None:
    for scenario in range(state.source_power.shape[1] if head >= 0 else 0):
        state.source_power[state.parent[head], scenario] -= state.feeder_power[head, scenario]


@inner_kernel
def _update_incumbent(state: ForestState) -> None:
    if state.totals[EXCESS] < 1e-6:
        state.totals[EXCESS] = 0.0
    excess, least_excess = state.totals[EXCESS], state.incumbent_totals[EXCESS]
    is_cheaper = state.totals[COST] < state.incumbent_totals[COST] * (1 - 1e-12)
    if excess < least_excess or (excess == least_excess and is_cheaper):
        state.incumbent_totals[COST], state.incumbent_totals[EXCESS] = state.totals[COST], excess
        for branch in range(len(state.closed)):
            state.incumbent_closed[branch], state.incumbent_kept[branch] = state.closed[branch], state.kept[branch]


@inner_kernel
def trace_loop(net: MoveGraph, state: ForestState, tie: int) -> tuple[int, int]:
    """Put in `paths` the buses whose branch is on the tie's loop, upwards from each end. Returns the two lengths."""
    first, second = 0, 0
    bus = net.from_bus[tie]
    while state.parent[bus] >= 0:
        state.paths[0, first], state.on_path[bus] = bus, True
        first, bus = first + 1, state.parent[bus]
    bus = net.to_bus[tie]
    while state.parent[bus] >= 0 and not state.on_path[bus]:
        state.paths[1, second] = bus
        second, bus = second + 1, state.parent[bus]
    below_meeting = first
    for k in range(first):
        state.on_path[state.paths[0, k]] = False
        if state.paths[0, k] == bus:
            below_meeting = k
    return below_meeting, second


@inner_kernel
def _fixed_current_change(
    net: MoveGraph, state: ForestState, tie: int, side: int, step: int, lengths: tuple[int, int]
) -> tuple[float, float]:
    """Civanlar's estimate, with load currents held fixed: moving I across the tie adds R_loop |I|² + 2 Re(I* ΔE).

    Returns that in cost, and how far out it may be, since voltages move the load currents too.
    """
    moved = state.current[state.paths[side, step]]
    resistance, drop = net.line_impedance[tie, 0].real, 0j
    for end in range(2):
        for k in range(lengths[end]):
            bus = state.paths[end, k]
            r = net.line_impedance[state.via[bus], 0].real
            resistance += r
            drop += r * state.current[bus] * (-1 if end == side else 1)
    growth = resistance * magnitude(moved) ** 2
    change = growth + 2 * (moved.conjugate() * drop).real
    return net.loss_price * change, net.loss_price * 0.15 * (abs(change) + growth)


@inner_kernel
def exchange(
    net: MoveGraph,
    state: ForestState,
    giver: Layout,
    taker: Layout,
    slot: int,
    side: int,
    step: int,
    lengths: tuple[int, int],
    weight: float,
    allowance: float,
) -> float:
    """Close the tie and open the branch into paths[side, step], if that raises cost + weight · excess by less than
    `allowance`. Returns the rise, or infinity where a cheap estimate already rules the move out."""
    tie, opened = state.ties[slot], state.via[state.paths[side, step]]
    if not net.movable[opened]:
        return math.inf
    near, far = (net.from_bus[tie], net.to_bus[tie]) if side == 0 else (net.to_bus[tie], net.from_bus[tie])
    old_head, new_head = state.head[near], state.head[far]
    old_source, new_source = state.parent[old_head], far if new_head < 0 else state.parent[new_head]
    cost, excess = state.feeder_totals[old_head, COST], state.feeder_totals[old_head, EXCESS]
    heads = old_head, new_head if new_head != old_head else NO_BRANCH
    if heads[1] >= 0:
        cost, excess = cost + state.feeder_totals[new_head, COST], excess + state.feeder_totals[new_head, EXCESS]
    if net.only_losses and net.is_plain and excess == 0:
        change, doubt = _fixed_current_change(net, state, tie, side, step, lengths)
        if change - doubt > max(allowance, 0.0):
            return math.inf
    old_supply = _supplies(net, state, old_source, new_source, (NO_BRANCH, NO_BRANCH), giver, taker)
    cost, excess = cost + old_supply[COST], excess + old_supply[EXCESS]
    state.closed[tie], state.closed[opened] = True, False
    least = lay_out(net, state, giver, state.via[old_head])
    least += lay_out(net, state, taker, tie if new_head < 0 else -1 if new_head == old_head else state.via[new_head])
    rise = math.inf
    least += _supplies(net, state, old_source, new_source, heads, giver, taker)[COST]
    if not net.only_consumes or least - cost - weight * excess < allowance:
        price(net, state, giver, NO_BRANCH)
        price(net, state, taker, NO_BRANCH)
        supply = _supplies(net, state, old_source, new_source, heads, giver, taker)
        cost = giver.totals[COST] + taker.totals[COST] + supply[COST] - cost
        excess = giver.totals[EXCESS] + taker.totals[EXCESS] + supply[EXCESS] - excess
        rise = cost + weight * excess
    if not rise < allowance:
        state.closed[tie], state.closed[opened] = False, True
        return rise
    state.ties[slot] = opened
    _release(state, heads[0])
    _release(state, heads[1])
    _commit(state, giver)
    _commit(state, taker)
    _advance(state, cost, excess)
    return rise


@inner_kernel
def _supplies(
    net: MoveGraph, state: ForestState, one: int, other: int, heads: tuple[int, int], giver: Layout, taker: Layout
) -> tuple[float, float]:
    """The cost and excess of one or two sources: as they are if `heads` is −1 twice, and else with the two layouts
    in place of those feeders."""
    cost, excess = 0.0, 0.0
    for count in range(1 + (other != one)):
        source, most = other if count else one, 0.0
        for scenario in range(len(net.load)):
            power = state.source_power[source, scenario]
            if heads[0] >= 0:
                power += _change(state, source, scenario, heads[0], giver)
                power += _change(state, source, scenario, heads[1], taker)
            most = max(most, magnitude(power))
        totals = supply_totals(net, source, most)
        cost, excess = cost + totals[COST], excess + totals[EXCESS]
    return cost, excess


@inner_kernel
def _change(state: ForestState, source: int, scenario: int, head: int, trial: Layout) -> complex:
    released = state.feeder_power[head, scenario] if head >= 0 and state.parent[head] == source else 0j
    return (trial.drawn[scenario] if trial.size[0] and trial.bus[0] == source else 0j) - released


@inner_kernel
def _resize(
    net: MoveGraph,
    state: ForestState,
    trial: Layout,
    spare: Layout,
    bus: int,
    line: int,
    weight: float,
    allowance: float,
) -> float:
    """Hold the branch into a bus at another conductor and let the rest of its feeder adapt, as `exchange` does."""
    branch, head = state.via[bus], state.head[bus]
    source, before = state.parent[head], state.kept[branch]
    state.kept[branch], spare.size[0] = line, 0
    lay_out(net, state, trial, state.via[head])
    price(net, state, trial, branch)
    old = _supplies(net, state, source, source, (NO_BRANCH, NO_BRANCH), trial, spare)
    new = _supplies(net, state, source, source, (head, NO_BRANCH), trial, spare)
    cost = trial.totals[COST] + new[COST] - state.feeder_totals[head, COST] - old[COST]
    excess = trial.totals[EXCESS] + new[EXCESS] - state.feeder_totals[head, EXCESS] - old[EXCESS]
    state.kept[branch] = before
    if cost + weight * excess < allowance:
        _release(state, head)
        _commit(state, trial)
        _advance(state, cost, excess)
    return cost + weight * excess


@inner_kernel
def _advance(state: ForestState, cost: float, excess: float) -> None:
    state.totals[COST] += cost
    state.totals[EXCESS] += excess
    _update_incumbent(state)


@kernel
def walk(
    net: MoveGraph, state: ForestState, giver: Layout, taker: Layout, weight: float, allowances: Floats, draws: Floats
) -> None:
    """Try one random move for each allowance, and leave its rise in the allowance's place."""
    for move in range(len(allowances)):
        bus = int(draws[move, 0] * len(net.needed))
        if draws[move, 3] < _RESIZING_SHARE and state.line[bus] >= 0 and state.strains[state.head[bus]]:
            count = net.line_count[state.via[bus]]
            line = (state.line[bus] + 1 + int(draws[move, 2] * (count - 1))) % count
            allowances[move] = _resize(net, state, giver, taker, bus, line, weight, allowances[move])
            continue
        if len(state.ties) == 0:
            allowances[move] = np.inf
            continue
        slot = int(draws[move, 4] * len(state.ties))
        lengths = trace_loop(net, state, state.ties[slot])
        side, step = _draw_open_point(lengths, draws[move, 1], draws[move, 2])
        allowance, allowances[move] = allowances[move], np.inf
        if step >= 0:
            allowances[move] = exchange(net, state, giver, taker, slot, side, step, lengths, weight, allowance)


@inner_kernel
def _draw_open_point(lengths: tuple[int, int], side_draw: float, step_draw: float) -> tuple[int, int]:
    """Mostly a branch near the tie, since those move little load and are accepted most. With no loop, step is −1."""
    side = 0 if lengths[1] == 0 or (lengths[0] > 0 and side_draw < 0.5) else 1
    return side, int((lengths[side] + 1.0) ** step_draw) - 1 if lengths[side] else -1


@kernel
def drift(net: MoveGraph, state: ForestState, allowances: Floats, draws: Floats) -> None:
    """Exchanges priced by the estimate alone, which touch only their loop. They ignore the limits, and leave
    everything but the trees and their currents stale until `price_all`."""
    for move in range(len(allowances)):
        slot = int(draws[move, 0] * len(state.ties))
        tie = state.ties[slot]
        lengths = trace_loop(net, state, tie)
        side, step = _draw_open_point(lengths, draws[move, 1], draws[move, 2])
        if step < 0 or not net.movable[state.via[state.paths[side, step]]]:
            continue
        if _fixed_current_change(net, state, tie, side, step, lengths)[0] >= allowances[move]:
            continue
        moved = state.current[state.paths[side, step]]
        for end in range(2):
            for k in range(lengths[end]):
                state.current[state.paths[end, k]] += -moved if end == side else moved
        parent, branch, current = net.to_bus[tie] if side == 0 else net.from_bus[tie], tie, moved
        for k in range(step + 1):
            bus = state.paths[side, k]
            state.parent[bus], parent = parent, bus
            state.via[bus], branch = branch, state.via[bus]
            state.current[bus], current = current, -state.current[bus]
        state.closed[tie], state.closed[branch], state.ties[slot] = True, False, branch


@kernel
def descend(net: MoveGraph, state: ForestState, giver: Layout, taker: Layout, weight: float, slots: Ints) -> bool:
    """Make the first improving exchange on each of these ties. Returns whether there was any."""
    improved = False
    for slot in slots:
        lengths = trace_loop(net, state, state.ties[slot])
        gain = -1e-10 * (state.totals[COST] + weight * state.totals[EXCESS])
        for k in range(2 * max(lengths[0], lengths[1])):
            side, step = k % 2, k // 2
            if (
                step < lengths[side]
                and exchange(net, state, giver, taker, slot, side, step, lengths, weight, gain) < gain
            ):
                improved = True
                break
    return improved
