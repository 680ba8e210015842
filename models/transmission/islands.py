"""The islands of a grid's existing AC circuits, and which groups of them a plan could leave by themselves."""

from functools import cached_property

import numpy as np

from ...data.arrays import Floats, Ints
from ...data.problems.transmission.study import Conditions, TransmissionStudy
from ...physics.transmission.dcflow import TOLERANCE_MW, islands

_MOST_LISTED = 12
# Stands for unlimited generation in sums. It is above any demand.
_AMPLE_MW = 2.0**70


class Islands:
    """`of_bus` numbers each bus's island, and `crossing` marks the corridors between two of them."""

    def __init__(self, study: TransmissionStudy, conditions: Conditions, standing: Ints) -> None:
        self.of_bus = islands(study, standing)
        self.crossing = (self.of_bus[study.from_bus] != self.of_bus[study.to_bus]) & ~study.is_dc
        self._has_links = bool(study.is_dc.any())
        lacks = conditions.demand_mw - conditions.gen_max_mw, conditions.gen_min_mw - conditions.demand_mw
        # A row for the demand beyond all generation, and one for the least generation beyond the demand.
        self._lack_mw = np.maximum([np.bincount(self.of_bus, lack) for lack in lacks], -_AMPLE_MW)
        self._rounding_mw = 1e-13 * np.abs(conditions.demand_mw).sum()
        self._tolerance_mw = TOLERANCE_MW * len(self.of_bus)

    @cached_property
    def _groups_lack_mw(self) -> Floats | None:
        """By how much each group of islands fails to balance, the whole network last. None if they are too many."""
        if (count := self._lack_mw.shape[1]) > _MOST_LISTED:
            return None
        members = np.arange(1, 2**count)[:, None] >> np.arange(count) & 1
        return (members @ self._lack_mw.T).max(axis=1)

    @property
    def may_stay_apart(self) -> bool:
        """Whether a feasible plan might leave the network in several parts that no AC circuit joins."""
        if (lack_mw := self._groups_lack_mw) is None or self._has_links:
            return True
        balances = lack_mw[:-1] <= self._tolerance_mw
        return bool((balances & balances[::-1]).any())

    @property
    def may_nearly_balance(self) -> bool:
        """Whether a part might balance only within the evaluator's tolerance. None does if all are round figures."""
        if (lack_mw := self._groups_lack_mw) is not None:
            return bool(((lack_mw > self._rounding_mw) & (lack_mw <= self._tolerance_mw)).any())
        step_mw = 10.0 ** np.ceil(np.log10(2 * self._tolerance_mw))
        lack_mw = self._lack_mw[self._lack_mw > -_AMPLE_MW]
        return bool((np.abs(lack_mw - step_mw * np.round(lack_mw / step_mw)) > self._rounding_mw).any())
