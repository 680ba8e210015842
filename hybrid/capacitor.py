"""Capacitor placement: a bound from the lossless flows, ants, then one MILP with cuts."""

from dataclasses import dataclass

from ..data.features import ANY_SOLVER, RESTRICTIONS, Feature, Features
from ..data.problems.capacitor.study import CapacitorStudy
from ..data.problems.feeder.features import ACTIVE, feeder_features
from ..heuristics.capacitor import CapacitorLandscape
from ..models.capacitor import CapacitorFormulation, CapacitorTerms, lossless_bound
from ..physics.capacitor import EVALUATOR
from .feeder.routes import FeederModel
from .kernel.general import QuickBound
from .kernel.routes import Strategy
from .run.request import Parts


def features(study: CapacitorStudy) -> Features:
    return feeder_features(study.feeder)


@dataclass(frozen=True)
class Lossless(QuickBound[CapacitorStudy]):
    name, supports = "lossless", ACTIVE | ANY_SOLVER | RESTRICTIONS | {Feature.SCENARIOS, Feature.SHUNTS}

    def bound(self, study: CapacitorStudy) -> float:
        return lossless_bound(study)


PARTS = Parts(
    EVALUATOR, features, CapacitorFormulation, CapacitorTerms(), CapacitorLandscape, heuristic="aco", brisk={"stall": 8}
)
STRATEGY = Strategy(PARTS, (Lossless(), FeederModel()))
