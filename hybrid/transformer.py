"""Transformer sizing: a Lagrangian bound, ants, then MILPs over ever wider cores of stints."""

from dataclasses import dataclass
from functools import partial
from itertools import count

from ..data.features import ANY_SOLVER, Feature, Features, used
from ..data.problems.transformer.study import TransformerStudy
from ..heuristics.transformer.landscape import TransformerLandscape
from ..models.transformer.bound import best_dual, reduced_stints
from ..models.transformer.formulation import TransformerFormulation, elastic_model
from ..models.transformer.rounding import round_plan
from ..physics.transformer.evaluator import EVALUATOR
from .kernel.general import FullModel
from .kernel.routes import Route, Router, Strategy
from .run.request import Parts
from .steps.proving import Prover


def features(study: TransformerStudy) -> Features:
    return used({Feature.BUDGETS: study.budget < float("inf")})


@dataclass(frozen=True)
class Lagrangian(Route[TransformerStudy, None]):
    """With a multiplier on each budget, each substation is a shortest path."""

    name, supports, leads = "lagrangian", ANY_SOLVER | {Feature.BUDGETS}, True

    def open(self, router: Router[TransformerStudy]) -> None:
        router.run.raise_bound(best_dual(router.request.study).bound)


@dataclass(frozen=True)
class Cores(Route[TransformerStudy, None]):
    """The stints of least reduced cost. Under `hybrid` the Lagrangian is first rounded, which refines it too."""

    name, supports = "cores", ANY_SOLVER | {Feature.BUDGETS}
    first_nodes: int = 500
    first_stints: int = 1000
    first_stints_per_substation: int = 5

    def open(self, router: Router[TransformerStudy]) -> None:
        run, request = router.run, router.request
        if request.method == "hybrid":
            with run.phase("rounding"):
                if (rounded := round_plan(request.study, run.should_stop)) is not None:
                    run.offer(rounded)
        run.raise_bound(best_dual(request.study).bound)
        room = max(self.first_stints, self.first_stints_per_substation * len(request.study.substation_ids))
        for widening in count():
            if run.is_over:
                return
            core = reduced_stints(request.study, run.best, run.objective, room * 3**widening)
            prover = Prover(run, request, partial(TransformerFormulation, core=core), core.ceiling)
            prover.advance(node_limit=self.first_nodes * 2**widening if core.can_widen else None)
            if not core.can_widen:
                return


PARTS = Parts(
    evaluator=EVALUATOR,
    features=features,
    formulation=TransformerFormulation,
    landscape=TransformerLandscape,
    heuristic="aco",
    brisk={"ants": 4, "iterations": 3, "stall": 1, "local_search": True},
    elastic=elastic_model,
)
STRATEGY = Strategy(PARTS, (Lagrangian(), Cores(), FullModel()))
