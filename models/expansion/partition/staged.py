"""The partition over stages: each stage chooses its own feeders, among those whose conductors are built by then.

A later stage may want a conductor that is not this stage's cheapest, so the model has every sizing of every tree. A
feeder's cost is then that of its losses alone.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Decision
from ....data.problems.expansion.stages import weighted
from ....data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...blocks import stage_blocks
from ...formulation import Formulation, Model, Row, Term, Values, following, integer_value, minimise
from ..investments import Investments
from ..substations import Substation, first_tangents, substations_of
from .bound import listed
from .feeders import BRANCH, BUS, CHOICE, Feeders, feeders_of
from .formulation import cover, with_idle_branches

# With more, the model takes longer to build than the stages' own bounds take to prove.
_MOST_COLUMNS = 150_000


def staged_columns(study: ExpansionStudy, should_stop: Callable[[], bool]) -> list[Feeders] | None:
    """Each stage's feeders, or None if they are too many."""
    columns: list[Feeders] = []
    for stage, factor in zip(study.stages, study.horizon.operation_factor.tolist(), strict=True):
        room = _MOST_COLUMNS - sum(map(len, columns))
        lagrangian = listed(weighted(stage, 0.0, factor), room, 1, should_stop)
        if lagrangian is None or (feeders := lagrangian.every_sizing(room)) is None:
            return None
        columns.append(feeders)
    return columns


class StagedPartition(Formulation):
    has_cuts = True
    wants_presolve = False  # which costs more than it saves on these rows

    def __init__(self, study: ExpansionStudy, columns: list[Feeders]) -> None:
        self.study, self._columns = study, columns
        self.model = model = pyo.ConcreteModel(name="partition")
        model.branches = pyo.Set(initialize=study.feeder.branch_ids)
        self._blocks = stage_blocks(model, study.horizon)
        self._investments = Investments(model, self._blocks, study)
        self._cut: set[tuple[int, int, complex]] = set()
        self._substations: list[list[Substation]] = []
        losses: Any = 0.0
        for block, stage, feeders in zip(self._blocks, study.stages, columns, strict=True):
            choices(block, feeders)
            cover(block, stage, feeders, following(0.0))
            conductors_in_place(block, stage)
            self._substations.append(substation_rating(block, stage, feeders))
            site_before_feeder(block, stage, feeders)
            losses += pyo.quicksum(cost * block.uses[f] for f, cost in enumerate(feeders.cost.tolist()))
        minimise(model, self._investments.staged_cost() + losses)

    def plan_values(self, decision: Decision) -> Values:
        """A feeder with an idle end is no column. The solver must then find that stage's feeders itself."""
        study, values = self.study, self._investments.values(decision)
        for t, (block, feeders) in enumerate(zip(self._blocks, self._columns, strict=True)):
            own = feeders_of(study.stages[t], study.by_stage(decision)[t])
            if np.isin(own.fingerprints, feeders.fingerprints).all():
                lines = set(map(tuple, own.members.tolist()))
                values += [(feeds, float(line in lines)) for line, feeds in block.feeds.items()]
        return values

    def terms(self) -> Iterator[Term]:
        return self._investments.terms()

    def read_plan(self) -> Decision:
        study, plans = self.study, []
        for block in self._blocks:
            closed = study.must_close.copy()
            closed[[line[BRANCH] for line, feeds in block.feeds.items() if integer_value(feeds)]] = True
            plans.append(study.join(with_idle_branches(study, closed), *self._investments.read(block)))
        return np.concatenate(plans)

    def separate(self, precision: float) -> list[Row]:
        """A tangent wherever a substation is overloaded, but no second one at the same power."""
        rows = []
        for t, block in enumerate(self._blocks):
            for s, substation in enumerate(self._substations[t]):
                if (power := substation.overload(precision)) and (t, s, power) not in self._cut:
                    self._cut.add((t, s, power))
                    rows.append(substation.add_tangent(block.substation_rating, power))
        return rows

    def no_good_cuts(self, decision: Decision) -> list[Row]:
        """None, since a no-good cut on its investments would cut off other plans unseen."""
        return []


def choices(block: Model, feeders: Feeders) -> None:
    """feeds[j, b, c] = Σ_{f ∋ (j, b, c)} uses[f] is 1 if branch b feeds bus j with conductor c

    `uses` is integral wherever `feeds` is, so the solver branches on lines and not on thousands of feeders.
    """
    block.uses = pyo.Var(range(len(feeders)), bounds=(0, 1))
    using: dict[tuple[int, ...], list[Any]] = defaultdict(list)
    for line, f in zip(feeders.members.tolist(), feeders.owner.tolist(), strict=True):
        using[tuple(line)].append(block.uses[f])
    block.feeds = pyo.Var(list(using), domain=pyo.Binary)
    block.along_lines = pyo.Constraint(list(using), rule=lambda m, *line: m.feeds[line] == pyo.quicksum(using[line]))


def conductors_in_place(block: Model, stage: ExpansionStudy) -> None:
    """Σ_j feeds[j, b, c] ≤ build[b, c], and Σ_j feeds[j, b, existing] + built[b] ≤ 1"""
    using: dict[tuple[int, int], list[Any]] = defaultdict(list)
    for line, feeds in block.feeds.items():
        using[line[BRANCH], line[CHOICE]].append(feeds)
    ids, names = stage.feeder.branch_ids, stage.conductor_ids
    block.conductor_in_place = pyo.ConstraintList()
    for (b, c), uses in using.items():
        if c != AS_IT_IS:
            block.conductor_in_place.add(pyo.quicksum(uses) <= block.build[ids[b], names[c - 1]])
    block.one_conductor = pyo.ConstraintList()
    for b in np.flatnonzero(np.isfinite(stage.choice_cost[:, AS_IT_IS + 1 :]).any(axis=1)).tolist():
        block.one_conductor.add(pyo.quicksum(using[b, AS_IT_IS]) + block.built[ids[b]] <= 1)


def substation_rating(block: Model, stage: ExpansionStudy, feeders: Feeders) -> list[Substation]:
    """|load[s] + Σ_{f of s} power[f] · uses[f]| ≤ capacity_mva[s] at the peak, by a first tangent"""
    load = stage.feeder.load_pu[stage.feeder.peak]
    substations = substations_of(block, stage, load, feeders.source, feeders.power, block.uses)
    first_tangents(block, substations, complex(load.sum()) or 1)
    return substations


def site_before_feeder(block: Model, stage: ExpansionStudy, feeders: Feeders) -> None:
    """Σ_{f of s ∋ j} uses[f] ≤ site[s], over the feeders that are too heavy for substation s as it is

    It holds where no power is negative, so that nothing offsets a feeder's.
    """
    own = stage.feeder.load_pu[stage.feeder.peak, stage.substation_bus]
    adds_up = stage.only_consumes & (own.real >= 0) & (own.imag >= 0)
    limits_mva = np.where(adds_up, stage.existing_mva, np.inf)
    drawn_mva, owner = np.abs(feeders.power) * stage.feeder.base_kva / 1000, feeders.owner
    block.site_before_feeder = pyo.ConstraintList()
    for s, source, limit_mva in zip(block.site, stage.substation_bus, limits_mva, strict=True):
        is_heavy = ((feeders.source == source) & (drawn_mva > limit_mva))[owner]
        for j in np.unique(feeders.members[is_heavy, BUS]):
            covering = owner[is_heavy & (feeders.members[:, BUS] == j)].tolist()
            block.site_before_feeder.add(pyo.quicksum(block.uses[f] for f in covering) <= block.site[s])
