"""Bounds on a feeder's flows and voltages, derived from the data."""

from collections.abc import Callable

import numpy as np

from ...data.arrays import Floats, Phasors
from ...data.problems.feeder.study import RUNAWAY_VOLTAGE_PU
from ..extension_points import Leeway
from .arcs import Arcs

# A derived bound that a true flow meets to within a solver's tolerance invites it to fix variables wrongly.
_ROOM = 1e-4
_ROUNDS_WITH_SHUNTS = 8
# Under edited physics. A load of constant power collapses before its voltage has halved.
_EDITED_VOLTAGES_PU = 0.5, 1.5
_OF_BALANCES = {"active_balance", "reactive_balance", "p", "q", "p_floor", "q_floor"}
_OF_THE_PLAN = {"no_switch", "substation_rating"}  # on which no bound here rests


class FlowLimits:
    """Bounds that hold in every feasible plan, for loads whose p and q each lie between those of `low` and `high`.

    Current    A branch carries the sum of the load currents behind it, each at most |S| / the lowest voltage.
               And |z| I is at most the sum of the voltages at its ends.
    Power      Losses only add to what is behind a branch: to P always, and to Q if no reactance is negative.
               In any case |P| and |Q| are at most voltage × current.
    Voltage    v_end = v_start − 2 (r P + x Q) − |z|² I², with P and Q as they arrive. So the least P and Q bound
               the rise along each arc, as does |z| I. A path uses each branch at most once.
    Shunts     Each is a load between 0 and what it draws at the highest voltage. That tightens the voltages, and
               they tighten it again. `low` and `high` then include the shunts.
    Ratios     A voltage or a current grows by at most the product of the gains above 1 on a path.

    `floor_sq` and `ceiling_sq` enforce the voltage limits, and `voltage_sq_low` and `voltage_sq_high` serve as big-M
    values. They differ only where an extension has loosened the model.
    """

    current: Floats
    p_least: Floats
    q_least: Floats

    def __init__(self, arcs: Arcs, low: Phasors, high: Phasors, shunt: Phasors, leeway: Leeway | None = None) -> None:
        feeder, fed = arcs.feeder, arcs.fed_buses
        self.inductive = bool((arcs.x_pu >= 0).all())
        absorbs = (low.real[fed] >= 0).all() and (low.imag[fed] >= 0).all()
        self.only_consumes = bool(self.inductive and absorbs and arcs.is_plain and feeder.is_never_too_high)
        self._gain = np.exp(arcs.most_along_paths(np.log(np.maximum(arcs.directed.gain, 1.0))))
        source_sq = feeder.source_voltage_pu**2
        self.voltage_sq_low = np.where(feeder.is_source, source_sq, feeder.lowest_voltage_pu**2)
        highest = feeder.voltage_max_pu if arcs.is_plain else np.minimum(feeder.voltage_max_pu, RUNAWAY_VOLTAGE_PU)
        self.voltage_sq_high = np.where(feeder.is_source, source_sq, highest**2)
        least_shunt, most_shunt = _shunt_ranges(arcs, shunt)
        for _ in range(1 if arcs.is_plain else _ROUNDS_WITH_SHUNTS):
            at_most_sq = np.zeros(len(low)) if arcs.is_plain else self.voltage_sq_high
            self.low, self.high = low + least_shunt * at_most_sq, high + most_shunt * at_most_sq
            shunt_current = _largest(least_shunt, most_shunt) * np.sqrt(at_most_sq)
            self._bound_flows(arcs, _largest(low, high) / feeder.lowest_voltage_pu + shunt_current)
        self.most_behind = arcs.range_behind(_largest(low, high) + _largest(least_shunt, most_shunt))[1]
        inner_sq = self.voltage_sq_high[arcs.end] / arcs.directed.gain**2
        across = np.sqrt(self.voltage_sq_high[arcs.start]) + np.sqrt(inner_sq)
        self.current = np.minimum(self.current, across / np.maximum(np.hypot(arcs.r_pu, arcs.x_pu), 1e-300))
        self.power = np.sqrt(self.voltage_sq_high[arcs.start]) * self.current
        self.p_least = np.maximum(self.p_least, -np.sqrt(inner_sq) * self.current)
        if not self.inductive:
            self.q_least = -np.sqrt(inner_sq) * self.current
        self.floor_sq, self.ceiling_sq = self.voltage_sq_low, self.voltage_sq_high
        loosened = frozenset() if leeway is None else leeway.loosened
        self.keeps_balances = not loosened & _OF_BALANCES
        if loosened - _OF_THE_PLAN:
            self._widen(arcs, low, high, least_shunt, most_shunt)

    def _widen(self, arcs: Arcs, low: Phasors, high: Phasors, least_shunt: Phasors, most_shunt: Phasors) -> None:
        """Under edited physics each limit of the case stands in one place, and no bound is derived from it."""
        feeder, (lowest, highest) = arcs.feeder, _EDITED_VOLTAGES_PU
        most_sq = np.minimum(feeder.voltage_max_pu, highest) ** 2
        self.ceiling_sq = np.where(feeder.is_source, self.floor_sq, np.maximum(most_sq, self.ceiling_sq))
        self.voltage_sq_low = np.minimum(self.floor_sq, lowest**2)
        self.voltage_sq_high = high_sq = np.maximum(self.ceiling_sq, highest**2)
        self.low, self.high = low + least_shunt * high_sq, high + most_shunt * high_sq
        shunt_current = _largest(least_shunt, most_shunt) * np.sqrt(high_sq)
        self.bus_current = self._gain * (_largest(low, high) / np.sqrt(self.voltage_sq_low) + shunt_current)
        self.current = arcs.range_behind(self.bus_current)[1] * (1 + _ROOM)
        self.power = np.sqrt(high_sq[arcs.start]) * self.current
        self.inductive, self.only_consumes = self.inductive and self.keeps_balances, False
        self.p_least = arcs.range_behind(self.low.real)[0] if self.keeps_balances else -self.power
        self.q_least = arcs.range_behind(self.low.imag)[0] if self.inductive else -self.power

    def _bound_flows(self, arcs: Arcs, bus_current: Floats) -> None:
        self.bus_current = self._gain * bus_current
        self.current = np.minimum(arcs.rating_pu, arcs.range_behind(self.bus_current)[1] * (1 + _ROOM))
        self.p_least, self.q_least = arcs.range_behind(self.low.real)[0], arcs.range_behind(self.low.imag)[0]
        highest = np.maximum(self._highest_voltage_sq(arcs) + _ROOM, self.voltage_sq_low)
        np.minimum(highest, self.voltage_sq_high, out=self.voltage_sq_high, where=~arcs.feeder.is_source)

    def _highest_voltage_sq(self, arcs: Arcs) -> Floats:
        source_pu, drop = arcs.feeder.source_voltage_pu, 2 * (arcs.r_pu * self.p_least + arcs.x_pu * self.q_least)
        by_current = (source_pu.max() + arcs.most_along_paths(np.hypot(arcs.r_pu, arcs.x_pu) * self.current)) ** 2
        if not self.inductive:
            return self._gain**2 * by_current
        top = source_pu.max() ** 2
        falls = arcs.shortest(np.maximum(drop, 0.0), top - source_pu**2) if (arcs.directed.gain == 1).all() else 0.0
        return self._gain**2 * np.minimum(by_current, top - falls + arcs.most_along_paths(np.maximum(-drop, 0.0)))


