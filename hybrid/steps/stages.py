"""Bound an expansion over stages by its stages apart, each solved as a static case."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...data.arrays import Decision
from ...data.problems.expansion.stages import stages_apart
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.expansion.staged import StagedLandscape, annealed
from ...heuristics.landscape import Search
from ..run.request import Request
from ..run.state import Progress, Run
from ..run.stopping import GapStalls, Rule, brief_while_compiling

Solve = Callable[[Run, Request[ExpansionStudy]], None]

# A stage is left once it holds less than this share of the gap, or less than its own share among many stages.
_SMALL_SHARE = 0.25


class StagesApart:
    """The stages' bounds add up to a bound on the whole. The last stage's networks also give plans."""

    def __init__(self, run: Run, request: Request[ExpansionStudy], solve_static: Solve) -> None:
        self._run, self._request, self._solve_static = run, request, solve_static
        self._studies = stages_apart(request.study)
        self.runs = [
            Run(partial(request.parts.evaluator.evaluate, study), math.inf, run.gap / 2, self._show, self._is_over)
            for study in self._studies
        ]
        self._postponed: Decision | None = None

    def advance(self) -> None:
        """Give each stage a short turn. Then work on the one with the widest gap, while that is much of the whole."""
        if self._run.is_over:
            return
        with self._run.phase("stages") as phase:
            for stage in reversed(range(len(self.runs))):
                self._solve(stage, GapStalls(self.runs[stage]))
            left = set(range(len(self.runs)))
            while left and not self._run.is_over and not self._is_small(stage := max(left, key=self._gap)):
                self._solve(stage, partial(self._is_small, stage, 0.5))
                if not self._is_small(stage, 0.5):  # its solver has given up
                    left.remove(stage)
            phase.notes = {"bounds": [max(each.bound, 0.0) for each in self.runs if each.bound < math.inf]}

    def _is_over(self) -> bool:
        return self._run.is_over

    def _shown(self, stage: int) -> float:
        history = self.runs[stage].history
        return max(history[-1].bound or 0.0 if history else 0.0, 0.0)

    def _gap(self, stage: int) -> float:
        return 0.0 if self.runs[stage].proved else self.runs[stage].objective - self._shown(stage)

    def _is_small(self, stage: int, factor: float = 1.0) -> bool:
        whole = self._run.objective - sum(map(self._shown, range(len(self.runs))))
        gap = self._gap(stage)
        return gap < math.inf and gap <= factor * min(_SMALL_SHARE, 1 / len(self.runs)) * whole

    def _show(self, _: Progress) -> None:
        self._run.show_bound(sum(map(self._shown, range(len(self.runs)))))

    def _solve(self, stage: int, until: Rule) -> None:
        run, inner = self._run, self.runs[stage]
        if run.is_over:
            return
        if run.best is not None:
            inner.offer(self._request.study.by_stage(run.best)[stage])
        inner.time_limit = inner.seconds + run.remaining_seconds
        with inner.stopping_when(until):
            self._solve_static(inner, replace(self._request, study=self._studies[stage], start=inner.best))
        run.interrupted |= inner.interrupted
        for doubt in inner.doubts:
            run.doubt(doubt)
        self._postpone()
        run.raise_bound(sum(max(each.bound, 0.0) for each in self.runs))

    def _postpone(self) -> None:
        last = self.runs[-1].best
        if last is not None and last is not self._postponed:
            self._postponed = last
            search = Search(self._request.seed, brief_while_compiling(self._run.should_stop))
            self._run.offer(StagedLandscape(self._request.study, search).postponed(last, annealed))
