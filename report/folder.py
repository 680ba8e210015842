"""A folder of results: checking it, writing it and reading it back."""

import io
import json
import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pandas as pd

from ..data import InputError
from ..data.files import PathLike, write_atomically
from ..data.problems.format import FORMAT_VERSION
from ..data.saving import plan_bytes, refuse_overwrite
from ..hybrid import Comparison
from ..hybrid.versions import versions
from .chart_cache import house_matplotlib
from .comparison import csv_table, latex_table, markdown_table
from .figures import figures
from .ownership import COMPARISON_FILES, RESULT_FILES, digest, own_files, unreadable_file
from .page import html_report
from .replacing import remove, replace_results
from .sections import Outcome, search_of
from .stored import comparison_document, from_document, to_document

_FIRST_CHECKPOINT_S, _CHECKPOINT_S = 2.0, 5.0


def check_folder(folder: Path, names: Sequence[str], inputs: Sequence[PathLike | None]) -> set[str]:
    """As `check_files`, for a folder of results: not a case's own, and with no file of the user's in the way.

    Returns the files of earlier results in it, which may be removed.
    """
    refuse_overwrite(folder, inputs)
    check_files(folder, names, inputs)
    own = own_files(folder)
    for name in names:
        if os.path.lexists(folder / name) and name not in own and unreadable_file(folder) is None:
            raise InputError(
                f"{folder / name}: gridbound did not write this file as it stands, so it will not replace it; "
                "move it, or choose another folder"
            )
    for name in own:
        refuse_overwrite(folder / name, inputs)
    return own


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
    """Write what `--out` writes, and return the files. plan.csv is the best feasible plan, if there is one.

    If earlier results cannot be replaced, they are kept, and a warning names the folder that has the new ones.
    """
    folder = Path(folder).expanduser()
    if isinstance(outcome, Comparison):
        own = check_folder(folder, COMPARISON_FILES, [case.source for case in outcome.cases.values()])
        write = partial(_save_comparison, outcome)
    else:
        own = check_folder(folder, RESULT_FILES, [search_of(outcome).case.source])
        write = partial(_save_outcome, outcome)
    house_matplotlib(folder)
    return replace_results(folder, own, write)


def _save_comparison(comparison: Comparison, folder: Path, own: set[str]) -> list[Path]:
    files = {
        "summary.csv": csv_table(comparison.summary),
        "summary.md": markdown_table(comparison).encode(),
        "summary.tex": latex_table(comparison).encode(),
        "trials.csv": csv_table(comparison.trials),
        "report.html": html_report(comparison).encode(),
    }
    for name, chart in figures(comparison).items():
        pdf = io.BytesIO()
        chart.savefig(pdf, format="pdf")
        files |= {f"{name}.svg": chart.svg().encode(), f"{name}.pdf": pdf.getvalue()}
    remove(folder, own - {"result.json"})
    digests = {name: [digest(content)] for name, content in files.items()}
    write_atomically(folder / "result.json", _one_key_per_line(comparison_document(comparison) | {"files": digests}))
    for name, content in files.items():
        write_atomically(folder / name, content)
    return [folder / name for name in COMPARISON_FILES if (folder / name).exists()]


def _save_outcome(outcome: Outcome, folder: Path, own: set[str]) -> list[Path]:
    search = search_of(outcome)
    plan_file, result_file, report_file = (folder / name for name in RESULT_FILES)
    if search.plan is None:
        remove(folder, own - {"result.json"})
    else:
        _save_plan(search.plan, search.objective, folder, own)
    digests = {} if search.plan is None else {"plan.csv": [digest(plan_bytes(search.plan))]}
    try:
        page = html_report(outcome).encode()
        digests["report.html"] = [digest(page)]
    finally:
        write_atomically(result_file, _one_key_per_line(to_document(outcome) | {"files": digests}))
    write_atomically(report_file, page)
    return [*([] if search.plan is None else [plan_file]), result_file, report_file]


def _save_plan(plan: pd.DataFrame, objective: float | None, folder: Path, own: set[str]) -> list[Path]:
    """Wherever the writing stops, the folder has a plan, knows it as its own, and mixes no run with an earlier one."""
    content = plan_bytes(plan)
    digests = [digest(content), *(digest((folder / name).read_bytes()) for name in own & {"plan.csv"})]
    remove(folder, own - {"plan.csv", "result.json"})
    note = {"format": 1, "kind": "unfinished", "versions": versions("highs"), "objective": objective}
    write_atomically(folder / "result.json", _one_key_per_line(note | {"files": {"plan.csv": digests}}))
    write_atomically(folder / "plan.csv", content)
    return [folder / "plan.csv", folder / "result.json"]


@contextmanager
def plans_kept(folder: Path) -> Iterator[Callable[[pd.DataFrame, float], None]]:
    """Yields a function that takes each better plan. A thread saves the latest every few seconds."""
    waiting: deque[tuple[pd.DataFrame, float]] = deque(maxlen=1)
    ended = threading.Event()

    def keep() -> None:
        pause_s = _FIRST_CHECKPOINT_S
        while not ended.wait(pause_s):
            if waiting:
                pause_s = _CHECKPOINT_S
                with suppress(InputError, OSError):  # the last writing reports it
                    replace_results(folder, check_folder(folder, RESULT_FILES, []), partial(_save_plan, *waiting.pop()))

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield lambda plan, objective: waiting.append((plan, objective))
    finally:
        ended.set()
        keeper.join()


def load_result(path: PathLike) -> Outcome:
    """The `Result` or `Verification` in a folder of results or in its result.json, with its case."""
    path = Path(path).expanduser()
    path = path / "result.json" if path.is_dir() else path
    try:
        document = json.loads(path.read_bytes())
        is_known = document["format"] in range(1, FORMAT_VERSION + 1)
        if is_known and document["kind"] not in ("compare", "unfinished"):
            return from_document(document)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that gridbound wrote, or it is damaged") from error
    if is_known and document["kind"] == "unfinished":
        raise InputError(f"{path}: this solve has not ended; plan.csv beside it is its best plan so far")
    if is_known:
        raise InputError(f"{path}: this is a comparison; `compare` with the same arguments and store gives it back")
    raise InputError(f"{path}: this result has format {document['format']!r}; a newer gridbound reads it")


def _one_key_per_line(document: dict[str, object]) -> str:
    """The headline figures can be read by eye, and a table of 10,000 buses is still one line."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"
