"""Sections as terminal text. Every string goes in as `Text`, so no id is ever read as markup."""

from collections.abc import Iterable, Sequence

import pandas as pd
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ..hybrid import Comparison, Result
from .comparison import comparison_heading, comparison_sections
from .sections import Outcome, Section, cells, heading, numeric_columns, sections
from .series import series_sections
from .wording import label, printable

_STYLES = {"plain": "bold", "good": "bold green", "open": "bold yellow", "bad": "bold red"}
# A file or a pipe has no edge, and a wrapped id cannot be searched for.
_UNWRAPPED_WIDTH = 10_000


def print_result(outcome: Outcome | Comparison | Sequence[Result]) -> None:
    """Print a result, a verification or a comparison as the command line does, or a list of results as a table."""
    if isinstance(outcome, Sequence):
        print_sections(series_sections(outcome))
    elif isinstance(outcome, Comparison):
        print_sections([Section(sentences=[comparison_heading(outcome)]), *comparison_sections(outcome)])
    else:
        print_sections([Section(sentences=[heading(outcome)]), *sections(outcome)])


def print_sections(content: Iterable[Section]) -> None:
    console = Console()
    if not (console.is_terminal or console.is_jupyter):
        console.width = _UNWRAPPED_WIDTH
    for position, section in enumerate(content):
        if position:
            console.print()
        if section.title:
            console.print(Text(printable(section.title), _STYLES[section.tone]))
        parts: list[Text | Table] = [Text(printable(sentence)) for sentence in section.sentences]
        if section.pairs:
            parts.append(_pairs(section.pairs))
        if section.table is not None:
            parts.append(_table(section.table))
        for part in parts:
            console.print(Padding(part, (0, 0, 0, 2 if section.title else 0), expand=False))
        if section.line:
            console.print(Text(f"  {printable(section.line)}"), soft_wrap=True)


def _pairs(pairs: dict[str, str]) -> Table:
    table = Table(box=None, pad_edge=False, show_header=False)
    table.add_column(overflow="fold")
    table.add_column(justify="right", overflow="fold")
    for name, value in pairs.items():
        table.add_row(Text(printable(name)), Text(printable(value)))
    return table


def _table(frame: pd.DataFrame) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for name, numeric in zip(frame.columns, numeric_columns(frame), strict=True):
        table.add_column(Text(printable(label(str(name)))), justify="right" if numeric else "left", overflow="fold")
    for row in cells(frame):
        table.add_row(*map(Text, row))
    return table
