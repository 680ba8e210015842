"""The landscape of radial networks, which reconfiguration and expansion share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...data.arrays import Decision, Flags, Floats, Ints
from ...data.problems.feeder.study import Feeder
from ...physics.compile_clock import COMPILE_CLOCK
from ...physics.feeder.sweep import adjacency, trace
from ..ant import Ant
from ..landscape import Landscape, Score, Search, Walker
from . import moves as radial_moves
from .state import COST, EXCESS, ForestState, MoveGraph, copy_of, new_layout, new_state

_DRAWS_PER_MOVE = 5
_DRIFT_PER_MOVE = 5
_COLD_STEPS = 40
_ROUNDING = 1e-14


def _batch() -> int:
    """The moves between two looks at the clock."""
    return 16 if COMPILE_CLOCK.is_waiting else 4096


def make_network(feeder: Feeder, scenarios: list[int], loss_price_per_kw: Floats, **parts: Any) -> MoveGraph:
    """The search sees only these scenarios, of which the first is the peak."""
    load, loss_prices = feeder.load_pu[scenarios], feeder.base_kva * loss_price_per_kw[scenarios]
    size = np.abs(load).sum(axis=1)
    return MoveGraph(
        *adjacency(feeder),
        from_bus=feeder.from_bus,
        to_bus=feeder.to_bus,
        ratio=feeder.ratio,
        stub=feeder.stub_pu,
        load=np.ascontiguousarray(load),
        shunt=np.ascontiguousarray(feeder.shunt_pu[scenarios]),
        source_voltage=feeder.source_voltage_pu,
        source_row=np.where(feeder.is_source, np.cumsum(feeder.is_source) - 1, -1),
        loss_prices=loss_prices,
        loss_price=float(loss_prices @ (size / size[0]) ** 2 if size[0] else loss_prices.sum()),
        voltage_min=feeder.voltage_min_pu,
        voltage_max=feeder.voltage_max_pu,
        **parts,
    )


class RadialLandscape(Landscape):
    """A pheromone component is a closed branch. Ants grow the trees from the sources, as in Hamdaoui et al.

    `length` is what makes a branch unattractive to an ant, and `weight` is the cost of one unit of excess.
    """

    weight: float

    def __init__(self, feeder: Feeder, network: MoveGraph, must_close: Flags, length: Floats, search: Search) -> None:
        super().__init__(search)
        self.feeder, self.network, self._must_close = feeder, network, must_close
        self._reached = trace(feeder, network.movable | must_close).supplied
        typical = float(length[length > 0].mean()) if (length > 0).any() else 1.0
        self._length = length / typical + 1e-3
        self.layouts = new_layout(network), new_layout(network)
        self.component_count = len(feeder.branch_ids)
        self.as_found = self.state_of(self._spanning(feeder.closed))
        self.moves_per_temperature = 100 * (len(self.as_found.ties) + 2)

    @abstractmethod
    def closed_in(self, decision: Decision) -> Flags: ...

    @abstractmethod
    def decision_of(self, state: ForestState) -> Decision: ...

    def lines_in(self, decision: Decision) -> Ints | None:
        """Each branch's conductor, by its place among the branch's lines."""
        return None

    def state_of(self, closed: Flags, lines: Ints | None = None) -> ForestState:
        """Price a forest that reaches every bus that can be reached."""
        kept = np.zeros(len(closed), dtype=np.int64) if lines is None else lines.copy()
        state = new_state(self.network, closed & self._reached[self.feeder.from_bus], kept, self._reached)
        radial_moves.price_all(self.network, state, self.layouts[0])
        return state

    def state_for(self, decision: Decision) -> ForestState:
        return self.state_of(self._spanning(self.closed_in(decision)), self.lines_in(decision))

    def score_of(self, totals: Floats) -> Score:
        return Score(float(totals[COST]), self.weight * float(totals[EXCESS]))

    def _grown(self, closed: Flags, pheromone: Floats, beta: float, greediness: float) -> Flags:
        buses, closed = len(self._reached), closed.copy()
        draws = np.zeros(2 * buses) if greediness == 1 else self.rng.random(2 * buses)
        work, frontier = np.empty(buses + 2 * len(closed)), np.empty(2 * len(closed), dtype=np.int64)
        radial_moves.grow(
            self.network, pheromone, self._length, float(beta), float(greediness), draws, closed, work, frontier
        )
        return closed

    def _spanning(self, closed: Flags) -> Flags:
        """The forest that keeps as much as it can of any switching state, and reaches every bus."""
        closed = (closed & self.network.movable) | self._must_close
        forest = trace(self.feeder, closed)
        if not len(forest.chords) and np.array_equal(forest.supplied, self._reached):
            return closed
        return self._grown(self._must_close, np.where(closed, 1e12, 1.0), 1.0, 1.0)

    def score(self, decision: Decision) -> Score:
        return self.score_of(self.state_for(decision).totals)

    def components(self, decision: Decision) -> Ints:
        return np.flatnonzero(self.closed_in(decision))

    def adopt(self, decision: Decision) -> Decision:
        return self.decision_of(self.state_for(decision))

    def initial(self) -> Decision:
        return self.decision_of(self.as_found) if self.search.start is None else self.adopt(self.search.start)

    def construct(self, ant: Ant) -> Decision:
        state = self.state_of(self._grown(self._must_close, ant.weights(slice(None)), ant.beta, ant.greediness))
        if ant.local_search:
            self.descend(state)
        return self.decision_of(state)

    def likeliest(self, weights: Floats) -> Decision:
        """The plan on the forest whose branches weigh most."""
        return self.decision_of(self.state_of(self._grown(self._must_close, weights + 1e-6, 0.0, 1.0)))

    def descend(self, state: ForestState) -> None:
        improved = True
        while improved and not self.search.should_stop():
            slots, before = self.rng.permutation(len(state.ties)), state.totals.copy()
            radial_moves.descend(self.network, state, *self.layouts, self.weight, slots)
            # Where a plan costs nothing, rounding lets exchanges between equal plans pass for gains without end.
            improved = self.score_of(before - state.totals).energy > _ROUNDING * self.weight

    def try_moves(self, state: ForestState, allowances: Floats, weight: float) -> Floats:
        """Try a random exchange for each allowance, and return their rises."""
        draws = self.rng.random((len(allowances), _DRAWS_PER_MOVE))
        radial_moves.walk(self.network, state, *self.layouts, weight, allowances, draws)
        return allowances

    def neighbour(self, decision: Decision) -> Decision:
        state = self.state_for(decision)
        self.try_moves(state, np.array([np.inf]), self.weight)
        if state.strains.any():  # a held conductor would be mended by `score`, which must price this very plan
            radial_moves.price_all(self.network, state, self.layouts[0])
        return self.decision_of(state)

    def walker(self, decision: Decision) -> Walker:
        return ExchangeWalker(self, decision)


class ExchangeWalker(Walker):
    """Violations get dearer for as long as the walk stays among them."""

    landscape: RadialLandscape

    def __init__(self, landscape: RadialLandscape, decision: Decision) -> None:
        self.landscape = landscape
        self.state = landscape.state_for(decision)
        self._weight, self._broken_drifts = landscape.weight, 0
        self._recorded = self.state.totals.copy()
        landscape.search.record(landscape.decision_of(self.state), landscape.score_of(self.state.totals))

    def position(self) -> Decision:
        return self.landscape.decision_of(self.state)

    def moved_to(self, landscape: Landscape) -> Walker:
        assert isinstance(landscape, RadialLandscape)
        walker = ExchangeWalker(landscape, self.position())
        walker._weight = self._weight * landscape.weight / self.landscape.weight
        return walker

    def typical_rise(self) -> float:
        """The median change of cost over some exchanges from the local optimum below this plan."""
        landscape = self.landscape
        landscape.descend(self.state)
        self._record_incumbent()
        changes = []
        for _ in range(0 if landscape.search.should_stop() else 12):
            state = copy_of(self.state)
            changes += np.abs(landscape.try_moves(state, np.full(8, np.inf), 0.0)).tolist()
        sizes = [change for change in changes if 0 < change < np.inf]
        rise = float(np.median(sizes)) if sizes else landscape.weight
        # The hot start of a large network is seldom feasible everywhere at once, so secure a plan in the cold first.
        for _ in range(_COLD_STEPS):
            if landscape.search.incumbent_score.penalty and not landscape.search.should_stop():
                self.walk(0.1 * rise, landscape.moves_per_temperature // 8)
        if landscape.search.incumbent_score.penalty and landscape.search.iteration > 1:
            # The way to a feasible plan leads over worse ones, as to a new substation, so each cooling starts hotter.
            self._weight, rise = landscape.weight, max(rise, landscape.weight) * min(landscape.search.iteration - 1, 8)
        return rise

    def walk(self, temperature: float, moves: int) -> None:
        landscape, state = self.landscape, self.state
        if landscape.network.only_losses and self._may_drift and len(state.ties):
            self._drift(temperature, _DRIFT_PER_MOVE * moves)
            moves = moves // 4 + 1 if self._may_drift else moves
        for done in range(0, moves, batch := _batch()):
            if landscape.search.should_stop():
                break
            landscape.try_moves(
                state, temperature * landscape.rng.exponential(size=min(batch, moves - done)), self._weight
            )
        radial_moves.price_all(landscape.network, state, landscape.layouts[0])
        self._weight = (
            min(1.3 * self._weight, 1e9 * landscape.weight)
            if state.totals[EXCESS]
            else max(self._weight / 1.3, landscape.weight)
        )
        self._record_incumbent()

    def _drift(self, temperature: float, moves: int) -> None:
        """Many cheap moves before the exact ones, for as long as the limits do not get in their way."""
        landscape, state = self.landscape, self.state
        for done in range(0, moves, batch := _batch()):
            if not landscape.search.should_stop():
                count = min(batch, moves - done)
                allowances = temperature * landscape.rng.exponential(size=count)
                radial_moves.drift(landscape.network, state, allowances, landscape.rng.random((count, 3)))
        radial_moves.price_all(landscape.network, state, landscape.layouts[0])
        self._broken_drifts = self._broken_drifts + 1 if state.totals[EXCESS] else 0

    @property
    def _may_drift(self) -> bool:
        return self._broken_drifts < 5

    def _record_incumbent(self) -> None:
        landscape, state = self.landscape, self.state
        if not np.array_equal(state.incumbent_totals, self._recorded):
            self._recorded = state.incumbent_totals.copy()
            incumbent = landscape.state_of(state.incumbent_closed, state.incumbent_kept)
            landscape.search.record(landscape.decision_of(incumbent), landscape.score_of(incumbent.totals))
