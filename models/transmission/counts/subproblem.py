"""The Benders subproblem: one state's power flow at the master's point, and the feasibility cut from its duals."""

import numpy as np
from scipy.sparse import bmat, coo_array, csr_array, diags_array, eye_array

from ....data.arrays import Floats
from ....data.problems.transmission.unlimited import exchange_limits_mw
from ....data.states import State
from ....physics.transmission.dcflow import TOLERANCE_MW, incidence, without
from ..ranges import StateRanges
from .slots import Inequality, Slots

# Only forced flows should have to break the voltage law, so that costs far more than a MW short at a bus.
_LAW_PRICE = 100.0


class BendersSubproblem:
    """The rows of `operation`, with low[c, k] · exactly ≤ share[c, k] ≤ high[c, k] · exactly as bounds.

    Its columns are the shares, the angles, each bus's generation, and a slack each way for each row, which it
    minimises. Its rows are the balances and then the voltage laws, which equal `sides`.
    """

    def __init__(self, slots: Slots, state: State) -> None:
        study, ranges = slots.study, StateRanges(slots.study, state)
        self._study, self._shape = study, slots.cost.shape
        usable, names = np.flatnonzero(without(study.existing + study.max_new, state.outage)), study.corridor_ids
        shares = [
            (c, k, ranges.in_service(names[c], k), *span)
            for c in usable.tolist()
            for k, span in ranges.ranges[names[c]].items()
        ]
        corridor, count, self._live, self._low, self._high = np.reshape(shares, (-1, 5)).T
        self._corridor = corridor.astype(np.int64)
        self._can_grow = study.max_new[self._corridor] > 0
        slot = state.stage * len(slots.corridors) + np.searchsorted(slots.corridors, self._corridor)
        self._entries = count[self._can_grow].astype(np.int64), slot[self._can_grow]
        self._tied = usable[~study.is_dc[usable]]
        self._per_angle = (diags_array(1 / study.reactance_pu) @ incidence(study)).tocsr()[self._tied]
        self._angle_terms = self._per_angle.T.tocsr()
        spans = np.maximum(np.abs(self._low), np.abs(self._high)) * np.abs(study.reactance_pu[self._corridor])
        self._widest_angle = spans.sum() + np.abs(study.shift).sum()
        given, taken = exchange_limits_mw(study, ranges.conditions, state.outage is not None)
        demand_mw, room_mw = ranges.conditions.demand_mw, 2 * TOLERANCE_MW * len(given)
        self._gen_min_mw = np.maximum(ranges.conditions.gen_min_mw, np.minimum(demand_mw, 0) - taken - room_mw)
        self._gen_max_mw = np.minimum(ranges.conditions.gen_max_mw, np.maximum(demand_mw, 0) + given + room_mw)
        self.sides = np.r_[demand_mw, -(study.shift / study.reactance_pu)[self._tied]]

    def programme(self) -> tuple[csr_array, Floats, Floats, Floats]:
        """The matrix, and each column's cost, least and most."""
        study, shares = self._study, len(self._corridor)
        buses, rows = len(study.bus_ids), len(self.sides)
        summed = coo_array((np.ones(shares), (self._corridor, np.arange(shares))), (len(study.cost), shares)).tocsr()
        arriving = -incidence(study).T @ summed @ diags_array(self._live)
        physical = bmat([[arriving, None, eye_array(buses)], [summed[self._tied], -self._per_angle, None]])
        free, price = np.full(buses, np.inf), np.r_[np.ones(buses), np.full(len(self._tied), _LAW_PRICE)]
        return (
            bmat([[physical, eye_array(rows), -eye_array(rows)]]).tocsr(),
            np.r_[np.zeros(shares + 2 * buses), price, price],
            np.r_[np.zeros(shares), -free, self._gen_min_mw, np.zeros(2 * rows)],
            np.r_[np.zeros(shares), free, self._gen_max_mw, np.full(2 * rows, np.inf)],
        )

    def share_bounds(self, exactly: Floats) -> tuple[Floats, Floats]:
        chosen = np.ones(len(self._corridor))
        chosen[self._can_grow] = exactly[self._entries]
        return np.minimum(self._low, self._high) * chosen, self._high * chosen

    def feasibility_cut(self, duals: Floats) -> Inequality:
        """Σ_c most[c, k of c] ≥ Σ_i price[i] · (demand[i] − generation[i]) − Σ_c law[c] · shift[c] / x[c]

        This is the sum of the balances times any `price` and the voltage laws times any `law`, so it holds for every
        feasible plan. most[c, k] is the greatest (n[c, k] · (price[to] − price[from]) + law[c]) · circuit_flow within
        the range of k, and generation is at the limit that asks least. The angles cancel if the duals are exact.
        What is left of them comes off the rhs, and so does the evaluator's tolerance at each bus, twice over.
        """
        study = self._study
        price, law = duals[: len(study.bus_ids)], np.zeros(len(study.cost))
        law[self._tied] = duals[len(price) :]
        value = self._live * (price[study.to_bus] - price[study.from_bus])[self._corridor] + law[self._corridor]
        most = np.maximum(value * self._low, value * self._high)
        supplied = np.maximum(price * self._gen_min_mw, price * self._gen_max_mw).sum()
        left_over = np.abs(self._angle_terms @ law[self._tied]).sum() * self._widest_angle
        rhs = duals @ self.sides - supplied - most[~self._can_grow].sum()
        coefficients = np.zeros(self._shape)
        coefficients[self._entries] = most[self._can_grow]
        return coefficients, float(rhs - left_over - 2 * TOLERANCE_MW * np.abs(price).sum())
