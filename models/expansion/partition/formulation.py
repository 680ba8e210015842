"""The partition as a MILP: choose feeders that cover each load once, and a level of capacity for each source.

A feeder's cost and power are those of the AC equations, so the model has no flows, no voltages and no big-M.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array, hstack

from ....data.arrays import Decision, Flags, Floats, Ints, Phasors
from ....data.problems.expansion.study import ExpansionStudy
from ....physics.feeder.sweep import trace
from ...formulation import Formulation, Model, Row, Values, following, integer_value, minimise
from ...side.block import own_variables, side_rows, weighted_sum
from ...standard_form import SparseRows
from ..substations import Substation
from .feeders import BRANCH, BUS, CHOICE, Feeders
from .levels import Levels
from .side import PartitionSide


class Incumbent(NamedTuple):
    """The model may keep this plan as it is, so the solver has a start whichever feeders are on offer."""

    plan: Decision
    cost: float


class PartitionFormulation(Formulation):
    """At a source that is `unmetered`, a feeder stands for every sizing of its tree. So the source's capacity counts
    its loads alone, and the sources at which that proves too little are noted in `overloaded`."""

    wants_presolve = False  # which costs more than it saves on these rows

    def __init__(
        self,
        study: ExpansionStudy,
        feeders: Feeders,
        levels: Levels,
        incumbent: Incumbent | None = None,
        unmetered: Flags | None = None,
    ) -> None:
        self.study, self._feeders, self._levels, self._incumbent = study, feeders, levels, incumbent
        self._load = study.feeder.load_pu[study.feeder.peak]
        self._unmetered = np.zeros(len(self._load), dtype=bool) if unmetered is None else unmetered
        self._drawn = np.where(self._unmetered[feeders.source], feeders.sums(self._load), feeders.power)
        self.overloaded: set[int] = set()
        self.model = model = pyo.ConcreteModel(name="partition")
        choices(model, feeders, levels, incumbent is not None)
        cover(model, study, feeders, model.keep)
        one_level(model, levels)
        model.substation_rating = pyo.ConstraintList()
        for source in np.unique(levels.source[np.isfinite(levels.capacity_pu)]).tolist():
            self._add_tangent(source, self._load[source] + self._drawn[feeders.source == source].sum())
        minimise(model, plan_cost(model, feeders, levels, 0.0 if incumbent is None else incumbent.cost))

    def _add_tangent(self, source: int, towards: complex) -> Row:
        rated = substation(self.model, self._feeders, self._levels, source, self._load[source], self._drawn)
        return rated.add_tangent(self.model.substation_rating, towards)

    def _chosen(self) -> tuple[Ints, Ints]:
        feeders, levels = ([integer_value(x) for x in part.values()] for part in (self.model.uses, self.model.level))
        return np.flatnonzero(feeders), np.flatnonzero(levels)

    def _plan_of(self, feeders: Ints, levels: Ints) -> Decision:
        """Existing branches that are closed, and that feed no load and close no loop, stay closed."""
        study, members = self.study, self._feeders.only(feeders).members
        closed, choice = study.must_close.copy(), np.zeros(len(study.is_route), dtype=np.int64)
        closed[members[:, BRANCH]], choice[members[:, BRANCH]] = True, members[:, CHOICE]
        units = sum((self._levels.units[level] for level in levels), np.zeros(len(study.unit_mva), dtype=np.int64))
        return self._with_idle_parts(closed, choice, units)

    def _with_idle_parts(self, closed: Flags, choice: Ints, units: Ints) -> Decision:
        return self.study.join(with_idle_branches(self.study, closed), choice, units)

    def read_plan(self) -> Decision:
        if self._incumbent and integer_value(self.model.keep):
            return self._incumbent.plan
        return self._plan_of(*self._chosen())

    def plan_values(self, decision: Decision) -> Values:
        """Only the incumbent is ever a start."""
        if self._incumbent is None or not np.array_equal(decision, self._incumbent.plan):
            return []
        return [(self.model.keep, 1.0), *((x, 0.0) for x in (*self.model.uses.values(), *self.model.level.values()))]

    def _power(self, feeders: Ints, drawn: Phasors) -> Phasors:
        power = self._load.copy()
        np.add.at(power, self._feeders.source[feeders], drawn[feeders])
        return power

    def separate(self, precision: float) -> list[Row]:
        """Where the chosen feeders overload a source: the tangent at their power, and a no-good cut, since the
        solver's tolerance could otherwise let that very choice through again."""
        model, (feeders, levels), rows = self.model, self._chosen(), []
        true, counted = self._power(feeders, self._feeders.power), self._power(feeders, self._drawn)
        for level, source in zip(levels.tolist(), self._levels.source[levels].tolist(), strict=True):
            if abs(counted[source]) > self._levels.capacity_pu[level]:
                own = np.flatnonzero(self._feeders.source == source)
                rows += [self._add_tangent(source, counted[source]), no_good_cut(model, own, feeders, level)]
            elif abs(true[source]) > self._levels.capacity_pu[level]:
                self.overloaded.add(source)
        return rows

    def no_good_cuts(self, decision: Decision) -> list[Row]:
        """None, since a feeder stands for others too, which a no-good cut would cut off unseen."""
        return []


