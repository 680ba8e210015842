"""The tables of scenarios and stages, and the values that differ between them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import limits
from ..arrays import Flags, Floats, Ints
from ..contents import Contents
from ..errors import quoted
from ..sheets.draft import Draft, Rows
from ..sheets.names import nearest_field
from ..sheets.schema import Field, Table, price, reference
from ..states import HOURS_A_YEAR, Horizon
from .columns import floats, positions


def factor(name: str, most: float = 1000, since: int = 1) -> Field:
    return Field(
        name, default=1.0, least=0, most=most, fraction=True, advice="it is a factor, such as 0.6", since=since
    )


SCENARIOS = Table(
    "scenarios",
    (
        Field("scenario", "id", required=True),
        Field("hours", required=True, least=0, most=1e7, mistaken=("weight", "duration", "probability")),
        replace(factor("scale"), mistaken=("load_scale", "demand_scale", "load_factor", "scaling")),
        replace(factor("generation_scale"), mistaken=("gen_scale",)),
        price("energy_price"),
    ),
    key="scenario",
    required=False,
    since=2,
)
STAGES = Table(
    "stages",
    (
        Field("stage", "id", required=True),
        replace(factor("cost_factor", 1e6), mistaken=("discount_factor", "investment_factor")),
        factor("operation_factor", 1e6),
        replace(factor("scale"), mistaken=("load_scale", "demand_scale", "growth", "scaling")),
        price("budget", unlimited=True),
    ),
    key="stage",
    required=False,
    since=2,
)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(?:\D.*)?")
_FIRST_YEAR = 1000  # a smaller number counts the stages
_NEARLY_ONE = 0.011  # three shares of 0.33
_PLACES = {"stage": "stages", "scenario": "scenarios"}


def values_table(owner: Table, name: str, columns: Sequence[str]) -> Table:
    """The table whose rows replace these columns of another's, in some stages or scenarios."""
    fields = [field for field in owner.fields if field.name in columns and field.until > 1]
    return Table(
        name,
        (
            reference(owner.key, owner.name),
            *(reference(column, table, required=False) for column, table in _PLACES.items()),
            *(replace(field, required=False, default=None) for field in fields),
        ),
        required=False,
        since=2,
    )


def make_horizon(case: Contents) -> Horizon:
    horizon = Horizon()
    if len(case.tables.get("scenarios", ())):
        horizon = replace(horizon, scenario_ids=tuple(case.scenarios.index), hours=floats(case.scenarios["hours"]))
    if len(case.tables.get("stages", ())):
        stages = case.stages
        horizon = replace(
            horizon,
            stage_ids=tuple(stages.index),
            cost_factor=floats(stages["cost_factor"]),
            operation_factor=floats(stages["operation_factor"]),
            budget=floats(stages["budget"], blank=np.inf),
        )
    return horizon


def by_state(case: Contents, column: str, blank: float = 1.0, table: str = "scenarios") -> Floats:
    """A column of the scenarios or the stages, for any case."""
    return floats(case.tables[table][column], blank) if len(case.tables.get(table, ())) else np.full(1, blank)


def demand_scale(case: Contents) -> Floats:
    """By stage and scenario, with an axis for the buses."""
    return np.outer(by_state(case, "scale", table="stages"), by_state(case, "scale"))[:, :, None]


def replaced(case: Contents, owner: str, values: str, column: str) -> Floats:
    """A column by stage, scenario and row."""
    if not len(case.tables[values]):
        states = [max(len(case.tables.get(table, ())), 1) for table in _PLACES.values()]
        return np.tile(floats(case.tables[owner][column]), (*states, 1))
    tables = {name: frame.reset_index() for name, frame in case.tables.items() if name in (owner, *_PLACES.values())}
    return _replaced(tables | {values: case.tables[values]}, owner, values, column)[0]


def _places(tables: dict[str, pd.DataFrame], owner: str, values: str) -> tuple[Ints, tuple[int, int, int]]:
    """Each value row's stage, scenario and element, with −1 for a blank; and how many there are of each."""
    columns = {**_PLACES, tables[values].columns[0]: owner}
    ids = [tables[table][column] if table in tables else pd.Series([]) for column, table in columns.items()]
    places = np.array([positions(known, tables[values][column]) for known, column in zip(ids, columns, strict=True)])
    return places, (max(len(ids[0]), 1), max(len(ids[1]), 1), len(ids[2]))


def _replaced(tables: dict[str, pd.DataFrame], owner: str, values: str, column: str) -> tuple[Floats, Ints, Ints]:
    """With the row that gives each value or −1, and a row that contests it or −1."""
    (stage, scenario, element), shape = _places(tables, owner, values)
    given, winner, rival = floats(tables[values][column]), np.full(shape, -1), np.full(shape, -1)
    for by_stage, by_scenario in ((False, False), (True, False), (False, True), (True, True)):
        rows = np.flatnonzero(~np.isnan(given) & ((stage >= 0) == by_stage) & ((scenario >= 0) == by_scenario))
        chosen = np.full((shape[0] if by_stage else 1, shape[1] if by_scenario else 1, shape[2]), -1)
        chosen[stage[rows] * by_stage, scenario[rows] * by_scenario, element[rows]] = rows
        is_level = (winner >= 0) & (np.r_[stage, -1][winner] >= 0) & (not by_stage)
        rival = np.where(chosen >= 0, np.where(is_level, winner, -1), rival)
        winner = np.where(chosen >= 0, chosen, winner)
    given = np.r_[given, np.nan]
    rival[given[rival] == given[winner]] = -1
    return np.where(winner >= 0, given[winner], floats(tables[owner][column])), winner, rival


