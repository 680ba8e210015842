"""A transmission plan and its states, as tables."""

import math

import numpy as np
import pandas as pd

from ...data.arrays import Decision, Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State, Supply
from ..evaluation import Details
from ..schedule import forced_by, shown_facts, stage_table
from .dcflow import TOLERANCE_MW, DispatchProgramme, flow_range_mw, islands
from .operating import Operated, hourly_cost, operate, shortfalls_in

# Finding what forces each investment takes a dispatch for each; past this many corridors in them all, it is not done.
_MOST_EXPLAINED = 200_000


def describe(study: TransmissionStudy, decision: Decision, supply: Supply | None = None) -> Details:
    """`buses` and `corridors` are those of the last stage, in the scenario that loads a corridor most."""
    horizon, states = study.horizon, list(operate(study, decision, supply, screens=False))
    changes, intact = _changes(study, decision, supply), [each for each in states if each.state.outage is None]
    if any(each.operation is None for each in intact):
        return Details(changes)
    shown = max(intact[-horizon.scenarios :], key=lambda each: _loading(study, each)[1].max(initial=0.0))
    new = study.added(decision)
    corridors = _corridors(study).assign(new_circuits=new.sum(axis=0), cost=study.cost * (horizon.cost_factor @ new))
    tables = {"buses": _buses(study, shown, supply), "corridors": corridors.join(_flows(study, shown))}
    facts: dict[str, float | str | None] = {
        "new_circuits": int(decision.sum()),
        "worst_loading": max(float(_loading(study, each)[1].max(initial=0.0)) for each in intact),
        **shown_facts(horizon, shown.state),
    }
    if study.generator_ids:
        tables["generators"] = _by_state(study, {each.state: _generators(study, each, supply) for each in intact})
    if horizon.is_named:
        tables["dispatch"] = _by_state(study, {each.state: _buses(study, each, supply) for each in intact})
        tables["flows"] = _by_state(study, {e.state: corridors[["corridor"]].join(_flows(study, e)) for e in intact})
        tables["states"] = pd.DataFrame([_summary(study, each, supply) for each in intact])
    if horizon.stage_ids:
        yearly = tables["states"]["hourly_cost"].to_numpy().reshape(horizon.stages, -1) @ horizon.hours
        tables["stages"] = stage_table(horizon, {"new_circuits": study.investment(decision)}, {"operation": yearly})
    if study.n_minus_1:
        tables["outages"] = outages = _outages(study, [each for each in states if each.state.outage is not None])
        facts["worst_outage_loading"] = float(np.nan_to_num(outages["loading"].max()))
    return Details(changes, facts, tables)


def _by_state(study: TransmissionStudy, frames: dict[State, pd.DataFrame]) -> pd.DataFrame:
    named = [pd.DataFrame(study.horizon.names(state), frame.index).join(frame) for state, frame in frames.items()]
    return pd.concat(named, ignore_index=True)


def _corridors(study: TransmissionStudy) -> pd.DataFrame:
    ids = np.array(study.bus_ids, dtype=object)
    ends = {"from_bus": ids[study.from_bus], "to_bus": ids[study.to_bus]}
    return pd.DataFrame({"corridor": study.corridor_ids, **ends, "existing": study.existing})


def _changes(study: TransmissionStudy, decision: Decision, supply: Supply | None) -> pd.DataFrame:
    horizon, added = study.horizon, study.added(decision)
    stages, built = np.nonzero(added)
    changes = _corridors(study).iloc[built].reset_index(drop=True).assign(new_circuits=added[stages, built])
    changes["cost"] = study.cost[built] * added[stages, built]
    if horizon.stage_ids:
        changes.insert(0, "stage", np.array(horizon.stage_ids, dtype=object)[stages])
    if horizon.is_named and supply is None and len(built) * horizon.scenarios * len(study.cost) <= _MOST_EXPLAINED:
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


