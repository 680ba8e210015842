"""Switching states as papers print them: `open 7, 9, 14, 32, 37`."""

import re

import numpy as np

from ...arrays import Decision
from ...notation.draft import BUS_PAIR, PlanDraft, PlanNotation, text_in
from ...notation.links import Links
from ...notation.phrase import Phrase, UnclearError, written
from ..feeder.notation import BRANCH_NAMES, VERB, branch_links, branches_in, close_unless_open, name_branches
from .study import ReconfigurationStudy

_STATE = re.compile(r"(?i)(?P<name>.+?)(?: ?[=:] ?| (?=[oc]))(?P<state>[01]|open|closed?|true|false)")


def complete(study: ReconfigurationStudy, draft: PlanDraft) -> None:
    names_branches = "branch" in draft.columns or "from_bus" in draft.columns
    if "open" in draft.columns and not names_branches:
        _from_lists(study, draft)
        return
    close_unless_open(draft)
    name_branches(branch_links(study.feeder, study.feeder.switchable), draft, "branch")
    if len(draft.rows) < len(study.feeder.branch_ids):
        draft.remark("every branch that is not listed as closed")


def _from_lists(study: ReconfigurationStudy, draft: PlanDraft) -> None:
    """The columns open and close hold switches, one or more in a cell."""
    links = branch_links(study.feeder, study.feeder.switchable)
    states: dict[int, bool] = {}
    for number, row in zip(draft.numbers, draft.rows, strict=True):
        for column in ("open", "close"):
            with draft.at(number, column):
                cell = text_in(row, column)
                phrase = Phrase(written(cell) if cell in links else cell)
                for clause in phrase.clauses():
                    _add(links, states, [(link, column == "close") for link in branches_in(links, phrase, clause.text)])
    closed, how = _whole_state(study, states)
    others = [{name: cell for name, cell in row.items() if name not in ("open", "close")} for row in draft.rows]
    draft.rows, draft.numbers, draft.used = [], [], {"open", "close"}
    for place, (name, state) in enumerate(zip(links.ids, closed.tolist(), strict=True)):
        draft.add(0, **{**(others[place] if place < len(others) else {}), "branch": name, "closed": int(state)})
    draft.remark(how)


def _add(links: Links, states: dict[int, bool], named: list[tuple[int, bool]]) -> None:
    for link, state in named:
        if link in states:
            raise UnclearError(f"{links.described(link)} is named twice; keep one")
        states[link] = state


def read(study: ReconfigurationStudy, phrase: Phrase, draft: PlanDraft) -> None:
    feeder, links = study.feeder, branch_links(study.feeder, study.feeder.switchable)
    words = re.split(r"[\s,;]+", phrase.text.strip(" \n,"))
    if len(words) == len(links.ids) > 2 and set(words) <= {"0", "1"}:
        closed, how = np.array(words) == "1", "1 for closed and 0 for open, for every branch in the case's order"
    elif phrase.is_nothing:
        closed, how = feeder.closed, "the network as it stands"
    else:
        states = _states(links, phrase, draft)
        if not (states or draft.faults or "none" in phrase.text.casefold()):
            raise UnclearError("this names no branch")
        closed, how = _whole_state(study, states)
    draft.remark(how)
    if links.named_by_buses:
        draft.remark("branches named by their buses")
    for name, state in zip(links.ids, closed.tolist(), strict=True):
        draft.add(0, branch=name, closed=int(state))


def _states(links: Links, phrase: Phrase, draft: PlanDraft) -> dict[int, bool]:
    """A verb holds for the names that follow it. A name with none is an open switch."""
    states: dict[int, bool] = {}
    closes = has_bare_names = False
    for clause in phrase.clauses():
        with draft.at(clause.line):
            named: list[tuple[int, bool]] = []
            if (match := _STATE.fullmatch(clause.text)) and links.knows(phrase.name(match["name"])):
                is_closed = match["state"].casefold() in ("1", "close", "closed", "true")
                if is_closed and has_bare_names:
                    raise UnclearError("it is not clear which branches are closed; put the word close before them")
                named.append((links.find(phrase.name(match["name"])), is_closed))
            else:
                parts = VERB.split(clause.text)
                has_bare_names |= not VERB.search(clause.text)
                if len(parts) == 3 and not parts[2].strip() and any(True for _ in branches_in(links, phrase, parts[0])):
                    if parts[1].casefold().startswith("close"):
                        raise UnclearError("it is not clear which branches are closed; put the word close before them")
                    parts = ["", parts[1], parts[0]]
                for place, part in enumerate(parts):
                    closes = part.casefold().startswith("close") if place % 2 else closes
                    named += [] if place % 2 else [(link, closes) for link in branches_in(links, phrase, part)]
            _add(links, states, named)
    return states


def _whole_state(study: ReconfigurationStudy, states: dict[int, bool]) -> tuple[np.ndarray, str]:
    """The named states, and what they imply for the other branches."""
    feeder, closing = study.feeder, sum(states.values())
    if not closing:
        closed, how = feeder.closed | feeder.switchable, "the open switches, with every other switch closed"
    elif closing == len(states) == (~feeder.is_source).sum():
        closed, how = np.zeros_like(feeder.closed), "the closed branches, with every other open"
    else:
        closed, how = feeder.closed.copy(), "changes to the network as it stands"
    closed[list(states)] = list(states.values())
    return closed, how


def write(study: ReconfigurationStudy, decision: Decision) -> str:
    feeder = study.feeder

    def names(which: np.ndarray) -> str:
        return ", ".join(written(feeder.branch_ids[branch]) for branch in np.flatnonzero(which)) or "none"

    if (decision > (feeder.closed | feeder.switchable)).any():
        return f"close {names(decision > feeder.closed)}; open {names(decision < feeder.closed)}"
    return f"open {names(decision == 0)}"


def example(study: ReconfigurationStudy) -> str:
    is_open = ~study.feeder.closed
    return write(study, 1 - (is_open & (np.cumsum(is_open) <= 20)))


NOTATION = PlanNotation(
    {
        **BUS_PAIR,
        "branch": (*BRANCH_NAMES, "id"),
        "closed": ("status", "state"),
        "close": (),
        "open": ("opened", "is_open", "open_switch", "open_switches", "open_branch", "open_branches"),
    },
    complete,
    read,
    write,
    example,
)
