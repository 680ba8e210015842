"""The routes to a bound on an expansion. A tree is a feeder before its conductors are chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ...data.features import ANY_SOLVER, HORIZON, ON_DECISIONS, RESTRICTIONS, SIDE, Feature
from ...data.problems.expansion.study import ExpansionStudy
from ...data.problems.feeder.features import ACTIVE
from ...models.expansion.floor import cost_floor
from ...models.expansion.formulation import ExpansionFormulation
from ...models.expansion.partition.bound import Lagrangian, listed
from ...models.expansion.partition.network import SUPPORTED
from ...models.expansion.partition.staged import StagedPartition, staged_columns
from ...models.expansion.transport import transport_model
from ...models.expansion.trees import trees_if_few, with_tree_prices
from ..kernel.general import Aggregation, Milp, QuickBound
from ..kernel.routes import DeclinedError, Route, Router, features_of
from ..run.reduction import Reduction
from ..run.request import Request
from ..run.state import Run
from ..run.stopping import GapStalls, never
from ..solvers import Watch, open_solver
from ..steps.proving import Prover
from .branch_and_price import BranchAndPrice
from .stages import StagesApart

_CONSUMING = ANY_SOLVER | {Feature.SCENARIOS, Feature.SEVERAL_PEAKS}
_ANY_NETWORK = _CONSUMING | ACTIVE | HORIZON | {Feature.SHUNTS, Feature.HIGH_FLOOR}
_ON_INVESTMENTS = {Feature.EXTENDED_INVESTMENTS, Feature.EXTENDED_VARIABLES, Feature.EXTENDED_UNBOUNDED}
_ONE_STAGE, _NOT_EXTENDED = "the case has one stage", "it pays only under an extension that the tables cannot say"


@dataclass(frozen=True)
class Floor(QuickBound[ExpansionStudy]):
    name, supports = "floor", _ANY_NETWORK | RESTRICTIONS

    def bound(self, study: ExpansionStudy) -> float:
        return cost_floor(study)


@dataclass(frozen=True)
class MeanScenarios(Aggregation[ExpansionStudy]):
    supports = _CONSUMING | HORIZON | ON_DECISIONS


@dataclass(frozen=True)
class BindingScenarios(Aggregation[ExpansionStudy]):
    """Where means give no bound, the groups are left out, with their losses. That is exact if those have no price."""

    name, supports = "binding_scenarios", _ANY_NETWORK | ON_DECISIONS
    most_share: float = 0.0

    def misfit(self, request: Request[ExpansionStudy]) -> str:
        return super().misfit(request) or "aggregation does better" * (features_of(request) <= MeanScenarios.supports)

    def relaxation(self, reduction: Reduction) -> ExpansionStudy:
        return reduction.study().only(np.bincount(reduction.group) == 1)


@dataclass(frozen=True)
class TransportBound(Route[ExpansionStudy, None]):
    """The model falls short by some per cent, so it is solved only to `gap`. To say that there is no plan is left to
    the exact models."""

    name, supports = "transport", _CONSUMING | {Feature.SOURCE_GENERATION}
    gap: float = 0.01

    def misfit(self, request: Request[ExpansionStudy]) -> str:
        return "it pays only within the route stages"

    def open(self, router: Router[ExpansionStudy]) -> None:
        run, request = router.run, router.request
        with run.phase("transport"):
            model = transport_model(request.parts.evaluator.lenient(request.study))
            solver = open_solver(model, request.solver, run.should_stop)
            run.note_cost(solver.least_cost)
            watch = Watch(run.should_stop, on_bound=run.show_bound)
            outcome = solver.solve(run.remaining_seconds, self.gap, watch, trust_start=True, confirm=run.contradicts)
            run.interrupted |= outcome.status == "interrupted"
            if outcome.bound < float("inf"):
                run.raise_bound(outcome.bound)


@dataclass(frozen=True)
class Stages(Route[ExpansionStudy, None]):
    """Each stage as a static case, which takes routes of its own."""

    name, supports = "stages", _ANY_NETWORK | RESTRICTIONS

    def misfit(self, request: Request[ExpansionStudy]) -> str:
        return _ONE_STAGE if request.study.is_static else ""

    def open(self, router: Router[ExpansionStudy]) -> None:
        strategy = router.strategy

        def bound_quickly(run: Run, request: Request[ExpansionStudy]) -> None:
            if features_of(request) <= TransportBound.supports:
                Router(run, replace(request, route=TransportBound.name), strategy).advance(TransportBound)

        def solve(run: Run, request: Request[ExpansionStudy]) -> None:
            Router(run, request, strategy).follow(strategy.exact)

        StagesApart(router.run, router.request, bound_quickly, solve).advance()


def list_feeders(run: Run, request: Request[ExpansionStudy], most_trees: int) -> Lagrangian | None:
    """The bound over all the trees. None if they are too many, or the time is over."""
    with run.phase("listing") as phase:
        lagrangian = listed(request.study, most_trees, request.solver.threads, run.should_stop, request.side)
        phase.notes = {"trees": None if lagrangian is None else lagrangian.tree_count}
        return lagrangian


@dataclass(frozen=True)
class Partition(Route[ExpansionStudy, BranchAndPrice]):
    """Branch and price on the partition into feeders.

    trees_per_bus        so many are listed at once; more, up to `most_trees` or about 1 GB, once the model stalls
    short_trees_per_bus  with no more, all the trees fit the smooth relaxation, and local MILPs
    many_buses           with more, the simplex method is slow on the partition
    patience_seconds     long, since its rounding finds plans sooner than sub-networks do
    """

    name, supports = "partition", SUPPORTED | ANY_SOLVER | SIDE - {Feature.EXTENDED_LOSSES}
    trees_per_bus: int = 5000
    most_trees: int = 16_000_000
    short_trees_per_bus: int = 100
    many_buses: int = 600
    patience_seconds: float = 30.0

    def open(self, router: Router[ExpansionStudy]) -> BranchAndPrice:
        request = router.request
        at_once = self.trees_per_bus * len(request.study.feeder.bus_ids)
        most = min(at_once, self.most_trees) if request.route is None else self.most_trees
        if (lagrangian := list_feeders(router.run, request, most)) is None:
            raise DeclinedError(f"the network has over {most:,} trees, or a branch has over 62 conductors")
        return BranchAndPrice(router.run, request, lagrangian)

    def advance(self, engine: BranchAndPrice, may_pause: bool) -> None:
        with engine.run.phase("partition") as phase:
            nodes, milp_solves = engine.nodes, engine.milp_solves
            engine.search(GapStalls(engine.run, self.patience_seconds) if may_pause else never)
            phase.notes = {"nodes": engine.nodes - nodes, "milp_solves": engine.milp_solves - milp_solves}


@dataclass(frozen=True)
class PartitionOverStages(Milp[ExpansionStudy]):
    name, supports = "staged_partition", SUPPORTED | HORIZON | ANY_SOLVER | _ON_INVESTMENTS

    def misfit(self, request: Request[ExpansionStudy]) -> str:
        return _ONE_STAGE if request.study.is_static else ""

    def open(self, router: Router[ExpansionStudy]) -> Prover[ExpansionStudy, Any]:
        if (columns := staged_columns(router.request.study, router.run.should_stop)) is None:
            raise DeclinedError("the stages have too many feeders to list")
        return Prover(router.run, router.request, partial(StagedPartition, columns=columns))


@dataclass(frozen=True)
class TreePrices(Milp[ExpansionStudy]):
    """An extended model with the trees' least costs beside its power flow. With over `most_buses`, they make its first
    linear programme take minutes."""

    name, supports = "tree_prices", SUPPORTED | ANY_SOLVER | RESTRICTIONS
    most_buses: int = 150

    def misfit(self, request: Request[ExpansionStudy]) -> str:
        is_large = len(request.study.feeder.bus_ids) > self.most_buses
        return (
            _NOT_EXTENDED if request.multipliers is None else f"the network has over {self.most_buses} buses" * is_large
        )

    def open(self, router: Router[ExpansionStudy]) -> Prover[ExpansionStudy, Any]:
        study = (
            router.request.study if router.request.extend is None or not router.judge else router.judge.extended.study
        )
        if (trees := trees_if_few(study, router.run.should_stop)) is None:
            raise DeclinedError("the trees are too many, or too hard to size")
        full = cast(Callable[[ExpansionStudy], ExpansionFormulation], router.full_model)
        return Prover(router.run, router.request, lambda study: with_tree_prices(full(study), trees))
