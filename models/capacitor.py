"""Capacitor placement: banks of whole units, and one DistFlow block for each load level."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..data.arrays import Decision, Floats, Ints
from ..data.problems.capacitor.study import FIXED, SWITCHED, CapacitorStudy
from ..data.states import State, Supply
from ..physics.capacitor import level_flows
from ..physics.feeder.limits import loss_kw, net_of
from ..physics.feeder.sweep import Forest, PowerFlow, trace
from .documenting import document, documented
from .extension_points import ExtensionPoints, Leeway
from .feeder.arcs import Arcs, Lines
from .feeder.distflow import DistFlow, network_sets
from .feeder.flow_limits import FlowLimits
from .feeder.formulation import FeederFormulation, load_range
from .formulation import Model, Term, Values, integer_value, minimise
from .side.terms import ByFamily, Terms

_BY_SITE = "fixed_bank", "fixed_units", "switched_bank", "switched_size"


class CapacitorFormulation(FeederFormulation):
    wants_brief_root = True
    wants_presolve = False  # which would substitute the tallies away

    @documented
    def __init__(
        self,
        study: CapacitorStudy,
        nonlinear: bool = False,
        leeway: Leeway | None = None,
    ) -> None:
        """
        model: Capacitor placement on a fixed radial network, under DistFlow in per unit
        at_level[t]: DistFlow at load level t, where sending_sq[a] = voltage_sq[i] for a from i, and feeds[a] = 1
        """
        feeder = study.feeder
        self.study = study
        super().__init__("capacitor", nonlinear, leeway is not None)
        model = self.model
        self._forest = trace(feeder, feeder.closed)
        arcs = Arcs(feeder, Lines.existing(feeder, feeder.closed), feeder.closed)
        self._every_arc = np.arange(len(arcs))
        self._sites = {
            feeder.bus_ids[bus]: bus for bus in np.flatnonzero(study.candidate & self._forest.supplied).tolist()
        }
        network_sets(model, arcs)
        bank_variables(model, study, list(self._sites))
        one_bank(model)
        bank_sizes(model, study)
        bank_counts(model, study)
        if leeway is not None and leeway.loosened:  # so no derived bound stops a bank short of the whole load
            whole_load = np.abs(feeder.load_pu).sum(axis=1).max() / study.unit_pu
            study = replace(study, max_units=max(study.max_units, int(whole_load) + 1))
        if not nonlinear:
            tallies(model, study, self._forest)
        model.at_level = pyo.Block(model.levels)
        for level in feeder.scenarios:
            self.use_flow(State(scenario=level), level_flow(model, study, arcs, self._sites, level, nonlinear, leeway))
        minimise(model, loss_cost(model, study) + bank_cost(model, study))
        document(model, loss_cost, bank_cost)

    def plan_values(self, decision: Decision) -> Values:
        model, values = self.model, []
        for site, bus in self._sites.items():
            kind, *units = decision[bus].tolist()
            values += [
                (model.fixed_bank[site], float(kind == FIXED)),
                (model.fixed_units[site], (kind == FIXED) * units[0]),
            ]
            values += [(model.switched_bank[site], float(kind == SWITCHED))]
            values += [
                (model.switched_units[site, level], (kind == SWITCHED) * count)
                for level, count in zip(self.study.level_ids, units, strict=True)
            ]
        return values

    def implied_values(self, decision: Decision) -> Values:
        size = decision[:, 1:].max(axis=1) * (decision[:, 0] == SWITCHED)
        sizes = [(self.model.switched_size[site], float(size[bus])) for site, bus in self._sites.items()]
        return sizes + (self._tally_values(decision) if self.is_relaxation else [])

    def _tally_values(self, decision: Decision) -> Values:
        banks, *units = (self._forest.sum_behind(own) for own in np.c_[decision[:, 0] > 0, decision[:, 1:]].T)
        bus_of = {name: bus for bus, name in enumerate(self.study.feeder.bus_ids)}
        at_level = dict(zip(self.study.level_ids, units, strict=True))
        return [
            *((tally, float(banks[bus_of[j]])) for j, tally in self.model.banks_behind.items()),
            *((tally, float(at_level[t][bus_of[j]])) for (j, t), tally in self.model.units_behind.items()),
        ]

    def power_flows(self, decision: Decision, supply: Supply | None) -> dict[State, tuple[PowerFlow | None, Ints]]:
        flows = level_flows(self.study, self._forest, decision, supply)
        return {state: (flow, self._every_arc) for state, flow in zip(self.flows, flows, strict=True)}

    def read_plan(self) -> Decision:
        model, levels = self.model, self.study.level_ids
        decision = np.zeros((len(self.study.candidate), 1 + len(levels)), dtype=np.int64)
        for site, bus in self._sites.items():
            units = [
                integer_value(model.fixed_units[site]) + integer_value(model.switched_units[site, level])
                for level in levels
            ]
            if any(units):
                decision[bus] = [SWITCHED if integer_value(model.switched_bank[site]) else FIXED, *units]
        return decision

    def terms(self) -> Iterator[Term]:
        model = self.model
        for site, bus in self._sites.items():
            yield from ((family, (bus,), model.component(family)[site]) for family in _BY_SITE)
            yield from (
                ("switched_units", (bus, t), model.switched_units[site, at]) for t, at in enumerate(model.levels)
            )
        yield from (("loss_kw", (state.scenario,), flow.block.loss_kw) for state, flow in self.flows.items())

    def extension_points(self) -> ExtensionPoints:
        points, unlimited = super().extension_points(), len(self.study.candidate)
        sizes = ("fixed_units", "fixed_most", "switched_units", "switched_size", "switched_most")
        advice = {
            **dict.fromkeys(sizes, "Raise the case's max_units, and its max_fixed_banks or max_switched_banks if 0"),
            **dict.fromkeys(("fixed_bank", "switched_bank"), "Raise the case's max_fixed_banks or max_switched_banks"),
        }
        # A kind of bank that the case does not allow at all has no variables to loosen.
        rules = {
            f"{kind}_count": lambda study, limit=f"max_{kind}_banks": replace(study, **{limit: unlimited})
            for kind, most in (("fixed", self.study.max_fixed_banks), ("switched", self.study.max_switched_banks))
            if most
        }
        return replace(points, rules=rules, advice={**points.advice, **advice})


class CapacitorTerms(Terms[CapacitorStudy]):
    """The banks' variables by bus, and loss_kw by level."""

    def ranges(self, study: CapacitorStudy) -> Mapping[str, tuple[float, Floats]]:
        fixed, switched = (
            study.candidate * min(most, 1.0) for most in (study.max_fixed_banks, study.max_switched_banks)
        )
        most = dict(zip(_BY_SITE, (fixed, study.max_units * fixed, switched, study.max_units * switched), strict=True))
        most["switched_units"] = np.outer(most["switched_size"], np.ones(len(study.hours)))
        return {family: (0.0, high) for family, high in (most | {"loss_kw": np.full(len(study.hours), np.inf)}).items()}

    def values(self, study: CapacitorStudy, decision: Decision, families: Collection[str]) -> ByFamily:
        fixed, switched, size = decision[:, 0] == FIXED, decision[:, 0] == SWITCHED, decision[:, 1:].max(axis=1)
        found = dict(zip(_BY_SITE, (fixed, fixed * size, switched, switched * size), strict=True))
        if "loss_kw" in families:
            flows = level_flows(study, trace(study.feeder, study.feeder.closed), decision)
            found["loss_kw"] = np.array([0.0 if flow is None else loss_kw(study.feeder, flow) for flow in flows])
        return found | {"switched_units": switched[:, None] * decision[:, 1:]}

    def supplied(self, study: CapacitorStudy, supply: Supply) -> CapacitorStudy:
        return replace(study, feeder=net_of(study.feeder, supply))


