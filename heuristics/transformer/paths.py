"""Compiled work on substations' paths: pricing, the ant's walk, rerouting and annealing moves.

A path is a substation's row of a decision. Years count from 0 here. A unit serves the years from `start` up to but
not including `end`, and an existing unit has a start of −1. The kernels share a file because numba's cache does not
notice a change in a function that is called from another.
"""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transformer.study import NO_UNIT
from ...physics.compiling import allocating_kernel

ENTERS, LEAVES = 0, 1
_MOVES_PER_PENALTY = 2000
# Without escalation, needless renewals cost nothing, and rounding must not make them win.
_TIE = 1e-12


class Fleet(NamedTuple):
    outlay: Floats  # size × start
    discount: Floats  # by start
    sale_discount: Floats  # by end; 0 at the horizon, where nothing is sold
    price: Floats
    share_left: Floats  # by a new unit's age
    existing_share_left: Floats  # substation × end
    no_load_cost_to: Floats  # size × end, summed from year 0
    load_cost_to: Floats  # substation × end, per kW of loss at 1 kVA
    loss_kw_per_kva2: Floats
    new_years: Ints  # substation × size × start
    kept_years: Ints
    existing: Ints
    least_step: Ints
    spending_limit: Floats


@allocating_kernel
def _cost_of_use(fleet: Fleet, substation: int, size: int, start: int, end: int) -> float:
    since = max(start, 0)
    cost = fleet.no_load_cost_to[size, end] - fleet.no_load_cost_to[size, since]
    cost += fleet.loss_kw_per_kva2[size] * (fleet.load_cost_to[substation, end] - fleet.load_cost_to[substation, since])
    return cost + (start >= 0) * fleet.outlay[size, since] * fleet.discount[since]


@allocating_kernel
def _unit_cost(fleet: Fleet, substation: int, size: int, start: int, end: int) -> float:
    """Free of branches, since numba would count references to all of the fleet's arrays around each one."""
    share = (start >= 0) * fleet.share_left[end - max(start, 0)]
    share += (start < 0) * fleet.existing_share_left[substation, end]
    return _cost_of_use(fleet, substation, size, start, end) - fleet.price[size] * share * fleet.sale_discount[end]


@allocating_kernel
def _latest_end(fleet: Fleet, substation: int, size: int, start: int) -> int:
    new, kept = start + fleet.new_years[substation, size, start], fleet.kept_years[substation]
    return new if start >= 0 else kept


@allocating_kernel
def path_cost(fleet: Fleet, substation: int, path: Ints) -> float:
    """Infinite if the path breaks any rule but the budgets."""
    size, start, cost = fleet.existing[substation], -1, 0.0
    for end in range(len(path) + 1):
        if end < len(path) and path[end] == NO_UNIT:
            continue
        if end > _latest_end(fleet, substation, size, start):
            return math.inf
        if size != NO_UNIT:
            cost += _unit_cost(fleet, substation, size, start, end)
        if end < len(path):
            if size != NO_UNIT and path[end] < size + fleet.least_step[substation]:
                return math.inf
            size, start = path[end], end
    return cost


@allocating_kernel
def _book(fleet: Fleet, path: Ints, spent: Floats, sign: float) -> None:
    for year in range(len(path)):
        if path[year] != NO_UNIT:
            spent[year] += sign * fleet.outlay[path[year], year]


@allocating_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """A loop compiles far faster than a slice assignment."""
    for year in range(len(source)):
        target[year] = source[year]


@allocating_kernel
def overspend(fleet: Fleet, spent: Floats) -> float:
    """Sums that are kept up move by move drift, so an excess within rounding does not count."""
    total = 0.0
    for year in range(len(spent)):
        excess = spent[year] - fleet.spending_limit[year]
        if excess > 1e-11 * fleet.outlay[-1, year]:
            total += excess
    return total


