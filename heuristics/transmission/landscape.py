"""Construction, repair and moves for transmission expansion."""

import math

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy
from ...physics.transmission.dcflow import TOLERANCE_MW, DispatchProgramme, in_service, islands, states
from ..ant import Ant
from ..landscape import Landscape, Score, Search, Walker
from ..options import AnnealingOptions, ColonyOptions

_MOST_REMEMBERED = 200_000
_MOST_BUSES_FOR_AN_INVERSE = 500


def has_fixed_flows(study: TransmissionStudy) -> bool:
    """Whether a plan's flows follow from a small system of equations that always has one solution."""
    is_fixed = np.array_equal(study.gen_min_mw, study.gen_max_mw) and (study.reactance_pu > 0).all()
    return bool(is_fixed and study.max_new.any() and len(study.bus_ids) <= _MOST_BUSES_FOR_AN_INVERSE)


class TransmissionLandscape(Landscape):
    """A trail component is a corridor with a number of new circuits, as in Leeprechanon et al."""

    colony_defaults = ColonyOptions(ants=8, beta=0.5, evaporation=0.3, elitist=2, trail_floor=0.03, stall=12)
    annealing_defaults = AnnealingOptions(cooling=0.8, final_ratio=0.1)

    def __init__(self, study: TransmissionStudy, search: Search) -> None:
        super().__init__(search)
        self.study = study
        self._first_component = np.r_[0, np.cumsum(study.max_new + 1)]
        self.component_count = int(self._first_component[-1])
        self._open = np.flatnonzero(study.max_new)
        self.moves_per_temperature = 5 + len(self._open) // 4
        if has_fixed_flows(study):
            self.moves_per_temperature = 200 + int((1 if study.n_minus_1 else 5) * len(self._open) ** 1.5)
            self.annealing_defaults = AnnealingOptions(cooling=0.9, final_ratio=0.01)
        priced = study.cost[self._open][study.cost[self._open] > 0]
        self._typical_cost = float(np.median(priced)) if len(priced) else 1.0
        self._cost = np.maximum(study.cost, 1e-3 * self._typical_cost)
        self._capacity_mw = np.minimum(study.capacity_mw, max(np.abs(study.demand_mw).sum(), 1.0))
        self._typical_mw = float(np.median(self._capacity_mw[self._open])) if len(self._open) else 1.0
        self._programme = DispatchProgramme(study)
        self._shortfall_mw: dict[bytes, float] = {}
        self._feasible: dict[bytes, bool] = {}
        self._hardest_outage: int | None = None
        self._touching = [
            np.flatnonzero(((study.from_bus == bus) | (study.to_bus == bus)) & (study.max_new > 0))
            for bus in range(len(study.bus_ids))
        ]

    def score(self, decision: Decision) -> Score:
        """Any shortfall costs a part of a circuit, and a circuit's worth of it costs several."""
        cost = float(self.study.cost @ decision)
        key = decision.tobytes()
        if self._feasible.get(key):
            return Score(cost)
        if key not in self._shortfall_mw:
            circuits = self.study.existing + decision
            total_mw = sum(self._programme.solve(circuits, outage) for outage in states(self.study, circuits))
            _remember(self._shortfall_mw, key, total_mw)
        shortfall_mw = self._shortfall_mw[key]
        if shortfall_mw <= TOLERANCE_MW:
            return Score(cost)
        return Score(cost, self._typical_cost * (0.5 + 8 * shortfall_mw / max(self._typical_mw, TOLERANCE_MW)))

    def components(self, decision: Decision) -> Ints:
        return self._first_component[:-1] + decision

    def adopt(self, decision: Decision) -> Decision:
        return np.minimum(decision, self.study.max_new)

    def initial(self) -> Decision:
        start = np.zeros_like(self.study.max_new) if self.search.start is None else self.adopt(self.search.start)
        return self._pruned(self._repaired(start, Ant(np.ones(self.component_count), self.rng, beta=2)))

    def construct(self, ant: Ant) -> Decision:
        """The paper's ant picks each corridor's number of circuits by trail and 1 / cost. With local search, the ant
        keeps only what the trail backs, adds circuits where the duals point, and drops those that it does not need."""
        decision = np.zeros_like(self.study.max_new)
        if ant.local_search and ant.iteration == 0:
            return self._pruned(self._repaired(decision, ant))
        for corridor in self._open:
            levels = slice(self._first_component[corridor], self._first_component[corridor + 1])
            # Each level is priced as one circuit more than it has, since building nothing would have no 1 / cost.
            visibility = 1 / np.arange(1, self.study.max_new[corridor] + 2)
            decision[corridor] = ant.pick(ant.weights(levels, 1.0 if ant.local_search else visibility))
        return self._pruned(self._repaired(decision, ant)) if ant.local_search else decision

    def neighbour(self, decision: Decision) -> Decision:
        """Add a circuit, remove one, or move one, most often to a corridor near it."""
        study, rng = self.study, self.rng
        moved = decision.copy()
        built, room = np.flatnonzero(decision), np.flatnonzero(decision < study.max_new)
        kind = rng.random()
        if len(built) and (kind < 0.75 or not len(room)):
            corridor = built[rng.integers(len(built))]
            moved[corridor] -= 1
            if kind < 0.3:
                return moved
            near = self._touching[(study.from_bus if rng.random() < 0.5 else study.to_bus)[corridor]]
            near = near[(near != corridor) & (decision[near] < study.max_new[near])]
            room = near if kind < 0.6 and len(near) else room[room != corridor]
        if len(room):
            moved[room[rng.integers(len(room))]] += 1
        return moved

    def rebuilt(self, decision: Decision) -> Decision:
        """Take out a few circuits, sometimes put one in, then repair and prune."""
        rng, changed = self.rng, decision.copy()
        room = np.flatnonzero(decision < self.study.max_new)
        if len(room) and rng.random() < 0.25:
            changed[room[rng.integers(len(room))]] += 1
        circuits = np.repeat(np.arange(len(decision)), decision)
        return self._pruned(self.replaced(changed, rng.permutation(circuits)[: rng.geometric(0.5)]))

    def replaced(self, decision: Decision, removed: Ints) -> Decision:
        """Take a circuit out of each of these corridors and repair the plan, mostly without putting them back."""
        trail, decision = np.ones(self.component_count), decision.copy()
        for corridor in removed:
            if self.rng.random() < 0.8:
                trail[self._first_component[corridor] + decision[corridor]] = 1e-6
            decision[corridor] -= 1
        return self._repaired(decision, Ant(trail, self.rng, beta=0.7))

    def walker(self, decision: Decision) -> Walker:
        if not has_fixed_flows(self.study):
            return Walker(self, decision, self.rebuilt)
        from .walker import FlowWalker  # numba is slow to import, and the ants do not need it

        cost_per_mw = self._typical_cost / max(self._typical_mw, TOLERANCE_MW)
        return FlowWalker(self, decision, self.study, self._capacity_mw, cost_per_mw)

    def crossover(self, mother: Decision, father: Decision) -> Decision:
        return np.where(self.rng.random(len(mother)) < 0.5, mother, father)

    def _failing_state(self, decision: Decision) -> tuple[int | None, float] | None:
        """A state that sheds load, and how much. The programme is left at that state."""
        circuits = self.study.existing + decision
        for outage in sorted(states(self.study, circuits), key=lambda state: state != self._hardest_outage):
            if (shortfall_mw := self._programme.solve(circuits, outage)) > TOLERANCE_MW:
                self._hardest_outage = outage
                return outage, shortfall_mw
        return None

    def _is_feasible(self, decision: Decision) -> bool:
        key = decision.tobytes()
        if key not in self._feasible:
            _remember(self._feasible, key, self._failing_state(decision) is None)
        return self._feasible[key]

    def _repaired(self, decision: Decision, ant: Ant) -> Decision:
        """Add one circuit at a time until no load is shed or nothing is left to build."""
        decision = decision.copy()
        while not self.search.should_stop() and not self._feasible.get(decision.tobytes()):
            room = np.flatnonzero(decision < self.study.max_new)
            failing = self._failing_state(decision)
            _remember(self._feasible, decision.tobytes(), failing is None)
            if failing is None or not len(room):
                break
            outage, shortfall_mw = failing
            relief = self._relief(decision, outage)[room] if shortfall_mw < math.inf else np.zeros(len(room))
            worth = relief / self._cost[room]
            # Squaring keeps the many small sensitivities of a large network from outweighing the few that matter.
            visibility = (worth / worth.max()) ** 2 + 1e-9 if worth.max() > 0 else 1 / self._cost[room]
            decision[room[ant.pick(ant.weights(self.components(decision)[room] + 1, visibility))]] += 1
        return decision

    def _relief(self, decision: Decision, outage: int | None) -> Floats:
        """The MW of shedding that one more circuit would save, to first order: the flow that it would draw, times
        the difference of the duals at its ends. In a corridor at its limit, the added rating counts too."""
        study, operation = self.study, self._programme.operation()
        live = in_service(study, study.existing + decision, outage)[0]
        spread = operation.price[study.to_bus] - operation.price[study.from_bus]
        drawn_mw = (operation.angle[study.from_bus] - operation.angle[study.to_bus]) / study.reactance_pu
        relief = np.clip(drawn_mw, -self._capacity_mw, self._capacity_mw) * spread
        if (live == 0).any():
            island = islands(study, live)
            joins = island[study.from_bus] != island[study.to_bus]
            relief[joins] = (self._capacity_mw * np.abs(spread))[joins]
        return np.maximum(relief, 0.0)

    def _pruned(self, decision: Decision) -> Decision:
        """Remove needless circuits, roughly the dearest first. A circuit can also do harm, so an infeasible plan
        loses any circuit without which it sheds less."""
        decision = decision.copy()
        feasible = self._is_feasible(decision)
        built = np.flatnonzero(decision)
        for corridor in built[np.argsort(-self._cost[built] * self.rng.lognormal(0, 0.3, len(built)))]:
            while decision[corridor] and not self.search.should_stop():
                fewer = decision.copy()
                fewer[corridor] -= 1
                if not (self._is_feasible(fewer) if feasible else self.score(fewer).beats(self.score(decision))):
                    break
                decision, feasible = fewer, self._is_feasible(fewer)
        return decision


def _remember(memory: dict, key: bytes, value: object) -> None:
    if len(memory) * len(key) > 1000 * _MOST_REMEMBERED or len(memory) > _MOST_REMEMBERED:
        memory.clear()
    memory[key] = value
