"""Run a hook on a model, and find out what it did."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from itertools import permutations
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InvalidConstraintError
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from ...data import Case, InputError
from ...data.arrays import Floats
from ...data.loading import make_study
from ...data.states import State
from ..extension_points import Leeway
from ..formulation import HUGE_COEFFICIENT, Formulation, Model, Row, Variable
from .components import check_components, check_returned, own_constraints, own_variables, sole_objective
from .edits import Edits, Snapshot
from .lowering import lower
from .ranges import propagated, supply_range

Hook: TypeAlias = Callable[[Model, Case], object]


_CHANGEABLE = (
    "The extension is called more than once, each time on a fresh model, and it did not add the same things each "
    "time. Make its random draws, and use up its iterators, outside the function."
)


@dataclass(frozen=True, eq=False)
class Extended:
    """A formulation with a hook's additions.

    study       for the evaluator, without the rules that the hook has taken over
    rows        what only the model can judge: the added rows, and the edited ones
    restricted  the model's own variables whose bounds the hook has changed
    named       the hook's variables as it declared them; `added` has the free ones singly, and their helpers
    written     its families of constraints, as it declared them
    edited      the model's named expressions that it has edited, each with what it was
    supply      the terms of each state's `Supply`, by bus; `suppliers` names those that it has changed
    balance_factors  by its name, what an edited balance must be multiplied by to read as it did
    leeway      None if the hook leaves the supply, the states and the freedom of angles as they are
    """

    formulation: Formulation
    study: Any
    rows: list[Row]
    restricted: list[Variable]
    named: list[Any]
    added: list[Variable]
    written: list[Any]
    edited: list[tuple[Any, Any]]
    suppliers: list[str]
    balance_factors: dict[str, float]
    leeway: Leeway | None
    touches_state: bool
    has_own_cost: bool
    is_linear: bool
    supply: dict[State, list[dict[str, Any]]]
    fingerprint: Floats

    @property
    def frees_physics(self) -> bool:
        return self.leeway is not None and self.leeway.frees_physics

    def sites(self) -> dict[int, list[Variable]]:
        """By bus, the binaries that stand in its supply alone, or that bound a variable which does."""
        buses: dict[int, set[int]] = defaultdict(set)
        for part in (part for parts in self.supply.values() for part in parts):
            for bus, term in enumerate(part.values()):
                for variable in identify_variables(term, include_fixed=False):
                    buses[id(variable)].add(bus)
        governed = {key: set(own) for key, own in buses.items()}
        for pair in (list(identify_variables(row.body, include_fixed=False)) for row in self.rows):
            for one, other in permutations(pair) if len(pair) == 2 else ():
                governed.setdefault(id(one), set()).update(buses.get(id(other), ()))
        sites = defaultdict(list)
        for variable in self.integers:
            if variable.bounds == (0, 1) and len(own := governed.get(id(variable), set())) == 1:
                sites[own.pop()].append(variable)
        return sites

    @property
    def integers(self) -> list[Variable]:
        """Those added that have bounds."""
        return [variable for variable in self.added if variable.is_integer() and None not in variable.bounds]


def extend(
    build: Callable[..., Formulation], study: Any, hook: Hook, case: Case, frees_physics: bool = False
) -> Extended:
    """A model's bounds must follow from what the hook adds, so it runs again on a model that allows for that. Supply
    can let islands stand alone, whose angles then need allowing for in turn."""
    with PauseGC():  # as Pyomo does while it builds a model
        extended, allowed = _apply(build(study), study, hook, case, frees_physics), None
    for _ in range(2):
        if not _within(extended.leeway, allowed):
            allowed = extended.leeway
            extended = _apply(build(study, leeway=allowed), study, hook, case, frees_physics)
    if not _within(extended.leeway, allowed):
        raise InputError(_CHANGEABLE)
    return replace(extended, leeway=allowed)


def extend_again(first: Extended, study: Any, hook: Hook, case: Case) -> Extended:
    build: Any = type(first.formulation)
    again = _apply(build(study, leeway=first.leeway), study, hook, case, first.frees_physics)
    if not (
        _within(again.leeway, first.leeway)
        and again.fingerprint.shape == first.fingerprint.shape
        and np.allclose(again.fingerprint, first.fingerprint, rtol=1e-6, atol=0.0)
    ):
        raise InputError(_CHANGEABLE)
    return replace(again, leeway=first.leeway)


def _within(inner: Leeway | None, outer: Leeway | None) -> bool:
    if inner is None or outer is None:
        return inner is outer
    return (
        inner.least.keys() == outer.least.keys()
        and inner.loosened <= outer.loosened
        and all(
            (inner.least[s] >= outer.least[s]).all() and (inner.most[s] <= outer.most[s]).all() for s in inner.least
        )
        and all(reach.sum() <= np.sum(outer.angle_reach.get(s, -1.0)) for s, reach in inner.angle_reach.items())
    )


def _apply(formulation: Formulation, study: Any, hook: Hook, case: Case, frees_physics: bool) -> Extended:
    model, snapshot = formulation.model, Snapshot(formulation, frees_physics)
    _call(hook, model, case)
    check_components(model)
    edits, objective = snapshot.edits(), sole_objective(model)
    named, written = own_variables(model, snapshot.is_own), _judged_rows(formulation, snapshot, edits)
    terms = [term for parts in edits.supply.values() for part in parts for term in part.values()]
    sums = [objective, *(term for term in terms if edits.changes_supply and term.is_named_expression_type())]
    _check_variables(model, [*sums, *written])
    fingerprint = _fingerprint(sums, written, edits.restricted)
    families = own_constraints(model, snapshot.is_own)
    true_range = snapshot.extension_points.true_range
    supply = partial(supply_range, true_range, edits.supply, written, snapshot.is_own, snapshot.is_unlimited_supply)
    ends = supply() if edits.changes_supply or frees_physics else None
    lower(model, written, snapshot.is_own, edits.old_domains)

    rows = _judged_rows(formulation, snapshot, edits)
    used = [x for row in (objective, *rows) for x in identify_variables(row.expr)]
    declared = [x for component in named if component.ctype is pyo.Var for x in component.values()]
    added = list({id(x): x for x in (*declared, *used) if not (snapshot.is_own(x) or x.fixed)}.values())
    formulation.added_amounts = [variable for variable in added if not variable.is_integer()]
    touches_state = any(snapshot.is_own(x) and x.is_continuous() for x in (*used, *edits.restricted))
    limits = [(row.name, row.body, *_ends(row.lb, row.ub)) for row in rows] if touches_state else []
    limits += [(x.name, x, *_ends(*snapshot.changed_bounds(x))) for x in edits.restricted if x.is_continuous()]
    limits.append((objective.name, objective.expr, -np.inf, np.inf))
    with propagated(rows, snapshot.is_own) if frees_physics else nullcontext():
        reach = snapshot.extension_points.angle_reach(limits, frees_physics) if touches_state or frees_physics else {}
    for without_rule in edits.waivers:
        study = without_rule(study)
    return Extended(
        formulation,
        study,
        rows,
        edits.restricted,
        named,
        added,
        families,
        edits.sums,
        edits.suppliers,
        edits.balance_factors,
        Leeway(*(ends or supply()), reach, frees_physics, frozenset(edits.loosened)) if ends or reach else None,
        touches_state,
        edits.keeps_cost,
        all(generate_standard_repn(x, quadratic=False).is_linear() for x in (*sums, *(row.body for row in rows))),
        edits.supply,
        fingerprint,
    )


def _ends(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else low, np.inf if high is None else high


def _judged_rows(formulation: Formulation, snapshot: Snapshot, edits: Edits) -> list[Row]:
    return [row for row in formulation.rows() if id(row) in edits.rows or not snapshot.is_own(row)]


def _call(hook: Hook, model: Model, case: Case) -> None:
    digest, before = case.digest(), make_study(case)
    check_returned(hook(model, case), model)
    if case.digest() != digest and not _same(before, make_study(case)):
        raise InputError(
            "The extension changes the case's data, which the model has already been built from. Change the case "
            "before solving it, for example with `case.replace`."
        )


def _same(one: Any, other: Any) -> bool:
    if is_dataclass(one):
        return all(_same(getattr(one, part.name), getattr(other, part.name)) for part in fields(one))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    return all(map(_same, one, other)) and len(one) == len(other) if isinstance(one, tuple | list) else one == other


def _check_variables(model: Model, rows: list[Row]) -> None:
    for row in rows:
        for variable in identify_variables(row.expr):
            if variable.model() is not model:
                raise InputError(
                    f"'{row.name}' uses the variable '{variable.name}', which is not on this model. The extension is "
                    "called on a fresh model each time, so it must not keep components from an earlier call."
                )
            if variable.fixed and variable.value is None:
                raise InputError(f"'{variable.name}' is fixed, but has no value. Fix it as in `.fix(1)`.")


def _fingerprint(sums: list[Any], rows: list[Row], restricted: list[Variable]) -> Floats:
    """Numbers that tell one call's additions from another's. A sum is scaled as a whole, so it may be huge."""
    numbers = [end for variable in restricted for end in _ends(*variable.bounds)]
    for row in rows:
        try:
            numbers += [*_ends(row.lb, row.ub), *_sizes(row, row.body, HUGE_COEFFICIENT)]
        except InvalidConstraintError:
            raise InputError(f"'{row.name}' has a variable in a limit of its range. Write it as two rows.") from None
    return np.array([*numbers, *(size for named in sums for size in _sizes(named, named.expr, np.inf))], dtype=float)


def _sizes(owner: Any, expression: Any, most: float) -> tuple[float, float]:
    form = generate_standard_repn(expression, quadratic=False)
    coefficients = np.abs(np.array(form.linear_coefs, dtype=float))
    if not (coefficients < most).all() or not np.isfinite(form.constant):
        raise InputError(
            f"'{owner.name}' has a coefficient that is not a number or is {HUGE_COEFFICIENT:g} or more, which a "
            "solver would drop or misread. Use a bound derived from the data."
        )
    return coefficients.sum(), form.constant
