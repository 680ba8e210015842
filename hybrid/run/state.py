"""The state of one solve: its clock, best plan, bound and history."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...data.arrays import Decision, Ints
from ...physics import Evaluation
from ...physics.compile_clock import COMPILE_CLOCK
from ..errors import SolverError

# Solver tolerances put a bound this far from the truth, so no proof is finer.
RESOLUTION = 1e-7
_CONTRADICTION = 1e-5
# Near 0 no relative gap can close. There, this share of the case's least cost counts as nothing.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Progress:
    """A moment in a solve. The objective and the bound are None until there is one.

    While another process is `compiling` the inner loops, the solve is slow.
    """

    seconds: float
    phase: str
    objective: float | None
    bound: float | None
    compiling: bool = False

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """(objective − bound) / |objective|, or None where that is unknown or infinite."""
    if objective is None or bound is None:
        return None
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective else None


def within_gap(objective: float, bound: float, gap: float) -> bool:
    return objective - bound <= max(gap, RESOLUTION) * abs(objective)


@dataclass
class Phase:
    name: str
    seconds: float = 0.0
    objective: float | None = None
    bound: float | None = None
    notes: dict[str, Any] = field(default_factory=dict)


class Run:
    """Every plan passes through `offer` and every bound through `raise_bound`, so `proved` can be trusted."""

    def __init__(
        self,
        judge: Callable[..., Evaluation],
        time_limit: float,
        gap: float,
        on_progress: Callable[[Progress], object] | None = None,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.judge = judge
        self.time_limit = time_limit
        self.gap = gap
        self.interrupted = False
        self.best: Decision | None = None
        self.evaluation: Evaluation | None = None
        self.objective = math.inf
        self.bound = -math.inf
        self.nearest_miss: Decision | None = None
        self.history: list[Progress] = []
        self.phases: list[Phase] = []
        self.doubts: list[str] = []
        self.on_plan: Callable[[Decision, float], object] = lambda decision, objective: None
        self.reserved_seconds = 0.0  # of the limit, for what follows the search
        self._least_cost: float | None = None
        self._shown_bound = -math.inf
        self.judging_seconds = self._seconds_judging_soon = 0.0  # of the last plan, and of all that could wait
        self._on_progress = on_progress
        self._outer_stop = should_stop
        self._compiled_before = COMPILE_CLOCK.seconds
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def working_seconds(self) -> float:
        return self.seconds - self._compile_seconds

    @property
    def _compile_seconds(self) -> float:
        return COMPILE_CLOCK.seconds - self._compiled_before

    @property
    def overtime_seconds(self) -> float:
        """Compiling within this process may take a quarter of the limit; any more is added to the limit."""
        return self.seconds - self.time_limit - max(0.0, self._compile_seconds - 0.25 * self.time_limit)

    @property
    def remaining_seconds(self) -> float:
        return max(0.0, -self.overtime_seconds - self.reserved_seconds)

    def should_stop(self) -> bool:
        return self.interrupted or not self.remaining_seconds or self._outer_stop()

    @contextmanager
    def stopping_when(self, rule: Callable[[], bool]) -> Iterator[None]:
        outer = self._outer_stop
        self._outer_stop = lambda: rule() or outer()
        try:
            yield
        finally:
            self._outer_stop = outer

    @property
    def proved(self) -> bool:
        """Whether the plan is optimal within the gap, or no plan exists."""
        return self.bound == math.inf if self.best is None else within_gap(self.objective, self.bound, self.gap)

    @property
    def cutoff(self) -> float:
        """A plan that costs this much or more is no better than the incumbent."""
        return self.objective - 0.5 * RESOLUTION * abs(self.objective) if self.best is not None else math.inf

    @property
    def shown_gap(self) -> float:
        """With the bound of a solver that still runs."""
        gap = self.history[-1].gap if self.history else None
        return math.inf if gap is None else gap

    @property
    def tolerance(self) -> float:
        """The absolute one. It closes a gap only at a cost of 0."""
        return _NEGLIGIBLE * (self._least_cost or 0.0)

    def note_cost(self, cost: float) -> None:
        """Take the least positive cost of a model's terms, from which the absolute tolerance follows."""
        self._least_cost = min(cost, self._least_cost or math.inf)

    @property
    def is_over(self) -> bool:
        return self.proved or self.should_stop()

    @property
    def status(self) -> str:
        if self.best is None:
            return "infeasible" if self.proved else "unknown"
        return "optimal" if self.proved else "feasible"

    def offer(self, decision: Decision, setting: Ints | None = None) -> Evaluation:
        """Judge a plan, perhaps with a setting of an extension's integers, and keep it if it is the best so far."""
        began = self.working_seconds
        evaluation = self.judge(decision) if setting is None or not len(setting) else self.judge(decision, setting)
        self.judging_seconds = self.working_seconds - began
        return self.keep(decision, evaluation)

    def keep(self, decision: Decision, evaluation: Evaluation) -> Evaluation:
        """Take a plan that the run's judge has judged."""
        objective = evaluation.objective
        if evaluation.feasible and objective is not None and objective < self.objective:
            self.best, self.evaluation, self.objective = decision.copy(), evaluation, objective
            self._check_bound()
            self._record()
            self.on_plan(self.best, objective)
        return evaluation

    def offer_soon(self, decision: Decision, setting: Ints | None = None) -> None:
        """Offer a heuristic's plan, unless judging has had over a fifth of the time. Its last plan is always judged."""
        if self._seconds_judging_soon <= 0.2 * self.seconds + 0.1:
            self.offer(decision, setting)
            self._seconds_judging_soon += self.judging_seconds

    def raise_bound(self, bound: float) -> None:
        """Take a bound that holds for every plan. +∞ says that there is none."""
        if bound > self.bound:
            self.bound = bound
            self._check_bound()
            self._record()

    def doubt(self, reason: str) -> None:
        """Note why a bound was withheld, for a result that ends without a proof."""
        if reason and reason not in self.doubts:
            self.doubts.append(reason)

    def absorb(self, inner: "Run") -> None:
        """Take over what a run within this one has met with."""
        self.interrupted |= inner.interrupted
        self._least_cost = min(filter(None, (self._least_cost, inner._least_cost)), default=None)
        for reason in inner.doubts:
            self.doubt(reason)

    def show_bound(self, bound: float) -> None:
        """Show a running solver's bound. Only the one that it ends with counts towards a proof."""
        if self._shown_bound < bound < math.inf:
            self._shown_bound = bound
            if not self.history or self.seconds - self.history[-1].seconds > max(0.05, 0.005 * self.seconds):
                self._record()

    @contextmanager
    def phase(self, name: str) -> Iterator[Phase]:
        phase, started = Phase(name), self.seconds
        self.phases.append(phase)
        self._record()
        try:
            yield phase
        finally:
            self._shown_bound = -math.inf
            last = self._record()
            phase.seconds, phase.objective, phase.bound = self.seconds - started, last.objective, last.bound

    def contradicts(self, bound: float) -> bool:
        size = max(abs(self.objective), self._least_cost or 0.0)
        return self.best is not None and bound - self.objective > _CONTRADICTION * size + 1e-300

    def _check_bound(self) -> None:
        if self.best is None:
            return
        if self.contradicts(self.bound):
            raise SolverError(
                f"The bound {self.bound:.10g} is above {self.objective:.10g}, the cost of a plan that passes the "
                "evaluator. The model or the solver is wrong for this case, so no result is given."
            )
        is_nothing = abs(self.objective) <= self.tolerance
        if self.bound >= self.objective - is_nothing * self.tolerance:
            self.bound = self.objective

    def _record(self) -> Progress:
        bound = min(max(self.bound, self._shown_bound), self.objective)
        progress = Progress(
            self.seconds,
            self.phases[-1].name if self.phases else "start",
            self.objective if self.best is not None else None,
            bound if math.isfinite(bound) else None,
            COMPILE_CLOCK.is_waiting,
        )
        self.history.append(progress)
        if self._on_progress is not None:
            self._on_progress(progress)
        return progress


@contextmanager
def catch_interrupt(run: Run) -> Iterator[None]:
    """Turn the first Ctrl-C into an orderly stop that keeps the best plan. A second one raises as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def on_interrupt(number: int, frame: object) -> None:
        run.interrupted = True
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, on_interrupt) or signal.SIG_DFL
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