def check_horizon(draft: Draft, unused: Sequence[str] = (), hours_are_weights: bool = False) -> int:
    """Returns the number of states, outages aside. `unused` are the scenarios' columns that the problem lacks."""
    states = 1
    for table, most in (("stages", limits.STAGES), ("scenarios", limits.SCENARIOS)):
        if len(rows := draft.tables.get(table, ())) > most:
            draft[table].fault(most, table[:-1], f"a case has at most {most:,} {table}; merge some")
        states *= max(len(rows), 1)
    scenarios = draft["scenarios"]
    for field in SCENARIOS.fields:
        if field.name in unused and (scenarios.frame[field.name].dropna() != field.default).any():
            scenarios.warn(None, field.name, "this column plays no part in this problem")
    if not hours_are_weights:
        warn_of_shares(scenarios)
    if "stages" in draft.tables:
        _warn_of_stages(draft["stages"])
    draft.limit_model("scenarios", states * len(draft["buses"]), "stages × scenarios × buses")
    return states


def warn_of_shares(periods: Rows) -> None:
    if abs(periods["hours"].sum() - 1) <= _NEARLY_ONE:
        advice = f"if they are shares or probabilities, multiply them by {HOURS_A_YEAR:,.0f}"
        periods.warn(None, "hours", f"these add up to one hour a year; {advice}")


def _warn_of_stages(stages: Rows) -> None:
    """Ids that differ only in one number, as 2030 and 2040 or y1 and y2 do, should rise."""
    parts = [_NUMBERED.fullmatch(name) for name in stages["stage"]]
    numbers = [int(part[2]) for part in parts if part]
    kinds = {part and (part[1], int(part[2]) >= _FIRST_YEAR) for part in parts}
    if len(kinds) == 1:
        for row in (np.flatnonzero(np.diff(np.array(numbers, dtype=float)) < 0)[:1] + 1).tolist():
            early, late = map(quoted, stages["stage"][row - 1 : row + 1])
            stages.warn(row, "stage", f"the rows are taken in time order, so {late} comes after {early}; sort them")
    read = [field.name for field in STAGES.fields]
    for column in stages.frame.columns.difference(read):
        if not column.casefold().startswith("my_") and not nearest_field(column, STAGES.fields):
            advice = f"only {', '.join(read[1:])} are; if it is your own, call it {quoted('my_' + column)}"
            stages.warn(None, column, f"this column is not read: {advice}")


def check_values(draft: Draft, owner: str, values: Table) -> None:
    """Each value must come from one row, and each column must be one that may vary."""
    rows, names = draft[values.name], [field.name for field in values.fields]
    if "stages" not in draft.tables:
        rows.refuse(rows["stage"] != "", "stage", "this problem has no stages; leave this blank")
    for column in rows.frame.columns.difference(names):
        if not column.casefold().startswith("my_"):
            advice = f"only {', '.join(names[3:])} can; if it is your own, call it {quoted('my_' + column)}"
            rows.fault(None, column, f"this cannot differ by stage or scenario: {advice}")
    if not len(rows) or draft.faults:
        return
    keys = list(zip(*(rows[name] for name in names[:3]), strict=True))
    for column in names[3:]:
        filled = ~np.isnan(rows[column])
        rows.refuse_repeats([key if has else None for key, has in zip(keys, filled, strict=True)], column, "this value")
        _, winner, rival = _replaced(_frames(draft), owner, values.name, column)
        for row, other in dict(zip(winner[rival >= 0].tolist(), rival[rival >= 0].tolist(), strict=True)).items():
            message = f"row {rows.row_numbers[other]} gives another value for a stage; add a row that names both"
            rows.fault(row, column, f"{message} the stage and the scenario")


def refuse_in_any_state(
    draft: Draft, owner: str, values: str, columns: tuple[str, str], is_wrong: Callable[..., Flags], message: str
) -> None:
    """A fault in two columns, on the row that brings it about. The message speaks of the first."""
    first, second = (_replaced(_frames(draft), owner, values, column) for column in columns)
    wrong, row = is_wrong(first[0], second[0]), np.where(first[1] >= 0, first[1], second[1])
    draft[owner].refuse((wrong & (row < 0)).any(axis=(0, 1)), columns[0], message)
    draft[values].refuse(np.isin(np.arange(len(draft[values])), row[wrong]), columns[0], message)


def drafted(draft: Draft, owner: str, values: str, column: str) -> Floats:
    """As `replaced`, for a case that is still being checked."""
    return _replaced(_frames(draft), owner, values, column)[0]


def _frames(draft: Draft) -> dict[str, pd.DataFrame]:
    return {name: rows.frame for name, rows in draft.tables.items()}


def plan_stages(horizon: Horizon, plan: Rows) -> Ints:
    """The stage of each row of a plan. A blank is the first."""
    if not horizon.stage_ids:
        return np.zeros(len(plan), dtype=np.int64)
    return np.maximum(plan.look_up("stage", horizon.stage_ids, "the case's stages"), 0)
