"""`solve`: check the request, run the method, and gather the result."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd

from ..data import Case, load_case
from ..data.arrays import Decision
from ..data.plans import to_decision, to_plan
from ..data.studies import make_study
from ..models.interruption import stoppable
from .methods import run_method
from .run.request import Extension, Heuristic, Request, available_cores, check_limits, make_request, name_of
from .run.result import Result
from .run.settlement import supply_of
from .run.state import Progress, Run, catch_interrupt, relative_gap
from .solvers import SolverChoice
from .steps.diagnosis import explain, shortened

DEFAULT_TIME_LIMIT_S = 300.0
DEFAULT_GAP = 1e-4


def solve(
    case: Case | str | Path,
    method: str | Heuristic = "hybrid",
    *,
    time_limit: float = DEFAULT_TIME_LIMIT_S,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    solver: str = "highs",
    start: pd.DataFrame | str | Path | None = None,
    extend: Extension | None = None,
    heuristic: str | Heuristic | None = None,
    options: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    executor: Executor | None = None,
) -> Result:
    """Plan a case, and say how good the plan is.

    method      `hybrid`, `exact`, `aco`, `sa`, `ga`, `tabu`, `decompose`, or your own heuristic as a function
    time_limit  wall seconds for all phases together
    gap         the relative gap within which a plan counts as optimal
    threads     by default, every core that the process may use
    start       a plan to begin from; it need not be feasible
    extend      `extend(model, case)` adds variables, constraints or cost terms to the Pyomo model
    heuristic   the first phase of `hybrid`, by name or as a function
    options     parameters such as `{"aco.ants": 20, "solver.presolve": "off"}`
    progress    called whenever the phase, the best cost or the bound changes
    executor    where `decompose` solves its sub-networks

    Ctrl-C ends the solve early, and the result then has `interrupted` set.
    """
    check_limits(time_limit, gap, seed, threads)
    case = load_case(case)
    choice = SolverChoice(solver, int(threads or available_cores()), int(seed))
    request = make_request(case, make_study(case), method, heuristic, choice, options or {}, extend, executor)
    decision = None if start is None else to_decision(case, request.study, start)
    return finish(open_run(request, time_limit, gap, progress), request, decision)


def open_run(request: Request, time_limit: float, gap: float, progress: Callable[[Progress], object] | None) -> Run:
    run = Run(partial(request.problem.physics.evaluate, request.study), time_limit, gap, progress)
    if request.extend is not None:
        from .steps.extension import ExtendedJudge  # which loads compiled code and much of Pyomo

        run.judge = run.extension = ExtendedJudge(request, run)
    return run


def finish(run: Run, request: Request, start: Decision | None) -> Result:
    with catch_interrupt(run):
        reasons = shortened(_obstacles(run, request))
        if reasons:
            run.raise_bound(math.inf)
        else:
            # A second Ctrl-C breaks off a phase that is slow to stop. The best plan is still returned.
            with suppress(TimeoutError, KeyboardInterrupt), stoppable(run.should_stop):
                if start is not None:
                    with run.phase("start") as phase:
                        phase.notes = {"feasible": run.offer(start).feasible}
                run_method(run, request, start)
            if run.best is None:
                reasons = explain(run, request)
            if not run.proved:
                reasons += [f"The proof is withheld, since {doubt}." for doubt in run.doubts]
        return _result(run, request, reasons)


def _obstacles(run: Run, request: Request) -> list[str]:
    if run.extension is not None:
        return request.problem.physics.obstacles(
            run.extension.extended.study, run.extension.extended.leeway is not None
        )
    return request.problem.physics.obstacles(request.study)


def _result(run: Run, request: Request, reasons: list[str]) -> Result:
    best = run.best
    details = None if best is None else request.problem.physics.describe(request.study, best, supply_of(run.evaluation))
    objective = None if best is None else run.objective
    bound = run.bound if math.isfinite(run.bound) else None
    history = pd.DataFrame(map(asdict, run.history), columns=["seconds", "phase", "objective", "bound"])
    return Result(
        case=request.case,
        method=name_of(request.method),
        status=run.status,
        objective=objective,
        bound=bound,
        gap=relative_gap(objective, bound),
        seconds=run.seconds,
        seed=request.seed,
        costs={} if run.evaluation is None else dict(run.evaluation.costs),
        plan=None if best is None else to_plan(request.case, request.study, best),
        changes=None if details is None else details.changes,
        facts={} if details is None else details.facts,
        tables={} if details is None else details.tables,
        reasons=reasons,
        history=history.astype({"seconds": float, "objective": float, "bound": float}),
        phases=[asdict(phase) for phase in run.phases],
        options={
            "time_limit": run.time_limit if math.isfinite(run.time_limit) else None,
            "gap": run.gap,
            "threads": request.solver.threads,
            "solver": request.solver.name,
            "extended": request.extend is not None,
            **{f"{group}.{name}": value for group, values in request.options.items() for name, value in values.items()},
        },
        interrupted=run.interrupted,
        **({} if run.extension is None else run.extension.answers()),
    )
