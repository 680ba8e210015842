"""A plan on its way to the columns of plan.csv, and what a problem does to bring it there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..arrays import Decision
from ..errors import Fault, Faults
from ..sheets.cells import as_text, read_cell
from ..sheets.numerals import CellError, Notation
from ..sheets.schema import Field
from ..sheets.sheet import Cell
from .phrase import Phrase, UnclearError


class PlanDraft:
    """Rows of cells by column, each with its number in the file. `remarks` say how they were read, and
    `used` has the other columns that were.
    """

    def __init__(self, label: str, delimiter: str = "") -> None:
        self.label, self.delimiter, self.faults = label, delimiter, Faults()
        self.rows: list[dict[str, Cell]] = []
        self.numbers: list[int] = []
        self.columns: list[str] = []
        self.remarks: list[str] = []
        self.used: set[str] = set()

    def add(self, number: int, /, **cells: Cell) -> None:
        self.rows.append(cells)
        self.numbers.append(number)
        self.columns += [name for name in cells if name not in self.columns]

    def remark(self, text: str) -> None:
        self.remarks += [] if text in self.remarks else [text]

    @contextmanager
    def at(self, number: int | None, column: str = "") -> Iterator[None]:
        """What is unclear within is a fault at this place."""
        try:
            yield
        except (UnclearError, CellError) as error:
            self.faults.add(Fault(str(error), self.label, number, column))

    def fill(self, column: str, source: str, rule: Callable[[dict[str, Cell]], Cell]) -> None:
        """Set a column in each row, from the cells that the user wrote in `source`."""
        for number, row in zip(self.numbers, self.rows, strict=True):
            with self.at(number, source):
                row[column] = rule(row)
        self.columns += [] if column in self.columns else [column]
        self.used.add(source)

    def reader(self, field: Field) -> Callable[[dict[str, Cell]], Any]:
        """Reads a row's value in a column, with the decimal mark that the column shows."""
        notation = Notation.seen_in([(field, {row.get(field.name, "") for row in self.rows})], self.delimiter)
        return lambda row: read_cell(row.get(field.name, ""), field, notation)


def text_in(row: Mapping[str, Cell], column: str) -> str:
    return as_text(row.get(column, ""))


@dataclass(frozen=True)
class PlanNotation:
    """One problem's plans as people write them.

    other_names  what else a table may call a column, by the column's name; this may add columns for `complete`
    complete     brings a table's draft to the columns of plan.csv
    read         fills an empty draft from a short form
    write        a plan in short form, which `read` reads back as the same plan
    example      a small plan for this very case, in short form
    """

    other_names: Mapping[str, Sequence[str]]
    complete: Callable[[Any, PlanDraft], None]
    read: Callable[[Any, Phrase, PlanDraft], None]
    write: Callable[[Any, Decision], str]
    example: Callable[[Any], str]


BUS_PAIR = {"from_bus": ("from", "fbus", "i", "bus1", "start"), "to_bus": ("to", "tbus", "j", "bus2", "end")}
