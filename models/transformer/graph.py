"""The graph of sizes and years that the transformer model is built on, and its shortest paths.

An arc is a stint: one unit's service at one substation, from a first year to a last. Years count from 1 here, and
the first year of an existing unit is 0. A list of stints has rows of substation, size, first year and last year.
`multipliers` are those of the yearly budgets: each adds to a path's cost that much per unit spent for its year.
"""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy
from ...physics.compiling import allocating_kernel
from ...physics.transformer.withstand import years_carried

# Without escalation, needless renewals cost nothing. Among costs this close, the longer stint is chosen.
_TIE = 1e-12


class Graph(NamedTuple):
    outlay: Floats  # size × first year, in the money that budgets count
    discount: Floats  # by first year
    sale_discount: Floats  # by last year; 0 for the final one, after which nothing is sold
    price: Floats
    share_left: Floats  # by the age of a new unit
    existing_share_left: Floats  # substation × last year
    losses_to: Floats  # substation × size × year: the cost of losses from year 1 to that one
    last_year: Ints  # substation × size × first year; below the first year where no unit may start
    fee: Floats  # likewise: what side constraints charge for a stint that starts then
    existing: Ints
    least_step: Ints  # by substation: 0 where like may replace like, else 1


def make_graph(study: TransformerStudy, within_budgets: bool = False) -> Graph:
    """`within_budgets` leaves out each purchase that passes its year's budget on its own."""
    year = np.arange(study.years + 1)
    paid_after = np.maximum(year - 1, 1)
    outlay = np.outer(study.price, np.power(1 + study.escalation, paid_after))
    outlay[:, 0] = 0
    discount = 1 / np.power(1 + study.discount_rate, paid_after)
    last_year = _last_years(study)
    if within_budgets:
        last_year[:, :, 1:][:, outlay[:, 1:] > study.spending_limit] = -1
    return Graph(
        outlay=outlay,
        discount=discount,
        sale_discount=np.append(discount[1:], 0.0),
        price=study.price,
        share_left=_share_left(study, year.astype(np.float64)),
        existing_share_left=_share_left(study, study.existing_age_years[:, None] + year),
        losses_to=_losses_to(study),
        last_year=last_year,
        fee=np.zeros(last_year.shape),
        existing=study.existing,
        least_step=np.where(study.may_renew, 0, 1),
    )


def committed(graph: Graph, year: int, sizes: Ints) -> Graph:
    """The graph of the plans in which each substation buys the given size for that year, or with `NO_UNIT` none."""
    last_year, buys = graph.last_year.copy(), sizes != NO_UNIT
    last_year[:, :, year][sizes[:, None] != np.arange(len(graph.price))] = -1
    last_year[buys, :, :year] = np.minimum(last_year[buys, :, :year], year - 1)
    return graph._replace(last_year=last_year)


def _share_left(study: TransformerStudy, age_years: Floats) -> Floats:
    """((1 + r)^N − (1 + r)^m) / ((1 + r)^N − 1) at age m ≤ N, or (N − m) / N if r = 0"""
    life_years, growth = study.life_years, math.log1p(study.escalation)
    age_years = np.clip(age_years, 0, life_years)
    if growth == 0:
        return (life_years - age_years) / life_years
    return (math.expm1(growth * life_years) - np.expm1(growth * age_years)) / math.expm1(growth * life_years)


def _losses_to(study: TransformerStudy) -> Floats:
    """Σ_{k ≤ year} 8760 · energy price · (1 + r)^k / (1 + d)^k · (NLL + LL · loss factor · (peak_k / size)²)"""
    year = np.arange(1, study.years + 1)
    per_kw = 8760 * study.energy_price * np.power(1 + study.escalation, year) / np.power(1 + study.discount_rate, year)
    mean_square_kva2 = study.loss_factor[:, None, None] * study.peak_kva[:, None, :] ** 2
    loss_kw = study.no_load_loss_kw[:, None] + (study.load_loss_kw / study.size_kva**2)[:, None] * mean_square_kva2
    return np.pad(np.cumsum(loss_kw * per_kw, axis=2), ((0, 0), (0, 0), (1, 0)))


def _last_years(study: TransformerStudy) -> Ints:
    """A stint ends before the hot spot passes its limit, and before the unit passes its life."""
    carried = years_carried(study)
    new = np.where(study.allowed[:, :, None], np.arange(study.years) + np.minimum(carried, study.life_years), -1)
    life_left = np.clip(study.life_years - study.existing_age_years, 0, None).astype(np.int64)
    is_existing = study.existing[:, None] == np.arange(len(study.size_kva))
    kept = np.where(is_existing, np.minimum(carried[:, :, 0], life_left[:, None]), -1)
    return np.concatenate([kept[:, :, None], new], axis=2)


