"""How a planned network is run in each of its states."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transmission.study import Conditions, TransmissionStudy
from ...data.states import State, Supply
from ..interruption import paced
from .dcflow import TOLERANCE_MW, DispatchProgramme, Operation, flow_range_mw, without
from .prices import PricingProgramme
from .screening import screened_outages

_KEPT = threading.local()


class Operated(NamedTuple):
    """`live` are the circuits in service. `operation` is None if the DC equations have no solution.
    `excess_mw` is by how much each corridor passes its limits."""

    state: State
    live: Ints
    operation: Operation | None
    excess_mw: Floats
    is_feasible: bool
    price_per_mwh: Floats | None = None


def operate(
    study: TransmissionStudy, decision: Decision, supply: Supply | None = None, in_full: bool = False
) -> Iterator[Operated]:
    """Each state at its cheapest dispatch if it has costs and is feasible, and else at the least total overload.

    With a `supply`, the states are those that it names, each at the dispatch that it gives. Only `in_full` are
    there prices, and every outage, even one that the intact network's dispatch survives.
    """
    operator = _Operator(study, supply, in_full and study.has_costs and supply is None)
    for stage, circuits in enumerate(study.circuits(decision)):
        for scenario in range(study.horizon.scenarios):
            yield (intact := operator.operated(State(stage, scenario), circuits))
            if not study.n_minus_1:
                continue
            operation = intact.operation if supply is None and intact.is_feasible else None
            for outage, flow_mw in screened_outages(study, circuits, operation.flow_mw if operation else None):
                state = State(stage, scenario, outage)
                if flow_mw is None and (supply is None or state in supply):
                    yield operator.operated(state, circuits)
                elif flow_mw is not None and operation is not None and in_full:
                    yield operator.judged(state, circuits, replace(operation, flow_mw=flow_mw))


def shortfalls_mw(programme: DispatchProgramme, decision: Decision) -> Iterator[tuple[State, float]]:
    """The states that must shed or spill, and how much. Each leaves the programme at its solution."""
    study = programme.study
    circuits = study.circuits(decision)
    for state in paced(study.horizon.states):
        yield from shortfalls_in(programme, state, circuits[state.stage])


def shortfalls_in(programme: DispatchProgramme, state: State, circuits: Ints) -> Iterator[tuple[State, float]]:
    """Those of one stage and scenario. Every outage would repeat a shortfall of the intact network."""
    study = programme.study
    if (lacking_mw := programme.least_shortfall(study.at(state), circuits)) > TOLERANCE_MW:
        yield state, lacking_mw
    elif study.n_minus_1:
        screened = screened_outages(study, circuits, programme.operation().flow_mw)
        for outage in [outage for outage, flow_mw in screened if flow_mw is None]:
            if (lacking_mw := programme.least_shortfall(study.at(state), circuits, outage)) > TOLERANCE_MW:
                yield state._replace(outage=outage), lacking_mw


def hourly_cost(study: TransmissionStudy, operated: Operated, supply: Supply | None) -> float:
    assert operated.operation is not None
    conditions = study.at(operated.state)
    output_mw = operated.operation.output_mw if supply is None else supply[operated.state][0]
    return conditions.cost_per_h + float(conditions.cost_per_mwh @ output_mw)


class _Operator:
    """Overloads come from a programme of its own, so that they do not depend on the plans judged before."""

    def __init__(self, study: TransmissionStudy, supply: Supply | None, wants_prices: bool) -> None:
        self._study, self._supply, self._wants_prices = study, supply, wants_prices
        self._programme: PricingProgramme | None = None

    def operated(self, state: State, circuits: Ints) -> Operated:
        supply, conditions = self._supply, self._study.at(state)
        if supply is not None:
            return self._least_overloaded(state, conditions.supplied(supply[state], supply[state]), circuits)
        if state.outage is not None:
            return self._least_overloaded(state, conditions, circuits)
        if not conditions.cost_per_mwh.any():
            return self._priced(self._least_overloaded(state, conditions, circuits), self._programme)
        if cheapest := self._cheapest(state, circuits, None):
            return cheapest
        nearest = self._least_overloaded(state, conditions, circuits)
        return (nearest.is_feasible and self._cheapest(state, circuits, nearest.operation)) or nearest

    def _cheapest(self, state: State, circuits: Ints, allowed: Operation | None) -> Operated | None:
        study = self._study
        if getattr(_KEPT, "study", None) is not study:  # its basis makes the next plan's dispatch quick
            _KEPT.study, _KEPT.programme = study, PricingProgramme(study)
        if _KEPT.programme.least_cost(study.at(state), circuits, allowed) == math.inf:
            return None
        cheapest = self.judged(state, circuits, _KEPT.programme.operation())
        return self._priced(cheapest, _KEPT.programme) if cheapest.is_feasible else None

    def _least_overloaded(self, state: State, conditions: Conditions, circuits: Ints) -> Operated:
        programme = self._programme = self._programme or PricingProgramme(self._study)
        is_solved = programme.least_overload(conditions, circuits, state.outage) < math.inf
        return self.judged(state, circuits, programme.operation() if is_solved else None)

    def _priced(self, operated: Operated, programme: PricingProgramme | None) -> Operated:
        if self._wants_prices and operated.is_feasible and programme is not None:
            return operated._replace(price_per_mwh=programme.prices())
        return operated

    def judged(self, state: State, circuits: Ints, operation: Operation | None) -> Operated:
        live = without(circuits, state.outage)
        low, high = flow_range_mw(live, self._study.circuit_range_mw(state.outage is not None))
        flow_mw = np.zeros(len(live)) if operation is None else operation.flow_mw
        excess_mw = np.maximum(flow_mw - high, low - flow_mw)
        is_feasible = operation is not None and bool(
            np.concatenate([excess_mw, operation.shed_mw, operation.spill_mw]).max() <= TOLERANCE_MW
        )
        return Operated(state, live, operation, excess_mw, is_feasible)
