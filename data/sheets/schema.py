"""The vocabulary in which each problem describes its case and plan."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from .. import limits


@dataclass(frozen=True)
class Field:
    """A column or a setting.

    A `required` field must be there and filled in; with `blank` its cells may be empty. An `id` is text that names
    something, and `refers_to` is the table whose ids it takes. A number lies within `least` and `most`, and over
    `above`. `unlimited` reads "inf" as blank. Where a blank is 0, `endless` is the infinity that may be written.
    `fraction` reads "4%" as 0.04. `advice` follows a range error.
    `mistaken` lists what other tools call the field: such a name is pointed out, and never read in its place.
    The case formats from `since` to `until` have the field.
    """

    name: str
    kind: Literal["id", "text", "number", "whole", "flag"] = "number"
    required: bool = False
    blank: bool = False
    default: Any = None
    least: float = -limits.MAGNITUDE
    above: float | None = None
    most: float = limits.MAGNITUDE
    choices: tuple[str, ...] = ()
    refers_to: str = ""
    unlimited: bool = False
    endless: float | None = None
    fraction: bool = False
    money: bool = False
    advice: str = ""
    mistaken: tuple[str, ...] = ()
    since: int = 1
    until: float = math.inf

    def is_in(self, version: int) -> bool:
        return self.since <= version <= self.until

    @property
    def is_text(self) -> bool:
        return self.kind in ("id", "text")

    @property
    def needs_value(self) -> bool:
        return self.required and not self.blank


def price(name: str, *, required: bool = False, default: float | None = None, **more: Any) -> Field:
    return Field(name, required=required, default=default, least=0, money=True, **more)


def reference(name: str, table: str, *, required: bool = True, **more: Any) -> Field:
    return Field(name, "id", required=required, refers_to=table, **more)


@dataclass(frozen=True)
class Table:
    """`key` is the column of unique ids that indexes the frame. Where it is not required, rows are numbered from 1.

    With `named_columns`, the user's own columns are data whose names are ids, as load profiles are.
    """

    name: str
    fields: tuple[Field, ...]
    key: str = ""
    required: bool = True
    named_columns: bool = False
    since: int = 1

    def of_version(self, version: int) -> "Table":
        return replace(self, fields=tuple(field for field in self.fields if field.is_in(version)))

    def fields_after(self, version: int) -> list[Field]:
        """Those that only later formats have."""
        known = {field.name for field in self.of_version(version).fields}
        return [field for field in self.fields if field.name not in known]
