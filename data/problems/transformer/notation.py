"""Purchases in short form: `A: 160 kVA in year 1, 250 kVA in year 12; B: 100 kVA in year 1`."""

import re
from collections import defaultdict

import numpy as np

from ...arrays import Decision
from ...errors import quoted
from ...notation.draft import PlanDraft, PlanNotation
from ...notation.phrase import NOTHING, NUMBER, Phrase, UnclearError, fields_of, written
from ...sheets.numerals import write_number
from .study import NO_UNIT, TransformerStudy

_PURCHASE = re.compile(
    rf"(?i)(?P<kva>{NUMBER}) ?(?P<unit>[kM]VA)? ?(?:@ ?|\((?:years? ?)?|(?:in|from|at|for) (?:years? ?)?|years? ?)"
    r"(?P<year>\d+)(?:-(?P<last>\d+))?\)?"
)


def read(study: TransformerStudy, phrase: Phrase, draft: PlanDraft) -> None:
    """A substation's name holds for the purchases that follow it."""
    draft.columns = ["substation", "year", "size_kva"]
    draft.remark("purchases, each in its unit's first year of service")
    years: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    substation = study.substation_ids[0] if len(study.substation_ids) == 1 else None
    for text, line, _ in [] if phrase.is_nothing else phrase.clauses():
        with draft.at(line):
            if (parts := fields_of(text)) and len(parts) == 3:
                draft.add(line, substation=phrase.name(parts[0]), year=parts[1], size_kva=parts[2])
                continue
            name, sign, purchases = text.rpartition(":")
            if sign:
                name = phrase.name(name)
                substation = name if name in study.substation_ids else re.sub(r"(?i)^substation ", "", name)
            if substation is None or _PURCHASE.sub("", purchases).replace("then", "").strip(" -") or not purchases:
                raise UnclearError(
                    f"{quoted(phrase.name(text))} is not a substation's purchase, with its size and year"
                )
            for purchase in _PURCHASE.finditer(purchases):
                size_kva = round(float(purchase["kva"]) * (1000 if (purchase["unit"] or "k")[0] in "mM" else 1), 9)
                draft.add(line, substation=substation, year=purchase["year"], size_kva=size_kva)
                years[substation].append((int(purchase["year"]), int(purchase["last"] or 0), line))
    for name, spans in years.items():
        spans.sort()
        for (_, last, line), following in zip(spans, [*(span[0] for span in spans[1:]), study.years + 1], strict=True):
            with draft.at(line):
                if last and last != following - 1:
                    raise UnclearError(f"a unit of {quoted(name)} serves until year {following - 1}, not {last}")


def write(study: TransformerStudy, decision: Decision) -> str:
    paths = []
    for name, path in zip(study.substation_ids, decision, strict=True):
        years = np.flatnonzero(path != NO_UNIT)
        purchases = ", ".join(f"{write_number(study.size_kva[path[year]])} kVA in year {year + 1}" for year in years)
        paths += [f"{written(name)}: {purchases}"] if purchases else []
    return "; ".join(paths) or NOTHING


def example(study: TransformerStudy) -> str:
    decision = study.no_purchases()
    decision[:2, 0] = len(study.size_kva) - 1
    return write(study, decision)


NOTATION = PlanNotation(
    {"substation": ("id", "site"), "size_kva": ("kva", "size", "rating_kva")},
    lambda study, draft: None,
    read,
    write,
    example,
)