@allocating_kernel
def price_paths(fleet: Fleet, decision: Decision) -> tuple[Floats, Floats]:
    """Each substation's cost, and each year's spending."""
    costs, spent = np.zeros(len(decision)), np.zeros(len(fleet.discount))
    for substation in range(len(decision)):
        costs[substation] = path_cost(fleet, substation, decision[substation])
        _book(fleet, decision[substation], spent, 1.0)
    return costs, spent


@allocating_kernel
def absorb(fleet: Fleet, elite: Decision, other: Decision) -> None:
    """Take each of the other plan's paths that is cheaper and adds nothing to the overspend."""
    costs, spent = price_paths(fleet, elite)
    for substation in range(len(elite)):
        if path_cost(fleet, substation, other[substation]) < costs[substation] - _TIE * abs(costs[substation]):
            before = overspend(fleet, spent)
            _book(fleet, elite[substation], spent, -1.0)
            _book(fleet, other[substation], spent, 1.0)
            if overspend(fleet, spent) <= before:
                _copy(other[substation], elite[substation])
            else:
                _book(fleet, other[substation], spent, -1.0)
                _book(fleet, elite[substation], spent, 1.0)


@allocating_kernel
def largest_viable(fleet: Fleet) -> Ints:
    """Substation × start: the largest size that can start then and still be followed to the horizon."""
    years, sizes = len(fleet.discount), len(fleet.price)
    largest = np.full((len(fleet.existing), years + 1), NO_UNIT)
    for substation in range(len(largest)):
        largest[substation, years] = sizes
        for start in range(years - 1, -1, -1):
            for size in range(sizes):
                for end in range(_latest_end(fleet, substation, size, start), start, -1):
                    if largest[substation, end] >= size + fleet.least_step[substation]:
                        largest[substation, start] = size
                        break
    return largest


@allocating_kernel
def _pick(weights: Floats, greediness: float) -> int:
    """A negative weight marks what may not be chosen."""
    greedy = greediness > 0 and np.random.random() < greediness
    chosen, total = -1, 0.0
    for at in range(len(weights)):
        if weights[at] >= 0:
            total += weights[at]
            if chosen < 0 or (weights[at] > weights[chosen] if greedy else np.random.random() * total < weights[at]):
                chosen = at
    return chosen


@allocating_kernel
def walk_ant(
    fleet: Fleet,
    largest: Ints,
    pheromone: Floats,
    alpha: float,
    beta: float,
    greediness: float,
    seed: int,
    plan: Decision,
) -> None:
    """Fill an empty plan. At each replacement the ant picks a size, then the year in which that unit leaves.

    Both picks are in proportion to τ^α · η^β, where η is years of service over cost. The paper's graph replaces a
    unit only when it can serve no longer. All earlier years together get the weight of one such arc.
    """
    np.random.seed(seed)
    years, sizes = len(fleet.discount), len(fleet.price)
    weights, longest = np.zeros(max(years + 1, sizes)), np.full(sizes, 0)
    for substation in range(len(plan)):
        size, step, smallest = fleet.existing[substation], fleet.least_step[substation], 0
        start = 0 if size == NO_UNIT else -1
        while start < years:
            if start >= 0:
                for option in range(sizes):
                    end = _latest_end(fleet, substation, option, start) if option >= smallest else start
                    while end > start and largest[substation, end] < option + step:
                        end -= 1
                    weights[option], longest[option] = -1.0, end
                    if end > start:
                        sight = (end - start) / max(_cost_of_use(fleet, substation, option, start, end), 1e-9)
                        weights[option] = pheromone[ENTERS, substation, start, option] ** alpha * sight**beta
                size = _pick(weights[:sizes], greediness)
                plan[substation, start] = size
            latest = longest[size] if start >= 0 else fleet.kept_years[substation]
            for end in range(latest + 1):
                weights[end] = -1.0
                if end > start and largest[substation, end] >= size + step:
                    sight = (end - start) / max(_cost_of_use(fleet, substation, size, start, end), 1e-9)
                    visibility = sight**beta if start >= 0 else 1.0
                    weights[end] = pheromone[LEAVES, substation, end, size] ** alpha * visibility
                    weights[end] /= 1 if end == latest else latest - start - 1
            start, smallest = _pick(weights[: latest + 1], greediness), size + step


