"""A network as another tool describes it: what each reader makes, and what each problem's tables are made from."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

from ..errors import Fault, Faults
from .costs import CostCurve

Role: TypeAlias = Literal["fixed", "voltage", "slack", "flexible", "storage"]
Scope: TypeAlias = Literal["all", "feeder", "transmission", "costs"]

NO_LIMIT_MW = 1e9  # as pandapower writes it
_SAME_RATIO = 1e-9
# Which way an approximation may err.
TOO_STRICT = "So a better plan may be missed, or the case be wrongly infeasible."
TOO_LENIENT = "So a plan may not hold in the real network."
EITHER_WAY = "So the verdict may err either way."


@dataclass
class Bus:
    """Power is positive where it is consumed, and a shunt's is at nominal voltage. NaN is a value that is not given.

    `branch_shunt_mva` is drawn by branches, which a DC power flow leaves out. No user's bus `is_internal`.
    """

    id: str
    kv: float
    p_mw: float = 0.0
    q_mvar: float = 0.0
    generation_mva: complex = 0j
    storage_mva: complex = 0j
    shunt_mva: complex = 0j
    branch_shunt_mva: complex = 0j
    angle_degrees: float = 0.0
    is_internal: bool = False
    has_negative_load: bool = False
    source_voltage_pu: float = math.nan
    voltage_min_pu: float = math.nan
    voltage_max_pu: float = math.nan
    x: float = math.nan
    y: float = math.nan
    name: str = ""

    def add_load(self, p_mw: float, q_mvar: float) -> None:
        self.p_mw, self.q_mvar = self.p_mw + p_mw, self.q_mvar + q_mvar
        self.has_negative_load |= p_mw < 0

    @property
    def is_loaded(self) -> bool:
        return bool(self.p_mw or self.q_mvar or self.generation_mva or self.storage_mva)

    @property
    def is_source(self) -> bool:
        return not math.isnan(self.source_voltage_pu)


@dataclass
class Generator:
    """`role` says what holds its output in a power flow: nothing, the bus voltage, or the system's balance.

    A `flexible` load and `storage` are generators too, whose output is negative while they draw power.
    `steady_mw` is the part of the saved output that does not grow with the load.
    """

    id: str
    bus: str
    role: Role
    p_mw: float
    q_mvar: float
    min_mw: float
    max_mw: float
    cost: CostCurve | None = None
    steady_mw: float = 0.0


@dataclass
class Link:
    """`circuits` equal circuits in parallel, with the impedance and rating of them all together.

    As in MATPOWER, an ideal transformer of `ratio` and `shift_degrees` stands at `start`, ahead of the impedance.
    `cost` is given for a candidate, which does not exist yet. The current in the impedance may reach `rating_mva` ×
    `current_per_rating` at 1 pu, and its switches carry `switch_mva`, or `start_switch_mva` ahead of the ratio.
    A line's rating includes its `rating_factor`.
    Beside the charging, it draws `shunts_mva` at its two buses while closed, and `open_mva` while open, when a line
    may have a `live_end`. `group_degrees` is the vector group's part of the shift.

    The leg of a star is of a `winding`. One that stands for several in parallel lists the `others`, and one that
    `is_alternative` is another way to run transformers or lines that other links hold.
    A leg that `is_at_rest` is closed only to supply the star point of a transformer that is off.
    A `dc` link carries from `min_mw` to its rating, and was saved at `saved_mw`.
    """

    id: str
    kind: Literal["line", "switch", "transformer", "impedance", "dc"]
    start: str
    end: str
    z_pu: complex
    rating_mva: float = math.inf
    current_per_rating: float = 1.0
    switch_mva: float = math.inf
    start_switch_mva: float = math.inf
    rating_factor: float = 1.0
    closed: bool = True
    switchable: bool = True
    ratio: float = 1.0
    shift_degrees: float = 0.0
    group_degrees: float = 0.0
    is_group_guessed: bool = False
    angle_degrees: tuple[float, float] = (-math.inf, math.inf)
    charging_mvar: float = 0.0
    shunts_mva: tuple[complex, complex] = (0j, 0j)
    open_mva: tuple[complex, complex] = (0j, 0j)
    live_end: str = ""
    winding: str = ""
    others: tuple[str, ...] = ()
    is_alternative: bool = False
    is_at_rest: bool = False
    replaceable: bool = True
    min_mw: float = 0.0
    saved_mw: float = 0.0
    circuits: int = 1
    length_km: float = math.nan
    line_type: str = ""
    cost: float | None = None
    name: str = ""

    @property
    def most_current_mva(self) -> float:
        return min(self.rating_mva * self.current_per_rating, self.switch_mva)

    def has_shift_of(self, other: "Link") -> bool:
        return abs(math.remainder(self.shift_degrees - other.shift_degrees, 360)) <= _SAME_RATIO

    def has_ratio_of(self, other: "Link") -> bool:
        return abs(self.ratio - other.ratio) <= _SAME_RATIO and self.has_shift_of(other)

    @property
    def is_closed_coupler(self) -> bool:
        return self.kind == "switch" and self.closed and self.z_pu == 0


@dataclass
class Network:
    """Per unit on `base_mva` and each bus's `kv`. It gathers the notes and refusals of its conversion."""

    label: str
    base_mva: float
    buses: dict[str, Bus] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    approximations: list[tuple[Scope, str]] = field(default_factory=list)
    faults: Faults = field(default_factory=Faults)

    def note(self, sentence: str, ids: Sequence[object], most: int = 6) -> None:
        """Note what holds for these elements, if there are any."""
        if ids:
            self.notes.append(f"{sentence}: {_listed(ids, most)}.")

    def approximate(self, sentence: str, ids: Sequence[object], scope: Scope = "all", errs: str = "") -> None:
        """Say how a case of this scope differs from the source, in a way that could change a verdict."""
        if ids:
            self.approximations.append((scope, f"{sentence}: {_listed(ids)}. {errs}".rstrip()))

    def refuse(self, what: str, ids: Sequence[object], advice: str) -> None:
        if ids:
            self.faults.add(Fault(f"{what}: {_listed(ids)}; {advice}", self.label))


