"""When a step has stopped paying. No rule reads the time limit, so a longer limit never delays a proof."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable
from typing import TypeAlias

from ...physics.compile_clock import COMPILE_CLOCK
from .state import Run

Rule: TypeAlias = Callable[[], bool]

# No step is judged on less than this much of its work.
PATIENCE_SECONDS = 5.0
_INTERPRETED_SECONDS = 0.2


def never() -> bool:
    return False


def brief_while_compiling(should_stop: Rule) -> Rule:
    """A heuristic that only prepares a proof does not pay in plain Python, after its first descent."""
    deadline = time.perf_counter() + _INTERPRETED_SECONDS
    return lambda: should_stop() or (COMPILE_CLOCK.is_waiting and time.perf_counter() > deadline)


class PlanStalls:
    """True once a step has gone without a better plan for twice as long as it took to find its last.

    Its `work` is in seconds unless it can be counted. With a `least_gain`, only a plan that is better by that share
    counts, and the step gets only as long again.
    """

    def __init__(
        self,
        run: Run,
        work: Callable[[], float] | None = None,
        patience: float = PATIENCE_SECONDS,
        least_gain: float = 0.0,
    ) -> None:
        self._run, self._objective, self._patience, self._least_gain = run, run.objective, patience, least_gain
        self._work = work or (lambda: run.working_seconds)
        self._began = self._gained_at = self._work()

    def renew(self) -> None:
        self._objective, self._gained_at = self._run.objective, self._work()

    def __call__(self) -> bool:
        if self._objective - self._run.objective > self._least_gain * abs(self._run.objective):
            self.renew()
        return self._work() - self._gained_at > max(
            self._patience, (1 if self._least_gain else 2) * (self._gained_at - self._began)
        )


def has_stalled(gap_halfway: float, gap_now: float) -> bool:
    """Whether the later half of a step's work has failed to close a third of the gap."""
    return not gap_now < 2 / 3 * gap_halfway


class GapStalls:
    """For a step whose work can only be measured in seconds, such as a MILP."""

    def __init__(self, run: Run, patience_seconds: float = PATIENCE_SECONDS) -> None:
        self._run, self._began = run, run.seconds
        self._judged_from = run.working_seconds + patience_seconds

    def __call__(self) -> bool:
        run = self._run
        if run.working_seconds < self._judged_from:
            return False
        halfway = bisect_right(run.history, (self._began + run.seconds) / 2, key=lambda moment: moment.seconds)
        gap = run.history[halfway - 1].gap if halfway else None
        return has_stalled(math.inf if gap is None else gap, run.shown_gap)
