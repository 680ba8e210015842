"""The evaluator of distribution expansion plans."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.arrays import Decision, Flags, Floats, Ints, Supply
from ..data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ..data.problems.feeder.study import Feeder
from .evaluation import Details, Evaluation, Evaluator, Violation, as_shortcomings
from .feeder.limits import (
    TOLERANCE,
    feeder_obstacles,
    flow_facts,
    flow_if_radial,
    flow_tables,
    lenient_feeder,
    loops,
    loss_kw,
    net_of,
    radial_flow,
    sound_flow,
    switched_without_switch,
)
from .feeder.sweep import PowerFlow, trace


def as_built(study: ExpansionStudy, decision: Decision, supply: Supply | None = None) -> tuple[Feeder, Flags]:
    """The network with the plan's conductors, and its closed branches. A route that is not built carries nothing."""
    closed, choice, _ = study.split(decision)
    chosen = np.arange(len(choice)), choice
    feeder = replace(
        net_of(study.feeder, supply),
        r_pu=study.choice_r_pu[chosen],
        x_pu=study.choice_x_pu[chosen],
        rating_pu=study.choice_rating_pu[chosen],
        switchable=study.feeder.switchable | study.is_route,
    )
    return feeder, (closed > 0) & ~(study.is_route & (choice == AS_IT_IS))


def _branch_costs(study: ExpansionStudy, choice: Ints) -> Floats:
    """A conductor that is not on offer has no price, and is listed as a violation."""
    cost = study.choice_cost[np.arange(len(choice)), choice]
    return np.where(np.isfinite(cost), cost, 0.0)


def _by_substation(study: ExpansionStudy, per_unit_type: Floats | Ints) -> Floats:
    return np.bincount(study.unit_substation, per_unit_type, minlength=len(study.substation_bus)).astype(float)


def _substation_mva(study: ExpansionStudy, units: Ints, flow: PowerFlow | None) -> tuple[Floats, Floats]:
    """Load, losses included, and capacity."""
    capacity_mva = study.existing_mva + _by_substation(study, units * study.unit_mva)
    if flow is None:
        return np.full(len(capacity_mva), np.nan), capacity_mva
    return np.abs(flow.arriving_power[study.substation_bus]) * study.feeder.base_kva / 1000, capacity_mva


