"""Compiled pricing of one feeder: its conductors, power flow, cost and violations."""

import math

from ...physics.compiling import inner_kernel
from .flows import ANY_VIOLATION, direct, fit, impedance_of, magnitude, solve, tally, tally_all, wanted_rise
from .state import COST, EXCESS, ForestState, Layout, MoveGraph

_COLLAPSE = 5.0


@inner_kernel
def lay_out(net: MoveGraph, state: ForestState, trial: Layout, branch: int) -> float:
    """Trace the feeder that leaves a source by this branch, and size it for its lossless currents.

    Returns a cost that the feeder cannot undercut if loads only consume. With no such feeder, the layout is empty.
    """
    trial.size[0] = 0
    if branch < 0 or not state.closed[branch]:
        return 0.0
    source, head = net.from_bus[branch], net.to_bus[branch]
    if net.source_row[source] < 0:
        source, head = head, source
    trial.bus[0], trial.up[0], trial.bus[1], trial.up[1], trial.branch[1] = source, -1, head, 0, branch
    trial.load[0], trial.current[0], trial.scenario[0] = 0, 0, 0
    size, k = 2, 1
    while k < size:
        bus = trial.bus[k]
        trial.load[k], trial.needed[k] = net.load[0, bus], net.needed[bus]
        trial.current[k], trial.behind[k] = trial.load[k].conjugate(), magnitude(trial.load[k])
        for slot in range(net.first[bus], net.first[bus + 1]):
            onward = net.branch_at[slot]
            if state.closed[onward] and onward != trial.branch[k]:
                trial.bus[size], trial.up[size], trial.branch[size] = net.bus_at[slot], k, onward
                size += 1
        k += 1
    trial.size[0] = size
    source_voltage, cost = net.source_voltage[source], 0.0
    for k in range(size - 1, 0, -1):
        up = trial.up[k]
        trial.current[up] += trial.current[k]
        trial.behind[up] += trial.behind[k]
        trial.needed[up] |= trial.needed[k]
    for k in range(1, size):
        direct(net, trial, k)
        trial.voltage[k] = source_voltage
        current = magnitude(trial.current[k]) / source_voltage
        fit(net, trial, k, _best_line(net, trial.branch[k], current))
        cost += _line_cost(net, trial, k, current)
    trial.voltage[0], trial.behind[0] = source_voltage, 0.0
    for scenario in range(len(net.load)):
        trial.drawn[scenario] = 0
    trial.drawn[0] = trial.current[0].conjugate()
    return cost


@inner_kernel
def _best_line(net: MoveGraph, branch: int, current: float) -> int:
    """The conductor that carries this current at the least cost with losses, or else the largest."""
    best, least, largest = -1, math.inf, 0
    for line in range(net.line_count[branch]):
        cost = net.line_cost[branch, line] + net.loss_price * net.line_impedance[branch, line].real * current * current
        if current <= net.line_rating[branch, line] and cost < least:
            best, least = line, cost
        if net.line_rating[branch, line] > net.line_rating[branch, largest]:
            largest = line
    return best if best >= 0 else largest


@inner_kernel
def _line_cost(net: MoveGraph, trial: Layout, k: int, current: float) -> float:
    if not trial.needed[k]:
        return 0.0
    branch = trial.branch[k]
    loss = trial.impedance[k].real * current * current
    return net.line_cost[branch, trial.line[k]] + net.loss_price * loss + net.transit_price[branch] * trial.behind[k]


@inner_kernel
def price(net: MoveGraph, state: ForestState, trial: Layout, held: int) -> None:
    """Run the power flows of a laid-out feeder, enlarging conductors until currents and voltages fit, and price it.

    The branch `held`, unless it is −1, stays at its kept conductor or the least that carries its current.
    """
    trial.totals[COST], trial.totals[EXCESS], trial.strains[0] = 0.0, 0.0, False
    if trial.size[0] == 0:
        return
    enlarged, excess = False, 0.0
    for scenario in range(len(net.load)):
        solved, changed = _size_for(net, state, trial, held, scenario)
        if not solved:
            _price_collapse(net, trial)
            return
        tally(net, trial)
        enlarged, excess = enlarged or changed, trial.outcomes[scenario, EXCESS]
    if enlarged and len(net.load) > 1:
        excess = tally_all(net, trial)
    if excess == math.inf:
        _price_collapse(net, trial)
        return
    if enlarged and excess == 0:
        _shrink(net, trial, held)
    for scenario in range(len(net.load)):
        trial.totals[COST] += trial.outcomes[scenario, COST]
        trial.totals[EXCESS] += trial.outcomes[scenario, EXCESS]
    for k in range(1, trial.size[0]):
        trial.totals[COST] += _line_cost(net, trial, k, 0.0)


@inner_kernel
def _size_for(net: MoveGraph, state: ForestState, trial: Layout, held: int, scenario: int) -> tuple[bool, bool]:
    """Whether the scenario has a power flow, and whether any conductor changed."""
    solved, enlarged = solve(net, trial, scenario), False
    if net.line_cost.shape[1] == 1:
        return solved, enlarged
    if solved and not trial.strains[0] and _worst_voltage(net, trial)[0] > 0:
        for k in range(1, trial.size[0]):
            fit(net, trial, k, max(trial.line[k], state.kept[trial.branch[k]]))
        solved = solve(net, trial, scenario)
        trial.strains[0] = enlarged = True
    for _ in range(4 * trial.size[0]):
        if not solved or not (_enlarge_overloaded(net, trial) or _mend_voltage(net, trial, held)):
            break
        solved, enlarged = solve(net, trial, scenario), True
    return solved, enlarged


