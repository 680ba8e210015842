"""The keys of case.toml, and their overrides."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import Fault, Faults, InputError, quoted
from ..files import read_bytes
from ..problems.format import FORMAT_VERSION, Format
from ..problems.formats import FORMATS
from ..sheets.cells import read_cell
from ..sheets.delimited import decode
from ..sheets.names import did_you_mean, nearest_field, plain
from ..sheets.numerals import CellError, Notation, write_number
from ..sheets.schema import Field
from ..sheets.sheet import Setting, as_cell

_MOST_DOTS = 20
_TEXT = re.compile(
    r"""(?s)"{3}(?:\\.|[^\\])*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#[^\n]*"""
)
_VERSION = Field("format", "whole", required=True, least=1)
_PROBLEM = Field("problem", "text", required=True, choices=tuple(FORMATS))
_COMMON = (_VERSION, _PROBLEM, *(Field(name, "id", default="") for name in ("currency", "description", "encoding")))


def read_toml(path: Path) -> list[Setting]:
    text = decode(read_bytes(path, limits.SETTINGS_BYTES), str(path))
    for row, line in enumerate(_TEXT.sub(lambda found: "\n" * found[0].count("\n"), text).split("\n"), start=1):
        if line.count(".") > _MOST_DOTS:  # the parser's work grows with the square of a dotted key's length
            raise InputError(Fault("no setting has this many dots; write the line as key = value", str(path), row))
    try:
        values = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        advice = 'write each line as key = value, with text in straight quotes ("fixed") and a point for decimals'
        raise InputError(Fault(f"{error}; {advice}", str(path))) from None
    return [Setting(key, value, str(path)) for key, value in values.items()]


def toml_text(values: Mapping[str, object]) -> str:
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in values.items())


def merge(given: list[Setting], overrides: list[Setting]) -> dict[str, Setting]:
    """Settings by their plain names, with the overrides on top."""
    merged: dict[str, Setting] = {}
    for setting in given:
        if merged.setdefault(plain(setting.key), setting) is not setting:
            raise InputError(Fault(f"{quoted(setting.key)} is given twice; keep one", setting.origin))
    return merged | {plain(setting.key): setting for setting in overrides}


def find_format(settings: Mapping[str, Setting], label: str) -> tuple[Format, int]:
    """The problem's format and the case's version, which comes first: nothing else in a newer file is certain."""
    faults = Faults()
    version = _read(_VERSION, settings, label, faults)
    if version is not None and version > FORMAT_VERSION:
        message = f"format {version} is newer than this gridbound, which reads up to {FORMAT_VERSION}; upgrade it"
        raise InputError(Fault(message, settings["format"].origin))
    problem = _read(_PROBLEM, settings, label, faults)
    faults.raise_any()
    return FORMATS[problem], version


def read_settings(settings: Mapping[str, Setting], form: Format, label: str, faults: Faults) -> dict[str, Any]:
    """Every common key and every key of the problem, with None for one that is absent and has no default."""
    fields = (*_COMMON, *form.settings)
    names = [field.name for field in fields]
    later = {plain(field.name): field.since for field in FORMATS[form.problem].settings if field.name not in names}
    for key, setting in settings.items():
        if key in later:
            message = f"{quoted(setting.key)} is a key of format {later[key]}; to use it, set format = {later[key]}"
            faults.add(Fault(message, setting.origin))
        elif key not in map(plain, names):
            alike = nearest_field(setting.key, fields)
            hint = did_you_mean(alike.name if alike else setting.key, names)
            keys = ", ".join(field.name for field in form.settings)
            message = f"{quoted(setting.key)} is not a key of a {form.problem} case{hint}; the keys are {keys}"
            faults.add(Fault(message, setting.origin))
    return {field.name: _read(field, settings, label, faults) for field in fields}


def _read(field: Field, settings: Mapping[str, Setting], label: str, faults: Faults) -> Any:
    setting = settings.get(plain(field.name))
    if setting is None:
        if field.required:
            example = FORMAT_VERSION if field is _VERSION else " or ".join(f'"{word}"' for word in field.choices)
            faults.add(Fault(f"the key {field.name} is missing; add {field.name} = {example or '...'}", label))
        return field.default
    cell = as_cell(setting.value)
    if not field.is_text and str(cell).casefold() == "none":
        cell = ""
    if field.is_text and isinstance(cell, str) and len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1]
    try:
        return read_cell(cell, field, Notation.seen_in([(field, [cell])], ""))
    except CellError as error:
        faults.add(Fault(f"{field.name}: {error}", setting.origin))
        return None


def _toml_value(value: object) -> str:
    if isinstance(value, int | float):
        return write_number(value)
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
