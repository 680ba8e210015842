"""Sort an extension's rows and costs by what they read. Those on the plan alone become side constraints."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.repn import generate_standard_repn

from ...data.features import Feature
from ..formulation import Variable
from ..side.constraints import OBJECTIVE, OWN, ROW_TOLERANCE, Side
from ..side.presolve import within_ranges
from ..side.terms import Terms
from ..standard_form import SparseRows
from .extended import Extended

_Key = tuple[str, tuple[int, ...]]


class Sorted(NamedTuple):
    """`beyond` has the features that side constraints cannot hold, each with the parts that bring it. With any, `side`
    is only a relaxation: it lacks those rows, and has those costs at their least."""

    side: Side
    beyond: dict[Feature, list[str]]


class _Sum(NamedTuple):
    linear: dict[int, float]  # by the variable's id
    constant: float
    nonlinear: Any


def sort_parts(extended: Extended, terms: Terms[Any]) -> Sorted:
    sorter = _Sorter(extended)
    if extended.leeway is not None:
        feature = Feature.EXTENDED_PHYSICS if extended.frees_physics else Feature.EXTENDED_SUPPLY
        sorter.beyond[feature] = [] if extended.frees_physics else extended.suppliers
    if extended.rows or extended.restricted or not extended.has_own_cost:
        with _replaced(sorter.proxies()):
            sorter.read_rows()
            sorter.read_objective()
    return Sorted(within_ranges(sorter.side(terms), extended.study), sorter.beyond)


def _moved(limit: float, constant: float, outwards: int) -> float:
    """A limit less the row's constant. The two may cancel, so the row's tolerance on them goes along."""
    is_exact = not constant or math.isinf(limit) or (float(limit).is_integer() and constant.is_integer())
    return limit - constant + (0.0 if is_exact else outwards * ROW_TOLERANCE * (abs(limit) + abs(constant)))


@contextmanager
def _replaced(contents: list[tuple[Any, Any]]) -> Iterator[None]:
    """For a while, each named expression has another content."""
    before = [(named, named.expr) for named, _ in contents]
    try:
        for named, content in contents:
            named.expr = content
        yield
    finally:
        for named, content in before:
            named.expr = content


class _Sorter:
    def __init__(self, extended: Extended) -> None:
        self._extended, self.beyond = extended, dict[Feature, list[str]]()
        self._keys: dict[int, _Key] = {id(x): (OWN, (k,)) for k, x in enumerate(extended.added)}
        self._seen: dict[int, Variable] = {}
        self._rows: list[tuple[str, float, dict[_Key, float], float]] = []
        self._costs, self._constant = dict[_Key, float](), 0.0

    def proxies(self) -> list[tuple[Any, Variable]]:
        """A variable to stand for each term that is a named expression. Once any loss is edited, none is a term."""
        edited = {named.parent_component().local_name for named, _ in self._extended.edited}
        terms = [term for term in self._extended.formulation.terms() if term[0] not in edited]
        named = [term for term in terms if not term[2].is_variable_type()]
        self._proxies = pyo.Var(range(len(named)))
        self._proxies.construct()
        self._keys |= {id(x): (family, position) for family, position, x in terms}
        self._keys |= {id(x): term[:2] for term, x in zip(named, self._proxies.values(), strict=True)}
        return [(term[2], x) for term, x in zip(named, self._proxies.values(), strict=True)]

    def _read(self, expression: Any) -> _Sum:
        form = generate_standard_repn(expression, quadratic=False)
        self._seen |= {id(x): x for x in form.linear_vars}
        linear = dict(zip(map(id, form.linear_vars), map(float, form.linear_coefs), strict=True))
        return _Sum(linear, float(form.constant), form.nonlinear_expr)

    def _in_terms(self, label: str, read: _Sum) -> dict[_Key, float]:
        """Its terms and the analyst's variables. Anything else is noted."""
        states = {id(self._seen[x].parent_block()) for x in read.linear if x not in self._keys}
        if states:
            feature = Feature.EXTENDED_STATES if len(states) > 1 else Feature.EXTENDED_STATE
            self.beyond.setdefault(feature, []).append(label)
        if read.nonlinear is not None:
            self.beyond.setdefault(Feature.EXTENDED_NONLINEAR, []).append(label)
        summed: dict[_Key, float] = {}
        for x in read.linear.keys() & self._keys.keys():
            summed[self._keys[x]] = summed.get(self._keys[x], 0.0) + read.linear[x]
        return {key: summed[key] for key in sorted(summed) if summed[key]}

    def _take_row(self, label: str, low: float | None, read: _Sum, high: float | None) -> None:
        entries = self._in_terms(label, read)
        if read.nonlinear is None and read.linear.keys() <= self._keys.keys():
            low, high = -math.inf if low is None else low, math.inf if high is None else high
            self._rows.append((label, _moved(low, read.constant, -1), entries, _moved(high, read.constant, 1)))

    def read_rows(self) -> None:
        for row in self._extended.rows:
            self._take_row(f"constraint {row.name}", row.lb, self._read(row.body), row.ub)
        for x in self._extended.restricted:
            self._seen[id(x)], (low, high) = x, (x.value,) * 2 if x.fixed else x.bounds
            self._take_row(f"variable {x.name}", low, _Sum({id(x): 1.0}, 0.0, None), high)

    def read_objective(self) -> None:
        """Less the problem's own cost, as it was before any edit."""
        extended = self._extended
        if extended.has_own_cost:
            return
        new = self._read(extended.formulation.objective.expr)
        with _replaced(extended.edited):
            old = self._read(extended.formulation.model.cost)
        pairs = ((x, new.linear.get(x, 0.0), old.linear.get(x, 0.0)) for x in {**new.linear, **old.linear})
        added = {x: one - other for x, one, other in pairs if not math.isclose(one, other, rel_tol=1e-14)}
        self._costs = self._in_terms(OBJECTIVE, _Sum(added, 0.0, new.nonlinear))
        self._constant = 0.0 if math.isclose(new.constant, old.constant, rel_tol=1e-14) else new.constant - old.constant
        ends = [(self._seen[x].bounds[weight < 0], weight) for x, weight in added.items() if x not in self._keys]
        ends += [] if new.nonlinear is None else [(compute_bounds_on_expr(new.nonlinear)[0], 1.0)]
        self._constant += sum(-math.inf if end is None else weight * end for end, weight in ends)
        if self._constant == -math.inf:
            self.beyond[Feature.EXTENDED_UNBOUNDED] = [OBJECTIVE]

    def side(self, terms: Terms[Any]) -> Side:
        keys = sorted({*self._costs, *(key for _, _, entries, _ in self._rows for key in entries)})
        column = {key: j for j, key in enumerate(keys)}
        own = [self._extended.added[position[0]] if family == OWN else None for family, position in keys]
        bounds = np.array([(0, 0) if x is None else x.bounds for x in own], dtype=float).reshape(-1, 2)
        low, high = np.where(np.isnan(bounds), [-math.inf, math.inf], bounds).T
        entries = [(r, column[key], value) for r, row in enumerate(self._rows) for key, value in row[2].items()]
        row, place, value = np.reshape(entries, (-1, 3)).T
        lower, upper = (np.array([each[end] for each in self._rows], dtype=float) for end in (1, 3))
        return Side(
            low,
            high,
            np.array([self._costs.get(key, 0.0) for key in keys]),
            self._constant,
            SparseRows(lower, upper, row.astype(np.int64), place.astype(np.int64), value),
            np.array(
                [key[0] != "loss_kw" if x is None else x.is_integer() for key, x in zip(keys, own, strict=True)], bool
            ),
            np.array([family for family, _ in keys], dtype=str),
            np.array([(*position, 0, 0)[:3] for _, position in keys], dtype=np.int64).reshape(-1, 3),
            np.array([*(label for label, *_ in self._rows), OBJECTIVE], dtype=object),
            terms,
        )
