"""Cut-set inequalities with mixed-integer rounding (Nemhauser and Wolsey, 1990), where loads only consume."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Floats
from ..documenting import document
from ..feeder.arcs import Arcs
from ..feeder.flow_limits import FlowLimits
from ..formulation import Model, Row

_LARGEST_SET = 60
_LEAST_VIOLATION = 0.05


class CapacityCuts:
    """The arcs into a set S of buses must bring its load: Σ_{a into S} capacity[a] · feeds[a] ≥ load(S).

    Power is measured along the direction of the total load. No flow is negative in that direction, and an arc brings
    no more than `_most_arriving`. The linear relaxation meets the row with slivers of large
    conductors, so the cuts are its roundings, which use that `feeds` is integral.

    capacity_cuts: Σ_{a into S} w[a] · feeds[a] ≥ 1, a rounding of the need to bring the load of a set S of buses
    """

    def __init__(self, model: Model, arcs: Arcs, limits: FlowLimits, feeds: list[Any]) -> None:
        self._model, self._arcs, self._feeds = model, arcs, feeds
        load = np.where(arcs.feeder.is_source, 0, limits.low)
        self.direction = float(np.angle(load.sum()))
        self.load: list[float] = (load * np.exp(-1j * self.direction)).real.tolist()
        self.capacity = _most_arriving(arcs, limits, self.direction) * (1 + 1e-7)
        self._neighbours: dict[int, set[int]] = {bus: set() for bus in arcs.fed_buses}
        for start, end in arcs.between:
            if start in self._neighbours:
                self._neighbours[start].add(end)
                self._neighbours[end].add(start)
        self._known: set[tuple] = set()
        model.capacity_cuts = pyo.ConstraintList()
        document(model, CapacityCuts)

    def separate(self) -> list[Row]:
        arcs, feeds = self._arcs, self._feeds
        value = np.array([variable.value or 0.0 for variable in feeds])
        if np.abs(value - value.round()).max(initial=0.0) < 1e-4:
            return []
        used = {pair: value[members].sum() for pair, members in arcs.between.items()}
        rows, seen = [], set()
        for seed in arcs.fed_buses:
            found = []
            for members, entering, load in self._grown_sets(seed, used):
                if load > 0 and members not in seen:
                    seen.add(members)
                    into = np.array(sorted(entering))
                    found += [
                        (1 - weights @ value[into], into, weights)
                        for weights in self._roundings(into, load, value[into])
                    ]
            for violation, into, weights in sorted(found, key=lambda cut: -cut[0])[:2]:
                key = (into.tobytes(), weights.tobytes())
                if violation > _LEAST_VIOLATION and key not in self._known:
                    self._known.add(key)
                    brought = sum(weight * feeds[a] for a, weight in zip(into.tolist(), weights.tolist(), strict=True))
                    rows.append(self._model.capacity_cuts.add(brought >= 1))
        return rows

    def _grown_sets(
        self, seed: int, used: dict[tuple[int, int], float]
    ) -> Iterator[tuple[frozenset[int], set[int], float]]:
        """Grow a set by the bus that it feeds most, with the arcs into it and its load at each step."""
        arcs = self._arcs
        members: set[int] = set()
        entering: set[int] = set()
        pull, load = {seed: 1.0}, 0.0
        while pull and len(members) < _LARGEST_SET and load <= 3 * self.capacity[arcs.into[seed]].max():
            bus = max(pull, key=lambda candidate: pull[candidate])
            if pull.pop(bus) < 0.1:
                return
            members.add(bus)
            load += self.load[bus]
            entering = (entering - set(arcs.out_of[bus])) | {a for a in arcs.into[bus] if arcs.start[a] not in members}
            for other in self._neighbours[bus] - members:
                pull[other] = pull.get(other, 0.0) + used.get((bus, other), 0.0) + 0.2 * used.get((other, bus), 0.0)
            if entering:
                yield frozenset(members), entering, load

    def _roundings(self, into: np.ndarray, load: float, value: Floats) -> Iterator[Floats]:
        """Weights w for which Σ w[a] · feeds[a] ≥ 1 holds in every integral plan."""
        capacity, end = self.capacity[into], self._arcs.end[into]
        small = capacity < load
        # A bus has one parent. So if only arcs that are too small enter at one bus, another arc must enter elsewhere.
        brought = np.bincount(end, value * small)
        yield np.where(small & (end == brought.argmax()), 0.0, 1.0)
        for divisor in np.unique(capacity[small & (value > 1e-3) & (capacity > 0)])[-3:]:
            yield _mixed_integer_rounding(np.minimum(capacity, load) / divisor, load / divisor)


def _most_arriving(arcs: Arcs, limits: FlowLimits, direction: float) -> Floats:
    """The power m along `direction` that an arc can bring is at most I · V, and lowers V² by at least 2ρm.

    For it has come over at least the resistance R and the reactance X, and R P + X Q ≥ ρ m with
    ρ = min(R / cos, X / sin). Solve m² = I² (V_source² − 2ρm) for m.
    """
    along = []
    for length, share in ((arcs.r_pu, math.cos(direction)), (arcs.x_pu, math.sin(direction))):
        if share > 1e-9:
            along.append((arcs.shortest(length)[arcs.start] + length) / share)
    sag = limits.current**2 * np.min(along, axis=0)
    at_source = limits.current * arcs.feeder.source_voltage_pu.max()
    return np.minimum(np.hypot(sag, at_source) - sag, limits.current * np.sqrt(limits.voltage_sq_high[arcs.end]))


def _mixed_integer_rounding(coefficients: Floats, least: float) -> Floats:
    """From Σ c x ≥ b over integer x ≥ 0 follows Σ (⌊c⌋ + min(1, frac c / frac b)) x ≥ ⌈b⌉."""
    fraction = least - math.floor(least)
    if fraction < 1e-4:
        return np.minimum(coefficients / least, 1.0)
    rounded = np.floor(coefficients) + np.minimum(1.0, (coefficients - np.floor(coefficients)) / fraction)
    return np.minimum(rounded / math.ceil(least), 1.0)
