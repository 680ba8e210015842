"""Annealing of a transmission plan under fixed dispatch, by compiled moves."""

import math

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from ...data.arrays import Decision, Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...physics.transmission.dcflow import incidence, islands
from ..landscape import Landscape, Walker
from .moves import DRAWS_PER_MOVE, INCUMBENT_COST, MOST_CHANGES, OVERLOAD, PHANTOM, Grid, WalkState, walk

_BATCH = 4096


class FlowWalker(Walker):
    """Overloads get dearer for as long as the walk stays among them. The landscape checks each plan that it finds."""

    def __init__(
        self,
        landscape: Landscape,
        decision: Decision,
        study: TransmissionStudy,
        capacity_mw: Floats,
        cost_per_mw: float,
    ) -> None:
        super().__init__(landscape, decision.copy())
        self._study, self._least_weight, self._weight = study, 0.01 * cost_per_mw, cost_per_mw
        expandable = np.flatnonzero(study.max_new)
        ends = np.r_[study.from_bus[expandable], study.to_bus[expandable]]
        self.grid = Grid(
            study.from_bus,
            study.to_bus,
            1 / study.reactance_pu,
            capacity_mw,
            study.cost,
            study.existing,
            study.max_new,
            expandable,
            np.searchsorted(np.sort(ends), np.arange(len(study.bus_ids) + 1)),
            np.tile(expandable, 2)[np.argsort(ends, kind="stable")],
            study.n_minus_1,
            float(study.emergency_rating),
        )
        self._leaving = incidence(study).tocsc()
        self._references = np.unique(islands(study, np.ones_like(study.existing)), return_index=True)[1]
        # An outage is one more pass over the corridors, and a batch should end soon enough to heed a time limit.
        self._batch = max(_BATCH * 100 // max(len(study.cost) ** (1 + study.n_minus_1), 100), _BATCH // 16)

    def typical_rise(self) -> float:
        """The mean cost of the plan's circuits."""
        return self.score.cost / max(int(self.decision.sum()), 1) or 1.0

    def walk(self, temperature: float, moves: int) -> None:
        landscape, search = self.landscape, self.landscape.search
        for done in range(0, moves, self._batch):
            if search.should_stop():
                return
            count, state = min(self._batch, moves - done), self.fresh_state()
            to_beat = state.totals[INCUMBENT_COST] = (
                math.inf if search.incumbent_score.penalty else search.incumbent_score.cost * (1 - 1e-9)
            )
            allowances = temperature * landscape.rng.exponential(size=count)
            walk(self.grid, state, self._weight, allowances, landscape.rng.random((count, DRAWS_PER_MOVE)))
            step = 1.05 if state.totals[OVERLOAD] else 1 / 1.2
            self._weight = min(max(self._weight * step, self._least_weight), 1e9 * self._least_weight)
            if state.totals[INCUMBENT_COST] < to_beat:
                search.record(state.incumbent, landscape.score(state.incumbent))
        if search.incumbent_score.penalty:
            search.record(self.decision, landscape.score(self.decision))

    def fresh_state(self) -> WalkState:
        """The state shares the walker's plan. Solving afresh for each batch clears the rounding that moves pile up."""
        study, buses = self._study, len(self._study.bus_ids)
        susceptance = (study.existing + self.decision + PHANTOM) / study.reactance_pu
        grounding = np.isin(np.arange(buses), self._references) * susceptance.max()
        matrix = self._leaving.T @ diags_array(susceptance) @ self._leaving + diags_array(grounding)
        inverse = np.ascontiguousarray(splu(matrix.tocsc()).solve(np.eye(buses)))
        return WalkState(
            added=self.decision,
            inverse=inverse,
            angle=inverse @ (study.conditions[0].gen_max_mw - study.conditions[0].demand_mw),
            totals=np.array([study.cost @ self.decision, 0.0, 0.0]),
            incumbent=self.decision.copy(),
            changed=np.zeros(MOST_CHANGES, dtype=np.int64),
            change=np.zeros(MOST_CHANGES, dtype=np.int64),
            transfers=np.zeros((MOST_CHANGES + 1, buses)),
            gains=np.zeros(MOST_CHANGES + 1),
            trial_angles=np.zeros((2, buses)),
        )
