"""The Benders subproblem: one state's power flow at the master's point, and the feasibility cut from its duals."""

from typing import Any

import numpy as np
from scipy.sparse import bmat, coo_array, diags_array, eye_array

from ....data.arrays import Floats
from ....data.problems.transmission.unlimited import generation_limits_mw
from ....data.states import State
from ....physics.transmission.dcflow import TOLERANCE_MW, incidence, without
from ...standard_form import SparseRows, StandardForm
from ..ranges import StateRanges
from .slots import Inequality, Slots

# Only forced flows should have to break the voltage law, so that costs far more than a MW short at a bus.
_LAW_PRICE = 100.0


class BendersSubproblem:
    """The rows of `operation`, with low[c, k] · exactly ≤ share[c, k] ≤ high[c, k] · exactly as bounds.

    Its columns are the shares, the angles and each bus's generation. Its rows are the balances and the voltage laws.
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
        spans = np.maximum(np.abs(self._low), np.abs(self._high)) * np.abs(study.reactance_pu[self._corridor])
        angle, nothing = np.full(len(study.bus_ids), spans.sum() + np.abs(study.shift).sum()), 0 * spans
        least_mw, most_mw = generation_limits_mw(study, ranges.conditions, state.outage is not None, TOLERANCE_MW)
        self._sides = np.r_[ranges.conditions.demand_mw, -(study.shift / study.reactance_pu)[self._tied]]
        leeway, self._matrix = np.r_[0 * angle + 2 * TOLERANCE_MW, 0 * self._tied], self._physical_rows()
        rows = SparseRows.of(self._sides - leeway, self._matrix, self._sides + leeway)
        low, high = np.r_[nothing, -angle, least_mw], np.r_[nothing, angle, most_mw]
        self._without_shares = StandardForm(low, high, 0 * low, 0.0, rows)

    def _physical_rows(self) -> Any:
        study, shares, leaving = self._study, len(self._corridor), incidence(self._study)
        summed = coo_array((np.ones(shares), (self._corridor, np.arange(shares))), (len(study.cost), shares)).tocsr()
        arriving = -leaving.T @ summed @ diags_array(self._live)
        per_angle = (diags_array(1 / study.reactance_pu) @ leaving).tocsr()[self._tied]
        return bmat([[arriving, None, eye_array(len(study.bus_ids))], [summed[self._tied], -per_angle, None]])

    def elastic_form(self) -> StandardForm:
        """With free angles, and a slack each way for each row, which it minimises."""
        plain, rows, buses = self._without_shares, len(self._sides), len(self._study.bus_ids)
        low, high = np.r_[plain.low, np.zeros(2 * rows)], np.r_[plain.high, np.full(2 * rows, np.inf)]
        low[len(self._corridor) :][:buses], high[len(self._corridor) :][:buses] = -np.inf, np.inf
        price = np.r_[np.ones(buses), np.full(len(self._tied), _LAW_PRICE)]
        matrix = bmat([[self._matrix, eye_array(rows), -eye_array(rows)]])
        return StandardForm(
            low, high, np.r_[plain.costs, price, price], 0.0, SparseRows.of(self._sides, matrix, self._sides)
        )

    def share_bounds(self, exactly: Floats) -> tuple[Floats, Floats]:
        chosen = np.ones(len(self._corridor))
        chosen[self._can_grow] = exactly[self._entries]
        return np.minimum(self._low, self._high) * chosen, self._high * chosen

    def feasibility_cut(self, duals: Floats) -> Inequality:
        """Σ_c most[c, k of c] ≥ Σ_i price[i] · (demand[i] − generation[i]) − Σ_c law[c] · shift[c] / x[c]

        This is the dual bound of the rows at no cost, so it holds for every feasible plan, whatever the duals `price`
        of the balances and `law` of the voltage laws. most[c, k] is the greatest of
        (n[c, k] · (price[to] − price[from]) + law[c]) · circuit_flow within the range of k. Each balance may miss by
        twice the evaluator's tolerance.
        """
        rhs, reduced_costs = self._without_shares.dual_bound(duals)
        value = -reduced_costs[: len(self._corridor)]
        most, coefficients = np.maximum(value * self._low, value * self._high), np.zeros(self._shape)
        coefficients[self._entries] = most[self._can_grow]
        return coefficients, rhs - float(most[~self._can_grow].sum())
