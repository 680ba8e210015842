"""Raise the bound with a MILP."""

import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from ...data.arrays import Floats
from ...heuristics.landscape import Search
from ...models.formulation import Formulation, Variable
from ...physics.evaluation import Study
from ..run.request import Request
from ..run.state import Run
from ..run.stopping import Rule, brief_while_compiling, never
from .cut_loop import Proof

Built = TypeVar("Built", bound=Formulation)

_NARROWING_GAIN = 0.02


class Prover(Generic[Study, Built]):
    """A proof that can be paused for other steps. Its model is built when it first advances, from the lenient study."""

    def __init__(
        self, run: Run, request: Request[Study], build: Callable[[Study], Built], ceiling: float = math.inf
    ) -> None:
        self.run, self._request, self._build, self._ceiling = run, request, build, ceiling
        self.proof: Proof | None = None

    @property
    def misses(self) -> int:
        """The plans that the model took for better than they are."""
        return 0 if self.proof is None else len(self.proof.excluded)

    def advance(self, until: Rule = never, node_limit: int | None = None) -> None:
        run, request = self.run, self._request
        if run.is_over:
            return
        with run.phase("milp") as phase:
            if self.proof is None:
                self.formulation = self._build(request.parts.evaluator.lenient(request.study))
                self.proof = Proof(run, self.formulation, request.solver, self._ceiling)
            phase.notes = self.proof.restart_notes()
            wants_rivals = self.formulation.is_relaxation and request.method != "exact" and self.proof.lacks_rivals
            if run.best is not None and wants_rivals:
                search = Search(request.seed, brief_while_compiling(lambda: until() or run.is_over))
                landscape = request.parts.landscape(request.study, search)
                self.proof.expect(landscape.nearby(run.best))
            # A plan that was sought without the analyst's additions may be far from the best with them.
            trust_start = run.best is not None and request.extend is None and self._ceiling == math.inf
            self.proof.advance(trust_start, until, node_limit)


class Narrowable(Protocol):
    def probes(self) -> list[Variable]:
        """Variables whose ranges, if narrower than their bounds, would make the model tighter."""

    def narrow(self, ranges: Floats) -> None:
        """Replace the model by one that keeps the probes within these ranges, a row of least and most for each."""


def narrow(proof: Proof, formulation: Narrowable) -> None:
    """Shrink the model's ranges to what plans no dearer than the best can reach.

    Narrower ranges tighten the relaxation, which narrows them again, so go on while the bound rises.
    """
    run, last_bound = proof.run, -math.inf
    if run.best is None or run.is_over or proof.excluded:
        return
    with run.phase("narrow") as phase:
        phase.notes = {"rounds": 0}
        while probes := formulation.probes():
            bound = proof.relax(run.should_stop).bound
            if run.is_over or not bound - last_bound > _NARROWING_GAIN * (run.objective - bound):
                return
            formulation.narrow(proof.solver.ranges(probes, run.objective, run.should_stop))
            proof.hand_over()
            phase.notes["rounds"], last_bound = phase.notes["rounds"] + 1, bound
