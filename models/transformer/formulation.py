"""Transformer sizing as a path for each substation through the graph of sizes and years, coupled by budgets.

Indices are s for a substation's id, y for a year counted from 1, and z for a size in kVA.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data import InputError
from ...data.arrays import Decision, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy
from ..documenting import document, documented
from ..extension_points import ExtensionPoints, Leeway
from ..formulation import Formulation, Model, Row, Term, Values, integer_value, minimise
from .bound import Core, best_dual, count_stints, list_stints
from .graph import Graph, make_graph, stint_costs, stints_of

# Pyomo needs about a kilobyte for each stint.
_MOST_STINTS = 3_000_000
_MOST_ELASTIC_STINTS = 100_000


class TransformerFormulation(Formulation):
    """The model is linear and exact, so `nonlinear` changes nothing."""

    @documented
    def __init__(
        self,
        study: TransformerStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
        core: Core | None = None,
        elastic: bool = False,
    ) -> None:
        """model: Transformer sizing: a path of stints for each substation, coupled by any yearly budgets"""
        self.study = study
        if core is None:
            graph = make_graph(study if elastic else without_budgets(study))  # which an analyst may loosen
            stints = _every_stint(graph)
        else:
            graph, stints = best_dual(study).graph, core.stints
        self.model = model = pyo.ConcreteModel("transformer")
        index_sets(model, study, stints, every_choice=core is None)
        path_variables(model)
        purchase_starts_stint(model)
        retirement_ends_stint(model)
        first_unit(model, study)
        succession(model)
        no_downsizing(model, study)
        yearly_budget(model, study, graph, elastic)
        if core is None:
            units_in_service(model)
        minimise(model, pyo.quicksum(model.overspend.values()) if elastic else life_cost(model, graph, stints))
        if not elastic:
            document(model, life_cost)

    def plan_values(self, decision: Decision) -> Values:
        served = set(_labelled(self.study, stints_of(self.study, decision)))
        bought = {(s, first, z) for s, z, first, _ in served}
        retired = {(s, last + 1, z) for s, z, _, last in served}
        return [
            (variable, float(index in chosen))
            for variables, chosen in (
                (self.model.buy, bought),
                (self.model.retire, retired),
                (self.model.serve, served),
            )
            for index, variable in variables.items()
        ]

    def terms(self) -> Iterator[Term]:
        row, size = ({name: at for at, name in enumerate(ids)} for ids in (self.model.substations, self.model.sizes))
        for family in ("buy", "retire"):
            yield from ((family, (row[s], y - 1, size[z]), x) for (s, y, z), x in self.model.component(family).items())

    def extension_points(self) -> ExtensionPoints:
        return ExtensionPoints(rules={"yearly_budget": without_budgets}, sums={"spending": "yearly_budget"})

    def read_plan(self) -> Decision:
        row = {s: at for at, s in enumerate(self.study.substation_ids)}
        size = {z: at for at, z in enumerate(self.model.sizes)}
        decision = self.study.no_purchases()
        for (s, y, z), buy in self.model.buy.items():
            if integer_value(buy):
                decision[row[s], y - 1] = size[z]
        return decision


def elastic_model(study: TransformerStudy) -> Formulation | None:
    """None for a large fleet, whose full model would take longer to build than an explanation is worth."""
    fits = _stint_count(make_graph(study)) <= _MOST_ELASTIC_STINTS
    return TransformerFormulation(study, elastic=True) if fits else None


def without_budgets(study: TransformerStudy) -> TransformerStudy:
    return replace(study, budget=np.full_like(study.budget, math.inf))


def _stint_count(graph: Graph) -> int:
    return count_stints(graph, np.zeros_like(graph.discount), math.inf)


def _every_stint(graph: Graph) -> Ints:
    if (count := _stint_count(graph)) > _MOST_STINTS:
        raise InputError(
            f"The whole model would have {count:,} stints, over the limit of {_MOST_STINTS:,}. Export or extend a "
            "part of the fleet; a plain solve needs no such model."
        )
    return list_stints(graph, np.zeros_like(graph.discount), math.inf)[0]


def _size_labels(study: TransformerStudy) -> list[float]:
    return [int(size) if size.is_integer() else size for size in study.size_kva.tolist()]


def _labelled(study: TransformerStudy, stints: Ints) -> list[tuple[str, float, int, int]]:
    ids, sizes = study.substation_ids, _size_labels(study)
    return [(ids[substation], sizes[size], first, last) for substation, size, first, last in stints.tolist()]


def _row(relation: Any) -> Row:
    """Pyomo refuses a relation that holds no variable."""
    if isinstance(relation, bool):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation


def _grouped(variables: Any, key: Any) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for index, variable in variables.items():
        groups[key(*index)].append(variable)
    return groups


@documented
def index_sets(model: Model, study: TransformerStudy, stints: Ints, every_choice: bool) -> None:
    """
    substations: The substations s
    years: The years y, counted from 1
    sizes: The sizes z, in kVA
    stints: Each (s, z, first, last) in which a unit of size z may serve s, within its hot-spot limit and its life.
        An existing unit has first = 0
    purchases: Each (s, y, z) at which a unit may be bought
    retirements: Each (s, y, z) at which a unit may leave

    With `every_choice`, any (s, y, z) can be named in a constraint.
    """
    model.substations = pyo.Set(initialize=study.substation_ids)
    model.years = pyo.RangeSet(study.years)
    model.sizes = pyo.Set(initialize=_size_labels(study))
    model.stints = pyo.Set(dimen=4, initialize=_labelled(study, stints))
    if every_choice:
        purchases = retirements = list(product(model.substations, model.years, model.sizes))
    else:
        purchases = list(dict.fromkeys((s, first, z) for s, z, first, _ in model.stints if first))
        retirements = list(dict.fromkeys((s, last + 1, z) for s, z, _, last in model.stints if last < study.years))
    model.purchases = pyo.Set(dimen=3, initialize=purchases)
    model.retirements = pyo.Set(dimen=3, initialize=retirements)


@documented
def path_variables(model: Model) -> None:
    """
    serve[s, z, first, last]: 1 for a stint of the plan
    buy[s, y, z]: 1 if a new unit's first year is y
    retire[s, y, z]: 1 if a unit leaves just before year y
    """
    model.serve = pyo.Var(model.stints, domain=pyo.Binary)
    model.buy = pyo.Var(model.purchases, domain=pyo.Binary)
    model.retire = pyo.Var(model.retirements, domain=pyo.Binary)


@documented
def purchase_starts_stint(model: Model) -> None:
    """purchase_starts_stint: buy[s, y, z] = Σ_last serve[s, z, y, last]"""
    starting = _grouped(model.serve, lambda s, z, first, last: (s, first, z))
    model.purchase_starts_stint = pyo.Constraint(
        model.purchases, rule=lambda m, s, y, z: m.buy[s, y, z] == sum(starting[s, y, z])
    )


@documented
def retirement_ends_stint(model: Model) -> None:
    """retirement_ends_stint: retire[s, y, z] = Σ_first serve[s, z, first, y − 1]"""
    ending = _grouped(model.serve, lambda s, z, first, last: (s, last + 1, z))
    model.retirement_ends_stint = pyo.Constraint(
        model.retirements, rule=lambda m, s, y, z: m.retire[s, y, z] == sum(ending[s, y, z])
    )


@documented
def first_unit(model: Model, study: TransformerStudy) -> None:
    """
    start_year[s]: 0 if substation s has a unit, and otherwise 1
    first_unit: Σ_{z, last} serve[s, z, start_year[s], last] = 1
    """
    start = dict(zip(study.substation_ids, np.where(study.existing == NO_UNIT, 1, 0).tolist(), strict=True))
    starting = _grouped(model.serve, lambda s, z, first, last: (s, first))
    model.start_year = pyo.Param(model.substations, initialize=start)
    model.first_unit = pyo.Constraint(model.substations, rule=lambda m, s: _row(sum(starting[s, start[s]]) == 1))


@documented
def succession(model: Model) -> None:
    """succession: Σ_z buy[s, y, z] = Σ_z retire[s, y, z], for y > start_year[s]"""
    buys, retires = (_grouped(variables, lambda s, y, z: (s, y)) for variables in (model.buy, model.retire))
    changes = [(s, y) for s, y in {**buys, **retires} if y > model.start_year[s]]
    model.succession = pyo.Constraint(changes, rule=lambda m, s, y: sum(buys[s, y]) == sum(retires[s, y]))


@documented
def no_downsizing(model: Model, study: TransformerStudy) -> None:
    """
    no_downsizing: Σ_{z' ≥ z} retire[s, y, z'] ≤ Σ_{z' > z} buy[s, y, z'], with z' ≥ z on the right if like may replace
        like

    These are Hall's conditions for matching old units to new ones. So the rows of one substation describe a network
    flow, and only budgets can make the linear relaxation fractional.
    """
    may_renew = dict(zip(study.substation_ids, study.may_renew.tolist(), strict=True))
    sizes, buy, retire = list(model.sizes), dict(model.buy.items()), dict(model.retire.items())

    def rule(m: Model, s: str, y: int, z: float) -> Row:
        at = sizes.index(z)
        leaving = sum(retire.get((s, y, size), 0) for size in sizes[at:])
        return leaving <= sum(buy.get((s, y, size), 0) for size in sizes[at if may_renew[s] else at + 1 :])

    model.no_downsizing = pyo.Constraint(model.retirements, rule=rule)


@documented
def yearly_budget(model: Model, study: TransformerStudy, graph: Graph, elastic: bool) -> None:
    """
    spending[y]: Σ_{s, z} outlay[z, y] · buy[s, y, z]
    yearly_budget: spending[y] ≤ budget[y]
    overspend[y]: What the elastic model adds to the budget of year y
    """
    outlay = dict(zip(model.sizes, graph.outlay.tolist(), strict=True))
    payments = defaultdict(list)
    for (_, y, z), buy in model.buy.items():
        payments[y].append(outlay[z][y] * buy)
    budget = {y: limit for y, limit in enumerate(study.spending_limit.tolist(), start=1) if limit < math.inf}
    model.spending = pyo.Expression(model.years, rule=lambda m, y: pyo.quicksum(payments[y]))
    if elastic:
        model.overspend = pyo.Var(list(budget), domain=pyo.NonNegativeReals)
    model.yearly_budget = pyo.Constraint(
        [y for y in budget if payments[y]],
        rule=lambda m, y: m.spending[y] <= budget[y] + (m.overspend[y] if elastic else 0),
    )


@documented
def units_in_service(model: Model) -> None:
    """For an analyst's own rows.

    in_service[s, y, z]: in_service[s, y − 1, z] + buy[s, y, z] − retire[s, y, z], from 1 for an existing unit
    """
    existing = {(s, z) for s, z, first, _ in model.stints if first == 0}

    def rule(m: Model, s: str, y: int, z: float) -> Any:
        before = m.in_service[s, y - 1, z] if y > 1 else int((s, z) in existing)
        return before + m.buy[s, y, z] - m.retire[s, y, z]

    model.in_service = pyo.Expression(model.purchases, rule=rule)


def life_cost(model: Model, graph: Graph, stints: Ints) -> Any:
    """cost: Σ_stints (purchase + losses − resale) · serve[s, z, first, last], each in present value"""
    costs = stint_costs(graph, stints).tolist()
    return pyo.quicksum(cost * serve for cost, serve in zip(costs, model.serve.values(), strict=True))
