"""A small relaxation of distribution expansion, for networks whose whole model is too large to search.

It keeps the investments, radiality and the capacities, with one lossless flow measured along the direction of the
total load. Where loads only consume, losses and voltage limits only ask for more, so the bound holds.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.problems.expansion.study import ExpansionStudy
from ..feeder.arcs import Arcs
from ..formulation import Model
from .cutsets import CapacityCuts


def lossless_flow(model: Model, study: ExpansionStudy, arcs: Arcs, feeds: list[Any], cuts: CapacityCuts) -> None:
    """carried[i, j] is what bus i sends to bus j, on whichever branch and conductor"""
    model.carried = pyo.Var(list(arcs.between), domain=pyo.NonNegativeReals)
    lossless_balance(model, arcs, feeds, cuts.load)
    line_capacity(model, arcs, feeds, cuts)
    substation_capacity(model, study, arcs, cuts.direction)


def lossless_balance(model: Model, arcs: Arcs, feeds: list[Any], load: list[float]) -> None:
    """Σ_i carried[i, j] − Σ_k carried[j, k] = load[j], and what j sends to k came from another side, less j's own"""
    guarded = arcs.guarded_sum(np.array(load)).tolist()
    model.balance, model.no_backflow = pyo.Constraint(arcs.fed_buses), pyo.Constraint(list(arcs.between))
    for j in arcs.fed_buses:
        parents, children = np.unique(arcs.start[arcs.into[j]]).tolist(), np.unique(arcs.end[arcs.out_of[j]]).tolist()
        model.balance[j] = (
            sum(model.carried[i, j] for i in parents) - sum(model.carried[j, k] for k in children) == load[j]
        )
        for k in arcs.unguarded_children[j]:
            spare = [
                model.carried[i, j] - guarded[j] * sum(feeds[a] for a in arcs.between[i, j]) for i in parents if i != k
            ]
            model.no_backflow[j, k] = model.carried[j, k] <= sum(spare)


def line_capacity(model: Model, arcs: Arcs, feeds: list[Any], cuts: CapacityCuts) -> None:
    """carried[i, j] ≤ Σ_{a from i to j} capacity[a] · feeds[a]"""
    capacity = cuts.capacity.tolist()
    model.line_capacity = pyo.Constraint(
        list(arcs.between),
        rule=lambda m, i, j: m.carried[i, j] <= sum(capacity[a] * feeds[a] for a in arcs.between[i, j]),
    )


def substation_capacity(model: Model, study: ExpansionStudy, arcs: Arcs, direction: float) -> None:
    """load[s] + Σ_j carried[s, j] ≤ capacity_mva[s]"""
    feeder = study.feeder
    own = ((feeder.p_pu + 1j * feeder.q_pu) * np.exp(-1j * direction)).real
    model.substation_rating = pyo.Constraint(model.substations)
    for name, bus in zip(model.substations, study.substation_bus.tolist(), strict=True):
        sent = float(own[bus]) + sum(model.carried[bus, j] for j in np.unique(arcs.end[arcs.out_of[bus]]).tolist())
        model.substation_rating[name] = feeder.base_kva / 1000 * sent <= model.capacity_mva[name]
