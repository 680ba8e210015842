"""Look for a plan with one heuristic."""

import inspect
from collections.abc import Iterator, Mapping
from functools import partial

from ...data.arrays import Decision, Ints
from ...data.plans import to_decision
from ...heuristics.engines.by_name import run_engine
from ...heuristics.extended import ExtendedLandscape
from ...heuristics.landscape import Search
from ..run.request import Heuristic, Request, name_of
from ..run.state import Run
from ..run.stopping import PlanStalls, Rule, brief_while_compiling, never
from .guiding import Guidance
from .scenarios import searching

# Where each move takes a linear programme, a search that only polishes its plan gives way to the proof.
_LEAST_APPRAISED_GAIN, _APPRAISALS_PER_COMPONENT, _MOST_APPRAISALS = 0.01, 3, 200


def opening(run: Run, request: Request) -> None:
    """The first search of a hybrid solve: a brisk one that ends once it stops finding better plans."""
    if not run.proved:
        brisk = request.parts.brisk if request.heuristic == request.parts.heuristic else {}
        search(run, request, request.heuristic, brisk, is_brisk=True)


def search(
    run: Run, request: Request, heuristic: str | Heuristic, defaults: Mapping[str, object], is_brisk: bool = False
) -> None:
    def run_own_engine(run: Run, request: Request) -> None:
        guidance = None if request.multipliers is None else Guidance(request)
        stalls = PlanStalls(run)
        has_spent: Rule = never

        def should_stop() -> bool:
            if record.iteration <= 1 and request.appraiser is None:  # a quick cooling that is cut short is wasted
                stalls.renew()
            return run.should_stop() or (is_brisk and (stalls() or has_spent()))

        rule = brief_while_compiling(should_stop) if is_brisk else run.should_stop
        record: Search = Search(request.seed, rule, lambda best: run.offer_soon(*parts_of(best)), request.start)
        plain = partial(request.parts.landscape, request.study)
        landscape = plain(record) if guidance is None else ExtendedLandscape(plain, guidance, record)
        if guidance is not None and request.appraiser is not None:
            patience = min(_APPRAISALS_PER_COMPONENT * landscape.component_count, _MOST_APPRAISALS)
            stalls = PlanStalls(run, least_gain=_LEAST_APPRAISED_GAIN)
            has_spent = PlanStalls(run, lambda: guidance.appraisals, patience, _LEAST_APPRAISED_GAIN)

        def parts_of(best: Decision) -> tuple[Decision, Ints | None]:
            return landscape.split(best) if isinstance(landscape, ExtendedLandscape) else (best, None)

        run_engine(name, landscape, {**defaults, **request.options.get(name, {})})
        phase.notes = {"iterations": record.iteration}
        if record.incumbent is not None and not run.offer(*parts_of(record.incumbent)).feasible:
            run.nearest_miss = parts_of(record.incumbent)[0]

    with run.phase(name := name_of(heuristic)) as phase:
        if callable(heuristic):
            _run_users_heuristic(run, request, heuristic, PlanStalls(run) if is_brisk else never)
        else:
            searching(run, request, run_own_engine)


def _run_users_heuristic(run: Run, request: Request, heuristic: Heuristic, stalls: Rule) -> None:
    """The function takes the case, and any of these that it names. It returns a plan or yields many. Under an
    extension, each may be a pair of a plan and its `variables`."""
    offered = {"seed": request.seed, "time_limit": run.remaining_seconds, "extend": request.given_extension}
    parameters = inspect.signature(heuristic).parameters
    plans = heuristic(request.case, **{name: value for name, value in offered.items() if name in parameters})
    for plan in plans if isinstance(plans, Iterator) else [plans]:
        is_pair = request.hold and isinstance(plan, tuple) and len(plan) == 2 and isinstance(plan[1], Mapping)
        if plan is not None:
            decision = to_decision(request.case, request.study, plan[0] if is_pair else plan)
            judged = (
                run.keep(decision, request.hold(decision, plan[1])) if is_pair and request.hold else run.offer(decision)
            )
            if not judged.feasible:
                run.nearest_miss = decision
        if run.should_stop() or stalls():
            return
