"""A Lagrangian heuristic for transformer sizing, which fixes one budget year at a time.

Multipliers stand for the later years' budgets, which leaves a knapsack over the substations for the year in hand. Its
purchases are fixed, the multipliers are adjusted to what remains, and the next year follows.
"""

import math
from collections.abc import Callable

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy
from .bound import Dual, budget_years, probes_per_second, refined_dual, search_multipliers, spending
from .graph import Graph, committed, shortest_paths

_MOST_PROBES, _MULTIPLIER_STEP = 80, 0.003
_TRIES_PER_YEAR = 3
_MOST_STATES = 2000


def round_plan(study: TransformerStudy, should_stop: Callable[[], bool]) -> Decision | None:
    """None if time runs out, or the early years' purchases leave no way to keep a later budget."""
    dual, years = refined_dual(study, should_stop), budget_years(study)
    for done, year in enumerate(years.tolist(), start=1):
        if dual.bound == math.inf or should_stop():
            return None
        if not dual.multipliers.any() and (spending(dual.graph, dual.paths) <= study.spending_limit).all():
            break
        dual = _fix_year(study, dual, year, years[done:], should_stop)
    return dual.paths if dual.bound < math.inf else None


def _fix_year(
    study: TransformerStudy, dual: Dual, year: int, later_years: Ints, should_stop: Callable[[], bool]
) -> Dual:
    """Multipliers do not foresee a later year that is about to overflow, but the adjusted ones do. So the knapsack is
    tried again with them moved towards those, and the purchases that leave the lowest bound are kept."""
    outlay, multipliers = np.append(0.0, dual.graph.outlay[:, year]), dual.multipliers.copy()
    probes = int(np.clip(3 * probes_per_second(dual.graph) // len(budget_years(study)), 5, _MOST_PROBES))
    tried: dict[bytes, Dual] = {}
    while len(tried) < _TRIES_PER_YEAR and not (tried and should_stop()):
        costs = _option_costs(study, dual.graph, multipliers, year)
        choice = _knapsack(costs, outlay, study.spending_limit[year - 1], multipliers[year])
        if choice is None or choice.tobytes() in tried:
            break
        graph = committed(dual.graph, year, choice + NO_UNIT)
        tried[choice.tobytes()] = after = search_multipliers(
            study, graph, later_years, multipliers, _MULTIPLIER_STEP, probes, should_stop
        )
        multipliers[later_years] += np.clip(0.5 * (after.multipliers - multipliers), -0.1, 0.1)[later_years]
    return min(tried.values(), key=lambda after: after.bound, default=dual._replace(bound=math.inf))


def _option_costs(study: TransformerStudy, graph: Graph, multipliers: Floats, year: int) -> Floats:
    """Substation × option: the least Lagrangian cost of a path that buys nothing for the year, or each size."""
    everywhere = np.ones(len(study.substation_ids), dtype=np.int64)
    graphs = (committed(graph, year, size * everywhere) for size in range(NO_UNIT, len(study.size_kva)))
    return np.column_stack([shortest_paths(option, multipliers, study.no_purchases()) for option in graphs])


def _knapsack(costs: Floats, outlay: Floats, budget: float, multiplier: float) -> Ints | None:
    """An option for each substation that keeps the budget, at the least regret + multiplier × money left unspent.

    Each starts at its cheapest option. Those that regret a change least are taken first, into a list of the ways to
    change them, until no further change can pay.
    """
    choice = costs.argmin(axis=1)
    regrets = costs - costs.min(axis=1, keepdims=True)
    least_regret = np.sort(regrets, axis=1)[:, 1]
    left, regret = np.array([budget - outlay[choice].sum()]), np.zeros(1)
    steps: list[tuple[int, Ints, Ints]] = []
    for substation in np.argsort(least_regret, kind="stable").tolist():
        best = np.where(left >= 0, regret + multiplier * left, math.inf).min()
        if least_regret[substation] >= best:
            break
        options = np.flatnonzero(regrets[substation] < best)
        left = (left[:, None] + (outlay[choice[substation]] - outlay[options])).ravel()
        regret = (regret[:, None] + regrets[substation, options]).ravel()
        kept = _nondominated(left, regret, multiplier, best)
        left, regret = left[kept], regret[kept]
        steps.append((substation, kept // len(options), options[kept % len(options)]))
    if not (left >= 0).any():
        return None
    state = int(np.where(left >= 0, regret + multiplier * left, math.inf).argmin())
    for substation, parent, option in reversed(steps):
        choice[substation], state = option[state], parent[state]
    return choice


def _nondominated(left: Floats, regret: Floats, multiplier: float, best: float) -> Ints:
    """The states that no other beats in both money left and cost, thinned far from the budget if they are many."""
    order = np.lexsort((regret, -left))
    order = order[regret[order] <= best]
    cost = (regret + multiplier * left)[order]
    order = order[cost < np.minimum.accumulate(np.append(math.inf, cost[:-1]))]
    if len(order) <= _MOST_STATES:
        return order
    nearness = np.argsort(np.abs(left[order]), kind="stable")
    near, far = nearness[: _MOST_STATES // 2], np.sort(nearness[_MOST_STATES // 2 :])
    return order[np.union1d(near, far[np.linspace(0, len(far) - 1, _MOST_STATES // 2).astype(np.int64)])]
