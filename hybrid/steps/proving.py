"""Raise the bound with a MILP."""

import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar, cast

from ...data.arrays import Floats
from ...heuristics.landscape import Search
from ...models.formulation import Formulation, Variable
from ...physics.evaluation import Study
from ..run.request import Request
from ..run.state import Run
from ..run.stopping import Rule, brief_while_compiling, never
from .cut_loop import Proof
from .cut_tree import Choosing, CutTree

Built = TypeVar("Built", bound=Formulation)

_NARROWING_GAIN = 0.02


class Prover(Generic[Study, Built]):
    """A proof that can be paused for other steps. Its model is built when it first advances, from the lenient study."""

    def __init__(
        self, run: Run, request: Request[Study], build: Callable[[Study], Built], ceiling: float = math.inf
    ) -> None:
        self.run, self._request, self._build, self._ceiling = run, request, build, ceiling
        self.proof: Proof | None = None
        self._tree: CutTree | None = None

    @property
    def misses(self) -> int:
        """The plans that the model took for better than they are."""
        return 0 if self.proof is None else len(self.proof.excluded)

    def _opened(self) -> Proof:
        if self.proof is None:
            self.formulation = self._build(self._request.parts.evaluator.lenient(self._request.study))
            self.proof = Proof(self.run, self.formulation, self._request.solver, self._ceiling)
        return self.proof

    def narrow(self) -> None:
        """For a model that is `Narrowable`."""
        if self.run.best is not None and not self.run.is_over:
            with self.run.phase("narrow") as phase:
                phase.notes = {"rounds": narrow(self._opened(), cast(Narrowable, self.formulation))}

    def branch(self, until: Rule = never) -> None:
        """For a model that is `Choosing`, once there is a plan and until the model is narrowed."""
        run, request = self.run, self._request
        if run.is_over:
            return
        with run.phase("branching") as phase:
            proof = self._opened()
            phase.notes = proof.notes = {"cuts": 0, "nodes": 0}
            if self._tree is None:
                landscape = request.parts.landscape(request.study, Search(request.seed, run.should_stop))
                self._tree = CutTree(proof, cast(Choosing, self.formulation).choices(), landscape.settled)
            self._tree.advance(request.solver.threads, until)

    def advance(self, until: Rule = never, node_limit: int | None = None) -> None:
        run, request = self.run, self._request
        if run.is_over:
            return
        with run.phase("milp") as phase:
            proof = self._opened()
            phase.notes = proof.restart_notes()
            wants_rivals = self.formulation.is_relaxation and request.method != "exact" and proof.lacks_rivals
            if run.best is not None and wants_rivals:
                search = Search(request.seed, brief_while_compiling(lambda: until() or run.is_over))
                landscape = request.parts.landscape(request.study, search)
                proof.expect(landscape.nearby(run.best))
            # A plan that was sought without the analyst's additions may be far from the best with them.
            trust_start = run.best is not None and request.extend is None and self._ceiling == math.inf
            proof.advance(trust_start, until, node_limit)


class Narrowable(Protocol):
    def probes(self) -> list[Variable]:
        """Variables whose ranges, if narrower than their bounds, would make the model tighter."""

    def tighten_bounds(self, ranges: Floats) -> None:
        """Make the model keep the probes within these ranges, a row of least and most for each."""


def narrow(proof: Proof, formulation: Narrowable) -> int:
    """Shrink the model's ranges to what plans no dearer than the best can reach, and return the number of rounds.

    Narrower ranges tighten the relaxation, which narrows them again, so go on while the bound rises.
    """
    run, last_bound, rounds = proof.run, -math.inf, 0
    while probes := formulation.probes():
        bound = proof.relax(run.should_stop).bound
        if run.is_over or not bound - last_bound > _NARROWING_GAIN * (run.objective - bound):
            break
        formulation.tighten_bounds(proof.solver.ranges(probes, run.objective, run.should_stop))
        proof.hand_over()
        rounds, last_bound = rounds + 1, bound
    return rounds
