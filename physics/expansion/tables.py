"""An expansion plan and its states, as tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...data.arrays import Decision, Floats
from ...data.problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...data.problems.feeder.study import Feeder
from ...data.states import State, Supply
from ..evaluation import Details
from ..feeder.limits import flow_if_radial, out_of_limits
from ..feeder.sweep import power_flow, trace
from ..feeder.tables import flow_facts, flow_tables, most_strained, state_tables
from ..schedule import forced_by, shown_facts, stage_table
from .network import as_built, branch_costs, by_substation, investments, operated, overloads, substation_mva

# Finding what forces each investment takes a power flow for each; past this many buses in them all, it is not done.
_MOST_EXPLAINED = 5_000_000


def describe(study: ExpansionStudy, decision: Decision, supply: Supply | None = None) -> Details:
    """The facts and the network's tables are those of the last stage, in the scenario that comes nearest to a limit."""
    horizon, plans = study.horizon, study.by_stage(decision)
    networks = [as_built(stage, plans[t], supply, t) for t, stage in enumerate(study.stages)]
    flows = {state: flow_if_radial(*networks[state.stage], state.scenario) for state in horizon.states}
    (feeder, closed), (_, choice, units) = networks[-1], study.split(plans[-1])
    shown = State(horizon.stages - 1, most_strained(feeder, list(flows.values())[-horizon.scenarios :]))
    before, after = flow_if_radial(study.feeder, study.feeder.closed, shown.scenario), flows[shown]
    tables = flow_tables(feeder, closed, before, after, None if supply is None else supply[shown])
    names = np.array(["", *study.conductor_ids], dtype=object)
    tables["branches"] = tables["branches"].assign(
        action=np.where(choice == AS_IT_IS, "", np.where(study.is_route, "build", "upgrade")),
        conductor=np.where(choice == AS_IT_IS, np.array(study.existing_conductor, dtype=object), names[choice]),
        cost=branch_costs(study, choice),
    )
    load_mva, capacity_mva = substation_mva(study, units, after)
    tables["substations"] = pd.DataFrame(
        {
            "bus": [feeder.bus_ids[bus] for bus in study.substation_bus],
            "added_units": by_substation(study, units).astype(int),
            "capacity_mva": capacity_mva,
            "load_mva": load_mva,
            "loading": load_mva / np.where(capacity_mva > 0, capacity_mva, np.nan),
        }
    )
    tables["needs"] = _needs(study, decision)
    if horizon.is_named:
        tables |= state_tables(horizon, {state: (networks[state.stage][0], flow) for state, flow in flows.items()})
    if horizon.stage_ids:
        lost_kw = tables["states"]["loss_kw"].to_numpy(dtype=float).reshape(horizon.stages, -1)
        losses = np.where(study.loss_price_per_kw > 0, study.loss_price_per_kw * lost_kw, 0.0).sum(axis=1)
        running = {"losses": losses} if study.loss_price_per_kw.any() else {}
        tables["stages"] = stage_table(horizon, investments(study, decision), running)
    facts = flow_facts(feeder, before, after) | shown_facts(horizon, shown)
    is_cut_off = ~trace(study.feeder, study.feeder.closed).supplied
    facts["unserved_load_before_kw"] = float(_peak_kw(study.feeder)[is_cut_off].sum())
    return Details(_changes(study, decision, explains=supply is None), facts, tables)


def _peak_kw(feeder: Feeder) -> Floats:
    return feeder.load_pu[feeder.peak].real * feeder.base_kva


def _needs(study: ExpansionStudy, decision: Decision) -> pd.DataFrame:
    """The limits that each stage would break on the network that it finds, the worst of each kind first."""
    horizon, found = study.horizon, [study.as_found, *study.by_stage(decision)]
    kinds = {"current": "overloaded branch", "apparent power": "overloaded substation", "voltage": "voltage"}
    rows: list[tuple] = []
    for t, stage in enumerate(study.stages):
        load_kw = dict(zip((f"bus {bus}" for bus in stage.feeder.bus_ids), _peak_kw(stage.feeder), strict=True))
        for fault in operated(stage, found[t], horizon, t)[2]:
            if fault.quantity.startswith("unsupplied"):
                rows.append((t, "unserved load", fault.element, load_kw[fault.element], None, "kW", fault.context))
            else:
                need = kinds.get(fault.quantity, fault.quantity)
                rows.append((t, need, fault.element, fault.value, fault.limit, fault.unit, fault.context))
    rows.sort(key=lambda row: (*row[:2], -abs((row[3] or 0) / (row[4] or 1) - bool(row[4]))))
    needs = pd.DataFrame([row[1:] for row in rows], columns=["need", "element", "value", "limit", "unit", "when"])
    if horizon.stage_ids:
        needs.insert(0, "stage", [horizon.stage_ids[t] for t, *_ in rows])
    return needs.astype({"value": float, "limit": float}).drop(columns=[] if horizon.is_named else "when")


