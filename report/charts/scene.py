"""What a figure shows: a case, and the state of its network under one plan if there is a plan."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data import Case
from ...data.arrays import Flags
from ...data.contents import Contents
from ...data.loading import as_latest
from ..states import shown_state, state_name


@dataclass(frozen=True, eq=False)
class Scene:
    """`complaints` are the violations of the plan, or the reasons why there is none. `rival_tables` are those of a
    plan that is drawn beside this one, and should share its layout."""

    case: Case
    title: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    changes: pd.DataFrame | None = None
    complaints: list[str] = field(default_factory=list)
    rival_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def latest(self) -> Contents:
        """The case with every column of the latest format, none of them the user's own."""
        return as_latest(self.case)

    @property
    def when(self) -> str:
        """As in " in stage 2030, scenario peak", to follow a word. It is empty if the case names no state."""
        name = state_name(shown_state(self.facts))
        return name and f" in {name}"

    @property
    def fault_remark(self) -> str:
        return " A fault is marked in whichever stage or scenario it occurs." if self.when and self.complaints else ""

    def rows_shown(self, table: pd.DataFrame) -> pd.DataFrame:
        for kind, name in shown_state(self.facts).items():
            table = table[table[kind] == name]
        return table

    @cached_property
    def _complaint_text(self) -> str:
        return "\n".join(f" {complaint}" for complaint in self.complaints)

    def blamed(self, kind: str, ids: pd.Index) -> Flags:
        """Which of these elements a complaint names, as in `bus 7`."""
        text = self._complaint_text
        return np.array([any(f" {kind} {name}{end}" in text for end in (":", " ", ", ")) for name in ids], dtype=bool)

    def column(self, table: str, name: str, ids: pd.Index) -> pd.Series:
        """A column of the plan's table in the order of the case's ids. What the table lacks is NaN."""
        if table not in self.tables or name not in self.tables[table]:
            return pd.Series(np.nan, index=ids)
        return self.tables[table].set_index(ids.name)[name].reindex(ids)
