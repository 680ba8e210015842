"""Distribution expansion: radiality and DistFlow with an arc for each conductor, and substation capacity."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Flags
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.problems.feeder.study import Feeder
from ...physics.expansion import as_built
from ..feeder.arcs import Lines
from ..feeder.distflow import DistFlow
from ..feeder.radiality import dead_branches
from ..feeder.switching import SwitchingFormulation
from ..formulation import Model, Row, Values, minimise, whole
from ..openings import Leeway, Openings
from .cutsets import CapacityCuts

KEPT = "(existing)"


class ExpansionFormulation(SwitchingFormulation):
    def __init__(
        self,
        study: ExpansionStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
        lean: bool = False,
    ) -> None:
        self.study, feeder = study, study.feeder
        chosen = branch, choice = np.nonzero(study.usable & study.can_close[:, None])
        names = [KEPT, *study.conductor_ids]
        labels: list[tuple[str, ...]] = [(names[c],) for c in choice]
        lines = Lines(
            branch, study.choice_r_pu[chosen], study.choice_x_pu[chosen], study.choice_rating_pu[chosen], labels
        )
        super().__init__("expansion", feeder, lines, study.must_close, leeway, supply_all=False)
        model = self.model
        self._choice = choice[self.arcs.line]
        self.arc_prices = study.choice_cost[self.arcs.branch, self._choice]
        self.arc_ratings = study.choice_rating_pu[self.arcs.branch, self._choice]
        self._works = {
            (feeder.branch_ids[b], names[c]): (b, c)
            for b, c in np.argwhere(np.isfinite(study.choice_cost)).tolist()
            if c != AS_IT_IS
        }
        line_variables(model, list(self._works))
        conductor_in_place(model, only_if_used=lean)
        # Only an analyst's rows can tell a dead branch that is closed from one that is open.
        idle = ~self.needs_supply & ~feeder.is_source & (not lean)
        dead_branches(model, self.arcs, study.can_close & idle[feeder.from_bus] & idle[feeder.to_bus], study.must_close)
        dead_routes(model, study)
        self._dead = {
            b: model.closed_dead[name] for b, name in enumerate(feeder.branch_ids) if name in model.closed_dead
        }
        substation_variables(model, study)
        substation_units(model, study)
        cost = investment_cost(model, study, self._works)
        choice_families = set(model.component_map())
        can_cut = self.limits.only_consumes and not nonlinear
        self._cutsets = CapacityCuts(model, self.arcs, self.limits, self.feeds) if can_cut else None
        self.add_distflow(nonlinear, lean, limits_bind=True)
        substation_supply(model, study, self.flow)
        substation_rating(model, study, nonlinear)
        self.flow_families = set(model.component_map()) - choice_families
        minimise(model, cost + study.loss_cost_per_kw * model.loss_kw if study.loss_cost_per_kw else cost)

    def network(self, decision: Decision) -> tuple[Feeder, Flags, Flags]:
        return *as_built(self.study, decision), self.study.split(decision)[1][self.arcs.branch] == self._choice

    def plan_values(self, decision: Decision) -> Values:
        study, model = self.study, self.model
        closed, choice, units = study.split(decision)
        dead = closed * ~self._trace(decision)[1].supplied[study.feeder.from_bus]
        added = np.bincount(study.unit_substation, units, minlength=len(study.substation_bus))
        return [
            *super().plan_values(decision),
            *((variable, float(dead[b])) for b, variable in self._dead.items()),
            *((model.build[key], float(choice[b] == c)) for key, (b, c) in self._works.items()),
            *zip(model.units.values(), units.tolist(), strict=True),
            *zip(model.site.values(), np.minimum(added, 1).tolist(), strict=True),
        ]

    def read_plan(self) -> Decision:
        study, model = self.study, self.model
        closed, choice = study.must_close.copy(), np.zeros(len(study.is_route), dtype=np.int64)
        closed[self.arcs.branch[self.feeding_arcs()]] = True
        closed[[b for b, variable in self._dead.items() if whole(variable)]] = True
        for key, (b, c) in self._works.items():
            choice[b] += c * whole(model.build[key])
        return study.join(closed, choice, np.array([whole(units) for units in model.units.values()], dtype=np.int64))

    def openings(self) -> Openings:
        openings, works = super().openings(), "Change the case's substations and transformers tables instead"
        advice = dict.fromkeys(("substation_rating", "capacity_mva", "site_needed", "units"), works)
        return replace(openings, advice={**openings.advice, **advice})

    def separate(self, precision: float) -> list[Row]:
        model = self.model
        rows = super().separate(precision) + (self._cutsets.separate() if self._cutsets else [])
        for bus in model.substations:
            power = complex(pyo.value(model.supply_mw[bus]), pyo.value(model.supply_mvar[bus]))
            if abs(power) > (pyo.value(model.capacity_mva[bus], exception=False) or 0) * (1 + 1e-3 * precision):
                rows.append(substation_tangent(model, bus, power))
        return rows


def line_variables(model: Model, works: list[tuple[str, str]]) -> None:
    """build[b, c] = 1 if branch b gets conductor c, and built[b] = Σ_c build[b, c]"""
    model.works = pyo.Set(initialize=works, dimen=2)
    model.build = pyo.Var(model.works, domain=pyo.Binary)
    offers: dict[str, list[Any]] = {branch: [] for branch in model.branches}
    for (branch, _), build in model.build.items():
        offers[branch].append(build)
    model.built = pyo.Expression(model.branches, rule=lambda m, b: sum(offers[b]))


def conductor_in_place(model: Model, only_if_used: bool) -> None:
    """Σ_j feeds[b, j, c] ≤ build[b, c], and Σ_j feeds[b, j, (existing)] + built[b] ≤ 1

    Unless an analyst asks for it, nobody builds a line that stays open, and the first row is an equation.
    """
    using: dict[tuple[str, str], list[Any]] = {}
    for (branch, _, conductor), feeds in model.feeds.items():
        using.setdefault((branch, conductor), []).append(feeds)

    def in_place(m: Model, b: str, c: str) -> Any:
        used = sum(using.get((b, c), []))
        return used == m.build[b, c] if only_if_used else used <= m.build[b, c]

    model.conductor_in_place = pyo.Constraint(model.works, rule=in_place)
    model.one_conductor = pyo.Constraint(
        list(dict.fromkeys(branch for branch, _ in model.works)),
        rule=lambda m, b: sum(using.get((b, KEPT), [])) + m.built[b] <= 1,
    )


def dead_routes(model: Model, study: ExpansionStudy) -> None:
    """closed_dead[b] ≤ built[b] on a candidate route"""
    routes = [
        b for b, is_route in zip(model.branches, study.is_route, strict=True) if is_route and b in model.closed_dead
    ]
    model.dead_routes = pyo.Constraint(routes, rule=lambda m, b: m.closed_dead[b] <= m.built[b])


def substation_variables(model: Model, study: ExpansionStudy) -> None:
    """capacity_mva[s] = existing_mva[s] + Σ_u unit_mva[u] · units[s, u]"""
    feeder = study.feeder
    index = {feeder.bus_ids[bus]: s for s, bus in enumerate(study.substation_bus.tolist())}
    ids = list(index)
    types = {
        (ids[s], size): (0, int(study.max_units[s]))
        for s, size in zip(study.unit_substation, study.unit_mva.tolist(), strict=True)
    }
    model.substations, model.unit_types = pyo.Set(initialize=ids), pyo.Set(initialize=list(types), dimen=2)
    model.site = pyo.Var(model.substations, domain=pyo.Binary)
    model.units = pyo.Var(model.unit_types, domain=pyo.Integers, bounds=types)
    model.added_units = pyo.Expression(model.substations, rule=lambda m, s: sum(m.units[u] for u in types if u[0] == s))
    model.capacity_mva = pyo.Expression(
        model.substations,
        rule=lambda m, s: float(study.existing_mva[index[s]]) + sum(u[1] * m.units[u] for u in types if u[0] == s),
    )


def substation_supply(model: Model, study: ExpansionStudy, flow: DistFlow) -> None:
    """supply_mw[s] = load[s] − injection_kw[s] / 1000 + Σ_{a from s} p[a], and likewise supply_mvar[s]"""
    feeder, arcs, mva = study.feeder, flow.arcs, study.feeder.base_kva / 1000
    for name, load, injection, sent in (
        ("supply_mw", feeder.p_pu, model.injection_kw, flow.p),
        ("supply_mvar", feeder.q_pu, model.injection_kvar, flow.q),
    ):
        supply = {
            s: mva * (float(load[bus]) + sum(sent[a] for a in arcs.out_of[bus])) - injection[s] / 1000
            for s, bus in zip(model.substations, study.substation_bus.tolist(), strict=True)
        }
        model.add_component(name, pyo.Expression(model.substations, initialize=supply))


def substation_units(model: Model, study: ExpansionStudy) -> None:
    """site[s] ≤ added_units[s] ≤ max_units[s] · site[s]"""
    most = dict(zip(model.substations, study.max_units.tolist(), strict=True))
    model.site_needed = pyo.Constraint(model.substations, rule=lambda m, s: m.added_units[s] <= most[s] * m.site[s])
    model.site_used = pyo.Constraint(model.substations, rule=lambda m, s: m.site[s] <= m.added_units[s])


def substation_rating(model: Model, study: ExpansionStudy, nonlinear: bool) -> None:
    """supply_mw[s]² + supply_mvar[s]² ≤ capacity_mva[s]²; the MILP has tangents to this circle instead"""
    if nonlinear:
        model.substation_rating = pyo.Constraint(
            model.substations, rule=lambda m, s: m.supply_mw[s] ** 2 + m.supply_mvar[s] ** 2 <= m.capacity_mva[s] ** 2
        )
        return
    model.substation_rating = pyo.ConstraintList()
    demand = complex(study.feeder.p_pu.sum(), study.feeder.q_pu.sum())
    for bus in model.substations:
        substation_tangent(model, bus, demand or 1)


def substation_tangent(model: Model, bus: str, power: complex) -> Row:
    """cos φ · supply_mw[s] + sin φ · supply_mvar[s] ≤ capacity_mva[s], at the angle φ of a power"""
    angle = math.atan2(power.imag, power.real)
    along = math.cos(angle) * model.supply_mw[bus] + math.sin(angle) * model.supply_mvar[bus]
    return model.substation_rating.add(along <= model.capacity_mva[bus])


def investment_cost(model: Model, study: ExpansionStudy, works: dict[tuple[str, str], tuple[int, int]]) -> Any:
    """Σ_{b, c} cost[b, c] · build[b, c] + Σ_s site_cost[s] · site[s] + Σ_{s, u} unit_cost[s, u] · units[s, u]"""
    lines = sum(float(study.choice_cost[position]) * model.build[key] for key, position in works.items())
    sites = sum(cost * site for cost, site in zip(study.site_cost.tolist(), model.site.values(), strict=True))
    return (
        lines
        + sites
        + sum(cost * units for cost, units in zip(study.unit_cost.tolist(), model.units.values(), strict=True))
    )
