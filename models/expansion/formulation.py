"""Distribution expansion: radiality and DistFlow with an arc for each conductor, and substation capacity."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Decision, Flags, Ints
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.problems.feeder.study import Feeder
from ...data.states import State, Supply
from ...physics.expansion.network import as_built, overloads
from ...physics.feeder.sweep import PowerFlow
from ..blocks import staged_investment
from ..documenting import document, documented
from ..extension_points import ExtensionPoints, Leeway
from ..feeder.arcs import Arcs, Lines, Stub
from ..feeder.distflow import DistFlow
from ..feeder.radiality import dead_branches
from ..feeder.switching import SwitchingFormulation
from ..formulation import Model, Row, Term, Values, integer_value, is_in_force, minimise
from .cutsets import CapacityCuts
from .investments import Investments
from .substations import Substation, first_tangents

KEPT = "(existing)"


class ExpansionFormulation(SwitchingFormulation):
    limits_bind = True

    @documented
    def __init__(
        self,
        study: ExpansionStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
        lean: bool = False,
    ) -> None:
        """model: Distribution expansion: lines and substations for a radial network under DistFlow, in per unit"""
        self.study, feeder, horizon = study, study.feeder, study.horizon
        lines, choice = offered_lines(study)
        feeders = [*study.earlier, feeder]
        stubs = offered_stubs(study)
        super().__init__("expansion", feeders, horizon, lines, study.must_close, leeway, False, nonlinear, lean, stubs)
        model, blocks = self.model, [stage.block for stage in self.stages]
        self._choice = choice[self.arcs.line]
        self.arc_prices = study.choice_cost[self.arcs.branch, self._choice]
        self.arc_ratings = study.choice_rating_pu[self.arcs.branch, self._choice]
        self._investments = Investments(model, blocks, study)
        for block, _, _, needs_supply in self.stages:
            conductor_in_place(block, self.arcs, only_if_used=lean and len(blocks) == 1)
            # Only an analyst's rows can tell a dead branch that is closed from one that is open.
            idle = ~needs_supply & ~feeder.is_source & (not lean)
            may_be_dead = study.can_close & idle[feeder.from_bus] & idle[feeder.to_bus]
            dead_branches(block, self.arcs, may_be_dead, study.must_close)
            dead_routes(block, study)
        investment = self._investments.staged_cost()
        self._cutsets: list[CapacityCuts] = []
        self._substations: dict[State, list[Substation]] = {}
        loss_cost = self.add_states(horizon.operation_factor[:, None] * study.loss_price_per_kw)
        minimise(model, investment + loss_cost)
        document(model, staged_investment, SwitchingFormulation.add_states)

    def add_state(self, state: State) -> None:
        super().add_state(state)
        flow, stage = self.flows[state], self.stages[state.stage]
        has_own_physics = self._leeway is not None and self._leeway.frees_physics
        if flow.limits.only_consumes and self.has_cuts and state.scenario == stage.feeder.peak and not has_own_physics:
            self._cutsets.append(CapacityCuts(flow.block, self.arcs, flow.limits, stage.feeds))
        substation_supply(flow, self.study)
        self._substations[state] = substation_rating(flow, stage.block, nonlinear=not self.has_cuts)

    def network(self, decision: Decision, stage: int) -> tuple[Feeder, Flags, Flags]:
        study, plan = self.study.stages[stage], self.study.by_stage(decision)[stage]
        return *as_built(study, plan), study.split(plan)[1][self.arcs.branch] == self._choice

    def hanging(self, decision: Decision, stage: int) -> list[bool]:
        study, stubs = self.study, self.arcs.stubs
        choice = study.split(study.by_stage(decision)[stage])[1].copy()
        choice[self.arcs.branch[self._trace(decision, stage)[2]]] = AS_IT_IS
        return [(KEPT, *study.conductor_ids)[choice[stub.branch]] == stub.conductor for stub in stubs]

    def state_values(self, decision: Decision, supply: Supply | None = None) -> Values:
        values = super().state_values(decision, supply)
        for state, flow, _ in self._true(decision, supply) if self.arcs.stubs else ():
            voltage_sq = np.abs(flow.voltage[[stub.bus for stub in self.arcs.stubs]]) ** 2
            hanging_sq = voltage_sq * self.hanging(decision, state.stage)
            values += zip(self.flows[state].stub_sq, hanging_sq.tolist(), strict=True)
        return values

    def strain(self, decision: Decision, stage: int, feeder: Feeder, flow: PowerFlow | None) -> float:
        units = self.study.split(self.study.by_stage(decision)[stage])[2]
        overloaded_mva = sum(violation.value or 0.0 for violation in overloads(self.study, units, flow))
        return super().strain(decision, stage, feeder, flow) + overloaded_mva

    def plan_values(self, decision: Decision) -> Values:
        study, values = self.study, super().plan_values(decision)
        plans = dict(zip((stage.block for stage in self.stages), study.by_stage(decision), strict=True))
        for t, (block, plan) in enumerate(plans.items()):
            dead = study.split(plan)[0] * ~self._trace(decision, t)[1].supplied[study.feeder.from_bus]
            values += [(x, float(dead[self.model.branches.ord(b) - 1])) for b, x in block.closed_dead.items()]
        return values + self._investments.values(decision)

    def terms(self) -> Iterator[Term]:
        yield from self._investments.terms()
        for t, stage in enumerate(self.stages):
            yield from (("closed", (t, b), closed) for b, closed in enumerate(stage.block.closed.values()))
        yield from (("loss_kw", state[:2], flow.block.loss_kw) for state, flow in self.flows.items())

    def read_plan(self) -> Decision:
        study, plans = self.study, []
        for t, (block, *_) in enumerate(self.stages):
            closed = study.must_close.copy()
            closed[self.feeding_branches(t)] = True
            dead = [b for b, is_dead in block.closed_dead.items() if integer_value(is_dead)]
            closed[[self.model.branches.ord(b) - 1 for b in dead]] = True
            plans.append(study.join(closed, *self._investments.read(block)))
        return np.concatenate(plans)

    def extension_points(self) -> ExtensionPoints:
        points, works = super().extension_points(), "Change the case's substations and transformers tables instead"
        advice = dict.fromkeys(("substation_rating", "capacity_mva", "site_needed", "units"), works)
        advice["stage_budget"] = "Raise the stage's budget in the case instead"
        return replace(points, advice={**points.advice, **advice})

    def separate(self, precision: float) -> list[Row]:
        rows = super().separate(precision) + [row for cutsets in self._cutsets for row in cutsets.separate()]
        for state, flow in self.flows.items():
            for substation in self._substations[state] if is_in_force(flow.block, "substation_rating") else ():
                if power := substation.overload(precision):
                    rows.append(substation.add_tangent(flow.block.substation_rating, power))
        return rows


def offered_lines(study: ExpansionStudy) -> tuple[Lines, Ints]:
    """Every conductor with which a branch can close, and which choice each is."""
    chosen = branch, choice = np.nonzero(study.usable & study.can_close[:, None])
    names = [KEPT, *study.conductor_ids]
    data = study.choice_r_pu, study.choice_x_pu, study.choice_charging_pu, study.choice_rating_pu
    r_pu, x_pu, charging_pu, rating_pu = (table[chosen] for table in data)
    return Lines(branch, r_pu, x_pu, charging_pu, rating_pu, [(names[c],) for c in choice]), choice


def offered_stubs(study: ExpansionStudy) -> list[Stub]:
    ends = np.c_[study.feeder.from_bus, study.feeder.to_bus]
    return [
        Stub(b, study.conductor_ids[c - 1], int(ends[b, end]), complex(study.choice_stub_pu[b, c, end]))
        for b, c, end in np.argwhere(study.choice_stub_pu).tolist()
        if np.isfinite(study.choice_cost[b, c]) and not study.must_close[b]
    ]


@documented
def conductor_in_place(block: Model, arcs: Arcs, only_if_used: bool) -> None:
    """
    hangs[b, c]: build[b, c] − Σ_{a on b with c} feeds[a], which is 1 for a new line that stays open
    conductor_in_place: Σ_{a on b with c} feeds[a] ≤ build[b, c]
    one_conductor: Σ_{a on b as it stands} feeds[a] + built[b] ≤ 1

    In a single stage, and unless an analyst asks for it, nobody builds a line that stays open and draws nothing. The
    row `conductor_in_place` is then an equation.
    """
    stubs = dict.fromkeys((arcs.feeder.branch_ids[stub.branch], stub.conductor) for stub in arcs.stubs)
    using: dict[tuple[str, str], list[Any]] = {}
    for (branch, _, conductor), feeds in block.feeds.items():
        using.setdefault((branch, conductor), []).append(feeds)

    def in_place(m: Model, b: str, c: str) -> Any:
        used = sum(using.get((b, c), []))
        return used == m.build[b, c] if only_if_used and (b, c) not in stubs else used <= m.build[b, c]

    if stubs:
        block.hangs = pyo.Expression(list(stubs), rule=lambda m, b, c: m.build[b, c] - sum(using.get((b, c), [])))
    block.conductor_in_place = pyo.Constraint(block.model().works, rule=in_place)
    block.one_conductor = pyo.Constraint(
        list(dict.fromkeys(branch for branch, _ in block.model().works)),
        rule=lambda m, b: sum(using.get((b, KEPT), [])) + m.built[b] <= 1,
    )


@documented
def dead_routes(block: Model, study: ExpansionStudy) -> None:
    """dead_routes: closed_dead[b] ≤ built[b] on a candidate route"""
    routes = [
        b
        for b, is_route in zip(block.model().branches, study.is_route, strict=True)
        if is_route and b in block.closed_dead
    ]
    block.dead_routes = pyo.Constraint(routes, rule=lambda m, b: m.closed_dead[b] <= m.built[b])


@documented
def substation_supply(flow: DistFlow, study: ExpansionStudy) -> None:
    """
    supply_mw[s]: (base_kva · (load_p[s] + Re(shunts[s]) + Σ_{a from s} p[a]) − injection_kw[s]) / 1000
    supply_mvar[s]: (base_kva · (load_q[s] + Im(shunts[s]) + Σ_{a from s} q[a]) − injection_kvar[s]) / 1000
    """
    block, substations, mva = flow.block, flow.block.model().substations, study.feeder.base_kva / 1000
    for name, part, injection, sent in (
        ("supply_mw", np.real, block.injection_kw, flow.p),
        ("supply_mvar", np.imag, block.injection_kvar, flow.q),
    ):
        supply = {
            s: mva * (float(part(flow.load[j])) + flow.shunt_power(j, part) + sum(sent[a] for a in flow.arcs.out_of[j]))
            - injection[s] / 1000
            for s, j in zip(substations, study.substation_bus.tolist(), strict=True)
        }
        block.add_component(name, pyo.Expression(substations, initialize=supply))


def substation_rating(flow: DistFlow, built: Model, nonlinear: bool) -> list[Substation]:
    """substation_rating: supply_mw[s]² + supply_mvar[s]² ≤ capacity_mva[s]²

    The MILP has its outer approximation instead.
    """
    block, capacity_mva = flow.block, built.capacity_mva
    if nonlinear:
        block.substation_rating = pyo.Constraint(
            list(capacity_mva), rule=lambda b, s: b.supply_mw[s] ** 2 + b.supply_mvar[s] ** 2 <= capacity_mva[s] ** 2
        )
        document(block, substation_rating)
        return []
    parts = np.array([1, 1j])
    substations = [
        Substation(0, parts, (block.supply_mw[s], block.supply_mvar[s]), capacity_mva[s]) for s in capacity_mva
    ]
    first_tangents(block, substations, complex(flow.load.sum()) or 1)
    return substations
