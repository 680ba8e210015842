"""Decode, parse, validate, and report every fault together."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..contents import Contents
from ..errors import Fault, Faults, InputError, warn
from ..problems.format import Format, latest_frame
from ..problems.formats import FORMATS
from ..sheets.draft import Draft, Rows
from ..sheets.names import plain
from ..sheets.schema import Table
from ..sheets.sheet import Setting, Sheet, sheet_of_frame
from ..sheets.tables import frame_of, parse_table
from .settings import find_format, merge, read_settings
from .sources import Source, read_sheet, source_of_case

_TABLE_NAMES = {table.name for form in FORMATS.values() for table in form.tables}
_LATER_TABLES = {table.name: table for form in FORMATS.values() for table in form.tables if table.since > 1}


def revalidated(case: Contents, changes: Mapping[str, Any]) -> Contents:
    known = {table.name for form in FORMATS.values() if form.problem == case.problem for table in form.tables}
    if known and (unknown := sorted(set(case.tables) - known)):
        raise InputError(
            f"a {case.problem} case has no table {unknown[0]!r}; its tables are {', '.join(sorted(known))}"
        )
    if known and "format" not in changes:
        given = [*(name for name, frame in case.tables.items() if frame is not None and len(frame)), *case.settings]
        changes = _version_for(FORMATS[case.problem], case.format, given) | dict(changes)
    return validated(source_of_case(case), changes)


def _version_for(form: Format, version: int, names: Iterable[str]) -> dict[str, int]:
    """A table or key that is given in Python or as an override brings the version that has it."""
    since = {plain(table.name): table.since for table in form.tables}
    since |= {plain(field.name): field.since for field in form.settings}
    needed = max((since.get(plain(name), 1) for name in names), default=1)
    return {"format": needed} if needed > version else {}


def validated(source: Source, overrides: Mapping[str, Any]) -> Contents:
    new_tables = {name: value for name, value in overrides.items() if name in _TABLE_NAMES}
    new_settings = [Setting(key, value, "override") for key, value in overrides.items() if key not in new_tables]
    given = merge(source.settings, new_settings)
    every_version, version = find_format(given, source.label)
    if "format" not in overrides:
        named = [name for name, value in overrides.items() if value is not None]
        version = _version_for(every_version, version, named).get("format", version)
    form = every_version.of_version(version)
    if "problem" in overrides:
        given = _without_other_problems_keys(given, form)

    faults = Faults()
    values = read_settings(given, form, source.label, faults)
    for name in new_tables.keys() - {table.name for table in every_version.tables}:
        faults.add(Fault(f"a {form.problem} case has no table {name}", "override"))
    tables: dict[str, Rows] = {}
    for table in form.tables:
        try:
            sheet = _sheet(source, table, new_tables, values["encoding"] or "")
            tables[table.name] = _rows(sheet, table, source.table_label(table), faults)
        except InputError as error:
            faults.add(*error.faults)
    _check_references(form, tables)
    _account_for_later_names(source, every_version, version, tables, overrides, faults)
    faults.raise_any()

    settings = {field.name: values[field.name] for field in form.settings}
    latest = every_version.latest_settings(settings)
    origins = {key: given[plain(key)].origin if plain(key) in given else source.label for key in latest}
    form.check(Draft(latest, origins, _as_latest(every_version, version, tables, faults), faults))
    faults.raise_any()

    frames = {
        table.name: tables[table.name].frame.set_index(table.key) if table.key else tables[table.name].frame
        for table in form.tables
    }
    case = Contents(source.name, form.problem, settings, frames, values["currency"], values["description"], source.path)
    case = dataclasses.replace(case, encoding=values["encoding"], format=version)
    return dataclasses.replace(case, validated_digest=case.digest())


def _as_latest(form: Format, version: int, tables: dict[str, Rows], faults: Faults) -> dict[str, Rows]:
    return {
        table.name: dataclasses.replace(rows, frame=latest_frame(table, rows.frame, version))
        if (rows := tables.get(table.name)) is not None
        else Rows(latest_frame(table, None, version), f"table {table.name}", [], faults)
        for table in form.tables
    }


def _account_for_later_names(
    source: Source, form: Format, version: int, tables: dict[str, Rows], overrides: Mapping[str, Any], faults: Faults
) -> None:
    """Say what is not read: what only a later version has, and what only another problem has."""
    own = {table.name: table for table in form.tables}

    def advice(since: int) -> str:
        return f"since the case has format {version}; format {since} would read it; to have that, set format = {since}"

    for name, table in _LATER_TABLES.items():
        is_given = plain(name) in source.plain_table_names if name not in overrides else overrides[name] is not None
        if is_given and name in own and name not in tables and table.since > version:
            warn(Fault(f"not read, {advice(table.since)}", source.table_label(table)))
        elif is_given and name not in own and table.since <= version and name not in overrides:
            fault = Fault(f"a {form.problem} case has no table {name}, so it is not read", source.table_label(table))
            (warn if "problem" in overrides else faults.add)(fault)
    for name, rows in tables.items():
        later = {plain(field.name): field.since for field in own[name].fields_after(version)}
        for column in (column for column in rows.frame if plain(column) in later):
            warn(Fault(f"kept as your own column, {advice(later[plain(column)])}", rows.label, None, column))


def _without_other_problems_keys(given: dict[str, Setting], form: Format) -> dict[str, Setting]:
    """A feeder may be studied as another problem, which has no use for the first one's settings."""
    others = {plain(field.name) for other in FORMATS.values() for field in other.settings}
    others -= {plain(field.name) for field in form.settings}
    return {key: setting for key, setting in given.items() if key not in others or setting.origin == "override"}


def _sheet(source: Source, table: Table, new_tables: Mapping[str, Any], encoding: str) -> Sheet | None:
    if table.name not in new_tables:
        return source.sheet(table, encoding)
    new = new_tables[table.name]
    if isinstance(new, str | os.PathLike):
        return read_sheet(Path(new), table.name, table.fields, encoding)
    return None if new is None else sheet_of_frame(new, f"table {table.name}", table.key)


def _rows(sheet: Sheet | None, table: Table, label: str, faults: Faults) -> Rows:
    needed = ", ".join(field.name for field in table.fields if field.required)
    if sheet is None:
        if table.required:
            raise InputError(Fault(f"this table is missing; add it, with the columns {needed}", label))
        return Rows(frame_of(table, []), label, [], faults)
    if all(cell == "" for row in sheet.rows for cell in row):
        advice = "" if table.required else ", or remove it"
        raise InputError(Fault(f"this table is empty; give it the columns {needed}{advice}", sheet.label))
    known_faults = len(faults)
    rows = parse_table(sheet, table, faults)
    if table.required and not len(rows) and len(faults) == known_faults:
        raise InputError(Fault("this table has no rows; fill it in", sheet.label))
    return rows


def _check_references(form: Format, tables: dict[str, Rows]) -> None:
    keys = {table.name: table.key for table in form.tables}
    for table in form.tables:
        for field in table.fields:
            if table.name in tables and field.refers_to in tables:
                ids = tables[field.refers_to][keys[field.refers_to]].tolist()
                tables[table.name].look_up(field.name, ids, f"the {field.refers_to} table")
