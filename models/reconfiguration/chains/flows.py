"""The variables and rows of one scenario in the chain model. Power is per unit, and a drop is the fall of voltage² from
the highest source.

Where loads only consume, wasting power or voltage never pays, so losses and drops need bounds from below only.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Floats
from ....physics.interruption import checkpoint
from ...formulation import Model, Variable
from .planes import DROP, LOSS_P, ONE
from .states import ChainStates


class ChainFlow(NamedTuple):
    """`switches` is the block with the variables `feeds` and `opens`, which all scenarios share."""

    block: Model
    switches: Model
    states: ChainStates


def weighted_sum(terms: Iterable[tuple[float, Variable]]) -> Any:
    return pyo.quicksum(coefficient * variable for coefficient, variable in terms if coefficient)


def chain_flow(flow: ChainFlow) -> None:
    one_way = power_ceilings, upstream_drop
    both_ways = no_backflow, signed_drops, signed_limits, loss_ceiling
    for family in (flow_variables, junction_balance, junction_drop, spur_limits):
        family(flow)
    for family in one_way if flow.states.only_consumes else both_ways:
        checkpoint()
        family(flow)


def flow_variables(flow: ChainFlow) -> None:
    """A feeding way w passes p[w] + j q[w] on from its end, and has start_drop, end_drop, loss_p and loss_q.

    A stub starts at stub_drop, and loses stub_loss_p and stub_loss_q more than it would at its usual drop. All are 0
    in any other state. Losses include what shunts and charging draw.
    """
    block, (ways, stubs), states = flow.block, (flow.switches.ways, flow.switches.stubs), flow.states

    def sized(index: Any, most: Floats) -> Any:
        return pyo.Var(index, bounds=lambda b, w: (0 if states.only_consumes else -float(most[w]), float(most[w])))

    def drop(index: Any, end: int) -> Any:
        spans = {w: states.drop_range[(states.trees.ways[w].start, states.trees.ways[w].end)[end]] for w in index}
        return pyo.Var(index, bounds=lambda b, w: (min(float(spans[w][0]), 0), max(float(spans[w][1]), 0)))

    block.p, block.q = sized(ways, states.most_power), sized(ways, states.most_power)
    block.start_drop, block.end_drop, block.stub_drop = drop(ways, 0), drop(ways, 1), drop(stubs, 0)
    block.loss_p, block.loss_q = sized(ways, states.most_loss.real), sized(ways, states.most_loss.imag)
    most = states.most_stub_loss * (1 if states.only_consumes else 2)
    block.stub_loss_p, block.stub_loss_q = sized(stubs, most.real), sized(stubs, most.imag)


def _sent(flow: ChainFlow, w: int, part: int) -> Any:
    """The active (0) or reactive (1) power that enters way w, in any state."""
    block, switches, states = flow
    load, unit = (states.load.real, states.load.imag)[part], states.loss_unit_pu
    terms = [
        (float(load[s] + unit * states.usual[s, part]), switches.opens[b]) for b, s in states.trees.stubs[w].items()
    ]
    if w in switches.stubs:
        terms.append((unit, (block.stub_loss_p, block.stub_loss_q)[part][w]))
    if w in switches.ways:
        passed, loss = ((block.p, block.loss_p), (block.q, block.loss_q))[part]
        terms += [(1.0, passed[w]), (float(load[w]), switches.feeds[w]), (unit, loss[w])]
    return weighted_sum(terms)


def junction_balance(flow: ChainFlow) -> None:
    """Σ_{w into j} p[w] = Σ_{w from j} sent[w], and likewise for q"""
    trees = flow.states.trees

    def rule(b: Model, j: int, part: int) -> Any:
        return sum((b.p, b.q)[part][w] for w in trees.into[j]) == sum(_sent(flow, w, part) for w in trees.out_of[j])

    flow.block.balance = pyo.Constraint(trees.fed, (0, 1), rule=rule)


def junction_drop(flow: ChainFlow) -> None:
    """start_drop[w] + stub_drop[w] = Σ_{v into the start of w, not its reverse} end_drop[v]

    Where loads only consume it is ≥.
    """
    trees = flow.states.trees

    def rule(b: Model, w: int) -> Any:
        own, others = [x[w] for x in (b.start_drop, b.stub_drop) if w in x], trees.other_ways_in(w)
        if not (own and others):
            return pyo.Constraint.Skip
        return 0, sum(own) - sum(b.end_drop[v] for v in others), None if flow.states.only_consumes else 0

    flow.block.junction_drop = pyo.Constraint(range(len(trees.ways)), rule=rule)


def spur_limits(flow: ChainFlow) -> None:
    """0 ≥ 1 if a source's own laterals break a limit, which no plan can mend"""
    if not flow.states.spurs_keep_limits:
        flow.block.spur_limits = pyo.Constraint(expr=pyo.Constraint.Infeasible)


def no_backflow(flow: ChainFlow) -> None:
    """sent[w] ≤ Σ_{v into the start of w, not its reverse} p[v] − least[v, w] · feeds[v], and likewise for q

    Here least[v, w] ≤ 0 is the most that the junction's other ways could send back.
    """
    block, switches, states = flow

    def rule(b: Model, w: int, part: int) -> Any:
        if not (others := states.trees.other_ways_in(w)):
            return pyo.Constraint.Skip
        least = [states.least_beyond[v, w] for v in others]
        back = weighted_sum(((-s.real, -s.imag)[part], switches.feeds[v]) for s, v in zip(least, others, strict=True))
        return _sent(flow, w, part) <= sum((b.p, b.q)[part][v] for v in others) + back

    block.no_backflow = pyo.Constraint([w ^ 1 for w in switches.ways], range(1 + states.is_inductive), rule=rule)


