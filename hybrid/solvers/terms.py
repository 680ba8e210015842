"""An expression's linear terms: by the visitor of Pyomo's own writers, or else by its slower public function."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ...models.formulation import Variable


class LinearForm(NamedTuple):
    """`linear` has each coefficient by its variable's `id`. A fixed variable counts in the `constant`."""

    linear: dict[int, Any]
    constant: Any
    nonlinear: Any


def term_reader(seen: dict[int, Variable]) -> Callable[[Any], LinearForm]:
    """It enters each variable of a linear term in `seen`, by `id`."""
    return _visitor(seen) if _visitor_works() else partial(_standard_terms, seen)


def _visitor(seen: dict[int, Variable]) -> Callable[[Any], LinearForm]:
    from pyomo.repn.linear import LinearRepnVisitor
    from pyomo.repn.util import VarRecorder

    return LinearRepnVisitor({}, var_recorder=VarRecorder(seen, None)).walk_expression


@cache
def _visitor_works() -> bool:
    """It changes between releases, so it must first read an expression whose terms are known."""
    model, seen = pyo.ConcreteModel(), dict[int, Variable]()
    model.x, model.fixed = pyo.Var(), pyo.Var()
    model.fixed.fix(5)
    with suppress(Exception):
        found = _visitor(seen)(2 * (3 * model.x + model.fixed))
        is_right = (found.linear, found.constant, found.nonlinear) == ({id(model.x): 6}, 10, None)
        return is_right and seen[id(model.x)] is model.x
    return False


def _standard_terms(seen: dict[int, Variable], expression: Any) -> LinearForm:
    found = generate_standard_repn(expression, quadratic=False)
    seen |= {id(x): x for x in found.linear_vars}
    return LinearForm(
        dict(zip(map(id, found.linear_vars), found.linear_coefs, strict=True)), found.constant, found.nonlinear_expr
    )
