"""The DC power flow of one state, on its block. Power is in MW, and angles in radians × base MVA.

`built` is the block that holds the state's `build` variables: its stage's, or else the model.
"""

from typing import Any

import pyomo.environ as pyo

from ...physics.transmission.dcflow import TOLERANCE_MW
from ..blocks import injection
from ..documenting import documented
from ..formulation import Model
from .ranges import StateRanges


def operation(block: Model, built: Model, state: StateRanges, nonlinear: bool, elastic: bool) -> None:
    dispatch_variables(block, state)
    flow_variables(block, state)
    voltage_law(block, state)
    if nonlinear:
        nonlinear_flow(block, built, state)
    else:
        flow_by_count(block, state)
        count_limits(block, built, state)
    link_limits(block, built, state)
    shortfall_variables(block, state, elastic)
    power_balance(block, state, elastic)


def tighten_block(block: Model, built: Model, state: StateRanges) -> None:
    """Write the flows' bounds and rows again, after the state's ranges have shrunk."""
    for c in state.expandable:
        block.flow[c].bounds, block.circuit_flow[c].bounds = state.flow_range(c), state.circuit_range(c)
    for name in ("shares", "corridor_flow", "share_floor", "share_ceiling", "ruled_out", "share"):
        block.del_component(name)
    flow_by_count(block, state)
    count_limits(block, built, state)


@documented
def dispatch_variables(block: Model, state: StateRanges) -> None:
    """
    generation[i]: Bus i's own generation, within its limits
    output[g]: Generator g's output, within its limits
    hourly_cost: Σ_i price[i] · generation[i] + Σ_g (price[g] · output[g] + cost_per_h[g])
    """
    model, conditions, buses = block.model(), state.conditions, len(state.study.bus_ids)
    limits = list(zip(conditions.unit_min_mw.tolist(), conditions.unit_max_mw.tolist(), strict=True))
    block.generation = pyo.Var(model.buses, bounds=dict(zip(model.buses, limits[:buses], strict=True)))
    block.output = pyo.Var(model.generators, bounds=dict(zip(model.generators, limits[buses:], strict=True)))
    priced = zip(conditions.cost_per_mwh.tolist(), units_of(block), strict=True)
    block.hourly_cost = pyo.Expression(
        expr=conditions.cost_per_h + pyo.quicksum(price * unit for price, unit in priced if price)
    )


def units_of(block: Model) -> list[Any]:
    return [*block.generation.values(), *block.output.values()]


@documented
def flow_variables(block: Model, state: StateRanges) -> None:
    """
    angle[i]: The voltage angle of bus i, which is 0 at the first bus
    flow[c]: What corridor c carries in all
    circuit_flow[c]: What each AC circuit of corridor c carries, or would carry if there were one
    """
    model = block.model()
    block.angle = pyo.Var(model.buses)
    block.angle[model.buses.first()].bounds = (0, 0)
    block.flow = pyo.Var(model.corridors, bounds=lambda b, c: state.flow_range(c))
    block.circuit_flow = pyo.Var(model.ac_corridors, bounds=lambda b, c: state.circuit_range(c))


@documented
def voltage_law(block: Model, state: StateRanges) -> None:
    """voltage_law: circuit_flow[c] = (angle[i] − angle[j] − shift[c]) / x[c], for c from i to j

    It holds whether or not there is a circuit to carry the flow.
    """
    study, angle = state.study, list(block.angle.values())
    block.voltage_law = pyo.Constraint(block.model().ac_corridors)
    columns = study.from_bus, study.to_bus, study.shift, study.reactance_pu
    for c, start, end, shift, x in zip(study.corridor_ids, *(column.tolist() for column in columns), strict=True):
        if c in block.circuit_flow:
            block.voltage_law[c] = block.circuit_flow[c] == (angle[start] - angle[end] - shift) / x


@documented
def flow_by_count(block: Model, state: StateRanges) -> None:
    """
    share[c, k]: circuit_flow[c] if corridor c gets exactly k new circuits, and otherwise 0
    shares: circuit_flow[c] = Σ_k share[c, k]
    corridor_flow: flow[c] = Σ_k n[c, k] · share[c, k], or n[c, 0] · circuit_flow[c] if c cannot grow; n[c, k] circuits
        are in service with k new ones

    `count_limits` puts the whole of circuit_flow in the share of the k that is built, which makes the product of the
    two linear.
    """
    model, ranges = block.model(), {(c, k): span for c in state.expandable for k, span in state.ranges[c].items()}
    block.share = pyo.Var(
        list(ranges), bounds={key: (min(low, 0), max(high, 0)) for key, (low, high) in ranges.items()}
    )
    block.shares = pyo.Constraint(
        state.expandable, rule=lambda b, c: b.circuit_flow[c] == sum(b.share[c, k] for k in state.ranges[c])
    )

    def total(b: Model, c: str) -> Any:
        if (c, 1) not in model.circuits:
            return b.flow[c] == state.in_service(c, 0) * b.circuit_flow[c]
        return b.flow[c] == sum(state.in_service(c, k) * b.share[c, k] for k in state.ranges[c])

    block.corridor_flow = pyo.Constraint(model.ac_corridors, rule=total)


