"""A relaxation in which the circuits not yet built carry any flow within their rating, at a price for each MW.

This is the hybrid model of Villasana, Garver and Salon (1985). It is hardly larger than a dispatch, so it gives a first
plan on grids where the full model's relaxation takes minutes.
"""

import math
from collections.abc import Callable

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State
from ...physics.transmission.dcflow import TOLERANCE_MW, DispatchProgramme

_NEARLY_INTEGRAL = 0.7
# In a dive, no state gets its circuits for less than this share of their cost.
_LEAST_SHARE = 0.01


class Transport:
    def __init__(self, study: TransmissionStudy, should_stop: Callable[[], bool]) -> None:
        self._study, self._should_stop = study, should_stop
        self._programme = DispatchProgramme(study, transports=True, should_stop=should_stop)
        self._rating_mw = np.maximum(np.abs(study.circuit_range_mw(False)).max(axis=0), TOLERANCE_MW)

    def duals(self, state: State, cost: Floats) -> Floats | None:
        """Of the state's balances and voltage laws, at this cost of circuits. None if the programme stops or fails."""
        study = self._study
        room_mw: Floats = np.where(study.max_new > 0, self._rating_mw, 0.0) * study.max_new.astype(float)
        price = np.divide(study.cost_shares[state] * cost, self._rating_mw)
        return self._programme.row_duals() if self._solve(state, study.existing, price, room_mw) < math.inf else None

    def new_circuits(self) -> Floats:
        """The fractions that the last programme used."""
        return self._programme.operation().overload_mw / self._rating_mw

    def dived(self, decision: Decision, cost: Floats, batch: float) -> Decision:
        """Add the circuits that the relaxation uses most, until it uses none, in each state in turn.

        `cost` is that of a circuit in each corridor, as the caller would have it seem. Each step builds in the share
        `batch` of the corridors in use, and in all that use nearly a whole circuit.
        """
        study, circuits = self._study, self._study.circuits(decision)
        most_mw = max(1.0, *(conditions.most_taken_mw.sum() for conditions in study.conditions))
        low, high = study.circuit_range_mw(False)
        size_mw, most = np.minimum(self._rating_mw, most_mw), study.existing + study.max_new * (low <= high)
        for state, share in study.cost_shares.items():
            live, price = circuits[state.stage], max(share, _LEAST_SHARE) * cost / size_mw
            while not self._should_stop() and self._solve(state, live, price, (most - live) * size_mw) < math.inf:
                extra_mw = self._programme.operation().overload_mw
                used = np.flatnonzero((extra_mw > TOLERANCE_MW) & (live < most))
                if not len(used):
                    break
                wanted = extra_mw[used] / size_mw[used]
                count = max(1, int(batch * len(used)), np.count_nonzero(wanted > _NEARLY_INTEGRAL))
                live[used[np.argsort(-wanted)[:count]]] += 1
            circuits = np.maximum.accumulate(circuits)
        return np.diff(circuits, axis=0, prepend=study.existing[None]).ravel()

    def _solve(self, state: State, live: Ints, price: Floats, room_mw: Floats) -> float:
        return self._programme.least_transport(self._study.at(state), live, price, room_mw, self._study.weight(state))
