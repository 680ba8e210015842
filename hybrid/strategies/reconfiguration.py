"""Feeder reconfiguration: annealing, then one MILP with cuts. A network of many loops is decomposed first."""

from ...data.arrays import Decision
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ...heuristics.reconfiguration.landscape import ReconfigurationLandscape
from ...heuristics.reconfiguration.regions import ReconfigurationSplitter
from ...models.formulation import Formulation
from ...models.reconfiguration.chains.formulation import ChainFormulation
from ...models.reconfiguration.formulation import ReconfigurationFormulation, quick_bound
from ...physics.reconfiguration import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..run.stopping import GapStalls
from ..steps.decomposition import decompose
from ..steps.heuristic import opening
from ..steps.proving import Prover
from .strategy import Strategy

# With more loops the whole model is seldom proved in seconds, and with three times as many it never is.
MANY_LOOPS = 30


def hybrid(run: Run, request: Request[ReconfigurationStudy]) -> None:
    opening(run, request)
    run.raise_bound(quick_bound(request.study))
    prover, feeder = Prover(run, request, smallest_model), request.study.feeder
    loops = (feeder.closed | feeder.switchable).sum() - (~feeder.is_source).sum()
    if MANY_LOOPS < loops < 3 * MANY_LOOPS:
        prover.advance(until=GapStalls(run))
    if loops > MANY_LOOPS and not run.is_over:
        decompose(run, request, stall=2)
    prover.advance()


def exact(run: Run, request: Request[ReconfigurationStudy]) -> None:
    run.raise_bound(quick_bound(request.study))
    Prover(run, request, smallest_model).advance()


def smallest_model(study: ReconfigurationStudy) -> Formulation:
    if study.objective == "loss" and study.feeder.only_consumes:
        return ChainFormulation(study.feeder)
    return ReconfigurationFormulation(study, lean=True)


def local_model(study: ReconfigurationStudy, start: Decision) -> Formulation:
    return smallest_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=ReconfigurationFormulation,
    landscape=ReconfigurationLandscape,
    heuristic="sa",
    brisk={"stall": 1},
    splitter=ReconfigurationSplitter,
    local_model=local_model,
)
STRATEGY = Strategy(PARTS, hybrid, exact)
