"""Transmission expansion: ants, then one MILP. A large grid whose proof stalls is decomposed and narrowed first."""

from functools import partial

import numpy as np

from ...data.problems.transmission.study import TransmissionStudy
from ...heuristics.transmission.landscape import TransmissionLandscape
from ...heuristics.transmission.regions import TransmissionSplitter
from ...models.transmission.formulation import TransmissionFormulation
from ...physics.transmission.evaluator import EVALUATOR
from ..run.request import Parts, Request
from ..run.state import Run
from ..run.stopping import GapStalls
from ..steps.decomposition import decompose
from ..steps.heuristic import opening
from ..steps.proving import Prover, narrow
from .strategy import Strategy

# With more corridors that can grow, the whole model is seldom proved in seconds.
MANY_CORRIDORS = 64


def hybrid(run: Run, request: Request[TransmissionStudy]) -> None:
    opening(run, request)
    run.raise_bound(0.0)
    prover = Prover(run, request, TransmissionFormulation)
    if np.count_nonzero(request.study.max_new) > MANY_CORRIDORS:
        prover.advance(until=GapStalls(run))
        if not run.is_over:
            decompose(run, request, stall=2)
        if prover.proof is not None and not request.study.n_minus_1:
            narrow(prover.proof, prover.formulation)
    prover.advance()


def exact(run: Run, request: Request[TransmissionStudy]) -> None:
    run.raise_bound(0.0)
    Prover(run, request, TransmissionFormulation).advance()


PARTS = Parts(
    evaluator=EVALUATOR,
    formulation=TransmissionFormulation,
    landscape=TransmissionLandscape,
    heuristic="aco",
    brisk={"stall": 3, "ants": 6, "beta": 1, "elitist": 4, "trail_floor": 0.01},
    splitter=TransmissionSplitter,
    elastic=partial(TransmissionFormulation, elastic=True),
)
STRATEGY = Strategy(PARTS, hybrid, exact)
