"""What the data layer needs to know of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..arrays import Decision
from ..contents import Contents
from ..notation.draft import PlanNotation
from ..sheets.draft import Draft, Rows
from ..sheets.schema import Field, Table

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Format:
    """Everything that the data layer knows about one problem.

    `check` runs once every cell is valid and every reference is known. `decode` reports a plan's faults on its rows;
    the caller raises them. `encode` gives the plan's rows, with cells in the order of `plan.fields`.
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
