"""Capacitor banks as papers print them: `4: 1200 kvar, 9: 300 kvar`, and `5: 0/300/600 kvar` for a switched one."""

import math
import re

import numpy as np

from ...arrays import Decision
from ...errors import quoted
from ...notation.draft import PlanDraft, PlanNotation, text_in
from ...notation.phrase import NOTHING, NUMBER, Phrase, UnclearError, fields_of, written
from ...sheets.numerals import write_number
from ...sheets.schema import Field
from .study import SWITCHED, CapacitorStudy

_KVAR_OF = {"kvar": 1.0, "mvar": 1000.0}
_SIZE = (
    rf"(?:(?P<times>\d+) ?[x×*] ?)?(?P<sizes>{NUMBER}(?:(?: ?/ ?| ){NUMBER})*) ?(?P<unit>[km]var|units?)?"
    r"(?: \(?(?P<kind>fixed|switched)\)?)?"
)
_BUS = r"(?:(?:bus|node|qc?_?)(?: |(?=\d)))?(?P<bus>.+?)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_BUS} ?[=:] ?{_SIZE}",
        rf"{_SIZE}(?: (?:at|on) | ?@ ?){_BUS}",
        rf"{_BUS} ?\({_SIZE}\)",
        rf"{_BUS} {_SIZE}",
    )
]


def _units(study: CapacitorStudy, size: float, unit: str) -> int:
    count = size * _KVAR_OF[unit] / study.unit_kvar if unit in _KVAR_OF else size
    if not abs(count - round(min(count, 1e15))) <= 1e-6:
        raise UnclearError(
            f"{write_number(size)} {unit} is no whole number of units of {write_number(study.unit_kvar)} kvar; "
            "correct it, or set unit_kvar"
        )
    return round(count)


def _bare_unit(study: CapacitorStudy, sizes: list[float]) -> str:
    """Numbers with no unit are kvar or units, if all of them fit just one of the two."""
    as_kvar = all(size < 1e15 and abs(math.remainder(size / study.unit_kvar, 1)) <= 1e-6 for size in sizes)
    as_units = all(size.is_integer() and size <= study.max_units for size in sizes)
    if as_kvar and as_units and study.unit_kvar != 1 and any(sizes):
        raise UnclearError("the sizes may be in kvar or in units; write which after each")
    return "units" if as_units else "kvar"


def complete(study: CapacitorStudy, draft: PlanDraft) -> None:
    column = next((name for name in ("units", *_KVAR_OF, "size") if name in draft.columns), "units")
    if column != "units":
        size = draft.reader(Field(column, required=True, least=0))
        draft.fill("units", column, size)
        sizes = [float(row["units"]) for row in draft.rows if isinstance(row.get("units"), float)]  # type: ignore[arg-type]
        draft.faults.raise_any()
        unit = _bare_unit(study, sizes) if column == "size" else column
        draft.fill("units", column, lambda row: _units(study, size(row), unit))
        draft.remark(f"the column {column} in {unit}, with {write_number(study.unit_kvar)} kvar to a unit")
    elif "kvar" in draft.columns and "kind" not in draft.columns:
        kvar, units = (draft.reader(Field(name, required=True, least=0)) for name in ("kvar", "units"))

        def agreed(row: dict) -> int:
            if _units(study, kvar(row), "kvar") != units(row):
                raise UnclearError("this contradicts the column units; keep one of the two")
            return units(row)

        draft.fill("units", "kvar", agreed)
    if "kind" not in draft.columns:
        draft.fill("kind", "level", lambda row: "switched" if text_in(row, "level") else "fixed")
        draft.remark("each bank as fixed, unless its rows name levels")