@documented
def bank_variables(model: Model, study: CapacitorStudy, sites: list[str]) -> None:
    """
    sites: The buses i that may get a bank
    levels: The load levels t
    fixed_bank[i]: 1 if site i has a fixed bank
    fixed_units[i]: The units of that fixed bank
    switched_bank[i]: 1 if site i has a switched bank
    switched_units[i, t]: The units of that switched bank that are on at level t
    switched_size[i]: The units that the switched bank has in all
    units[i, t]: fixed_units[i] + switched_units[i, t]
    """
    model.sites, model.levels = pyo.Set(initialize=sites), pyo.Set(initialize=study.level_ids)
    fixed, switched = int(study.max_fixed_banks > 0), int(study.max_switched_banks > 0)
    model.fixed_bank = pyo.Var(model.sites, domain=pyo.Binary, bounds=(0, fixed))
    model.fixed_units = pyo.Var(model.sites, domain=pyo.Integers, bounds=(0, fixed * study.max_units))
    model.switched_bank = pyo.Var(model.sites, domain=pyo.Binary, bounds=(0, switched))
    model.switched_units = pyo.Var(
        model.sites, model.levels, domain=pyo.Integers, bounds=(0, switched * study.max_units)
    )
    model.switched_size = pyo.Var(model.sites, bounds=(0, switched * study.max_units))
    model.units = pyo.Expression(
        model.sites, model.levels, rule=lambda m, i, t: m.fixed_units[i] + m.switched_units[i, t]
    )


