"""The routes that know no problem."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from ...data.features import Feature, Features
from ...models.formulation import Formulation
from ...physics.evaluation import Study
from ..run.reduction import MANY_SCENARIOS, Reduction
from ..run.request import Request
from ..run.state import RESOLUTION, Run, within_gap
from ..run.stopping import PATIENCE_SECONDS, GapStalls, never
from ..steps.proving import Prover
from ..steps.scenarios import on_few_scenarios
from .routes import Route, Router

# Until a plan holds in every scenario, what their means hide is taken to be this share of its cost.
_FIRST_GAP = 0.1


@dataclass(frozen=True)
class QuickBound(Route[Study, None]):
    """A bound that takes no solver and next to no time."""

    leads: ClassVar[bool] = True

    @abstractmethod
    def bound(self, study: Study) -> float: ...

    def open(self, router: Router[Study]) -> None:
        request = router.request
        router.run.raise_bound(self.bound(request.parts.evaluator.lenient(request.study)) + request.side_floor)


@dataclass(frozen=True)
class Milp(Route[Study, Prover[Study, Any]]):
    """A model in the cut loop. A pause loses the solver's tree."""

    patience_seconds: float = PATIENCE_SECONDS

    def advance(self, engine: Prover[Study, Any], may_pause: bool) -> None:
        engine.advance(GapStalls(engine.run, self.patience_seconds) if may_pause else never)


@dataclass(frozen=True)
class FullModel(Milp[Study]):
    """The Pyomo model that analysts see. A `lean` one brings in its states as they bind. It takes side constraints
    too, unless it `drops_plans` that only an extension could make the best."""

    name: ClassVar[str] = "model"
    supports: ClassVar[Features] = frozenset(Feature)
    lean: Callable[[Study], Formulation] | None = None
    drops_plans: bool = False

    def open(self, router: Router[Study]) -> Prover[Study, Any]:
        request = router.request
        is_lean = request.extend is None and not (self.drops_plans and request.side is not None)
        return Prover(router.run, request, (is_lean and self.lean) or router.full_model)

    def first_bound(self, router: Router[Study]) -> None:
        if (prover := router.open(type(self))) is not None:
            with router.run.phase("relaxation"):
                prover.proof.tighten_root(router.run.should_stop)


@dataclass(frozen=True)
class Aggregation(Route[Study, None]):
    """Scenario aggregation with refinement (Song and Luedtke, 2015): solve with groups of scenarios at their means, and
    split the groups while that falls short. A problem lists the features under which its means give a bound.

    It ends once the groups are `most_share` of the scenarios.
    """

    name: ClassVar[str] = "aggregation"
    leads: ClassVar[bool] = True
    most_share: float = 0.5

    def misfit(self, request: Request[Study]) -> str:
        return "" if request.reduction else f"the case has at most {MANY_SCENARIOS} scenarios"

    def relaxation(self, reduction: Reduction) -> Study:
        return reduction.study()

    def open(self, router: Router[Study]) -> None:
        run, request, has_gained = router.run, router.request, True
        reduction = request.reduction or Reduction(request.study)

        def solve(inner: Run, reduced: Request[Study]) -> None:
            """A gap far finer than what the groups hide is of no use, and nor is a search that last found nothing."""
            hidden = _FIRST_GAP
            if run.best is not None and inner.best is not None and run.objective:
                hidden = max(run.objective - inner.objective, 0.0) / abs(run.objective)
            inner.gap = min(max(0.9 * run.gap - hidden, 0.5 * hidden), 0.5)
            searches = has_gained or inner.best is None
            Router(inner, reduced, router.strategy).follow(None if searches else router.strategy.exact)

        with run.phase("aggregation") as phase:
            while not run.is_over:
                before, inner = run.objective, on_few_scenarios(run, request, reduction, solve, self.relaxation)
                phase.notes, has_gained = {"scenarios": len(reduction)}, run.objective < before
                if run.best is None or not inner.proved:
                    return
                if inner.gap <= max(run.gap, RESOLUTION) or not within_gap(
                    run.objective, inner.objective, 0.5 * run.gap
                ):
                    is_full = request.route is None and 2 * len(reduction) > self.most_share * len(reduction.group)
                    if is_full or not reduction.split():
                        return
