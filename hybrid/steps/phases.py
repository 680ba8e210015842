"""The phases of which the methods are made. Each works on the run until it ends or its stopping rule says so."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping

from ...data.arrays import Decision
from ...data.plans import to_decision
from ...heuristics.engines.by_name import run_engine
from ...heuristics.landscape import Search
from ...heuristics.options import DecomposeOptions
from ...models.formulation import Formulation, Reduction
from ..run.request import Heuristic, Request, name_of
from ..run.state import Run
from .decomposition import Decomposition
from .proof import Proof

_FIRST_ITERATION_SHARE = 0.5
_RIVALS_SHARE = 0.05
_CORE_SHARE = 0.5
_CORE_NODES = 500


def heuristic_phase(
    run: Run,
    request: Request,
    heuristic: str | Heuristic,
    start: Decision | None,
    time_share: float = 1.0,
    defaults: Mapping[str, object] | None = None,
) -> None:
    with run.phase(name_of(heuristic)) as phase:
        if callable(heuristic):
            _run_own_heuristic(run, request, heuristic, run.stop_after(time_share))
            return
        # A cooling that is cut short is wasted, so the first iteration may take longer.
        first_is_over, is_over = run.stop_after(max(time_share, _FIRST_ITERATION_SHARE)), run.stop_after(time_share)
        search = Search(request.seed, on_better=run.offer_soon, start=start)
        search.should_stop = lambda: is_over() if search.iteration > 1 else first_is_over()
        landscape = request.problem.landscape(request.study, search)
        run_engine(heuristic, landscape, {**(defaults or {}), **request.options.get(heuristic, {})})
        phase.notes = {"iterations": search.iteration}
        if search.best is not None and not run.offer(search.best).feasible:
            run.nearest_miss = search.best


def _run_own_heuristic(run: Run, request: Request, heuristic: Heuristic, should_stop: Callable[[], bool]) -> None:
    """The function takes the case, and `seed` and `time_limit` if it names them. It returns a plan or yields many."""
    offered = {"seed": request.seed, "time_limit": run.remaining_seconds}
    parameters = inspect.signature(heuristic).parameters
    plans = heuristic(request.case, **{name: value for name, value in offered.items() if name in parameters})
    for plan in plans if isinstance(plans, Iterator) else [plans]:
        if plan is not None:
            decision = to_decision(request.case, request.study, plan)
            if not run.offer(decision).feasible:
                run.nearest_miss = decision
        if should_stop():
            return


def decomposition_phase(
    run: Run, request: Request, start: Decision | None, options: DecomposeOptions, should_stop: Callable[[], bool]
) -> None:
    with run.phase("decompose") as phase:
        first = run.best
        if first is None:
            nearest = start if run.nearest_miss is None else run.nearest_miss
            first = request.problem.landscape(request.study, Search(request.seed, should_stop, start=nearest)).initial()
        decomposition = Decomposition(run, request, first, options, should_stop)
        phase.notes = decomposition.notes
        decomposition.anneal()
        if run.best is None:
            run.nearest_miss = decomposition.current


def _advance(
    run: Run, request: Request, proof: Proof, give_up: Callable[[], bool] = lambda: False, node_limit: int | None = None
) -> None:
    """Work on a proof within the current phase, with all that the heuristics can tell it."""
    formulation, run.phases[-1].notes = proof.formulation, proof.restart_notes()
    if run.best is not None and formulation.is_relaxation and request.method != "exact" and proof.lacks_rivals:
        landscape = request.problem.landscape(request.study, Search(request.seed, run.stop_after(_RIVALS_SHARE)))
        proof.expect(landscape.nearby(run.best))
    # A plan that was sought without the analyst's additions may be far from the best with them.
    trust_start = run.best is not None and request.extend is None and formulation.ceiling == math.inf
    proof.advance(trust_start, give_up, node_limit)


def outline_phase(run: Run, request: Request, outline: Formulation, give_up: Callable[[], bool]) -> None:
    if not run.is_over:
        with run.phase("outline"):
            _advance(run, request, Proof(run, outline, request.solver), give_up)


def narrowing_phase(run: Run, proof: Proof, give_up: Callable[[], bool]) -> None:
    if run.best is not None and not run.is_over and proof.formulation.probes():
        with run.phase("narrow") as phase:
            phase.notes = {"rounds": proof.narrow(give_up)}


def milp_phase(
    run: Run, request: Request, proof: Proof | None = None, give_up: Callable[[], bool] = lambda: False
) -> Proof | None:
    """Begin a proof or go on with one, and return it. A model that is only a core is followed by a wider one."""
    for widening in itertools.count():
        if run.is_over:
            break
        with run.phase("milp"):
            proof = proof or Proof(run, _formulation(run, request, widening), request.solver)
            if not proof.formulation.can_widen:
                _advance(run, request, proof, give_up)
                break
            _advance(run, request, proof, run.stop_after(_CORE_SHARE), _CORE_NODES * 2**widening)
        proof = None
    return proof


def _formulation(run: Run, request: Request, widening: int) -> Formulation:
    if run.extension is not None:
        return run.extension.another_formulation()
    return request.problem.formulation.reduced(request.lenient_study, Reduction(run.best, run.objective, widening))
