"""`compare`: run methods × seeds × cases, and measure them against a proved optimum or a bound."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import nullcontext
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

from ...data import Case, InputError, load_case
from ...models.extension_points import check_extension
from ..kernel.routes import check_route, features_of
from ..run.request import Extension, Heuristic, check_limits, make_request, name_of
from ..solvers import SolverChoice
from ..solving import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from ..strategies import strategy_of
from .comparison import Comparison, TrialName, summarise
from .executors import open_executor
from .extended import check_sendable, rehearse
from .trials import Trial, TrialRecord, TrialStore, method_digest, run_trial

CaseLike: TypeAlias = Case | str | Path
Method: TypeAlias = str | Heuristic

_LEAST_REFERENCE_S = 30.0
_POLL_S = 0.5  # an endless wait does not hear Ctrl-C on every platform


def compare(
    cases: CaseLike | Iterable[CaseLike] | Mapping[str, CaseLike],
    methods: Method | Iterable[Method] | Mapping[str, Method] = ("aco", "sa"),
    *,
    trials: int = 10,
    time_limit: float = DEFAULT_TIME_LIMIT_S,
    reference_time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    solver: str = "highs",
    extend: Extension | None = None,
    judge: str = "evaluator",
    options: Mapping[str, object] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    store: str | Path | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run each method on each case with the seeds `seed`, `seed + 1`, …, on one thread a trial.

    cases, methods        one, several, or a mapping from the labels wanted; a method is a name or a function
    time_limit            wall seconds for each trial
    reference_time_limit  for each case's one hybrid solve; by default `time_limit`, and at least 30
    extend, judge         as for `solve`; every trial and each reference runs under them
    jobs, scheduler       local processes, by default one a core, or the address of a Dask scheduler
    executor              an executor of your own instead
    store                 a folder where trials are kept as they end, and from which a later call resumes
    progress              called with the number of solves that have ended, and the number in all

    Ctrl-C ends the study early, and the comparison then has `interrupted` set.
    """
    check_limits(time_limit, gap, seed, None)
    check_extension(extend, judge)
    if reference_time_limit is None:
        reference_time_limit = max(time_limit, _LEAST_REFERENCE_S)
    check_limits(reference_time_limit, gap, seed, None)
    if not isinstance(trials, Integral) or not 1 <= trials <= 100_000:
        raise InputError(f"The number of trials must be a whole number from 1 to 100,000, not {trials!r}.")
    if executor is not None and (jobs is not None or scheduler is not None):
        raise InputError("An executor takes the place of jobs and a scheduler; give one of the three.")
    named_cases, named_methods, options = _named_cases(cases), _named_methods(methods), dict(options or {})
    _check_methods(named_cases.values(), named_methods.values(), solver, options, extend, must_pickle=executor is None)

    # The options under study must not weaken the reference that they are measured against.
    solver_options = {key: value for key, value in options.items() if key.startswith("solver.")}
    is_interrupted = False
    if extend is not None:
        check_sendable(extend, executor)
        is_interrupted = any(rehearse(case, extend, judge, solver, solver_options) for case in named_cases.values())
    planned = {
        TrialName(label, None, int(seed)): Trial(
            case, "hybrid", int(seed), reference_time_limit, gap, solver, solver_options, extend, judge
        )
        for label, case in named_cases.items()
    }
    for trial_seed in range(seed, seed + trials):  # seed by seed, so that an interrupted study is a balanced one
        for label, case in named_cases.items():
            for name, method in named_methods.items():
                trial = Trial(case, method, trial_seed, time_limit, gap, solver, options, extend, judge)
                planned[TrialName(label, name, trial_seed)] = trial

    with open_executor(jobs, scheduler) if executor is None else nullcontext(executor) as workers:
        study = _Study(planned, TrialStore(None if store is None else Path(store).expanduser()), progress)
        if not is_interrupted:
            study.run(workers)
    limits = {"time_limit": time_limit, "reference_time_limit": reference_time_limit}
    settings = {name: seconds if math.isfinite(seconds) else None for name, seconds in limits.items()}
    others = {"gap": gap, "solver": solver, "extended": extend is not None} | (
        {"judge": judge} if judge == "model" else {}
    )
    return summarise(
        named_cases,
        list(named_methods),
        {name: study.ended[name] for name in planned if name in study.ended},
        {"trials": int(trials), "seed": int(seed), **settings, **others, **options},
        resumed=study.resumed,
        interrupted=len(study.ended) < len(planned),
    )


class _Study:
    """Runs the trials that the store does not have, and keeps each as it ends."""

    def __init__(
        self, planned: dict[TrialName, Trial], store: TrialStore, progress: Callable[[int, int], object] | None
    ) -> None:
        self._planned, self._store, self._progress = planned, store, progress
        self.ended = {name: record for name, trial in planned.items() if (record := store.load(trial)) is not None}
        self.resumed = sum(name.method is not None for name in self.ended)

    def run(self, executor: Executor) -> None:
        running: dict[Future[TrialRecord], TrialName] = {}
        try:
            self._report()
            for name, trial in self._planned.items():
                if name not in self.ended:
                    running[executor.submit(run_trial, trial)] = name
            while running:
                for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                    self._keep(running.pop(future), future)
        except KeyboardInterrupt:
            pass
        finally:
            for future in running:
                future.cancel()

    def _keep(self, name: TrialName, future: Future[TrialRecord]) -> None:
        try:
            record = future.result()
        except (Exception, CancelledError) as error:
            record = TrialRecord.failure(error)
        if record.status != "interrupted":
            self._store.save(self._planned[name], record)
            self.ended[name] = record
            self._report()

    def _report(self) -> None:
        if self._progress is not None:
            self._progress(len(self.ended), len(self._planned))


def _named_cases(cases: CaseLike | Iterable[CaseLike] | Mapping[str, CaseLike]) -> dict[str, Case]:
    if isinstance(cases, Mapping):
        named = {str(label): load_case(case) for label, case in cases.items()}
    else:
        named = {}
        for case in map(load_case, [cases] if isinstance(cases, Case | str | os.PathLike) else cases):
            labels = (case.name, *(f"{case.name} ({number})" for number in range(2, len(named) + 2)))
            named[next(label for label in labels if label not in named)] = case
    if not named:
        raise InputError("Name at least one case to compare on.")
    return named


def _named_methods(methods: Method | Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        named = {str(label): method for label, method in methods.items()}
    else:
        named = {}
        for method in [methods] if isinstance(methods, str) or callable(methods) else methods:
            if name_of(method) in named:
                raise InputError(f"Two methods are called '{name_of(method)}'. List each once, under its own name.")
            named[name_of(method)] = method
    if not named:
        raise InputError("Name at least one method to compare.")
    return named


def _check_methods(
    cases: Iterable[Case],
    methods: Iterable[Method],
    solver: str,
    options: Mapping[str, object],
    extend: Extension | None,
    must_pickle: bool,
) -> None:
    """A mistake that would fail every trial is refused before the first."""
    for case in cases:
        for method in methods:
            strategy = strategy_of(case.problem)
            request = make_request(case, strategy.parts, method, None, SolverChoice(solver), options, extend, None)
            check_route(request, strategy, features_of(request))
    if must_pickle:
        for method in methods:
            method_digest(method)
