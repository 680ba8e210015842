"""DC power flow with the best dispatch, as a linear programme."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import bmat, coo_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from ...data.arrays import Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy

TOLERANCE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Operation:
    """One network state. `shed_mw` is demand not served and `spill_mw` is generation that cannot get out.

    `angle` is in radians × base MVA. `price` is what one more MW of demand at a bus adds to the objective, and
    `rating_price` what one more MW of rating takes off it.
    """

    flow_mw: Floats
    generation_mw: Floats
    shed_mw: Floats
    spill_mw: Floats
    angle: Floats
    price: Floats
    rating_price: Floats


def states(study: TransmissionStudy, circuits: Ints) -> Iterator[int | None]:
    """None for the intact network, then under N-1 each corridor that has a circuit to lose."""
    yield None
    if study.n_minus_1:
        yield from np.flatnonzero(circuits).tolist()


def in_service(study: TransmissionStudy, circuits: Ints, outage: int | None) -> tuple[Ints, Floats]:
    """The circuits and the limit in MW of each corridor, in a state."""
    factor = 1.0
    if outage is not None:
        circuits, factor = circuits.copy(), study.emergency_rating
        circuits[outage] -= 1
    return circuits, np.where(circuits > 0, study.capacity_mw, 0.0) * (circuits * factor).astype(float)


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


class DispatchProgramme:
    """Minimise shed + spill within the ratings or, with `allow_overload`, minimise overload with all demand served.

    The programme is kept between calls, so that a change of a few circuits takes a few pivots.
    """

    def __init__(self, study: TransmissionStudy, allow_overload: bool = False) -> None:
        self._study = study
        buses, corridors = len(study.bus_ids), len(study.corridor_ids)
        leaving = incidence(study)
        unit, reactance = eye_array(buses), diags_array(study.reactance_pu)
        # Columns: flow, overload forwards, overload backwards, angle, generation, shed, spill.
        # Rows: Σ flow in + generation + shed − spill = demand, and x · flow = circuits · (θ_from − θ_to).
        matrix = bmat(
            [
                [-leaving.T, -leaving.T, leaving.T, None, unit, unit, -unit],
                [reactance, reactance, -reactance, -leaving, None, None, None],
            ]
        ).tocsc()
        none, free = np.zeros(corridors), np.full(buses, math.inf)
        # Bounds on the slacks keep them meaningful: shedding all demand and spilling all the rest always balances.
        most_shed = np.maximum(study.demand_mw, 0) - np.minimum(study.gen_max_mw, 0)
        most_spill = np.maximum(study.gen_min_mw, 0) - np.minimum(study.demand_mw, 0)
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_ = np.r_[
            none, none + 1, none + 1, np.zeros(2 * buses), np.full(2 * buses, float(not allow_overload))
        ]
        lp.col_lower_ = np.r_[none, none, none, -free, study.gen_min_mw, np.zeros(2 * buses)]
        lp.col_upper_ = np.r_[none, none, none, free, study.gen_max_mw, most_shed, most_spill]
        lp.row_lower_, lp.row_upper_ = np.r_[study.demand_mw, none - math.inf], np.r_[study.demand_mw, none + math.inf]
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._highs.passModel(lp)
        self._allow_overload = allow_overload
        self._most_slack = most_shed, most_spill
        self._circuits = np.zeros(corridors, dtype=np.int64)
        self._limit_mw = none

    def solve(self, circuits: Ints, outage: int | None = None) -> float:
        """The least objective in MW, or infinity if the DC equations have no solution."""
        self._switch(*in_service(self._study, circuits, outage))
        highs = self._highs
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # the old basis may be singular for the new network
            highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return math.inf
        return highs.getObjectiveValue()

    def operation(self) -> Operation:
        """The solution of the last `solve`."""
        buses, corridors = len(self._study.bus_ids), len(self._circuits)
        solution = self._highs.getSolution()
        values = np.array(solution.col_value)
        flow, forwards, backwards = values[: 3 * corridors].reshape(3, corridors)
        angle, generation, shed, spill = values[3 * corridors :].reshape(4, buses)
        price, rating_price = np.array(solution.row_dual[:buses]), np.abs(solution.col_dual[:corridors])
        return Operation(flow + forwards - backwards, generation, shed, spill, angle, price, rating_price)

    def _switch(self, circuits: Ints, limit_mw: Floats) -> None:
        study, highs = self._study, self._highs
        buses, corridors = len(study.bus_ids), len(circuits)
        for corridor in np.flatnonzero(circuits != self._circuits).tolist():
            count, row = int(circuits[corridor]), buses + corridor
            highs.changeRowBounds(row, *((0.0, 0.0) if count else (-math.inf, math.inf)))
            if count:
                highs.changeCoeff(row, 3 * corridors + study.from_bus[corridor], -count)
                highs.changeCoeff(row, 3 * corridors + study.to_bus[corridor], count)
        changed = np.flatnonzero(limit_mw != self._limit_mw)
        highs.changeColsBounds(len(changed), changed, -limit_mw[changed], limit_mw[changed])
        self._circuits, self._limit_mw = circuits.copy(), limit_mw
        if self._allow_overload:
            self._open_overloads(circuits)

    def _open_overloads(self, circuits: Ints) -> None:
        """Let live corridors overload. An island that cannot balance shares what it lacks among its buses."""
        study, corridors = self._study, len(circuits)
        room = np.tile(np.where(circuits > 0, math.inf, 0.0), 2)
        self._highs.changeColsBounds(len(room), corridors + np.arange(len(room)), np.zeros(len(room)), room)
        island = islands(study, circuits)
        slack = np.concatenate(
            [
                most * (lacking / np.maximum(np.bincount(island, most), 1e-300))[island]
                for lacking, most in zip(imbalance_mw(study, island), self._most_slack, strict=True)
            ]
        )
        first = 3 * corridors + 2 * len(island)
        self._highs.changeColsBounds(len(slack), first + np.arange(len(slack)), slack, slack)


def imbalance_mw(study: TransmissionStudy, island: Ints) -> tuple[Floats, Floats]:
    """Each island's demand above its greatest generation, and its least generation above its demand."""
    short = np.bincount(island, study.demand_mw - study.gen_max_mw)
    surplus = np.bincount(island, study.gen_min_mw - study.demand_mw)
    return np.maximum(short, 0.0), np.maximum(surplus, 0.0)
