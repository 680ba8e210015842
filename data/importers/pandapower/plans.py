"""A plan carried back into the pandapower net that its case was imported from."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Decision
from ...case import Case
from ...errors import Fault, InputError, quoted, warn
from ...files import PathLike
from ...loading import load_case, make_study
from ...plans import to_decision
from ...problems.capacitor.study import CapacitorStudy
from ...problems.expansion.study import AS_IT_IS, ExpansionStudy
from ...problems.feeder.study import Feeder
from ...problems.reconfiguration.study import ReconfigurationStudy
from ...problems.transmission.study import TransmissionStudy
from ...states import Horizon
from ..network import Groups
from .branches import IMPEDANCE_PREFIX, SWITCH_PREFIX
from .circuits import NO_RATING, build_circuits
from .transformers import STAR_PREFIX, TRANSFORMER_PREFIX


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
    for branch, closed in enumerate(decision):
        _set_state(net, study.feeder, branch, bool(closed))


def _compensate(net: Any, case: Case, study: CapacitorStudy, decision: Decision, level: str | None) -> None:
    import pandapower

    position = study.peak_level if level is None else study.level_ids.index(level)
    for branch, closed in enumerate(study.feeder.closed):
        _set_state(net, study.feeder, branch, bool(closed))
    for table in (net.load, net.storage, net.motor, net.asymmetric_load):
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

    feeder = study.feeder
    closed, choice, units = study.split(study.by_stage(decision)[_position(study.horizon, stage)])
    for branch in np.flatnonzero(~study.is_route).tolist():
        _set_state(net, feeder, branch, bool(closed[branch]))
    for branch in np.flatnonzero(choice != AS_IT_IS).tolist():
        ends = [_bus(net, feeder, bus[branch]) for bus in (feeder.from_bus, feeder.to_bus)]
        # The net's own voltage undoes any referring to the feeder's main voltage.
        kv, length_km = net.bus.at[ends[0], "vn_kv"], feeder.length_km[branch]
        ohm_per_km = 1000 * kv**2 / feeder.base_kva / (length_km or 1)
        rating_ka = study.choice_rating_pu[branch, choice[branch]] * feeder.base_kva / (1000 * np.sqrt(3) * kv)
        siemens_per_km = (
            study.choice_charging_pu[branch, choice[branch]] * feeder.base_kva / (1000 * kv**2 * (length_km or 1))
        )
        data = {
            **({"max_loading_percent": 100.0} if "max_loading_percent" in net.line else {}),
            "length_km": length_km,
            "r_ohm_per_km": study.choice_r_pu[branch, choice[branch]] * ohm_per_km,
            "x_ohm_per_km": study.choice_x_pu[branch, choice[branch]] * ohm_per_km,
            "max_i_ka": min(rating_ka, NO_RATING),
            "c_nf_per_km": 1e9 * siemens_per_km / (2 * np.pi * net.f_hz),
            "parallel": 1,
            "df": 1.0,
        }
        if study.is_route[branch]:
            name = feeder.branch_ids[branch]
            pandapower.create_line_from_parameters(net, *ends, name=name, in_service=bool(closed[branch]), **data)
        else:
            line, *others = _lines(net, feeder, branch)
            net.line.loc[others, "in_service"] = False
            for column, value in (data | {"std_type": None}).items():
                net.line.at[line, column] = value
    if units.any():
        warn(Fault("the plan's added transformers are not put in the net, since the case has only their capacity"))


def _set_state(net: Any, feeder: Feeder, branch: int, closed: bool) -> None:
    name = feeder.branch_ids[branch]
    if name.startswith((STAR_PREFIX, IMPEDANCE_PREFIX)):
        if closed != feeder.closed[branch]:
            raise InputError(f"branch {quoted(name)} has no switch of its own in the net; keep its state")
    elif name.startswith(SWITCH_PREFIX):
        net.switch.at[_index(net.switch, name.removeprefix(SWITCH_PREFIX), f"branch {quoted(name)}"), "closed"] = closed
    elif name.startswith(TRANSFORMER_PREFIX):
        first = _index(net.trafo, name.removeprefix(TRANSFORMER_PREFIX), f"branch {quoted(name)}")
        net.trafo.loc[[first] if closed else _bank(net, first), "in_service"] = closed
    else:
        for line in _lines(net, feeder, branch):
            _switch_line(net, line, closed, _dead_ends(feeder, branch))


def _dead_ends(feeder: Feeder, branch: int) -> list[str]:
    """The buses from which a line must be cut off when it is open. Without charging, either will do."""
    ends = feeder.bus_ids[feeder.from_bus[branch]], feeder.bus_ids[feeder.to_bus[branch]]
    return [
        end for end, stub in zip(ends, feeder.stub_pu[branch], strict=True) if feeder.charging_pu[branch] and not stub
    ]


def _switch_line(net: Any, line: int, closed: bool, dead_ends: list[str]) -> None:
    switches = net.switch[(net.switch["et"] == "l") & (net.switch["element"] == line)]
    at_bus = switches["bus"].astype(str)
    if closed:
        net.line.at[line, "in_service"] = True
        net.switch.loc[switches.index, "closed"] = True
    elif not len(switches) or not set(dead_ends) <= set(at_bus):
        net.line.at[line, "in_service"] = False
    elif net.line.at[line, "in_service"] and dead_ends:
        net.switch.loc[switches.index, "closed"] = ~at_bus.isin(dead_ends)
    elif net.line.at[line, "in_service"] and switches["closed"].all():
        net.switch.at[switches.index[0], "closed"] = False


def _bank(net: Any, transformer: int) -> pd.Index:
    """The transformers in parallel with one, which the case holds as a single branch."""
    couplers = net.switch[(net.switch["et"] == "b") & net.switch["closed"] & ~net.switch["z_ohm"].gt(0)]
    busbars = Groups()
    for start, end in zip(couplers["bus"], couplers["element"], strict=True):
        busbars.join(str(start), str(end))
    ends = net.trafo[["hv_bus", "lv_bus"]].map(lambda bus: busbars[str(bus)])
    return net.trafo.index[(ends == ends.loc[transformer]).all(axis=1)]


def _lines(net: Any, feeder: Feeder, branch: int) -> list[int]:
    """The branch's own line, and those that run beside it and that the case holds as part of it."""
    name = feeder.branch_ids[branch]
    line = _index(net.line, name, f"branch {quoted(name)}")
    ends = {feeder.bus_ids[feeder.from_bus[branch]], feeder.bus_ids[feeder.to_bus[branch]]}
    if ends != {str(net.line.at[line, end]) for end in ("from_bus", "to_bus")}:
        raise InputError(f"line {name} joins other buses in the net than in the case; give the net that was imported")
    pair = [net.line.at[line, end] for end in ("from_bus", "to_bus")]
    beside = net.line.index[net.line["from_bus"].isin(pair) & net.line["to_bus"].isin(pair)]
    return [line, *(other for other in beside if feeder.closed[branch] and str(other) not in feeder.branch_ids)]


def _bus(net: Any, feeder: Feeder, bus: int) -> int:
    return _index(net.bus, feeder.bus_ids[bus], f"bus {quoted(feeder.bus_ids[bus])}")


def _index(table: pd.DataFrame, name: str, what: str) -> int:
    if not name.isdecimal() or int(name) not in table.index:
        raise InputError(f"{what} of the case is not in the net; give the net that was imported, or add it there")
    return int(name)


_WRITERS: dict[str, Callable[[Any, Case, Any, Decision, str | None], None]] = {
    "transmission": _reinforce,
    "reconfiguration": _reconfigure,
    "capacitor": _compensate,
    "expansion": _expand,
}
