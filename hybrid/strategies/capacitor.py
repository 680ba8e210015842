"""Capacitor placement: ants, then one MILP with cuts."""

from ...data.problems.capacitor.study import CapacitorStudy
from ...heuristics.capacitor import CapacitorLandscape
from ...models.capacitor import CapacitorFormulation
from ...physics.capacitor import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.heuristic import opening
from ..steps.proving import Prover
from .strategy import Strategy


def hybrid(run: Run, request: Request[CapacitorStudy]) -> None:
    opening(run, request)
    exact(run, request)


def exact(run: Run, request: Request[CapacitorStudy]) -> None:
    run.raise_bound(0.0)
    Prover(run, request, CapacitorFormulation).advance()


PARTS = Parts(EVALUATOR, CapacitorFormulation, CapacitorLandscape, heuristic="aco", brisk={"stall": 8})
STRATEGY = Strategy(PARTS, hybrid, exact)
