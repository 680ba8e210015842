"""Annealing over sub-networks that a MILP solves, after Popović and Kerleta. It knows no problem, only its splitter."""

import math
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.arrays import Decision
from ...heuristics.landscape import Score, Search, metropolis
from ...heuristics.options import DecomposeOptions
from ...heuristics.regions import Part
from ...models.side.presolve import for_part
from ..run.request import Request
from ..run.settlement import setting_of, supply_of
from ..run.state import Run
from .cut_loop import Proof
from .guiding import guiding_study
from .heuristic import opening
from .scenarios import searching
from .subproblem import Answer, Task, solve_task

# Nodes limit a sub-network's MILP. This ends one whose root alone is too slow.
_MOST_TASK_SECONDS = 20.0
# The heuristic tries harder at each temperature that brings nothing, up to this many times its first effort.
_MOST_EFFORT = 27


def is_warm(request: Request) -> bool:
    return DecomposeOptions().updated(request.options.get("decompose", {})).warm_start


def from_opening(run: Run, request: Request) -> None:
    if is_warm(request):
        opening(run, request)
    decompose(run, request)


def decompose(run: Run, request: Request, first: Decision | None = None, **defaults: object) -> None:
    """Improve a plan, by default the best, by sub-networks, until `stall` temperatures bring nothing."""
    options = DecomposeOptions().updated({**defaults, **request.options.get("decompose", {})})

    def anneal(run: Run, request: Request) -> None:
        start = run.best if first is None else first
        if start is None:
            nearest = request.start if nearest_miss is None else nearest_miss
            search = Search(request.seed, run.should_stop, start=nearest)
            start = request.parts.landscape(request.study, search).initial()
        decomposition = Decomposition(run, request, start, options)
        phase.notes = decomposition.notes
        decomposition.anneal()
        if run.best is None:
            run.nearest_miss = decomposition.current

    nearest_miss = run.nearest_miss
    with run.phase("decompose") as phase:
        searching(run, request, anneal)


