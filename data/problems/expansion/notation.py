"""Expansion plans in short form: `5: 14MVA, 46: 5MVA; open 9; close 40; transformer 1: 31.5 MVA`."""

import re

import numpy as np

from ...arrays import Decision, Ints
from ...errors import quoted
from ...notation.draft import BUS_PAIR, PlanDraft, PlanNotation, text_in
from ...notation.links import Links
from ...notation.phrase import NUMBER, Phrase, UnclearError, fields_of, written
from ...notation.stages import by_stage
from ...sheets.numerals import write_number
from ..feeder.notation import BRANCH_NAMES, VERB, branch_links, branches_in, close_unless_open, name_branches
from .study import ExpansionStudy

_UNITS = re.compile(
    rf"(?i)(?:add )?(?:transformers?|substation)(?: at)?(?: bus)? (?P<bus>.+?) ?[=:] ?"
    rf"(?:(?P<times>\d{{1,4}}) ?[x×*] ?)?(?P<mva>{NUMBER})(?: ?MVA)?"
)
_BEFORE_CONDUCTOR = r" ?[=:] ?| with | ?\((?=[^(),]+\)$)|(?<=\d) (?=\d\S*[a-z]|[\d.]+ [a-z]+$)"
_LINE = re.compile(rf"(?i)(?:(?:build|upgrade) )?(?P<name>.+?)(?:{_BEFORE_CONDUCTOR})(?P<line>.+?)\)?")


def _links(study: ExpansionStudy) -> Links:
    return branch_links(study.feeder, study.can_close)


def _conductor(study: ExpansionStudy, name: str) -> str:
    """An id may be typed with other spaces or capitals, or as its number alone. What fits none is left as it is."""

    def squeezed(text: str) -> str:
        return re.sub(r"[\s_-]", "", text).replace(",", ".").casefold()

    if not name or name in study.conductor_ids:
        return name
    alike = [other for other in study.conductor_ids if squeezed(other) == squeezed(name)]
    alike = alike or [
        o for o in study.conductor_ids if re.fullmatch(rf"{re.escape(squeezed(name))}(?<=\d)[a-z]+", squeezed(o))
    ]
    if len(alike) > 1:
        raise UnclearError(
            f"{quoted(name)} may mean the conductor {' or '.join(map(quoted, alike))}; write one of those"
        )
    return alike[0] if alike else name


def complete(study: ExpansionStudy, draft: PlanDraft) -> None:
    def choice(row: dict) -> str:
        name = text_in(row, "choice")
        is_unit = text_in(row, "asset").casefold() == "transformer"
        return re.sub(r"(?i) ?MVA$", "", name) if is_unit else _conductor(study, name)

    has_changes = not {"choice", "open", "closed"}.isdisjoint(draft.columns)
    if "asset" not in draft.columns and has_changes:
        draft.fill("asset", "asset", lambda row: "branch")
        draft.remark("every row as a branch")
    if has_changes and ("choice" in draft.columns or "asset" in draft.used):
        draft.fill("choice", "choice", choice)
    close_unless_open(draft)
    name_branches(_links(study), draft, "id")


def read(study: ExpansionStudy, phrase: Phrase, draft: PlanDraft) -> None:
    """A verb holds for the bare names that follow it."""
    links, closes = _links(study), None
    draft.columns = ["asset", "id", "choice", "closed"]
    draft.remark("changes to the network as it stands")
    rows: dict[int, dict] = {}

    def change(line: int, link: int, column: str, value: str | int) -> None:
        if link not in rows:
            draft.add(line, asset="branch", id=links.ids[link])
            rows[link] = draft.rows[-1]
        if column in rows[link]:
            raise UnclearError(f"{links.described(link)} is named twice; keep one")
        rows[link][column] = value

    for text, line, _ in [] if phrase.is_nothing else phrase.clauses():
        with draft.at(line):
            text, stays_open = re.subn(r"(?i)(?<=\S) ?\(open\)$", "", text) if ":" in text else (text, 0)
            if (parts := fields_of(text)) and len(parts) > 1 and (closes is None or len(parts) > 2):
                text = f"{'-'.join(parts[:-1])}: {parts[-1]}"
            if units := _UNITS.fullmatch(text):
                for _ in range(int(units["times"] or 1)):
                    draft.add(line, asset="transformer", id=phrase.name(units["bus"]), choice=units["mva"])
            elif verb := VERB.match(text):
                closes = verb[0].casefold().startswith("close")
                for link in branches_in(links, phrase, text[verb.end() :]):
                    change(line, link, "closed", int(closes))
            elif work := _LINE.fullmatch(text):
                link, closes = links.find(phrase.name(work["name"])), None
                if VERB.fullmatch(work["line"]):
                    change(line, link, "closed", int(work["line"].casefold().startswith("close")))
                else:
                    change(line, link, "choice", _conductor(study, phrase.name(work["line"])))
                if stays_open:
                    change(line, link, "closed", 0)
            elif closes is None:
                raise UnclearError(f"{quoted(phrase.name(text))} has neither a conductor nor the word open or close")
            else:
                for link in branches_in(links, phrase, text):
                    change(line, link, "closed", int(closes))
    if links.named_by_buses:
        draft.remark("branches named by their buses")


def write(study: ExpansionStudy, decision: Decision) -> str:
    return by_stage(study.horizon.stage_ids, (_written(study, *step) for step in study.steps(decision)))


def _written(study: ExpansionStudy, closed: dict[int, tuple[int, int]], conductors: dict[int, str], units: Ints) -> str:
    feeder = study.feeder
    parts = [", ".join(f"{written(feeder.branch_ids[b])}: {written(name)}" for b, name in conductors.items())]
    implied = {b: 1 if study.is_route[b] and b in conductors else before for b, (before, _) in closed.items()}
    for verb, state in (("open", 0), ("close", 1)):
        if switched := [feeder.branch_ids[b] for b, (_, now) in closed.items() if now == state != implied[b]]:
            parts.append(f"{verb} {', '.join(map(written, switched))}")
    for unit in np.flatnonzero(units):
        bus = written(feeder.bus_ids[study.substation_bus[study.unit_substation[unit]]])
        times = f"{units[unit]} x " if units[unit] > 1 else ""
        parts.append(f"transformer {bus}: {times}{write_number(study.unit_mva[unit])} MVA")
    return "; ".join(filter(None, parts))


def example(study: ExpansionStudy) -> str:
    choice, units = np.zeros(len(study.is_route), dtype=np.int64), np.zeros(len(study.unit_mva), dtype=np.int64)
    offered = np.isfinite(study.choice_cost[:, 1:])
    for branch in np.flatnonzero(offered.any(axis=1))[-2:]:
        choice[branch] = 1 + offered[branch].argmax()
    units[:1] = 1
    decision = study.join(study.feeder.closed | (study.is_route & (choice > 0)), choice, units)
    return write(study, np.tile(decision, study.horizon.stages))


NOTATION = PlanNotation(
    {
        **BUS_PAIR,
        "id": ("branch", *BRANCH_NAMES, "route"),
        "choice": ("conductor", "cable", "type"),
        "closed": ("status", "state"),
        "open": ("opened",),
    },
    complete,
    read,
    write,
    example,
)
