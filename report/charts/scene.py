"""What a figure shows: a case, and the state of its network under one plan if there is a plan."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...data import Case
from ...data.arrays import Flags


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