def _loading(study: TransmissionStudy, operated: Operated) -> tuple[Floats, Floats]:
    """Each corridor's rating in the direction of its flow, and the share of it that is used."""
    assert operated.operation is not None
    low, high = flow_range_mw(operated.live, study.rated_range_mw(operated.state.outage is not None))
    limit_mw = np.where((operated.operation.flow_mw < 0) & (low < 0), -low, high)
    return limit_mw, np.abs(operated.operation.flow_mw) / np.where(limit_mw > 0, limit_mw, math.inf)


def _flows(study: TransmissionStudy, operated: Operated) -> pd.DataFrame:
    assert operated.operation is not None
    limit_mw, loading = _loading(study, operated)
    return pd.DataFrame({"flow_mw": operated.operation.flow_mw, "limit_mw": limit_mw, "loading": loading})


def _buses(study: TransmissionStudy, operated: Operated, supply: Supply | None) -> pd.DataFrame:
    operation, conditions = operated.operation, study.at(operated.state)
    assert operation is not None
    island = islands(study, operated.live * ~study.is_dc)
    reference = np.unique(island, return_index=True)[1][island]
    given = [operation.output_mw] if supply is None else supply[operated.state]
    return pd.DataFrame(
        {
            "bus": study.bus_ids,
            "demand_mw": conditions.demand_mw,
            **dict(zip(("generation_mw", "injection_mw"), map(conditions.by_bus, given), strict=False)),
            "angle_deg": np.degrees((operation.angle - operation.angle[reference]) / study.base_mva),
            **({"price_per_mwh": _prices(study, operated)} if study.has_costs and supply is None else {}),
        }
    )


def _prices(study: TransmissionStudy, operated: Operated) -> Floats | float:
    """Under fixed dispatch no unit can serve one more MW."""
    conditions = study.at(operated.state)
    if not operated.is_feasible or np.array_equal(conditions.unit_min_mw, conditions.unit_max_mw):
        return math.nan
    return operated.operation.price + 0.0 if operated.operation and operated.is_cheapest else 0.0


def _generators(study: TransmissionStudy, operated: Operated, supply: Supply | None) -> pd.DataFrame:
    assert operated.operation is not None
    conditions, own = study.at(operated.state), slice(len(study.bus_ids), None)
    output_mw = operated.operation.output_mw if supply is None else supply[operated.state][0]
    return pd.DataFrame(
        {
            "generator": study.generator_ids,
            "bus": np.array(study.bus_ids, dtype=object)[conditions.unit_bus[own]],
            "output_mw": output_mw[own],
            "cost_per_mwh": conditions.cost_per_mwh[own],
        }
    )


def _summary(study: TransmissionStudy, operated: Operated, supply: Supply | None) -> dict[str, object]:
    state, loading = operated.state, _loading(study, operated)[1]
    return {
        **study.horizon.names(state),
        "hours": study.horizon.hours[state.scenario],
        "demand_mw": study.at(state).demand_mw.sum(),
        "hourly_cost": hourly_cost(study, operated, supply) if operated.is_feasible else math.nan,
        "worst_loading": loading.max(),
        "worst_corridor": study.corridor_ids[int(loading.argmax())],
    }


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
        (limit_mw, loading), flow_mw = _loading(study, operated), np.abs(operation.flow_mw)
        worst, unserved_mw = (
            int(np.lexsort((flow_mw, loading))[-1]),
            operation.shed_mw[operation.shed_mw > TOLERANCE_MW],
        )
        rows.append((*lost, *named_parts(worst), flow_mw[worst], limit_mw[worst], loading[worst], unserved_mw.sum()))
    names = ["outage", "from_bus", "to_bus", "worst_corridor", "worst_from_bus", "worst_to_bus"]
    figures = ["flow_mw", "limit_mw", "loading", "unserved_mw"]
    columns = [*study.horizon.names(State()), *names, *figures]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(figures, float))