@dataclass
class Conversion:
    """A network as one problem's settings and tables. A setting of "" is for the user to give."""

    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    to_do: list[str] = field(default_factory=list)


class Groups:
    """Buses that links join into groups (union-find)."""

    def __init__(self, links: Iterable[Link] = ()) -> None:
        self._leader: dict[str, str] = {}
        for link in links:
            self.join(link.start, link.end)

    def __getitem__(self, bus: str) -> str:
        while (above := self._leader.get(bus, bus)) != bus:
            self._leader[bus] = self._leader.get(above, above)
            bus = self._leader[bus]
        return bus

    def join(self, first: str, second: str) -> bool:
        """Whether the two were apart. The first one's leader leads both."""
        first, second = self[first], self[second]
        self._leader[second] = first
        return first != second


def table_of(rows: list[dict[str, Any]], optional: Sequence[str] = (), endless: Sequence[str] = ()) -> pd.DataFrame:
    """A table without the noise of unit conversions, and without the `optional` columns that hold nothing.

    Infinity is blank, except in the `endless` columns.
    """
    frame = pd.DataFrame([{name: _rounded(value, name in endless) for name, value in row.items()} for row in rows])
    return frame.drop(columns=[name for name in optional if name in frame and frame[name].isna().all()])


def _rounded(value: Any, may_be_infinite: bool) -> Any:
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) or may_be_infinite else math.nan
    return None if value == "" else value


def _listed(ids: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(map(str, ids[:most]))
    return shown if len(ids) <= most else f"{shown} and {len(ids) - most:,} more"
