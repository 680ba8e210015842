"""Branches and switching, as the plans of reconfiguration and expansion write them."""

import re
from collections.abc import Iterator

from ...arrays import Flags
from ...notation.draft import PlanDraft, text_in
from ...notation.links import Links
from ...notation.phrase import Phrase, UnclearError, fields_of
from ...sheets.schema import Field
from .study import Feeder

BRANCH_NAMES = ("switch", "line", "branch_id")
VERB = re.compile(r"(?i)(?<![\w\ue001-])(open(?:ed|s)?|close[ds]?)(?![\w-])")
_FILLERS = re.compile(r"(?i)(?<!\S)(?:the|are|is|none|(?:tie-?)?(?:switch(?:es)?|branch(?:es)?|lines?)|ties?)(?!\S)")


def branch_links(feeder: Feeder, can_change: Flags) -> Links:
    return Links("branch", feeder.branch_ids, feeder.bus_ids, feeder.from_bus, feeder.to_bus, can_change)


def branches_in(links: Links, phrase: Phrase, text: str) -> Iterator[int]:
    """The branches of a list with spaces or dashes between them."""
    if text.strip() and phrase.name(text) in links:
        yield links.find(phrase.name(text))
        return
    for word in re.findall(r"\S*\([^()]*\)|\S+", _FILLERS.sub(" ", re.sub("[:=]", " ", text))):
        parts = fields_of(word) or word.split("-")
        if len(parts) == 2 and fields_of(word):
            is_alone, pair = phrase.text.count("(") == 1, tuple(map(phrase.name, parts))
            if is_alone and links.joins(*pair) and all(map(links.knows, pair)):
                raise UnclearError(f"{phrase.name(word)} may be two branches, or the buses of one")
            if not is_alone:
                yield links.between(*pair)
                continue
        if links.knows(name := phrase.name(word)) or (len(parts) == 2 and not fields_of(word)):
            yield links.find(name)
        else:
            yield from (links.find(phrase.name(part)) for part in parts if part)


def name_branches(links: Links, draft: PlanDraft, column: str) -> None:
    """Fill a table's column of ids from the names in it, or else from two buses."""

    def branch(row: dict) -> str:
        name, ends = text_in(row, column), (text_in(row, "from_bus"), text_in(row, "to_bus"))
        if text_in(row, "asset").casefold() == "transformer":
            return name
        if not name:
            return links.ids[links.between(*ends)] if all(ends) else name
        if not links.knows(name):
            return name
        link = links.find(name)
        if name not in links and all(ends) and set(ends) != set(links.ends[link]):
            raise UnclearError(f"this is {links.described(link)}; correct the id or the buses")
        return links.ids[link]

    if column in draft.columns or {"from_bus", "to_bus"} <= set(draft.columns):
        draft.fill(column, column if column in draft.columns else "from_bus", branch)
    draft.used |= {"from_bus", "to_bus"}
    if links.named_by_buses:
        draft.remark("branches named by their buses")


def close_unless_open(draft: PlanDraft) -> None:
    if "open" in draft.columns and "open" not in draft.used:
        stated = draft.reader(Field("closed", "flag"))
        is_open = draft.reader(Field("open", "flag"))

        def closed(row: dict) -> int | str:
            word = text_in(row, "open").casefold()
            state = (
                stated(row) if not word else int(word == "closed") if word in ("open", "closed") else 1 - is_open(row)
            )
            if stated(row) not in (None, state):
                raise UnclearError("this contradicts the column closed; keep one of the two")
            return "" if state is None else state

        draft.fill("closed", "open", closed)
        draft.remark("1 in the column open as an open branch")
