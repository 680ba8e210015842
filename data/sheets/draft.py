"""Parsed tables and settings that still know where they came from, for checks that name the place of a fault."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Ints
from ..errors import Fault, Faults, quoted, warn
from .names import did_you_mean


@dataclass(frozen=True)
class Rows:
    """One table. The key is still a column, and positions count from 0. Blank text is "" and a blank number is NaN."""

    frame: pd.DataFrame
    label: str
    row_numbers: Sequence[int]
    faults: Faults

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: str) -> np.ndarray:
        values = self.frame[column]
        if isinstance(values.dtype, pd.Int64Dtype):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return values.to_numpy()

    def fault(self, position: int | None, column: str, message: str) -> None:
        """Report a fault in one row, or with None in the table as a whole."""
        self.faults.add(Fault(message, self.label, None if position is None else self.row_numbers[position], column))

    def warn(self, position: int | None, column: str, message: str) -> None:
        warn(Fault(message, self.label, None if position is None else self.row_numbers[position], column))

    def refuse(self, wrong: ArrayLike, column: str, message: str | Callable[[int], str]) -> None:
        """Report a fault in each row where `wrong` is true. A function makes the message from the row's position."""
        for position in np.flatnonzero(wrong).tolist():
            self.fault(position, column, message if isinstance(message, str) else message(position))

    def refuse_repeats(self, keys: Sequence[Any] | np.ndarray, column: str, what: str) -> None:
        """Report each row whose key an earlier row has. A key of None or "" repeats nothing."""
        first: dict[Any, int] = {}
        for position, key in enumerate(keys):
            if key is not None and key != "" and first.setdefault(key, position) != position:
                shown = f" {quoted(key)}" if isinstance(key, str) else ""
                earlier = self.row_numbers[first[key]]
                self.fault(position, column, f"{what}{shown} is already in row {earlier}; keep one of the two")

    def look_up(self, column: str, ids: Sequence[str], what: str, where: ArrayLike = True) -> Ints:
        """The position among `ids` of each row's id: -1 if blank, outside `where`, or unknown, which is a fault."""
        positions = {name: position for position, name in enumerate(ids)}
        names = self[column]
        found = np.array([positions.get(name, -1) for name in names], dtype=np.int64)
        for count, position in enumerate(np.flatnonzero((found < 0) & (names != "") & where).tolist()):
            hint = did_you_mean(names[position], positions) if count < 20 else ""
            self.fault(position, column, f"{quoted(names[position])} is not in {what}{hint}; correct the id")
        return np.where(where, found, -1)


@dataclass(frozen=True)
class Draft:
    """A case whose cells are valid, before the checks that span cells. `origins` says where each setting was given."""

    settings: dict[str, Any]
    origins: dict[str, str]
    tables: dict[str, Rows]
    faults: Faults

    def __getitem__(self, table: str) -> Rows:
        return self.tables[table]

    def fault(self, key: str, message: str) -> None:
        self.faults.add(Fault(f"{key}: {message}", self.origins[key]))

    def limit_model(self, table: str, size: float, what: str) -> None:
        if size > limits.MODEL_SIZE:
            message = f"{what} is {size:,.0f}, over the limit of {limits.MODEL_SIZE:,}; study a part of the case"
            self[table].fault(None, "", message)