def evaluate(study: ExpansionStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    _, choice, units = study.split(decision)
    feeder, closed = as_built(study, decision, supply)
    flow, electrical = radial_flow(feeder, closed, feeder.is_loaded)
    violations = (
        *_offers(study, decision),
        *switched_without_switch(feeder, closed),
        *electrical,
        *_substation_limits(study, units, flow or sound_flow(feeder, closed)),
    )
    branch_cost = _branch_costs(study, choice)
    costs = {
        "new_routes": float(branch_cost[study.is_route].sum()),
        "upgrades": float(branch_cost[~study.is_route].sum()),
        "substations": float(units @ study.unit_cost + (_by_substation(study, units) > 0) @ study.site_cost),
    }
    if study.loss_cost_per_kw:
        costs = {} if flow is None else {**costs, "losses": study.loss_cost_per_kw * loss_kw(feeder, flow)}
    return Evaluation(costs, violations)


def broken_rules(study: ExpansionStudy, decision: Decision) -> tuple[Violation, ...]:
    feeder, closed = as_built(study, decision)
    return (
        *_offers(study, decision),
        *switched_without_switch(feeder, closed),
        *loops(feeder, trace(feeder, closed)),
        *_substation_limits(study, study.split(decision)[2], None),
    )


def lenient(study: ExpansionStudy) -> ExpansionStudy:
    return replace(
        study,
        feeder=lenient_feeder(study.feeder),
        choice_rating_pu=study.choice_rating_pu * (1 + TOLERANCE),
        existing_mva=study.existing_mva + TOLERANCE * study.most_mva,
    )


def _offers(study: ExpansionStudy, decision: Decision) -> Iterator[Violation]:
    closed, choice, _ = study.split(decision)
    ids = study.feeder.branch_ids
    for branch in np.flatnonzero(~np.isfinite(study.choice_cost[np.arange(len(choice)), choice])):
        conductor = study.conductor_ids[choice[branch] - 1]
        yield Violation(f"branch {ids[branch]}", f"conductor {conductor} is not on offer for it", None, None)
    for branch in np.flatnonzero(study.is_route & (closed > 0) & (choice == AS_IT_IS)):
        yield Violation(f"branch {ids[branch]}", "closed", 1, 0, context="the route is not built")


def _substation_limits(study: ExpansionStudy, units: Ints, flow: PowerFlow | None) -> Iterator[Violation]:
    load_mva, capacity_mva = _substation_mva(study, units, flow)
    added = _by_substation(study, units)
    for index, bus in enumerate(study.substation_bus):
        element = f"substation {study.feeder.bus_ids[bus]}"
        if added[index] > study.max_units[index]:
            yield Violation(element, "added units", int(added[index]), int(study.max_units[index]))
        if load_mva[index] > capacity_mva[index] * (1 + TOLERANCE):
            yield Violation(element, "apparent power", float(load_mva[index]), float(capacity_mva[index]), "MVA")


def describe(study: ExpansionStudy, decision: Decision, supply: Supply | None = None) -> Details:
    _, choice, units = study.split(decision)
    feeder, closed = as_built(study, decision, supply)
    before, after = flow_if_radial(study.feeder, study.feeder.closed), flow_if_radial(feeder, closed)
    tables = flow_tables(feeder, closed, before, after, None if supply is None else supply[None])
    names = np.array(["", *study.conductor_ids], dtype=object)
    tables["branches"] = branches = tables["branches"].assign(
        action=np.where(choice == AS_IT_IS, "", np.where(study.is_route, "build", "upgrade")),
        conductor=np.where(choice == AS_IT_IS, np.array(study.existing_conductor, dtype=object), names[choice]),
        cost=_branch_costs(study, choice),
    )
    load_mva, capacity_mva = _substation_mva(study, units, after)
    tables["substations"] = pd.DataFrame(
        {
            "bus": [feeder.bus_ids[bus] for bus in study.substation_bus],
            "added_units": _by_substation(study, units).astype(int),
            "capacity_mva": capacity_mva,
            "load_mva": load_mva,
            "loading": load_mva / np.where(capacity_mva > 0, capacity_mva, np.nan),
        }
    )
    tables["needs"] = needs = _needs(study)
    facts = flow_facts(feeder, before, after)
    facts["unserved_load_before_kw"] = float(needs.loc[needs["need"] == "unserved load", "value"].sum())
    return Details(_changes(study, branches, units), facts, tables)


def _needs(study: ExpansionStudy) -> pd.DataFrame:
    """The limits that the network breaks as it stands, the worst of each kind first."""
    feeder = study.feeder
    as_found = study.join(feeder.closed, np.zeros_like(feeder.from_bus), np.zeros_like(study.unit_substation))
    load_kw = dict(zip((f"bus {bus}" for bus in feeder.bus_ids), feeder.p_pu * feeder.base_kva, strict=True))
    kinds = {"current": "overloaded branch", "apparent power": "overloaded substation", "voltage": "voltage"}
    rows: list[tuple] = []
    for fault in evaluate(study, as_found).violations:
        if fault.quantity.startswith("unsupplied"):
            rows.append(("unserved load", fault.element, load_kw[fault.element], None, "kW"))
        else:
            rows.append(
                (kinds.get(fault.quantity, fault.quantity), fault.element, fault.value, fault.limit, fault.unit)
            )
    rows.sort(key=lambda row: (row[0], -abs((row[2] or 0) / (row[3] or 1) - bool(row[3]))))
    return pd.DataFrame(rows, columns=["need", "element", "value", "limit", "unit"]).astype(
        {"value": float, "limit": float}
    )


def _changes(study: ExpansionStudy, branches: pd.DataFrame, units: Ints) -> pd.DataFrame:
    """Substation works, then lines, then switching. The costs add up to the investment."""
    substation_ids = [study.feeder.bus_ids[bus] for bus in study.substation_bus]
    rows: list[tuple] = []
    for index in np.flatnonzero((_by_substation(study, units) > 0) & (study.site_cost > 0)):
        rows.append(("prepare site", "substation", substation_ids[index], "", "", "", study.site_cost[index]))
    for unit in np.repeat(np.arange(len(units)), units):
        size = f"{study.unit_mva[unit]:g} MVA"
        rows.append(
            ("add", "transformer", substation_ids[study.unit_substation[unit]], "", "", size, study.unit_cost[unit])
        )
    for line in branches[branches.action != ""].sort_values("action", kind="stable").itertuples():
        rows.append((line.action, "branch", line.branch, line.from_bus, line.to_bus, line.conductor, line.cost))
    for line in branches[~study.is_route & (branches.closed != branches.closed_before)].itertuples():
        rows.append(("close" if line.closed else "open", "branch", line.branch, line.from_bus, line.to_bus, "", 0.0))
    changes = pd.DataFrame(rows, columns=["action", "asset", "id", "from_bus", "to_bus", "choice", "cost"])
    old = dict(zip(study.feeder.branch_ids, study.existing_conductor, strict=True))
    return changes.assign(replaces=[old[row[2]] if row[0] == "upgrade" else "" for row in rows])


def obstacles(study: ExpansionStudy, free_supply: bool = False) -> list[str]:
    feeder = study.feeder
    reasons = feeder_obstacles(feeder, study.can_close, study.must_close, feeder.is_loaded & (not free_supply))
    if len(study.substation_bus) == feeder.is_source.sum() and not free_supply:
        most_mva = float(study.most_mva.sum())
        demand_mw = float(feeder.p_pu.sum()) * feeder.base_kva / 1000
        if demand_mw > most_mva * (1 + TOLERANCE):
            reasons.append(f"The load is {demand_mw:.6g} MW, and the substations can give at most {most_mva:.6g} MVA.")
    return reasons


def shortcomings(study: ExpansionStudy, decision: Decision) -> list[str]:
    return as_shortcomings(evaluate(study, decision).violations)


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
