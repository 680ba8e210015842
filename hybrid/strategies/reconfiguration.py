"""Feeder reconfiguration: annealing, then one MILP with cuts.

If that stalls on a network of many loops, a tree that takes cuts at every node goes on, with decomposition.
"""

from typing import TYPE_CHECKING, cast

from ...data.arrays import Decision
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ...heuristics.reconfiguration.landscape import ReconfigurationLandscape
from ...heuristics.reconfiguration.regions import ReconfigurationSplitter
from ...models.formulation import Formulation
from ...models.reconfiguration.chains.bound_tightening import ChainBoundTightening
from ...models.reconfiguration.chains.extended import ChainedExtension, reads_only_loss
from ...models.reconfiguration.chains.formulation import ChainFormulation
from ...models.reconfiguration.formulation import ReconfigurationFormulation, quick_bound
from ...physics.reconfiguration import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..run.stopping import GapStalls
from ..steps.cut_loop import Proof
from ..steps.decomposition import decompose
from ..steps.enclosing import enclose
from ..steps.heuristic import opening
from ..steps.proving import Prover
from .strategy import Strategy, prove_extended

if TYPE_CHECKING:
    from ..steps.extension import ExtendedJudge

# With more loops the whole model is seldom proved in seconds, and with three times as many it never is.
MANY_LOOPS = 30
# The tree's first nodes are slow, since each tries many splits.
_TREE_START_SECONDS = 15.0


def hybrid(run: Run, request: Request[ReconfigurationStudy]) -> None:
    opening(run, request)
    run.raise_bound(quick_bound(request.study))
    prover, feeder = Prover(run, request, smallest_model), request.study.feeder
    loops = (feeder.closed | feeder.switchable).sum() - (~feeder.is_source).sum()
    is_within_reach = MANY_LOOPS < loops < 3 * MANY_LOOPS
    if is_within_reach:
        prover.advance(until=GapStalls(run))
    elif loops > MANY_LOOPS:
        dual_bound(run, request)
    if branches := is_within_reach and can_branch(run, request):
        prover.branch(until=GapStalls(run, _TREE_START_SECONDS))
    if loops > MANY_LOOPS and not run.is_over:
        decompose(run, request, stall=2)
    if branches:
        prover.branch()
    prove(prover, request.study)


def can_branch(run: Run, request: Request[ReconfigurationStudy]) -> bool:
    return request.study.objective == "loss" and request.solver.is_default and run.best is not None


def exact(run: Run, request: Request[ReconfigurationStudy]) -> None:
    run.raise_bound(quick_bound(request.study))
    prove(Prover(run, request, smallest_model), request.study)


def dual_bound(run: Run, request: Request[ReconfigurationStudy]) -> None:
    """Nearly the bound of the linear relaxation, where solving that would take minutes."""
    study = request.parts.evaluator.lenient(request.study)
    if study.objective == "loss" and study.feeder.only_consumes and run.best is not None and not run.is_over:
        with run.phase("ascent"):
            # Not at the top, since scipy.optimize would add a twentieth to a small solve's whole process.
            from ...models.reconfiguration.chains.dual import dual_bounds_kw

            for bound in dual_bounds_kw(study):
                run.raise_bound(bound)


def prove(prover: Prover, study: ReconfigurationStudy) -> None:
    """Where power flows both ways and the chain model offers only infeasible plans, it is narrowed."""
    run, may_narrow = prover.run, study.objective == "loss" and not study.feeder.only_consumes
    stalls, was_misled = GapStalls(run), False

    def is_misled() -> bool:
        nonlocal was_misled  # since the solver may still find a plan while it halts
        was_misled = was_misled or (may_narrow and run.best is None and prover.misses > 0 and stalls())
        return was_misled

    prover.advance(until=is_misled)
    if was_misled and not run.is_over:
        with run.phase("narrow") as phase:
            phase.notes = {"rounds": enclose(cast(Proof, prover.proof), ChainBoundTightening(prover.formulation.flows))}
        prover.advance()


def smallest_model(study: ReconfigurationStudy) -> Formulation:
    return ChainFormulation(study) if study.objective == "loss" else ReconfigurationFormulation(study, lean=True)


def extended(run: Run, request: Request[ReconfigurationStudy], judge: "ExtendedJudge") -> None:
    additions = judge.extended

    def chained(study: ReconfigurationStudy) -> Formulation:
        return ChainedExtension(cast(ReconfigurationFormulation, judge.another_formulation(study)), study)

    whole = cast(ReconfigurationFormulation, additions.formulation)
    is_on_switches = additions.leeway is None and reads_only_loss(whole, additions.restricted, additions.rows)
    if request.study.objective == "loss" and is_on_switches:
        Prover(run, request, chained).advance()
    else:
        prove_extended(run, request, judge)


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
STRATEGY = Strategy(PARTS, hybrid, exact, extended=extended)
