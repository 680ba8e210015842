"""The one way in for a case, and from a case to the arrays that the other layers compute with."""

from typing import Any

import pandas as pd

from .case import Case
from .contents import Contents
from .errors import InputError, quoted
from .files import PathLike
from .problems.format import FORMAT_VERSION
from .problems.formats import FORMATS
from .reading.sources import open_source
from .reading.validating import revalidated, validated
from .sheets.names import did_you_mean


def load_case(source: Case | PathLike, /, **overrides: Any) -> Case:
    """A validated case from a bundled name, a folder, a case.toml, an .xlsx workbook or a `Case`.

    An override is a setting, as a value or as text, or a table, as a DataFrame or a path. None restores a default.
    Raises `InputError` with every fault that was found.
    """
    if not isinstance(source, Case):
        return Case(**vars(validated(open_source(source), overrides)))
    if not overrides and source.validated_digest and source.validated_digest == source.digest():
        return source
    return Case(**vars(revalidated(source, overrides)))


def make_case(problem: str, name: str = "case", **settings_and_tables: Any) -> Case:
    """A validated case of the latest format, from its settings and its tables as DataFrames.

    They have the names that they have in a case's files. Raises `InputError` with every fault that was found.
    """
    known = sorted({table.name for form in FORMATS.values() for table in form.tables})
    tables = {key: value for key, value in settings_and_tables.items() if key in known}
    settings = {key: value for key, value in settings_and_tables.items() if key not in known}
    for key, value in settings.items():
        if isinstance(value, pd.DataFrame):
            raise InputError(f"there is no table called {quoted(key)}{did_you_mean(key, known)}")
    return load_case(Case(str(name), problem, settings, {}, format=FORMAT_VERSION), **tables)


def make_study(case: Case) -> Any:
    """The study of the case's problem, such as a `TransmissionStudy`. It shares no memory with the case."""
    case = load_case(case)
    return FORMATS[case.problem].study(as_latest(case))


def as_latest(case: Case) -> Contents:
    """A valid case with every table, column and key of the latest format."""
    return FORMATS[case.problem].as_latest(case)


def approximations_of(case: Case) -> list[str]:
    """How the case differs from the network that it stands for."""
    return case.tables["approximations"]["approximation"].tolist() if "approximations" in case.tables else []