class PartitionWithSide(PartitionFormulation):
    """With side constraints, within these `ends` of their own columns. No plan in it costs over `ceiling`."""

    def __init__(
        self,
        study: ExpansionStudy,
        feeders: Feeders,
        levels: Levels,
        unmetered: Flags,
        side: PartitionSide,
        is_offered: Flags,
        ends: Floats | None,
        ceiling: float,
    ) -> None:
        """Of all the `levels`, it takes those that are offered."""
        super().__init__(study, feeders, levels.only(is_offered), None, unmetered)
        model, own, self._side = self.model, side.exactly(ends), side
        model.side = block = pyo.Block()
        self._own = own_variables(block, own, side.is_integer, list(range(len(own.costs))))
        columns = [*model.uses.values(), *model.level.values(), *self._own]
        taken = hstack([side.of_feeders(feeders), side.by_level[:, np.flatnonzero(is_offered)]], "csr")
        entries = csr_array((own.rows.value, (own.rows.row, own.rows.column)), (len(own.rows), len(own.costs)))
        side_rows(block, SparseRows.of(own.rows.lower, hstack([taken[:-1], entries]), own.rows.upper), columns)
        added = weighted_sum([*taken[-1:].toarray()[0].tolist(), *own.costs.tolist()], columns)
        model.total_cost.expr = following(model.cost) + own.constant + added
        if ceiling < math.inf:
            block.ceiling = pyo.Constraint(expr=model.total_cost.expr <= ceiling)
        self.added_amounts = [variable for variable in self._own if not variable.is_integer()]

    def _with_idle_parts(self, closed: Flags, choice: Ints, units: Ints) -> Decision:
        branches, conductors, idle = self._side.without_load(np.array([x.value or 0.0 for x in self._own]))
        choice[branches], closed[idle] = conductors, True
        return self.study.join(with_idle_branches(self.study, closed, self._side.is_switch_read), choice, units)


def choices(model: Model, feeders: Feeders, levels: Levels, has_incumbent: bool) -> None:
    """uses[f] = 1 if the plan has feeder f, level[l] = 1 if it has level l, and keep = 1 if it is the incumbent"""
    model.uses = pyo.Var(range(len(feeders)), domain=pyo.Binary)
    model.level = pyo.Var(range(len(levels.cost)), domain=pyo.Binary)
    model.keep = pyo.Var(domain=pyo.Binary, bounds=(0, int(has_incumbent)))


def cover(model: Model, study: ExpansionStudy, feeders: Feeders, keep: Any) -> None:
    """keep + Σ_{f ∋ j} uses[f] = 1 at a bus j that must be supplied, and ≤ 1 at any other"""
    feeder, uses = study.feeder, list(model.uses.values())
    needed = feeder.is_loaded | trace(feeder, study.must_close).supplied
    covering: dict[int, list[Any]] = {bus: [keep] for bus in np.flatnonzero(~feeder.is_source).tolist()}
    for bus, f in zip(feeders.members[:, BUS].tolist(), feeders.owner.tolist(), strict=True):
        covering[bus].append(uses[f])
    model.cover = pyo.Constraint(list(covering), rule=lambda m, j: (1 if needed[j] else None, sum(covering[j]), 1))


def one_level(model: Model, levels: Levels) -> None:
    """keep + Σ_{l of s} level[l] = 1"""
    model.one_level = pyo.Constraint(
        np.unique(levels.source).tolist(),
        rule=lambda m, s: m.keep + sum(m.level[level] for level in np.flatnonzero(levels.source == s).tolist()) == 1,
    )


def substation(
    model: Model, feeders: Feeders, levels: Levels, source: int, load: complex, drawn: Phasors
) -> Substation:
    """|Σ_{f of s} drawn[f] · uses[f] + Σ_{l of s} load[s] · level[l]| ≤ Σ_{l of s} capacity[l] · level[l]"""
    own, its_levels = (np.flatnonzero(table.source == source).tolist() for table in (feeders, levels))
    terms = [*(model.uses[f] for f in own), *(model.level[level] for level in its_levels)]
    capacity = sum(float(levels.capacity_pu[level]) * model.level[level] for level in its_levels)
    return Substation(0, np.r_[drawn[own], np.full(len(its_levels), load)], terms, capacity)


def no_good_cut(model: Model, own: Ints, chosen: Ints, level: int) -> Row:
    """Σ_{f chosen} (1 − uses[f]) + Σ_{f not chosen} uses[f] ≥ level[l], over a source's own feeders"""
    taken = set(chosen.tolist())
    changes = sum(1 - model.uses[f] if f in taken else model.uses[f] for f in own.tolist())
    return model.substation_rating.add(changes >= model.level[level])


def plan_cost(model: Model, feeders: Feeders, levels: Levels, incumbent_cost: float) -> Any:
    """Σ_f cost[f] · uses[f] + Σ_l cost[l] · level[l] + the incumbent's cost · keep"""
    costs = [*feeders.cost.tolist(), *levels.cost.tolist(), incumbent_cost]
    return sum(
        cost * x for cost, x in zip(costs, (*model.uses.values(), *model.level.values(), model.keep), strict=True)
    )


def with_idle_branches(study: ExpansionStudy, closed: Flags, is_decided: Flags | bool = False) -> Flags:
    feeder = study.feeder
    group = list(range(len(feeder.bus_ids) + 1))

    def root(bus: int) -> int:
        bus = len(group) - 1 if feeder.is_source[bus] else bus
        while group[bus] != bus:
            group[bus] = bus = group[group[bus]]
        return bus

    idle = (
        feeder.closed & ~study.is_route & ~(closed | is_decided) & feeder.has_one_band
    )  # an idle bus has its own limits
    for branch in (*np.flatnonzero(closed), *np.flatnonzero(idle)):
        one, other = root(feeder.from_bus[branch]), root(feeder.to_bus[branch])
        closed[branch] |= one != other
        group[one] = other
    return closed
