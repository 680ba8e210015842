"""The methods, each as a short sequence of phases."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..data.arrays import Decision
from ..data.plans import to_decision
from ..heuristics.aco import ant_colony
from ..heuristics.ga import evolve
from ..heuristics.landscape import Search
from ..heuristics.sa import anneal
from ..heuristics.tabu import tabu_search
from ..models.formulation import Reduction
from .extension import extended_formulation
from .proof import Proof
from .request import DEFAULT_OPTIONS, Heuristic, Request, name_of
from .run import Run

_ENGINES: dict[str, Callable[[Any, Any], None]] = {"aco": ant_colony, "sa": anneal, "ga": evolve, "tabu": tabu_search}
_HEURISTIC_SHARE = 0.2
# What a core may take before a wider one is tried.
_CORE_SHARE, _CORE_NODES = 0.5, 500


def run_method(run: Run, request: Request, start: Decision | None) -> None:
    if request.method == "hybrid":
        _hybrid(run, request, start)
    elif request.method == "exact":
        _exact(run, request)
    else:
        heuristic_phase(run, request, request.method, start)


def _exact(run: Run, request: Request) -> None:
    _quick_bound(run, request)
    exact_phase(run, request)


def _hybrid(run: Run, request: Request, start: Decision | None) -> None:
    problem = request.problem
    brisk = problem.heuristic_options if request.heuristic == problem.heuristic else {}
    heuristic_phase(run, request, request.heuristic, start, _HEURISTIC_SHARE, brisk)
    _quick_bound(run, request)
    exact_phase(run, request)


def _quick_bound(run: Run, request: Request) -> None:
    if request.extend is None:  # an added cost term may be negative
        run.raise_bound(request.problem.formulation.quick_bound(request.study))


def exact_phase(run: Run, request: Request, widening: int = 0) -> None:
    if run.proved or run.should_stop():
        return
    with run.phase("milp") as phase:
        if request.extend is None:
            reduction = Reduction(run.best, run.objective, widening)
            formulation = request.problem.formulation(request.study, reduction=reduction)
        else:
            formulation = extended_formulation(request)
        # A plan that was sought without the analyst's additions may be far from the best with them.
        warm = run.best is not None and request.extend is None and formulation.ceiling == math.inf
        proof = Proof(run, formulation, request.solver, warm)
        phase.notes = proof.notes
        if run.best is not None and formulation.is_relaxation:
            landscape = request.problem.landscape(request.study, Search(request.seed, run.stop_after(0.1)))
            proof.expect(landscape.nearby(run.best))
        if not formulation.can_widen:
            proof.advance()
            return
        proof.advance(run.stop_after(_CORE_SHARE), _CORE_NODES * 2**widening)
    exact_phase(run, request, widening + 1)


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
        search = Search(request.seed, run.should_stop, run.offer_soon, start)
        landscape = request.problem.landscape(request.study, search)
        search.should_stop = run.stop_after(time_share)  # only now, since a first run has just compiled its loops
        own_defaults = {**DEFAULT_OPTIONS, "aco": landscape.colony_defaults, "sa": landscape.annealing_defaults}
        options = own_defaults[heuristic].updated({**(defaults or {}), **request.options.get(heuristic, {})})
        _ENGINES[heuristic](landscape, options)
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
