"""A transmission plan and its states, as tables."""

import math

import numpy as np
import pandas as pd

from ...data.arrays import Decision, Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import Prices, State, Supply
from ..evaluation import Details
from ..schedule import forced_by, shown_facts, stage_table
from .dcflow import TOLERANCE_MW, DispatchProgramme, flow_range_mw, islands
from .operating import Operated, hourly_cost, operate, shortfalls_in

# Finding what forces each investment takes a dispatch for each; past this many corridors in them all, or this many
# outages, it is not done.
_MOST_EXPLAINED, _MOST_OUTAGES = 200_000, 15_000

# Each has a row for each state, or one for all.
_Columns = dict[str, np.ndarray]


def describe(study: TransmissionStudy, decision: Decision, supply: Supply | None = None) -> Details:
    """`buses` and `corridors` are those of the last stage, in the scenario that loads a corridor most."""
    horizon, states = study.horizon, list(operate(study, decision, supply, in_full=True))
    changes, intact = _changes(study, decision, supply), [each for each in states if each.state.outage is None]
    if any(each.operation is None for each in intact):
        return Details(changes)
    outputs_mw = _stacked(intact, "output_mw")[None] if supply is None else _supplied(intact, supply)
    buses, flows = _buses(study, intact, outputs_mw), _flows(study, intact, False)
    if study.has_costs and supply is None:
        none = np.full(len(study.bus_ids), math.nan)
        buses["price_per_mwh"] = np.array([none if e.price_per_mwh is None else e.price_per_mwh for e in intact])
    worst_loading = flows["loading"].max(axis=1, initial=0.0)
    shown = len(intact) - horizon.scenarios + int(worst_loading[-horizon.scenarios :].argmax())
    new = study.added(decision)
    corridors = _corridors(study).assign(new_circuits=new.sum(axis=0), cost=study.cost * (horizon.cost_factor @ new))
    tables = {
        "buses": pd.DataFrame({"bus": study.bus_ids} | {name: rows[shown] for name, rows in buses.items()}),
        "corridors": corridors.assign(**{name: rows[shown] for name, rows in flows.items()}),
    }
    facts: dict[str, float | str | None] = {
        "new_circuits": int(decision.sum()),
        "worst_loading": float(worst_loading.max()),
        **shown_facts(horizon, intact[shown].state),
    }
    if study.generator_ids:
        tables["generators"] = _by_state(study, intact, _generators(study, outputs_mw[0]))
    if horizon.is_named:
        tables["dispatch"] = _by_state(study, intact, {"bus": _ids(study.bus_ids), **buses})
        tables["flows"] = _by_state(study, intact, {"corridor": _ids(study.corridor_ids), **flows})
        tables["states"] = _summary(study, intact, flows["loading"], supply)
    if horizon.stage_ids:
        yearly = tables["states"]["hourly_cost"].to_numpy().reshape(horizon.stages, -1) @ horizon.hours
        tables["stages"] = stage_table(horizon, {"new_circuits": study.investment(decision)}, {"operation": yearly})
    if study.n_minus_1:
        tables["outages"] = outages = _outages(study, [each for each in states if each.state.outage is not None])
        facts["worst_outage_loading"] = float(np.nan_to_num(outages["loading"].max()))
    return Details(changes, facts, tables)


def priced(study: TransmissionStudy, details: Details, prices: Prices) -> Details:
    horizon, tables = study.horizon, dict(details.tables)
    shown = next(
        state for state in horizon.states[::-1] if shown_facts(horizon, state).items() <= details.facts.items()
    )
    tables["buses"] = tables["buses"].assign(price_per_mwh=prices[shown])
    if "dispatch" in tables:
        tables["dispatch"] = tables["dispatch"].assign(price_per_mwh=np.ravel([prices[at] for at in horizon.states]))
    return Details(details.changes, details.facts, tables)


def _ids(ids: tuple[str, ...]) -> np.ndarray:
    return np.array(ids, dtype=object)


def _stacked(states: list[Operated], quantity: str) -> Floats:
    return np.array([getattr(each.operation, quantity) for each in states])


def _supplied(states: list[Operated], supply: Supply) -> Floats:
    """Generation and injection, each by state and unit."""
    return np.stack([supply[each.state] for each in states], axis=1)


def _by_state(study: TransmissionStudy, states: list[Operated], columns: _Columns) -> pd.DataFrame:
    stages, scenarios = (np.array([each.state[part] for each in states], dtype=np.int64)[:, None] for part in (0, 1))
    kinds = ("stage", study.horizon.stage_ids, stages), ("scenario", study.horizon.scenario_ids, scenarios)
    columns = {kind: _ids(ids)[at] for kind, ids, at in kinds if ids} | columns
    return pd.DataFrame(
        dict(zip(columns, (each.ravel() for each in np.broadcast_arrays(*columns.values())), strict=True))
    )


def _corridors(study: TransmissionStudy) -> pd.DataFrame:
    ids = _ids(study.bus_ids)
    ends = {"from_bus": ids[study.from_bus], "to_bus": ids[study.to_bus]}
    return pd.DataFrame({"corridor": study.corridor_ids, **ends, "existing": study.existing})


