"""Bounds on what an extension adds, as far as its own rows give them."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import FBBTException, compute_bounds_on_expr, fbbt
from pyomo.core.expr import identify_variables

from ...data import InputError
from ...data.arrays import Floats
from ...data.states import State, Supply
from ..formulation import Row, Variable

_ROOM = 1e-4


@contextmanager
def propagated(
    rows: list[Row], is_own: Callable[[Any], bool], own_range: Callable[[Variable], Any] = lambda variable: None
) -> Iterator[None]:
    """For a while, each variable of these rows has the bounds that they imply. `own_range` may replace the bounds
    that one of the model's own variables starts from."""
    members = [(row, list(identify_variables(row.body, include_fixed=False))) for row in rows]
    members = [(row, variables) for row, variables in members if not all(map(is_own, variables))]
    with replaced_bounds([x for _, variables in members for x in variables], own_range) as variables:
        open_ends, passes = math.inf, 0
        while (count := sum(end is None for x in variables for end in x.bounds)) < open_ends or passes < 2:
            open_ends, passes = count, passes + 1
            for row, _ in members:
                # A row that is infeasible, or beyond Pyomo's intervals, is left to the solver.
                with suppress(InfeasibleConstraintException, FBBTException), np.errstate(invalid="ignore"):
                    fbbt(row)
        yield


@contextmanager
def replaced_bounds(variables: list[Variable], new_range: Callable[[Variable], Any]) -> Iterator[list[Variable]]:
    saved = {id(x): (x, *_given_bounds(x)) for x in variables}
    for variable, *_ in saved.values():
        if (bounds := new_range(variable)) is not None:
            variable.bounds = bounds
    try:
        yield [variable for variable, *_ in saved.values()]
    finally:
        for variable, low, high in saved.values():
            variable.lower, variable.upper = low, high


def _given_bounds(variable: Variable) -> tuple[Any, Any]:
    """As they were set, parameters and all, and not as the domain narrows them."""
    domain, variable.domain = variable.domain, pyo.Reals
    low, high, variable.domain = variable.lower, variable.upper, domain
    return low, high


def supply_range(
    true_range: Callable[[Variable], Any],
    supply: Mapping[State, Any],
    rows: list[Row],
    is_own: Callable[[Any], bool],
    may_be_unlimited: Callable[[Variable], bool],
) -> tuple[Supply, Supply]:
    """The least and the most supply. Bounds that the model derived for the case's own supply may not be used."""

    def undisputed(variable: Variable) -> Any:
        if (limits := true_range(variable)) is None:
            return None
        return (max(limits[0], 0.0), limits[1]) if variable.lb is not None and variable.lb >= 0 else limits

    terms = {state: [list(part.values()) for part in parts] for state, parts in supply.items()}
    used = [x for parts in terms.values() for part in parts for term in part for x in identify_variables(term)]
    with replaced_bounds(used, undisputed):
        by_bounds = {state: np.array([list(map(_ends, part)) for part in parts]) for state, parts in terms.items()}
        with propagated(rows, is_own, undisputed):
            ends = {
                state: np.array([[_range(term, may_be_unlimited) for term in part] for part in parts])
                for state, parts in terms.items()
            }
    for state, both in ends.items():
        ends[state] = np.clip(with_room(both), by_bounds[state][..., :1], by_bounds[state][..., 1:])
    return {state: both[..., 0] for state, both in ends.items()}, {state: both[..., 1] for state, both in ends.items()}


def with_room(ends: Floats) -> Floats:
    """A bound that rows imply must not bind where they do, or it would take their duals."""
    return ends + _ROOM * (np.abs(ends) + 1) * [-1, 1]


def _ends(term: Any) -> tuple[float, float]:
    low, high = term.bounds if term.is_variable_type() else compute_bounds_on_expr(term)
    return -math.inf if low is None else low, math.inf if high is None else high


def _range(term: Any, may_be_unlimited: Callable[[Variable], bool]) -> tuple[float, float]:
    low, high = _ends(term)
    if not math.isfinite(low + high):
        unbounded = [x for x in identify_variables(term, include_fixed=False) if None in x.bounds]
        open_ended = [x.name for x in unbounded if not may_be_unlimited(x)]
        if unbounded and not open_ended:
            return low, high
        raise InputError(
            f"'{term.name}' is unbounded"
            + (f", since '{open_ended[0]}' lacks a bound" if open_ended and not term.is_variable_type() else "")
            + ". The model's limits on flows, angles and voltages follow from the bounds on supply, so give each "
            "variable in it a lower and an upper bound."
        )
    return min(low, high), max(low, high)
