"""Transformer sizing: ants, a Lagrangian bound and its rounding, then MILPs over ever wider cores of stints."""

from functools import partial
from itertools import count

from ...data.problems.transformer.study import TransformerStudy
from ...heuristics.transformer.landscape import TransformerLandscape
from ...models.transformer.bound import best_dual, reduced_stints
from ...models.transformer.formulation import TransformerFormulation, elastic_model
from ...models.transformer.rounding import round_plan
from ...physics.transformer.evaluator import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.heuristic import opening
from ..steps.proving import Prover
from .strategy import Strategy

_FIRST_CORE_NODES = 500


def hybrid(run: Run, request: Request[TransformerStudy]) -> None:
    opening(run, request)
    run.raise_bound(best_dual(request.study).bound)
    if not run.is_over:
        with run.phase("rounding"):
            if (rounded := round_plan(request.study, run.should_stop)) is not None:
                run.offer(rounded)
            run.raise_bound(best_dual(request.study).bound)  # which rounding refines
    exact(run, request)


def exact(run: Run, request: Request[TransformerStudy]) -> None:
    run.raise_bound(best_dual(request.study).bound)
    for widening in count():
        if run.is_over:
            return
        core = reduced_stints(request.study, run.best, run.objective, widening)
        prover = Prover(run, request, partial(TransformerFormulation, core=core), core.ceiling)
        prover.advance(node_limit=_FIRST_CORE_NODES * 2**widening if core.can_widen else None)
        if not core.can_widen:
            return


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=TransformerFormulation,
    landscape=TransformerLandscape,
    heuristic="aco",
    brisk={"ants": 4, "iterations": 3, "stall": 1, "local_search": True},
    elastic=elastic_model,
)
STRATEGY = Strategy(PARTS, hybrid, exact)
