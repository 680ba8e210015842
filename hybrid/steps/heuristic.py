"""Look for a plan with one heuristic."""

import inspect
from collections.abc import Iterator, Mapping

from ...data.plans import to_decision
from ...heuristics.engines.by_name import run_engine
from ...heuristics.landscape import Search
from ..run.request import Heuristic, Request, name_of
from ..run.state import Run
from ..run.stopping import PlanStalls, Rule, brief_while_compiling, never
from .scenarios import searching


def opening(run: Run, request: Request) -> None:
    """The first search of a hybrid solve: a brisk one that ends once it stops finding better plans."""
    if not run.proved:
        brisk = request.parts.brisk if request.heuristic == request.parts.heuristic else {}
        search(run, request, request.heuristic, brisk, is_brisk=True)


def search(
    run: Run, request: Request, heuristic: str | Heuristic, defaults: Mapping[str, object], is_brisk: bool = False
) -> None:
    def run_own_engine(run: Run, request: Request) -> None:
        stalls = PlanStalls(run)

        def should_stop() -> bool:
            if record.iteration <= 1:  # a cooling that is cut short is wasted
                stalls.renew()
            return run.should_stop() or (is_brisk and stalls())

        rule = brief_while_compiling(should_stop) if is_brisk else run.should_stop
        record: Search = Search(request.seed, rule, run.offer_soon, request.start)
        landscape = request.parts.landscape(request.study, record)
        run_engine(name, landscape, {**defaults, **request.options.get(name, {})})
        phase.notes = {"iterations": record.iteration}
        if record.incumbent is not None and not run.offer(record.incumbent).feasible:
            run.nearest_miss = record.incumbent

    with run.phase(name := name_of(heuristic)) as phase:
        if callable(heuristic):
            _run_users_heuristic(run, request, heuristic, PlanStalls(run) if is_brisk else never)
        else:
            searching(run, request, run_own_engine)


def _run_users_heuristic(run: Run, request: Request, heuristic: Heuristic, stalls: Rule) -> None:
    """The function takes the case, and `seed` and `time_limit` if it names them. It returns a plan or yields many."""
    offered = {"seed": request.seed, "time_limit": run.remaining_seconds}
    parameters = inspect.signature(heuristic).parameters
    plans = heuristic(request.case, **{name: value for name, value in offered.items() if name in parameters})
    for plan in plans if isinstance(plans, Iterator) else [plans]:
        if plan is not None:
            decision = to_decision(request.case, request.study, plan)
            if not run.offer(decision).feasible:
                run.nearest_miss = decision
        if run.should_stop() or stalls():
            return
