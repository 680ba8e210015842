"""Plans as tables, and their translation to and from a study's decision."""

import hashlib
import os
from pathlib import Path
from typing import Any

import pandas as pd

from .arrays import Decision
from .case import Case
from .errors import Fault, Faults, InputError
from .files import PathLike
from .loading import load_case
from .problems.format import Format
from .problems.formats import FORMATS
from .reading.sources import read_sheet
from .sheets.draft import Rows
from .sheets.header import TITLE_ROWS, known_names
from .sheets.sheet import Sheet, sheet_of_frame
from .sheets.tables import frame_of, parse_table

_ORIGIN = "origin"


def load_plan(source: pd.DataFrame | PathLike, case: Case | PathLike | None = None) -> pd.DataFrame:
    """A plan from a CSV file, a workbook, a folder of results or a DataFrame.

    With a case, its ids are checked too. Whether the plan is feasible is for `verify` to say.
    """
    if case is None:
        sheet = _open(source)
        rows = _parse(sheet, _likeliest_format(sheet))
    else:
        case = load_case(case)
        form = FORMATS[case.problem]
        rows = _parse(_open(source, case.encoding), form)
        form.decode(form.study(case), rows)
        rows.faults.raise_any()
    plan = rows.frame
    plan.attrs[_ORIGIN] = {"label": rows.label, "rows": list(rows.row_numbers), "content": _fingerprint(plan)}
    return plan


def to_decision(case: Case, study: Any, plan: pd.DataFrame | PathLike) -> Decision:
    """A plan that breaks the case's rules still decodes; one that names unknown things is an `InputError`."""
    form = FORMATS[case.problem]
    rows = _parse(_open(plan, case.encoding), form)
    decision = form.decode(study, rows)
    rows.faults.raise_any()
    return decision


def to_plan(case: Case, study: Any, decision: Decision) -> pd.DataFrame:
    form = FORMATS[case.problem]
    return frame_of(form.plan, form.encode(study, decision))


def _open(source: pd.DataFrame | PathLike, encoding: str = "") -> Sheet:
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        fields = [field for form in FORMATS.values() for field in form.plan.fields]
        return read_sheet(path / "plan.csv" if os.path.isdir(path) else path, "plan", fields, encoding)
    sheet = sheet_of_frame(source, "plan")
    origin = source.attrs.get(_ORIGIN)
    # pandas hands attrs on to edited copies, whose rows are no longer the file's.
    if isinstance(origin, dict) and origin.get("content") == _fingerprint(source):
        return Sheet(origin["label"], sheet.rows, [0, *origin["rows"]])
    return sheet


def _fingerprint(plan: pd.DataFrame) -> str:
    return hashlib.sha256(ascii(plan.to_numpy().tolist()).encode()).hexdigest()


def _names_shown(sheet: Sheet, form: Format) -> int:
    return max((known_names(row, form.plan.fields) for row in sheet.rows[: TITLE_ROWS + 1]), default=0)


def _likeliest_format(sheet: Sheet) -> Format:
    form = max(FORMATS.values(), key=lambda form: _names_shown(sheet, form) / (len(form.plan.fields) + 1))
    if not _names_shown(sheet, form):
        headers = "; or ".join(", ".join(field.name for field in form.plan.fields) for form in FORMATS.values())
        raise InputError(Fault(f"no header was found; a plan's columns are {headers}", sheet.label))
    return form


def _parse(sheet: Sheet, form: Format) -> Rows:
    faults = Faults()
    try:
        rows = parse_table(sheet, form.plan, faults)
    except InputError:
        other = max(FORMATS.values(), key=lambda other: _names_shown(sheet, other) == len(other.plan.fields))
        if other is form or _names_shown(sheet, other) < len(other.plan.fields):
            raise
        message = f"these are the columns of a {other.problem} plan, but the case's problem is {form.problem}"
        raise InputError(Fault(message, sheet.label)) from None
    faults.raise_any()
    return rows