@allocating_kernel
def _stint_cost(graph: Graph, substation: int, size: int, first: int, last: int) -> float:
    """Purchase + losses − resale, in present value.

    Free of branches, since numba would count references to all of the graph's arrays around each one.
    """
    since = max(first - 1, 0)
    losses = graph.losses_to[substation, size, last] - graph.losses_to[substation, size, since]
    share = (first > 0) * graph.share_left[last - since] + (first == 0) * graph.existing_share_left[substation, last]
    resale = graph.price[size] * share * graph.sale_discount[last]
    return graph.outlay[size, first] * graph.discount[first] + losses - resale


@allocating_kernel
def stint_costs(graph: Graph, stints: Ints) -> Floats:
    costs = np.empty(len(stints))
    for at in range(len(stints)):
        costs[at] = _stint_cost(graph, stints[at, 0], stints[at, 1], stints[at, 2], stints[at, 3])
    return costs


@allocating_kernel
def _costs_to_go(graph: Graph, multipliers: Floats, substation: int, to_go: Floats, choice: Ints) -> None:
    """to_go[y, z] is the least cost from year y on, if the unit that starts then is of size z or larger.

    choice[y, z] is the size and last year of that unit.
    """
    years, sizes, step = len(multipliers) - 1, len(graph.price), graph.least_step[substation]
    for size in range(sizes + 1):
        to_go[years + 1, size] = 0.0
    for first in range(years, -1, -1):
        best, chosen_cost, best_size, best_last = math.inf, math.inf, NO_UNIT, years
        to_go[first, sizes] = best
        for size in range(sizes - 1, -1, -1):
            charge = multipliers[first] * graph.outlay[size, first] + graph.fee[substation, size, first]
            for last in range(graph.last_year[substation, size, first], first - 1, -1):
                cost = charge + _stint_cost(graph, substation, size, first, last) + to_go[last + 1, size + step]
                best = min(best, cost)
                if cost + _TIE * abs(cost) < chosen_cost:
                    chosen_cost, best_size, best_last = cost, size, last
            to_go[first, size] = best
            choice[first, size, 0], choice[first, size, 1] = best_size, best_last


@allocating_kernel
def shortest_paths(graph: Graph, multipliers: Floats, decision: Ints) -> Floats:
    """Each substation's least Lagrangian cost, or ∞. Its purchases are written into an empty `decision`."""
    years, sizes = len(multipliers) - 1, len(graph.price)
    to_go, choice = np.empty((years + 2, sizes + 1)), np.empty((years + 1, sizes, 2), np.int64)
    costs = np.empty(len(graph.existing))
    for substation in range(len(graph.existing)):
        _costs_to_go(graph, multipliers, substation, to_go, choice)
        first, smallest = 1 if graph.existing[substation] == NO_UNIT else 0, 0
        costs[substation] = to_go[first, 0]
        while first <= years and costs[substation] < math.inf:
            size, last = choice[first, smallest, 0], choice[first, smallest, 1]
            if first:
                decision[substation, first - 1] = size
            first, smallest = last + 1, size + graph.least_step[substation]
    return costs


@allocating_kernel
def stints_within(graph: Graph, multipliers: Floats, margin: float, found: Ints) -> tuple[int, float]:
    """The stints whose reduced cost is at most `margin`.

    They are written into the rows of `found`, as far as it has room. Returns their number, and the least reduced
    cost among the stints that are left out.
    """
    years, sizes = len(multipliers) - 1, len(graph.price)
    to_go, choice = np.empty((years + 2, sizes + 1)), np.empty((years + 1, sizes, 2), np.int64)
    count, least_left_out = 0, math.inf
    for substation in range(len(graph.existing)):
        _costs_to_go(graph, multipliers, substation, to_go, choice)
        start = 1 if graph.existing[substation] == NO_UNIT else 0
        # so_far[y, z] is the least cost of the years before y that lets size z or larger start in y.
        so_far = np.full((years + 2, sizes + 1), math.inf)
        so_far[start, 0] = 0.0
        for first in range(start, years + 1):
            before = math.inf
            for size in range(sizes):
                before = min(before, so_far[first, size])
                following = size + graph.least_step[substation]
                charge = multipliers[first] * graph.outlay[size, first] + graph.fee[substation, size, first]
                for last in range(first, graph.last_year[substation, size, first] + 1):
                    after = before + charge + _stint_cost(graph, substation, size, first, last)
                    so_far[last + 1, following] = min(so_far[last + 1, following], after)
                    through = after + to_go[last + 1, following]
                    if through == math.inf:
                        continue
                    if through - to_go[start, 0] > margin:
                        least_left_out = min(least_left_out, through - to_go[start, 0])
                        continue
                    if count < len(found):
                        found[count, 0], found[count, 1], found[count, 2], found[count, 3] = (
                            substation,
                            size,
                            first,
                            last,
                        )
                    count += 1
    return count, least_left_out


def stints_of(study: TransformerStudy, decision: Ints) -> Ints:
    units = np.column_stack([study.existing, decision])
    substation, first = np.nonzero(units != NO_UNIT)
    is_replaced = np.roll(substation, -1) == substation
    is_replaced[-1:] = False
    last = np.where(is_replaced, np.roll(first, -1) - 1, study.years)
    return np.column_stack([substation, units[substation, first], first, last])
