"""Keep a step on the scenarios that bind, and check its plans against all."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...data.arrays import Decision
from ..run.reduction import Reduction
from ..run.request import Request
from ..run.state import Progress, Run

# A step that ends sooner has only its last plan checked, so its path does not depend on the machine.
_UNCHECKED_SECONDS = 1.0
# The means of so many groups rank plans as all the scenarios do.
_GROUPS_TO_SEARCH = 6


def searching(run: Run, request: Request, step: Callable[[Run, Request], None]) -> None:
    """Run a step that gives plans and no bound."""
    if (reduction := request.reduction) is None:
        return step(run, request)
    while len(reduction) < _GROUPS_TO_SEARCH and reduction.split():
        pass
    on_few_scenarios(run, request, reduction, step, None)


def on_few_scenarios(
    run: Run,
    request: Request,
    reduction: Reduction,
    step: Callable[[Run, Request], None],
    relaxation: Callable[[Reduction], Any] | None,
) -> Run:
    """Repeat the step while its plan fails in a scenario that was merged, and return its last run.

    Where a `relaxation` makes the study, the step's bounds hold for all the scenarios.
    """
    start = request.start if run.best is None else run.best
    while True:
        turn = _Turn(run, request, reduction, (relaxation or Reduction.study)(reduction), relaxation is not None)
        turn.take(step, start)
        if not turn.has_failed or run.is_over:
            return turn.inner
        start = turn.inner.best if run.best is None else run.best


class _Turn:
    """One run of a step, on the groups as they are."""

    def __init__(self, run: Run, request: Request, reduction: Reduction, study: Any, proves: bool) -> None:
        self._run, self._request, self._reduction, self._proves = run, request, reduction, proves
        self._study, self.has_failed = study, False
        judge = replace(request, study=study).evaluate
        self.inner = Run(judge, run.remaining_seconds, run.gap, self._show, self._should_stop)
        self._checked, self._next_check_at = run.best, run.seconds + _UNCHECKED_SECONDS

    def _should_stop(self) -> bool:
        """In time for the last check. A proof that has no new plan needs none."""
        run, needs_check = self._run, not self._proves or self.inner.best is not self._checked
        return self.has_failed or run.is_over or (needs_check and run.remaining_seconds < run.judging_seconds)

    def _show(self, progress: Progress) -> None:
        run = self._run
        if self._proves:
            run.show_bound(-math.inf if progress.bound is None else progress.bound)
        if run.seconds > self._next_check_at and not self._should_stop():
            self._check()

    def take(self, step: Callable[[Run, Request], None], start: Decision | None) -> None:
        run, inner = self._run, self.inner
        with suppress(TimeoutError):
            if start is not None and inner.offer(start).feasible and start is self._checked:
                self._checked = inner.best
            step(inner, replace(self._request, study=self._study, start=start, route=None, reduction=None))
        run.absorb(inner)
        if self._proves:
            run.raise_bound(inner.bound)
        if inner.best is None and inner.nearest_miss is not None:
            run.nearest_miss = inner.nearest_miss
        if not self.has_failed:
            self._check()

    def _check(self) -> None:
        """Checks take at most a fifth of the time."""
        run, plan = self._run, self.inner.best
        if plan is not None and plan is not self._checked:
            self._checked, evaluation = plan, run.offer(plan)
            self._next_check_at = run.seconds + 4 * run.judging_seconds
            if not evaluation.feasible:
                run.nearest_miss, self.has_failed = plan, self._reduction.keep_failing(evaluation)
