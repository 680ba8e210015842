"""Quick prices for heuristics, where an extension has variables or reads the state: one linear programme, kept warm."""

import math
from collections.abc import Callable

import numpy as np
from pyomo.repn import generate_standard_repn

from ....data.arrays import Decision, Floats, Ints
from ....heuristics.extended import NO_INTEGERS, Integers
from ....physics import Evaluation
from ...run.request import Appraisal
from ...run.settlement import floor_of, supply_of
from ...solvers.held import HeldProgramme
from ...solvers.linear import Solution
from .operation import Operator

_BROKEN = 1e-7


class LinearAppraiser:
    """A feeder's losses lie on a grid of tangents here, so a price is a few parts in a thousand short."""

    def __init__(self, operator: Operator, should_stop: Callable[[], bool]) -> None:
        extended, self._should_stop = operator.extended, should_stop
        self._formulation, self.sees_network = extended.formulation, operator.state_is_free
        self._programme = HeldProgramme(self._formulation.objective, operator.rows(), set(map(id, extended.rows)))
        variables = extended.integers
        self._columns = self._programme.columns_of(variables)
        low, high = np.array([x.bounds for x in variables], dtype=np.int64).reshape(-1, 2).T
        family, index = (
            _numbered([x.parent_component().name for x in variables]),
            _numbered([x.index() for x in variables]),
        )
        self.integers = Integers(low, high, family, index)
        intact = {at: parts for at, parts in extended.supply.items() if at.outage is None and extended.leeway}
        self._shapes = {at: (len(parts), len(parts[0])) for at, parts in intact.items()}
        terms = (term for parts in intact.values() for part in parts for term in part.values())
        forms = [generate_standard_repn(term, quadratic=False) for term in terms]
        self._constants = np.array([form.constant for form in forms], dtype=float)
        self._supplied = np.repeat(np.arange(len(forms)), [len(form.linear_vars) for form in forms])
        self._suppliers = self._programme.columns_of([x for form in forms for x in form.linear_vars])
        self._weights = np.array([weight for form in forms for weight in form.linear_coefs]) * (self._suppliers >= 0)
        self._held: tuple[bytes, tuple[Floats, Floats, int]] | None = None

    def _solved(self, plan: Decision, low: Ints, high: Ints) -> tuple[Solution | None, int]:
        formulation, used = self._formulation, self._columns >= 0
        if self._held is None or self._held[0] != plan.tobytes():
            values = formulation.plan_values(plan) + formulation.implied_values(plan)
            values += [] if self.sees_network else formulation.state_values(plan)
            missed = sum(x.fixed and x.value != value for x, value in values)
            least, most, broken = self._programme.holding(values)
            self._held = plan.tobytes(), (least, most, broken + missed)
        least, most, broken = self._held[1]
        least[self._columns[used]], most[self._columns[used]] = low[used], high[used]
        return self._programme.solve(least, most, self._should_stop), broken + self._programme.is_impossible

    def __call__(self, plan: Decision, setting: Ints) -> Appraisal | None:
        solved, broken = self._solved(plan, setting, setting)
        if solved is None:
            return None
        shortfall = self._programme.shortfall(solved)
        amounts = self._weights * solved.values[self._suppliers]
        flat = self._constants + np.bincount(self._supplied, amounts, len(self._constants))
        parts = np.split(flat, np.cumsum([rows * buses for rows, buses in self._shapes.values()]))
        supply = {at: part.reshape(shape) for (at, shape), part in zip(self._shapes.items(), parts, strict=False)}
        return Appraisal(solved.objective, broken + shortfall * (shortfall > _BROKEN), supply or None)

    def relaxed(self, plan: Decision, low: Ints, high: Ints) -> Floats | None:
        solved, _ = self._solved(plan, low, high)
        return None if solved is None else np.where(self._columns >= 0, np.append(solved.values, 0)[self._columns], low)


def _numbered(keys: list) -> Ints:
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys], dtype=np.int64)


class JudgingAppraiser:
    """For an extension that is not linear, the judge prices each plan."""

    integers, sees_network = NO_INTEGERS, True

    def __init__(self, judge: Callable[[Decision], Evaluation]) -> None:
        self._judge = judge

    def __call__(self, plan: Decision, setting: Ints) -> Appraisal | None:
        found = self._judge(plan)
        cost = found.objective if found.feasible else floor_of(found)  # which it has if the plan is only too dear
        return (
            None if cost is None or not math.isfinite(cost) else Appraisal(cost, not found.feasible, supply_of(found))
        )

    def relaxed(self, plan: Decision, low: Ints, high: Ints) -> None:
        return None
