"""A plan in short form: its text, tidied and cut into clauses."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, quoted
from ..sheets.cells import as_text
from ..sheets.sheet import as_cell, tidy

NUMBER = r"\d+(?:\.\d+)?(?:e[+-]?\d+)?"
NOTHING = "nothing"

_MOST_CLAUSE_CHARACTERS = 2000
_QUOTED = re.compile(r'"(?:[^"\\\n]|\\.)*"?|(?<!\w)\'[^\'\n]*\'')
# A quoted name stands as a mark of private use around its number, so no rule reads into it.
_MARK = re.compile("\ue000(\\d+)\ue001")
# As in x[2,6] = 4, but not in open [7, 9].
_INDEX = re.compile(r"\[([^\[\]]{1,200})\](?= ?[=:])")
_SIGNS = str.maketrans({**dict.fromkeys("–—−‐‑→", "-"), "$": "", "“": '"', "”": '"', "\t": " ", "\r": "\n"})
_PLAIN_NAME = re.compile(r"\d+|[^\W\d]\w*|\d+(?:\.\d+)?[^\W\d]\w*")
_KEYWORDS = re.compile(
    r"(?i)and|at|in|x\d*|none|nothing|(open|close|bus|node|switch|branch|line|tie|route|corridor|build|upgrade|add)\w*"
    r"|transformers?|substations?|fixed|are|is|the|with|to"
)


class UnclearError(Exception):
    """Why some words cannot be read, or can be read in two ways."""


class Clause(NamedTuple):
    """`group` counts the lines and semicolons before it."""

    text: str
    line: int
    group: int


class Phrase:
    def __init__(self, text: str) -> None:
        self._names: list[str] = []
        text = _QUOTED.sub(self._hidden, text.replace("\r\n", "\n").replace("“", '"').replace("”", '"'))
        text = re.sub(r"(?m)^ *(#(?!\d)|```).*", "", tidy(f".{text}")[1:].translate(_SIGNS))
        text = re.sub(r"_\{([^{}]{0,200})\}", lambda index: index[1].replace(",", "-"), text)
        text = re.sub(r" ?(?:-+>?|<->) ?", "-", re.sub(r" +", " ", text.replace("\\", " ")))
        is_list = len(re.findall(r"\[[^\[\]]*,", text)) < 2
        text = _INDEX.sub(lambda index: f"({index[1]})" if "," in index[1] else index[1], text)
        text = text if is_list or re.search(r"[^\W\d]", text) else re.sub(r"\[([^\[\]]{0,200})\]", r"(\1)", text)
        self.text = re.sub(r"[\[\]{}]", " ", text).rstrip().removesuffix(".")

    def _hidden(self, match: re.Match[str]) -> str:
        try:
            self._names.append(json.loads(match[0]) if match[0][0] == '"' else match[0][1:-1])
        except ValueError:
            self._names.append(match[0].strip('"'))
        return f"\ue000{len(self._names) - 1}\ue001"

    def name(self, words: str) -> str:
        """The words as they were written, without quotes."""
        return _MARK.sub(lambda mark: "".join(self._names[int(mark[1]) : int(mark[1]) + 1]), words.strip())

    @property
    def is_nothing(self) -> bool:
        return self.text.strip().casefold() in (NOTHING, "none", "no change", "no changes", "do nothing")

    def clauses(self) -> Iterator[Clause]:
        """Cut at lines, semicolons, commas and `and`, except within round brackets. A comma in 1,200 kvar is no cut."""
        group = 0
        for number, line in enumerate(self.text.split("\n"), start=1):
            line = re.sub(
                r"(?i)((?:[:=(] ?|(?:^|[,;]) ?(?=\d+,\d+ ?kvar (?:at|on) ))\d{1,3}),(\d{3} ?kva)", r"\1\2", line
            )
            for part in line.split(";"):
                for text in re.findall(r"(?:\([^()]{0,200}\)|[^,])+", re.sub(r"(?i) (and|&) ", ",", part)):
                    if len(text) > _MOST_CLAUSE_CHARACTERS:
                        raise UnclearError(f"{quoted(text)} is too long for one item; put commas between the items")
                    if text.strip():
                        yield Clause(text.strip(), number, group)
                group += 1


def fields_of(clause: str) -> list[str] | None:
    """The parts of `(a, b, c)`."""
    match = re.fullmatch(r"\(([^()]*)\)", clause.strip())
    return None if match is None else [part.strip() for part in match[1].split(",")]


def written(name: str) -> str:
    """An id as the short form has it: in quotes, unless nothing else could be read into it."""
    is_plain = _PLAIN_NAME.fullmatch(name) and not _KEYWORDS.fullmatch(name) and name.isascii()
    return name if is_plain else json.dumps(name, ensure_ascii=False).replace("“", r"\u201c").replace("”", r"\u201d")


def text_of(plan: object) -> str:
    """A list or a dict in short form."""
    if isinstance(plan, pd.Series):
        plan = plan.tolist() if isinstance(plan.index, pd.RangeIndex) else plan.to_dict()
    if isinstance(plan, Mapping):
        return "\n".join(f"{_item(key)}: {_value(value)}" for key, value in plan.items()) or NOTHING
    if isinstance(plan, list | tuple | set | frozenset | range | np.ndarray):
        return ", ".join(map(_item, plan)) + "," if len(plan) else NOTHING
    raise InputError(f"A plan is a table, a file, a text, a list or a dict, not a {type(plan).__name__}.")


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return " ".join(f"{_item(size)}@{_item(when)}" for when, size in value.items())
    is_list = isinstance(value, list | set | frozenset | np.ndarray)
    return " ".join(map(_item, value)) if is_list else _item(value)  # type: ignore[call-overload]


def _item(item: object) -> str:
    if isinstance(item, tuple | list | np.ndarray):
        return f"({', '.join(map(_item, _flat(item)))})"
    cell = as_cell(item)
    return as_text(int(cell) if isinstance(cell, bool) else cell)


def _flat(items: tuple | list | np.ndarray) -> list[object]:
    return [part for item in items for part in (item if isinstance(item, tuple | list) else [item])]