@allocating_kernel
def deposit(fleet: Fleet, decision: Decision, amounts: Floats, pheromone: Floats) -> None:
    """Add each substation's amount where its units enter and leave."""
    years = len(fleet.discount)
    for substation in range(len(decision)):
        size = fleet.existing[substation]
        for year in range(years + 1):
            if size != NO_UNIT and (year == years or decision[substation, year] != NO_UNIT):
                pheromone[LEAVES, substation, year, size] += amounts[substation]
            if year < years and decision[substation, year] != NO_UNIT:
                size = decision[substation, year]
                pheromone[ENTERS, substation, year, size] += amounts[substation]


@allocating_kernel
def reroute(
    fleet: Fleet, decision: Decision, order: Ints, spent: Floats, penalties: Floats, only_overspent: bool
) -> None:
    """Give each substation in turn its cheapest path, with each year's penalty on the money that passes its budget."""
    years, sizes = len(fleet.discount), len(fleet.price)
    to_go = np.zeros((years + 1, sizes + 1))
    next_size, next_end = np.full((years, sizes), 0), np.full((years, sizes), 0)
    for substation in order:
        path, step = decision[substation], fleet.least_step[substation]
        is_due = not only_overspent
        for year in range(years):
            is_due = is_due or (path[year] != NO_UNIT and spent[year] > fleet.spending_limit[year])
        if not is_due:
            continue
        _book(fleet, path, spent, -1.0)
        for start in range(years - 1, -1, -1):
            best, best_size, best_end = math.inf, NO_UNIT, years
            to_go[start, sizes], path[start] = best, NO_UNIT
            room = max(fleet.spending_limit[start] - spent[start], 0.0)
            for size in range(sizes - 1, -1, -1):
                penalty = penalties[start] * max(fleet.outlay[size, start] - room, 0.0)
                for end in range(_latest_end(fleet, substation, size, start), start, -1):
                    cost = penalty + _unit_cost(fleet, substation, size, start, end) + to_go[end, size + step]
                    if cost + _TIE * abs(cost) < best:
                        best, best_size, best_end = cost, size, end
                to_go[start, size], next_size[start, size], next_end[start, size] = best, best_size, best_end
        start, smallest, size = 0, 0, fleet.existing[substation]
        if size != NO_UNIT:
            best, smallest = math.inf, size + step
            for end in range(fleet.kept_years[substation], -1, -1):
                cost = _unit_cost(fleet, substation, size, -1, end) + to_go[end, smallest]
                if cost + _TIE * abs(cost) < best:
                    best, start = cost, end
        while start < years:
            path[start] = next_size[start, smallest]
            start, smallest = next_end[start, smallest], path[start] + step
        _book(fleet, path, spent, 1.0)


@allocating_kernel
def _mutate(fleet: Fleet, path: Ints) -> None:
    """Add a purchase, or resize, move or drop one, or give its size to the unit before. The result may be invalid."""
    years, sizes = len(path), len(fleet.price)
    chosen, before, previous, count = -1, -1, -1, 0
    for year in range(years):
        if path[year] != NO_UNIT:
            count += 1
            if np.random.random() * count < 1:
                chosen, before = year, previous
            previous = year
    kind = np.random.random()
    if chosen < 0 or kind < 0.2:
        year, size = int(np.random.random() * years), int(np.random.random() * sizes)
        for later in range(year, years):
            path[later] = NO_UNIT if path[later] < size else path[later]
        path[year] = size
        if before < chosen < year and np.random.random() < 0.5:
            path[chosen] = int(np.random.random() * (size + 1))
    elif kind < 0.45:
        path[chosen] = int(np.random.random() * sizes)
    else:
        size, path[chosen] = path[chosen], NO_UNIT
        if kind < 0.8:
            stride = 1 + int(np.random.random() ** 3 * years)
            year = min(max(chosen + (stride if np.random.random() < 0.5 else -stride), 0), years - 1)
            path[year] = size if kind < 0.7 else int(np.random.random() * sizes)
        elif kind < 0.9 and before >= 0:
            path[before] = size


