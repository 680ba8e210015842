"""A Pyomo model's linear rows as arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.util import VarRecorder

from ...data import InputError
from ...models.formulation import Row, Variable
from .base import HUGE_COEFFICIENT, refuse_huge

_CONSTANT_ROW_TOLERANCE = 1e-6
_TINY_COEFFICIENT, _NEGLIGIBLE_RANGE, _ROOM = 1e-4, 5e-6, 2e-6


@dataclass
class SparseRows:
    rows: list[Row] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)


class Matrix:
    """Numbers the variables as rows name them. A fixed variable is a constant."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self.column_of: dict[int, int] = {}
        self.broken_constant_rows: list[Row] = []
        self.smallest_coefficient = math.inf
        self._seen: dict[int, Variable] = {}
        self._visitor = LinearRepnVisitor({}, var_recorder=VarRecorder(self._seen, None))

    def linear(self, expression: Any, owner: Any) -> tuple[list[int], list[float], float]:
        """Columns, coefficients and constant."""
        form = self._visitor.walk_expression(expression)
        if form.nonlinear is not None:
            raise InputError(f"'{owner.name}' is not linear. HiGHS solves linear models only; try the solver 'scip'.")
        try:
            coefficients = [float(coefficient) for coefficient in form.linear.values()]
            constant = float(form.constant)
        except Exception as error:  # Pyomo stands its own invalid-number type in for NaN
            raise refuse_huge(owner.name) from error
        if math.isnan(constant) or not all(abs(coefficient) < HUGE_COEFFICIENT for coefficient in coefficients):
            raise refuse_huge(owner.name)
        for key in form.linear:
            if key not in self.column_of:
                self.column_of[key] = len(self.variables)
                self.variables.append(self._seen[key])
        return [self.column_of[key] for key in form.linear], coefficients, constant

    def sparse(self, rows: Iterable[Row]) -> SparseRows:
        block = SparseRows()
        for row in rows:
            low, body, high = row.to_bounded_expression(True)
            columns, coefficients, constant = self.linear(body, row)
            low = -math.inf if low is None else low - constant
            high = math.inf if high is None else high - constant
            if not columns:
                if low > _CONSTANT_ROW_TOLERANCE or high < -_CONSTANT_ROW_TOLERANCE:
                    self.broken_constant_rows.append(row)
                continue
            if (smallest := min(map(abs, coefficients))) < _TINY_COEFFICIENT:
                columns, coefficients, low, high = self._softened(columns, coefficients, low, high)
            self.smallest_coefficient = min(self.smallest_coefficient, smallest)
            block.rows.append(row)
            block.lower.append(low)
            block.upper.append(high)
            block.starts.append(len(block.columns))
            block.columns += columns
            block.coefficients += coefficients
        return block

    def _softened(
        self, columns: list[int], coefficients: list[float], low: float, high: float
    ) -> tuple[list[int], list[float], float, float]:
        """A slightly wider row, so every bound still holds. A term that hardly varies moves into the row's limits.

        HiGHS divides by coefficients when it propagates bounds. A tiny one in a tight row turns a rounding error
        into a large wrong bound, which has cut off true optima.
        """
        kept_columns, kept_coefficients = [], []
        for column, coefficient in zip(columns, coefficients, strict=True):
            ends: Any = self.variables[column].bounds if abs(coefficient) < _TINY_COEFFICIENT else (None, None)
            if None not in ends and abs(coefficient) * (ends[1] - ends[0]) < _NEGLIGIBLE_RANGE:
                least, most = sorted(coefficient * end for end in ends)
                low, high = low - most, high - least
            else:
                kept_columns.append(column)
                kept_coefficients.append(coefficient)
        return kept_columns, kept_coefficients, low - _ROOM, high + _ROOM
