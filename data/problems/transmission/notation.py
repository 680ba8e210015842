"""Transmission plans as papers print them: `n2-6 = 4, n3-5 = 1`."""

import re
from collections import Counter
from itertools import groupby

import numpy as np

from ...arrays import Decision
from ...errors import quoted
from ...notation.draft import BUS_PAIR, PlanDraft, PlanNotation, text_in
from ...notation.links import Links
from ...notation.phrase import Clause, Phrase, UnclearError, fields_of, written
from ...notation.stages import by_stage
from .study import TransmissionStudy

_COUNT = r"\+?(?P<count>\d+)(?:\.0+)?(?: ?(?:new )?(?:circuits?|lines?))?"
_NEXT_EQUATION = re.compile(r"(?<=\d) (?=[^\s=:]+ ?[=:] ?\d)")
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<name>.+?) ?[=:] ?{_COUNT}",
        rf"(?P<name>.+?)(?: x| ?[×*]) ?{_COUNT}",
        rf"(?P<name>.+?) ?\({_COUNT}\)",
        rf"{_COUNT}(?: ?[x×*] | ?[×*(] ?| (?:in|on) )(?P<name>[^()]+?|\(.+\))\)?",
        rf"(?P<name>\S+-\S+) {_COUNT}",
    )
]


def _links(study: TransmissionStudy) -> Links:
    return Links("corridor", study.corridor_ids, study.bus_ids, study.from_bus, study.to_bus, study.max_new > 0)


def complete(study: TransmissionStudy, draft: PlanDraft) -> None:
    """A name that is no id may be two buses. What is neither is left for `decode` to refuse."""
    links = _links(study)

    def corridor(row: dict) -> str:
        name = text_in(row, "corridor")
        return links.ids[links.find(name)] if name and links.knows(name) else name

    if "corridor" in draft.columns:
        draft.fill("corridor", "corridor", corridor)
    if links.named_by_buses:
        draft.remark("corridors named by their buses")


def read(study: TransmissionStudy, phrase: Phrase, draft: PlanDraft) -> None:
    links, clauses = _links(study), [] if phrase.is_nothing else list(phrase.clauses())
    clauses = [clause._replace(text=text) for clause in clauses for text in _NEXT_EQUATION.split(clause.text)]
    draft.columns = ["corridor", "new_circuits"]
    draft.remark("new circuits by corridor, and none elsewhere")
    words = [word for clause in clauses for word in clause.text.split()]
    if len(words) == len(links.ids) > 3 and all(map(str.isdecimal, words)) and "0" in words and "0" not in links:
        draft.remarks = ["the new circuits of every corridor, in the case's order"]
        for name, word in zip(links.ids, words, strict=True):
            draft.add(clauses[0].line, corridor=name, new_circuits=word)
        return
    uncounted: Counter[int] = Counter()
    groups = [list(group) for _, group in groupby(clauses, key=lambda clause: clause.group)]
    for group in groups:
        for clause in _as_triple(links, phrase, group, is_alone=len(groups) == 1) or group:
            with draft.at(clause.line):
                link, count = _circuits(links, phrase, clause.text)
                if count is None and not re.search(r"[-(]", clause.text) and _may_be_bus(links, phrase, group, clauses):
                    raise UnclearError(
                        f"{quoted(phrase.name(clause.text))} may be a corridor or a bus; write two buses as 1-2, "
                        "and give each corridor its number of circuits"
                    )
                if count is None:
                    uncounted[link] += 1
                else:
                    draft.add(clause.line, corridor=links.ids[link], new_circuits=count)
    for link, times in uncounted.items():
        draft.remark("one circuit each time that a corridor is named with no number")
        draft.add(clauses[0].line, corridor=links.ids[link], new_circuits=times)
    if links.named_by_buses:
        draft.remark("corridors named by their buses")


def _may_be_bus(links: Links, phrase: Phrase, group: list[Clause], clauses: list[Clause]) -> bool:
    """Whether a bare id stands in a pair of buses, or among numbers of circuits."""
    is_pair = len(group) == 2 and links.joins(*(phrase.name(clause.text) for clause in group))
    return is_pair or not all(links.knows(phrase.name(re.sub(r"(?i)^(?:add|build) ", "", c.text))) for c in clauses)


def _as_triple(links: Links, phrase: Phrase, group: list[Clause], is_alone: bool) -> list[Clause] | None:
    """A line of from, to and n."""
    words = [word for clause in group for word in clause.text.split()]
    if len(words) != 3 or not words[2].isdecimal() or not links.joins(*map(phrase.name, words[:2])):
        return None
    if is_alone and all(word in links for word in words):
        raise UnclearError(f"{', '.join(words)} may be three corridors, or two buses and a number of circuits")
    return [group[0]._replace(text=f"({', '.join(words)})")]


def _circuits(links: Links, phrase: Phrase, text: str) -> tuple[int, str | None]:
    if (parts := fields_of(text)) and len(parts) == 3:
        return links.between(phrase.name(parts[0]), phrase.name(parts[1])), parts[2]
    if parts and len(parts) == 2 and parts[1].isdecimal() and links.knows(first := phrase.name(parts[0])):
        if links.joins(first, parts[1]):
            raise UnclearError(f"{quoted(text)} may be two buses, or a corridor and its number of circuits")
        return links.find(first), parts[1]
    text = re.sub(r"(?i)^(?:add|build) ", "", text)
    text = re.sub(r"^\(([^(),]+-[^(),]+)\) ?", r"\1 ", text).strip()
    if links.knows(phrase.name(text)):
        return links.find(phrase.name(text)), None
    if (equation := re.fullmatch(r"(.+?) ?[=:] ?(\S+)", text)) and links.knows(phrase.name(equation[1])):
        return links.find(phrase.name(equation[1])), equation[2].removeprefix("+")
    matches = [match for form in _FORMS if (match := form.fullmatch(text))]
    match = next((match for match in matches if links.knows(phrase.name(match["name"]))), next(iter(matches), None))
    return (links.find(phrase.name(match["name"])), match["count"]) if match else (links.find(phrase.name(text)), None)


def write(study: TransmissionStudy, decision: Decision) -> str:
    links = _links(study)

    def name(link: int) -> str:
        by_buses = "n{}-{}".format(*links.ends[link])
        try:
            is_clear = all(map(str.isdecimal, links.ends[link])) and links.find(by_buses) == link
        except UnclearError:
            is_clear = False
        return by_buses if is_clear else written(links.ids[link])

    parts = (", ".join(f"{name(c)}={new[c]}" for c in np.flatnonzero(new).tolist()) for new in study.added(decision))
    return by_stage(study.horizon.stage_ids, parts)


def example(study: TransmissionStudy) -> str:
    added = np.zeros((study.horizon.stages, len(study.max_new)), dtype=np.int64)
    added[0, np.flatnonzero(study.max_new)[:2]] = 1
    return write(study, added.ravel())


NOTATION = PlanNotation(
    {
        **BUS_PAIR,
        "corridor": ("id", "line", "branch", "route", "right_of_way", "corridor_id"),
        "new_circuits": ("n", "nij", "circuits", "new", "added", "count", "number", "new_lines", "lines"),
    },
    complete,
    read,
    write,
    example,
)
