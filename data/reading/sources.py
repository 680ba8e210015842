"""Where a case's settings and sheets come from: a folder, a workbook or a case in memory."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..contents import Contents
from ..errors import Fault, InputError, quoted, warn
from ..files import PathLike
from ..sheets.delimited import read_csv
from ..sheets.names import did_you_mean, is_misspelling, plain
from ..sheets.schema import Field, Table
from ..sheets.sheet import Setting, Sheet, sheet_of_frame
from .settings import read_toml

BUNDLED_FOLDER = Path(__file__).parents[1] / "cases"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class Source:
    """`label` names the place of the settings. `sheet` takes a table and a code page, and gives None if absent."""

    name: str
    path: Path | None
    label: str
    settings: list[Setting]
    sheet: Callable[[Table, str], Sheet | None]
    table_label: Callable[[Table], str]
    plain_table_names: Collection[str]


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED_FOLDER.glob("*/case.toml"))


def open_source(source: PathLike) -> Source:
    """A case on disk comes before a bundled one of the same name, so that an edited copy is never passed over."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a bundled name, a folder, a workbook or a Case, not a {type(source).__name__}")
    path = Path(os.path.expanduser(source))
    try:
        if os.path.isdir(path) and (found := _settings_file(path)):
            return _folder(found)
        if str(source) in bundled_names() and not os.path.isfile(path) and not _holds_tables(path, str(source)):
            return _folder(BUNDLED_FOLDER / source / "case.toml")
        if os.path.isfile(path) and path.suffix.lower() == ".toml":
            return _folder(path)
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(path))) from None
    if os.path.isfile(path) and path.suffix.lower() in (".xlsx", ".xlsm"):
        return _workbook(path)
    raise InputError(_why_no_case(path))


def source_of_case(case: Contents) -> Source:
    common = {"format": case.format, "problem": case.problem, "encoding": case.encoding}
    values = common | {"currency": case.currency, "description": case.description} | case.settings

    def sheet(table: Table, _: str) -> Sheet | None:
        frame = case.tables.get(table.name)
        return None if frame is None else sheet_of_frame(frame, f"table {table.name}", table.key)

    settings = [Setting(key, value, "settings") for key, value in values.items() if value is not None]
    names = {plain(name) for name, frame in case.tables.items() if frame is not None and len(frame)}
    return Source(case.name, case.source, "settings", settings, sheet, lambda table: f"table {table.name}", names)


def read_sheet(path: Path, name: str, fields: Sequence[Field], encoding: str = "") -> Sheet:
    """One table from a file of its own. In a workbook it is the sheet called `name`, or the only one."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_csv(path, fields, encoding)
    from ..sheets.workbook import Workbook

    book = Workbook(path)
    titles = [title for title in book.titles if plain(title) == plain(name)]
    titles = titles or [title for title in book.titles if book.sheet(title).rows]
    if len(titles) != 1:
        raise InputError(Fault(f"it is not clear which sheet to read; call one of them {name}", str(path)))
    return book.sheet(titles[0])


def _settings_file(folder: Path) -> Path | None:
    return next((path for path in sorted(folder.iterdir(), reverse=True) if path.name.lower() == "case.toml"), None)


def _holds_tables(folder: Path, bundled_name: str) -> bool:
    """Whether a folder is a copy of a bundled case that has lost its case.toml, and not just a folder of results."""
    return any((folder / path.name).exists() for path in (BUNDLED_FOLDER / bundled_name).glob("*.csv"))


def _why_no_case(path: Path) -> Fault:
    if os.path.isdir(path):
        return Fault("this folder has no case.toml; add one, or name the folder that has it", str(path))
    if not os.path.exists(path):
        hint = did_you_mean(str(path), bundled_names())
        return Fault(f"no such folder, workbook or bundled case{hint}; `gridbound cases` lists those", str(path))
    if path.suffix.lower() in (".m", ".json"):
        return Fault("this is not a case yet; convert it with `gridbound import`", str(path))
    return Fault("a case is a folder with a case.toml, or a workbook saved as .xlsx", str(path))


def _folder(settings_file: Path) -> Source:
    folder = settings_file.parent
    files = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))

    def sheet(table: Table, encoding: str) -> Sheet | None:
        found = [
            path
            for suffix in _TABLE_SUFFIXES
            for path in files
            if path.suffix.lower() == suffix and plain(path.stem) == plain(table.name)
        ]
        if not found:
            _refuse_misnamed(table, [path.name for path in files if path.is_file()], f"{table.name}.csv", str(folder))
            return None
        for other in found[1:]:
            warn(Fault(f"not read, because {found[0].name} holds the same table", str(other)))
        return read_sheet(found[0], table.name, table.fields, encoding)

    path = folder.resolve()
    settings = read_toml(settings_file)
    names = {plain(file.stem) for file in files if file.suffix.lower() in _TABLE_SUFFIXES}
    return Source(
        path.name, path, str(settings_file), settings, sheet, lambda table: f"{folder / table.name}.csv", names
    )


def _workbook(path: Path) -> Source:
    from ..sheets.workbook import Workbook

    book = Workbook(path)
    titles = {plain(title.lower().removesuffix(".csv")): title for title in book.titles}

    def sheet(table: Table, _: str) -> Sheet | None:
        if plain(table.name) not in titles:
            _refuse_misnamed(table, book.titles, table.name, str(path))
            return None
        return book.sheet(titles[plain(table.name)])

    title = next((titles[name] for name in ("settings", "case", "casetoml") if name in titles), None)
    if title is None:
        raise InputError(Fault("there is no sheet called settings; add one with a key and a value per row", str(path)))
    settings = book.settings(title)
    return Source(
        path.stem, path.resolve(), book.label(title), settings, sheet, lambda table: book.label(table.name), titles
    )


def _refuse_misnamed(table: Table, names: Collection[str], right_name: str, label: str) -> None:
    """An optional table under a slightly wrong name would otherwise be left out without a word."""
    for name in names:
        stem = name.partition(".")[0].partition("(")[0]
        if is_misspelling(stem, table.name) and not name.lower().endswith((".py", ".md", ".png", ".pdf", ".bak")):
            raise InputError(Fault(f"{quoted(name)} is not read; rename it to {right_name}, or move it away", label))