@documented
def one_bank(model: Model) -> None:
    """one_bank: fixed_bank[i] + switched_bank[i] ≤ 1"""
    model.one_bank = pyo.Constraint(model.sites, rule=lambda m, i: m.fixed_bank[i] + m.switched_bank[i] <= 1)


@documented
def bank_sizes(model: Model, study: CapacitorStudy) -> None:
    """
    fixed_least: fixed_bank[i] ≤ fixed_units[i]
    fixed_most: fixed_units[i] ≤ max_units · fixed_bank[i]
    switched_step: switched_units[i, t] ≤ switched_size[i]
    switched_most: switched_size[i] ≤ max_units · switched_bank[i]
    switched_least: switched_bank[i] ≤ Σ_t switched_units[i, t]
    """
    most, sites = study.max_units, model.sites
    model.fixed_least = pyo.Constraint(sites, rule=lambda m, i: m.fixed_bank[i] <= m.fixed_units[i])
    model.fixed_most = pyo.Constraint(sites, rule=lambda m, i: m.fixed_units[i] <= most * m.fixed_bank[i])
    model.switched_step = pyo.Constraint(
        sites, model.levels, rule=lambda m, i, t: m.switched_units[i, t] <= m.switched_size[i]
    )
    model.switched_most = pyo.Constraint(sites, rule=lambda m, i: m.switched_size[i] <= most * m.switched_bank[i])
    model.switched_least = pyo.Constraint(
        sites, rule=lambda m, i: m.switched_bank[i] <= sum(m.switched_units[i, t] for t in m.levels)
    )


@documented
def bank_counts(model: Model, study: CapacitorStudy) -> None:
    """
    fixed_count: Σ_i fixed_bank[i] ≤ max_fixed_banks
    switched_count: Σ_i switched_bank[i] ≤ max_switched_banks
    """
    if len(model.sites):
        model.fixed_count = pyo.Constraint(expr=sum(model.fixed_bank.values()) <= study.max_fixed_banks)
        model.switched_count = pyo.Constraint(expr=sum(model.switched_bank.values()) <= study.max_switched_banks)


@documented
def tallies(model: Model, study: CapacitorStudy, forest: Forest) -> None:
    """
    banks_behind[j]: The banks at bus j and beyond it, to branch on
    units_behind[j, t]: The units in service at bus j and beyond it, to branch on
    bank_tally: banks_behind[j] = fixed_bank[j] + switched_bank[j] + Σ_{k fed by j} banks_behind[k]
    unit_tally: units_behind[j, t] = units[j, t] + Σ_{k fed by j} units_behind[k, t]

    They restrict nothing. To branch on one site only moves a fractional bank next door, but to branch on a tally
    decides a whole part of the feeder. Fixed banks alone need the units of one level only.
    """
    ids, levels = study.feeder.bus_ids, study.level_ids if study.max_switched_banks else study.level_ids[:1]
    sites_behind = forest.sum_behind(study.candidate.astype(float))
    most = {ids[j]: int(sites_behind[j]) for j in forest.fed.tolist() if sites_behind[j]}
    children: dict[str, list[str]] = {j: [] for j in ids}
    for j in forest.fed[sites_behind[forest.fed] > 0].tolist():
        children[ids[forest.parent[j]]].append(ids[j])
    model.banks_behind = pyo.Var(list(most), domain=pyo.Integers, bounds=lambda m, j: (0, most[j]))
    model.units_behind = pyo.Var(
        list(most), levels, domain=pyo.Integers, bounds=lambda m, j, t: (0, most[j] * study.max_units)
    )

    def banks(m: Model, j: str) -> Any:
        own = m.fixed_bank[j] + m.switched_bank[j] if j in m.sites else 0
        return m.banks_behind[j] == own + sum(m.banks_behind[k] for k in children[j])

    def units(m: Model, j: str, t: str) -> Any:
        own = m.units[j, t] if j in m.sites else 0
        return m.units_behind[j, t] == own + sum(m.units_behind[k, t] for k in children[j])

    model.bank_tally = pyo.Constraint(list(most), rule=banks)
    model.unit_tally = pyo.Constraint(list(most), levels, rule=units)


