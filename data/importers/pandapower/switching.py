"""A feeder plan's open and closed branches, as the switches of the net that its case was imported from."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import InputError, quoted
from ...problems.feeder.study import Feeder
from ..feeder.bundles import ALONE
from ..feeder.merging import merge_transformers
from ..feeder.standbys import JOINED_BY, cold_stars
from .branches import IMPEDANCE_PREFIX, SWITCH_PREFIX
from .reader import read_pandapower
from .transformers import STAR_PREFIX, TRANSFORMER_PREFIX


def set_switches(net: Any, feeder: Feeder, live_ends: pd.Series, closed: Flags, branches: Ints | None = None) -> None:
    """Of these branches, by default all."""
    transformers: dict[str, bool] = {}
    for branch in np.arange(len(closed)) if branches is None else branches:
        name, is_closed = feeder.branch_ids[branch], bool(closed[branch])
        if name.startswith(IMPEDANCE_PREFIX):
            if is_closed != feeder.closed[branch]:
                raise _no_switch(name)
        elif name.startswith(SWITCH_PREFIX):
            net.switch.at[_of_branch(net.switch, name, SWITCH_PREFIX), "closed"] = is_closed
        elif name.startswith(TRANSFORMER_PREFIX):
            transformers |= {unit: is_closed or transformers.get(unit, False) for unit in name.split(JOINED_BY)}
        elif is_closed or not name.endswith(ALONE):  # a line alone comes after the branch that opens it with the rest
            ends = {feeder.bus_ids[feeder.from_bus[branch]], feeder.bus_ids[feeder.to_bus[branch]]}
            draws = live_ends[name] or feeder.charging_pu[branch] or feeder.stub_pu[branch].any()
            for line in lines_of(net, feeder, branch):
                _switch_line(net, line, is_closed, ends - {live_ends[name]} if draws else set())
    if transformers:
        saved_open = {name for name, is_closed in zip(feeder.branch_ids, feeder.closed, strict=True) if not is_closed}
        merge_transformers(network := read_pandapower(net), saved_open)
        others = {link.id: link.others for link in network.links}
        for legs in cold_stars(network).values():
            if sum(transformers.get(leg.id, False) for leg in legs) == 1:
                transformers |= {leg.id: False for leg in legs}
        for name, is_closed in transformers.items():
            for unit in (name, *others.get(name, ())):
                _switch_transformer(net, unit, is_closed)


def _switch_line(net: Any, line: int, closed: bool, dead_ends: set[str]) -> None:
    """It must be cut off from the `dead_ends` when it is open. With none, either end will do."""
    switches = _switches(net, "l", line)
    at_bus = switches["bus"].astype(str)
    if closed:
        net.line.at[line, "in_service"] = True
        net.switch.loc[switches.index, "closed"] = True
    elif not len(switches) or not dead_ends <= set(at_bus):
        net.line.at[line, "in_service"] = False
    elif net.line.at[line, "in_service"] and dead_ends:
        net.switch.loc[switches.index, "closed"] = ~at_bus.isin(dead_ends)
    elif net.line.at[line, "in_service"] and switches["closed"].all():
        net.switch.at[switches.index[0], "closed"] = False


def _switch_transformer(net: Any, name: str, closed: bool) -> None:
    """One that is open already stays as it is, energised or not."""
    if name.startswith(STAR_PREFIX):
        star, _, winding = name.partition("/")
        switches = _switches(net, "t3", unit := _of_branch(net.trafo3w, star, STAR_PREFIX))
        switches = switches[switches["bus"] == net.trafo3w.loc[unit].get(f"{winding}_bus")]
        if not (closed or len(switches)):
            raise _no_switch(name)
    else:
        switches = _switches(net, "t", unit := _of_branch(net.trafo, name, TRANSFORMER_PREFIX))
        if closed or not len(switches):
            net.trafo.at[unit, "in_service"] = closed
    if closed or switches["closed"].all():
        net.switch.loc[switches.index, "closed"] = closed


def _switches(net: Any, kind: str, element: int) -> pd.DataFrame:
    return net.switch[(net.switch["et"] == kind) & (net.switch["element"] == element)]


def _no_switch(name: str) -> InputError:
    return InputError(f"branch {quoted(name)} has no switch of its own in the net; keep its state")


def lines_of(net: Any, feeder: Feeder, branch: int) -> list[int]:
    """The branch's own line, and those that run beside it and that the case holds as part of it."""
    name = feeder.branch_ids[branch].removesuffix(ALONE)
    line = _of_branch(net.line, name, "")
    ends = {feeder.bus_ids[feeder.from_bus[branch]], feeder.bus_ids[feeder.to_bus[branch]]}
    if ends != {str(net.line.at[line, end]) for end in ("from_bus", "to_bus")}:
        raise InputError(f"line {name} joins other buses in the net than in the case; give the net that was imported")
    pair = [net.line.at[line, end] for end in ("from_bus", "to_bus")]
    beside = net.line.index[net.line["from_bus"].isin(pair) & net.line["to_bus"].isin(pair)]
    return [line, *(other for other in beside if feeder.closed[branch] and str(other) not in feeder.branch_ids)]


def _of_branch(table: pd.DataFrame, name: str, prefix: str) -> int:
    return index_in(table, name.removeprefix(prefix), f"branch {quoted(name)}")


def index_in(table: pd.DataFrame, name: str, what: str) -> int:
    if not name.isdecimal() or int(name) not in table.index:
        raise InputError(f"{what} of the case is not in the net; give the net that was imported, or add it there")
    return int(name)