def _changes(study: ExpansionStudy, decision: Decision, explains: bool) -> pd.DataFrame:
    """The costs add up to the investment, before the stages' factors."""
    horizon, plans = study.horizon, [study.as_found, *study.by_stage(decision)]
    works = [(t, *work) for t in range(horizon.stages) for work in _works(study, plans[t], plans[t + 1])]
    columns = ["action", "asset", "id", "from_bus", "to_bus", "choice", "cost", "replaces"]
    changes = pd.DataFrame([row for _, row, _ in works], columns=columns)
    if horizon.stage_ids:
        changes.insert(0, "stage", [horizon.stage_ids[t] for t, *_ in works])
    if horizon.is_named and explains and len(works) * study.feeder.load_pu.size <= _MOST_EXPLAINED:
        changes["forced_by"] = [
            "" if undone is None else forced_by(horizon, _failing(study.stages[t], _undone(plans, t, undone)))
            for t, _, undone in works
        ]
    return changes


def _undone(plans: list[Decision], stage: int, entry: int) -> Decision:
    plan = plans[stage + 1].copy()
    plan[entry] = plans[stage][entry]
    return plan


def _works(study: ExpansionStudy, before: Decision, after: Decision) -> Iterator[tuple[tuple, int | None]]:
    """Substation works, then lines, then switching, each with the entry of the decision that holds what it buys."""
    (was_closed, earlier, had), (closed, choice, units) = study.split(before), study.split(after)
    feeder, cost, count = study.feeder, branch_costs(study, choice), len(choice)
    substation_ids = [feeder.bus_ids[bus] for bus in study.substation_bus]

    def named(branch: int) -> tuple[str, ...]:
        return feeder.branch_ids[branch], feeder.bus_ids[feeder.from_bus[branch]], feeder.bus_ids[feeder.to_bus[branch]]

    is_new_site = (by_substation(study, units) > 0) & (by_substation(study, had) == 0)
    for at in np.flatnonzero(is_new_site & (study.site_cost > 0)):
        yield ("prepare site", "substation", substation_ids[at], "", "", "", study.site_cost[at], ""), None
    for unit in np.repeat(np.arange(len(units)), np.maximum(units - had, 0)).tolist():
        place, size = substation_ids[study.unit_substation[unit]], f"{study.unit_mva[unit]:g} MVA"
        yield ("add", "transformer", place, "", "", size, study.unit_cost[unit], ""), 2 * count + unit
    for action, kind in (("build", study.is_route), ("upgrade", ~study.is_route)):
        for b in np.flatnonzero(kind & (choice != earlier)).tolist():
            names = study.existing_conductor[b], *study.conductor_ids
            yield (action, "branch", *named(b), names[choice[b]], cost[b], names[earlier[b]]), count + b
    is_standing = ~study.is_route | (earlier != AS_IT_IS)
    for b in np.flatnonzero(is_standing & (closed != was_closed)).tolist():
        yield ("close" if closed[b] else "open", "branch", *named(b), "", 0.0, ""), None


def _failing(study: ExpansionStudy, decision: Decision) -> Iterator[int]:
    """The scenarios in which a static plan leaves a load unsupplied or breaks a limit."""
    feeder, closed = as_built(study, decision)
    forest = trace(feeder, closed)
    for scenario in feeder.scenarios:
        flow = None if feeder.load_pu[scenario, ~forest.supplied].any() else power_flow(feeder, forest, scenario)
        if flow is None or np.any(out_of_limits(feeder, flow)) or any(overloads(study, study.split(decision)[2], flow)):
            yield scenario