@inner_kernel
def _enlarge_overloaded(net: MoveGraph, trial: Layout) -> bool:
    changed = False
    for k in range(1, trial.size[0]):
        branch = trial.branch[k]
        if net.line_count[branch] > 1 and trial.carried[k] > net.line_rating[branch, trial.line[k]]:
            line = _best_line(net, branch, trial.carried[k])
            changed |= line != trial.line[k]
            fit(net, trial, k, line)
    return changed


@inner_kernel
def _worst_voltage(net: MoveGraph, trial: Layout) -> tuple[int, float]:
    """The position furthest outside the limits, or 0, and the rise of voltage that it needs, which may be negative."""
    worst, rise = 0, 0.0
    for k in range(1, trial.size[0]):
        wanted = wanted_rise(net, trial, k)
        if abs(wanted) > abs(rise):
            worst, rise = k, wanted
    return worst, rise


@inner_kernel
def _mend_voltage(net: MoveGraph, trial: Layout, held: int) -> bool:
    """On the way to the worst bus, change the conductors that move its voltage most for their cost."""
    worst, rise = _worst_voltage(net, trial)
    shortfall, sign = abs(rise), math.copysign(1.0, rise)
    changed = False
    while shortfall > 0:
        best_k, best_line, best_merit, best_gain = -1, -1, 0.0, 0.0
        k = worst
        while k > 0:
            branch = trial.branch[k]
            for line in range(0 if branch == held else net.line_count[branch]):
                gain = sign * ((trial.impedance[k] - impedance_of(net, trial, k, line)) * trial.current[k]).real
                extra = net.line_cost[branch, line] - net.line_cost[branch, trial.line[k]]
                if gain > 1e-12 and trial.carried[k] <= net.line_rating[branch, line]:
                    merit = min(gain, shortfall) / max(extra, 1e-12)
                    if merit > best_merit:
                        best_k, best_line, best_merit, best_gain = k, line, merit, gain
            k = trial.up[k]
        if best_k < 0:
            break
        fit(net, trial, best_k, best_line)
        shortfall, changed = shortfall - best_gain, True
    return changed


@inner_kernel
def _find_headroom(net: MoveGraph, trial: Layout) -> None:
    """How far the voltages at and behind each bus may fall."""
    for k in range(trial.size[0]):
        trial.headroom[k] = magnitude(trial.voltage[k]) - net.voltage_min[trial.bus[k]] * trial.live[k]
    for k in range(trial.size[0] - 1, 0, -1):
        trial.headroom[trial.up[k]] = min(trial.headroom[trial.up[k]], trial.headroom[k])


@inner_kernel
def _shrink(net: MoveGraph, trial: Layout, held: int) -> None:
    """Undo the enlargements that later ones made needless, the greatest saving first."""
    ceiling = math.inf
    while True:
        _find_headroom(net, trial)
        best_k, best_line, best_saving = -1, -1, 0.0
        for k in range(1, trial.size[0]):
            branch, current = trial.branch[k], trial.current[k]
            for line in range(0 if branch == held else trial.line[k]):
                change = impedance_of(net, trial, k, line) - trial.impedance[k]
                saving = net.line_cost[branch, trial.line[k]] - net.line_cost[branch, line]
                saving -= net.loss_price * change.real * magnitude(current) ** 2
                holds = trial.headroom[k] >= (change * current).real
                if best_saving < saving < ceiling and holds and trial.carried[k] <= net.line_rating[branch, line]:
                    best_k, best_line, best_saving = k, line, saving
        if best_k < 0:
            return
        before = trial.line[best_k]
        fit(net, trial, best_k, best_line)
        if tally_all(net, trial) > 0:
            fit(net, trial, best_k, before)
            for k in range(trial.size[0]):
                trial.voltage[k] = trial.voltage[0]
            tally_all(net, trial)
            ceiling = best_saving


@inner_kernel
def _price_collapse(net: MoveGraph, trial: Layout) -> None:
    """Price by the lossless currents, so that the search can tell a bad collapse from a worse one."""
    size, strain = trial.size[0], 0.0
    for k in range(size):
        trial.current[k] = trial.load[k].conjugate()
    for k in range(size - 1, 0, -1):
        trial.current[trial.up[k]] += trial.current[k]
        trial.totals[COST] += 4 * _line_cost(net, trial, k, magnitude(trial.current[k]))
        strain += magnitude(trial.impedance[k] * trial.current[k])
    trial.totals[EXCESS] = len(net.load) * (_COLLAPSE + 20 * (net.voltage_min[trial.bus[1]] + strain))
    for scenario in range(len(net.load)):
        trial.drawn[scenario] = trial.current[0].conjugate()


@inner_kernel
def supply_totals(net: MoveGraph, source: int, power: float) -> tuple[float, float]:
    """The cost of the cheapest capacity that covers this power, or else of the largest, and the excess over it."""
    row, level = net.source_row[source], 0
    while level < net.supply_capacity.shape[1] - 1 and power > net.supply_capacity[row, level] + 1e-12:
        level += 1
    over = power - net.supply_capacity[row, level]
    return net.supply_cost[row, level], ANY_VIOLATION + 10 * over / power if over > 1e-12 else 0.0
