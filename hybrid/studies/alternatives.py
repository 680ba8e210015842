"""`alternatives`: the k best plans, each from a solve that excludes those before it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from ...data import Case, load_case
from ...models.formulation import Model
from ...models.no_good import Signature, Signatures, add_no_good_cuts
from ..run.request import Extension
from ..run.result import Result
from ..run.state import relative_gap, within_gap
from ..solving import solve
from .series import Series, check_count, composed, no_plan, without

_NO_OTHER = "There is no other plan."


def alternatives(case: Case | str | Path, count: int, *, extend: Extension | None = None, **keywords: Any) -> Series:
    """The `count` best plans in order of cost, or all if there are fewer. The keywords are those of `solve`, and
    `time_limit` is for each plan.

    A result's `bound` holds for every plan but those before it in the list, so `optimal` says that it is the next best,
    within the gap. Expansion plans differ in what they build and when, or, where losses have a price, in the path by
    which a load is fed. An extension's own variables tell no plans apart.

    Ctrl-C ends the search early, and the list then has `interrupted` set.
    """
    check_count("count", count)
    case, series, found = load_case(case), Series(), list[Result]()
    try:
        for result in _solves(case, extend, keywords):
            found += [] if result.plan is None else [result]
            series.interrupted = result.interrupted
            if result.interrupted or len(found) == count:
                break
            if result.plan is None:
                other = _NO_OTHER if result.status == "infeasible" else "No other plan was found, but there may be one."
                series.reasons = [other] if found else no_plan(result)
                break
        else:
            series.reasons = [_NO_OTHER]
    except KeyboardInterrupt:
        series.interrupted = True
    series.extend(_ranked(found))
    return series


def _solves(case: Case, extend: Extension | None, keywords: dict[str, Any]) -> Iterator[Result]:
    """Each excludes the plans before it. They end where the case leaves nothing to choose."""
    excluded: list[Signature] = []
    helpers: set[str] = set()

    def exclude(model: Model) -> None:
        helpers.update(add_no_good_cuts(model, excluded))

    yield (result := solve(case, extend=extend, **keywords))
    signatures = Signatures(case)
    while result.plan is not None and (signature := signatures.of(result.plan)):
        excluded.append(signature)
        result = solve(case, extend=composed(extend, exclude), **keywords)
        yield without(result, helpers)


def _ranked(found: list[Result]) -> list[Result]:
    """A solve that was cut short may be followed by one with a cheaper plan, so bounds must follow the new order.

    A plan, and all that count as the same, were open to each solve up to its own: the best of those bounds is their
    floor. Plans that were never found have the last floor. A place's bound is the least floor from that place on.
    """
    floors = accumulate((-math.inf if result.bound is None else result.bound for result in found), max)
    by_cost = sorted(zip(found, floors, strict=True), key=lambda pair: pair[0].objective or 0.0)
    ranked, least = [], math.inf
    for result, floor in reversed(by_cost):
        assert result.objective is not None
        least = min(least, floor, result.objective)
        bound = least if math.isfinite(least) else None
        status = "optimal" if within_gap(result.objective, least, result.options["gap"]) else "feasible"
        ranked.append(replace(result, status=status, bound=bound, gap=relative_gap(result.objective, bound)))
    return ranked[::-1]
