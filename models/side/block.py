"""Side constraints in any Pyomo model that names its terms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Flags
from ..formulation import Formulation, Model, Variable, following
from ..standard_form import SparseRows, StandardForm
from .constraints import Side


def attach(formulation: Formulation, side: Side) -> None:
    """A decision for which the model has no variable is one that it never takes."""
    model = formulation.model
    model.side = block = pyo.Block()
    known = {(family, *position, 0, 0)[:4]: term for family, position, term in formulation.terms()}
    own = iter(own_variables(block, side, side.is_integer, np.flatnonzero(side.is_own).tolist()))
    columns = [
        next(own) if is_own else known.get((family, *position), 0)
        for is_own, family, position in zip(side.is_own, side.family, side.position.tolist(), strict=True)
    ]
    side_rows(block, side.lenient_rows, columns)
    formulation.objective.expr = following(model.cost) + side.constant + weighted_sum(side.costs.tolist(), columns)
    formulation.added_amounts = [variable for variable in block.own.values() if not variable.is_integer()]


def own_variables(block: Model, form: StandardForm, is_integer: Flags, columns: list[int]) -> list[Variable]:
    """own[j] stands for column j of the side constraints"""
    block.own = pyo.Var(
        columns,
        domain=lambda b, j: pyo.Integers if is_integer[j] else pyo.Reals,
        bounds=lambda b, j: (float(form.low[j]), float(form.high[j])),
    )
    return list(block.own.values())


def side_rows(block: Model, rows: SparseRows, columns: Sequence[Any]) -> None:
    """lower[r] ≤ Σ_j coefficient[r, j] · column[j] ≤ upper[r]"""
    block.rows = pyo.ConstraintList()
    entries = (np.split(part, rows.starts[1:]) for part in (rows.column, rows.value))
    for low, high, places, values in zip(rows.lower.tolist(), rows.upper.tolist(), *entries, strict=False):
        body = following(weighted_sum(values.tolist(), [columns[j] for j in places.tolist()]))
        block.rows.add((None if math.isinf(low) else low, body, None if math.isinf(high) else high))


def weighted_sum(weights: Sequence[float], terms: Sequence[Any]) -> Any:
    return pyo.quicksum(weight * term for weight, term in zip(weights, terms, strict=True) if weight)
