"""What an analyst gets back from a plan: the added variables, the duals and prices, and the model that holds them."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ....data import InputWarning
from ....data.arrays import Decision
from ....data.states import Prices
from ....models.formulation import Model, Row
from ....physics import Evaluation
from ...run.holding import fill, nearest_to_zero
from ...run.settlement import Settlement
from .duals import duals_at
from .operation import Operator


class Answers:
    """Of a feasible plan."""

    def __init__(self, operator: Operator, decision: Decision, evaluation: Evaluation) -> None:
        self._operator, self._extended, self._decision = operator, operator.extended, decision
        self._found = evaluation if isinstance(evaluation, Settlement) else Settlement(evaluation.costs)
        # With no supply of the extension's, the evaluator's own prices stand.
        self._balances = {} if self._found.supply is None else self._extended.formulation.priced_balances()

    def variables(self) -> dict[str, Any]:
        self._restore()
        return {part.name: _by_index(part, list(map(_value, part.values()))) for part in self._extended.named}

    def duals(self) -> dict[str, Any]:
        return {part.name: _by_index(part, list(map(self._dual, part.values()))) for part in self._extended.written}

    def prices(self) -> Prices | None:
        def price(row: Row) -> float:
            return self._dual(row) / self._extended.balance_factors.get(row.name, 1.0)

        return {at: np.array(list(map(price, rows))) / weight for at, (rows, weight) in self._balances.items()} or None

    def model(self) -> Model:
        formulation, found = self._extended.formulation, self._found
        suffix = formulation.model.component("dual")
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            duals = {row: self._dual(row) for part in self._extended.written for row in part.values()}
            suffix.update({row: self._duals[id(row)] for row in formulation.rows() if id(row) in self._duals} | duals)
        has_state = found.supply is not None or self._operator.trusts_model
        self._restore()
        return fill(
            formulation, self._decision, found.values + ([] if has_state else formulation.state_values(self._decision))
        )

    def _dual(self, row: Row) -> float:
        return self._duals.get(id(row), math.nan) if row.active else 0.0

    @cached_property
    def _duals(self) -> dict[int, float]:
        added = [row for part in self._extended.written for row in part.values() if row.active]
        wanted = added + [row for rows, _ in self._balances.values() for row in rows]
        self._restore()
        duals = duals_at(self._operator, self._decision, self._found, wanted)
        if not self._extended.is_linear and self._extended.formulation.model.component("dual") is not None:
            warnings.warn("The extension is not linear, so the Suffix 'dual' gets no duals.", InputWarning, 2)
        return duals

    def _restore(self) -> None:
        values = [(x, nearest_to_zero(x)) for x in self._extended.added] + self._found.values
        for variable, value in values:
            variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        for component in self._extended.named:
            for truth in component.values() if component.ctype is pyo.BooleanVar else ():
                if not truth.fixed:
                    binary = truth.get_associated_binary()
                    truth.set_value(binary is not None and bool(round(binary.value or 0)))


def _value(variable: Any) -> Any:
    return variable.value if variable.ctype is pyo.BooleanVar else float(variable.value) + 0.0


def _by_index(component: Any, values: list[Any]) -> Any:
    if not component.is_indexed():
        return values[0] if values else 0.0
    kind = bool if component.ctype is pyo.BooleanVar else np.float64
    return pd.Series(values, pd.Index(list(component)), kind, component.name)
