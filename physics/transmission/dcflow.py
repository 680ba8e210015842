"""DC power flow with the best dispatch, as a linear programme."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import bmat, coo_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from ...data.arrays import Floats, Ints
from ...data.problems.transmission.study import Conditions, TransmissionStudy

TOLERANCE_MW = 1e-6
# Steepest edge would work out its weights again after each change of a circuit.
_DEVEX = 1
_MOST_KNOWN_ISLANDS = 200
_Status, _Place = highspy.HighsModelStatus, highspy.HighsBasisStatus


@dataclass(frozen=True, eq=False)
class Operation:
    """One network state. `shed_mw` is demand not served and `spill_mw` is generation that cannot get out.

    `output_mw` is by unit, and `angle` is in radians × base MVA. `price` and `rating_price` are the duals of each
    bus's balance and each corridor's rating. They need not be unique; `prices.py` has what one more MW costs.
    """

    flow_mw: Floats
    overload_mw: Floats
    output_mw: Floats
    shed_mw: Floats
    spill_mw: Floats
    angle: Floats
    price: Floats
    rating_price: Floats


def without(circuits: Ints, outage: int | None) -> Ints:
    if outage is None:
        return circuits
    circuits = circuits.copy()
    circuits[outage] -= 1
    return circuits


def flow_range_mw(live: Ints, circuit_range_mw: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """What each corridor may carry, with these circuits in service."""
    (low, high), is_live = circuit_range_mw, live > 0
    return np.where(is_live, low, 0.0) * live, np.where(is_live, high, 0.0) * live


def islands(study: TransmissionStudy, circuits: Ints) -> Ints:
    """The number of each bus's island."""
    live, count = circuits > 0, len(study.bus_ids)
    links = coo_array((np.ones(live.sum()), (study.from_bus[live], study.to_bus[live])), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)


def incidence(study: TransmissionStudy) -> coo_array:
    """A row for each corridor, with 1 at the bus that it leaves and −1 at the one that it enters."""
    corridors, each = len(study.corridor_ids), np.arange(len(study.corridor_ids))
    ends = (np.r_[each, each], np.r_[study.from_bus, study.to_bus])
    return coo_array((np.repeat([1.0, -1.0], corridors), ends), shape=(corridors, len(study.bus_ids)))


def imbalance_mw(conditions: Conditions, island: Ints) -> tuple[Floats, Floats]:
    """Each island's demand above its greatest generation, and its least generation above its demand."""
    short = np.bincount(island, conditions.demand_mw - conditions.gen_max_mw)
    surplus = np.bincount(island, conditions.gen_min_mw - conditions.demand_mw)
    return np.maximum(short, 0.0), np.maximum(surplus, 0.0)


