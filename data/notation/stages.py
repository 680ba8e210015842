"""Plans over stages in short form: `stage 2025: …; stage 2030: …`, each part in the problem's own notation."""

import copy
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..errors import quoted
from .draft import PlanDraft, PlanNotation, text_in
from .phrase import NOTHING, Phrase, UnclearError, written

_MARK = re.compile(r"(?i)(?<![\w-])(?:in )?stage ([^:;,=\n]+):")
_OTHER_NAMES = ("year", "period", "phase")
_UNSTAGED = "what has no stage in the first"


def by_stage(stage_ids: Sequence[str], parts: Iterable[str]) -> str:
    """One short form from each stage's, which is empty if nothing changes."""
    if not stage_ids:
        return next(iter(parts)) or NOTHING
    named = (f"stage {written(name)}: {part}" for name, part in zip(stage_ids, parts, strict=True) if part)
    return "; ".join(named) or NOTHING


def with_stages(notation: PlanNotation) -> PlanNotation:
    def read(study: Any, phrase: Phrase, draft: PlanDraft) -> None:
        pieces, lines = _MARK.split(phrase.text), 0
        for name, text in zip(["", *pieces[1::2]], pieces[::2], strict=True):
            if name and phrase.name(name) not in study.horizon.stage_ids:
                known = ", ".join(map(quoted, study.horizon.stage_ids))
                raise UnclearError(f"{quoted(phrase.name(name))} is not in the case's stages, which are {known}")
            part, first = copy.copy(phrase), len(draft.rows)
            part.text, lines = "\n" * lines + text.rstrip("\n ;,."), lines + text.count("\n")
            if part.text.strip() or name or len(pieces) == 1:
                notation.read(study, part, draft)
            for row in draft.rows[first:]:
                row["stage"] = phrase.name(name)
            if not name and len(draft.rows) > first:
                draft.remark(_UNSTAGED)
        draft.columns.append("stage")

    def complete(study: Any, draft: PlanDraft) -> None:
        # Taken for the analyst's own, such a column would move the whole plan to the first stage.
        others = [] if "stage" in draft.columns else [name for name in _OTHER_NAMES if name in draft.columns]
        if len(others) > 1:
            raise UnclearError(f"the columns {' and '.join(others)} may each be the stage; call one of them stage")
        if others:
            draft.fill("stage", others[0], lambda row: row.get(others[0], ""))
            draft.remark(f"the column {others[0]} as stage")
        notation.complete(study, draft)
        if not all(text_in(row, "stage") for row in draft.rows):
            draft.remark(_UNSTAGED)

    return replace(notation, other_names={**notation.other_names, "stage": _OTHER_NAMES}, complete=complete, read=read)
