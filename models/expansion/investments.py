"""What an expansion builds in each stage, and what that costs, for any model of the network's operation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Ints
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...physics.expansion.network import by_substation
from ..blocks import staged_investment
from ..formulation import Model, Row, Values, whole


class Investments:
    """Each stage's block has all that is built by then. The model has the last stage's."""

    def __init__(self, model: Model, stages: Sequence[Model], study: ExpansionStudy) -> None:
        self._model, self._stages, self._study = model, stages, study
        self._works = {
            (study.feeder.branch_ids[b], study.conductor_ids[c - 1]): (b, c)
            for b, c in np.argwhere(np.isfinite(study.choice_cost)).tolist()
            if c != AS_IT_IS
        }
        investment_sets(model, study, list(self._works))
        for block in dict.fromkeys([model, *stages]):
            line_variables(block)
            substation_variables(block, study)
            block.investment = pyo.Expression(expr=investment_cost(block, study, self._works))

    def staged_cost(self) -> Any:
        """Add the rows on investments alone, and return their cost."""
        for block in self._stages:
            substation_units(block, self._study)
        return staged_investment(self._model, self._stages, self._study.horizon, ["build", "units", "site"])

    def values(self, decision: Decision) -> Values:
        study, plans = self._study, self._study.by_stage(decision)
        values: Values = []
        for block, plan in {**dict(zip(self._stages, plans, strict=True)), self._model: plans[-1]}.items():
            _, choice, units = study.split(plan)
            values += [(block.build[key], float(choice[b] == c)) for key, (b, c) in self._works.items()]
            values += zip(block.units.values(), units.tolist(), strict=True)
            values += zip(block.site.values(), np.minimum(by_substation(study, units), 1).tolist(), strict=True)
        return values

    def read(self, block: Model) -> tuple[Ints, Ints]:
        """A stage's choices and units."""
        choice = np.zeros(len(self._study.is_route), dtype=np.int64)
        for key, (b, c) in self._works.items():
            choice[b] += c * whole(block.build[key])
        return choice, np.array(list(map(whole, block.units.values())), dtype=np.int64)


def investment_sets(model: Model, study: ExpansionStudy, works: list[tuple[str, str]]) -> None:
    ids = [study.feeder.bus_ids[bus] for bus in study.substation_bus]
    types = [(ids[s], size) for s, size in zip(study.unit_substation, study.unit_mva.tolist(), strict=True)]
    model.works = pyo.Set(initialize=works, dimen=2)
    model.substations, model.unit_types = pyo.Set(initialize=ids), pyo.Set(initialize=types, dimen=2)


def line_variables(block: Model) -> None:
    """build[b, c] = 1 if branch b gets conductor c, and built[b] = Σ_c build[b, c]"""
    block.build = pyo.Var(block.model().works, domain=pyo.Binary)
    offers: dict[str, list[Any]] = {branch: [] for branch in block.model().branches}
    for (branch, _), build in block.build.items():
        offers[branch].append(build)
    block.built = pyo.Expression(block.model().branches, rule=lambda m, b: sum(offers[b]))


def substation_variables(block: Model, study: ExpansionStudy) -> None:
    """capacity_mva[s] = existing_mva[s] + Σ_u unit_mva[u] · units[s, u]"""
    model, most = block.model(), study.max_units[study.unit_substation].tolist()
    types = {key: (0, count) for key, count in zip(model.unit_types, most, strict=True)}
    existing_mva = dict(zip(model.substations, study.existing_mva.tolist(), strict=True))
    block.site = pyo.Var(model.substations, domain=pyo.Binary)
    block.units = pyo.Var(model.unit_types, domain=pyo.Integers, bounds=types)
    block.added_units = pyo.Expression(model.substations, rule=lambda m, s: sum(m.units[u] for u in types if u[0] == s))
    block.capacity_mva = pyo.Expression(
        model.substations, rule=lambda m, s: existing_mva[s] + sum(u[1] * m.units[u] for u in types if u[0] == s)
    )


def substation_units(block: Model, study: ExpansionStudy) -> None:
    """site[s] ≤ added_units[s] ≤ max_units[s] · site[s]"""
    most = dict(zip(block.model().substations, study.max_units.tolist(), strict=True))
    block.site_needed = pyo.Constraint(
        block.model().substations, rule=lambda m, s: m.added_units[s] <= most[s] * m.site[s]
    )
    block.site_used = pyo.Constraint(block.model().substations, rule=lambda m, s: m.site[s] <= m.added_units[s])


def substation_tangent(block: Model, bus: str, capacity_mva: Any, power: complex) -> Row:
    """cos φ · supply_mw[s] + sin φ · supply_mvar[s] ≤ capacity_mva[s], at the angle φ of a power"""
    angle = math.atan2(power.imag, power.real)
    along = math.cos(angle) * block.supply_mw[bus] + math.sin(angle) * block.supply_mvar[bus]
    return block.substation_rating.add(along <= capacity_mva)


def investment_cost(block: Model, study: ExpansionStudy, works: dict[tuple[str, str], tuple[int, int]]) -> Any:
    """Σ_{b, c} cost[b, c] · build[b, c] + Σ_s site_cost[s] · site[s] + Σ_{s, u} unit_cost[s, u] · units[s, u]"""
    lines = sum(float(study.choice_cost[position]) * block.build[key] for key, position in works.items())
    sites = sum(cost * site for cost, site in zip(study.site_cost.tolist(), block.site.values(), strict=True))
    return (
        lines
        + sites
        + sum(cost * units for cost, units in zip(study.unit_cost.tolist(), block.units.values(), strict=True))
    )
