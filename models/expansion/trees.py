"""The partition's strength, for an arc model that an analyst has extended.

Without its idle ends, each feeder of a plan that the evaluator accepts is a listed tree. Its lines and losses cost at
least that tree's cheapest sizing, and its lines carry at least the tree's least currents. So these rows hold whatever
else an extension asks, if it leaves the supply alone.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ...data.arrays import Floats
from ...data.problems.expansion.study import ExpansionStudy
from ..formulation import Model
from .formulation import ExpansionFormulation
from .partition.bound import Lagrangian, listed
from .partition.feeders import BUS, CHOICE, Feeders
from .partition.pricing import least_currents

_MOST_COLUMNS = 40_000
_SIZING_NODES = 20_000
# A sizing is the cheapest, and a current the least, only to this precision.
_PRECISION = 1 - 1e-8


class Trees(NamedTuple):
    """Every tree at its `cheapest`, with a lower bound on each member's current."""

    lagrangian: Lagrangian
    cheapest: Feeders
    current_pu: Floats


def trees_if_few(study: ExpansionStudy, should_stop: Callable[[], bool]) -> Trees | None:
    """None if they are too many, or too hard to size."""
    if (lagrangian := listed(study, _MOST_COLUMNS, 1, should_stop)) is None:
        return None
    cheapest, is_complete = lagrangian.cheapest(_SIZING_NODES)
    if not (is_complete and len(cheapest)):
        return None
    return Trees(lagrangian, cheapest, least_currents(lagrangian.net, cheapest))


def with_tree_prices(full: ExpansionFormulation, trees: Trees) -> ExpansionFormulation:
    """uses[f] = 1 if the plan has tree f. It is integral wherever `feeds` is."""
    block = pyo.Block(concrete=True)
    full.model.add_component(unique_component_name(full.model, "trees"), block)
    block.uses = pyo.Var(range(len(trees.cheapest)), bounds=(0, 1))
    along_arcs(block, full, trees)
    least_cost(block, full, trees.cheapest)
    return full


def along_arcs(block: Model, full: ExpansionFormulation, trees: Trees) -> None:
    """Σ_{f ∋ (b, j)} uses[f] = Σ_c feeds[b, j, c] into a bus j with a load, and ≤ into any other

    The same holds with ≤ over the trees whose current passes a rating, and the conductors whose ratings do.
    """
    arcs, feeders = full.arcs, trees.cheapest
    feeding: dict[tuple[int, ...], list[tuple[float, Any]]] = defaultdict(list)
    using: dict[tuple[int, ...], list[tuple[float, Any]]] = defaultdict(list)
    for way, rating, feeds in zip(
        np.c_[arcs.end, arcs.branch].tolist(), full.arc_ratings, full.stages[0].feeds, strict=True
    ):
        feeding[tuple(way)].append((rating, feeds))
    currents = _PRECISION * trees.current_pu
    for way, current, f in zip(feeders.members[:, BUS:CHOICE].tolist(), currents, feeders.owner.tolist(), strict=True):
        using[tuple(way)].append((current, block.uses[f]))
    block.along_arcs, block.carried = pyo.ConstraintList(), pyo.ConstraintList()
    for j, b in sorted({*feeding, *using}):
        lines, users = feeding[j, b], using[j, b]
        unused = sum(feeds for _, feeds in lines) - sum(uses for _, uses in users)
        block.along_arcs.add((0, unused, 0 if trees.lagrangian.is_loaded[j] else None))
        for limit in sorted({rating for rating, _ in lines}):
            if heavier := [uses for current, uses in users if current > limit]:
                block.carried.add(sum(heavier) <= sum(feeds for rating, feeds in lines if rating > limit))


def least_cost(block: Model, full: ExpansionFormulation, feeders: Feeders) -> None:
    """Σ_a price[a] · feeds[a] + the cost of losses ≥ Σ_f cost[f] · uses[f]"""
    lines = pyo.quicksum(
        price * feeds for price, feeds in zip(full.arc_prices.tolist(), full.stages[0].feeds, strict=True)
    )
    least = pyo.quicksum(cost * block.uses[f] for f, cost in enumerate((_PRECISION * feeders.cost).tolist()))
    prices = full.study.loss_price_per_kw[0].tolist()
    losses = sum(prices[state.scenario] * flow.loss_kw() for state, flow in full.flows.items())
    if feeders.cost.any():
        block.least_cost = pyo.Constraint(expr=lines + losses >= least)
