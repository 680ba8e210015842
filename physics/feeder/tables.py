"""A feeder's state as facts and tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats
from ...data.problems.feeder.study import Feeder
from ...data.states import Horizon, State
from .limits import loss_kw
from .sweep import PowerFlow, trace


def flow_facts(feeder: Feeder, before: PowerFlow | None, after: PowerFlow | None) -> dict[str, float | str | None]:
    facts: dict[str, float | str | None] = {}
    for suffix, flow in (("_before", before), ("", after)):
        facts[f"loss{suffix}_kw"] = None if flow is None else loss_kw(feeder, flow)
    for suffix, flow in (("_before", before), ("", after)):
        facts[f"lowest_voltage{suffix}_pu"] = None if flow is None else float(np.nanmin(_voltages(feeder, flow)))
    if after is not None:
        facts["lowest_voltage_bus"] = feeder.bus_ids[int(np.nanargmin(_voltages(feeder, after)))]
        if not feeder.only_consumes:
            facts["highest_voltage_pu"] = float(np.nanmax(_voltages(feeder, after)))
        fed = after.forest.fed
        loading = after.rated_current[fed] / feeder.rating_pu[after.forest.via[fed]]
        if loading.any():
            facts["worst_loading"] = float(loading.max())
            facts["worst_loading_branch"] = feeder.branch_ids[after.forest.via[fed[loading.argmax()]]]
    return facts


def _voltages(feeder: Feeder, flow: PowerFlow | None) -> np.ndarray:
    if flow is None:
        return np.full(len(feeder.bus_ids), np.nan)
    return np.where(flow.forest.supplied, np.abs(flow.voltage), np.nan)


def flow_tables(
    feeder: Feeder, closed: Flags, before: PowerFlow | None, after: PowerFlow | None, injected: Floats | None
) -> dict[str, pd.DataFrame]:
    forest, bus_ids = trace(feeder, closed), np.array([*feeder.bus_ids, None], dtype=object)
    fed = forest.fed
    distance_km = np.where(forest.supplied, 0.0, np.nan)
    for bus in fed.tolist():
        distance_km[bus] = distance_km[forest.parent[bus]] + feeder.length_km[forest.via[bus]]
    buses = {
        "bus": feeder.bus_ids,
        "voltage_pu": _voltages(feeder, after),
        "voltage_before_pu": _voltages(feeder, before),
        "parent_bus": bus_ids[np.where(forest.supplied, forest.parent, -1)],
        "distance_km": distance_km,
        **({} if injected is None else {"injection_kw": injected[0], "injection_kvar": injected[1]}),
    }
    if after is not None and after.shunt.real.any():
        buses["shunt_loss_kw"] = (after.loss_pu - after.series_loss_pu) * feeder.base_kva
    current_pu, loss_pu = _by_branch(feeder, after)
    rating_pu = np.where(np.isfinite(feeder.rating_pu) & (feeder.rating_pu > 0), feeder.rating_pu, np.nan)
    branches = {
        "branch": feeder.branch_ids,
        "from_bus": bus_ids[feeder.from_bus],
        "to_bus": bus_ids[feeder.to_bus],
        "closed": closed,
        "closed_before": feeder.closed,
        "current_a": current_pu * feeder.base_current_a,
        "rating_a": rating_pu * feeder.base_current_a,
        "loading": current_pu / rating_pu,
        "loss_kw": loss_pu * feeder.base_kva,
    }
    return {"buses": pd.DataFrame(buses), "branches": pd.DataFrame(branches)}


def most_strained(feeder: Feeder, flows: Sequence[PowerFlow | None]) -> int:
    """The scenario that comes nearest to a limit, or else the peak. 5 % of voltage counts as a whole rating."""

    def strain(scenario: int) -> tuple[float, bool]:
        if (flow := flows[scenario]) is None:
            return np.inf, False
        fed, voltage = flow.forest.fed, np.abs(flow.voltage)
        past_pu = np.maximum(feeder.voltage_min_pu - voltage, voltage - feeder.voltage_max_pu)[fed]
        loading = flow.rated_current[fed] / feeder.rating_pu[flow.forest.via[fed]]
        return np.r_[loading, 1 + 20 * past_pu].max(initial=0.0), scenario == feeder.peak

    return max(feeder.scenarios, key=strain)


def state_tables(horizon: Horizon, flows: Mapping[State, tuple[Feeder, PowerFlow | None]]) -> dict[str, pd.DataFrame]:
    """A row for each stage and scenario, and the voltages and currents in each."""
    rows, voltages, currents = [], [], []
    for state, (feeder, flow) in flows.items():
        names, voltage_pu = horizon.names(state), _voltages(feeder, flow)
        facts = {name: value for name, value in flow_facts(feeder, None, flow).items() if "_before" not in name}
        load_kw = feeder.load_pu[state.scenario].real.sum() * feeder.base_kva
        facts["highest_voltage_pu"] = None if flow is None else np.nanmax(voltage_pu)
        rows.append({**names, "hours": horizon.hours[state.scenario], "net_load_kw": load_kw, **facts})
        voltages.append(voltage_pu)
        currents.append(_by_branch(feeder, flow)[0] * feeder.base_current_a)
    states = pd.DataFrame(rows)

    def stacked(element: str, ids: tuple[str, ...], quantity: str, values: list[Floats]) -> pd.DataFrame:
        repeated = states.loc[states.index.repeat(len(ids)), list(names)].reset_index(drop=True)
        return repeated.assign(**{element: list(ids) * len(states), quantity: np.concatenate(values)})

    return {
        "states": states,
        "voltages": stacked("bus", feeder.bus_ids, "voltage_pu", voltages),
        "currents": stacked("branch", feeder.branch_ids, "current_a", currents),
    }


def _by_branch(feeder: Feeder, flow: PowerFlow | None) -> Floats:
    """A row of currents and one of losses."""
    found = np.full((2, len(feeder.branch_ids)), np.nan if flow is None else 0.0)
    if flow is not None:
        fed = flow.forest.fed
        found[:, flow.forest.via[fed]] = flow.rated_current[fed], flow.series_loss_pu[fed]
    return found
