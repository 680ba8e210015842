"""The compiled power flow of one feeder on trial, and how far it passes its limits."""

import math

from ...physics.compiling import inner_kernel
from ...physics.feeder.sweep import sweep
from .state import COST, EXCESS, Layout, MoveGraph

_SEARCH_PU = 1e-9
ANY_VIOLATION = 0.02


@inner_kernel
def magnitude(value: complex) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@inner_kernel
def impedance_of(net: MoveGraph, trial: Layout, k: int, line: int) -> complex:
    return net.line_impedance[trial.branch[k], line] * (trial.to_rated[k] * trial.to_rated[k])


@inner_kernel
def fit(net: MoveGraph, trial: Layout, k: int, line: int) -> None:
    trial.line[k], trial.impedance[k] = line, impedance_of(net, trial, k, line)


@inner_kernel
def direct(net: MoveGraph, trial: Layout, k: int) -> None:
    """Set what follows from the direction in which a branch feeds, as `Feeder.directed` does."""
    branch = trial.branch[k]
    trial.live[k] = trial.live[trial.up[k]] and (trial.needed[k] or net.stays_live[branch])
    if not net.is_plain:
        ratio, is_forwards = net.ratio[branch], net.to_bus[branch] == trial.bus[k]
        trial.to_rated[k], trial.gain[k] = (ratio, 1 / ratio) if is_forwards else (1.0, ratio)


@inner_kernel
def _half_charging(net: MoveGraph, trial: Layout, k: int) -> float:
    return 0.5 * net.line_charging[trial.branch[k], trial.line[k]] * trial.live[k] / trial.to_rated[k] ** 2


@inner_kernel
def solve(net: MoveGraph, trial: Layout, scenario: int) -> bool:
    size = trial.size[0]
    if trial.scenario[0] != scenario:
        trial.scenario[0] = scenario
        for k in range(1, size):
            trial.load[k] = net.load[scenario, trial.bus[k]]
    if not net.is_plain:
        trial.shunt[0] = 0
        for k in range(1, size):
            branch, half = trial.branch[k], _half_charging(net, trial, k)
            end = int(net.to_bus[branch] == trial.bus[k])
            own = net.shunt[scenario, trial.bus[k]] - net.stub[branch, end]
            trial.shunt[k] = own * trial.live[k] - 1j * (half / trial.gain[k] ** 2)
            trial.shunt[trial.up[k]] -= 1j * half + net.stub[branch, 1 - end] * trial.live[k]
    voltage, current = trial.voltage, trial.current
    if not sweep(size, trial.up, trial.impedance, trial.gain, trial.shunt, trial.load, voltage, current, _SEARCH_PU):
        return False
    for k in range(1, size):
        if net.is_plain:
            trial.carried[k] = magnitude(current[k])
        else:
            charging = 1j * _half_charging(net, trial, k)
            entering = magnitude(current[k] + charging * voltage[trial.up[k]])
            leaving = magnitude(current[k] - charging * voltage[k] * (1 / trial.gain[k]))
            trial.carried[k] = trial.to_rated[k] * max(entering, leaving)
    return True


@inner_kernel
def wanted_rise(net: MoveGraph, trial: Layout, k: int) -> float:
    """How far a bus's voltage is under its limits, or less than 0 if it is over them."""
    voltage, bus = magnitude(trial.voltage[k]), trial.bus[k]
    return (min(max(voltage, net.voltage_min[bus]), net.voltage_max[bus]) - voltage) * trial.live[k]


@inner_kernel
def tally(net: MoveGraph, trial: Layout) -> None:
    """Note the solved scenario's outcome. Its excess is the overloads as shares of the ratings, and the worst voltage
    error, with 5 % of voltage counted as 1."""
    scenario, loss, overload, voltage_error = trial.scenario[0], 0.0, 0.0, 0.0
    for k in range(1, trial.size[0]):
        loss += trial.impedance[k].real * (trial.current[k].real ** 2 + trial.current[k].imag ** 2)
        overload += max(0.0, trial.carried[k] / net.line_rating[trial.branch[k], trial.line[k]] - 1)
        voltage_error = max(voltage_error, abs(wanted_rise(net, trial, k)))
    for k in range(0 if net.is_plain else trial.size[0]):
        loss += trial.shunt[k].real * (trial.voltage[k].real ** 2 + trial.voltage[k].imag ** 2)
    excess = overload + 20 * voltage_error
    trial.outcomes[scenario, COST] = net.loss_prices[scenario] * loss
    trial.outcomes[scenario, EXCESS] = excess + ANY_VIOLATION if excess > 0 else 0.0
    trial.drawn[scenario] = trial.voltage[0] * trial.current[0].conjugate()


@inner_kernel
def tally_all(net: MoveGraph, trial: Layout) -> float:
    """Solve every scenario, the peak last. Returns their excess, which is infinite on a collapse."""
    excess = 0.0
    for scenario in range(len(net.load) - 1, -1, -1):
        if not solve(net, trial, scenario):
            return math.inf
        tally(net, trial)
        excess += trial.outcomes[scenario, EXCESS]
    return excess
