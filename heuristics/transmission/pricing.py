"""Quick prices of transmission plans, and what the duals say of one more circuit."""

import math

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State
from ...physics.transmission.dcflow import TOLERANCE_MW, DispatchProgramme, Operation, islands, without
from ...physics.transmission.operating import shortfalls_mw
from ..landscape import Score

_MOST_REMEMBERED, _MOST_BYTES = 200_000, 50_000_000


class Pricer:
    def __init__(self, study: TransmissionStudy) -> None:
        self.study, self._shedding = study, DispatchProgramme(study)
        self._priced = [(state, weight) for state in study.horizon.states if (weight := study.weight(state))]
        self._dispatching = DispatchProgramme(study) if self._priced else self._shedding
        self._prices_every_state = len(self._priced) == len(study.conditions) and not study.n_minus_1
        is_open, factor = study.max_new > 0, float(study.horizon.cost_factor.max()) or 1.0
        prices = study.cost[is_open & (study.cost > 0)]
        self.typical_cost = factor * float(np.median(prices)) if len(prices) else 1.0
        most_mw = max(1.0, *(np.abs(conditions.demand_mw).sum() for conditions in study.conditions))
        self.capacity_mw = np.minimum(np.abs(study.circuit_range_mw(False)).max(axis=0), most_mw)
        typical_mw = float(np.median(self.capacity_mw[is_open])) if is_open.any() else 1.0
        self.cost_per_mw = self.typical_cost / max(typical_mw, TOLERANCE_MW)
        self._scores: dict[bytes, Score] = {}
        self._costs: dict[bytes, float] = {}
        self._feasible: dict[bytes, bool] = {}
        self._hardest = State()

    def score(self, decision: Decision) -> Score:
        """Any shortfall costs a part of a circuit, and a circuit's worth of it costs several."""
        if (key := decision.tobytes()) not in self._scores:
            horizon, investment, cost = self.study.horizon, self.study.investment(decision), self._cost(decision)
            lacking_mw = 0 if self._feasible.get(key) else sum(mw for _, mw in shortfalls_mw(self._shedding, decision))
            overspent = float(
                np.maximum(investment - horizon.lenient().budget, 0.0).sum() * (horizon.cost_factor.max() or 1)
            )
            penalty = 8 * (self.cost_per_mw * lacking_mw + overspent)
            _remember(self._scores, key, Score(cost, penalty and penalty + 0.5 * self.typical_cost))
        return self._scores[key]

    def _cost(self, decision: Decision) -> float:
        if (key := decision.tobytes()) not in self._costs:
            study, is_served = self.study, self._prices_every_state
            cost = float(study.horizon.cost_factor @ study.investment(decision))
            circuits = study.circuits(decision)
            for state, weight in self._priced:
                cost += weight * self._dispatch(state, weight, circuits[state.stage])
                is_served = is_served and cost < math.inf and self._dispatching.slack_mw() <= TOLERANCE_MW
            _remember(self._costs, key, cost)
            if is_served:
                _remember(self._feasible, key, True)
        return self._costs[key]

    def _dispatch(self, state: State, weight: float, circuits: Ints) -> float:
        """An hour's cost. Shedding is far dearer than any unit, or than the circuit that would avoid it."""
        conditions = self.study.at(state)
        shed_price = 100 * max(float(np.abs(conditions.cost_per_mwh).max()), self.cost_per_mw / weight)
        return conditions.cost_per_h + self._dispatching.least_shortfall(conditions, circuits, shed_price=shed_price)

    def is_no_worse(self, decision: Decision, other: Decision) -> bool:
        if self._is_feasible(other):
            # Most trials fail on their cost, which saves asking whether they are feasible.
            is_dearer = bool(self._priced) and self._cost(decision) > self.score(other).cost
            if is_dearer or not self._is_feasible(decision):
                return False
        return not self.score(other).beats(self.score(decision))

    def _is_feasible(self, decision: Decision) -> bool:
        if (key := decision.tobytes()) not in self._feasible:
            _remember(self._feasible, key, self._failing_state(decision) is None)
        return self._feasible[key]

    def _failing_state(self, decision: Decision) -> tuple[State, float] | None:
        """The one that failed last is tried first. The programme is left at that state."""
        study, hardest, circuits = self.study, self._hardest, self.study.circuits(decision)
        is_worth_trying = study.n_minus_1 or len(study.conditions) > 1
        if is_worth_trying and (hardest.outage is None or circuits[hardest.stage, hardest.outage]):
            lacking_mw = self._shedding.least_shortfall(study.at(hardest), circuits[hardest.stage], hardest.outage)
            if lacking_mw > TOLERANCE_MW:
                return hardest, lacking_mw
        if (failing := next(shortfalls_mw(self._shedding, decision), None)) is not None:
            self._hardest = failing[0]
        return failing

    def failure(self, decision: Decision) -> tuple[int, Floats] | None:
        """A stage that sheds load, and the MW of it that one more circuit in each corridor would save."""
        if self._feasible.get(key := decision.tobytes()):
            return None
        failing = self._failing_state(decision)
        _remember(self._feasible, key, failing is None)
        if failing is None:
            return None
        state, lacking_mw = failing
        if lacking_mw == math.inf:
            return state.stage, np.zeros(len(self.capacity_mw))
        live = without(self.study.circuits(decision)[state.stage], state.outage)
        return state.stage, self._relief(self._shedding.operation(), live)

    def savings(self, decision: Decision) -> Floats:
        """What one more circuit in each slot would take off the cost of operation, from then on."""
        circuits = self.study.circuits(decision)
        saved = np.zeros(circuits.shape)
        for state, weight in self._priced:
            if self._dispatch(state, weight, circuits[state.stage]) < math.inf:
                saved[: state.stage + 1] += weight * self._relief(self._dispatching.operation(), circuits[state.stage])
        return saved.ravel()

    def _relief(self, operation: Operation, live: Ints) -> Floats:
        """What one more circuit would take off the programme's objective, to first order: the flow that it would
        draw, times the difference of the duals at its ends. In a corridor at its limit, the added rating counts too."""
        study, capacity_mw = self.study, self.capacity_mw
        spread = operation.price[study.to_bus] - operation.price[study.from_bus]
        drawn_mw = (operation.angle[study.from_bus] - operation.angle[study.to_bus] - study.shift) / study.reactance_pu
        relief, is_free = np.clip(drawn_mw, -capacity_mw, capacity_mw) * spread, study.is_dc
        if (live * ~study.is_dc == 0).any():
            island = islands(study, live * ~study.is_dc)
            is_free = is_free | (island[study.from_bus] != island[study.to_bus])
        return np.maximum(np.where(is_free, capacity_mw * np.abs(spread), relief), 0.0)


def _remember(memory: dict, key: bytes, value: object) -> None:
    if len(memory) * len(key) > _MOST_BYTES or len(memory) > _MOST_REMEMBERED:
        memory.clear()
    memory[key] = value