class DispatchProgramme:
    """Each `least_` method returns its objective, which is infinite if there is no solution.

    The programme is kept between calls, so that a change of a few circuits takes a few pivots. In one that
    `transports`, the overloads stand for flows beside the circuits, which the voltage law does not bind.
    """

    def __init__(
        self, study: TransmissionStudy, transports: bool = False, should_stop: Callable[[], bool] | None = None
    ) -> None:
        self.study = study
        buses, corridors, unit_bus = len(study.bus_ids), len(study.corridor_ids), study.conditions[0].unit_bus
        leaving, unit, reactance = incidence(study), eye_array(buses), diags_array(study.reactance_pu)
        at_bus = coo_array((np.ones(len(unit_bus)), (unit_bus, np.arange(len(unit_bus)))))
        # Columns: flow, overload forwards, overload backwards, angle, shed, spill, output.
        # Rows: Σ flow in + output + shed − spill = demand, and x · flow = circuits · (θ_from − θ_to − shift).
        matrix = bmat(
            [
                [-leaving.T, -leaving.T, leaving.T, None, unit, -unit, at_bus],
                [reactance, *([None, None] if transports else [reactance, -reactance]), -leaving, None, None, None],
            ]
        ).tocsc()
        starts = np.cumsum([0, corridors, 2 * corridors, buses, 2 * buses, len(unit_bus)]).tolist()
        self._flow, self._overload, self._angle, self._slack, self._output = map(slice, starts[:-1], starts[1:])
        self._costs, self._bounds = np.zeros(starts[-1]), np.zeros((2, starts[-1]))
        self._bounds[:, self._angle] = [[-math.inf], [math.inf]]
        lp, free = highspy.HighsLp(), np.r_[np.zeros(buses), np.full(corridors, math.inf)]
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, (lp.col_lower_, lp.col_upper_) = self._costs, self._bounds
        lp.row_lower_, lp.row_upper_ = -free, free
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        if should_stop is not None:
            self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._highs.passModel(lp)
        self._live, self._demand_mw = np.zeros(corridors, dtype=np.int64), np.zeros(buses)
        self._cost_unit, self._has_basis = 1.0, False
        self._known_islands: dict[bytes, Ints] = {}

    def least_overload(self, conditions: Conditions, circuits: Ints, outage: int | None = None) -> float:
        """With all demand served. An island that cannot balance shares what it lacks among its buses."""
        live = without(circuits, outage)
        island, most = self._islands(live), (conditions.most_taken_mw, conditions.most_given_mw)
        slack = np.concatenate(
            [
                each * (lacking / np.maximum(np.bincount(island, each), 1e-300))[island]
                for lacking, each in zip(imbalance_mw(conditions, island), most, strict=True)
            ]
        )
        return self._solve(conditions, live, outage, np.where(live > 0, math.inf, 0.0), (slack, slack), (1, 0, 0))

    def least_shortfall(
        self, conditions: Conditions, circuits: Ints, outage: int | None = None, shed_price: float | None = None
    ) -> float:
        """Shed and spill within the limits. With a `shed_price`, the cost of generation counts too.

        Shedding all demand and spilling all the rest always balances. Only forced flows can then overload.
        """
        live, most = without(circuits, outage), np.concatenate([conditions.most_taken_mw, conditions.most_given_mw])
        room = np.where((live > 0) & self.study.forces_flows, math.inf, 0.0)
        weights = (2, 1, 0) if shed_price is None else (2 * shed_price, shed_price, 1)
        return self._solve(conditions, live, outage, room, (0.0, most), weights)

    def least_cost(self, conditions: Conditions, circuits: Ints, allowed: Operation | None = None) -> float:
        """Of the intact network's dispatch, within the limits or as near them as an operation that is `allowed`."""
        room = np.zeros(len(circuits)) if allowed is None else allowed.overload_mw
        slack = 0.0 if allowed is None else np.r_[allowed.shed_mw, allowed.spill_mw]
        return self._solve(conditions, circuits, None, room, (slack, slack), (0, 0, 1))

    def least_transport(
        self, conditions: Conditions, circuits: Ints, price: Floats, room_mw: Floats, weight: float
    ) -> float:
        """`weight` × the cost of generation, and the `price` of each MW beside the circuits. Shedding is far dearer."""
        dearest = max(weight * float(np.abs(conditions.cost_per_mwh).max()), float(price.max(initial=0.0))) or 1.0
        most = np.r_[conditions.most_taken_mw, conditions.most_given_mw]
        return self._solve(conditions, circuits, None, room_mw, (0.0, most), (price, 100 * dearest, weight))

    def row_duals(self) -> Floats:
        """Of the last solve's balances, and then of its voltage laws."""
        return np.array(self._highs.getSolution().row_dual) * self._cost_unit

    def slack_mw(self) -> float:
        """All that the last solve sheds, spills and overloads."""
        values = self._highs.getSolution().col_value
        return sum(values[self._overload]) + sum(values[self._slack])

    def operation(self) -> Operation:
        """The solution of the last solve."""
        solution, buses = self._highs.getSolution(), len(self._demand_mw)
        values = np.array(solution.col_value)
        (forwards, backwards), (shed, spill) = (values[part].reshape(2, -1) for part in (self._overload, self._slack))
        return Operation(
            values[self._flow] + forwards - backwards,
            forwards + backwards,
            values[self._output],
            shed,
            spill,
            values[self._angle],
            np.array(solution.row_dual[:buses]) * self._cost_unit,
            np.abs(solution.col_dual[self._flow]) * self._cost_unit,
        )

    def _islands(self, live: Ints) -> Ints:
        """All scenarios of a stage have the same."""
        if (key := (live > 0).tobytes()) not in self._known_islands:
            if len(self._known_islands) >= _MOST_KNOWN_ISLANDS:
                self._known_islands.clear()
            self._known_islands[key] = islands(self.study, live)
        return self._known_islands[key]

    def _solve(
        self,
        conditions: Conditions,
        live: Ints,
        outage: int | None,
        room_mw: Floats,
        slack_mw: tuple[Floats | float, Floats | float],
        weights: tuple[Floats | float, float, float],
    ) -> float:
        """The weights are those of overload, of shed and spill, and of the cost of generation."""
        highs, bounds, costs = self._highs, self._bounds.copy(), np.zeros(len(self._costs))
        low, high = flow_range_mw(live, self.study.circuit_range_mw(outage is not None))
        bounds[0, self._flow], bounds[1, self._flow] = np.minimum(low, high), high
        bounds[1, self._overload].reshape(2, -1)[:] = room_mw
        bounds[0, self._slack], bounds[1, self._slack] = slack_mw
        bounds[0, self._output], bounds[1, self._output] = conditions.unit_min_mw, conditions.unit_max_mw
        costs[self._overload].reshape(2, -1)[:], costs[self._slack] = weights[:2]
        costs[self._output] = weights[2] * conditions.cost_per_mwh
        if (costs != self._costs * self._cost_unit).any():
            self._cost_unit = self._unit_of(costs)
        self._update(conditions.demand_mw, live, bounds, costs / self._cost_unit)
        if not self._is_solved():
            return math.inf
        # A circuit whose limits leave it no flow at all breaks one by the difference.
        return highs.getObjectiveValue() * self._cost_unit + float((weights[0] * np.maximum(low - high, 0)).sum())

    def _is_solved(self) -> bool:
        """From the last basis, which may be singular for the new network; else from a power flow's; else from none."""
        highs = self._highs
        for prepare in (None, self._start_from_power_flow, highs.clearSolver)[0 if self._has_basis else 1 :]:
            if prepare is not None:
                prepare()
            highs.run()
            self._has_basis, status = True, highs.getModelStatus()
            if status in (_Status.kOptimal, _Status.kInterrupt) or (prepare and status == _Status.kInfeasible):
                break
        return status == _Status.kOptimal

    def _start_from_power_flow(self) -> None:
        """With the flows and angles in the basis, only the limits that bind cost a pivot, not every bus and line."""
        is_tied = (self._live > 0) & ~self.study.is_dc
        is_reference = np.zeros(len(self._demand_mw), dtype=bool)
        is_reference[np.unique(islands(self.study, self._live * is_tied), return_index=True)[1]] = True
        columns = np.full(len(self._costs), _Place.kLower, dtype=object)
        columns[self._flow][is_tied] = _Place.kBasic
        columns[self._angle] = [_Place.kZero if each else _Place.kBasic for each in is_reference.tolist()]
        basis = highspy.HighsBasis()
        basis.col_status = columns.tolist()
        basis.row_status = [_Place.kBasic if each else _Place.kLower for each in np.r_[is_reference, ~is_tied].tolist()]
        self._highs.clearSolver()
        self._highs.setBasis(basis)

    def _unit_of(self, costs: Floats) -> float:
        """Tolerances are absolute, so the cheapest price should be about 1, unless the dearest is then huge. With no
        price on generation, the typical price of an overload stands in."""
        for columns, typical in ((self._output, np.min), (self._overload, np.median)):
            prices = np.abs(costs[columns])
            if prices.any():
                return 2.0 ** round(math.log2(max(typical(prices[prices > 0]), 1e-9 * np.abs(costs).max())))
        return 1.0

    def _update(self, demand_mw: Floats, live: Ints, bounds: Floats, costs: Floats) -> None:
        study, highs = self.study, self._highs
        for corridor in ((live != self._live) & ~study.is_dc).nonzero()[0].tolist():
            count, row = int(live[corridor]), len(demand_mw) + corridor
            shifted = -count * float(study.shift[corridor])
            highs.changeRowBounds(row, *((shifted, shifted) if count else (-math.inf, math.inf)))
            if count:
                highs.changeCoeff(row, self._angle.start + study.from_bus[corridor], -count)
                highs.changeCoeff(row, self._angle.start + study.to_bus[corridor], count)
        if len(changed := (demand_mw != self._demand_mw).nonzero()[0]):
            highs.changeRowsBounds(len(changed), changed, *[demand_mw[changed]] * 2)  # type: ignore[attr-defined]
        if len(changed := (bounds != self._bounds).any(axis=0).nonzero()[0]):
            highs.changeColsBounds(len(changed), changed, bounds[0, changed], bounds[1, changed])
        if len(changed := (costs != self._costs).nonzero()[0]):
            highs.changeColsCost(len(changed), changed, costs[changed])
        self._live, self._demand_mw, self._bounds, self._costs = live.copy(), demand_mw, bounds, costs
