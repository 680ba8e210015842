"""Transmission expansion: ants, then Benders branch and cut or one MILP. If that stalls, more search and bound
tightening. On a large grid, the relaxation that gives the first bound gives the first plan too.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...data.arrays import Decision
from ...data.features import Feature
from ...data.problems.transmission.features import features
from ...data.problems.transmission.study import TransmissionStudy
from ...heuristics.transmission.landscape import TransmissionLandscape, is_large
from ...heuristics.transmission.regions import has_local_windows, splitter_for
from ...models.transmission.formulation import TransmissionFormulation
from ...models.transmission.terms import TransmissionTerms
from ...physics.transmission.evaluator import EVALUATOR
from ..kernel.general import Aggregation, FullModel
from ..kernel.routes import Router, Strategy
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.decomposition import decompose
from ..steps.heuristic import opening, search
from .benders import Benders
from .transport import LINEAR, TransportBound, dive

lazy_model = partial(TransmissionFormulation, lazy=True)


@dataclass(frozen=True)
class MeanScenarios(Aggregation[TransmissionStudy]):
    supports = LINEAR | {Feature.EXTENDED_INVESTMENTS}


def hybrid(router: Router[TransmissionStudy]) -> None:
    """A MILP's work grows with its priced states, and that of bound tightening with their square."""
    run, request, study = router.run, router.request, router.request.study
    if is_large(study):
        return large_grid(router)
    has_many_corridors = router.route(Benders).has_many_corridors(study)
    priced_states = max(sum(map(bool, map(study.weight, study.horizon.states))), 1)
    if router.admits(Benders):
        by_counts(router, has_many_corridors)
    else:
        opening(run, request)
        if has_many_corridors:
            patience_seconds = priced_states * router.route(FullModel).patience_seconds
            router.take_turns(FullModel, improve, patience_seconds=patience_seconds)
        if has_many_corridors and priced_states == 1 and not study.n_minus_1:
            tighten_bounds(router)
    router.advance(FullModel)


def tighten_bounds(router: Router[TransmissionStudy]) -> None:
    """It writes rows anew, which an extension may have read or edited."""
    if router.run.best is not None and router.request.extend is None and (prover := router.open(FullModel)):
        prover.tighten_bounds(lambda formulation: formulation)


def by_counts(router: Router[TransmissionStudy], has_many_corridors: bool) -> None:
    """The tree finds plans of its own, so a colony that the user has not chosen or tuned waits until it stalls.

    With many corridors and no outages, the MILP is the quicker unless the tree ends soon.
    """
    run, request, benders = router.run, router.request, router.route(Benders)
    waits = request.heuristic == PARTS.heuristic and PARTS.heuristic not in request.options

    def search_more(run: Run, request: Request[TransmissionStudy]) -> None:
        if waits:
            opening(run, request)
        if has_many_corridors:
            improve(run, request)

    opening(run, with_one_ant(request) if waits else request)
    if request.study.n_minus_1 or not has_many_corridors:
        router.take_turns(Benders, search_more)
        return router.advance(Benders)
    if waits:
        router.advance(Benders, may_pause=True, patience_nodes=benders.trial_nodes)
        opening(run, request)
    router.advance(Benders, may_pause=True, patience_nodes=benders.trial_nodes)
    if run.shown_gap > benders.wide_gap:
        improve(run, request)
        tighten_bounds(router)


def improve(run: Run, request: Request[TransmissionStudy]) -> None:
    """Where circuits pay by a cheaper dispatch, annealing finds plans that the windows' MILPs do not."""
    if run.is_over:
        return
    if request.study.has_costs and run.best is not None:
        search(run, replace(request, start=run.best), "sa", {"iterations": 1})
    else:
        decompose(run, request, stall=2)


def with_one_ant(request: Request[TransmissionStudy]) -> Request[TransmissionStudy]:
    return replace(request, parts=replace(PARTS, brisk={**PARTS.brisk, "ants": 1, "iterations": 1}))


def large_grid(router: Router[TransmissionStudy]) -> None:
    """The full model comes last, since its first linear programme alone may take minutes."""
    run, request = router.run, dive(router)
    if not run.is_over:
        opening(run, with_one_ant(request))
    if has_local_windows(request.study) and not run.is_over:
        decompose(run, request, stall=5)
    router.advance(FullModel)


def local_model(study: TransmissionStudy, start: Decision, has_side: bool) -> TransmissionFormulation:
    return lazy_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    features=features,
    formulation=TransmissionFormulation,
    terms=TransmissionTerms(),
    landscape=TransmissionLandscape,
    heuristic="aco",
    brisk={"stall": 3, "ants": 6, "beta": 1, "elitist": 4, "trail_floor": 0.01},
    splitter=splitter_for,
    local_model=local_model,
    elastic=partial(TransmissionFormulation, elastic=True),
)
STRATEGY = Strategy(PARTS, (TransportBound(), MeanScenarios(), Benders(), FullModel(lean=lazy_model)), hybrid)
