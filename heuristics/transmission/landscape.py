"""Construction, repair and moves for transmission expansion."""

import math
from functools import cached_property

import numpy as np

from ...data.arrays import Decision, Flags, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy
from ..ant import Ant
from ..landscape import Landscape, Score, Search, Walker
from ..options import AnnealingOptions, ColonyOptions
from .pricing import Pricer
from .transport import Transport

_MOST_BUSES_FOR_AN_INVERSE = 500
_FEW_CORRIDORS = 400


def is_large(study: TransmissionStudy) -> bool:
    """Whether a plan has too many circuits to be found one circuit at a time."""
    return int(np.count_nonzero(study.max_new)) > _FEW_CORRIDORS


def has_fixed_flows(study: TransmissionStudy) -> bool:
    """Whether a plan's flows follow from one small system of equations that always has one solution."""
    conditions, (low, high) = study.conditions[0], study.circuit_range_mw(False)
    is_fixed = len(study.conditions) == 1 and np.array_equal(conditions.unit_min_mw, conditions.unit_max_mw)
    is_plain = (study.reactance_pu > 0).all() and not (study.is_dc.any() or study.shift.any() or (low != -high).any())
    # The moves raise every limit after an outage, but a limit on the angle stays as it is.
    emergency = study.emergency_rating * np.array([low, high])
    is_plain = is_plain and (not study.n_minus_1 or np.array_equal(study.circuit_range_mw(True), emergency))
    is_priced_simply = not study.has_costs and study.horizon.cost_factor[0] == 1 and study.horizon.budget[0] == math.inf
    is_small = len(study.bus_ids) <= _MOST_BUSES_FOR_AN_INVERSE
    return bool(is_fixed and is_plain and is_priced_simply and is_small and study.max_new.any())


