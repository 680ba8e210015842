"""Distribution expansion: annealing, then a partition into feeders. Where those are too many, the arc model.

Each step does nothing once the run is proved or out of time.
"""

from functools import partial

from ...data.arrays import Decision
from ...data.problems.expansion.features import features
from ...data.problems.expansion.study import ExpansionStudy
from ...heuristics.expansion.landscape import ExpansionLandscape
from ...heuristics.expansion.regions import ExpansionSplitter
from ...heuristics.expansion.staged import StagedLandscape, StageSplitter
from ...heuristics.landscape import Landscape, Search
from ...heuristics.regions import Splitter
from ...models.expansion.formulation import ExpansionFormulation
from ...models.expansion.partition.local import FeederPool, has_few_trees, local_partition
from ...models.expansion.terms import ExpansionTerms
from ...models.formulation import Formulation
from ...physics.expansion.evaluator import EVALUATOR
from ..feeder.routes import FeederModel
from ..kernel.routes import Router, Strategy
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.decomposition import decompose, is_warm
from ..steps.heuristic import opening
from .branch_and_price import BranchAndPrice
from .rounding import SmoothRelaxation
from .routes import (
    BindingScenarios,
    Floor,
    MeanScenarios,
    Partition,
    PartitionOverStages,
    Stages,
    TransportBound,
    TreePrices,
    list_feeders,
)

arc_model = partial(ExpansionFormulation, lean=True)


def hybrid(router: Router[ExpansionStudy]) -> None:
    opening(router.run, router.request)
    exact(router)


def exact(router: Router[ExpansionStudy]) -> None:
    run, request, partition = router.run, router.request, router.route(Partition)
    if not request.study.is_static:
        router.advance(Stages)
        return improve(run, request)
    tree = router.open(Partition)
    if (
        tree is None
        and router.admits(Partition)
        and partition.trees_per_bus * len(request.study.feeder.bus_ids) < partition.most_trees
    ):
        router.advance(FeederModel, may_pause=True)
        tree = router.open(Partition, trees_per_bus=partition.most_trees)
    if tree is None:
        improve(run, request)
    else:
        before_partition(router, tree)


def before_partition(router: Router[ExpansionStudy], tree: BranchAndPrice) -> None:
    run, request, partition = router.run, router.request, router.route(Partition)
    buses = len(request.study.feeder.bus_ids)
    has_short_feeders = tree.lagrangian.tree_count <= partition.short_trees_per_bus * buses
    if has_short_feeders and buses > partition.many_buses:
        smooth = SmoothRelaxation(run, request, tree.lagrangian, proves=True)
        tree.start_from(*smooth.climb())
        decompose(run, request, smooth.rounded(), warm_start=False, stall=1)
    elif has_short_feeders:
        router.take_turns(Partition, improve)
    elif buses > partition.many_buses:
        improve(run, request)


def by_local_networks(run: Run, request: Request[ExpansionStudy]) -> None:
    first, partition, buses = None, Partition(), len(request.study.feeder.bus_ids)
    if is_warm(request):
        opening(run, request)
        is_large = buses > partition.many_buses and not run.is_over
        if is_large and (
            listed := list_feeders(run, request.without_extension(), partition.short_trees_per_bus * buses)
        ):
            smooth = SmoothRelaxation(run, request, listed, proves=False)
            smooth.climb()
            first = smooth.rounded()
    decompose(run, request, first)


def improve(run: Run, request: Request[ExpansionStudy]) -> None:
    if request.method == "hybrid" and not run.is_over:
        decompose(run, request, stall=1)


def landscape(study: ExpansionStudy, search: Search) -> Landscape:
    return (ExpansionLandscape if study.is_static else StagedLandscape)(study, search)


def splitter(study: ExpansionStudy, search: Search) -> Splitter:
    return (ExpansionSplitter if study.is_static else StageSplitter)(study, search, is_easy=has_few_trees)


def local_model(study: ExpansionStudy, start: Decision, has_side: bool) -> Formulation:
    return local_partition(study, start) or arc_model(study)


PARTS = Parts(
    evaluator=EVALUATOR,
    features=features,
    formulation=ExpansionFormulation,
    terms=ExpansionTerms(),
    landscape=landscape,
    heuristic="sa",
    brisk={"iterations": 1, "cooling": 0.6},
    splitter=splitter,
    local_model=local_model,
    pool=FeederPool,
)
ROUTES = (
    Floor(),
    MeanScenarios(),
    BindingScenarios(),
    TransportBound(),
    Stages(),
    Partition(),
    PartitionOverStages(),
    TreePrices(),
    FeederModel(lean=arc_model, drops_plans=True),
)
STRATEGY = Strategy(PARTS, ROUTES, hybrid, exact, by_local_networks)
