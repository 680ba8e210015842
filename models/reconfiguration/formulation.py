"""Feeder reconfiguration: radiality and DistFlow, with the cost of losses or of transit."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data import InputError
from ...data.arrays import Decision, Flags, Floats
from ...data.problems.feeder.study import Feeder
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ..documenting import document, documented
from ..extension_points import Leeway
from ..feeder.arcs import Arcs, Lines
from ..feeder.meshed import meshed_loss_kw, shortest_lengths_km
from ..feeder.switching import SwitchingFormulation
from ..formulation import Model, Term, Variable, minimise


class ReconfigurationFormulation(SwitchingFormulation):
    """
    model: Feeder reconfiguration: a radial network under DistFlow, in per unit
    cost: loss_kw
    """

    def __init__(
        self,
        study: ReconfigurationStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
        lean: bool = False,
    ) -> None:
        feeder = study.feeder
        lines = Lines.existing(feeder, feeder.closed | feeder.switchable)
        must_close = feeder.closed & ~feeder.switchable
        super().__init__("reconfiguration", [feeder], study.horizon, lines, must_close, leeway, True, nonlinear, lean)
        model, mean_loss_kw = self.model, self.add_states(study.weight[None])
        if len(feeder.scenarios) > 1:
            mean_loss(model, mean_loss_kw)
        if study.objective == "transit":
            if leeway is not None:
                raise InputError(
                    "The objective transit is defined by the case's own loads, so it cannot count injection_kw or "
                    "injection_kvar. Use the objective loss, or change the loads in the case."
                )
            load_current(model, self.arcs, self.stages[0].feeds)
        minimise(model, model.loss_kw if study.objective == "loss" else transit_cost(model, self.arcs, study))
        document(model, ReconfigurationFormulation)
        if study.objective == "transit":
            document(model, transit_cost)

    def network(self, decision: Decision, stage: int) -> tuple[Feeder, Flags, Flags]:
        return self.arcs.feeder, decision > 0, np.ones(len(self.arcs), dtype=bool)

    def terms(self) -> Iterator[Term]:
        yield from (("closed", (b,), closed) for b, closed in enumerate(self.model.closed.values()))
        yield "loss_kw", (0,), self.model.loss_kw

    def choices(self) -> list[list[Variable]]:
        """Each bus takes one of the arcs into it."""
        return [[self.stages[0].feeds[a] for a in arcs] for arcs in self.arcs.into.values() if len(arcs) > 1]

    def read_plan(self) -> Decision:
        closed = np.zeros(len(self.arcs.feeder.branch_ids), dtype=np.int64)
        closed[self.feeding_branches(0)] = 1
        return closed


def quick_bound(study: ReconfigurationStudy) -> float:
    """For transit, no load travels less than its shortest path and no forest is shorter than the shortest."""
    feeder = study.feeder
    can_close = feeder.closed | feeder.switchable
    if study.objective == "loss":
        return float(study.weight @ meshed_loss_kw(feeder, can_close))
    distance_km, forest_km = shortest_lengths_km(feeder, can_close)
    amp_km = float((nominal_current_pu(feeder) * feeder.base_kva / (math.sqrt(3) * feeder.kv)) @ distance_km)
    return study.cost_per_amp_km * amp_km + study.cost_per_km * forest_km


@documented
def mean_loss(model: Model, mean_loss_kw: Any) -> None:
    """loss_kw: Σ_s hours[s] · loss_kw[s] / Σ_s hours[s]"""
    model.loss_kw = pyo.Expression(expr=mean_loss_kw)


def nominal_current_pu(feeder: Feeder) -> Floats:
    return np.abs(feeder.load_pu[0])


@documented
def load_current(model: Model, arcs: Arcs, feeds: list[Any]) -> None:
    """
    transit[a]: The load current that arc a carries at nominal voltage
    transit_balance: Σ_{a into j} transit[a] − Σ_{a from j} transit[a] = |load[j]|
    transit_floor: transit[a] ≥ least[a] · feeds[a]
    transit_ceiling: transit[a] ≤ most[a] · feeds[a]
    """
    ids, load = arcs.feeder.bus_ids, nominal_current_pu(arcs.feeder)
    least, most = (limit.tolist() for limit in arcs.range_behind(load))
    model.transit = pyo.Var(model.arcs, domain=pyo.NonNegativeReals)
    transit = list(model.transit.values())
    model.transit_balance = pyo.Constraint(model.buses)
    for j in arcs.fed_buses:
        kept = sum(transit[a] for a in arcs.into[j]) - sum(transit[a] for a in arcs.out_of[j])
        model.transit_balance[ids[j]] = kept == float(load[j])
    model.transit_floor, model.transit_ceiling = pyo.Constraint(model.arcs), pyo.Constraint(model.arcs)
    for a, key in enumerate(arcs.keys):
        model.transit_floor[key] = transit[a] >= least[a] * feeds[a]
        model.transit_ceiling[key] = transit[a] <= most[a] * feeds[a]


def transit_cost(model: Model, arcs: Arcs, study: ReconfigurationStudy) -> Any:
    """cost: Σ_a length_km[a] · (cost_per_amp_km · I_base[a] · transit[a] + cost_per_km · feeds[a])"""
    length_km, base_a = study.feeder.length_km[arcs.branch].tolist(), study.feeder.base_current_a[arcs.branch].tolist()
    return sum(
        length_km[a] * (study.cost_per_amp_km * base_a[a] * model.transit[key] + study.cost_per_km * model.feeds[key])
        for a, key in enumerate(arcs.keys)
    )