class TransmissionLandscape(Landscape):
    """A *slot* is a corridor in a stage, as a decision lists them. A pheromone component is a slot with a number of new
    circuits, as in Leeprechanon et al."""

    colony_defaults = ColonyOptions(ants=8, beta=0.5, evaporation=0.3, elitist=2, trail_floor=0.03, stall=12)
    annealing_defaults = AnnealingOptions(cooling=0.8, final_ratio=0.1)

    def __init__(self, study: TransmissionStudy, search: Search) -> None:
        super().__init__(search)
        self.study, self._pricer = study, Pricer(study)
        self._corridors, (low, high) = len(study.cost), study.circuit_range_mw(False)
        self._most = np.tile(study.max_new * (low <= high), study.horizon.stages)
        self._first_component = np.r_[0, np.cumsum(self._most + 1)]
        self.component_count = int(self._first_component[-1])
        self._open = np.flatnonzero(self._most)
        self.moves_per_temperature = 5 + len(self._open) // (32 if study.has_costs else 4)
        if has_fixed_flows(study):
            self.moves_per_temperature = 200 + int((1 if study.n_minus_1 else 5) * len(self._open) ** 1.5)
            self.annealing_defaults = AnnealingOptions(cooling=0.9, final_ratio=0.01)
        self._cost = np.maximum(
            np.outer(study.horizon.cost_factor, study.cost).ravel(), 1e-3 * self._pricer.typical_cost
        )

    def score(self, decision: Decision) -> Score:
        return self._pricer.score(decision)

    def components(self, decision: Decision) -> Ints:
        return self._first_component[:-1] + decision

    def adopt(self, decision: Decision) -> Decision:
        built = np.minimum(self.study.added(decision).cumsum(axis=0), self._most[: self._corridors])
        return np.diff(built, axis=0, prepend=0).ravel()

    def settled(self, decision: Decision) -> Decision:
        return self._improved(self.adopt(decision), Ant(np.ones(self.component_count), self.rng, beta=2))

    def initial(self) -> Decision:
        start = np.zeros_like(self._most) if self.search.start is None else self.adopt(self.search.start)
        ant = Ant(np.ones(self.component_count), self.rng, beta=2)
        return self._improved(self._dived(start, ant) if self.search.start is None else start, ant)

    def construct(self, ant: Ant) -> Decision:
        """The paper's ant picks each corridor's number of circuits by pheromone and 1 / cost. With local search, it
        keeps only what the pheromone backs, adds circuits where the duals point, and drops needless ones."""
        decision = np.zeros_like(self._most)
        for slot in () if ant.local_search and ant.iteration == 0 else self._open:
            levels = slice(self._first_component[slot], self._first_component[slot + 1])
            # Each level is priced as one circuit more than it has, since building nothing would have no 1 / cost.
            visibility = 1 / np.arange(1, self._most[slot] + 2)
            decision[slot] = ant.pick(ant.weights(levels, 1.0 if ant.local_search else visibility))
        decision = self.adopt(decision)
        return self._improved(self._dived(decision, ant), ant) if ant.local_search else decision

    @cached_property
    def _transport(self) -> Transport:
        return Transport(self.study, self.search.should_stop)

    def _dived(self, decision: Decision, ant: Ant) -> Decision:
        """On a large grid the relaxation chooses the circuits. Those that the pheromone backs seem cheaper to it."""
        if not is_large(self.study):
            return decision
        none = self._first_component[:-1]
        for_none = ant.weights(none) / np.add.reduceat(ant.weights(slice(None)), none)
        backed = 1 - for_none.reshape(-1, self._corridors).min(axis=0)
        seeming = self.rng.lognormal(0, 0.1, self._corridors) * (1.5 - backed)
        return self._transport.dived(decision, self.study.cost * seeming, batch=0.3)

    def _room(self, decision: Decision) -> Ints:
        """The slots that can take a circuit: a new one, or one that was to come later."""
        return np.flatnonzero(self.study.added(decision).cumsum(axis=0).ravel() < self._most)

    def _add(self, decision: Decision, slot: int) -> None:
        later = decision[slot + self._corridors :: self._corridors]
        later[np.flatnonzero(later)[:1]] -= 1
        decision[slot] += 1

    def neighbour(self, decision: Decision) -> Decision:
        """Add a circuit, remove one, or move one, most often to a corridor near it or to another stage."""
        study, rng, moved = self.study, self.rng, decision.copy()
        built, room = np.flatnonzero(decision), self._room(decision)
        kind = rng.random()
        if len(built) and (kind < 0.75 or not len(room)):
            slot = built[rng.integers(len(built))]
            moved[slot] -= 1
            if kind < 0.3:
                return moved
            room = np.setdiff1d(self._room(moved), slot)
            bus = (study.from_bus if rng.random() < 0.5 else study.to_bus)[slot % self._corridors]
            near = room[((study.from_bus == bus) | (study.to_bus == bus))[room % self._corridors]]
            room = near if kind < 0.6 and len(near) else room
        if len(room):
            self._add(moved, room[rng.integers(len(room))])
        return moved

    def rebuilt(self, decision: Decision) -> Decision:
        """Take out a few circuits, sometimes put one in, then repair and prune."""
        if self.study.has_costs:
            return self._kicked(decision)
        rng, changed, room = self.rng, decision.copy(), self._room(decision)
        circuits = np.repeat(np.arange(len(decision)), decision)
        added = room[rng.integers(len(room))] if len(room) and rng.random() < 0.25 else None
        removed = rng.permutation(circuits)[: rng.geometric(0.5)]
        if added is not None and not decision[added + self._corridors :: self._corridors].any():
            changed[added] += 1
        return self._pruned(self.replaced(changed, removed))

    def _kicked(self, decision: Decision) -> Decision:
        """What pays would come straight back, and what does not would go. So the changes hold until the rest of the
        plan has settled around them."""
        rng, ant, changed = self.rng, Ant(np.ones(self.component_count), self.rng, beta=2), decision.copy()
        merit = self._pricer.savings(decision) / self._cost + 1e-3
        for _ in range(rng.geometric(0.6)):
            built, room = np.flatnonzero(changed), self._room(changed)
            if len(built) and (rng.random() < 0.5 or not len(room)):
                changed[rng.choice(built)] -= 1
            elif len(room):
                self._add(changed, rng.choice(room, p=merit[room] / merit[room].sum()))
        held = changed != decision
        changed = self._repaired(changed, ant)
        for _ in range(2):
            changed = self._pruned(self._cheapened(changed, ant, held), held)
        return self._improved(changed, ant)

    def replaced(self, decision: Decision, removed: Ints) -> Decision:
        """Take a circuit out of each of these slots and repair the plan, mostly without putting them back."""
        pheromone, decision = np.ones(self.component_count), decision.copy()
        for slot in removed:
            if self.rng.random() < 0.8:
                pheromone[self._first_component[slot] + decision[slot]] = 1e-6
            decision[slot] -= 1
        ant = Ant(pheromone, self.rng, beta=0.7)
        return self._cheapened(self._repaired(decision, ant), ant)

    def nearby(self, decision: Decision) -> list[tuple[Decision, float]]:
        """The plan without each of its circuits, since the states that then fail are those that bind."""
        cost = self.score(decision).cost
        return [(decision - (np.arange(len(decision)) == slot), cost) for slot in np.flatnonzero(decision)]

    def walker(self, decision: Decision) -> Walker:
        if not has_fixed_flows(self.study):
            return Walker(self, decision, self.rebuilt)
        from .walker import FlowWalker  # numba is slow to import, and the ants do not need it

        return FlowWalker(self, decision, self.study, self._pricer.capacity_mw, self._pricer.cost_per_mw)

    def crossover(self, mother: Decision, father: Decision) -> Decision:
        from_mother = np.tile(self.rng.random(self._corridors) < 0.5, self.study.horizon.stages)
        return np.where(from_mother, mother, father)

    def _improved(self, decision: Decision, ant: Ant) -> Decision:
        return self._pruned(self._cheapened(self._repaired(decision, ant), ant))

    def _picked(self, decision: Decision, slots: Ints, merit: Floats, ant: Ant) -> int:
        # Squaring keeps the many small sensitivities of a large network from outweighing the few that matter.
        visibility = (merit / merit.max()) ** 2 + 1e-9 if merit.max() > 0 else 1 / self._cost[slots]
        return int(slots[ant.pick(ant.weights(self.components(decision)[slots] + 1, visibility))])

    def _repaired(self, decision: Decision, ant: Ant) -> Decision:
        """Add one circuit at a time, in a stage that fails, until no load is shed or nothing is left to build."""
        decision = decision.copy()
        while not self.search.should_stop() and (failure := self._pricer.failure(decision)) is not None:
            stage, relief = failure
            room = self._room(decision)
            if not len(room := room[room // self._corridors == stage]):
                break
            self._add(decision, self._picked(decision, room, relief[room % self._corridors] / self._cost[room], ant))
        return decision

    def _cheapened(self, decision: Decision, ant: Ant, held: Flags | bool = False) -> Decision:
        """Add the circuits that pay for themselves by a cheaper dispatch."""
        tried, merit = np.zeros(len(decision), dtype=bool) | held, None
        while self.study.has_costs and not self.search.should_stop():
            if merit is None:  # only a change of the plan changes it
                merit = self._pricer.savings(decision) / self._cost
            room = self._room(decision)
            if not len(room := room[(merit[room] > 1) & ~tried[room]]):
                break
            more, slot = decision.copy(), self._picked(decision, room, merit[room], ant)
            self._add(more, slot)
            tried[slot] = not self.score(more).beats(self.score(decision))
            if not tried[slot]:
                decision, merit = more, None
        return decision

    def _pruned(self, decision: Decision, held: Flags | bool = False) -> Decision:
        """Remove needless circuits or put them off, roughly the dearest first. A circuit can also do harm, so an
        infeasible plan loses any circuit without which it sheds less."""
        built = np.flatnonzero(decision * np.logical_not(held))
        # What pays at the margin is not worth a trial, except to put it off.
        if self.study.has_costs and (self.study.horizon.stages == 1 or is_large(self.study)):
            built = built[self._pricer.savings(decision)[built] < self._cost[built]]
        slots = built[np.argsort(-self._cost[built] * self.rng.lognormal(0, 0.3, len(built)))].tolist()
        for slot in slots:
            for later in (None, slot + self._corridors)[: 1 + (slot + self._corridors < len(decision))]:
                while decision[slot] and not self.search.should_stop():
                    fewer = decision.copy()
                    fewer[slot] -= 1
                    if later is not None:
                        fewer[later] += 1
                    if not self._pricer.is_no_worse(fewer, decision):
                        break
                    decision = fewer
                    slots += [] if later is None else [later]
        return decision
