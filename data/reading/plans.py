"""Where a plan comes from: a table in a file or in memory, a stored result, or a text."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from ..errors import Fault, Faults, InputError, quoted
from ..files import PathLike, read_bytes
from ..notation.draft import PlanDraft
from ..notation.phrase import text_of
from ..problems.format import Format
from ..sheets.delimited import decode, sheet_of_text
from ..sheets.draft import Rows
from ..sheets.header import TITLE_ROWS, known_names, split_columns
from ..sheets.names import plain
from ..sheets.numerals import looks_numeric
from ..sheets.schema import Field
from ..sheets.sheet import Sheet, sheet_of_frame
from .sources import read_sheet

PlanLike: TypeAlias = pd.DataFrame | PathLike | Mapping | Iterable

_ORIGIN = "origin"
_FILE_NAME = re.compile(r"(?i).*\.(csv|tsv|txt|xls[xm]?|json)|[.~]*[/\\].*")
_STORED_RESULT = re.compile(r'(?s)\s*\{.*?"versions"\s*:')


class Text(NamedTuple):
    text: str
    label: str
    may_be_path: bool = False


def open_plan(source: PlanLike, forms: Sequence[Format], encoding: str = "", own: Format | None = None) -> Sheet | Text:
    """A path that exists wins over a short form. What has a header is a table. `own` is the case's format, if known."""
    forms = forms if own is None else [own, *forms]
    fields = [field for form in forms for field in _all_fields(form)]
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        if isinstance(source, str) and not (source and os.path.exists(path)) and not _FILE_NAME.fullmatch(source):
            return _table_or_text(Text(source, "plan", bool(re.fullmatch(r"[^\s:=,]+", source))), fields)
        path = path / "plan.csv" if os.path.isdir(path) else path
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            return read_sheet(path, "plan", fields, encoding)
        text = Text(decode(read_bytes(path), str(path), encoding), str(path))
        return _stored_plan(text, own) if _STORED_RESULT.match(text.text) else _table_or_text(text, fields)
    if _is_records(source) or _is_columns(source, forms[0]):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise InputError(f"plan: this is no table: {error}") from None
    if not isinstance(source, pd.DataFrame):
        return Text(text_of(source), "plan")
    sheet, origin = sheet_of_frame(source, "plan"), source.attrs.get(_ORIGIN)
    # pandas hands attrs on to edited copies, whose rows are no longer the file's.
    if isinstance(origin, dict) and origin.get("content") == _fingerprint(source):
        return Sheet(origin["label"], sheet.rows, [0, *origin["rows"]])
    return sheet


def _stored_plan(result: Text, own: Format | None) -> Sheet:
    """The plan that a solve found, or that `verify` was given."""
    try:
        stored = json.loads(result.text)
        plan = pd.DataFrame(stored["plan"], dtype=object) if isinstance(stored.get("plan"), dict) else None
    except (ValueError, RecursionError):
        raise InputError(Fault("this result is damaged; give its plan.csv instead", result.label)) from None
    if plan is None:
        raise InputError(Fault("this result holds no plan", result.label))
    if own is not None and stored.get("problem") != own.problem:
        message = f"this is a result of {quoted(stored.get('problem'))}, but the case's problem is {own.problem}"
        raise InputError(Fault(message, result.label))
    if own is not None and "stage" in plan and all(field.name != "stage" for field in own.plan.fields):
        raise InputError(Fault("this result's plan has stages, and the case has none", result.label))
    return sheet_of_frame(plan, result.label)


def _is_records(source: object) -> bool:
    return isinstance(source, list | tuple) and len(source) > 0 and all(isinstance(row, Mapping) for row in source)


def _is_columns(source: object, form: Format) -> bool:
    names = {plain(field.name) for field in _all_fields(form)} - {"open", "closed"}
    return (
        isinstance(source, Mapping)
        and len(source) > 1
        and any(plain(key) in names and pd.api.types.is_list_like(cells) for key, cells in source.items())
    )


def _table_or_text(text: Text, fields: Sequence[Field]) -> Sheet | Text:
    if "\n" not in text.text and text.label == "plan":
        return text
    sheet = sheet_of_text(text.text, text.label, fields)
    for row in sheet.rows[: TITLE_ROWS + 1]:
        if (known := known_names(row, fields)) > 1 or (known and not any(map(looks_numeric, row))):
            return sheet
    return text


def _all_fields(form: Format) -> list[Field]:
    own, others = {field.name for field in form.plan.fields}, form.notation.other_names
    names = dict.fromkeys(name for column, names in others.items() for name in (column, *names) if name not in own)
    return [*form.plan.fields, *(Field(name, "text") for name in names)]


def names_shown(sheet: Sheet, form: Format) -> int:
    """How many of plan.csv's own columns a header has."""
    return max((known_names(row, form.plan.fields) for row in sheet.rows[: TITLE_ROWS + 1]), default=0)


def is_plan_csv(sheet: Sheet, form: Format) -> bool:
    """Whether it has the columns that plan.csv needs, under their own names."""
    headers = ({plain(cell) for cell in row} for row in sheet.rows[: TITLE_ROWS + 1])
    needed = {plain(field.name) for field in form.plan.fields if field.required}
    ids = {plain(field.name) for field in form.plan.fields if field.kind == "id"}
    return any(needed <= header and ids & header for header in headers)


def table_draft(sheet: Sheet, form: Format, more: Sequence[str]) -> tuple[PlanDraft, int]:
    """The table and its header's row. Another name is read only where the column's own is missing."""
    faults, draft = Faults(), PlanDraft(sheet.label, sheet.delimiter)
    fields = (*_all_fields(form), *(Field(name, "text") for name in more))
    columns = split_columns(sheet, replace(form.plan, fields=fields), faults)
    faults.raise_any()
    cells = dict(columns.cells)
    for column, others in {} if is_plan_csv(sheet, form) else form.notation.other_names.items():
        if column not in cells and len(given := [name for name in others if name in cells]) == 1:
            cells[column] = cells.pop(given[0])
            draft.remark(f"the column {given[0]} as {column}")
    draft.columns, draft.numbers = list(cells), columns.row_numbers
    draft.rows = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    return draft, columns.header_row


def remember_origin(rows: Rows) -> pd.DataFrame:
    """The plan's frame, marked so that a later fault can name the file's row."""
    plan = rows.frame
    plan.attrs[_ORIGIN] = {"label": rows.label, "rows": list(rows.row_numbers), "content": _fingerprint(plan)}
    return plan


def _fingerprint(plan: pd.DataFrame) -> str:
    return hashlib.sha256(ascii(plan.to_numpy().tolist()).encode()).hexdigest()
