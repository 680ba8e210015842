"""What an expansion builds in each stage, and what that costs, for any model of the network's operation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Ints
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...physics.expansion.network import by_substation
from ..blocks import staged_investment
from ..documenting import document, documented
from ..formulation import Model, Term, Values, integer_value
from .substations import substation_units, substation_variables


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
            document(block, investment_cost)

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

    def terms(self) -> Iterator[Term]:
        for block, t in {self._model: len(self._stages) - 1, **{b: t for t, b in enumerate(self._stages)}}.items():
            yield from (("build", (t, *position), block.build[key]) for key, position in self._works.items())
            for family in ("units", "site"):
                yield from ((family, (t, at), x) for at, x in enumerate(block.component(family).values()))

    def read(self, block: Model) -> tuple[Ints, Ints]:
        """A stage's choices and units."""
        choice = np.zeros(len(self._study.is_route), dtype=np.int64)
        for key, (b, c) in self._works.items():
            choice[b] += c * integer_value(block.build[key])
        return choice, np.array(list(map(integer_value, block.units.values())), dtype=np.int64)


@documented
def investment_sets(model: Model, study: ExpansionStudy, works: list[tuple[str, str]]) -> None:
    """
    works: The pairs (b, c) for which branch b may get conductor c
    substations: The buses s that are or may become substations
    unit_types: The pairs (s, u) for which substation s may get transformers of u MVA
    """
    ids = [study.feeder.bus_ids[bus] for bus in study.substation_bus]
    types = [(ids[s], size) for s, size in zip(study.unit_substation, study.unit_mva.tolist(), strict=True)]
    model.works = pyo.Set(initialize=works, dimen=2)
    model.substations, model.unit_types = pyo.Set(initialize=ids), pyo.Set(initialize=types, dimen=2)


@documented
def line_variables(block: Model) -> None:
    """
    build[b, c]: 1 if branch b gets conductor c
    built[b]: Σ_c build[b, c]
    """
    block.build = pyo.Var(block.model().works, domain=pyo.Binary)
    offers: dict[str, list[Any]] = {branch: [] for branch in block.model().branches}
    for (branch, _), build in block.build.items():
        offers[branch].append(build)
    block.built = pyo.Expression(block.model().branches, rule=lambda m, b: sum(offers[b]))


def investment_cost(block: Model, study: ExpansionStudy, works: dict[tuple[str, str], tuple[int, int]]) -> Any:
    """
    investment: Σ_{b, c} line_cost[b, c] · build[b, c] + Σ_s site_cost[s] · site[s]
        + Σ_{s, u} unit_cost[s, u] · units[s, u]
    """
    lines = sum(float(study.choice_cost[position]) * block.build[key] for key, position in works.items())
    sites = sum(cost * site for cost, site in zip(study.site_cost.tolist(), block.site.values(), strict=True))
    return (
        lines
        + sites
        + sum(cost * units for cost, units in zip(study.unit_cost.tolist(), block.units.values(), strict=True))
    )
