"""Which kinds of Pyomo component an extension may add. A kind that is not listed here cannot pass."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.pyomoobject import PyomoObject
from pyomo.gdp import Disjunct, Disjunction

from ...data import InputError
from ..formulation import Model

CONTAINERS = (pyo.Block, Disjunct)  # a Piecewise is a Block
_DATA = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
_LOWERED = (pyo.SOSConstraint, Disjunction, pyo.LogicalConstraint, pyo.BooleanVar)
_CARRIED = (*CONTAINERS, *_DATA, *_LOWERED, pyo.Var, pyo.Constraint, pyo.Objective)
# With these suffixes, some of Pyomo's writers declare SOS sets.
_MEANINGFUL_SUFFIXES = ("sosno", "ref")


def blocks(model: Model) -> Iterator[Model]:
    return model.block_data_objects(active=True, descend_into=CONTAINERS)


def check_components(model: Model) -> None:
    for block in blocks(model):
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype not in _CARRIED or (
                component.ctype is pyo.Suffix and component.local_name in _MEANINGFUL_SUFFIXES
            ):
                raise InputError(
                    f"'{component.name}' is a {component.ctype.__name__}, which gridbound cannot hand to a solver. "
                    "Write it as constraints, SOS sets, Piecewise, disjunctions or logical constraints, or apply its "
                    "Pyomo transformation inside the extension."
                )
        for name, value in vars(block).items():
            if not name.startswith("_") and (loose := next(_loose(value, model, (RelationalExpression,)), None)):
                raise InputError(
                    f"'{name}' holds {loose}, which is no part of the model. Attach each one by itself, as in "
                    "`model.name = pyo.Constraint(expr=...)`, or use a ConstraintList."
                )


def check_returned(value: object, model: Model) -> None:
    if inspect.isgenerator(value) or inspect.iscoroutine(value):
        value.close()
        raise InputError(
            "The extension is a generator or a coroutine, so its body never ran. Make it a plain function."
        )
    if loose := next(_loose(value, model, (PyomoObject,)), None):
        raise InputError(
            f"The extension returned {loose} instead of attaching it to the model, so it would count for nothing. "
            "Write `model.name = pyo.Constraint(expr=...)`, or add a cost to `model.total_cost.expr`."
        )


def _loose(value: object, model: Model, expressions: tuple[type, ...], depth: int = 2) -> Iterator[str]:
    """What a plain Python value holds that was meant for the model and is not on it."""
    if isinstance(value, ComponentBase):
        if value.model() is not model and value.ctype not in (*_DATA, None):
            yield f"a {value.ctype.__name__}"
    elif isinstance(value, expressions):
        yield "an expression"
    elif depth and isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _loose(item, model, expressions, depth - 1)


def sole_objective(model: Model) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True, descend_into=CONTAINERS))
    if len(objectives) != 1:
        found = " and ".join(f"'{objective.name}'" for objective in objectives) or "none"
        raise InputError(
            f"The model needs one active objective, and has {found}. Add to `model.total_cost.expr`, or deactivate "
            "`total_cost` and add one objective of your own."
        )
    if objectives[0].sense != pyo.minimize:
        raise InputError(f"'{objectives[0].name}' is maximised, and bounds are lower bounds. Minimise its negative.")
    return objectives[0]


def own_variables(model: Model, is_own: Callable[[Any], bool]) -> list[Any]:
    """The variables that the analyst declared, without those that Pyomo makes inside its components."""
    return [
        component
        for block in blocks(model)
        if not isinstance(block, PiecewiseData)
        for component in block.component_objects((pyo.Var, pyo.BooleanVar), descend_into=False)
        if not (is_own(component) or any(map(is_own, component.values())))
        and component.local_name != "binary_indicator_var"
    ]


def own_constraints(model: Model, is_own: Callable[[Any], bool]) -> list[Any]:
    """The families of rows that the analyst declared, outside any disjunct."""
    return [
        component
        for block in model.block_data_objects(active=True)
        if not isinstance(block, PiecewiseData)
        for component in block.component_objects(pyo.Constraint, active=True, descend_into=False)
        if not is_own(component)
    ]
