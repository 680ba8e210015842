"""Transformer sizing: a Lagrangian bound, ants, then MILPs over ever wider cores of stints."""

from dataclasses import dataclass
from functools import partial
from itertools import count

from ..data.features import ANY_SOLVER, RESTRICTIONS, SIDE, Feature, Features, used
from ..data.problems.transformer.study import TransformerStudy
from ..heuristics.transformer.landscape import TransformerLandscape
from ..models.transformer.bound import Dual, best_dual, reduced_stints
from ..models.transformer.formulation import TransformerFormulation, elastic_model
from ..models.transformer.rounding import round_plan
from ..models.transformer.side import side_dual
from ..models.transformer.terms import TransformerTerms
from ..physics.transformer.evaluator import EVALUATOR
from .kernel.general import FullModel
from .kernel.routes import Route, Router, Strategy
from .run.request import Parts
from .steps.proving import Prover


def features(study: TransformerStudy) -> Features:
    return used({Feature.BUDGETS: study.budget < float("inf")})


@dataclass(frozen=True)
class LagrangianDual(Route[TransformerStudy, None]):
    """With a multiplier on each budget and side constraint, each substation is a shortest path."""

    name, supports, leads = "lagrangian", ANY_SOLVER | RESTRICTIONS | {Feature.BUDGETS}, True

    def open(self, router: Router[TransformerStudy]) -> None:
        router.run.raise_bound((_side_dual(router) or best_dual(router.request.study)).bound)


def _side_dual(router: Router[TransformerStudy]) -> Dual | None:
    study, side = router.request.study, router.request.side
    return None if side is None else router.shared(Dual, lambda: side_dual(study, side, router.run.should_stop))


@dataclass(frozen=True)
class Cores(Route[TransformerStudy, None]):
    """The stints of least reduced cost. Under `hybrid` the Lagrangian is first rounded, which refines it too."""

    name, supports = "cores", ANY_SOLVER | SIDE | {Feature.BUDGETS}
    first_nodes: int = 500
    first_stints: int = 1000
    first_stints_per_substation: int = 5

    def open(self, router: Router[TransformerStudy]) -> None:
        run, request, dual = router.run, router.request, _side_dual(router)
        if request.method == "hybrid":
            with run.phase("rounding"):
                if (rounded := round_plan(request.study, run.should_stop)) is not None:
                    run.offer(rounded)
        if dual is not None and dual.bound < float("inf"):
            run.offer(dual.paths)
        run.raise_bound((dual or best_dual(request.study)).bound)
        room = max(self.first_stints, self.first_stints_per_substation * len(request.study.substation_ids))
        for widening in count():
            if run.is_over:
                return
            core = reduced_stints(request.study, run.best, run.objective, room * 3**widening, dual)
            prover = Prover(run, request, partial(TransformerFormulation, core=core), core.ceiling)
            prover.advance(node_limit=self.first_nodes * 2**widening if core.can_widen else None)
            if not core.can_widen:
                return


PARTS = Parts(
    evaluator=EVALUATOR,
    features=features,
    formulation=TransformerFormulation,
    terms=TransformerTerms(),
    landscape=TransformerLandscape,
    heuristic="aco",
    brisk={"ants": 4, "iterations": 3, "stall": 1, "local_search": True},
    elastic=elastic_model,
)
STRATEGY = Strategy(PARTS, (LagrangianDual(), Cores(), FullModel()))
