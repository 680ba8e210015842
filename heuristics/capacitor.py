"""The Ant Colony System of Granada et al., and annealing moves, for capacitor placement."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.arrays import Decision, Floats, Ints, Phasors
from ..data.problems.capacitor.study import FIXED, NO_BANK, SWITCHED, CapacitorStudy
from ..physics.compiling import kernel
from ..physics.feeder.sweep import branches_into, power_flow, sweep, trace
from .ant import Ant
from .landscape import Landscape, Score, Search
from .options import AnnealingOptions, ColonyOptions

_SHORTEST_LIST = 12


class _Tree(NamedTuple):
    """The feeder in the order of its sweep. `rating` is that of the current as the sweep has it."""

    up: Ints
    impedance: Phasors
    gain: Floats
    half_charging: Floats
    rating: Floats
    low: Floats
    high: Floats


@kernel
def _level_loss(tree: _Tree, shunt: Phasors, load: Phasors, voltage: Phasors, current: Phasors) -> tuple[float, float]:
    """The loss per unit, and the size of the violations, with 5 % of voltage counted as one overload."""
    if not sweep(len(tree.up), tree.up, tree.impedance, tree.gain, shunt, load, voltage, current, 1e-10):
        return 0.0, math.inf
    loss, overload, voltage_error = 0.0, 0.0, 0.0
    for k in range(len(shunt)):
        loss += shunt[k].real * abs(voltage[k]) ** 2
    for k in range(len(tree.up)):
        if tree.up[k] >= 0:
            carried, charging = abs(current[k]), 1j * tree.half_charging[k]
            loss += tree.impedance[k].real * carried**2
            if tree.half_charging[k]:
                leaving = current[k] - charging * voltage[k] * (1 / tree.gain[k])
                carried = max(abs(current[k] + charging * voltage[tree.up[k]]), abs(leaving))
            overload += max(0.0, carried / tree.rating[k] - 1)
            voltage_error = max(voltage_error, tree.low[k] - abs(voltage[k]), abs(voltage[k]) - tree.high[k])
    return loss, overload + 20 * voltage_error


class CapacitorLandscape(Landscape):
    """The pheromone holds the paper's location matrix (kind × bus) and size matrices (level × bus × units). The paper
    fixes the number of banks, so a third part (kind × count) lets the colony learn that too."""

    colony_defaults = ColonyOptions(
        ants=10, evaporation=0.1, deposit="ranked", greediness=0.3, local_evaporation=0.05, stall=25
    )
    annealing_defaults = AnnealingOptions(cooling=0.85, final_ratio=1e-3)

    def __init__(self, study: CapacitorStudy, search: Search) -> None:
        super().__init__(search)
        self.study, feeder = study, study.feeder
        self._forest = forest = trace(feeder, feeder.closed)
        order, buses, levels = forest.order, len(feeder.bus_ids), len(study.scale)
        into, added = branches_into(feeder, forest)
        varying, rating = order[: 0 if feeder.is_plain else None], np.r_[feeder.rating_pu, np.inf][forest.via]
        limits = (rating / into.to_rated)[order], feeder.voltage_min_pu[order], feeder.voltage_max_pu[order]
        self._tree = _Tree(forest.up, into.impedance[order], into.gain[varying], into.half_charging[order], *limits)
        self._load, self._shunt = feeder.load_pu[:, order], np.ascontiguousarray((feeder.shunt_pu + added)[:, varying])
        self._flat = np.where(feeder.is_source, feeder.source_voltage_pu, feeder.source_voltage_pu.max())[order] + 0j
        self._is_site = study.candidate & forest.supplied & (study.max_units > 0)
        self._sites = np.flatnonzero(self._is_site)
        self._adjacent: list[list[int]] = [[] for _ in range(buses)]
        for bus in forest.fed.tolist():
            self._adjacent[bus].append(int(forest.parent[bus]))
            self._adjacent[forest.parent[bus]].append(bus)
        self._most = {FIXED: study.max_fixed_banks, SWITCHED: study.max_switched_banks}
        self._known: dict[tuple[int, bytes], tuple[float, float]] = {}
        self._sensitivity = self._loss_sensitivity()
        ranked = self._sites[np.argsort(-self._sensitivity[self._sites], kind="stable")]
        self._shortlist = ranked[: max(_SHORTEST_LIST, len(ranked) // 2)]
        parts = np.cumsum([0, 2 * buses, levels * buses * (study.max_units + 1), 2 * (buses + 1)])
        self._location = np.arange(parts[0], parts[1]).reshape(2, buses)
        self._size = np.arange(parts[1], parts[2]).reshape(levels, buses, -1)
        self._count = np.arange(parts[2], parts[3]).reshape(2, -1)
        self.component_count = int(parts[-1])
        self.moves_per_temperature = 100 + 3 * len(self._sites)
        self._none = np.zeros((buses, 1 + levels), dtype=np.int64)
        self._weight = 0.0
        self._weight = self.score(self._none).cost + 10 * (study.bank_cost + study.unit_cost) or 1.0

    def _loss_sensitivity(self) -> Floats:
        """The cost saved per unit of reactive power injected at each bus: Σ_levels price · Σ_path 2 r Q / V²"""
        study, forest, feeder = self.study, self._forest, self.study.feeder
        saving = np.zeros(len(feeder.bus_ids))
        for level, price in enumerate(study.loss_price_per_kw):
            if (flow := power_flow(feeder, forest, level)) is not None:
                saving[forest.fed] += (
                    price
                    * (2 * flow.branch.impedance.real * flow.arriving_power.imag)[forest.fed]
                    / np.abs(flow.voltage[forest.fed]) ** 2
                )
        for bus in forest.fed:
            saving[bus] += saving[forest.parent[bus]]
        return np.maximum(saving / saving.max(), 1e-3) if saving.max() > 0 else np.ones(len(saving))

    def score(self, decision: Decision) -> Score:
        study, feeder = self.study, self.study.feeder
        banks = decision[decision[:, 0] != NO_BANK]
        cost = sum(
            (study.bank_cost + study.unit_cost * max(units)) * (1 + study.switched_premium * (kind == SWITCHED))
            for kind, *units in banks.tolist()
        )
        excess = 0.0
        for level, price in enumerate(study.loss_price_per_kw.tolist()):
            loss_pu, level_excess = self._at_level(level, decision[self._forest.order, 1 + level])
            cost, excess = cost + price * feeder.base_kva * loss_pu, excess + level_excess
        return Score(cost, self._weight * (0.01 + min(excess, 1e3)) if excess > 0 else 0.0)

    def _at_level(self, level: int, units: Ints) -> tuple[float, float]:
        key = level, units.tobytes()
        if key not in self._known:
            if len(self._known) * len(key[1]) > 1e8:
                self._known.clear()
            load, voltage = self._load[level] - 1j * self.study.unit_pu * units, self._flat.copy()
            self._known[key] = _level_loss(self._tree, self._shunt[level], load, voltage, voltage.copy())
        return self._known[key]

    def components(self, decision: Decision) -> Ints:
        buses = np.flatnonzero(decision[:, 0])
        counts = [self._count[kind - 1, (decision[:, 0] == kind).sum()] for kind in (FIXED, SWITCHED)]
        sizes = self._size[np.arange(len(self._size)), buses[:, None], decision[buses, 1:]]
        return np.r_[self._location[decision[buses, 0] - 1, buses], sizes.ravel(), counts]

    def adopt(self, decision: Decision) -> Decision:
        adopted = decision * self._is_site[:, None]
        adopted[:, 1:] = np.minimum(adopted[:, 1:], self.study.max_units)
        for kind, most in self._most.items():
            adopted[np.flatnonzero(adopted[:, 0] == kind)[most:]] = 0
        return adopted

    def initial(self) -> Decision:
        return self._none.copy() if self.search.start is None else self.adopt(self.search.start)

    def construct(self, ant: Ant) -> Decision:
        """Choose buses from the shortlist, by sensitivity in the first colony and by pheromone after it; then sizes."""
        decision, free = self._none.copy(), self._shortlist.tolist()
        for kind in ant.rng.permutation([FIXED, SWITCHED]):
            counts = np.arange(min(self._most[kind], len(free)) + 1)
            for _ in range(ant.pick(ant.weights(self._count[kind - 1, counts], 1 / (1 + np.abs(counts - 1.5)) ** 2))):
                appeal = (
                    ant.weights(self._location[kind - 1, free])
                    if ant.iteration
                    else self._sensitivity[free] ** ant.beta
                )
                bus = free.pop(ant.pick(appeal))
                weights = ant.weights(self._size[:, bus])
                units = [ant.pick(weights.sum(axis=0))] if kind == FIXED else [ant.pick(row) for row in weights]
                if any(units):
                    decision[bus, 0], decision[bus, 1:] = kind, units
        return self._improved(decision, ant) if ant.local_search else decision

    def _improved(self, decision: Decision, ant: Ant) -> Decision:
        """Keep each step that pays. Kept or not, a step scales its size's pheromone by f(s) / f(s′)."""
        score, improved = self.score(decision), True
        while improved and not self.search.should_stop():
            improved = False
            for bus in ant.rng.permutation(np.flatnonzero(decision[:, 0])):
                for changed in self._steps(decision, bus):
                    new_score = self.score(changed)
                    if score.energy > 0 and new_score.energy > 0:
                        levels = np.flatnonzero(changed[bus, 1:] != decision[bus, 1:])
                        tried = self._size[levels, bus, changed[bus, 1 + levels]]
                        ant.pheromone[tried] *= score.energy / new_score.energy
                    if new_score.beats(score):
                        decision, score, improved = changed, new_score, True
                        break
        return decision

    def _steps(self, decision: Decision, bus: int) -> Iterator[Decision]:
        """The paper's steps are one unit more or less, at one level for a switched bank. Beyond the paper, a bank
        may also go, change its kind, hand a unit to another, or shift to an adjacent bus, off the shortlist too."""
        kind, levels = decision[bus, 0], decision.shape[1] - 1
        if kind == NO_BANK:
            return
        for change in [np.ones(levels, dtype=np.int64), *(np.eye(levels, dtype=np.int64) if kind == SWITCHED else [])]:
            for units in (decision[bus, 1:] + change, decision[bus, 1:] - change):
                if units.min() >= 0 and units.max() <= self.study.max_units:
                    yield _with_bank(decision, bus, kind, units)
        if kind == SWITCHED:
            largest = decision[bus, 1:] == decision[bus, 1:].max()
            yield _with_bank(decision, bus, kind, decision[bus, 1:] - largest)
        without = _with_bank(decision, bus, NO_BANK, 0)
        yield without
        other = FIXED + SWITCHED - kind
        if (decision[:, 0] == other).sum() < self._most[other]:
            yield _with_bank(decision, bus, other, decision[bus, 1:].max())
        for target in self._adjacent[bus]:
            if self._is_site[target] and decision[target, 0] == NO_BANK:
                yield _with_bank(without, target, kind, decision[bus, 1:])
        yield from self._transfers(decision, bus)

    def _transfers(self, decision: Decision, bus: int) -> Iterator[Decision]:
        """Hand a unit to one of the nearest other banks: at one level if both are switched, and at all levels."""
        banks, levels = np.flatnonzero(decision[:, 0]), decision.shape[1] - 1
        for other in banks[np.argsort(np.abs(self._sensitivity[banks] - self._sensitivity[bus]))[:4]]:
            both_switched = decision[bus, 0] == decision[other, 0] == SWITCHED
            for change in [np.ones(levels, dtype=np.int64), *(np.eye(levels, dtype=np.int64) if both_switched else [])]:
                if other != bus and (decision[other, 1:] + change).max() <= self.study.max_units:
                    giver = _with_bank(decision, bus, decision[bus, 0], np.maximum(decision[bus, 1:] - change, 0))
                    yield _with_bank(giver, other, decision[other, 0], decision[other, 1:] + change)

    def neighbour(self, decision: Decision) -> Decision:
        """A step of one bank, a bank moved anywhere, or one unit added at any site, perhaps taken from another bank."""
        rng, banks, move = self.rng, np.flatnonzero(decision[:, 0]), self.rng.random()
        if not len(self._sites):
            return decision.copy()
        site = rng.choice(banks if len(banks) and move > 0.9 else self._sites)
        if len(banks):
            bus = rng.choice(banks)
            if move < 0.5:
                steps = list(self._steps(decision, bus))
                return steps[rng.integers(len(steps))]
            if move < 0.65 and decision[site, 0] == NO_BANK:
                return _with_bank(_with_bank(decision, bus, NO_BANK, 0), site, decision[bus, 0], decision[bus, 1:])
            if move > 0.8:
                decision = _with_bank(decision, bus, decision[bus, 0], np.maximum(decision[bus, 1:] - 1, 0))
        kinds = [kind for kind, most in self._most.items() if (decision[:, 0] == kind).sum() < most]
        kind = decision[site, 0] or (rng.choice(kinds) if kinds else NO_BANK)
        return _with_bank(decision, site, kind, np.minimum(decision[site, 1:] + 1, self.study.max_units))

    def nearby(self, decision: Decision) -> list[tuple[Decision, float]]:
        steps = [step for bus in np.flatnonzero(decision[:, 0]).tolist() for step in self._steps(decision, bus)]
        steps += [self.neighbour(decision) for _ in range(4 * len(self._sites)) if not self.search.should_stop()]
        return [(step, self.score(step).cost) for step in steps]


def _with_bank(decision: Decision, bus: int, kind: int, units: Ints | int) -> Decision:
    changed = decision.copy()
    changed[bus, 1:] = units if kind != NO_BANK else 0
    changed[bus, 0] = kind if changed[bus, 1:].any() else NO_BANK
    return changed
