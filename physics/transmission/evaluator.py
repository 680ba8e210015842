"""The evaluator of transmission plans."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.arrays import Decision, Ints, Supply
from ...data.problems.transmission.study import TransmissionStudy
from ..evaluation import Details, Evaluation, Evaluator, Violation
from ..wording import named
from .dcflow import TOLERANCE_MW, DispatchProgramme, Operation, imbalance_mw, in_service, islands, states


def evaluate(study: TransmissionStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    """Under redispatch, the overloads listed are those of the dispatch with the least total overload. With a
    `supply`, the states are those that it names, each at the dispatch that it gives."""
    violations = list(broken_rules(study, decision))
    circuits = study.existing + decision
    programme = DispatchProgramme(study, allow_overload=True)
    for outage in states(study, circuits):
        if supply is not None:
            if outage not in supply:
                continue
            programme = DispatchProgramme(_dispatched(study, supply, outage), allow_overload=True)
        context = _context(study, outage)
        if programme.solve(circuits, outage) == math.inf:
            violations.append(Violation("network", "the DC equations have no solution", None, None, context=context))
        else:
            violations += _broken_limits(study, programme.operation(), circuits, outage)
    return Evaluation({"new_circuits": float(study.cost @ decision)}, tuple(violations))


def broken_rules(study: TransmissionStudy, decision: Decision) -> tuple[Violation, ...]:
    return tuple(
        Violation(
            f"corridor {study.corridor_ids[c]}",
            "new circuits",
            int(decision[c]),
            int(study.max_new[c]),
            buses=_ends(study, c),
        )
        for c in np.flatnonzero(decision > study.max_new).tolist()
    )


def lenient(study: TransmissionStudy) -> TransmissionStudy:
    return replace(study, capacity_mw=study.capacity_mw + TOLERANCE_MW)


def _dispatched(study: TransmissionStudy, supply: Supply | None, outage: int | None) -> TransmissionStudy:
    if supply is None:
        return study
    return replace(study, gen_min_mw=supply[outage].sum(axis=0), gen_max_mw=supply[outage].sum(axis=0))


def _context(study: TransmissionStudy, outage: int | None) -> str:
    if outage is None:
        return ""
    return f"after the loss of a circuit in corridor {study.corridor_ids[outage]} ({_ends(study, outage)})"


def _ends(study: TransmissionStudy, corridor: int) -> str:
    return f"{study.bus_ids[study.from_bus[corridor]]}-{study.bus_ids[study.to_bus[corridor]]}"


def _broken_limits(
    study: TransmissionStudy, operation: Operation, circuits: Ints, outage: int | None
) -> Iterator[Violation]:
    context = _context(study, outage)
    for quantity, slack_mw in (("unserved demand", operation.shed_mw), ("stranded generation", operation.spill_mw)):
        for bus in np.flatnonzero(slack_mw > TOLERANCE_MW):
            yield Violation(f"bus {study.bus_ids[bus]}", quantity, float(slack_mw[bus]), 0.0, "MW", context)
    flow_mw, limit_mw = np.abs(operation.flow_mw), in_service(study, circuits, outage)[1]
    for c in np.flatnonzero(flow_mw > limit_mw + TOLERANCE_MW).tolist():
        yield Violation(
            f"corridor {study.corridor_ids[c]}",
            "flow",
            float(flow_mw[c]),
            float(limit_mw[c]),
            "MW",
            context,
            _ends(study, c),
        )


def describe(study: TransmissionStudy, decision: Decision, supply: Supply | None = None) -> Details:
    circuits = study.existing + decision
    bus_ids = np.array(study.bus_ids, dtype=object)
    corridors = pd.DataFrame(
        {
            "corridor": study.corridor_ids,
            "from_bus": bus_ids[study.from_bus],
            "to_bus": bus_ids[study.to_bus],
            "existing": study.existing,
            "new_circuits": decision,
            "cost": study.cost * decision,
        }
    )
    changes = corridors[decision > 0].reset_index(drop=True)
    programme = DispatchProgramme(_dispatched(study, supply, None), allow_overload=True)
    if programme.solve(circuits) == math.inf:
        return Details(changes)
    operation, limit_mw = programme.operation(), in_service(study, circuits, None)[1]
    loading = np.abs(operation.flow_mw) / np.where(limit_mw > 0, limit_mw, math.inf)
    corridors = corridors.assign(flow_mw=operation.flow_mw, limit_mw=limit_mw, loading=loading)
    island = islands(study, circuits)
    reference = np.unique(island, return_index=True)[1][island]
    buses = pd.DataFrame(
        {
            "bus": study.bus_ids,
            "demand_mw": study.demand_mw,
            "generation_mw": operation.generation_mw,
            "angle_deg": np.degrees((operation.angle - operation.angle[reference]) / study.base_mva),
        }
    )
    if supply is not None:
        buses["generation_mw"] = supply[None][0]
        buses.insert(3, "injection_mw", supply[None][1])
    facts: dict[str, float | str | None] = {
        "new_circuits": int(decision.sum()),
        "worst_loading": float(loading.max(initial=0.0)),
    }
    tables = {"buses": buses, "corridors": corridors}
    if study.n_minus_1:
        tables["outages"] = outages = _outages(study, circuits, supply)
        facts["worst_outage_loading"] = float(np.nan_to_num(outages["loading"].max()))
    return Details(changes, facts, tables)


def _outages(study: TransmissionStudy, circuits: Ints, supply: Supply | None) -> pd.DataFrame:
    """For the loss of a circuit in each corridor, the corridor that is then most loaded."""

    def named_parts(corridor: int) -> tuple[str, ...]:
        ends = study.from_bus[corridor], study.to_bus[corridor]
        return study.corridor_ids[corridor], *(study.bus_ids[bus] for bus in ends)

    rows, programme = [], DispatchProgramme(study, allow_overload=True)
    for outage in states(study, circuits):
        if outage is None:
            continue
        if supply is not None and outage in supply:
            programme = DispatchProgramme(_dispatched(study, supply, outage), allow_overload=True)
        elif supply is not None:
            continue
        if programme.solve(circuits, outage) == math.inf:
            rows.append((*named_parts(outage), "", "", "", *[math.nan] * 4))
            continue
        operation, limit_mw = programme.operation(), in_service(study, circuits, outage)[1]
        flow_mw, unserved_mw = (
            np.abs(operation.flow_mw),
            float(operation.shed_mw[operation.shed_mw > TOLERANCE_MW].sum()),
        )
        loading = flow_mw / np.where(limit_mw > 0, limit_mw, math.inf)
        worst = int(np.lexsort((flow_mw, loading))[-1])
        rows.append(
            (*named_parts(outage), *named_parts(worst), flow_mw[worst], limit_mw[worst], loading[worst], unserved_mw)
        )
    names = ["outage", "from_bus", "to_bus", "worst_corridor", "worst_from_bus", "worst_to_bus"]
    figures = ["flow_mw", "limit_mw", "loading", "unserved_mw"]
    return pd.DataFrame(rows, columns=[*names, *figures]).astype(dict.fromkeys(figures, float))


def obstacles(study: TransmissionStudy, free_supply: bool = False) -> list[str]:
    """Islands that cannot balance even with every corridor built."""
    if free_supply:
        return []
    island = islands(study, study.existing + study.max_new)
    short_mw, surplus_mw = imbalance_mw(study, island)
    least_mw = TOLERANCE_MW * np.bincount(island)
    reasons = []
    for number in np.flatnonzero(np.maximum(short_mw, surplus_mw) > least_mw):
        members = island == number
        demand_mw = study.demand_mw[members].sum()
        buses = named("bus", study.bus_ids, np.flatnonzero(members).tolist())
        place = "The network" if members.all() else f"No corridor joins {buses} to the other buses, and that part"
        if short_mw[number] > 0:
            lack = (
                f"{short_mw[number]:.7g} MW short: its generation gives at most {study.gen_max_mw[members].sum():.9g}"
            )
        else:
            lack = (
                f"{surplus_mw[number]:.7g} MW over: its generation gives at least {study.gen_min_mw[members].sum():.9g}"
            )
        reasons.append(f"{place} is {lack} MW for a demand of {demand_mw:.9g} MW.")
    return reasons


def shortcomings(study: TransmissionStudy, decision: Decision) -> list[str]:
    """Which buses are short when load is shed to keep the ratings, and which ratings bind."""
    circuits = study.existing + decision
    programme = DispatchProgramme(study)
    sentences = []
    for outage in states(study, circuits):
        if not TOLERANCE_MW < programme.solve(circuits, outage) < math.inf:
            continue
        operation, (live, limit_mw) = programme.operation(), in_service(study, circuits, outage)
        when = "With the nearest plan" + (f", {_context(study, outage)}" if outage is not None else "")
        for bus in np.flatnonzero(operation.shed_mw > TOLERANCE_MW):
            sentences.append(f"{when}, bus {study.bus_ids[bus]} is {operation.shed_mw[bus]:.6g} MW short.")
        for bus in np.flatnonzero(operation.spill_mw > TOLERANCE_MW):
            sentences.append(f"{when}, bus {study.bus_ids[bus]} cannot send out {operation.spill_mw[bus]:.6g} MW.")
        for c in np.flatnonzero((operation.rating_price > 1e-7) & (live > 0)).tolist():
            sentences.append(
                f"{when}, corridor {study.corridor_ids[c]} is at its limit of {limit_mw[c]:.6g} MW, "
                f"with {decision[c]} of at most {study.max_new[c]} new circuits between buses {_ends(study, c)}."
            )
        if outage is None:  # every outage would repeat the same shortfall
            break
    return sentences


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