@documented
def count_limits(block: Model, built: Model, state: StateRanges) -> None:
    """
    share_floor: share[c, k] ≥ low[c, k] · (build[c, k] − build[c, k + 1]), taking build[c, 0] as 1 and any past the
        last as 0
    share_ceiling: share[c, k] ≤ high[c, k] · (build[c, k] − build[c, k + 1]); the limits are one circuit's, or a big-M
        with none in service
    ruled_out: build[c, k] − build[c, k + 1] = 0, for a count k that has no range

    A circuit's limits are its rating and its angle limits, and the big-M is that of `angle_limits`. This is the convex
    hull of one corridor's choices.
    """

    def exactly(c: str, k: int) -> Any:
        return (built.build[c, k] if k else 1) - (built.build[c, k + 1] if k < state.most_new[c] else 0)

    counts, ranges = list(block.share), state.ranges
    block.share_floor = pyo.Constraint(counts, rule=lambda b, c, k: b.share[c, k] >= ranges[c][k][0] * exactly(c, k))
    block.share_ceiling = pyo.Constraint(counts, rule=lambda b, c, k: b.share[c, k] <= ranges[c][k][1] * exactly(c, k))
    block.ruled_out = pyo.Constraint(state.ruled_out, rule=lambda b, c, k: exactly(c, k) == 0)


def _in_service(built: Model, state: StateRanges, c: str) -> Any:
    steps = (state.in_service(c, k) - state.in_service(c, k - 1) for k in range(1, state.most_new[c] + 1))
    return state.in_service(c, 0) + sum(step * built.build[c, k] for k, step in enumerate(steps, start=1))


def _within_limits(block: Model, built: Model, state: StateRanges, corridors: list[str]) -> Any:
    def rule(b: Model, c: str, sign: int) -> Any:
        return sign * b.flow[c] <= sign * state.limits_mw[c][sign > 0] * _in_service(built, state, c)

    return pyo.Constraint(corridors, (1, -1), rule=rule)


@documented
def nonlinear_flow(block: Model, built: Model, state: StateRanges) -> None:
    """
    corridor_flow: flow[c] = in_service[c] · circuit_flow[c], where in_service[c] = n[c, 0] + Σ_k (n[c, k] −
        n[c, k − 1]) · build[c, k]; n[c, k] circuits are in service with k new ones
    rating: in_service[c] · low[c] ≤ flow[c] ≤ in_service[c] · high[c], for the limits of one circuit

    These are equations 4 and 5 of Leeprechanon et al.
    """
    block.corridor_flow = pyo.Constraint(
        block.model().ac_corridors, rule=lambda b, c: b.flow[c] == _in_service(built, state, c) * b.circuit_flow[c]
    )
    block.rating = _within_limits(block, built, state, state.expandable)


@documented
def link_limits(block: Model, built: Model, state: StateRanges) -> None:
    """
    link_rating: in_service[c] · low[c] ≤ flow[c] ≤ in_service[c] · high[c], for the limits of a DC link, where
        in_service[c] = n[c, 0] + Σ_k (n[c, k] − n[c, k − 1]) · build[c, k]
    """
    links = [c for c, most in state.most_new.items() if most and c not in block.circuit_flow]
    block.link_rating = _within_limits(block, built, state, links)


@documented
def shortfall_variables(block: Model, state: StateRanges, elastic: bool) -> None:
    """
    imbalance_mw[i]: Within the evaluator's tolerance, only where the data leave a part of the grid that little short
    shed[i]: What bus i does not get, up to all that it must take
    spill[i]: What bus i cannot deliver, up to all that it must give

    Only the elastic model has the last two.
    """
    buses, conditions = block.model().buses, state.conditions
    tolerant = list(buses) if state.islands.may_nearly_balance else []
    block.imbalance_mw = pyo.Var(tolerant, bounds=(-TOLERANCE_MW, TOLERANCE_MW))
    for name, most in (("shed", conditions.most_taken_mw), ("spill", conditions.most_given_mw)) if elastic else ():
        bounds = {bus: (0, mw) for bus, mw in zip(buses, most.tolist(), strict=True)}
        block.add_component(name, pyo.Var(buses, bounds=bounds))


@documented
def power_balance(block: Model, state: StateRanges, elastic: bool) -> None:
    """
    power_balance: generation[i] + Σ_{g at i} output[g] + injection_mw[i] + Σ_{c to i} flow[c] − Σ_{c from i} flow[c]
        = demand[i], to within any imbalance_mw[i]

    The elastic model adds shed[i] − spill[i] on the left instead.
    """
    study, conditions, buses = state.study, state.conditions, block.model().buses
    supply: list[list[Any]] = [[] for _ in study.bus_ids]
    for bus, unit in zip(conditions.unit_bus.tolist(), units_of(block), strict=True):
        supply[bus].append(unit)
    for terms, injected in zip(supply, injection(block, "injection_mw").values(), strict=True):
        terms.append(injected)
    for flow, start, end in zip(block.flow.values(), study.from_bus.tolist(), study.to_bus.tolist(), strict=True):
        supply[start].append(-flow)
        supply[end].append(flow)
    slack = {i: block.shed[i] - block.spill[i] for i in buses} if elastic else dict(block.imbalance_mw.items())
    block.power_balance = pyo.Constraint(buses)
    for i, terms, demand_mw in zip(buses, supply, conditions.demand_mw.tolist(), strict=True):
        block.power_balance[i] = sum(terms) + slack.get(i, 0) == demand_mw
