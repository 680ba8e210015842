"""Raise the bound with a MILP."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

from ...heuristics.landscape import Search
from ...models.formulation import Formulation
from ...models.side.block import attach
from ...physics.evaluation import Study
from ..run.request import Request
from ..run.state import Run
from ..run.stopping import Rule, brief_while_compiling, never
from .cut_loop import Proof
from .tightening import Tightenable, tighten_bounds

Built = TypeVar("Built", bound=Formulation)


class Prover(Generic[Study, Built]):
    """A proof that can be paused for other steps. Its model is built when it is first needed, from the lenient study.

    It gets the request's side constraints, unless it has the extension itself. It may lack plans, if none of them
    costs less than `ceiling`.
    """

    def __init__(
        self, run: Run, request: Request[Study], build: Callable[[Study], Built], ceiling: float = math.inf
    ) -> None:
        self.run, self.request, self._build, self._ceiling = run, request, build, ceiling
        self.is_tightened = False

    @cached_property
    def formulation(self) -> Built:
        request = self.request
        formulation = self._build(request.parts.evaluator.lenient(request.study))
        if request.side is not None and request.extend is None:
            attach(formulation, request.side)
        return formulation

    @cached_property
    def proof(self) -> Proof:
        return Proof(self.run, self.formulation, self.request.solver, self._ceiling)

    @property
    def misses(self) -> int:
        """The plans that the model took for better than they are."""
        return len(self.proof.excluded)

    def tighten_bounds(self, model: Callable[[Built], Tightenable]) -> None:
        if not self.run.is_over:
            with self.run.phase("narrow") as phase:
                tightenable, self.is_tightened = model(self.formulation), True
                self.proof.hand_over()  # with any variables that it has brought
                phase.notes = {"rounds": tighten_bounds(self.proof, tightenable)}

    def advance(self, until: Rule = never, node_limit: int | None = None) -> None:
        run, request = self.run, self.request
        if run.is_over:
            return
        with run.phase("milp") as phase:
            proof = self.proof
            phase.notes = proof.restart_notes()
            wants_rivals = self.formulation.is_relaxation and request.method != "exact" and proof.lacks_rivals
            if run.best is not None and wants_rivals and (request.judge == "model" or not request.has_supply):
                search = Search(request.seed, brief_while_compiling(lambda: until() or run.is_over))
                landscape = request.parts.landscape(request.study, search)
                added = run.objective - landscape.score(run.best).cost if request.multipliers else 0.0
                proof.expect([(plan, cost + added) for plan, cost in landscape.nearby(run.best)])
            # Under an extension the heuristics make fewer moves, so their plan may be far from the best.
            trust_start = run.best is not None and request.multipliers is None and self._ceiling == math.inf
            proof.advance(trust_start, until, node_limit)
