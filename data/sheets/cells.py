"""One cell or setting, from what was written to the value of its field."""

import unicodedata
from typing import Any

from .. import limits
from ..errors import quoted
from .names import plain
from .numerals import CellError, Notation, looks_numeric, read_number, write_number
from .schema import Field
from .sheet import Cell, Unreadable

# Spreadsheets save TRUE and FALSE in the language of their menus.
_YES = {"yes", "y", "true", "t", "on", "wahr", "ja", "vrai", "oui", "verdadero", "verdadeiro", "vero", "sí", "sim"}
_NO = {"no", "n", "false", "f", "off", "falsch", "nein", "faux", "non", "falso", "não"}
_SWITCH_STATES = {"closed": 1, "open": 0}
_UNLIMITED = {"inf", "+inf", "infinity", "unlimited", "∞"}


def read_cell(cell: Cell, field: Field, notation: Notation) -> Any:
    """The cell's value, or the field's default (which may be None) if it is blank."""
    if isinstance(cell, Unreadable):
        raise CellError(cell.reason)
    if cell == "" or (field.unlimited and str(cell).casefold() in _UNLIMITED):
        if field.needs_value:
            zero_fits = not field.is_text and field.above is None and field.least <= 0
            raise CellError("a value is needed here" + ("; write 0 if that is meant" if zero_fits else ""))
        return field.default
    if field.endless is not None and _is_infinity(str(cell).casefold(), field.endless):
        return field.endless
    if field.is_text:
        return _text(cell, field)
    if field.kind == "flag":
        return _flag(cell, field)
    return _number(cell, field, notation)


def as_text(cell: Cell) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    return write_number(cell) if isinstance(cell, float) else str(cell)


def _is_infinity(word: str, infinity: float) -> bool:
    """The word "unlimited" has no sign."""
    if infinity > 0:
        return word in _UNLIMITED
    return word == "unlimited" or (word[0] in "-−" and word[1:] in _UNLIMITED)


def _text(cell: Cell, field: Field) -> str:
    text = as_text(cell)
    if field.choices:
        for choice in field.choices:
            if plain(choice) == plain(text):
                return choice
        raise CellError(f"{quoted(text)} is not a choice; write one of {', '.join(field.choices)}")
    if field.kind == "id":
        if len(text) > limits.ID_CHARACTERS:
            raise CellError(f"an id has at most {limits.ID_CHARACTERS} characters; shorten it")
        if not text.isprintable() and any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
            raise CellError(f"{quoted(text)} holds a line break or control character; remove it")
    return text


def _flag(cell: Cell, field: Field) -> int:
    word = as_text(cell).casefold()
    if looks_numeric(word) and (number := float(word.replace(",", "."))) in (0, 1):
        return int(number)
    if word in _YES or word in _NO:
        return int(word in _YES)
    if field.name == "closed" and word in _SWITCH_STATES:
        return _SWITCH_STATES[word]
    raise CellError(f"{quoted(cell)} is neither yes nor no; write 1 or 0")


def _number(cell: Cell, field: Field, notation: Notation) -> float | int:
    if isinstance(cell, bool) or not isinstance(cell, str | int | float):
        raise CellError(f"{quoted(cell)} is not a number")
    try:
        value = read_number(cell, field, notation) if isinstance(cell, str) else cell
    except CellError as error:
        if field.needs_value or any(letter.isdigit() for letter in str(cell)):
            raise
        raise CellError(f"{error}, or leave it blank") from None
    advice = f"; {field.advice}" if field.advice else ""
    if field.above is not None and value <= field.above:
        raise CellError(f"must be above {field.above:g}, not {quoted(cell)}{advice}")
    if value < field.least:
        raise CellError(f"must be at least {field.least:g}, not {quoted(cell)}{advice}")
    if value > field.most and not (field.unlimited and field.most == limits.MAGNITUDE and value < 1e308):
        raise CellError(f"must be at most {field.most:g}, not {quoted(cell)}{advice}")
    if field.kind == "number":
        return float(value) + 0.0  # no negative zero, which would change the digest
    if value != int(value):
        raise CellError(f"must be a whole number, not {quoted(cell)}")
    return int(value)