@allocating_kernel
def mutated(fleet: Fleet, substation: int, path: Ints, seed: int) -> Ints:
    """A valid path one move away, or the same path if some tries find none."""
    np.random.seed(seed)
    cost, trial = path_cost(fleet, substation, path), path.copy()
    for _ in range(30):
        _mutate(fleet, trial)
        if cost != path_cost(fleet, substation, trial) < math.inf:
            break
        _copy(path, trial)
    return trial


@allocating_kernel
def _make_room(decision: Decision, substation: int, trial: Ints, sizes: int, answer: Ints) -> int:
    """Another substation that buys in a year into which the trial moves money, or −1. `answer` gets its path with
    that purchase resized, or moved to a year that the trial leaves."""
    path, entered, left = decision[substation], -1, -1
    for year in range(len(path)):
        if trial[year] > path[year]:
            entered = year
        elif trial[year] < path[year]:
            left = year
    for _ in range(40 * (entered >= 0)):
        other = int(np.random.random() * len(decision))
        if other != substation and decision[other, entered] != NO_UNIT:
            _copy(decision[other], answer)
            year, size = entered if left < 0 else left, answer[entered]
            if left < 0 or np.random.random() < 0.4:
                size = path[year] if np.random.random() < 0.5 else int(np.random.random() * sizes)
            answer[entered], answer[year] = NO_UNIT, size
            return other
    return -1


@allocating_kernel
def _penalty(fleet: Fleet, spent: Floats, penalties: Floats) -> float:
    total = 0.0
    for year in range(len(spent)):
        total += penalties[year] * max(spent[year] - fleet.spending_limit[year], 0.0)
    return total


@allocating_kernel
def anneal_paths(
    fleet: Fleet, decision: Decision, temperature: float, penalties: Floats, moves: int, seed: int
) -> None:
    """Metropolis moves on cost + Σ_years penalty × overspend. A year's penalty rises while overspent, else sinks.

    Under a tight budget few single moves pay, so one that raises the penalties is tried with a second that makes room.
    """
    np.random.seed(seed)
    costs, spent = price_paths(fleet, decision)
    trial, answer, trial_spent = decision[0].copy(), decision[0].copy(), spent.copy()
    penalty = 0.0
    for move in range(moves):
        if move % _MOVES_PER_PENALTY == 0:
            for year in range(len(penalties)):
                factor = 1.1 if spent[year] > fleet.spending_limit[year] else 0.98
                penalties[year] = min(max(penalties[year] * factor, 1e-2), 1e6)
            penalty = _penalty(fleet, spent, penalties)
        substation = int(np.random.random() * len(decision))
        _copy(decision[substation], trial)
        _mutate(fleet, trial)
        cost = path_cost(fleet, substation, trial)
        if cost == math.inf:
            continue
        rise = cost - costs[substation] + temperature * math.log(1 - np.random.random())
        _copy(spent, trial_spent)
        _book(fleet, decision[substation], trial_spent, -1.0)
        _book(fleet, trial, trial_spent, 1.0)
        trial_penalty = _penalty(fleet, trial_spent, penalties)
        if rise + trial_penalty > penalty:
            other = _make_room(decision, substation, trial, len(fleet.price), answer) if trial_penalty > penalty else -1
            other_cost = path_cost(fleet, other, answer) if other >= 0 else math.inf
            if other_cost == math.inf:
                continue
            _book(fleet, decision[other], trial_spent, -1.0)
            _book(fleet, answer, trial_spent, 1.0)
            trial_penalty = _penalty(fleet, trial_spent, penalties)
            if rise + other_cost - costs[other] + trial_penalty > penalty:
                continue
            costs[other] = other_cost
            _copy(answer, decision[other])
        costs[substation], penalty = cost, trial_penalty
        _copy(trial, decision[substation])
        _copy(trial_spent, spent)
