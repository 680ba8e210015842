"""A bound from the hybrid model of Villasana, Garver and Salon (1985), in which new circuits only transport.

    minimise  weight · Σ_u price[u] · output[u] + share · Σ_c cost[c] · (forwards[c] + backwards[c]) / rating[c]
    where     Σ_{c into i} (flow[c] + forwards[c] − backwards[c]) − the same out of i + Σ_{u at i} output[u] = demand[i]
              x[c] · flow[c] = existing[c] · (angle[from] − angle[to] − shift[c])

Each intact state pays its share of a circuit's cost, so the states' optima add up to a bound.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import bmat, coo_array, diags_array

from ...data.arrays import Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...data.problems.transmission.unlimited import unit_limits_mw
from ...data.states import State
from ...physics.transmission.dcflow import TOLERANCE_MW, incidence
from ..standard_form import SparseRows, StandardForm
from .angle_limits import circuit_limits_mw, forced_angle_limits


class TransportModel:
    """Every column has limits from the data, so any duals give a bound."""

    def __init__(self, study: TransmissionStudy) -> None:
        self._study, leaving, unit_bus = study, incidence(study), study.conditions[0].unit_bus
        at_bus = coo_array((np.ones(len(unit_bus)), (unit_bus, np.arange(len(unit_bus)))))
        laws = [diags_array(study.reactance_pu), None, None, -diags_array(1.0 * study.existing) @ leaving, None]
        matrix = bmat([[-leaving.T, -leaving.T, leaving.T, None, at_bus], laws])
        self._rows = SparseRows.of(np.zeros(0), matrix, np.zeros(0))
        # A balance may miss by the evaluator's tolerance, and a law holds only along existing AC circuits.
        is_tied = (study.existing > 0) & ~study.is_dc
        self._leeway = np.r_[np.full(len(study.bus_ids), TOLERANCE_MW), np.where(is_tied, 0.0, np.inf)]

    def bound(self, state: State, duals: Floats) -> float:
        """On the state's part of the objective."""
        study, conditions, weight = self._study, self._study.at(state), self._study.weight(state)
        limits_mw = circuit_limits_mw(study, conditions, False)
        low_mw, high_mw = np.where(study.existing + study.max_new > 0, limits_mw, 0.0)
        rating_mw = np.maximum(np.abs([low_mw, high_mw]).max(axis=0), TOLERANCE_MW)
        span = rating_mw * np.abs(study.reactance_pu) + np.abs(study.shift)
        angle = np.full(len(study.bus_ids), forced_angle_limits(study, span, np.zeros(0)))
        least_mw, most_mw = unit_limits_mw(study, conditions, TOLERANCE_MW)
        new_mw, price = study.max_new * rating_mw, study.cost_shares[state] * study.cost / rating_mw
        sides = np.r_[conditions.demand_mw, -study.existing * study.shift]
        return StandardForm(
            low=np.r_[study.existing * np.minimum(low_mw, high_mw), 0 * new_mw, 0 * new_mw, -angle, least_mw],
            high=np.r_[study.existing * high_mw, new_mw, new_mw, angle, most_mw],
            costs=np.r_[0 * price, price, price, 0 * angle, weight * conditions.cost_per_mwh],
            constant=weight * conditions.cost_per_h,
            rows=replace(self._rows, lower=sides - self._leeway, upper=sides + self._leeway),
        ).dual_bound(duals)[0]
