"""Plans as tables or in short form, and their translation to and from a study's decision."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from .arrays import Decision
from .case import Case
from .errors import Fault, Faults, InputError
from .files import PathLike
from .loading import load_case, make_study
from .notation.draft import PlanDraft, text_in
from .notation.phrase import Phrase, UnclearError
from .problems.format import Format
from .problems.formats import FORMATS
from .reading.plans import PlanLike, Text, is_plan_csv, names_shown, open_plan, remember_origin, table_draft
from .sheets.draft import Rows
from .sheets.header import TITLE_ROWS
from .sheets.names import plain
from .sheets.sheet import Cell, Sheet
from .sheets.tables import frame_of, parse_table

RUN, METHOD = "run", "method"
_BESIDE_A_PLAN = re.compile(
    r"(?i)my_|.*(cost|price|loss|length|flow|loading)|objective|fitness|seconds|time|note|comment|existing"
)


class ReadPlan(NamedTuple):
    """`how` is a sentence on how it was read. `run` and `method` are "" unless a table has such columns."""

    decision: Decision
    how: str
    rows: Rows
    run: str = ""
    method: str = ""


def load_plan(source: PlanLike, case: Case | PathLike | None = None) -> pd.DataFrame:
    """A plan from a CSV file, a workbook, a folder of results or a DataFrame.

    With a case it may be in any notation, and its ids are checked too. Whether it is feasible is for `verify` to say.
    """
    if case is not None:
        case = load_case(case)
        rows = read_plan(case, make_study(case), source).rows
    elif isinstance(opened := open_plan(source, list(FORMATS.values())), Text):
        headers = "; or ".join(", ".join(field.name for field in form.plan.fields) for form in FORMATS.values())
        message = f"no header was found, and a plan in short form needs its case; a plan's columns are {headers}"
        raise InputError(Fault(message, opened.label))
    else:
        form = max(FORMATS.values(), key=lambda form: names_shown(opened, form) / (len(form.plan.fields) + 1))
        rows = _parsed(opened, form.staged() if form.takes_stages and _names_stage(opened) else form)
    return remember_origin(rows)


def _names_stage(sheet: Sheet) -> bool:
    return any("stage" in map(plain, row) for row in sheet.rows[: TITLE_ROWS + 1])


def _format_of(case: Case) -> Format:
    return FORMATS[case.problem].staged() if len(case.tables.get("stages", ())) else FORMATS[case.problem]


def to_decision(case: Case, study: Any, plan: PlanLike) -> Decision:
    """A plan that breaks the case's rules still decodes; one that names unknown things is an `InputError`."""
    return read_plan(case, study, plan).decision


def to_plan(case: Case, study: Any, decision: Decision) -> pd.DataFrame:
    form = _format_of(case)
    return frame_of(form.plan, form.encode(study, decision))


def short_form(case: Case, plan: pd.DataFrame) -> str:
    study = make_study(case)
    return FORMATS[case.problem].notation.write(study, to_decision(case, study, plan))


def read_plan(case: Case, study: Any, source: PlanLike) -> ReadPlan:
    first, *others = read_plans(case, study, source)
    if others:
        message = f"this table holds {len(others) + 1} plans, which only `verify` takes; keep the rows of one"
        raise InputError(Fault(message, first.rows.label, column=RUN))
    return first


def read_plans(case: Case, study: Any, source: PlanLike) -> list[ReadPlan]:
    """One plan, or one for each value in a table's `run` column. What has been read is not read again."""
    if isinstance(source, list) and source and isinstance(source[0], ReadPlan):
        return source
    form = _format_of(case)
    opened = open_plan(source, list(FORMATS.values()), case.encoding, form)
    if isinstance(opened, Text):
        return [_from_text(form, study, opened)]
    _refuse_other_problem(opened, form)
    whole, header_row = table_draft(opened, form, (RUN, METHOD))
    stage_ids = set(case.tables["stages"].index) if "stages" in case.tables else set()
    if case.format > 1 and not stage_ids:
        _refuse_stages(whole)
    plans, faults, drafts = [], Faults(), _by_run(whole)
    for (method, run), draft in drafts.items():
        try:
            with draft.at(None):
                form.notation.complete(study, draft)
            _account_for_columns(form, draft, header_row, stage_ids, is_as_written=is_plan_csv(opened, form))
            plans.append(_decoded(form, study, draft, header_row, "a table")._replace(run=run, method=method))
        except InputError as error:
            if len(drafts) == 1 or any(fault.row == header_row for fault in error.faults):
                raise
            faults.add(*(fault for fault in error.faults if fault.row or not faults))
    faults.raise_any()
    return plans


def _refuse_stages(draft: PlanDraft) -> None:
    for column in (name for name in draft.columns if plain(name) == "stage"):
        for number, row in zip(draft.numbers, draft.rows, strict=True):
            if row[column] != "":
                raise InputError(Fault("the case has no stages; leave this blank", draft.label, number, column))


