"""The methods, each as a short sequence of phases."""

from ..data.arrays import Decision
from ..heuristics.landscape import Search
from ..heuristics.options import DecomposeOptions
from ..models.formulation import Formulation
from .run.request import Request
from .run.state import Run
from .steps.phases import decomposition_phase, heuristic_phase, milp_phase, narrowing_phase, outline_phase
from .steps.proof import Proof

# Shares of the time that remains when a phase begins.
_HEURISTIC_SHARE = 0.2
_ROUNDING_SHARE = 0.5
_FIRST_TRY_SHARE = 0.06
_NEARLY_PROVED_SHARE = 0.3
_DECOMPOSITION_SHARE = 0.4
_LONE_DECOMPOSITION_SHARE = 0.7
_OUTLINE_SHARE = 0.5
_NARROWING_SHARE = 0.5

_FIRST_TRY_SECONDS = 8.0
_NEARLY_PROVED_GAP = 0.03


def run_method(run: Run, request: Request, start: Decision | None) -> None:
    if request.method == "hybrid":
        _hybrid(run, request, start)
    elif request.method == "exact":
        _quick_bound(run, request)
        _prove(run, request)
    elif request.method == "decompose":
        _decompose(run, request, start)
    else:
        heuristic_phase(run, request, request.method, start)


def _hybrid(run: Run, request: Request, start: Decision | None) -> None:
    _opening(run, request, start)
    _quick_bound(run, request)
    problem = request.problem
    if problem.rounding and not run.is_over:
        with run.phase("rounding"):
            if (rounded := problem.round_plan(request.study, run.stop_after(_ROUNDING_SHARE))) is not None:
                run.offer(rounded)
            _quick_bound(run, request)  # rounding may have refined it
    splitter = problem.splitter(request.study, Search(request.seed)) if problem.regions else None
    if request.extend is None and splitter is not None and (size := splitter.relative_size()) > 1:
        _prove_large(run, request, start, worth_a_try=size < splitter.hopeless_size)
    else:
        _prove(run, request)


def _decompose(run: Run, request: Request, start: Decision | None) -> None:
    options = DecomposeOptions().updated(request.options.get("decompose", {}))
    if options.warm_start:
        _opening(run, request, start)
    decomposition_phase(run, request, start, options, run.should_stop)


def _prove(run: Run, request: Request) -> None:
    outline = _outline(run, request)
    if outline is not None and outline.prices_exactly:
        outline_phase(run, request, outline, run.stop_after(_OUTLINE_SHARE))
    milp_phase(run, request)


def _prove_large(run: Run, request: Request, start: Decision | None, worth_a_try: bool) -> None:
    """Try the whole model. If its proof is far off, improve the plan and the bound by other means, then resume."""
    proof = _first_try(run, request) if worth_a_try else None
    outline = _outline(run, request)
    if not run.is_over:
        # Where the whole model has a chance, it needs the time more than a stalled decomposition does.
        options = DecomposeOptions(stall=2 if proof else 3).updated(request.options.get("decompose", {}))
        share = _DECOMPOSITION_SHARE if proof or outline else _LONE_DECOMPOSITION_SHARE
        decomposition_phase(run, request, start, options, run.stop_after(share))
    if outline is not None:
        # A whole model that has not been through its root is unlikely to do better than the outline.
        outline_phase(run, request, outline, run.stop_after(_OUTLINE_SHARE if proof and proof.root_is_done else 1.0))
    if proof is not None:
        narrowing_phase(run, proof, run.stop_after(_NARROWING_SHARE))
    milp_phase(run, request, proof)


def _first_try(run: Run, request: Request) -> Proof | None:
    """A short time limit must not cut off a proof that needs only seconds, nor a long try starve the plan."""
    share = max(_FIRST_TRY_SHARE, min(0.25, _FIRST_TRY_SECONDS / max(run.remaining_seconds, 1.0)))
    tried_enough, tried_too_long = run.stop_after(share), run.stop_after(_NEARLY_PROVED_SHARE)

    def give_up() -> bool:
        gap = run.history[-1].gap
        return tried_too_long() or (tried_enough() and (gap is None or gap >= _NEARLY_PROVED_GAP))

    return milp_phase(run, request, give_up=give_up)


def _opening(run: Run, request: Request, start: Decision | None) -> None:
    problem = request.problem
    brisk = problem.heuristic_options if request.heuristic == problem.heuristic else {}
    heuristic_phase(run, request, request.heuristic, start, _HEURISTIC_SHARE, brisk)


def _outline(run: Run, request: Request) -> Formulation | None:
    return (
        None
        if request.extend is not None or run.is_over
        else request.problem.formulation.outline(request.lenient_study)
    )


def _quick_bound(run: Run, request: Request) -> None:
    if request.extend is None:  # an added cost term may be negative
        run.raise_bound(request.problem.formulation.quick_bound(request.study))
