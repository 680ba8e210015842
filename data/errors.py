"""What is wrong with an input, and where."""

import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

# One mistake often repeats down a whole column, and must not bury the others.
_MOST_FAULTS_PER_COLUMN = 20


@dataclass(frozen=True)
class Fault:
    """One mistake. `row` counts from 1 as a spreadsheet does, and `message` says what to do."""

    message: str
    file: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        parts = (self.file, f"row {self.row}" if self.row else "", f"column {self.column}" if self.column else "")
        place = ", ".join(part for part in parts if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """Input that cannot be used: one sentence, or every fault that was found."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n".join(["The input has these faults:", *(f"  {fault}" for fault in self.faults)])


class InputWarning(UserWarning):
    """Input that was read under an assumption which the user should know about."""


def warn(fault: Fault) -> None:
    warnings.warn(str(fault), InputWarning, stacklevel=2)


class Faults:
    """Collects faults, so that the user can mend them all in one go."""

    def __init__(self) -> None:
        self._kept: list[Fault] = []
        self._counts: Counter[tuple[str, str]] = Counter()

    def __len__(self) -> int:
        return self._counts.total()

    def add(self, *faults: Fault) -> None:
        for fault in faults:
            self._counts[fault.file, fault.column] += 1
            if self._counts[fault.file, fault.column] <= _MOST_FAULTS_PER_COLUMN:
                self._kept.append(fault)

    def raise_any(self) -> None:
        if not self._kept:
            return
        others = [
            Fault(f"and {count - _MOST_FAULTS_PER_COLUMN:,} more", file, column=column)
            for (file, column), count in self._counts.items()
            if count > _MOST_FAULTS_PER_COLUMN
        ]
        raise InputError(sorted(self._kept, key=lambda fault: (fault.file, fault.row or 0)) + others)


def quoted(value: object) -> str:
    """A user's value, short and free of control characters, for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
