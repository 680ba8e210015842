"""Optimisation-based bound tightening (OBBT; Gleixner et al., 2017) of the chain model, where power flows both ways.

A ceiling on a loss is only as tight as the ranges of the powers under it. Within its slack the model burns power to
lower a voltage, and so takes plans for feasible that are not.
"""

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Floats
from ...formulation import Model, Variable
from .flows import ChainFlow, loss_ceiling, signed_limits


def junction_states(flow: ChainFlow) -> None:
    """at_junction[j] = Σ_{w into j} (p[w], q[w], end_drop[w]), whose ranges need not hold 0 as a way's must"""
    block, into = flow.block, flow.states.trees.into
    parts, index = (block.p, block.q, block.end_drop), (flow.states.trees.fed, range(3))

    def bounds(b: Model, j: int, part: int) -> tuple[float, float]:
        return min(parts[part][w].lb for w in into[j]), max(parts[part][w].ub for w in into[j])

    block.at_junction = pyo.Var(*index, bounds=bounds)
    block.junction_states = pyo.Constraint(
        *index, rule=lambda b, j, part: b.at_junction[j, part] == sum(parts[part][w] for w in into[j])
    )


class ChainBoundTightening:
    def __init__(self, flows: list[ChainFlow]) -> None:
        self._flows = flows
        for flow in flows:
            junction_states(flow)

    def probes(self) -> list[Variable]:
        return [
            x for block, *_ in self._flows for family in (block.at_junction, block.p, block.q) for x in family.values()
        ]

    def tighten_bounds(self, ranges: Floats) -> None:
        """A state whose range becomes empty can no longer be taken."""
        for (block, switches, states), own in zip(self._flows, np.split(ranges, len(self._flows)), strict=True):
            trees, ways = states.trees, list(switches.ways)
            by_bus = np.zeros((len(states.drop_range), 3, 2))
            by_bus[trees.fed] = own[: len(block.at_junction)].reshape(-1, 3, 2)
            by_way = own[len(block.at_junction) :].reshape(2, -1, 2).swapaxes(0, 1)
            at_end = by_bus[[trees.ways[w].end for w in ways], :2]
            states.power_range[ways] = _common(states.power_range[ways], by_way, at_end)
            states.drop_range[trees.fed] = _common(states.drop_range[trees.fed], by_bus[trees.fed, 2])
            at_start = states.drop_range[[trees.ways[w].start for w in trees.way]]
            states.least_drop, states.most_drop = _common(np.c_[states.least_drop, states.most_drop], at_start).T
        for flow in self._flows:
            for name in ("state_limit", "loss_ceiling"):
                flow.block.del_component(name)
            signed_limits(flow)
            loss_ceiling(flow)


def _common(*ranges: Floats) -> Floats:
    return np.stack([np.max(ranges, axis=0)[..., 0], np.min(ranges, axis=0)[..., 1]], axis=-1)
