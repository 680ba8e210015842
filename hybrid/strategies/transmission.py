"""Transmission expansion: ants, then one MILP or a search over counts. If that stalls, decompose and narrow.

On a large grid, a relaxation gives the first bound and the first plan.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...data.arrays import Decision
from ...data.problems.transmission.study import TransmissionStudy
from ...heuristics.transmission.landscape import TransmissionLandscape, is_large
from ...heuristics.transmission.regions import has_local_windows, splitter_for
from ...models.transmission.formulation import TransmissionFormulation
from ...physics.transmission.evaluator import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..run.stopping import GapStalls
from ..steps.branching.search import Branching, can_branch
from ..steps.decomposition import decompose
from ..steps.diving import Diver
from ..steps.heuristic import opening, search
from ..steps.proving import Prover
from .strategy import Strategy

# With more corridors that can grow, the whole model is seldom proved in seconds.
MANY_CORRIDORS = 64

lazy_model = partial(TransmissionFormulation, lazy=True)


def hybrid(run: Run, request: Request[TransmissionStudy]) -> None:
    study, prover = request.study, Prover(run, request, lazy_model)
    if is_large(study):
        return large_grid(run, request)
    if (has_many_corridors(study) or study.n_minus_1 or len(study.conditions) > 1) and can_branch(request):
        by_counts(run, request)
    else:
        opening(run, request)
        run.raise_bound(study.cost_floor)
        if has_many_corridors(study):
            prover.advance(until=GapStalls(run))
            improve(run, request)
    if has_many_corridors(study) and not study.n_minus_1:
        prover.narrow()
    prover.advance()


def has_many_corridors(study: TransmissionStudy) -> bool:
    return int(np.count_nonzero(study.max_new)) > MANY_CORRIDORS


def by_counts(run: Run, request: Request[TransmissionStudy]) -> None:
    """The search finds plans of its own, so a colony that the user has not chosen or tuned waits until it stalls.
    It then goes on, unless narrowing can take over."""
    waits = request.heuristic == PARTS.heuristic and PARTS.heuristic not in request.options
    opening(run, with_ants(request, ants=1, iterations=1) if waits else request)
    run.raise_bound(request.study.cost_floor)
    branching = Branching(run, request)
    branching.advance(until=GapStalls(run))
    if waits and not run.is_over:
        opening(run, request)
    if has_many_corridors(request.study):
        improve(run, request)
    if request.study.n_minus_1 or not has_many_corridors(request.study):
        branching.advance()


def improve(run: Run, request: Request[TransmissionStudy]) -> None:
    """Where circuits pay by a cheaper dispatch, annealing finds plans that the windows' MILPs do not."""
    if run.is_over:
        return
    if request.study.has_costs and run.best is not None:
        search(run, replace(request, start=run.best), "sa", {"iterations": 1})
    else:
        decompose(run, request, stall=2)


def with_ants(request: Request[TransmissionStudy], **options: int) -> Request[TransmissionStudy]:
    return replace(request, parts=replace(PARTS, brisk={**PARTS.brisk, **options}))


def large_grid(run: Run, request: Request[TransmissionStudy]) -> None:
    """The whole model comes last, since its first linear programme alone may take minutes."""
    run.raise_bound(request.study.cost_floor)
    diver = Diver(run, request)
    diver.relax()
    request = diver.dive()
    if not run.is_over:
        opening(run, with_ants(request, ants=1, iterations=1))
    if has_local_windows(request.study) and not run.is_over:
        decompose(run, request, stall=5)
    Prover(run, request, lazy_model).advance()


def exact(run: Run, request: Request[TransmissionStudy]) -> None:
    run.raise_bound(request.study.cost_floor)
    if is_large(request.study):
        Diver(run, request).relax()
    Prover(run, request, lazy_model).advance()


def local_model(study: TransmissionStudy, start: Decision) -> TransmissionFormulation:
    return lazy_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=TransmissionFormulation,
    landscape=TransmissionLandscape,
    heuristic="aco",
    brisk={"stall": 3, "ants": 6, "beta": 1, "elitist": 4, "trail_floor": 0.01},
    splitter=splitter_for,
    local_model=local_model,
    elastic=partial(TransmissionFormulation, elastic=True),
)
STRATEGY = Strategy(PARTS, hybrid, exact)
