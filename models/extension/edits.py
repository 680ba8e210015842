"""What a hook did to the components that the model already had."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from ...data import InputError
from ...data.states import State
from ..formulation import Formulation, Variable

_OTHERWISE = "To restrict the model, add a constraint. To loosen it, change the case's data"


@dataclass
class Edits:
    """`rows` has the ids of the model's own rows that the evaluator no longer stands for, and `supply` the terms
    of each state that is still in the model, with what edits have added to its balances."""

    supply: dict[State, Any]
    rows: set[int] = field(default_factory=set)
    restricted: list[Variable] = field(default_factory=list)
    old_domains: list[tuple[Variable, Any]] = field(default_factory=list)
    waivers: list[Callable[[Any], Any]] = field(default_factory=list)
    sums: list[tuple[Any, Any]] = field(default_factory=list)  # each edited one but the injections, with what it was
    suppliers: list[str] = field(default_factory=list)
    balance_factors: dict[str, float] = field(default_factory=dict)
    loosened: set[str] = field(default_factory=set)  # the families, which only the judge 'model' allows
    changes_supply: bool = False
    keeps_cost: bool = True


class _Linear(NamedTuple):
    """low ≤ Σ coefficient · variable ≤ high"""

    terms: Any
    low: float
    high: float

    @classmethod
    def of(cls, relation: Any) -> "_Linear | None":
        row = pyo.Constraint(expr=relation)
        row.construct()
        form = generate_standard_repn(row.body, quadratic=False)
        if form.nonlinear_expr is not None:
            return None
        low, high = -math.inf if row.lb is None else row.lb, math.inf if row.ub is None else row.ub
        terms = pyo.ComponentMap(zip(form.linear_vars, form.linear_coefs, strict=True))
        return cls(terms, low - form.constant, high - form.constant)

    def less(self, other: "_Linear", factor: float) -> list[tuple[Variable, float]]:
        """The terms of factor × this row, less the other's."""
        either = ComponentSet([*self.terms, *other.terms])
        pairs = [(x, factor * self.terms.get(x, 0.0), other.terms.get(x, 0.0)) for x in either]
        return [(x, new - old) for x, new, old in pairs if not math.isclose(new, old, rel_tol=1e-12)]

    def implies(self, other: "_Linear") -> bool:
        for sign in (1.0, -1.0):
            low, high = sorted((sign * self.low, sign * self.high))
            for variable, coefficient in self.less(other, sign):
                least, most = sorted(coefficient * end for end in _bounds(variable))
                low, high = low - most, high - least
            if low >= other.low and high <= other.high:
                return True
        return False


def _bounds(variable: Variable) -> tuple[float, float]:
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def _family(component: Any) -> str:
    return component.parent_component().local_name


