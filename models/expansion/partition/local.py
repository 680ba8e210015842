"""Partitions over some feeders only: a local network's trees at their cheapest, or those seen in other plans.

They improve a plan, and give no bound.
"""

import numpy as np

from ....data.arrays import Decision
from ....data.problems.expansion.study import ExpansionStudy
from ....physics.expansion.evaluator import evaluate
from .bound import Lagrangian, listed
from .feeders import Feeders, feeders_of
from .formulation import Incumbent, PartitionFormulation
from .levels import Levels
from .network import suits_partition

# With more trees, a MILP over them all takes seconds.
_FEW_TREES = 4000
_SIZING_NODES = 200


def _listed(study: ExpansionStudy) -> Lagrangian | None:
    return listed(study, _FEW_TREES, 1, lambda: False)


def has_few_trees(study: ExpansionStudy) -> bool:
    return _listed(study) is not None


def local_partition(study: ExpansionStudy, start: Decision) -> PartitionFormulation | None:
    """None if the trees are not few."""
    if (lagrangian := _listed(study)) is None:
        return None
    return _over(study, Feeders.joined([lagrangian.cheapest(_SIZING_NODES)[0], feeders_of(study, start)]), start)


class FeederPool:
    """The feeders of the plans that a search has seen, feasible or not. Any of them may be put together."""

    def __init__(self, study: ExpansionStudy) -> None:
        self._study = study
        self._tables: list[Feeders] = []
        self._held: set[int] = set()

    def add(self, decision: Decision) -> bool:
        if not suits_partition(self._study):
            return False
        feeders = feeders_of(self._study, decision)
        prints = feeders.fingerprints.tolist()
        self._tables.append(feeders.only(np.array([mark not in self._held for mark in prints], dtype=bool)))
        self._held.update(prints)
        return len(self._tables[-1]) > 0

    def model(self, start: Decision) -> PartitionFormulation:
        self.add(start)
        return _over(self._study, Feeders.joined(self._tables), start)


def _over(study: ExpansionStudy, feeders: Feeders, start: Decision) -> PartitionFormulation:
    evaluation, everywhere = evaluate(study, start), np.ones(len(study.feeder.bus_ids), dtype=bool)
    incumbent = Incumbent(start, evaluation.objective or 0.0) if evaluation.feasible else None
    return PartitionFormulation(study, feeders.undominated(~everywhere, everywhere), Levels.of(study), incumbent)
