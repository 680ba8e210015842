"""A Pyomo model's linear rows as arrays."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression, identify_variables

from ...data import InputError
from ...models.formulation import Row, Variable
from ...models.side.constraints import ROW_TOLERANCE
from ...models.standard_form import SparseRows
from .terms import term_reader


class Form(NamedTuple):
    columns: list[int]
    coefficients: list[float]
    constant: float
    nonlinear: Any


class Matrix:
    """Numbers the variables as rows name them. A fixed variable is a constant."""

    def __init__(self, takes_nonlinear: bool = False) -> None:
        self.variables: list[Variable] = []
        self.column_of: dict[int, int] = {}
        self.broken_constant_rows: list[Row] = []
        self.nonlinear_rows: list[Row] = []
        self._takes_nonlinear = takes_nonlinear
        self._seen: dict[int, Variable] = {}
        self._read = term_reader(self._seen)

    def form(self, expression: Any, owner: Any) -> Form:
        found = self._read(expression)
        keys = list(found.linear)
        if found.nonlinear is not None:
            if not self._takes_nonlinear:
                raise InputError(
                    f"'{owner.name}' is not linear. HiGHS solves linear models only; try the solver 'scip'."
                )
            inside = {id(x): x for x in identify_variables(found.nonlinear, include_fixed=False)}
            self._seen |= inside
            keys += inside
        try:
            coefficients = [float(coefficient) for coefficient in found.linear.values()]
            constant = float(found.constant)
        except Exception:  # Pyomo stands its own invalid-number type in for NaN
            coefficients, constant = [], math.nan
        if not math.isfinite(constant + sum(coefficients)):
            raise InputError(f"'{owner.name}' has a term that is infinite or not a number.")
        for key in keys:
            if key not in self.column_of:
                self.column_of[key] = len(self.variables)
                self.variables.append(self._seen[key])
        return Form([self.column_of[key] for key in found.linear], coefficients, constant, found.nonlinear)

    def sparse(self, rows: Iterable[Row]) -> tuple[list[Row], SparseRows]:
        """The rows that are linear and have a variable, and their arrays."""
        kept, limits, counts, columns, values = [], [], [], [], []
        for row in rows:
            low, body, high = row.to_bounded_expression(True)
            form = self.form(body, row)
            if form.nonlinear is not None:
                self.nonlinear_rows.append(row)
            elif any(form.coefficients):
                kept.append(row)
                limits.append((-math.inf if low is None else low, math.inf if high is None else high, form.constant))
                counts.append(len(form.columns))
                columns += form.columns
                values += form.coefficients
            elif limit_passed(row, form.constant) is not None:
                self.broken_constant_rows.append(row)
        lower, upper, constant = np.array(limits, dtype=float).reshape(-1, 3).T
        entries = np.repeat(np.arange(len(kept)), counts), np.array(columns, dtype=np.int64), np.array(values)
        return kept, SparseRows(lower - constant, upper - constant, *(part[entries[2] != 0] for part in entries))


def limit_passed(row: Row, value: float, tolerance: float = ROW_TOLERANCE) -> float | None:
    """The limit of a row that this value of its body breaks, if any."""
    limit = row.lb if row.has_lb() and value < row.lb else row.ub if row.has_ub() and value > row.ub else None
    return None if limit is None or abs(value - limit) <= tolerance * (abs(limit) + _size(row.body)) else limit


def _size(expression: Any) -> float:
    """The value that an expression would have if none of its terms cancelled."""
    if isinstance(expression, SumExpression | NegationExpression) or (
        hasattr(expression, "is_named_expression_type") and expression.is_named_expression_type()
    ):
        return sum(map(_size, expression.args))
    if isinstance(expression, ProductExpression):
        return math.prod(map(_size, expression.args))
    return abs(pyo.value(expression, exception=False) or 0.0)
