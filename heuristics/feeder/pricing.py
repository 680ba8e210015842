"""Compiled pricing of one feeder: its conductors, power flow, cost and violations."""

import math

from ...physics.compiling import inner_kernel
from ...physics.feeder.sweep import sweep
from .state import COST, EXCESS, Layout, Network, State

_SEARCH_PU = 1e-9
_ANY_VIOLATION = 0.02
_COLLAPSE = 5.0


@inner_kernel
def magnitude(value: complex) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@inner_kernel
def lay_out(net: Network, state: State, trial: Layout, branch: int) -> float:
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
    trial.load[0], trial.current[0] = 0, 0
    size, k = 2, 1
    while k < size:
        bus = trial.bus[k]
        trial.load[k], trial.needed[k] = net.load[bus], net.needed[bus]
        trial.current[k], trial.behind[k] = net.load[bus].conjugate(), magnitude(net.load[bus])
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
        trial.voltage[k] = source_voltage
        current = magnitude(trial.current[k]) / source_voltage
        _fit(net, trial, k, _best_line(net, trial.branch[k], current))
        cost += _line_cost(net, trial, k, current)
    trial.voltage[0], trial.behind[0] = source_voltage, 0.0
    trial.current[0] /= source_voltage
    return cost


@inner_kernel
def _fit(net: Network, trial: Layout, k: int, line: int) -> None:
    trial.line[k], trial.impedance[k] = line, net.line_impedance[trial.branch[k], line]


@inner_kernel
def _best_line(net: Network, branch: int, current: float) -> int:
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
def _line_cost(net: Network, trial: Layout, k: int, current: float) -> float:
    if not trial.needed[k]:
        return 0.0
    branch = trial.branch[k]
    loss = trial.impedance[k].real * current * current
    return net.line_cost[branch, trial.line[k]] + net.loss_price * loss + net.transit_price[branch] * trial.behind[k]


@inner_kernel
def _solve(trial: Layout) -> bool:
    return sweep(trial.size[0], trial.up, trial.impedance, trial.load, trial.voltage, trial.current, _SEARCH_PU)


@inner_kernel
def price(net: Network, state: State, trial: Layout, held: int) -> None:
    """Run the power flow of a laid-out feeder, enlarging conductors until currents and voltages fit, and price it.

    The branch `held`, unless it is −1, stays at its kept conductor or the least that carries its current.
    """
    size = trial.size[0]
    trial.totals[COST], trial.totals[EXCESS], trial.strains[0] = 0.0, 0.0, False
    if size == 0:
        return
    solved, enlarged = _solve(trial), False
    if solved and net.line_cost.shape[1] > 1 and _worst_voltage(net, trial)[0] > 0:
        for k in range(1, size):
            _fit(net, trial, k, max(trial.line[k], state.kept[trial.branch[k]]))
        solved = _solve(trial)
        trial.strains[0] = enlarged = True
    for _ in range(4 * size):
        if not solved or not (_enlarge_overloaded(net, trial) or _mend_voltage(net, trial, held)):
            break
        solved, enlarged = _solve(trial), True
    if not solved:
        _price_collapse(net, trial)
        return
    if enlarged and _excess(net, trial) == 0:
        _shrink(net, trial, held)
    trial.totals[EXCESS] = _excess(net, trial)
    for k in range(1, size):
        trial.totals[COST] += _line_cost(net, trial, k, magnitude(trial.current[k]))


@inner_kernel
def _enlarge_overloaded(net: Network, trial: Layout) -> bool:
    changed = False
    for k in range(1, trial.size[0]):
        branch = trial.branch[k]
        if net.line_count[branch] > 1 and magnitude(trial.current[k]) > net.line_rating[branch, trial.line[k]]:
            line = _best_line(net, branch, magnitude(trial.current[k]))
            changed |= line != trial.line[k]
            _fit(net, trial, k, line)
    return changed


@inner_kernel
def _worst_voltage(net: Network, trial: Layout) -> tuple[int, float]:
    """The position furthest outside the limits, or 0, and the rise of voltage that it needs, which may be negative."""
    worst, rise = 0, 0.0
    for k in range(1, trial.size[0]):
        voltage = magnitude(trial.voltage[k])
        wanted = min(max(voltage, net.voltage_min), net.voltage_max) - voltage
        if trial.needed[k] and abs(wanted) > abs(rise):
            worst, rise = k, wanted
    return worst, rise