def level_flow(
    model: Model,
    study: CapacitorStudy,
    arcs: Arcs,
    sites: dict[str, int],
    level: int,
    nonlinear: bool,
    leeway: Leeway | None,
) -> DistFlow:
    """at_level[t] holds DistFlow for that level's loads, with the banks in one of its rows.

    reactive_balance: Σ_{a into j} (q[a] − x[a] · current_sq[a]) − Σ_{a from j} q[a] + unit_pu · units[j, t]
        + injection_kvar[j] / base_kva = load_q[j] + Im(shunts[j])
    """
    feeder, name = study.feeder, study.level_ids[level]
    load, shunt = feeder.load_pu[level], feeder.shunt_pu[level]
    low, high = load_range(feeder, leeway, State(scenario=level))
    low = low - 1j * study.max_units * study.unit_pu * np.isin(np.arange(len(load)), list(sites.values()))
    limits = FlowLimits(arcs, low, high, shunt, leeway)
    banks = {bus: study.unit_pu * model.units[site, name] for site, bus in sites.items()}
    flow = DistFlow(model.at_level[name], arcs, limits, load, shunt, None, banks, nonlinear)
    document(flow.block, level_flow)
    return flow


def loss_cost(model: Model, study: CapacitorStudy) -> Any:
    """cost: Σ_t energy_price · hours[t] · loss_kw[t] + peak_loss_price · loss_kw[peak]"""
    prices = zip(study.level_ids, study.loss_price_per_kw.tolist(), strict=True)
    return sum(price * model.at_level[level].loss_kw for level, price in prices)


def bank_cost(model: Model, study: CapacitorStudy) -> Any:
    """
    cost: Σ_i (bank_cost · fixed_bank[i] + unit_cost · fixed_units[i])
        + (1 + switched_premium) · Σ_i (bank_cost · switched_bank[i] + unit_cost · switched_size[i])
    """
    fixed = sum(study.bank_cost * model.fixed_bank[i] + study.unit_cost * model.fixed_units[i] for i in model.sites)
    switched = sum(
        study.bank_cost * model.switched_bank[i] + study.unit_cost * model.switched_size[i] for i in model.sites
    )
    return fixed + (1 + study.switched_premium) * switched


def lossless_bound(study: CapacitorStudy) -> float:
    """Σ_l price[l] · Σ_j r[j] · (max(P[l, j], 0)² + max(Q[l, j], 0)²) / v[l, j]

    P and Q are the loads behind bus j, less all the kvar that banks could give there. The true flows into j are no
    smaller, and so its squared voltage is at most the v that these flows give. With shunts or a negative reactance
    neither holds: then 0.
    """
    feeder, forest = study.feeder, trace(study.feeder, study.feeder.closed)
    if not feeder.is_plain or (feeder.x_pu < 0).any():
        return 0.0
    banks = np.minimum(
        forest.sum_behind(study.candidate.astype(float)), study.max_fixed_banks + study.max_switched_banks
    )
    power = np.array([forest.sum_behind(load.real) + 1j * forest.sum_behind(load.imag) for load in feeder.load_pu]).T
    power -= 1j * (banks * study.max_units * study.unit_pu)[:, None]
    voltage_sq, loss_pu = np.outer(feeder.source_voltage_pu**2, np.ones(len(study.hours))), 0 * study.hours
    for bus in forest.fed.tolist():
        r, x, p, q = feeder.r_pu[forest.via[bus]], feeder.x_pu[forest.via[bus]], power[bus].real, power[bus].imag
        highest_sq = np.minimum(voltage_sq[forest.parent[bus]] - 2 * (r * p + x * q), feeder.voltage_max_pu[bus] ** 2)
        voltage_sq[bus] = np.maximum(highest_sq, feeder.lowest_voltage_pu[bus] ** 2)
        loss_pu = loss_pu + r * (np.maximum(p, 0) ** 2 + np.maximum(q, 0) ** 2) / voltage_sq[bus]
    return float(study.loss_price_per_kw @ loss_pu) * feeder.base_kva