class Snapshot:
    """The model before the hook. Pyomo's expressions never change in place, so an edit shows as another object.

    Where the hook `frees_physics`, no edit of a row, a bound or a sum is refused.
    """

    def __init__(self, formulation: Formulation, frees_physics: bool) -> None:
        self._frees_physics = frees_physics
        model = self._model = formulation.model
        self._formulation, self.extension_points = formulation, formulation.extension_points()
        self._components = [(part, part.parent_block(), len(part)) for part in model.component_objects()]
        self._rows = [
            (row, row.parent_component(), row.parent_block(), row.index(), row.expr) for row in formulation.rows()
        ]
        self._sums = [(named, named.expr) for named in model.component_data_objects(pyo.Expression)]
        self._objective = formulation.objective, formulation.objective.expr
        self._variables = {id(x): (x, _bounds(x), x.domain) for x in model.component_data_objects(pyo.Var)}
        self._names = {id(part): part.local_name for part, *_ in self._components}
        self._own = {*self._names, *self._variables, *(id(row) for row, *_ in self._rows)}
        supplies = (term for parts in self.extension_points.supply.values() for part in parts for term in part.values())
        self._supplying = {id(x) for term in supplies for x in identify_variables(term)}

    def is_own(self, component: Any) -> bool:
        return id(component) in self._own

    def is_unlimited_supply(self, variable: Variable) -> bool:
        """Whether this is generation that the case itself gives no limit, at each end where it has none."""
        old = self._variables[id(variable)][1] if id(variable) in self._supplying else (0.0, 0.0)
        return all(new is not None or math.isinf(end) for new, end in zip(variable.bounds, old, strict=True))

    def changed_bounds(self, variable: Variable) -> list[float | None]:
        return [
            new if new != old else None
            for new, old in zip(_bounds(variable), self._variables[id(variable)][1], strict=True)
        ]

    def edits(self) -> Edits:
        """Raises InputError for an edit that cannot be honoured."""
        optional, edits = self.extension_points.optional, Edits({})
        for state, parts in self.extension_points.supply.items():
            if state not in optional or optional[state].active:
                edits.supply[state] = [dict(part.items()) for part in parts]
        edits.changes_supply = len(edits.supply) < len(self.extension_points.supply)
        for component, block, size in self._components:
            if component.ctype not in (pyo.Constraint, pyo.Objective) and (
                component.parent_block() is not block or len(component) != size
            ):
                name = self._names[id(component)]
                raise self._refusal(f"replaces or resizes '{name}', which the model is built on", name, False)
        self._check_variables(edits)
        waived = self._check_rows(edits) | self._check_sums(edits)
        edits.waivers = [self.extension_points.rules[rule] for rule in waived]
        edits.rows |= {id(row) for row, family, *_ in self._rows if self._names[id(family)] in waived}
        objective, cost = self._objective
        edits.keeps_cost &= objective.active and objective.parent_block() is self._model and objective.expr is cost
        return edits

    def _refusal(self, deed: str, family: str, is_physics: bool = True) -> InputError:
        return InputError(
            f"The extension {deed}. The evaluator, which judges every plan, would not follow that. "
            f"{self.extension_points.advice.get(family, _OTHERWISE)}."
            + " Or let the model alone judge, with judge='model'."
            * is_physics
        )

    def _check_variables(self, edits: Edits) -> None:
        for variable, (low, high), domain in self._variables.values():
            if variable.fixed and variable.value is None:
                raise InputError(f"'{variable.name}' is fixed, but has no value. Fix it as in `.fix(1)`.")
            if (bounds := _bounds(variable)) == (low, high) and variable.domain is domain:
                continue
            is_integral = (
                float(variable.value).is_integer()
                if variable.fixed
                else variable.domain.isdiscrete() and _is_integral(variable)
            )
            if domain.isdiscrete() and not is_integral:
                raise self._refusal(f"lets '{variable.name}' take values that are not whole", "", False)
            least, most = self.extension_points.true_range(variable) or (low, high)
            if bounds[0] < min(low, least) or bounds[1] > max(high, most):
                if id(variable) not in self._supplying and not self._frees_physics:
                    raise self._refusal(f"lets '{variable.name}' pass a limit of the case", _family(variable))
                edits.loosened |= set() if id(variable) in self._supplying else {_family(variable)}
                edits.changes_supply = True
                edits.suppliers.append(variable.name)
            if variable.fixed and variable.is_continuous():  # as a constant, it would vanish from the rows
                variable.unfix()
                variable.bounds = bounds
            edits.restricted.append(variable)
            edits.old_domains += [] if variable.domain is domain else [(variable, domain)]

    def _check_sums(self, edits: Edits) -> set[str]:
        waived = set()
        injections = {self._names[id(balance.injection)] for balance in self.extension_points.balances}
        for named, expression in self._sums:
            if named.expr is expression:
                continue
            if (family := _family(named)) in injections:
                edits.changes_supply = True
                edits.suppliers.append(named.name)
            elif family == "cost" or family in self.extension_points.sums or self._frees_physics:
                edits.sums.append((named, expression))
                edits.keeps_cost = False
                waived |= {rule for rule in [self.extension_points.sums.get(family)] if rule}
            else:
                raise self._refusal(f"redefines '{named.name}', which the model's own rows use", family)
        return waived

    def _check_rows(self, edits: Edits) -> set[str]:
        active, waived = set(map(id, self._formulation.rows())), set()
        balances = {id(balance.rows): balance for balance in self.extension_points.balances}
        dropped = {id(block) for block in self.extension_points.optional.values() if not block.active}
        for row, family, block, index, relation in self._rows:
            if (id(row) in active and row.expr is relation) or id(block) in dropped:
                continue
            if (name := self._names[id(family)]) in self.extension_points.rules:
                waived.add(name)
                continue
            # The family may have been deleted, and written anew under its name.
            successor = block.component(name)
            row = (
                successor[index] if getattr(successor, "ctype", None) is pyo.Constraint and index in successor else None
            )
            if row is None or id(row) not in active:
                if self._frees_physics:
                    edits.loosened.add(name)
                    continue
                label = (
                    name
                    if index is None
                    else f"{name}[{','.join(map(str, index)) if isinstance(index, tuple) else index}]"
                )
                label = label if block is self._model else f"{block.name}.{label}"
                raise self._refusal(f"deactivates or deletes '{label}'", name)
            new, old = _Linear.of(row.expr), _Linear.of(relation)
            if new and old and id(family) in balances and (read := self._as_supply(new, old)) is not None:
                balance, (supply, edits.balance_factors[row.name]) = balances[id(family)], read
                terms = next(
                    part for parts in edits.supply.values() for part in parts if part[index] is balance.injection[index]
                )
                terms[index] = pyo.Expression(expr=terms[index] + supply / balance.weight, name=row.name)
                terms[index].construct()
                edits.changes_supply = True
                edits.suppliers.append(row.name)
                self._own.add(id(row))
            elif (is_stricter := new and old and new.implies(old)) or self._frees_physics:
                edits.rows.add(id(row))
                edits.loosened |= set() if is_stricter else {name}
            else:
                raise self._refusal(f"edits '{row.name}' in a way that may loosen it", name)
        return waived

    def _as_supply(self, new: _Linear, old: _Linear) -> tuple[Any, float] | None:
        """What an edit adds to a balance, and the factor that undoes its scale. None if it is no such edit."""
        own = sorted(
            (x for x in old.terms if self.is_own(x)), key=lambda x: (id(x) in self._supplying, -abs(old.terms[x]))
        )
        if new.low != new.high or not own or not new.terms.get(own[0]):
            return None
        factor = old.terms[own[0]] / new.terms[own[0]]
        added = new.less(old, factor)
        if any(self.is_own(x) and x.is_continuous() and id(x) not in self._supplying for x, _ in added):
            return None
        return sum(coefficient * x for x, coefficient in added) + old.low - factor * new.low, factor


def _is_integral(variable: Variable) -> bool:
    """Whether every value of a discrete domain is an integer."""
    ends = [end for span in variable.domain.ranges() for end in (span.start, span.step)]
    return all(float(end).is_integer() for end in ends)