def read(study: CapacitorStudy, phrase: Phrase, draft: PlanDraft) -> None:
    draft.columns = ["bus", "kind", "level", "units"]
    banks = []
    for line, text in _items(phrase):
        with draft.at(line):
            text = _in_order_of_levels(study, phrase, text)
            if not (match := next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)):
                raise UnclearError(f"{quoted(phrase.name(text))} is not a bus with the size of its bank")
            sizes = [
                float(size) * int(match["times"] or 1) for size in re.findall(NUMBER, match["sizes"], re.IGNORECASE)
            ]
            banks.append((line, match, sizes))
    bare = _bare_unit(study, [size for _, match, sizes in banks if not match["unit"] for size in sizes])
    draft.remark(f"banks by bus, with {write_number(study.unit_kvar)} kvar to a unit")
    for line, match, sizes in banks:
        with draft.at(line):
            bus, kind = _bus(study, phrase, match), (match["kind"] or "").casefold()
            if bus not in study.feeder.bus_ids:
                raise UnclearError(f"{quoted(bus)} is not in the case's buses; write each bank as bus: size")
            units = [_units(study, size, (match["unit"] or bare).casefold()) for size in sizes]
            if not match["unit"]:
                draft.remark(f"numbers with no unit as {bare}")
            if len(units) == 1 and kind != "switched":
                draft.add(line, bus=bus, kind="fixed", units=units[0])
            elif len(units) == len(study.level_ids) and kind != "fixed":
                draft.remark(f"several sizes as a switched bank, at the levels {', '.join(study.level_ids)}")
                for level, count in zip(study.level_ids, units, strict=True):
                    draft.add(line, bus=bus, kind="switched", level=level, units=count)
            else:
                raise UnclearError(
                    f"a fixed bank has one size, and a switched bank one for each of the levels "
                    f"{', '.join(study.level_ids)}, with / between them"
                )


def _in_order_of_levels(study: CapacitorStudy, phrase: Phrase, text: str) -> str:
    """A dict of sizes by level comes as 300@low 600@peak."""
    bus, _, rest = text.partition(": ")
    sizes = {phrase.name(level): size for size, level in re.findall(rf"({NUMBER})@(\S+)", rest)}
    is_by_level = len(sizes) == len(rest.split()) and set(sizes) == set(study.level_ids)
    return f"{bus}: {'/'.join(map(sizes.__getitem__, study.level_ids))} switched" if is_by_level else text


def _bus(study: CapacitorStudy, phrase: Phrase, match: re.Match[str]) -> str:
    """The word before an id is part of it, if the case has it so."""
    name = phrase.name(match["bus"])
    whole = re.search(r"(?i)(?:bus|node|qc?_?) ?$", match.string[: match.start("bus")])
    return whole[0] + name if whole and whole[0] + name in study.feeder.bus_ids else name


def _items(phrase: Phrase) -> list[tuple[int, str]]:
    """A line of just a bus and a size may have a comma between them."""
    items: list[tuple[int, str]] = []
    groups: dict[int, list] = {}
    for clause in [] if phrase.is_nothing else phrase.clauses():
        groups.setdefault(clause.group, []).append(clause)
    for group in groups.values():
        if len(group) == 2 and not re.search(r"[\s:=(@]", group[0].text):
            items.append((group[0].line, f"{group[0].text}: {group[1].text}"))
            continue
        for clause in group:
            parts = fields_of(clause.text)
            text = f"{parts[0]}: {'/'.join(parts[1:])}" if parts else clause.text
            items.append((clause.line, re.sub(r"(?<=: )\(([^()]*)\)", lambda sizes: sizes[1].replace(",", "/"), text)))
    return items


def write(study: CapacitorStudy, decision: Decision) -> str:
    banks = []
    for bus, (kind, *units) in zip(study.feeder.bus_ids, decision.tolist(), strict=True):
        if any(units):
            sizes = [write_number(count * study.unit_kvar) for count in (units if kind == SWITCHED else [max(units)])]
            banks.append(f"{written(bus)}: {'/'.join(sizes)} kvar" + " switched" * (kind == SWITCHED))
    return ", ".join(banks) or NOTHING


def example(study: CapacitorStudy) -> str:
    buses = np.flatnonzero(study.candidate & ~study.feeder.is_source)[-2:]
    return (
        ", ".join(f"{written(study.feeder.bus_ids[bus])}: {write_number(study.unit_kvar)} kvar" for bus in buses)
        or NOTHING
    )


NOTATION = PlanNotation(
    {
        "bus": ("node", "location"),
        "kind": ("type",),
        "level": ("load_level",),
        "units": ("n",),
        "kvar": ("q_kvar", "size_kvar", "qc_kvar", "rating_kvar"),
        "mvar": ("q_mvar", "size_mvar"),
        "size": ("q", "qc"),
    },
    complete,
    read,
    write,
    example,
)
