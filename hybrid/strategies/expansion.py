"""Distribution expansion: annealing, then a partition into feeders. Where those are too many, the arc model."""

from functools import partial

from ...data.arrays import Decision
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.expansion.landscape import ExpansionLandscape
from ...heuristics.expansion.regions import ExpansionSplitter
from ...models.expansion.formulation import ExpansionFormulation
from ...models.expansion.partition.local import FeederPool, has_few_trees, local_partition
from ...models.formulation import Formulation
from ...physics.expansion import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..run.stopping import GapStalls
from ..steps.decomposition import decompose, is_warm
from ..steps.heuristic import opening
from ..steps.partition.listing import list_feeders
from ..steps.partition.rounding import SmoothRelaxation
from ..steps.partition.search import PartitionSearch
from ..steps.proving import Prover
from .strategy import Strategy

# Up to this many trees for each bus are listed at once. More, up to about 1 GB, wait until the arc model stalls.
TREES_PER_BUS, MOST_TREES = 5000, 16_000_000
# With more buses the simplex method is slow. The smooth relaxation holds every tree, so they must be few.
MANY_BUSES, SMOOTH_TREES = 600, 1_000_000

arc_model = partial(ExpansionFormulation, lean=True)


def hybrid(run: Run, request: Request[ExpansionStudy]) -> None:
    opening(run, request)
    exact(run, request)


def exact(run: Run, request: Request[ExpansionStudy]) -> None:
    run.raise_bound(0.0)
    buses, arcs = len(request.study.feeder.bus_ids), Prover(run, request, arc_model)
    lagrangian = list_feeders(run, request, min(TREES_PER_BUS * buses, MOST_TREES))
    if lagrangian is None and TREES_PER_BUS * buses < MOST_TREES:
        arcs.advance(until=GapStalls(run))
        lagrangian = list_feeders(run, request, MOST_TREES)
    if lagrangian is None:
        improve(run, request)
    else:
        partition = PartitionSearch(run, request, lagrangian)
        if buses > MANY_BUSES and lagrangian.tree_count < SMOOTH_TREES:
            smooth = SmoothRelaxation(run, request, lagrangian, proves=True)
            partition.start_from(*smooth.climb())
            decompose(run, request, smooth.rounded(), warm_start=False, stall=1)
        else:
            partition.advance(until=GapStalls(run))
            improve(run, request)
        partition.advance()
    arcs.advance()


def by_local_networks(run: Run, request: Request[ExpansionStudy]) -> None:
    first = None
    if is_warm(request):
        opening(run, request)
        is_large = len(request.study.feeder.bus_ids) > MANY_BUSES
        if is_large and (lagrangian := list_feeders(run, request, SMOOTH_TREES)):
            smooth = SmoothRelaxation(run, request, lagrangian, proves=False)
            smooth.climb()
            first = smooth.rounded()
    decompose(run, request, first)


def improve(run: Run, request: Request[ExpansionStudy]) -> None:
    if request.method == "hybrid" and not run.is_over:
        decompose(run, request, stall=1)


def local_model(study: ExpansionStudy, start: Decision) -> Formulation:
    return local_partition(study, start) or arc_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=ExpansionFormulation,
    landscape=ExpansionLandscape,
    heuristic="sa",
    brisk={"iterations": 1, "cooling": 0.6},
    splitter=partial(ExpansionSplitter, is_easy=has_few_trees),
    local_model=local_model,
    pool=FeederPool,
)
STRATEGY = Strategy(PARTS, hybrid, exact, by_local_networks)