def _largest(low: Phasors, high: Phasors) -> Floats:
    return np.hypot(*(np.maximum(np.abs(part(low)), np.abs(part(high))) for part in (np.real, np.imag)))


def _shunt_ranges(arcs: Arcs, shunt: Phasors) -> tuple[Phasors, Phasors]:
    """What a bus can draw at 1 pu, from 0 down and from 0 up, whichever of its branches are closed."""
    branch, ends = np.tile(arcs.branch, 2), np.r_[arcs.start, arcs.end]
    keys = np.r_[branch * len(shunt) + ends, [stub.branch * len(shunt) + stub.bus for stub in arcs.stubs]]
    added = np.r_[arcs.directed.start_shunt, arcs.directed.end_shunt, [stub.drawn_pu for stub in arcs.stubs]]
    places, place = np.unique(keys.astype(np.int64), return_inverse=True)

    def furthest(outer: np.ufunc, part: Callable[[Phasors], Floats]) -> Floats:
        by_branch = np.zeros(len(places))
        outer.at(by_branch, place, part(added))
        return outer(part(shunt), 0.0) + np.bincount(places % len(shunt), by_branch, len(shunt))

    least, most = (furthest(outer, np.real) + 1j * furthest(outer, np.imag) for outer in (np.minimum, np.maximum))
    return least, most
