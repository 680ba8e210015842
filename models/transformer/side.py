"""The Lagrangian bound of transformer sizing with side constraints, whose multipliers become fees on the stints."""

import math
from collections.abc import Callable

import numpy as np

from ...data.arrays import Floats
from ...data.problems.transformer.study import TransformerStudy
from ..side.constraints import Side
from ..side.multipliers import dual_units, dualised, subgradient
from .bound import Dual, best_dual, budget_years, out_of_reach, probes_per_second, r_algorithm, spending
from .graph import Graph, shortest_paths

_FIRST_STEP = 0.1
_PROBES, _PROBES_PER_ROW = 100, 20
# The ascent keeps a square matrix of this side, so only the first rows that are broken get a multiplier.
_MOST_ROWS, _MOST_ROUNDS = 150, 4


def side_dual(study: TransformerStudy, side: Side, should_stop: Callable[[], bool]) -> Dual:
    """From the plain case's multipliers. Each round adds the rows that the best paths so far break."""
    plain, years = best_dual(study), budget_years(study)
    if plain.bound == math.inf:
        return plain
    budget, duals, chosen = study.spending_limit[years - 1], np.zeros(len(side.rows)), np.zeros(0, dtype=np.int64)
    units = 0.1 * dual_units(side, study, np.zeros(len(side.costs)), float(study.price.mean()), 1)
    sign = np.where(side.rows.lower == -math.inf, -1.0, np.where(side.rows.upper == math.inf, 1.0, 0.0))
    best, dearest = plain._replace(bound=-math.inf), out_of_reach(plain.graph) + 2 * abs(side.ceiling)

    def probe(point: Floats) -> Floats:
        """A subgradient. A multiplier that has a sign is its coordinate's absolute value."""
        nonlocal best, duals
        turned = np.r_[np.ones(len(years)), sign[chosen]]
        turned = np.where(turned == 0, 1.0, turned * np.where(point < 0, -1.0, 1.0))
        scale = turned * np.r_[plain.graph.discount[years], units[chosen]]
        multipliers, tried, paths = np.zeros_like(plain.multipliers), 0 * duals, study.no_purchases()
        multipliers[years], tried[chosen] = np.split(scale * point, [len(years)])
        constant, prices = dualised(side, tried)
        graph = _with_fees(plain.graph, study, side, prices)
        bound = constant + float(shortest_paths(graph, multipliers, paths).sum() - multipliers[years] @ budget)
        if bound > best.bound:
            best, duals = Dual(graph, multipliers, math.inf if bound > dearest else bound, paths), tried
        overspent = spending(graph, paths)[years - 1] - budget
        overspent = np.where(multipliers[years] == 0, np.maximum(overspent, 0.0), overspent)
        return scale * np.r_[overspent, subgradient(side, tried, side.at(study, paths))[chosen]]

    probe(plain.multipliers[years] / plain.graph.discount[years])
    for attempt in range(_MOST_ROUNDS):
        broken = np.setdiff1d(np.flatnonzero(subgradient(side, duals, side.at(study, best.paths))), chosen)
        if attempt and not len(broken[: _MOST_ROWS - len(chosen)]):
            break
        chosen = np.r_[chosen, broken][:_MOST_ROWS]
        point = np.r_[
            best.multipliers[years] / plain.graph.discount[years], (duals * np.where(sign, sign, 1.0) / units)[chosen]
        ]
        probes = min(_PROBES + _PROBES_PER_ROW * len(point), max(probes_per_second(plain.graph), _PROBES))
        for count, _ in enumerate(r_algorithm(probe, point, _FIRST_STEP)):
            if count >= probes or should_stop() or math.isinf(best.bound):
                break
    return best


def _with_fees(graph: Graph, study: TransformerStudy, side: Side, prices: Floats) -> Graph:
    """A stint pays buy[first] + retire[last + 1]. The second is put with its losses, which count from first − 1."""
    by_family = side.prices(study, prices)
    buy, retire = (
        by_family.get(family, 0 * graph.fee[:, :, 1:].swapaxes(1, 2)).swapaxes(1, 2) for family in ("buy", "retire")
    )
    leaving = np.pad(retire, ((0, 0), (0, 0), (0, 1)))
    fee = np.concatenate([leaving[:, :, :1], buy + retire], axis=2)
    return graph._replace(fee=np.ascontiguousarray(fee), losses_to=graph.losses_to + leaving)
