"""Radial operation: which arcs feed, so that the closed branches are a forest with one source in each tree."""

from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Flags, Floats
from ..documenting import documented
from ..formulation import Model
from .arcs import Arcs

# A load under this share of the total could be served through a solver's tolerances, so it does not prove a path.
_TOKEN_LOAD = 1e-4


def radiality(block: Model, arcs: Arcs, needs_supply: Flags, must_close: Flags, least_load: Floats) -> list[Any]:
    """Add the variables and rows, and return `feeds` in the order of the arcs."""
    feeds = switching_variables(block, arcs)
    one_parent(block, arcs, feeds, needs_supply)
    no_reversal(block, arcs, feeds)
    no_switch(block, arcs, must_close)
    no_island(block, arcs, feeds, least_load)
    return feeds


@documented
def switching_variables(block: Model, arcs: Arcs) -> list[Any]:
    """
    feeds[a]: 1 if arc a feeds its bus
    closed[b]: Σ_{a on b} feeds[a]
    """
    feeder = arcs.feeder
    block.feeds = pyo.Var(block.model().arcs, domain=pyo.Binary)
    feeds = list(block.feeds.values())
    of_branch: dict[str, list[Any]] = {branch: [] for branch in feeder.branch_ids}
    for key, variable in zip(arcs.keys, feeds, strict=True):
        of_branch[key[0]].append(variable)
    block.closed = pyo.Expression(block.model().branches, rule=lambda m, b: sum(of_branch[b]))
    return feeds


@documented
def one_parent(block: Model, arcs: Arcs, feeds: list[Any], needs_supply: Flags) -> None:
    """
    supplied[j]: Σ_{a into j} feeds[a], or 1 at a source
    one_parent: supplied[j] = 1, or supplied[j] ≤ 1 if bus j may stay unsupplied
    """
    ids, is_source = arcs.feeder.bus_ids, arcs.feeder.is_source
    supplied = {bus: 1 if is_source[j] else sum(feeds[a] for a in arcs.into.get(j, [])) for j, bus in enumerate(ids)}
    block.supplied = pyo.Expression(block.model().buses, initialize=supplied)
    block.one_parent = pyo.Constraint(block.model().buses)
    for j in np.flatnonzero(~is_source).tolist():
        if needs_supply[j] or j in arcs.into:
            block.one_parent[ids[j]] = block.supplied[ids[j]] == 1 if needs_supply[j] else block.supplied[ids[j]] <= 1


@documented
def no_reversal(block: Model, arcs: Arcs, feeds: list[Any]) -> None:
    """no_reversal: Σ_{a from i to j} feeds[a] ≤ Σ_{a into i, not from j} feeds[a]"""
    ids, is_source = arcs.feeder.bus_ids, arcs.feeder.is_source
    pairs = {(ids[i], ids[j]): (i, j) for i, j in arcs.between if not is_source[i]}

    def rule(m: Model, start: str, end: str) -> Any:
        i, j = pairs[start, end]
        return sum(feeds[a] for a in arcs.between[i, j]) <= sum(feeds[a] for a in arcs.into[i] if arcs.start[a] != j)

    block.no_reversal = pyo.Constraint(list(pairs), rule=rule)


@documented
def no_switch(block: Model, arcs: Arcs, must_close: Flags) -> None:
    """no_switch: Σ_{a on b} feeds[a] = supplied[i], at both ends i of a closed branch b that has no switch"""
    feeder = arcs.feeder
    ends = [
        (feeder.branch_ids[b], feeder.bus_ids[bus])
        for b in np.unique(arcs.branch[must_close[arcs.branch]])
        for bus in (feeder.from_bus[b], feeder.to_bus[b])
    ]
    block.no_switch = pyo.Constraint(ends, rule=lambda m, b, i: m.closed[b].expr == m.supplied[i])


@documented
def dead_branches(block: Model, arcs: Arcs, may_be_dead: Flags, must_close: Flags) -> None:
    """
    closed_dead[b]: 1 if branch b is closed between unsupplied buses
    dead_ends: closed_dead[b] + supplied[i] ≤ 1, at both ends i of branch b
    closed[b]: Σ_{a on b} feeds[a] + closed_dead[b], or 1 for a branch with no switch that may be dead

    A closed branch between unsupplied buses feeds nothing, but the plan has it closed. One with no switch always is.
    """
    feeder = arcs.feeder
    ends = {
        feeder.branch_ids[b]: (feeder.bus_ids[feeder.from_bus[b]], feeder.bus_ids[feeder.to_bus[b]])
        for b in np.flatnonzero(may_be_dead & ~must_close)
    }
    block.closed_dead = pyo.Var(list(ends), domain=pyo.Binary)
    block.dead_ends = pyo.Constraint(
        [(b, i) for b in ends for i in ends[b]], rule=lambda m, b, i: m.closed_dead[b] + m.supplied[i] <= 1
    )
    for b in ends:
        block.closed[b].expr += block.closed_dead[b]
    for branch in np.flatnonzero(may_be_dead & must_close):
        block.closed[feeder.branch_ids[branch]].expr = 1


@documented
def no_island(block: Model, arcs: Arcs, feeds: list[Any], least_load: Floats) -> None:
    """
    token[a]: A fictitious flow, which proves a path from a source
    token_path: token[a] ≤ N · feeds[a]
    no_island: Σ_{a into j} token[a] − Σ_{a from j} token[a] = supplied[j], at the N buses that could be on an idle loop

    One parent for each bus still allows a loop with no source, if the loop needs no power. So each of the N buses
    that could be on such a loop draws a token from outside them.
    """
    feeder = arcs.feeder
    load = np.where(feeder.is_source, 0.0, least_load)
    idle = np.ones(len(load), dtype=bool) if (load < 0).any() else load <= _TOKEN_LOAD * load.sum()
    idle &= ~feeder.is_source
    at_risk = set(nx.k_core(nx.Graph([pair for pair in arcs.between if idle[pair[0]] and idle[pair[1]]]), 2))
    carriers = {arcs.keys[a]: a for j in sorted(at_risk) for a in arcs.into[j]}
    block.token = pyo.Var(list(carriers), domain=pyo.NonNegativeReals)
    block.token_path = pyo.Constraint(
        list(carriers), rule=lambda m, *key: m.token[key] <= len(at_risk) * feeds[carriers[key]]
    )
    index = {feeder.bus_ids[j]: j for j in sorted(at_risk)}

    def rule(m: Model, bus: str) -> Any:
        passed_on = sum(m.token[arcs.keys[a]] for a in arcs.out_of[index[bus]] if arcs.keys[a] in carriers)
        return sum(m.token[arcs.keys[a]] for a in arcs.into[index[bus]]) - passed_on == m.supplied[bus]

    block.no_island = pyo.Constraint(list(index), rule=rule)
