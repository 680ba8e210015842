"""Look for a plan with one heuristic."""

import inspect
from collections.abc import Iterator, Mapping

from ...data.plans import to_decision
from ...heuristics.engines.by_name import run_engine
from ...heuristics.landscape import Search
from ..run.request import Heuristic, Request, name_of
from ..run.state import Run
from ..run.stopping import PlanStalls, brief_while_compiling


def opening(run: Run, request: Request) -> None:
    """The first step of a hybrid solve: a brisk search that ends once it stops finding better plans."""
    brisk = request.parts.brisk if request.heuristic == request.parts.heuristic else {}
    search(run, request, request.heuristic, brisk, PlanStalls(run))


def search(
    run: Run,
    request: Request,
    heuristic: str | Heuristic,
    defaults: Mapping[str, object],
    stalls: PlanStalls | None = None,
) -> None:
    with run.phase(name_of(heuristic)) as phase:
        if callable(heuristic):
            _run_own_heuristic(run, request, heuristic, stalls)
            return

        def should_stop() -> bool:
            if stalls is not None and record.iteration <= 1:  # a cooling that is cut short is wasted
                stalls.renew()
            return run.should_stop() or (stalls is not None and stalls())

        rule = should_stop if stalls is None else brief_while_compiling(should_stop)
        record: Search = Search(request.seed, rule, run.offer_soon, request.start)
        landscape = request.parts.landscape(request.study, record)
        run_engine(heuristic, landscape, {**defaults, **request.options.get(heuristic, {})})
        phase.notes = {"iterations": record.iteration}
        if record.incumbent is not None and not run.offer(record.incumbent).feasible:
            run.nearest_miss = record.incumbent


def _run_own_heuristic(run: Run, request: Request, heuristic: Heuristic, stalls: PlanStalls | None) -> None:
    """The function takes the case, and `seed` and `time_limit` if it names them. It returns a plan or yields many."""
    offered = {"seed": request.seed, "time_limit": run.remaining_seconds}
    parameters = inspect.signature(heuristic).parameters
    plans = heuristic(request.case, **{name: value for name, value in offered.items() if name in parameters})
    for plan in plans if isinstance(plans, Iterator) else [plans]:
        if plan is not None:
            decision = to_decision(request.case, request.study, plan)
            if not run.offer(decision).feasible:
                run.nearest_miss = decision
        if run.should_stop() or (stalls is not None and stalls()):
            return
