"""Nodal prices: the right derivative of the least cost in each bus's demand.

Where a unit or a line is exactly full the duals are not unique, and those of the solve may say what one MW less saves.
"""

import math
from typing import Any

import highspy
import numpy as np

from ...data.arrays import Flags, Floats
from .dcflow import TOLERANCE_MW, DispatchProgramme

# MW for each MW of demand. Less is no movement, as it is to the solver.
_LEAST_SHARE = 1e-7
_OK = highspy.HighsStatus.kOk


class PricingProgramme(DispatchProgramme):
    _highs: Any  # its stubs lack the queries of the basis

    def prices(self) -> Floats:
        """At the last solve's solution, which this replaces. A bus that cannot be served one more MW has NaN.

        A basis prices each bus whose next MW it can carry. For a bus that is left, the programme is solved on the
        tangent cone, where only the limits that bind remain, and that gives the next basis.
        """
        solution, demand_mw = self._highs.getSolution(), self._demand_mw
        values = np.array(solution.col_value)
        binds = np.abs(self._bounds - values) <= TOLERANCE_MW
        binds[:, self._overload] = binds[:, self._slack] = True
        cone = np.where(binds, values, [[-math.inf], [math.inf]])
        prices, is_open = np.full(len(demand_mw), math.nan), self._reaches_reserve(~binds[1, self._output])
        is_settled = self._is_carried(binds)
        prices[is_settled] = np.array(solution.row_dual)[: len(prices)][is_settled]
        while (is_open := is_open & ~is_settled).any():
            is_bus = np.arange(len(prices)) == is_open.argmax()
            self._update(demand_mw + is_bus, self._live, cone, self._costs)
            if self._is_solved():
                is_settled = is_bus | (is_open & self._is_carried(binds))
                prices[is_settled] = np.array(self._highs.getSolution().row_dual)[: len(prices)][is_settled]
            else:
                is_settled = is_bus | self._is_cut_off_with(is_bus)
        return prices * self._cost_unit + 0.0

    def _reaches_reserve(self, has_reserve: Flags) -> Flags:
        """The buses in an island with a unit that is not full."""
        island = self._islands(self._live)
        return np.bincount(island[self.study.conditions[0].unit_bus], has_reserve, len(island))[island] > 0

    def _is_carried(self, binds: Flags) -> Flags:
        """The buses whose next MW moves no basic variable past a limit that binds."""
        status, basic = self._highs.getBasicVariables()
        is_carried = np.full(len(self._demand_mw), status == _OK)
        if status != _OK:
            return is_carried
        is_equation = np.concatenate([is_carried, (self._live > 0) & ~self.study.is_dc])
        # HiGHS numbers the slack of row r as −1 − r, so the rows follow the columns backwards.
        at_low, at_high = (np.concatenate([side, is_equation[::-1]])[basic] for side in binds)
        for place in np.flatnonzero(at_low | at_high).tolist():
            status, row = self._highs.getBasisInverseRow(place)
            share = row[: len(is_carried)]
            is_stopped = (at_low[place] & (share < -_LEAST_SHARE)) | (at_high[place] & (share > _LEAST_SHARE))
            is_carried &= ~is_stopped & (status == _OK)
        return is_carried

    def _is_cut_off_with(self, is_bus: Flags) -> Flags:
        """The Farkas ray that rules out one bus's next MW does so for each bus at which it has the same sign."""
        if not self._highs.getDualRayExist()[1]:
            return is_bus
        ray = self._highs.getDualRay()[2][: len(is_bus)]
        return ray * np.sign(ray[is_bus]) > 1e-6 * np.abs(ray).max()
