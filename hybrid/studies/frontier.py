"""`frontier`: the Pareto front of the objective and a second one, by the ε-constraint method."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ...data import Case, InputError, load_case
from ...data.errors import quoted
from ...models.formulation import Model, add_beside
from ..run.request import Extension, name_of
from ..run.result import Result
from ..run.state import RESOLUTION
from ..solving import solve
from .series import Series, check_count, composed, no_plan, without

# Shares of a value. A cap has room for its own plan's rounding. A step down must be more than a solver's tolerance,
# or the plans that it is meant to leave behind come back, and must be rejected one by one.
_ROOM, _NOISE, _STEP = 1e-8, 1e-6, 1e-5
_UNCONFIRMED = "It is not proved that no plan of this cost has a lower second objective."


def frontier(
    case: Case | str | Path,
    second: Callable[[Model], Any],
    points: int,
    *,
    extend: Extension | None = None,
    **keywords: Any,
) -> Series:
    """Up to `points` results along the Pareto front of the objective and `second(model)`, from the cheapest to the one
    with the least `variables["second"]`. Both are minimised. A front with no more points is found whole.

    The keywords are those of `solve`. `time_limit` is for each solve, and a point takes two to five. A result's `bound`
    holds for every plan whose second objective is no higher. `optimal` says that, within the gap, neither can be
    lowered without raising the other.

    Ctrl-C ends the search early, and the list then has `interrupted` set.
    """
    if not callable(second):
        raise InputError(f"`second` must be a function such as `lambda model: model.loss_kw`, not {quoted(second)}.")
    check_count("points", points)
    search, series = _Search(load_case(case), second, extend, keywords), Series()
    with suppress(KeyboardInterrupt):
        series.reasons = search.trace(points)
        search.is_finished = True
    series.interrupted = not search.is_finished
    series.extend(point.result for point in search.front())
    return series


class _Point(NamedTuple):
    cost: float
    second: float
    result: Result


class _Interval(NamedTuple):
    """Values of the second objective, strictly between which a point may still lie."""

    low: float
    high: float
    was_missed: bool = False


class _Search:
    def __init__(
        self, case: Case, second: Callable[[Model], Any], extend: Extension | None, keywords: dict[str, Any]
    ) -> None:
        self._case, self._second, self._extend, self._keywords = case, second, extend, keywords
        self._points: list[_Point] = []
        self._name = ""  # of the second objective, on the latest model
        self._is_proved = True
        self.is_finished = False

    def front(self) -> list[_Point]:
        """The points that no other dominates, even weakly."""
        kept: list[_Point] = []
        for point in sorted(self._points, key=lambda point: point[:2]):
            if not kept or _is_below(point.second, kept[-1].second, RESOLUTION):
                kept = [*(other for other in kept if _is_below(other.cost, point.cost, RESOLUTION)), point]
        return kept

    def trace(self, points: int) -> list[str]:
        """Find the lexicographic ends and the points between, and return why there are not as many as were wanted."""
        cheapest = self._least_cost(math.inf, self._keywords.get("start"))
        if cheapest.plan is None:
            return no_plan(cheapest)
        self._lower_second()
        if points > 1:
            self._lower_second(at_any_cost=True)
            self._fill(points)
        if len(self.front()) == points:
            return []
        return ["The front has no other point." if self._is_proved else "No other point was found, but there may be."]

    def _fill(self, points: int) -> None:
        """Even caps come first. Then the widest interval is halved, and if its lower half is empty, a cap just under
        its upper end finds a point or closes it."""
        first, last = self.front()[0], self.front()[-1]
        step, on_lattice = _steps(first.result.model.component(self._name), max(abs(first.second), abs(last.second)))
        intervals = [_Interval(last.second, first.second)]
        even = np.linspace(first.second, last.second, points)[1:-1].tolist()
        # Solves that are cut short may find points that only replace others.
        while len(self.front()) < points and len(self._points) < 4 * points:
            if not (intervals := [each for each in intervals if on_lattice(each.high - step) > each.low]):
                return
            if even:
                cap = on_lattice(even.pop(0))
                if (interval := next((each for each in intervals if each.low < cap < each.high), None)) is None:
                    continue
            else:
                interval = max(intervals, key=lambda each: each.high - each.low)
                cap = on_lattice((interval.low + interval.high) / 2)
                cap = math.inf if interval.was_missed or cap <= interval.low else cap
            cap = min(cap, on_lattice(interval.high - step))
            intervals.remove(interval)
            found = self._point_under(cap)
            intervals.append(_Interval(cap, interval.high, found is None))
            intervals += [] if found is None else [_Interval(interval.low, found.second)]
        self._is_proved = False

    def _point_under(self, cap: float) -> _Point | None:
        """None if the cheapest plan under the cap is one that is known."""
        known = next((point for point in self.front() if point.second <= cap), self.front()[-1])
        result = self._least_cost(cap, known.result.plan)
        if result.plan is None:
            return None
        if not _is_below(self._points[-1].cost, known.cost, RESOLUTION):
            self._points.pop()
            return None
        self._lower_second()
        return self._points[-1]

    def _lower_second(self, at_any_cost: bool = False) -> None:
        """Make the latest point one that no plan of its cost dominates, or else add the far end of the front."""
        latest = self._points[-1]
        lowest = self._solve(math.inf if at_any_cost else latest.cost, latest.result.plan, minimise_second=True)
        self._check(lowest)
        if lowest.objective is not None and _is_below(lowest.objective, latest.second, _NOISE):
            # Only a solve for the cost gives a result whose bound, costs and history are the cost's.
            if self._least_cost(lowest.objective, lowest.plan).plan is None:
                self._is_proved = False
                return
        elif at_any_cost:
            return
        point = self._points[-1]
        if lowest.status == "optimal" and (at_any_cost or not _is_below(latest.cost, point.cost, RESOLUTION)):
            self._points[-1] = point._replace(result=self._confirmed(point.result))

    @staticmethod
    def _confirmed(result: Result) -> Result:
        if _UNCONFIRMED not in result.reasons:
            return result
        return replace(result, status="optimal", reasons=[text for text in result.reasons if text != _UNCONFIRMED])

    def _least_cost(self, cap: float, start: Any) -> Result:
        """Its plan becomes the latest point, which is not `optimal` until its second objective is proved too."""
        result = self._solve(cap, start, minimise_second=False)
        if result.objective is not None:
            value = float(pyo.value(result.model.component(self._name))) + 0.0
            is_optimal, name = result.status == "optimal", name_of(self._second)
            shown = replace(
                result,
                status="feasible",
                reasons=result.reasons + [_UNCONFIRMED] * is_optimal,
                variables={**result.variables, "second": value},
                options={**result.options, "second": "second" if name == "<lambda>" else name},
            )
            self._points.append(_Point(result.objective, value, shown))
        self._check(result)
        return result

    def _check(self, result: Result) -> None:
        self._is_proved &= result.status == "optimal"
        if result.interrupted:
            raise KeyboardInterrupt

    def _solve(self, cap: float, start: Any, minimise_second: bool) -> Result:
        """Minimise one of the two objectives, with a cap on the other."""
        own: set[str] = set()

        def add(model: Model) -> None:
            capped = second = add_beside(model, "second_objective", pyo.Expression(expr=self._second_of(model)))
            self._name = second.name
            if minimise_second:
                objective = next(model.component_data_objects(pyo.Objective, active=True))
                objective.deactivate()
                capped = add_beside(model, "first_objective", pyo.Expression(expr=objective.expr))
                add_beside(model, "least_second", pyo.Objective(expr=second))
            if cap < math.inf:
                own.add(add_beside(model, "frontier_cap", pyo.Constraint(expr=capped <= cap + _ROOM * abs(cap))).name)

        # `on_plan` is promised a plan's cost, which such a solve does not minimise.
        keywords = {**self._keywords, "start": start, **({"on_plan": None} if minimise_second else {})}
        return without(solve(self._case, extend=composed(self._extend, add), **keywords), own)

    def _second_of(self, model: Model) -> Any:
        value = self._second(model)
        is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if not is_number and not (getattr(value, "is_numeric_type", bool)() and not value.is_indexed()):
            raise InputError(f"`second` must return one Pyomo expression to minimise, not {quoted(value)}.")
        own = model.component("second")
        if own is not None and own is not value and own.ctype in (pyo.Var, pyo.BooleanVar):
            raise InputError("The extension's variable 'second' would be hidden by the second objective. Rename it.")
        return value


def _is_below(value: float, other: float, share: float) -> bool:
    return other - value > share * max(abs(value), abs(other))


def _steps(second: Any, size: float) -> tuple[float, Callable[[float], float]]:
    """The least difference that counts, and a function that rounds a cap down to a value that `second` can take.

    A count or an investment takes only multiples of its coefficients' divisor, so no solve need look between them.
    """
    form, least = generate_standard_repn(second.expr, quadratic=False), _STEP * size
    thousandths = 1000 * np.array(form.linear_coefs, dtype=float)
    is_lattice = form.is_linear() and all(x.is_integer() for x in form.linear_vars)
    if is_lattice and np.allclose(thousandths, thousandths.round(), rtol=1e-12, atol=0.0):
        unit, origin = math.gcd(*map(round, thousandths.tolist())) / 1000, float(form.constant)
        if unit > _NOISE * size:
            return unit, lambda cap: origin + unit * math.floor((cap - origin) / unit + 1e-6)
    return least, float
