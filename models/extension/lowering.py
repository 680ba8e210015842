"""SOS sets, stepped domains, disjunctions and logic, as the linear rows and integers that every solver takes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.gdp import Disjunct, Disjunction

from ...data import InputError
from ..formulation import Model, Row, Variable
from .components import CONTAINERS
from .ranges import propagated, with_room

_LOGIC = (pyo.LogicalConstraint, Disjunction, Disjunct)


def lower(
    model: Model, rows: list[Row], is_own: Callable[[Any], bool], old_domains: list[tuple[Variable, Any]]
) -> None:
    """`old_domains` has the model's own variables whose domain the hook has changed."""

    def every(kind: Any) -> list[Any]:
        return list(model.component_data_objects(kind, active=True, descend_into=CONTAINERS))

    added = [x for x in every(pyo.Var) if not is_own(x) and not x.fixed]
    stepped = [(x, pyo.Reals) for x in added if not _is_plain(x.domain, may_be_integral=True)]
    stepped += [(x, old) for x, old in old_domains if not (x.fixed or _is_plain(x.domain, old.isdiscrete()))]
    needs_big_m = stepped or any(map(every, (pyo.SOSConstraint, *_LOGIC)))
    _imply_bounds([x for x in added if needs_big_m or x.is_integer()], rows, is_own)
    for variable in added:
        if None not in variable.bounds and variable.lb > variable.ub:
            raise InputError(f"'{variable.name}' has a lower bound above its upper bound.")
        if variable.is_integer():
            _round_inwards(variable)
    for variable, plain in stepped:
        stepped_domain(_helper(model, variable), variable, plain)
    for members in every(pyo.SOSConstraint):
        special_ordered_set(_helper(members.parent_block(), members), members)
    for family in list(model.component_objects(pyo.SOSConstraint, descend_into=CONTAINERS)):
        family.parent_block().del_component(family)  # or an LP file gets an SOS section, which HiGHS cannot read
    if any(map(every, _LOGIC)):
        _transform_logic(model)
    for truth in every(pyo.BooleanVar):
        if not truth.fixed and truth.get_associated_binary() is None:  # so that a plan may give it a value
            (helper := _helper(model, truth)).binary = pyo.Var(domain=pyo.Binary)
            helper.is_binary = pyo.Constraint(expr=helper.binary <= 1)
            truth.associate_binary_var(helper.binary)
        if truth.fixed and (binary := truth.get_associated_binary()) is not None and not binary.fixed:
            _helper(model, truth).is_fixed_at = pyo.Constraint(expr=binary == int(truth.value))
    if left := [component for kind in _LOGIC for component in every(kind)]:
        raise InputError(f"'{left[0].name}' belongs to no active Disjunction, so nothing says when it holds.")


def _round_inwards(integer: Variable) -> None:
    """Moves and branching count from the bounds. If no whole number lies between them, a row says so."""
    low, high = integer.bounds
    low, high = None if low is None else math.ceil(low - 1e-9), None if high is None else math.floor(high + 1e-9)
    if low is not None and high is not None and low > high:
        _helper(integer.parent_block(), integer).upper_bound = pyo.Constraint(expr=integer <= high)
        high = low
    if (low, high) != integer.bounds:
        integer.bounds = low, high


def _imply_bounds(variables: list[Variable], rows: list[Row], is_own: Callable[[Any], bool]) -> None:
    """Big-M values need bounds, and so does telling one setting of the integers from another."""
    if not (variables := [variable for variable in variables if None in variable.bounds]):
        return
    with propagated(rows, is_own):
        implied = [variable.bounds for variable in variables]
    for variable, (low, high) in zip(variables, implied, strict=True):
        if low is None or high is None or low <= high:
            if not variable.is_integer():
                roomy = with_room(np.array([low, high], dtype=float)).tolist()
                low, high = (None if math.isnan(end) else end for end in roomy)
            variable.bounds = low if variable.lb is None else variable.lb, high if variable.ub is None else variable.ub


def _helper(parent: Model, component: Any) -> Model:
    parent.add_component(unique_component_name(parent, f"{component.name}_as_rows"), block := pyo.Block())
    return block


