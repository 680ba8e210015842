"""The methods, each as a short sequence of phases."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping

from ..data.arrays import Decision
from ..data.plans import to_decision
from ..heuristics.landscape import Search
from ..heuristics.options import DecomposeOptions
from ..models.formulation import Formulation, Reduction
from .decomposition import Decomposition
from .engines import run_engine
from .extension import extended_formulation
from .proof import Proof
from .request import Heuristic, Request, name_of
from .run import Run, relative_gap

# Shares of the time that remains when a phase begins.
_HEURISTIC_SHARE = 0.2
_FIRST_ITERATION_SHARE = 0.5
_ROUNDING_SHARE = 0.5
_FIRST_TRY_SHARE = 0.06
_DECOMPOSITION_SHARE = 0.4
_OUTLINE_SHARE = 0.5
_NARROWING_SHARE = 0.5
_CORE_SHARE = 0.5

_FIRST_TRY_SECONDS = 8.0
_CORE_NODES = 500
_NEARLY_PROVED_GAP = 0.03
_HOPELESS_SIZE = 3


def run_method(run: Run, request: Request, start: Decision | None) -> None:
    if request.method == "hybrid":
        _hybrid(run, request, start)
    elif request.method == "exact":
        _quick_bound(run, request)
        _exact(run, request)
    elif request.method == "decompose":
        _decompose(run, request, start)
    else:
        heuristic_phase(run, request, request.method, start)


def _hybrid(run: Run, request: Request, start: Decision | None) -> None:
    _opening_phase(run, request, start)
    _quick_bound(run, request)
    problem = request.problem
    if problem.rounding and not run.proved and not run.should_stop():
        with run.phase("rounding"):
            if (rounded := problem.round_plan(request.study, run.stop_after(_ROUNDING_SHARE))) is not None:
                run.offer(rounded)
            _quick_bound(run, request)  # rounding may have refined it
    size = problem.splitter(request.study, Search(request.seed)).relative_size() if problem.regions else 0.0
    if request.extend is None and size > 1:
        _prove_large(run, request, start, size)
    else:
        _exact(run, request)


def _exact(run: Run, request: Request) -> None:
    outline = _outline(run, request)
    if outline is not None and outline.prices_exactly:
        _exact_phase(run, request, Proof(run, outline, request.solver), run.stop_after(_OUTLINE_SHARE))
    _exact_phase(run, request)


def _outline(run: Run, request: Request) -> Formulation | None:
    if request.extend is not None or run.proved or run.should_stop():
        return None
    return request.problem.formulation.outline(request.study)


def _prove_large(run: Run, request: Request, start: Decision | None, size: float) -> None:
    """Try the whole model. If its proof is far off, improve the plan and the bound by other means, then resume."""
    outline, proof = _outline(run, request), None
    if outline is None or size < _HOPELESS_SIZE:
        # With no outline to fall back on, a short time limit must not cut off a proof that needs only seconds.
        least_share = 0.0 if outline else min(0.25, _FIRST_TRY_SECONDS / max(run.remaining_seconds, 1.0))
        tried_enough = run.stop_after(max(_FIRST_TRY_SHARE, least_share))
        proof = _exact_phase(run, request, give_up=lambda: tried_enough() and not _nearly_proved(run))
    if run.proved or run.should_stop():
        return
    _decomposition_phase(run, request, start, run.stop_after(_DECOMPOSITION_SHARE))
    if proof is not None and run.best is not None and proof.formulation.probes() and not run.should_stop():
        with run.phase("narrow") as phase:
            phase.notes = {"rounds": proof.narrow(run.stop_after(_NARROWING_SHARE))}
    if outline is not None:
        # A whole model that has not been through its root is unlikely to do better than the outline.
        give_up = run.stop_after(_OUTLINE_SHARE if proof is not None and proof.root_is_done else 1.0)
        _exact_phase(run, request, Proof(run, outline, request.solver), give_up)
    _exact_phase(run, request, proof)


def _nearly_proved(run: Run) -> bool:
    gap = relative_gap(run.history[-1].objective, run.history[-1].bound)
    return gap is not None and gap < _NEARLY_PROVED_GAP


def _decompose(run: Run, request: Request, start: Decision | None) -> None:
    if _decompose_options(request).warm_start:
        _opening_phase(run, request, start)
    _decomposition_phase(run, request, start, run.should_stop)


def _opening_phase(run: Run, request: Request, start: Decision | None) -> None:
    problem = request.problem
    brisk = problem.heuristic_options if request.heuristic == problem.heuristic else {}
    heuristic_phase(run, request, request.heuristic, start, _HEURISTIC_SHARE, brisk)


def _decompose_options(request: Request) -> DecomposeOptions:
    return DecomposeOptions().updated(request.options.get("decompose", {}))


def _decomposition_phase(run: Run, request: Request, start: Decision | None, should_stop: Callable[[], bool]) -> None:
    with run.phase("decompose") as phase:
        first = run.best
        if first is None:
            nearest = start if run.nearest_miss is None else run.nearest_miss
            first = request.problem.landscape(request.study, Search(request.seed, should_stop, start=nearest)).initial()
        decomposition = Decomposition(run, request, first, _decompose_options(request), should_stop)
        phase.notes = decomposition.notes
        decomposition.anneal()
        if run.best is None:
            run.nearest_miss = decomposition.current


def _quick_bound(run: Run, request: Request) -> None:
    if request.extend is None:  # an added cost term may be negative
        run.raise_bound(request.problem.formulation.quick_bound(request.study))


def _exact_phase(
    run: Run,
    request: Request,
    proof: Proof | None = None,
    give_up: Callable[[], bool] = lambda: False,
    widening: int = 0,
) -> Proof | None:
    """Begin a proof or go on with one, and return it. A model that is only a core is followed by a wider one."""
    if run.proved or run.should_stop():
        return proof
    with run.phase("outline" if proof and proof.formulation.is_outline else "milp") as phase:
        if proof is None:
            proof = Proof(run, _formulation(run, request, widening), request.solver)
        formulation, phase.notes = proof.formulation, proof.restart_notes()
        if run.best is not None and formulation.is_relaxation and request.method != "exact":
            landscape = request.problem.landscape(request.study, Search(request.seed, run.stop_after(0.05)))
            proof.expect(landscape.nearby(run.best))
        # A plan that was sought without the analyst's additions may be far from the best with them.
        trust_start = run.best is not None and request.extend is None and formulation.ceiling == math.inf
        if not formulation.can_widen:
            proof.advance(trust_start, give_up)
            return proof
        proof.advance(trust_start, run.stop_after(_CORE_SHARE), _CORE_NODES * 2**widening)
    return _exact_phase(run, request, None, give_up, widening + 1)


def _formulation(run: Run, request: Request, widening: int) -> Formulation:
    if request.extend is not None:
        return extended_formulation(request)
    return request.problem.formulation(request.study, reduction=Reduction(run.best, run.objective, widening))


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