@inner_kernel
def _mend_voltage(net: Network, trial: Layout, held: int) -> bool:
    """On the way to the worst bus, change the conductors that move its voltage most for their cost."""
    worst, rise = _worst_voltage(net, trial)
    need, sign = abs(rise), math.copysign(1.0, rise)
    changed = False
    while need > 0:
        best_k, best_line, best_worth, best_gain = -1, -1, 0.0, 0.0
        k = worst
        while k > 0:
            branch = trial.branch[k]
            for line in range(0 if branch == held else net.line_count[branch]):
                gain = sign * ((trial.impedance[k] - net.line_impedance[branch, line]) * trial.current[k]).real
                extra = net.line_cost[branch, line] - net.line_cost[branch, trial.line[k]]
                if gain > 1e-12 and magnitude(trial.current[k]) <= net.line_rating[branch, line]:
                    worth = min(gain, need) / max(extra, 1e-12)
                    if worth > best_worth:
                        best_k, best_line, best_worth, best_gain = k, line, worth, gain
            k = trial.up[k]
        if best_k < 0:
            break
        _fit(net, trial, best_k, best_line)
        need, changed = need - best_gain, True
    return changed


@inner_kernel
def _find_lowest(trial: Layout) -> None:
    """The lowest voltage at or behind each bus."""
    for k in range(trial.size[0]):
        trial.lowest[k] = magnitude(trial.voltage[k])
    for k in range(trial.size[0] - 1, 0, -1):
        trial.lowest[trial.up[k]] = min(trial.lowest[trial.up[k]], trial.lowest[k])


@inner_kernel
def _shrink(net: Network, trial: Layout, held: int) -> None:
    """Undo the enlargements that later ones made needless, the greatest saving first."""
    ceiling = math.inf
    while True:
        _find_lowest(trial)
        best_k, best_line, best_saving = -1, -1, 0.0
        for k in range(1, trial.size[0]):
            branch, current = trial.branch[k], trial.current[k]
            for line in range(0 if branch == held else trial.line[k]):
                change = net.line_impedance[branch, line] - trial.impedance[k]
                saving = net.line_cost[branch, trial.line[k]] - net.line_cost[branch, line]
                saving -= net.loss_price * change.real * magnitude(current) ** 2
                holds = trial.lowest[k] - (change * current).real >= net.voltage_min
                if best_saving < saving < ceiling and holds and magnitude(current) <= net.line_rating[branch, line]:
                    best_k, best_line, best_saving = k, line, saving
        if best_k < 0:
            return
        before = trial.line[best_k]
        _fit(net, trial, best_k, best_line)
        if not (_solve(trial) and _excess(net, trial) == 0):
            _fit(net, trial, best_k, before)
            for k in range(trial.size[0]):
                trial.voltage[k] = trial.voltage[0]
            _solve(trial)
            ceiling = best_saving


@inner_kernel
def _excess(net: Network, trial: Layout) -> float:
    """Overloads as shares of the ratings, and the worst voltage error, with 5 % of voltage counted as 1."""
    overload, voltage_error = 0.0, 0.0
    for k in range(1, trial.size[0]):
        overload += max(0.0, magnitude(trial.current[k]) / net.line_rating[trial.branch[k], trial.line[k]] - 1)
        voltage = magnitude(trial.voltage[k])
        voltage_error = max(voltage_error, net.voltage_min - voltage, voltage - net.voltage_max)
    excess = overload + 20 * voltage_error
    return excess + _ANY_VIOLATION if excess > 0 else 0.0


@inner_kernel
def _price_collapse(net: Network, trial: Layout) -> None:
    """Price by the lossless currents, so that the search can tell a bad collapse from a worse one."""
    size, strain = trial.size[0], 0.0
    for k in range(size):
        trial.current[k] = trial.load[k].conjugate()
    for k in range(size - 1, 0, -1):
        trial.current[trial.up[k]] += trial.current[k]
        trial.totals[COST] += 4 * _line_cost(net, trial, k, magnitude(trial.current[k]))
        strain += magnitude(trial.impedance[k] * trial.current[k])
    trial.totals[EXCESS] = _COLLAPSE + 20 * (net.voltage_min + strain)


@inner_kernel
def drawn_power(trial: Layout) -> complex:
    return trial.voltage[0] * trial.current[0].conjugate() if trial.size[0] else 0j


@inner_kernel
def supply_totals(net: Network, source: int, power: complex) -> tuple[float, float]:
    """The cost of the cheapest capacity that covers this power, or else of the largest, and the excess over it."""
    row, level = net.source_row[source], 0
    while level < net.supply_capacity.shape[1] - 1 and magnitude(power) > net.supply_capacity[row, level] + 1e-12:
        level += 1
    over = magnitude(power) - net.supply_capacity[row, level]
    return net.supply_cost[row, level], _ANY_VIOLATION + 10 * over / magnitude(power) if over > 1e-12 else 0.0
