"""Matching names as people type them, and spotting the near misses."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

from ..errors import quoted
from .schema import Field

_UNIT = re.compile(
    r"(_(per|pu|[kmg]?(w|wh|va|var|v|a|m)|amps?|ohms?|mi|miles?|ft|[ckfh]|pct|percent|years?|usd|eur))+$"
)


def plain(name: object) -> str:
    """A name without case, spaces or punctuation, so that "Demand (MW)" is demand_mw."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(name)).casefold()))


def is_misspelling(name: str, known: str) -> bool:
    """Whether one slip of the keyboard, or two in a long word, could have made `name` of `known`."""
    typed, meant = plain(name), plain(known)
    allowed = 0 if len(meant) < 3 else 1 if len(meant) < 8 else 2
    return abs(len(typed) - len(meant)) <= allowed and _slips(typed, meant, allowed)


def nearest_field(name: str, fields: Iterable[Field]) -> Field | None:
    """The field that `name` misspells, gives in another unit or none, or calls by another tool's name."""
    if name.casefold().startswith("my_"):  # how messages tell users to mark their own columns
        return None
    fields = list(fields)
    stem = _without_unit(name)
    for field in fields:
        if is_misspelling(name, field.name) or plain(name) in map(plain, field.mistaken):
            return field
    return next((field for field in fields if len(field.name) > 1 and stem == _without_unit(field.name)), None)


def did_you_mean(name: str, known: Collection[str]) -> str:
    """The end of a message about an unknown name; empty if nothing is like it."""
    alike = [other for other in known if _loosely(other) == _loosely(name)]
    if not alike and len(known) <= 2000 and not name.isdigit():
        alike = difflib.get_close_matches(name[:200], list(known), n=1, cutoff=0.75)
    return f" (did you mean {quoted(alike[0])}?)" if alike else ""


def _loosely(name: str) -> str:
    """What is left of an id when a spreadsheet has taken it for a number."""
    return name.casefold().removesuffix(".0").lstrip("0")


def _without_unit(name: str) -> str:
    return plain(_UNIT.sub("", re.sub(r"[\W_]+", "_", name[:200].casefold()).strip("_")))


def _slips(typed: str, meant: str, allowed: int) -> bool:
    while typed and meant and typed[0] == meant[0]:
        typed, meant = typed[1:], meant[1:]
    if not typed or not meant or not allowed:
        return max(len(typed), len(meant)) <= allowed
    repairs = [(typed[1:], meant), (typed, meant[1:]), (typed[1:], meant[1:])]
    if typed[:2] == meant[:2][::-1]:
        repairs.append((typed[2:], meant[2:]))
    return any(_slips(rest, other, allowed - 1) for rest, other in repairs)
