"""A folder of results: checking it, writing it and reading it back."""

import io
import json
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..data import InputError, save_plan
from ..data.files import PathLike, write_atomically
from ..data.saving import refuse_overwrite
from ..hybrid import Comparison
from .comparison import csv_table, latex_table, markdown_table
from .figures import figures
from .page import html_report
from .sections import Outcome, search_of
from .stored import FORMAT, comparison_document, from_document, to_document

RESULT_FILES = ("plan.csv", "result.json", "report.html")
COMPARISON_FILES = (
    *("summary.csv", "summary.md", "summary.tex", "trials.csv", "result.json", "report.html"),
    *("convergence.svg", "convergence.pdf", "distribution.svg", "distribution.pdf"),
)


def check_folder(folder: Path, names: Iterable[str], inputs: Sequence[PathLike | None]) -> None:
    """As `check_files`, for a folder of results, which must not be a case's own."""
    refuse_overwrite(folder, inputs)
    check_files(folder, names, inputs)


def check_files(folder: Path, names: Iterable[str], inputs: Sequence[PathLike | None]) -> None:
    """Raise unless these files can be written there and none is an input. Nothing is left behind."""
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


def save_result(outcome: Outcome | Comparison, folder: PathLike) -> list[Path]:
    """Write what `--out` writes, and return the files. plan.csv is the best feasible plan, if there is one."""
    folder = Path(folder).expanduser()
    return _save_comparison(outcome, folder) if isinstance(outcome, Comparison) else _save_outcome(outcome, folder)


def _save_comparison(comparison: Comparison, folder: Path) -> list[Path]:
    check_folder(folder, COMPARISON_FILES, [case.source for case in comparison.cases.values()])
    for name in COMPARISON_FILES:
        (folder / name).unlink(missing_ok=True)
    write_atomically(folder / "summary.csv", csv_table(comparison.summary))
    write_atomically(folder / "summary.md", markdown_table(comparison))
    write_atomically(folder / "summary.tex", latex_table(comparison))
    write_atomically(folder / "trials.csv", csv_table(comparison.trials))
    write_atomically(folder / "result.json", _one_key_per_line(comparison_document(comparison)))
    for name, chart in figures(comparison).items():
        write_atomically(folder / f"{name}.svg", chart.svg())
        pdf = io.BytesIO()
        chart.savefig(pdf, format="pdf")
        write_atomically(folder / f"{name}.pdf", pdf.getvalue())
    write_atomically(folder / "report.html", html_report(comparison))
    return [folder / name for name in COMPARISON_FILES if (folder / name).exists()]


def _save_outcome(outcome: Outcome, folder: Path) -> list[Path]:
    search = search_of(outcome)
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
        if document["format"] == FORMAT and document["kind"] != "compare":
            return from_document(document)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that gridbound wrote, or it is damaged") from error
    if document["format"] == FORMAT:
        raise InputError(f"{path}: this is a comparison; `compare` with the same arguments and store gives it back")
    raise InputError(f"{path}: this result has format {document['format']!r}; a newer gridbound reads it")


def _one_key_per_line(document: dict[str, object]) -> str:
    """The headline figures can be read by eye, and a table of 10,000 buses is still one line."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"
