"""Distribution expansion: annealing, then a partition into feeders. Where those are too many, the arc model.

A tree is a feeder before its conductors are chosen. Each step does nothing once the run is proved or out of time.
"""

from functools import partial
from typing import TYPE_CHECKING, cast

from ...data.arrays import Decision
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.expansion.landscape import ExpansionLandscape
from ...heuristics.expansion.regions import ExpansionSplitter
from ...heuristics.expansion.staged import StagedLandscape, StageSplitter
from ...heuristics.landscape import Landscape, Search
from ...heuristics.regions import Splitter
from ...models.expansion.formulation import ExpansionFormulation
from ...models.expansion.partition.bound import Lagrangian
from ...models.expansion.partition.local import FeederPool, has_few_trees, local_partition
from ...models.expansion.partition.staged import StagedPartition, staged_columns
from ...models.expansion.trees import TreeFormulation, trees_if_few, with_tree_prices
from ...models.formulation import Formulation
from ...physics.expansion.evaluator import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..run.stopping import GapStalls
from ..steps.decomposition import decompose, is_warm
from ..steps.heuristic import opening
from ..steps.partition.listing import list_feeders
from ..steps.partition.rounding import SmoothRelaxation
from ..steps.partition.search import PartitionSearch
from ..steps.proving import Prover
from ..steps.stages import StagesApart
from .strategy import Strategy, prove_extended

if TYPE_CHECKING:
    from ..steps.extension import ExtendedJudge

# Up to this many trees for each bus are listed at once. More, up to about 1 GB, wait until the arc model stalls.
TREES_PER_BUS, MOST_TREES = 5000, 16_000_000
# With more buses the simplex method is slow on the partition.
MANY_BUSES = 600
# Short feeders have at most this many trees for each bus. They all fit the smooth relaxation, and local MILPs.
SHORT_TREES_PER_BUS = 100
# A model without a power flow is given up after this many plans that broke a limit; if large, once it stalls.
MANY_MISSES = 10
# With more buses, the trees make the arc model's first linear programme take minutes.
FEW_BUSES = 150

arc_model = partial(ExpansionFormulation, lean=True)


def hybrid(run: Run, request: Request[ExpansionStudy]) -> None:
    opening(run, request)
    exact(run, request)


def exact(run: Run, request: Request[ExpansionStudy]) -> None:
    run.raise_bound(0.0)
    (one_stage if request.study.is_static else over_stages)(run, request)


def over_stages(run: Run, request: Request[ExpansionStudy]) -> None:
    StagesApart(run, request, exact).advance()
    improve(run, request)
    if not run.is_over and (columns := staged_columns(request.study, run.should_stop)) is not None:
        Prover(run, request, partial(StagedPartition, columns=columns)).advance()
    Prover(run, request, arc_model).advance()


def one_stage(run: Run, request: Request[ExpansionStudy]) -> None:
    buses, arcs = len(request.study.feeder.bus_ids), Prover(run, request, arc_model)
    listed = list_feeders(run, request, min(TREES_PER_BUS * buses, MOST_TREES))
    if listed is None and TREES_PER_BUS * buses < MOST_TREES:
        arcs.advance(until=GapStalls(run))
        listed = list_feeders(run, request, MOST_TREES)
    if listed is None:
        improve(run, request)
    else:
        by_partition(run, request, listed)
    arcs.advance()


def by_partition(run: Run, request: Request[ExpansionStudy], listed: Lagrangian) -> None:
    partition, buses = PartitionSearch(run, request, listed), len(request.study.feeder.bus_ids)
    has_short_feeders = listed.tree_count <= SHORT_TREES_PER_BUS * buses
    if has_short_feeders and buses > MANY_BUSES:
        smooth = SmoothRelaxation(run, request, listed, proves=True)
        partition.start_from(*smooth.climb())
        decompose(run, request, smooth.rounded(), warm_start=False, stall=1)
    elif has_short_feeders:
        partition.advance(until=GapStalls(run))
        improve(run, request)
    elif buses > MANY_BUSES:
        improve(run, request)
    partition.advance()


def by_local_networks(run: Run, request: Request[ExpansionStudy]) -> None:
    first = None
    if is_warm(request):
        opening(run, request)
        buses = len(request.study.feeder.bus_ids)
        if buses > MANY_BUSES and (listed := list_feeders(run, request, SHORT_TREES_PER_BUS * buses)):
            smooth = SmoothRelaxation(run, request, listed, proves=False)
            smooth.climb()
            first = smooth.rounded()
    decompose(run, request, first)


def extended(run: Run, request: Request[ExpansionStudy], judge: "ExtendedJudge") -> None:
    """Under `hybrid`, this follows `opening`.

    The trees hold while the supply is the case's. They can stand in for the power flow if nothing reads that.
    """
    additions, feeder = judge.extended, request.study.feeder
    is_small = len(feeder.bus_ids) <= FEW_BUSES
    changes_supply = additions.leeway is not None
    trees = None if changes_supply else trees_if_few(additions.study, run.should_stop)

    def whole(study: ExpansionStudy) -> ExpansionFormulation:
        return cast(ExpansionFormulation, judge.another_formulation(study))

    if trees is not None and request.study.only_consumes and not additions.touches_state:
        prover, stalls = Prover(run, request, lambda study: TreeFormulation(whole(study), trees)), GapStalls(run)
        prover.advance(until=lambda: prover.misses > MANY_MISSES and (is_small or stalls()))
    if trees is not None and is_small:
        Prover(run, request, lambda study: with_tree_prices(whole(study), trees)).advance()
    else:
        prove_extended(run, request, judge)


def improve(run: Run, request: Request[ExpansionStudy]) -> None:
    if request.method == "hybrid" and not run.is_over:
        decompose(run, request, stall=1)


def landscape(study: ExpansionStudy, search: Search) -> Landscape:
    return (ExpansionLandscape if study.is_static else StagedLandscape)(study, search)


def splitter(study: ExpansionStudy, search: Search) -> Splitter:
    return (ExpansionSplitter if study.is_static else StageSplitter)(study, search, is_easy=has_few_trees)


def local_model(study: ExpansionStudy, start: Decision) -> Formulation:
    return local_partition(study, start) or arc_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=ExpansionFormulation,
    landscape=landscape,
    heuristic="sa",
    brisk={"iterations": 1, "cooling": 0.6},
    splitter=splitter,
    local_model=local_model,
    pool=FeederPool,
)
STRATEGY = Strategy(PARTS, hybrid, exact, decompose=by_local_networks, extended=extended)
