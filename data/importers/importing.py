"""Another tool's network as a case, with an account of what was assumed."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..case import Case
from ..errors import Fault, InputError, quoted
from ..files import PathLike
from ..loading import load_case
from ..problems.format import FORMAT_VERSION
from ..saving import write_case
from .feeder.tables import to_capacitor, to_expansion, to_reconfiguration
from .matpower.reader import read_matpower
from .network import EITHER_WAY, Conversion, Network
from .pandapower.reader import read_pandapower
from .transmission import to_transmission

_READERS: dict[str, Callable[[Path], Network]] = {".m": read_matpower, ".json": read_pandapower}
_CONVERTERS: dict[str, Callable[[Network], Conversion]] = {
    "transmission": to_transmission,
    "reconfiguration": to_reconfiguration,
    "capacitor": to_capacitor,
    "expansion": to_expansion,
}
_TO_FILL_IN = ("conductors", "upgrades", "substations", "transformers")


@dataclass(frozen=True)
class Imported:
    """`notes` say what was left out or assumed, and `to_do` what the source lacks.

    Where it lacks required settings they are blank in `case`, which is refused until they are given, for example with
    `case.replace(energy_price=0.06)`.
    """

    case: Case
    notes: tuple[str, ...]
    to_do: tuple[str, ...]

    def save(self, target: PathLike) -> None:
        """Write a new folder or .xlsx workbook, with empty tables to fill in and the notes in SOURCE.md."""
        lines = [f"{self.case.description}."]
        for title, sentences in (("Left out or assumed", self.notes), ("To fill in", self.to_do)):
            if sentences:
                lines += ["", f"## {title}", "", *(f"- {sentence}" for sentence in sentences)]
        to_fill = _TO_FILL_IN if self.to_do else ()
        tables = {name: frame for name, frame in self.case.tables.items() if len(frame) or name in to_fill}
        write_case(self.case, Path(target), tables, "\n".join(lines) + "\n")


def import_case(
    source: PathLike | Mapping[str, Any], problem: str, *, costs: bool = False, **overrides: Any
) -> Imported:
    """Convert a MATPOWER .m file, a pandapower .json file or a pandapower net. No code in a file is ever run.

    Overrides are as in `load_case`. What a case cannot hold and would change its answer raises `InputError`.
    With `costs`, a transmission case has the generators as rows with their costs, which then count in the objective.
    """
    if problem not in _CONVERTERS:
        raise InputError(f"a network cannot be imported as {quoted(problem)}; choose one of {', '.join(_CONVERTERS)}")
    if costs and problem != "transmission":
        raise InputError(f"generation costs are for a transmission case, not for {problem}")
    network, name, origin = _read(source)
    network.refuse("ratios must be positive, on branches", [k.id for k in network.links if k.ratio < 1e-6], "mend them")
    if not network.links:
        network.faults.add(Fault("the network has no branches in service", network.label))
    network.faults.raise_any()
    giving = {unit.bus for unit in network.generators if unit.role == "flexible" and unit.p_mw > 0}
    negative = [name for name, bus in network.buses.items() if bus.has_negative_load or name in giving]
    network.approximate("Negative loads grow with scale, at buses", negative, errs=EITHER_WAY)
    conversion = to_transmission(network, costs=True) if costs else _CONVERTERS[problem](network)
    scopes = ("all", "transmission" if problem == "transmission" else "feeder", "costs" if costs else "all")
    approximations = [sentence for scope, sentence in network.approximations if scope in scopes]
    if approximations:
        conversion.tables["approximations"] = pd.DataFrame({"approximation": approximations})

    # The network is checked now, with stand-ins for the prices that the user has yet to give.
    blanks = {key: "" for key, value in conversion.settings.items() if value == "" and key not in overrides}
    settings = conversion.settings | dict.fromkeys(blanks, 1)
    draft = Case(
        name, problem, settings, conversion.tables, description=f"Imported from {origin}", format=FORMAT_VERSION
    )
    try:
        case = load_case(draft, **overrides)
    except InputError as error:
        raise InputError(_in_source_terms(fault, draft, network.label, overrides) for fault in error.faults) from None
    case = dataclasses.replace(case, settings=case.settings | blanks)
    return Imported(case, (*network.notes, *approximations), tuple(conversion.to_do))


def _read(source: PathLike | Mapping[str, Any]) -> tuple[Network, str, str]:
    """The network, a name for the case, and words for its origin."""
    if isinstance(source, Mapping):
        return read_pandapower(source), str(source.get("name") or "net"), "a pandapower net"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a file or a pandapower net is needed, not a {type(source).__name__}")
    path = Path(os.path.expanduser(source))
    if path.suffix.lower() not in _READERS:
        raise InputError(Fault("only MATPOWER .m files and pandapower .json files can be imported", str(path)))
    return _READERS[path.suffix.lower()](path), path.stem, path.name[:150]


def _in_source_terms(fault: Fault, draft: Case, label: str, overrides: Mapping[str, Any]) -> Fault:
    """The user has never seen the converted tables, so a row of them is named by its id."""
    table = fault.file.removeprefix("table ")
    if table not in draft.tables or table in overrides:
        return fault
    frame = draft.tables[table]
    element = f"{frame.columns[0]} {frame.iloc[fault.row - 1, 0]}" if fault.row else table
    return Fault(f"{fault.column}: {fault.message}" if fault.column else fault.message, f"{label}, {element}")
