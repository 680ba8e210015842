"""Bound an expansion over stages by its stages apart, each solved as a static case."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...data.arrays import Decision
from ...data.problems.expansion.stages import stages_apart
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.expansion.staged import StagedLandscape, annealed
from ...heuristics.landscape import Search
from ..run.reduction import reduction_of
from ..run.request import Request
from ..run.state import Progress, Run
from ..run.stopping import GapStalls, Rule, brief_while_compiling

Solve = Callable[[Run, Request[ExpansionStudy]], None]

# A stage that holds more than this share of the gap keeps its turn, even while its solver stalls.
_LARGE_SHARE = 0.25
# Any other gives it up once its own gap is this small.
_NEAR = 0.05


class StagesApart:
    """The stages' bounds add up to a bound on the whole. The last stage's networks also give plans."""

    def __init__(self, run: Run, request: Request[ExpansionStudy], bound_quickly: Solve, solve_static: Solve) -> None:
        self._run, self._request, self._bound_quickly, self._solve_static = run, request, bound_quickly, solve_static
        self._studies = stages_apart(request.study)
        self._reductions = list(map(reduction_of, self._studies))
        self.runs = [
            Run(partial(request.parts.evaluator.evaluate, study), math.inf, run.gap / 2, self._show, self._is_over)
            for study in self._studies
        ]
        self._postponed: Decision | None = None

    def advance(self) -> None:
        """Give each stage a quick bound and then a turn, the last first. Then go back to the widest gap, while the
        stages' own gaps are most of the whole. The rest comes from what couples them, which no stage can close."""
        run, stages = self._run, range(len(self.runs))
        if run.is_over:
            return
        with run.phase("stages") as phase:
            for stage in reversed(stages):
                self._solve(stage, stalls := GapStalls(self.runs[stage]), self._bound_quickly)
                if run.is_over or (stalls() and not self._shown(stage)):  # too large a network has no quick bound
                    break
            for stage in reversed(stages):
                self._solve(stage, partial(self._has_had_turn, stage, GapStalls(self.runs[stage])), self._solve_static)
            left = set(stages)
            while left and not run.is_over and sum(map(self._gap, left)) > self._whole_gap / 2:
                stage = max(left, key=self._gap)
                has_halved = partial(self._is_under, stage, self._gap(stage) / 2)
                self._solve(stage, has_halved, self._solve_static)
                if not has_halved():  # its solver has given up
                    left.remove(stage)
            phase.notes = {"bounds": [max(each.bound, 0.0) if each.bound < math.inf else None for each in self.runs]}

    def _is_over(self) -> bool:
        return self._run.is_over

    def _shown(self, stage: int) -> float:
        history = self.runs[stage].history
        return max(history[-1].bound or 0.0 if history else 0.0, 0.0)

    def _gap(self, stage: int) -> float:
        return 0.0 if self.runs[stage].proved else self.runs[stage].objective - self._shown(stage)

    @property
    def _whole_shown(self) -> float:
        return sum(map(self._shown, range(len(self.runs)))) + self._request.side_floor

    @property
    def _whole_gap(self) -> float:
        return self._run.objective - self._whole_shown

    def _is_under(self, stage: int, gap: float) -> bool:
        return self._gap(stage) < gap

    def _has_had_turn(self, stage: int, stalls: Rule) -> bool:
        is_near = self._is_under(stage, _NEAR * self.runs[stage].objective)
        is_minor = self._is_under(stage, _LARGE_SHARE * self._whole_gap)
        return is_minor and self._shown(stage) > 0 and (is_near or stalls())

    def _show(self, _: Progress) -> None:
        self._run.show_bound(self._whole_shown)

    def _solve(self, stage: int, until: Rule, solve: Solve) -> None:
        run, inner = self._run, self.runs[stage]
        if run.is_over:
            return
        if run.best is not None:
            inner.offer(self._request.study.by_stage(run.best)[stage])
        inner.time_limit = inner.seconds + run.remaining_seconds
        with inner.stopping_when(until), suppress(TimeoutError):  # which ends only this turn
            study, reduction = self._studies[stage], self._request.reduction and self._reductions[stage]
            plain = self._request.without_extension()
            solve(inner, replace(plain, study=study, start=inner.best, route=None, reduction=reduction))
        run.absorb(inner)
        self._postpone()
        run.raise_bound(sum(max(each.bound, 0.0) for each in self.runs) + self._request.side_floor)

    def _postpone(self) -> None:
        last = self.runs[-1].best
        if last is not None and last is not self._postponed:
            self._postponed = last
            search = Search(self._request.seed, brief_while_compiling(self._run.should_stop))
            self._run.offer(StagedLandscape(self._request.study, search).postponed(last, annealed))
