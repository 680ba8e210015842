"""The values that a user gives to an extension's variables, as part of a plan."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ....data import InputError
from ....models.extension import Extended
from ....models.formulation import Values
from ....physics import Violation
from ...solvers.matrix import ROW_TOLERANCE


def given_values(extended: Extended, variables: Mapping[str, Any]) -> Values:
    """The members of a named variable that are not given are 0, unless the extension has fixed them."""
    if not isinstance(variables, Mapping):
        raise InputError('`variables` maps names to values, as in {"dg": {"18": 107.0}}.')
    named, values = {component.name: component for component in extended.named}, []
    for name, given in variables.items():
        if name not in named:
            known = f"It has {', '.join(named)}" if named else "It has none"
            raise InputError(f"The extension has no variable '{name}'. {known}.")
        members = _members(named[name], given)
        for index, variable in named[name].items():
            held = variable.get_associated_binary() if variable.ctype is pyo.BooleanVar else variable
            if held is not None and (index in members or not held.fixed):
                values.append((held, members.get(index, 0.0)))
    return values


def _members(component: Any, given: Any) -> dict[Any, float]:
    is_table = isinstance(given, Mapping | pd.Series)
    if is_table != component.is_indexed():
        wanted = "a dict or a Series by its index" if component.is_indexed() else "one number"
        raise InputError(f"The variable '{component.name}' takes {wanted}, not {given!r}.")
    indices, members = {_as_text(index): index for index in component}, {}
    for key, value in given.items() if is_table else [(None, given)]:
        label = component.name + ("" if key is None else f"[{_as_text(key)}]")
        if key not in component and _as_text(key) not in indices:
            raise InputError(f"The extension has no '{label}'. Its indices begin {', '.join(list(indices)[:3])}.")
        if (index := key if key in component else indices[_as_text(key)]) in members:
            raise InputError(f"'{label}' is given twice.")
        if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
            raise InputError(f"'{label}' must be a number, not {value!r}.")
        members[index] = float(value)
    return members


def _as_text(index: Any) -> str:
    """Ids are text, and users write 18 for "18". JSON has no tuples, so "18,peak" stands for one."""
    return ",".join(str(part).strip() for part in (index if isinstance(index, tuple) else str(index).split(",")))


def outside_domains(values: Values) -> Iterator[Violation]:
    for variable, value in values:
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        limit = min(max(value, -math.inf if low is None else low), math.inf if high is None else high)
        if abs(value - limit) > ROW_TOLERANCE * (abs(value) + abs(limit)):
            yield Violation(f"variable {variable.name}", "value", value, limit)
        elif variable.is_integer() and abs(value - round(value)) > ROW_TOLERANCE:
            yield Violation(f"variable {variable.name}", "value", value, None, context="it must be a whole number")
