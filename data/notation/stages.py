"""Plans over stages in short form: `stage 2025: …; stage 2030: …`, each part in the problem's own notation."""

import copy
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from .draft import PlanDraft, PlanNotation
from .phrase import NOTHING, Phrase, written

_MARK = re.compile(r"(?i)(?<![\w-])(?:in )?stage ([^:;,=\n]+):")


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
            part, first = copy.copy(phrase), len(draft.rows)
            part.text, lines = "\n" * lines + text.rstrip("\n ;,."), lines + text.count("\n")
            if part.text.strip() or name or len(pieces) == 1:
                notation.read(study, part, draft)
            for row in draft.rows[first:]:
                row["stage"] = phrase.name(name)
            if not name and len(draft.rows) > first:
                draft.remark("what has no stage in the first")
        draft.columns.append("stage")

    return replace(notation, other_names={**notation.other_names, "stage": ("year", "period")}, read=read)