def _changes(study: TransmissionStudy, decision: Decision, supply: Supply | None) -> pd.DataFrame:
    horizon, added = study.horizon, study.added(decision)
    stages, built = np.nonzero(added)
    changes = _corridors(study).iloc[built].reset_index(drop=True).assign(new_circuits=added[stages, built])
    changes["cost"] = study.cost[built] * added[stages, built]
    if horizon.stage_ids:
        changes.insert(0, "stage", _ids(horizon.stage_ids)[stages])
    dispatches, outages = len(built) * horizon.scenarios, np.count_nonzero(study.circuits(decision)[-1])
    is_quick = (
        dispatches * len(study.cost) <= _MOST_EXPLAINED and dispatches * outages * study.n_minus_1 <= _MOST_OUTAGES
    )
    if horizon.is_named and supply is None and is_quick:
        programme = DispatchProgramme(study)
        changes["forced_by"] = [_forced_by(programme, decision, *at) for at in np.argwhere(added).tolist()]
    return changes


def _forced_by(programme: DispatchProgramme, decision: Decision, stage: int, corridor: int) -> str:
    """The scenarios that fail if one of the stage's circuits in this corridor comes later."""
    study = programme.study
    circuits = study.circuits(decision)[stage]
    circuits[corridor] -= 1
    failing = [s for s in range(study.horizon.scenarios) if any(shortfalls_in(programme, State(stage, s), circuits))]
    return forced_by(study.horizon, failing)


def _flows(study: TransmissionStudy, states: list[Operated], is_emergency: bool) -> _Columns:
    """The limit is the rating in the direction of the flow."""
    flow_mw, live = _stacked(states, "flow_mw"), np.array([each.live for each in states])
    low, high = flow_range_mw(live, study.rated_range_mw(is_emergency))
    limit_mw = np.where((flow_mw < 0) & (low < 0), -low, high)
    loading = np.abs(flow_mw) / np.where(limit_mw > 0, limit_mw, math.inf)
    return {"flow_mw": flow_mw, "limit_mw": limit_mw, "loading": loading}


def _buses(study: TransmissionStudy, intact: list[Operated], outputs_mw: Floats) -> _Columns:
    angle, scenarios = _stacked(intact, "angle"), study.horizon.scenarios
    for first in range(0, len(intact), scenarios):
        island, of_stage = islands(study, intact[first].live * ~study.is_dc), angle[first : first + scenarios]
        of_stage -= of_stage[:, np.unique(island, return_index=True)[1][island]]
    by_bus_mw = np.zeros((len(outputs_mw), *angle.shape))
    np.add.at(by_bus_mw.T, study.conditions[0].unit_bus, outputs_mw.T)
    return {
        "demand_mw": np.array([conditions.demand_mw for conditions in study.conditions]),
        **dict(zip(("generation_mw", "injection_mw"), by_bus_mw, strict=False)),
        "angle_deg": np.degrees(angle / study.base_mva),
    }


def _generators(study: TransmissionStudy, output_mw: Floats) -> _Columns:
    own = slice(len(study.bus_ids), None)
    return {
        "generator": _ids(study.generator_ids),
        "bus": _ids(study.bus_ids)[study.conditions[0].unit_bus[own]],
        "output_mw": output_mw[:, own],
        "cost_per_mwh": np.array([conditions.cost_per_mwh[own] for conditions in study.conditions]),
    }


def _summary(study: TransmissionStudy, intact: list[Operated], loading: Floats, supply: Supply | None) -> pd.DataFrame:
    figures = {
        "hours": np.tile(study.horizon.hours, study.horizon.stages),
        "demand_mw": np.array([conditions.demand_mw for conditions in study.conditions]).sum(axis=1),
        "hourly_cost": np.array([hourly_cost(study, e, supply) if e.is_feasible else math.nan for e in intact]),
        "worst_loading": loading.max(axis=1),
        "worst_corridor": _ids(study.corridor_ids)[loading.argmax(axis=1)],
    }
    return _by_state(study, intact, {name: column[:, None] for name, column in figures.items()})


def _outages(study: TransmissionStudy, states: list[Operated]) -> pd.DataFrame:
    """For the loss of a circuit in each corridor, the corridor that is then most loaded."""

    def named_parts(corridor: int) -> tuple[str, ...]:
        ends = study.from_bus[corridor], study.to_bus[corridor]
        return study.corridor_ids[corridor], *(study.bus_ids[bus] for bus in ends)

    rows: list[tuple] = []
    for operated in states:
        lost = *study.horizon.names(operated.state).values(), *named_parts(operated.state.outage or 0)
        if (operation := operated.operation) is None:
            rows.append((*lost, "", "", "", *[math.nan] * 4))
            continue
        flow_mw, limit_mw, loading = (np.abs(row) for (row,) in _flows(study, [operated], True).values())
        worst, unserved_mw = (
            int(np.lexsort((flow_mw, loading))[-1]),
            operation.shed_mw[operation.shed_mw > TOLERANCE_MW],
        )
        rows.append((*lost, *named_parts(worst), flow_mw[worst], limit_mw[worst], loading[worst], unserved_mw.sum()))
    names = ["outage", "from_bus", "to_bus", "worst_corridor", "worst_from_bus", "worst_to_bus"]
    figures = ["flow_mw", "limit_mw", "loading", "unserved_mw"]
    columns = [*study.horizon.names(State()), *names, *figures]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(figures, float))
