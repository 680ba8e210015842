"""What the data layer needs to know of a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pandas as pd

from ..arrays import Decision
from ..contents import Contents
from ..notation.draft import PlanNotation
from ..notation.stages import with_stages
from ..sheets.draft import Draft, Rows
from ..sheets.schema import Field, Table
from ..sheets.tables import frame_of, typed_column

FORMAT_VERSION = 3

APPROXIMATIONS = Table("approximations", (Field("approximation", "text", required=True),), required=False, since=2)


@dataclass(frozen=True)
class Format:
    """Everything that the data layer knows about one problem, in every version of the case format.

    `check` runs once every cell is valid and every reference is known. It and `study` see a case as the latest
    version. `decode` reports a plan's faults on its rows; the caller raises them. `encode` gives the plan's rows, with
    cells in the order of `plan.fields` and then the stage.
    """

    problem: str
    settings: tuple[Field, ...]
    tables: tuple[Table, ...]
    plan: Table
    check: Callable[[Draft], None]
    study: Callable[[Contents], Any]
    decode: Callable[[Any, Rows], Decision]
    encode: Callable[[Any, Decision], list[tuple[Any, ...]]]
    notation: PlanNotation
    size: Callable[[dict[str, pd.DataFrame]], str]

    def of_version(self, version: int) -> "Format":
        settings = tuple(field for field in self.settings if field.is_in(version))
        tables = tuple(table.of_version(version) for table in self.tables if table.since <= version)
        return replace(self, settings=settings, tables=tables)

    @property
    def takes_stages(self) -> bool:
        return any(table.name == "stages" for table in self.tables)

    def staged(self) -> "Format":
        """With the plans of a case that has stages."""
        plan = replace(self.plan, fields=(*self.plan.fields, Field("stage", "id")))
        return replace(self, plan=plan, notation=with_stages(self.notation))

    def latest_settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        return {field.name: field.default for field in self.settings} | settings

    def as_latest(self, case: Contents) -> Contents:
        """What later versions add is at its default, even where a column of the user's own has the same name."""
        if case.format == FORMAT_VERSION:
            return case
        tables = {}
        for table in self.tables:
            frame = latest_frame(table, case.tables.get(table.name), case.format)
            tables[table.name] = frame.set_index(table.key) if table.key in frame else frame
        return replace(case, settings=self.latest_settings(case.settings), tables=tables, format=FORMAT_VERSION)


def latest_frame(table: Table, frame: pd.DataFrame | None, version: int) -> pd.DataFrame:
    if frame is None:
        return _empty_frame(table).copy()
    later = table.fields_after(version)
    return frame.assign(**{new.name: typed_column([new.default] * len(frame), new).to_numpy() for new in later})


@cache
def _empty_frame(table: Table) -> pd.DataFrame:
    return frame_of(table.of_version(FORMAT_VERSION), [])
