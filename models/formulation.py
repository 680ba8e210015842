"""What every problem's Pyomo formulation offers to the code that solves it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import SumExpression

from ..data.arrays import Decision
from ..data.states import State, Supply
from .documenting import documented
from .extension_points import ExtensionPoints

# Pyomo adds components to a model at run time, so a type checker cannot know them.
Model: TypeAlias = Any
Variable: TypeAlias = Any
Row: TypeAlias = Any
Values: TypeAlias = list[tuple[Variable, float]]
# A family, a position in it, and the variable or named expression that stands for it. `side/terms.py` has the rest.
Term: TypeAlias = tuple[str, tuple[int, ...], Any]

# In a model file, HiGHS drops a row that has a coefficient of this size, and other solvers read it as infinite.
HUGE_COEFFICIENT = 1e15


class Formulation(ABC):
    """A Pyomo model, with the way from a plan to its variables and back.

    The model minimises `total_cost`, which starts as the expression `cost`. It must admit every plan that the
    evaluator accepts, at no more than the evaluator's cost: that is what makes its bound hold. It may admit more,
    and then `is_relaxation` is true and its cuts close the difference. `has_cuts` says that `separate` can add any.

    A problem's full model, which analysts see, is built as `Subclass(study, nonlinear=False, leeway=None)`.
    """

    is_relaxation = False
    has_cuts = False
    wants_presolve = True
    wants_brief_root = False
    added_amounts: Sequence[Variable] = ()  # an extension's continuous variables
    added_integers: Sequence[Variable] = ()  # those of its integers that a proof treats as decisions
    added_sites: Mapping[int, list[Variable]] = {}  # its binaries that govern the supply at one bus, by bus
    model: Model

    @abstractmethod
    def plan_values(self, decision: Decision) -> Values:
        """The value of every integer variable that a plan chooses, zeros too. Different plans give different values."""

    def implied_values(self, decision: Decision) -> Values:
        """The values of the other variables that the plan alone decides."""
        return []

    @abstractmethod
    def read_plan(self) -> Decision:
        """The plan in the variables' current values, rounded."""

    @property
    def objective(self) -> Any:
        return next(self.model.component_data_objects(pyo.Objective, active=True))

    def rows(self) -> list[Row]:
        return list(self.model.component_data_objects(pyo.Constraint, active=True))

    def auxiliary_rows(self) -> list[Row]:
        """The rows that decide the variables which are part of neither the plan nor `state_values`."""
        return []

    def magnitudes(self) -> dict[int, float]:
        """The typical size, by `id`, of each variable whose bounds may overstate it by far; NaN if it is not known."""
        return dict.fromkeys(map(id, self.added_amounts), math.nan)

    def add_static_cuts(self) -> None:  # noqa: B027
        """Tighten a relaxation for a solver that will add no cuts."""

    def terms(self) -> Iterator[Term]:
        """What side constraints may read. A model with none must not be given any."""
        raise NotImplementedError

    def has_plan(self, decision: Decision) -> bool:
        """Whether the variables can stand for a plan at all. They hold it afterwards."""
        for variable, value in self.plan_values(decision):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        return np.array_equal(self.read_plan(), decision)

    def priced_balances(self) -> dict[State, tuple[list[Row], float]]:
        """For each state that has prices, the balances of its buses and the hours that it counts for."""
        return {}

    def extension_points(self) -> ExtensionPoints:
        return ExtensionPoints()

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        """The evaluator's state under a feasible plan, in the model's variables. The rows decide any others."""
        return []

    def separate(self, precision: float) -> list[Row]:
        """Add cuts that the variables' current values break by more than this share of the cost, and return them."""
        return []

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        """Add the cuts that make the model this precise at a plan, and return them."""
        return []

    def no_good_cuts(self, decision: Decision) -> list[Row]:
        """Σ_x [x differs from its value in the plan] ≥ 1

        This cuts off the plan and no feasible other (Balas and Jeroslow, 1972).
        """
        return self.cuts_against(self.plan_values(decision))

    def cuts_against(self, values: Values) -> list[Row]:
        """The no-good cut on these values of integers."""
        rows: list[Row] = []
        terms = [self._differs(x, value, rows) for x, value in values if not x.fixed]
        return [*rows, self._no_good(pyo.quicksum(terms) >= 1 if terms else pyo.Constraint.Infeasible)]

    @documented
    def _differs(self, variable: Variable, value: float, rows: list[Row]) -> Any:
        """A term that is 0 at the value. A value between an integer's bounds takes a binary for each side.

        excluded_sides: 1 if an integer lies on one side of its value in an excluded plan
        """
        low, high = variable.bounds
        if value in (low, high):
            return variable - low if value == low else high - variable
        if self.model.component("excluded_sides") is None:
            self.model.excluded_sides = pyo.VarList(domain=pyo.Binary)
        below, above = self.model.excluded_sides.add(), self.model.excluded_sides.add()
        rows.append(self._no_good(variable <= high - (high - value + 1) * below))
        rows.append(self._no_good(variable >= low + (value + 1 - low) * above))
        return below + above

    @documented
    def _no_good(self, relation: Any) -> Row:
        """excluded_plans: No-good cuts, each of which asks that some decision differ from a rejected plan"""
        if self.model.component("excluded_plans") is None:
            self.model.excluded_plans = pyo.ConstraintList()
        return self.model.excluded_plans.add(relation)


@documented
def minimise(model: Model, cost: Any) -> None:
    """Name the problem's own cost apart from the objective, to which an analyst may add terms.

    total_cost: minimise cost, with any terms that an extension adds

    The caller documents `cost`, from the functions that give its terms.
    """
    model.cost = pyo.Expression(expr=following(cost))
    model.total_cost = pyo.Objective(expr=following(model.cost), sense=pyo.minimize)


def following(expression: Any) -> Any:
    """A sum of one term. `+=` on a bare named expression would copy its content, and miss its later edits."""
    return SumExpression([expression])


def is_in_force(block: Model, family: str) -> bool:
    """Whether a list of cuts may grow. Under the judge `model`, an extension may have dropped it."""
    return block.active and isinstance(rows := block.component(family), pyo.ConstraintList) and rows.active


def integer_value(variable: Variable) -> int:
    """An integer variable's value. One that stands in no row has none, and counts as its lower bound."""
    return round(variable.lb if variable.value is None else variable.value)


def add_beside(model: Model, name: str, component: Any) -> Any:
    """Under a name that replaces nothing of the analyst's."""
    model.add_component(unique_component_name(model, name) if hasattr(model, name) else name, component)
    return component
