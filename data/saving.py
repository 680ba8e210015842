"""Writing cases and plans so that they read back the same."""

import os
import secrets
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from .case import Case
from .errors import Fault, InputError
from .files import PathLike, refuse_existing, write_atomically
from .loading import load_case
from .problems.formats import FORMATS
from .reading.settings import toml_text
from .reading.sources import open_source
from .sheets.delimited import csv_bytes
from .sheets.sheet import Cell, as_cell, sheet_of_frame


def save_plan(plan: pd.DataFrame, path: PathLike) -> None:
    """Write a plan as CSV, or as a workbook if the path ends in .xlsx. It may replace a file, but not a case's."""
    rows = sheet_of_frame(plan, "plan").rows
    target = Path(path)
    if (target.parent / "case.toml").exists():
        refuse_overwrite(target, [target.parent])
    if _is_case_workbook(target):
        refuse_overwrite(target, [target])
    write_atomically(path, _workbook_bytes({"plan": rows}) if is_workbook(path) else csv_bytes(rows))


def plan_bytes(plan: pd.DataFrame) -> bytes:
    return csv_bytes(sheet_of_frame(plan, "plan").rows)


def save_case(case: Case, target: PathLike) -> None:
    """Write a case to a new folder, or to a new workbook if the path ends in .xlsx. Nothing is ever replaced."""
    case = load_case(case)
    write_case(case, Path(target), {name: frame for name, frame in case.tables.items() if len(frame)})


def write_case(case: Case, target: Path, tables: Mapping[str, pd.DataFrame], notes: str = "") -> None:
    """Write a case's settings and these tables, valid or not. A setting of "" is left for the user to fill in."""
    refuse_existing(target)
    labels = {key: text for key, text in (("currency", case.currency), ("description", case.description)) if text}
    values = {"format": case.format, "problem": case.problem} | labels | case.settings
    sheets = {name: sheet_of_frame(frame, name).rows for name, frame in tables.items()}
    if is_workbook(target):
        pairs = [[as_cell(key), as_cell(value)] for key, value in (("key", "value"), *values.items())]
        if notes:
            sheets["source"] = [[line] for line in notes.splitlines()]
        write_atomically(target, _workbook_bytes({"settings": pairs, **sheets}))
        return
    files = {f"{name}.csv": csv_bytes(rows) for name, rows in sheets.items()}
    files["case.toml"] = toml_text({key: value for key, value in values.items() if value is not None}).encode()
    write_folder(target, files | ({"SOURCE.md": notes.encode()} if notes else {}))


def write_folder(target: Path, files: Mapping[str, bytes]) -> None:
    """Fill a new or empty folder. A case never appears with some of its tables missing."""
    refuse_existing(target)
    # An existing folder may be someone's working directory, so it is filled in place, with case.toml last.
    folder = target if target.exists() else target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        for name in sorted(files, key=lambda name: name == "case.toml"):
            write_atomically(folder / name, files[name])
        if folder != target:
            folder.rename(target)
    except (InputError, OSError) as error:
        reason = error.faults[0].message if isinstance(error, InputError) else f"cannot be written: {error.strerror}"
        raise InputError(Fault(reason, str(target))) from None
    finally:
        if folder != target:
            shutil.rmtree(folder, ignore_errors=True)


def is_workbook(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def _is_case_workbook(path: Path) -> bool:
    if not is_workbook(path):
        return False
    try:
        open_source(path)
    except InputError:
        return False
    return True


def _workbook_bytes(sheets: Mapping[str, Sequence[Sequence[Cell]]]) -> bytes:
    from .sheets.workbook import workbook_bytes

    return workbook_bytes(sheets)


def refuse_overwrite(path: PathLike, inputs: Iterable[object]) -> None:
    """Raise if `path` is one of the inputs under any name. Inputs that are no paths, such as None, are passed over.

    A case folder stands for the case's own files in it, so results may still be written beside them.
    """
    target = Path(path)
    if not os.path.exists(target):
        return
    for source in inputs:
        if isinstance(source, str | os.PathLike) and any(target.samefile(file) for file in _files_of(Path(source))):
            raise InputError(Fault("this is an input and is never written over; choose another path", str(target)))


def _files_of(source: Path) -> list[Path]:
    if not os.path.isdir(source):
        return [source] if os.path.exists(source) else []
    if not (source / "case.toml").exists():
        return [file for file in (source, source / "plan.csv") if file.exists()]
    names = {"case"} | {table.name for form in FORMATS.values() for table in form.tables}
    return [source, *(file for file in source.iterdir() if file.stem.lower() in names and file.exists())]
