"""Numbers as they are written around the world. A number with two possible values is refused, never guessed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import quoted
from .schema import Field

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])(\d{2,3}(?P=group))*\d{3}((?P<mark>[.,])\d*)?", re.ASCII)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | _FULL_WIDTH
_CURRENCY_SIGNS = "$€£¥₹"
_OTHER_MARK = {".": ",", ",": "."}


class CellError(ValueError):
    """A cell that cannot be read. The caller knows where it is."""


@dataclass(frozen=True)
class Notation:
    """What a table shows of its own notation: the marks that it surely uses for decimals and for thousands."""

    decimal_marks: frozenset[str] = frozenset(".")
    thousands_marks: frozenset[str] = frozenset()

    @classmethod
    def seen_in(cls, columns: Iterable[tuple[Field, Iterable[object]]], delimiter: str) -> "Notation":
        decimal, thousands = set(), set()
        for field, cells in columns:
            for cell in cells:
                if not isinstance(cell, str) or ("," not in cell and "." not in cell):
                    continue
                text = _bare(cell, field).removesuffix("%").rstrip()
                if _TWO_READINGS.fullmatch(text):
                    if abs(float(text.replace(",", "").replace(".", ""))) > field.most:
                        decimal.add(text[-4])
                elif _PLAIN.fullmatch(text.replace(",", ".")):
                    decimal.add("," if "," in text else ".")
                elif grouped := _GROUPED.fullmatch(text):
                    thousands.add(grouped["group"])
                    decimal.add(grouped["mark"] or _OTHER_MARK.get(grouped["group"], ""))
        decimal.discard("")
        # Spreadsheets separate with semicolons where the comma is the decimal mark. Tabs say nothing.
        usual = {";": ",", "\t": ""}.get(delimiter, ".")
        return cls(frozenset(decimal or usual), frozenset(thousands))


def read_number(cell: str, field: Field, notation: Notation) -> float:
    text = _bare(cell, field)
    if field.fraction and text.endswith("%"):
        return float(f"{_read(text[:-1].rstrip(), cell, notation) / 100:.15g}")
    return _read(text, cell, notation)


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_PLAIN.fullmatch(cell.replace(",", ".")))
    return isinstance(cell, int | float)


def write_number(value: float) -> str:
    """The shortest text that reads back to the same value."""
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))


def _bare(cell: str, field: Field) -> str:
    if len(cell) > 100:
        return ""
    text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    return text.strip(_CURRENCY_SIGNS + " ") if field.money else text


def _read(text: str, cell: str, notation: Notation) -> float:
    if _TWO_READINGS.fullmatch(text):
        mark = text[-4]
        as_decimal, as_thousands = text.replace(",", "."), text.replace(mark, "")
        if notation.decimal_marks == {mark}:
            return float(as_decimal)
        if mark in notation.thousands_marks and mark not in notation.decimal_marks:
            return float(as_thousands)
        raise CellError(
            f"{quoted(cell)} is ambiguous: {mark!r} could mark decimals or thousands here; "
            f"write {as_thousands}, or {text}0 for the decimal"
        )
    if _PLAIN.fullmatch(pointed := text.replace(",", ".")):
        return float(pointed)
    if (grouped := _GROUPED.fullmatch(text)) and grouped["group"] != grouped["mark"]:
        return float(text.replace(grouped["group"], "").replace(",", "."))
    raise CellError(f"{quoted(cell)} is not a number; write it like -12.5, with no unit")
