"""Annealing over sub-networks that a MILP solves, after Popović and Kerleta. It knows no problem, only its splitter."""

import math
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..data.arrays import Decision
from ..heuristics.landscape import Score, metropolis
from ..heuristics.options import DecomposeOptions
from ..heuristics.regions import Part
from .request import Request
from .run import Run
from .subproblem import Answer, Task, solve_task

# One sub-network may not take more than this share of the time limit.
_TASK_SHARE = 0.15


class Decomposition:
    def __init__(
        self, run: Run, request: Request, start: Decision, options: DecomposeOptions, should_stop: Callable[[], bool]
    ) -> None:
        self.run, self.request, self.options, self.should_stop = run, request, options, should_stop
        self.notes: dict[str, Any] = {"milp_solves": 0, "sub_networks": 0, "cached": 0, "temperatures": [], "costs": []}
        self._rng = np.random.default_rng([request.seed, 1])
        self._splitter = request.problem.splitter(request.study, self._rng)
        self._answers: dict[Hashable, Answer] = {}
        self.current, self._score = start, self._judged(start)

    def anneal(self) -> None:
        """Stop when the temperature has fallen by `final_ratio`, or after `stall` temperatures with no better plan."""
        options, run = self.options, self.run
        with self._executor() as self._submit:
            parts = self._diversify(1)
            # Equation 1, for the cost of one local network, since that is all that a move can change.
            hottest = options.worsening / -math.log(options.acceptance) * self._score.cost / max(len(parts), 1)
            stalled = 0
            for step in range(options.iterations):
                cooled = options.cooling**step
                if self.should_stop() or run.proved or cooled < options.final_ratio or stalled >= options.stall:
                    break
                before = run.objective, self._score
                self.notes["temperatures"].append(hottest * cooled)
                self._improve(self._splitter.exchanges(self.current, parts), hottest * cooled, reach=1)
                parts = self._diversify(1)
                if options.warm_start or self._splitter.exact_reach > 1:
                    parts = self._widen() or parts
                improved = run.objective < before[0] or (run.best is None and self._score.beats(before[1]))
                stalled = 0 if improved else stalled + 1
                self.notes["costs"].append(self._score.cost)

    def _diversify(self, reach: int) -> list[Part]:
        """Form new sub-networks and solve each. The plan in hand is one of their solutions, so none gets worse."""
        parts = [] if self.should_stop() else self._splitter.divide(self.current, reach)
        self._improve([[part] for part in parts], 0.0, reach)
        return parts

    def _widen(self) -> list[Part]:
        """Larger sub-networks see trades that no local one does, such as moving load to save a transformer."""
        for reach in range(2, self._splitter.widest_reach + 1):
            if len(self._diversify(reach)) <= 1:
                break
        return [] if self.should_stop() else self._splitter.divide(self.current, 1)

    def _improve(self, moves: list[list[Part]], temperature: float, reach: int) -> None:
        """Solve all the moves' sub-networks at once, then merge them in order, so that the cores do not change the plan."""
        base = self.current
        futures = [[self._solve(part, reach) for part in move] for move in moves]
        for move, pending in zip(moves, futures, strict=True):
            plans = [self._answer(part, future) for part, future in zip(move, pending, strict=True)]
            solved = [(part, plan) for part, plan in zip(move, plans, strict=True) if plan is not None]
            if len(solved) < len(move):
                continue
            # If it clashes with the moves merged before it, it may still beat them all by itself.
            if not self._consider(self._splitter.merge(self.current, solved), temperature) and base is not self.current:
                self._consider(self._splitter.merge(base, solved), 0.0)

    def _consider(self, candidate: Decision, temperature: float) -> bool:
        if np.array_equal(candidate, self.current):
            return True
        score = self._judged(candidate)
        if score.penalty or self._score.penalty:
            accepted = score.beats(self._score)
        else:
            accepted = metropolis(self._score.cost, score.cost, temperature, self._rng)
        if accepted:
            self.current, self._score = candidate, score
        return accepted

    def _judged(self, decision: Decision) -> Score:
        """An infeasible plan ranks by its violations alone."""
        evaluation = self.run.offer(decision)
        if evaluation.feasible:
            return Score(evaluation.objective or 0.0)
        sizes = [
            abs(v.value - v.limit) / (abs(v.value) + abs(v.limit)) if v.value and v.limit else 1
            for v in evaluation.violations
        ]
        return Score(0.0, sum(sizes) + len(sizes) if evaluation.costs else math.inf)

    def _solve(self, part: Part, reach: int) -> Future | None:
        if part.key in self._answers:
            self.notes["cached"] += 1
            return None
        solver = replace(self.request.solver, threads=1, seed=int(self._rng.integers(2**31)))
        seconds = min(self.run.remaining_seconds, _TASK_SHARE * self.run.time_limit)
        nodes = self.options.nodes if reach <= self._splitter.exact_reach else 0
        problem = self.request.problem.name
        return self._submit(Task(problem, part.study, part.start, solver, seconds, self.options.warm_start, nodes))

    def _answer(self, part: Part, future: Future | None) -> Decision | None:
        if future is None:
            return self._answers[part.key].plan
        while not wait([future], timeout=0.1).done:
            if self.should_stop() and self.request.executor is not None:
                future.cancel()
                return None
        answer: Answer = future.result()
        self.notes["sub_networks"] += 1
        self.notes["milp_solves"] += answer.milp_solves
        if answer.proved or answer.milp_solves:
            self._answers[part.key] = answer
        return answer.plan

    @contextmanager
    def _executor(self) -> Iterator[Callable[[Task], Future]]:
        """HiGHS and the compiled loops release the interpreter's lock, so threads are enough on one machine."""
        given: Executor | None = self.request.executor
        if given is not None:
            yield partial(given.submit, solve_task)
            return
        ended = False
        pool = ThreadPoolExecutor(self.request.solver.threads)
        try:
            yield lambda task: pool.submit(solve_task, task, lambda: ended or self.should_stop())
        finally:
            ended = True
            pool.shutdown(cancel_futures=True)
