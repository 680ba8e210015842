"""A folder of results: plan.csv, result.json and report.html."""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..data import InputError, save_plan
from ..data.files import PathLike, refuse_overwrite, write_atomically
from .page import html_report
from .sections import Outcome, search_of
from .stored import FORMAT, from_document, to_document

RESULT_FILES = ("plan.csv", "result.json", "report.html")


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[PathLike | None]) -> None:
    """Raise unless these files can be written there and none is an input. Nothing is left behind."""
    inputs = list(inputs)
    refuse_overwrite(folder, inputs)
    for name in names:
        refuse_overwrite(folder / name, inputs)
        if os.path.isdir(folder / name):
            raise InputError(f"{folder / name}: this is a folder, so the file cannot be written; choose another path")
    try:
        # Path.exists raises for a name that is too long, which is wanted here.
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is not a folder; choose another path")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; choose another path") from None


def save_result(outcome: Outcome, folder: PathLike) -> list[Path]:
    """Write a result or a verification, and return the files. plan.csv is the best feasible plan, if there is one."""
    folder, search = Path(folder).expanduser(), search_of(outcome)
    check_folder(folder, RESULT_FILES, [search.case.source])
    plan_file, result_file, report_file = (folder / name for name in RESULT_FILES)
    # Wherever the writing stops, the folder never mixes this run with an earlier one.
    report_file.unlink(missing_ok=True)
    result_file.unlink(missing_ok=True)
    if search.plan is None:
        plan_file.unlink(missing_ok=True)
    else:
        save_plan(search.plan, plan_file)
    write_atomically(result_file, _one_key_per_line(to_document(outcome)))
    write_atomically(report_file, html_report(outcome))
    return [*([] if search.plan is None else [plan_file]), result_file, report_file]


def load_result(path: PathLike) -> Outcome:
    """The `Result` or `Verification` in a folder of results or in its result.json, with its case."""
    path = Path(path).expanduser()
    path = path / "result.json" if path.is_dir() else path
    try:
        document = json.loads(path.read_bytes())
        if document["format"] == FORMAT:
            return from_document(document)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that gridbound wrote, or it is damaged") from error
    raise InputError(f"{path}: this result has format {document['format']!r}; a newer gridbound reads it")


def _one_key_per_line(document: dict[str, object]) -> str:
    """The headline figures can be read by eye, and a table of 10,000 buses is still one line."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"