def _account_for_columns(
    form: Format, draft: PlanDraft, header_row: int, stage_ids: set[str], is_as_written: bool
) -> None:
    """Beside plan.csv's columns, any other is the analyst's own, unless it may hold the stages that the rows lack. In
    another notation it may be part of the plan."""
    unstaged = [row for row in draft.rows if not text_in(row, "stage")]
    read = {field.name for field in form.plan.fields} | draft.used | ({RUN, METHOD} if RUN in draft.columns else set())
    lacks_columns = any(field.required and field.name not in draft.columns for field in form.plan.fields)
    for name in draft.columns:
        if name in read or lacks_columns or not any(row.get(name, "") != "" for row in draft.rows):
            continue
        if not name.lower().startswith("my_") and any(text_in(row, name) in stage_ids for row in unstaged):
            advice = f"if it says when to build, call it stage; if it is no part of the plan, call it my_{name}"
            draft.faults.add(Fault(f"this column names stages of the case; {advice}", draft.label, header_row, name))
        elif is_as_written or _BESIDE_A_PLAN.match(name):
            draft.remark(f"without the column {name}")
        else:
            advice = f"if it tells plans apart, call it {RUN}; if it is no part of the plan, call it my_{name}"
            draft.faults.add(Fault(f"it is not clear what this column means; {advice}", draft.label, header_row, name))
    if not is_as_written:
        own = {field.name for field in form.plan.fields}
        draft.columns = [name for name in draft.columns if name in own or name not in draft.used]


def _by_run(whole: PlanDraft) -> Mapping[tuple[str, str], PlanDraft]:
    """A row with nothing but its run stands for a plan that changes nothing."""
    if RUN not in whole.columns or not any(row[RUN] != "" for row in whole.rows):
        return {("", ""): whole}
    drafts: dict[tuple[str, str], PlanDraft] = {}
    for number, row in zip(whole.numbers, whole.rows, strict=True):
        with whole.at(number, RUN):
            if row[RUN] == "":
                raise UnclearError("name this row's run")
        draft = drafts.setdefault((text_in(row, METHOD), text_in(row, RUN)), PlanDraft(whole.label, whole.delimiter))
        draft.columns, draft.remarks = list(whole.columns), list(whole.remarks)
        if any(cell != "" for name, cell in row.items() if name not in (RUN, METHOD)):
            draft.add(number, **row)
    whole.faults.raise_any()
    return drafts


def _from_text(form: Format, study: Any, text: Text) -> ReadPlan:
    draft = PlanDraft(text.label)
    with draft.at(None):
        phrase = Phrase(text.text)
        if not phrase.text.strip():
            raise UnclearError("this is empty; a plan that changes nothing is written as nothing")
        form.notation.read(study, phrase, draft)
    try:
        return _decoded(form, study, draft, 0, "a short form")
    except InputError as error:
        is_one_line = "\n" not in text.text.strip()
        faults = [_of_text(fault, is_one_line) for fault in error.faults]
        if text.may_be_path:
            faults.insert(0, Fault("there is no such file or folder, so it was read as a plan", text.text[:200]))
        elif text.label != "plan":
            faults.insert(0, Fault("no header was found, so it was read as a short form", text.label))
        raise InputError(faults if draft.faults else [*faults, _example(form, study, draft)]) from None


def _of_text(fault: Fault, is_one_line: bool) -> Fault:
    """A short form has lines, but no columns."""
    message = re.sub(r"is already in row \d+", "is named twice", fault.message)
    named = f"{fault.column} {message}" if message.startswith("must") else message
    return Fault(named, fault.file, None if is_one_line else fault.row)


def _decoded(form: Format, study: Any, draft: PlanDraft, header_row: int, kind: str) -> ReadPlan:
    try:
        draft.faults.raise_any()
    except InputError as error:
        raise InputError([*error.faults, _example(form, study, draft)]) from None
    cells: list[Sequence[Cell]] = [
        draft.columns,
        *([row.get(name, "") for name in draft.columns] for row in draft.rows),
    ]
    try:
        rows = _parsed(Sheet(draft.label, cells, [header_row, *draft.numbers], draft.delimiter), form)
    except InputError as error:
        lacks_columns = any(field.required and field.name not in draft.columns for field in form.plan.fields)
        raise InputError([*error.faults, _example(form, study, draft)] if lacks_columns else error.faults) from None
    decision = form.decode(study, rows)
    rows.faults.raise_any()
    return ReadPlan(decision, f"Read as {kind}" + (f": {'; '.join(draft.remarks)}." if draft.remarks else "."), rows)


def _example(form: Format, study: Any, draft: PlanDraft) -> Fault:
    columns = ", ".join(field.name for field in form.plan.fields)
    return Fault(f"write a table of {columns}, or a short form such as: {form.notation.example(study)}", draft.label)


def _refuse_other_problem(sheet: Sheet, form: Format) -> None:
    """A header that is just another problem's. With further columns it may be this problem's, under other names."""
    for other in FORMATS.values():
        names = {plain(field.name) for field in other.plan.fields}
        if other.problem != form.problem and any(
            set(map(plain, row)) - {""} == names for row in sheet.rows[: TITLE_ROWS + 1]
        ):
            message = f"these are the columns of a {other.problem} plan, but the case's problem is {form.problem}"
            raise InputError(Fault(message, sheet.label))


def _parsed(sheet: Sheet, form: Format) -> Rows:
    faults = Faults()
    rows = parse_table(sheet, form.plan, faults)
    faults.raise_any()
    return rows