def _transform_logic(model: Model) -> None:
    try:
        pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(model)
        pyo.TransformationFactory("gdp.bigm").apply_to(model, assume_fixed_vars_permanent=True)
    except Exception as error:  # each transformation fails in its own way
        raise InputError(
            "Pyomo cannot write the extension's disjunctions and logic as rows. Each variable in a disjunct needs "
            f"bounds. Pyomo says: {' '.join(str(error).split())}"
        ) from error


def _is_plain(domain: Any, may_be_integral: bool) -> bool:
    """Whether a solver reads the domain rightly: an interval, or all the integers in one."""
    low, _, step = domain.get_interval()
    return domain is pyo.Any or step == 0 or (may_be_integral and step == 1 and float(low or 0).is_integer())


def stepped_domain(block: Model, variable: Variable, plain_domain: Any) -> None:
    """x = Σ_r start[r] · within[r] + step[r] · steps[r], with Σ_r within[r] = 1 and 0 ≤ steps[r] ≤ count[r] · within[r]

    Here r runs over the runs of values that make up the domain. Along an interval, `steps` is continuous.
    """
    low, high = (sign * math.inf if end is None else end for sign, end in zip((-1, 1), variable.bounds, strict=True))
    runs = []
    for span in variable.domain.ranges():
        if not hasattr(span, "step") or not (span.step or all(span.closed) or math.isinf(span.end - span.start)):
            raise InputError(f"The domain of '{variable.name}' must be made of numbers and closed intervals.")
        start = span.start if span.step else max(span.start, low)
        end = max(span.end, low) if span.step < 0 else min(span.end, high)
        if (count := (end - start) / (span.step or 1)) >= 0:
            runs.append(
                (
                    start,
                    span.step or 1,
                    math.floor(count + 1e-9) if span.step and count < math.inf else count,
                    bool(span.step),
                )
            )
    if any(math.isinf(start) or (math.isinf(count) and len(runs) > 1) for start, _, count, _ in runs):
        raise InputError(f"'{variable.name}' has gaps in its domain, so it needs a lower and an upper bound.")
    index = range(len(runs))
    block.within = pyo.Var(index, domain=pyo.Binary)
    block.steps = pyo.Var(
        index, domain=lambda b, r: pyo.Integers if runs[r][3] else pyo.Reals, bounds=lambda b, r: (0, runs[r][2])
    )
    block.one_run = pyo.Constraint(expr=sum(block.within.values()) == 1 if runs else pyo.Constraint.Infeasible)
    block.run_length = pyo.Constraint(
        [r for r in index if runs[r][2] < math.inf], rule=lambda b, r: b.steps[r] <= runs[r][2] * b.within[r]
    )
    block.in_domain = pyo.Constraint(
        expr=variable
        == sum(start * block.within[r] + step * block.steps[r] for r, (start, step, *_) in enumerate(runs))
    )
    variable.domain, variable.bounds = plain_domain, (low, high)


def special_ordered_set(block: Model, members: Any) -> None:
    """lower[k] · Σ_{w holds k} window[w] ≤ x[k] ≤ upper[k] · Σ_{w holds k} window[w], and Σ_w window[w] = 1

    In a set of level n, a window is n members that are neighbours by weight. Only one window may be other than 0.
    """
    ordered = [variable for variable, _ in sorted(members.get_items(), key=lambda item: item[1])]
    windows = range(max(len(ordered) - members.level + 1, 1))
    block.window = pyo.Var(windows, domain=pyo.Binary)
    block.one_window = pyo.Constraint(expr=sum(block.window.values()) == 1)
    block.outside = pyo.ConstraintList()
    for k, variable in enumerate(ordered):
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        if low is None or high is None:
            raise InputError(f"'{members.name}' needs a lower and an upper bound on its member '{variable.name}'.")
        inside = sum(block.window[w] for w in windows[max(k - members.level + 1, 0) : k + 1])
        block.outside.add(variable <= high * inside)
        block.outside.add(variable >= low * inside)
