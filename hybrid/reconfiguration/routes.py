"""The routes to a bound on a reconfiguration."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from ...data.features import ANY_SOLVER, ON_DECISIONS, RESTRICTIONS, SIDE, Feature
from ...data.problems.feeder.features import ACTIVE
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ...heuristics.landscape import Search
from ...models.feeder.tallies import site_tallies
from ...models.reconfiguration.chains.bound_tightening import ChainBoundTightening
from ...models.reconfiguration.chains.formulation import ChainFormulation
from ...models.reconfiguration.formulation import ReconfigurationFormulation, quick_bound
from ...physics.feeder.sweep import trace
from ..kernel.general import Aggregation, Milp, QuickBound
from ..kernel.routes import ONLY_HYBRID, DeclinedError, Route, Router
from ..run.request import Request
from ..run.stopping import GapStalls, never
from ..steps.cut_tree import CutTree
from ..steps.proving import Prover

_ANY_FEEDER = ACTIVE | {Feature.SCENARIOS, Feature.SHUNTS}
_OF_STATES = {Feature.EXTENDED_STATE, Feature.EXTENDED_STATES, Feature.EXTENDED_SUPPLY}


def loop_count(study: ReconfigurationStudy) -> int:
    return int((study.feeder.closed | study.feeder.switchable).sum() - (~study.feeder.is_source).sum())


@dataclass(frozen=True)
class Meshed(QuickBound[ReconfigurationStudy]):
    name, supports = "meshed", _ANY_FEEDER | ANY_SOLVER | RESTRICTIONS | {Feature.TRANSIT}

    def bound(self, study: ReconfigurationStudy) -> float:
        return quick_bound(study)


@dataclass(frozen=True)
class MeanScenarios(Aggregation[ReconfigurationStudy]):
    supports = ANY_SOLVER | {Feature.SCENARIOS, Feature.SOURCE_GENERATION} | ON_DECISIONS


@dataclass(frozen=True)
class DualAscent(Route[ReconfigurationStudy, None]):
    """Nearly the bound of the chains' linear relaxation. From `least_loops`, solving that would take minutes."""

    name, supports = "ascent", ANY_SOLVER | RESTRICTIONS | {Feature.SCENARIOS, Feature.SOURCE_GENERATION}
    least_loops: int = 90

    def misfit(self, request: Request[ReconfigurationStudy]) -> str:
        if loop_count(request.study) < self.least_loops:
            return f"the network has under {self.least_loops} loops"
        return "" if request.method == "hybrid" else ONLY_HYBRID

    def open(self, router: Router[ReconfigurationStudy]) -> None:
        with router.run.phase("ascent"):
            # Not at the top, since scipy.optimize would add a twentieth to a small solve's whole process.
            from ...models.reconfiguration.chains.dual import dual_bounds_kw

            for bound in dual_bounds_kw(router.request.parts.evaluator.lenient(router.request.study)):
                router.run.raise_bound(bound + router.request.side_floor)


def _chain_prover(router: Router[ReconfigurationStudy]) -> Prover[ReconfigurationStudy, Any]:
    """The MILP and the tree share its cuts."""
    side = router.request.side
    chains = partial(ChainFormulation, merges=side is None or "closed" not in side.families)
    return router.shared(ChainFormulation, lambda: Prover(router.run, router.request, chains))


@dataclass(frozen=True)
class BranchAndCut(Route[ReconfigurationStudy, CutTree]):
    """A tree that takes cuts at every node: on the chain model or, where an extension needs it, on the full one.

    With up to `few_loops` the chains' MILP is proved in seconds, and from `many_loops` the tree never ends. It lists
    each integer's values, up to `most_values`.
    """

    name, supports = "branch_and_cut", _ANY_FEEDER | SIDE | _OF_STATES
    few_loops: int = 30
    many_loops: int = 90
    patience_nodes: int = 300
    most_idle_nodes: int = 200
    most_values: int = 1000

    def misfit(self, request: Request[ReconfigurationStudy]) -> str:
        if not (-1 if request.extend else self.few_loops) < loop_count(request.study) < self.many_loops:
            return f"it pays only with over {self.few_loops} and under {self.many_loops} loops"
        return "" if request.method == "hybrid" else ONLY_HYBRID

    def open(self, router: Router[ReconfigurationStudy]) -> CutTree:
        run, request = router.run, router.request
        if run.best is None and request.route is None:
            raise DeclinedError("it pays only once there is a plan")
        most_idle, threads = self.most_idle_nodes if request.route is None else None, request.solver.threads
        if request.extend is None:
            prover, landscape = (
                _chain_prover(router),
                request.parts.landscape(request.study, Search(request.seed, run.should_stop)),
            )
            if not prover.formulation.choices():
                raise DeclinedError("the network has no loop to open")
            settled = None if request.appraiser else landscape.settled
            return CutTree(prover.proof, prover.formulation.choices(), settled, threads, most_idle)
        prover = Prover(run, request, router.full_model)
        full = cast(ReconfigurationFormulation, prover.formulation)
        if any(x.ub - x.lb >= self.most_values for x in full.added_integers):
            raise DeclinedError(f"an integer of the extension has over {self.most_values:,} values")
        forest = trace(request.study.feeder, request.study.feeder.closed if run.best is None else run.best > 0)
        integers = [
            *site_tallies(full.model, forest, full.added_sites if full.added_integers else {}),
            *full.added_integers,
        ]
        return CutTree(prover.proof, full.choices(), None, threads, most_idle, integers)

    def advance(self, engine: CutTree, may_pause: bool) -> None:
        with engine.run.phase("branching") as phase:
            phase.notes = engine.proof.notes = {"cuts": 0, "nodes": 0}
            engine.search(engine.stalls(self.patience_nodes) if may_pause else never)


@dataclass(frozen=True)
class ChainMilp(Milp[ReconfigurationStudy]):
    """The chain model as a MILP. Where power flows both ways and it offers only infeasible plans, its bounds are
    tightened."""

    name, supports = "chains", _ANY_FEEDER | ANY_SOLVER | SIDE | {Feature.EXTENDED_UNBOUNDED}

    def open(self, router: Router[ReconfigurationStudy]) -> Prover[ReconfigurationStudy, Any]:
        return _chain_prover(router)

    def advance(self, engine: Prover[ReconfigurationStudy, Any], may_pause: bool) -> None:
        run, request = engine.run, engine.request
        if may_pause or request.side is not None or request.study.feeder.only_consumes:
            return super().advance(engine, may_pause)
        stalls, was_misled = GapStalls(run, self.patience_seconds), False

        def is_misled() -> bool:
            nonlocal was_misled  # since the solver may still find a plan while it halts
            was_misled = was_misled or (run.best is None and engine.misses > 0 and stalls())
            return was_misled

        engine.advance(until=is_misled)
        if was_misled:
            engine.tighten_bounds(lambda chains: ChainBoundTightening(chains.flows))
            engine.advance()