class Decomposition:
    """Sub-networks get side constraints as they are, where that can be; or else as Lagrangian prices, with the
    extension's supply held. The run's judge takes the merges."""

    def __init__(self, run: Run, request: Request, start: Decision, options: DecomposeOptions) -> None:
        make_splitter = request.parts.splitter
        assert make_splitter is not None
        self.run, self.request, self.options, self.should_stop = run, request, options, run.should_stop
        self.notes: dict[str, Any] = {"milp_solves": 0, "sub_networks": 0, "cached": 0, "temperatures": [], "costs": []}
        search = Search(request.seed + 1, run.should_stop)
        self._rng, self._splitter = search.rng, make_splitter(request.study, search)
        self._side = request.side if self._splitter.takes_side and request.appraiser is None else None
        if self._side is None and request.multipliers is not None:
            self.request = request = replace(request, study=guiding_study(request, supply_of(run.evaluation)))
            self._splitter = make_splitter(request.study, search)
        self._answers: dict[Hashable, Answer] = {}
        self._pool = None if request.parts.pool is None else request.parts.pool(request.study)
        self._is_pool_new = False
        if run.best is not None:
            self._judged(run.best)
        self.current, self._score = start, self._judged(start)

    def anneal(self) -> None:
        """Stop when the temperature has fallen by `final_ratio`, or after `stall` temperatures with no better plan."""
        options, run = self.options, self.run
        with self._executor() as self._submit:
            self._settle(1)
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
                self._improve(self._splitter.exchanges(self.current, parts), hottest * cooled, options.nodes, 1)
                self._settle(min(3 ** (1 + stalled), _MOST_EFFORT))
                parts = self._diversify(min(1 + stalled, self._splitter.exact_reach))
                improved = run.objective < before[0] or (run.best is None and self._score.beats(before[1]))
                stalled = 0 if improved else stalled + 1
                self.notes["costs"].append(self._score.cost)

    def _diversify(self, reach: int) -> list[Part]:
        """Form new sub-networks and solve each. The plan in hand is one of their solutions, so none gets worse."""
        parts = self._divided(reach)
        windows = [window for part in parts for window in self._splitter.windows(part, reach)]
        self._improve([[window] for window in windows], 0.0, self.options.nodes, 1)
        return parts

    def _divided(self, reach: int) -> list[Part]:
        return [] if self.should_stop() else self._splitter.divide(self.current, reach)

    def _settle(self, effort: int) -> None:
        """Take the quick gains, in ever wider sub-networks: by a MILP where that is easy, and else by the heuristic
        alone. Wide ones see trades that no local one does, such as moving load to save a transformer."""
        improving = True
        while improving and not self.should_stop():
            before = self._score
            for reach in self._splitter.settling_reaches:
                parts = self._divided(reach)
                hard = [[part] for part in parts if not part.is_easy and self.options.warm_start]
                self._improve([[part] for part in parts if part.is_easy], 0.0, self.options.nodes, 0)
                if len(parts) <= 1:  # so share its effort among the workers
                    self._improve(hard * effort, 0.0, 0, 1)
                    break
                self._improve(hard, 0.0, 0, effort)
            self._pool_together()
            improving = self._score.beats(before)

    def _pool_together(self) -> None:
        """The best plan that can be made of the parts of all the plans seen."""
        if self._pool is None or not self._is_pool_new or self.should_stop():
            return
        run, self._is_pool_new = self.run, False
        start = self.current if run.best is None else run.best
        judge = self.request.without_extension().evaluate
        inner = Run(judge, min(run.remaining_seconds, _MOST_TASK_SECONDS), run.gap, should_stop=self.should_stop)
        inner.offer(start)
        with suppress(TimeoutError):
            proof = Proof(inner, self._pool.model(start), self.request.solver)
            proof.advance(inner.best is not None, node_limit=self.options.nodes)
        if inner.best is not None:
            self._consider(inner.best, 0.0)

    def _improve(self, moves: list[list[Part]], temperature: float, nodes: int, effort: int) -> None:
        """Solve all the sub-networks at once, then merge in order, so that the cores do not change the plan."""
        base = self.current
        # The heuristic has had its turn on the plan in hand, but not on one whose borders have just moved.
        settled = not temperature and not self._score.penalty
        effort = effort if self.options.warm_start and not (nodes and settled) else 0
        futures = [[self._solve(part, nodes, effort) for part in move] for move in moves]
        for move, pending in zip(moves, futures, strict=True):
            plans = [self._answer(part, future) for part, future in zip(move, pending, strict=True)]
            solved = [(part, plan) for part, plan in zip(move, plans, strict=True) if plan is not None]
            if len(solved) < len(move):
                continue
            before, merged = self.current, self._splitter.merge(self.current, solved)
            accepted = self._consider(merged, temperature)
            if not temperature:
                self._recombine(before if accepted else merged)
            # If it clashes with the moves merged before it, it may still beat them all by itself.
            if not accepted and base is not self.current:
                self._consider(self._splitter.merge(base, solved), 0.0)

    def _recombine(self, loser: Decision) -> None:
        """The plan that lost as a whole may be better in some independent part."""
        if len(regions := self._splitter.differences(self.current, loser)) > 1:
            for region in regions:
                if not self.should_stop():
                    self._consider(self._splitter.grafted(self.current, loser, region), 0.0)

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
        evaluation = self.run.offer(decision, setting_of(self.run.evaluation))
        if self._pool is not None:
            self._is_pool_new |= self._pool.add(decision)
        if evaluation.feasible:
            return Score(evaluation.objective or 0.0)
        return Score(0.0, sum(1 + each.size for each in evaluation.violations) if evaluation.costs else math.inf)

    def _solve(self, part: Part, nodes: int, effort: int) -> Future | None:
        side = self._side
        if nodes and side is None and part.key in self._answers:
            self.notes["cached"] += 1
            return None
        solver = replace(self.request.solver, threads=1, seed=int(self._rng.integers(2**31)))
        seconds = min(self.run.remaining_seconds, _MOST_TASK_SECONDS if nodes else math.inf)
        parts, trust_start = self.request.parts, self.options.warm_start
        if side is not None:
            terms = side.at(self.request.study, self.current)
            side = for_part(side, terms, self._splitter.places(part), part.study, part.start)
        iterations = 0 if part.is_easy else effort
        return self._submit(Task(parts, part.study, part.start, solver, seconds, iterations, nodes, trust_start, side))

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
        if answer.milp_solves:
            self._answers[part.key] = answer
        return answer.plan

    @contextmanager
    def _executor(self) -> Iterator[Callable[[Task], Future]]:
        """HiGHS and the compiled loops release the interpreter's lock, so threads are enough on one machine."""
        given: Executor | None = self.request.executor
        if given is not None:
            yield lambda task: given.submit(solve_task, task)
            return
        ended = False
        pool = ThreadPoolExecutor(self.request.solver.threads)
        try:
            yield lambda task: pool.submit(solve_task, task, lambda: ended or self.should_stop())
        finally:
            ended = True
            pool.shutdown(cancel_futures=True)
