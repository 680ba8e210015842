"""A plan carried back into the pandapower net that its case was imported from."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Decision
from ...case import Case
from ...errors import Fault, InputError, quoted, warn
from ...files import PathLike
from ...loading import as_latest, load_case, make_study
from ...plans import to_decision
from ...problems.capacitor.study import CapacitorStudy
from ...problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...problems.feeder.format import ratings_a, referrals
from ...problems.feeder.study import Feeder
from ...problems.reconfiguration.study import ReconfigurationStudy
from ...problems.transmission.study import TransmissionStudy
from ...states import Horizon
from ..feeder.bundles import ALONE
from .circuits import NO_RATING, build_circuits
from .switching import index_in, lines_of, set_switches


def apply_plan(
    net: Any,
    case: Case | PathLike,
    plan: pd.DataFrame | PathLike,
    level: str | None = None,
    *,
    stage: str | None = None,
) -> Any:
    """A copy of a pandapower net with the plan carried out, ready for `pandapower.runpp` or `rundcpp`.

    A capacitor plan is shown at one load `level`, by default the highest. A plan over stages is shown as it stands in
    one `stage`, by default the last. Stages and scenarios leave the net's loads and generation as they are.
    """
    case = load_case(case)
    if case.problem not in _WRITERS:
        raise InputError(f"a {case.problem} plan cannot be written to a net; those of {', '.join(_WRITERS)} can")
    study = make_study(case)
    if level is not None and level not in getattr(study, "level_ids", ()):
        raise InputError(f"{quoted(level)} is not a load level of the case")
    if stage is not None and (stage := str(stage)) not in case.tables.get("stages", pd.DataFrame()).index:
        raise InputError(f"{quoted(stage)} is not a stage of the case")
    net = copy.deepcopy(net)
    _WRITERS[case.problem](net, case, study, to_decision(case, study, plan), level or stage)
    return net


def _position(horizon: Horizon, stage: str | None) -> int:
    return -1 if stage is None else horizon.stage_ids.index(stage)


def _reinforce(net: Any, case: Case, study: TransmissionStudy, decision: Decision, stage: str | None) -> None:
    build_circuits(net, study, study.added(decision).cumsum(axis=0)[_position(study.horizon, stage)])


def _reconfigure(net: Any, case: Case, study: ReconfigurationStudy, decision: Decision, _: str | None) -> None:
    set_switches(net, study.feeder, as_latest(case).branches["live_end"], decision > 0)


def _compensate(net: Any, case: Case, study: CapacitorStudy, decision: Decision, level: str | None) -> None:
    import pandapower

    position = study.peak_level if level is None else study.level_ids.index(level)
    latest = as_latest(case)
    set_switches(net, study.feeder, latest.branches["live_end"], study.feeder.closed)
    is_load = not latest.buses[["storage_kw", "storage_kvar"]].any(axis=None)  # as storage is before format 3
    for table in (net.load, net.motor, net.asymmetric_load, *[net.storage] * is_load):
        table["scaling"] *= study.scale[position]
    net.ward[["ps_mw", "qs_mvar"]] *= study.scale[position]
    for table in (net.sgen, net.asymmetric_sgen):  # which format 1 has as negative load
        table["scaling"] *= case.levels["generation_scale" if case.format > 1 else "scale"].iloc[position]
    for bus in np.flatnonzero(decision[:, 1:].any(axis=1)).tolist():
        # A static generator gives constant kvar, as a unit does in the case. A shunt's would vary with the voltage.
        q_mvar = decision[bus, 1 + position] * study.unit_kvar / 1000
        pandapower.create_sgen(net, _bus(net, study.feeder, bus), p_mw=0.0, q_mvar=q_mvar, name="capacitor bank")


def _expand(net: Any, case: Case, study: ExpansionStudy, decision: Decision, stage: str | None) -> None:
    import pandapower

    feeder, latest = study.feeder, as_latest(case)
    closed, choice, units = study.split(study.by_stage(decision)[_position(study.horizon, stage)])
    built = replace(feeder, charging_pu=study.choice_charging_pu[np.arange(len(choice)), choice])
    set_switches(net, built, latest.branches["live_end"], closed > 0, np.flatnonzero(~study.is_route))
    conductor_kv = feeder.kv[feeder.from_bus] / referrals(latest.buses, feeder.from_bus)
    for branch in np.flatnonzero(choice != AS_IT_IS).tolist():
        ends = [_bus(net, feeder, bus[branch]) for bus in (feeder.from_bus, feeder.to_bus)]
        conductor, factor = latest.conductors.iloc[choice[branch] - 1], latest.branches["rating_factor"].iloc[branch]
        # A case with no conductor_kv has its conductors referred to the feeder's main voltage.
        ratio = net.bus.at[ends[0], "vn_kv"] / conductor_kv[branch]
        rating_a = ratings_a(latest.conductors["rating_a"])[choice[branch] - 1]
        data = {
            "length_km": feeder.length_km[branch],
            "r_ohm_per_km": conductor["r_ohm_per_km"] * ratio**2,
            "x_ohm_per_km": conductor["x_ohm_per_km"] * ratio**2,
            "max_i_ka": min(rating_a / ratio / 1000, NO_RATING),
            "c_nf_per_km": 1000 * conductor["charging_us_per_km"] / ratio**2 / (2 * np.pi * net.f_hz),
            "parallel": 1,
        }
        derating = {"df": factor} | ({"max_loading_percent": 100.0} if "max_loading_percent" in net.line else {})
        if study.is_route[branch]:
            name, in_service = feeder.branch_ids[branch], bool(closed[branch])
            pandapower.create_line_from_parameters(net, *ends, name=name, in_service=in_service, **data, **derating)
        elif closed[branch] or not feeder.branch_ids[branch].endswith(ALONE):
            line, *others = lines_of(net, feeder, branch)
            net.line.loc[others, "in_service"] = False
            percent = np.nan_to_num(net.line.loc[line].get("max_loading_percent", np.nan), nan=100.0)
            is_derated_so = np.isclose(net.line.at[line, "df"] * percent / 100, factor)
            for column, value in (data | {"std_type": None} | ({} if is_derated_so else derating)).items():
                net.line.at[line, column] = value
    if units.any():
        warn(Fault("the plan's added transformers are not put in the net, since the case has only their capacity"))


def _bus(net: Any, feeder: Feeder, bus: int) -> int:
    return index_in(net.bus, feeder.bus_ids[bus], f"bus {quoted(feeder.bus_ids[bus])}")


_WRITERS: dict[str, Callable[[Any, Case, Any, Decision, str | None], None]] = {
    "transmission": _reinforce,
    "reconfiguration": _reconfigure,
    "capacitor": _compensate,
    "expansion": _expand,
}
