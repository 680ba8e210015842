"""Distribution expansion: annealing, then one MILP with cuts. A large network is decomposed first."""

from functools import partial

from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.expansion.landscape import ExpansionLandscape
from ...heuristics.expansion.regions import ExpansionSplitter
from ...models.expansion.formulation import ExpansionFormulation
from ...physics.expansion import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.decomposition import decompose
from ..steps.heuristic import opening
from ..steps.proving import Prover
from .strategy import Strategy

# With more choices of line, the whole model rarely improves a good plan.
MANY_LINES = 250

lean_model = partial(ExpansionFormulation, lean=True)


def hybrid(run: Run, request: Request[ExpansionStudy]) -> None:
    opening(run, request)
    if request.study.usable[request.study.can_close].sum() > MANY_LINES:
        decompose(run, request)
    exact(run, request)


def exact(run: Run, request: Request[ExpansionStudy]) -> None:
    run.raise_bound(0.0)
    Prover(run, request, lean_model).advance()


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=ExpansionFormulation,
    landscape=ExpansionLandscape,
    heuristic="sa",
    brisk={"stall": 1},
    splitter=ExpansionSplitter,
    local_model=lean_model,
)
STRATEGY = Strategy(PARTS, hybrid, exact)
