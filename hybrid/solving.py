"""`solve`: check the request, run the method, and gather the result."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from ..data import Case, load_case
from ..data.arrays import Decision
from ..data.plans import to_decision, to_plan
from ..data.reading.plans import PlanLike
from ..physics.evaluation import Details, Evaluation
from ..physics.interruption import stoppable
from .kernel.routes import PROVING_METHODS, Router, Strategy
from .run.request import Extension, Heuristic, Request, available_cores, check_limits, make_request, name_of
from .run.result import Result
from .run.settlement import supply_of
from .run.state import Progress, Run, catch_interrupt, relative_gap
from .solvers import SolverChoice
from .steps.diagnosis import explain, shortened
from .steps.first_run import Compilation, compiled_elsewhere, meanwhile
from .steps.heuristic import search
from .strategies import strategy_of

if TYPE_CHECKING:
    from .steps.extension.answers import Answers

DEFAULT_TIME_LIMIT_S = 300.0
DEFAULT_GAP = 1e-4
# To describe a plan takes about this many times as long as to judge it. The two may pass the limit by a little.
_DESCRIBING, _GRACE_SECONDS = 3.0, 1.0

OnPlan: TypeAlias = Callable[[pd.DataFrame, float], object]


def solve(
    case: Case | str | Path,
    method: str | Heuristic = "hybrid",
    *,
    time_limit: float = DEFAULT_TIME_LIMIT_S,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    solver: str = "highs",
    start: PlanLike | None = None,
    extend: Extension | None = None,
    heuristic: str | Heuristic | None = None,
    options: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    executor: Executor | None = None,
    on_plan: OnPlan | None = None,
    judge: str = "evaluator",
) -> Result:
    """Plan a case, and say how good the plan is.

    method      `hybrid`, `exact`, `aco`, `sa`, `ga`, `tabu`, `decompose`, or your own heuristic as a function
    time_limit  wall seconds for all phases together
    gap         the relative gap within which a plan counts as optimal
    threads     by default, every core that the process may use
    start       a plan to begin from, in any notation; it need not be feasible
    extend      `extend(model, case)` adds variables, constraints or cost terms to the Pyomo model
    heuristic   the first phase of `hybrid`, by name or as a function
    options     parameters such as `{"aco.ants": 20, "solver.presolve": "off", "route": "model"}`
    progress    called whenever the phase, the best cost or the bound changes
    executor    where `decompose` solves its sub-networks
    on_plan     called with each better plan and its cost
    judge       `model` lets the extended model alone judge, so that the extension may edit any row

    Ctrl-C ends the solve early, and the result then has `interrupted` set.
    """
    check_limits(time_limit, gap, seed, threads)
    case = load_case(case)
    choice = SolverChoice(solver, int(threads or available_cores()), int(seed))
    parts = strategy_of(case.problem).parts
    request = make_request(case, parts, method, heuristic, choice, options or {}, extend, executor, judge)
    if start is not None:
        request = replace(request, start=to_decision(case, request.study, start))
    with compiled_elsewhere(case.problem, method) as compilation:
        return Solve(request, time_limit, gap, progress, on_plan).finish(compilation)


class Solve:
    """A request under way. With an extension, the run's judge is the extension's."""

    def __init__(
        self,
        request: Request,
        time_limit: float,
        gap: float,
        progress: Callable[[Progress], object] | None,
        on_plan: OnPlan | None = None,
        strategy: Strategy | None = None,
    ) -> None:
        self.request, self.extension = request, None
        self.run = Run(partial(request.parts.evaluator.evaluate, request.study), time_limit, gap, progress)
        if on_plan is not None:
            self.run.on_plan = lambda decision, cost: on_plan(to_plan(request.case, request.study, decision), cost)
        if request.extend is not None:
            from .steps.extension import ExtendedJudge  # which loads compiled code and much of Pyomo

            self.run.judge = self.extension = ExtendedJudge(request, self.run)
        presolved = request if self.extension is None else self.extension.presolved(request)
        self._router = Router(self.run, presolved, strategy or strategy_of(request.case.problem), self.extension)
        self._judge = self.run.judge
        self._judged_start: Evaluation | None = None

    @property
    def presolved(self) -> Request:
        """The request as routes and searches get it."""
        return self._router.request

    def judged(self, decision: Decision, variables: Mapping[str, Any] | None = None) -> Evaluation:
        """A plan that the user has given."""
        if self.extension is None:
            return self._judge(decision)
        return self.extension.holding(decision, {} if variables is None else variables, is_given=True)

    def start_from(self, decision: Decision, evaluation: Evaluation) -> None:
        self.request, self._judged_start = replace(self.request, start=decision), evaluation
        self._router.request = replace(self._router.request, start=decision)

    def details(self, decision: Decision, evaluation: Evaluation) -> tuple[Details, "Answers | None"]:
        """Where the model alone judges, the evaluator's flows are not the plan's, so only its changes are kept."""
        request, extension = self.request, self.extension
        answers = extension.answers(decision, evaluation) if extension is not None and evaluation.feasible else None
        details = request.parts.evaluator.describe(request.study, decision, supply_of(evaluation))
        if request.judge == "model":
            return Details(details.changes.drop(columns="forced_by", errors="ignore")), answers
        prices = answers and answers.prices()
        return (request.parts.evaluator.priced(request.study, details, prices) if prices else details), answers

    def finish(self, compilation: Compilation | None = None) -> Result:
        run, request = self.run, self.request
        with catch_interrupt(run):
            if reasons := shortened(self._obstacles()):
                run.raise_bound(math.inf)
                return self._result(reasons)
            # A second Ctrl-C breaks off a phase that is slow to stop. The best plan is still returned.
            with suppress(TimeoutError, KeyboardInterrupt), stoppable(run.should_stop):
                if self.extension is None or self.extension.is_arithmetic:
                    run.judge = self._judged_in_time
                if request.start is not None:
                    with run.phase("start") as phase:
                        if run.judge is self.extension:
                            judged = run.keep(request.start, self._judged_start or self.judged(request.start))
                        else:
                            judged = run.offer(request.start)
                        phase.notes = {"feasible": judged.feasible}
                if compilation is None or meanwhile(run, self.presolved, compilation, self._run_method):
                    self._run_method()
            reasons = explain(run, request) if run.best is None else []
            doubts = [] if run.proved else [f"The proof is withheld, since {doubt}." for doubt in run.doubts]
            return self._result(reasons + doubts)

    def _obstacles(self) -> list[str]:
        obstacles = self.request.parts.evaluator.obstacles
        if self.extension is None:
            return obstacles(self.request.study, False)
        extended, presolved = self.extension.extended, self.presolved
        if extended.frees_physics or (reasons := obstacles(extended.study, extended.leeway is not None)):
            return [] if extended.frees_physics else reasons
        rows = [] if presolved.side is None else presolved.side.impossible_rows()
        reasons = [f"No plan can meet the extension's {label}." for label in rows]
        if presolved.study is not extended.study and (left := obstacles(presolved.study, extended.leeway is not None)):
            reasons += ["The case has this fault once the choices that the extension forbids are left out.", *left]
        return reasons

    def _judged_in_time(self, decision: Decision) -> Evaluation:
        """A plan of many states is given up if it could not be described in time, unless the user gave it. For any
        other, that time is kept. Ctrl-C waits for a first plan."""
        run, began = self.run, self.run.working_seconds

        def needed_seconds() -> float:
            return _DESCRIBING * (run.working_seconds - began)

        def is_too_late() -> bool:
            overtime_seconds = 0.0 if run.interrupted and run.best is not None else run.overtime_seconds
            return decision is not self.request.start and needed_seconds() + overtime_seconds > _GRACE_SECONDS

        try:
            with stoppable(is_too_late):
                evaluation = self._judge(decision)
        except TimeoutError:
            run.reserved_seconds = math.inf
            raise
        if evaluation.feasible:
            run.reserved_seconds = max(needed_seconds() - _GRACE_SECONDS, 0.0)
        return evaluation

    def _run_method(self) -> None:
        run, request, router = self.run, self.presolved, self._router
        if request.method in PROVING_METHODS:
            router.follow()
        elif request.method == "decompose":
            router.strategy.decompose(run, request)
        else:
            search(run, request, request.method, {})

    def _result(self, reasons: list[str]) -> Result:
        run, request = self.run, self.request
        best, evaluation = run.best, run.evaluation
        details, answers = (None, None) if best is None or evaluation is None else self.details(best, evaluation)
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
                **({"judge": "model"} if request.judge == "model" else {}),
                **({} if request.route is None else {"route": request.route}),
                **{f"{group}.{key}": value for group, given in request.options.items() for key, value in given.items()},
            },
            interrupted=run.interrupted,
            routes=self._router.report(),
            variables={} if answers is None else answers.variables(),
            duals={} if answers is None else answers.duals(),
            _fill_model=None if answers is None else answers.model,
        )
