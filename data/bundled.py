"""The example cases that come with the package."""

from pathlib import Path

import pandas as pd

from .errors import InputError, quoted
from .files import PathLike
from .loading import load_case
from .problems.formats import FORMATS
from .reading.sources import BUNDLED_FOLDER, bundled_names
from .saving import is_workbook, write_case, write_folder
from .sheets.names import did_you_mean


def bundled_cases() -> pd.DataFrame:
    """The name, problem, size and description of each bundled case."""
    cases = [load_case(BUNDLED_FOLDER / name) for name in bundled_names()]
    cases.sort(key=lambda case: (list(FORMATS).index(case.problem), sum(map(len, case.tables.values()))))
    return pd.DataFrame(
        [(case.name, case.problem, FORMATS[case.problem].size(case.tables), case.description) for case in cases],
        columns=["name", "problem", "size", "description"],
    )


def copy_case(name: str, target: PathLike) -> None:
    """Copy a bundled case to a new folder, or to a new workbook if the path ends in .xlsx."""
    names = bundled_names()
    if name not in names:
        raise InputError(
            f"{quoted(name)} is not a bundled case{did_you_mean(name, names)}; they are {', '.join(names)}"
        )
    folder = BUNDLED_FOLDER / name
    if is_workbook(target):
        case = load_case(folder)
        write_case(case, Path(target), case.tables, (folder / "SOURCE.md").read_text(encoding="utf-8"))
    else:
        write_folder(Path(target), {path.name: path.read_bytes() for path in folder.iterdir()})