def power_ceilings(flow: ChainFlow) -> None:
    """p[w] + q[w] ≤ √2 · S_max · feeds[w], end_drop[w] ≤ most · feeds[w], stub_drop[w] ≤ Σ_b most[b] · opens[b]"""
    block, switches, states = flow
    most, feeds = (2**0.5 * states.most_power).tolist(), switches.feeds
    block.power_limit = pyo.Constraint(switches.ways, rule=lambda b, w: b.p[w] + b.q[w] <= most[w] * feeds[w])
    block.drop_limit = pyo.Constraint(switches.ways, rule=lambda b, w: b.end_drop[w] <= b.end_drop[w].ub * feeds[w])

    def stub_rule(b: Model, w: int) -> Any:
        terms = ((-states.most_drop[s], switches.opens[branch]) for branch, s in states.trees.stubs[w].items())
        return b.stub_drop[w] + weighted_sum(terms) <= 0

    block.stub_limit = pyo.Constraint(switches.stubs, rule=stub_rule)


def upstream_drop(flow: ChainFlow) -> None:
    """start_drop[w] ≥ least[w] · feeds[w] + 2 (R p[w] + X q[w]), for the least R and X from a source to its start"""
    block, switches, states = flow

    def rule(b: Model, w: int) -> Any:
        rate = complex(states.drop_per_power[w])
        terms = (float(states.least_drop[w]), switches.feeds[w]), (rate.real, b.p[w]), (rate.imag, b.q[w])
        return b.start_drop[w] >= weighted_sum(terms)

    block.upstream_drop = pyo.Constraint(switches.ways, rule=rule)


def _switched(variables: dict[Any, tuple[Variable, Iterable[float], Any]]) -> Any:
    """least · switch ≤ variable ≤ most · switch"""
    rows = {}
    for key, (variable, (least, most), switch) in variables.items():
        rows[*key, "least"], rows[*key, "most"] = variable >= float(least) * switch, variable <= float(most) * switch
    return pyo.Constraint(list(rows), rule=rows)


def signed_drops(flow: ChainFlow) -> None:
    """stub_drop[w] = Σ_s own_drop[s] over the stubs s of way w"""
    block, switches, states = flow
    trees = states.trees
    starts = {s: block.stub_drop[w].bounds for w in switches.stubs for s in trees.stubs[w].values()}
    block.own_drop = pyo.Var(list(starts), bounds=starts)
    block.own_drops = pyo.Constraint(
        switches.stubs, rule=lambda b, w: b.stub_drop[w] == sum(b.own_drop[s] for s in trees.stubs[w].values())
    )


def signed_limits(flow: ChainFlow) -> None:
    """A way's p, q and drops lie within their ranges times feeds[w], and own_drop[s] within its own times opens[b]."""
    block, switches, states = flow
    ranges: dict[tuple[str, int], Any] = {}
    for w, feeds in switches.feeds.items():
        way, (p_range, q_range) = states.trees.ways[w], states.power_range[w]
        ranges["p", w], ranges["q", w] = (block.p[w], p_range, feeds), (block.q[w], q_range, feeds)
        ranges["start_drop", w] = block.start_drop[w], states.drop_range[way.start], feeds
        ranges["end_drop", w] = block.end_drop[w], states.drop_range[way.end], feeds
    for b, s in (pair for w in switches.stubs for pair in states.trees.stubs[w].items()):
        ranges["own_drop", s] = block.own_drop[s], (states.least_drop[s], states.most_drop[s]), switches.opens[b]
    block.state_limit = _switched(ranges)


def loss_ceiling(flow: ChainFlow) -> None:
    """loss_p[w] ≤ a plane over the loss within those ranges, and likewise stub_loss_p[w]

    Tangents only hold the loss up. Where voltages can rise, the model could burn power to lower them.
    """
    block, switches, states = flow
    rows = {}
    for w, plane in zip(switches.ways, states.ceilings(np.array(list(switches.ways), dtype=int)).tolist(), strict=True):
        variables = block.p[w], block.q[w], block.start_drop[w], switches.feeds[w]
        rows["way", w] = block.loss_p[w] <= weighted_sum(zip(plane, variables, strict=False))
    for w in switches.stubs:
        branches, stubs = zip(*states.trees.stubs[w].items(), strict=True)
        planes = states.ceilings(np.array(stubs))
        beyond = (planes[:, ONE] - states.usual[list(stubs), LOSS_P]).tolist()
        variables = *(block.own_drop[s] for s in stubs), *(switches.opens[b] for b in branches)
        terms = zip([*planes[:, DROP].tolist(), *beyond], variables, strict=True)
        rows["stub", w] = block.stub_loss_p[w] <= weighted_sum(terms)
    block.loss_ceiling = pyo.Constraint(list(rows), rule=rows)


def loss_pu(flow: ChainFlow) -> Any:
    """Σ_w loss_p[w] + stub_loss_p[w], and the usual losses of the stubs and of the sources' own laterals"""
    block, switches, states = flow
    stubs = sum(
        float(states.usual[list(pair), LOSS_P].sum()) * switches.opens[b] for b, pair in states.trees.stubs_at.items()
    )
    return states.loss_unit_pu * (
        states.spur_loss + stubs + sum(block.loss_p.values()) + sum(block.stub_loss_p.values())
    )
