"""Feeder reconfiguration: annealing, then the chain model as a MILP with cuts.

If that stalls on a network of many loops, a tree that takes cuts at every node goes on, in turns with decomposition.
"""

from dataclasses import replace
from functools import partial

from ...data.arrays import Decision
from ...data.problems.reconfiguration.features import features
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ...heuristics.reconfiguration.landscape import ReconfigurationLandscape
from ...heuristics.reconfiguration.regions import ReconfigurationSplitter
from ...models.formulation import Formulation
from ...models.reconfiguration.chains.formulation import ChainFormulation
from ...models.reconfiguration.formulation import ReconfigurationFormulation
from ...models.reconfiguration.terms import ReconfigurationTerms
from ...physics.reconfiguration import EVALUATOR
from ..feeder.routes import FeederModel
from ..kernel.routes import Router, Strategy
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.decomposition import decompose
from ..steps.heuristic import opening
from .routes import BranchAndCut, ChainMilp, DualAscent, MeanScenarios, Meshed, loop_count

lean_model = partial(ReconfigurationFormulation, lean=True)


def hybrid(router: Router[ReconfigurationStudy]) -> None:
    tree = router.route(BranchAndCut)
    opening(router.run, router.request)
    router.advance(DualAscent)
    if router.request.extend is not None:
        return router.take_turns(BranchAndCut, search_again) if router.admits(BranchAndCut) else None
    if not tree.misfit(router.request):
        router.advance(ChainMilp if router.admits(ChainMilp) else FeederModel, may_pause=True)
    if loop_count(router.request.study) > tree.few_loops:
        router.take_turns(BranchAndCut, partial(decompose, stall=2))


def search_again(run: Run, request: Request[ReconfigurationStudy]) -> None:
    opening(run, replace(request, start=run.best))


def local_model(study: ReconfigurationStudy, start: Decision, has_side: bool) -> Formulation:
    return ChainFormulation(study, not has_side) if features(study) <= ChainMilp.supports else lean_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    features=features,
    formulation=ReconfigurationFormulation,
    terms=ReconfigurationTerms(),
    landscape=ReconfigurationLandscape,
    heuristic="sa",
    brisk={"stall": 1},
    splitter=ReconfigurationSplitter,
    local_model=local_model,
)
ROUTES = Meshed(), MeanScenarios(), DualAscent(), BranchAndCut(), ChainMilp(), FeederModel(lean=lean_model)
STRATEGY = Strategy(PARTS, ROUTES, hybrid)
