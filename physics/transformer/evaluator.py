"""The evaluator of transformer plans."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy
from ...data.states import Supply
from ..evaluation import Details, Evaluation, Evaluator, Violation, as_shortcomings
from ..wording import named
from .costs import Accounts, accounts
from .habit import habit
from .obstacles import obstacles as fleet_obstacles
from .withstand import carries, peak_limit_kva, temperatures, years_carried


def evaluate(study: TransformerStudy, decision: Decision, supply: Supply | None = None) -> Evaluation:
    """A year with no unit has no losses, so a plan with one is priced for the other years only."""
    books = accounts(study, decision)
    violations = (
        *_missing_units(study, books),
        *_wrong_sizes(study, decision, books),
        *_worn_out_units(study, books),
        *_overspending(study, books),
        *_overheating(study, books),
    )
    return Evaluation({name: float(part.sum()) for name, part in books.costs.items()}, violations)


def broken_rules(study: TransformerStudy, decision: Decision) -> tuple[Violation, ...]:
    return evaluate(study, decision).violations


def lenient(study: TransformerStudy) -> TransformerStudy:
    """The model takes its limits from the evaluator's own tables, tolerances included."""
    return study


def obstacles(study: TransformerStudy, free_supply: bool = False) -> list[str]:
    return fleet_obstacles(study)


def _element(study: TransformerStudy, substation: int) -> str:
    return f"substation {study.substation_ids[substation]}"


def _missing_units(study: TransformerStudy, books: Accounts) -> Iterator[Violation]:
    empty_years = (books.size == NO_UNIT).sum(axis=1)
    for substation in np.flatnonzero(empty_years).tolist():
        when = "year 1" if empty_years[substation] == 1 else f"years 1 to {empty_years[substation]}"
        yield Violation(_element(study, substation), "units in service", 0, 1, context=when)


def _wrong_sizes(study: TransformerStudy, decision: Decision, books: Accounts) -> Iterator[Violation]:
    bought = decision != NO_UNIT
    for substation, year in np.argwhere(bought & ~np.take_along_axis(study.allowed, decision, axis=1)).tolist():
        size_kva, context = float(study.size_kva[decision[substation, year]]), f"year {year + 1}; not among its sizes"
        yield Violation(_element(study, substation), "size", size_kva, None, "kVA", context)
    for substation, year in np.argwhere(bought & (decision < books.replaced + ~study.may_renew[:, None])).tolist():
        new_kva, old_kva = study.size_kva[[decision[substation, year], books.replaced[substation, year]]].tolist()
        rule = "may not be smaller" if study.may_renew[substation] else "must be larger"
        context = f"year {year + 1}; a replacement {rule}"
        yield Violation(_element(study, substation), "size", new_kva, old_kva, "kVA", context)


def _worn_out_units(study: TransformerStudy, books: Accounts) -> Iterator[Violation]:
    """One violation for each unit, in the first year that it serves beyond its life."""
    worn = (books.size != NO_UNIT) & (books.age_years > study.life_years)
    worn[:, 1:] &= ~worn[:, :-1]
    for substation, year in np.argwhere(worn).tolist():
        age_years, context = float(books.age_years[substation, year]), f"at the end of year {year + 1}"
        yield Violation(_element(study, substation), "unit's age", age_years, study.life_years, "years", context)


def _overspending(study: TransformerStudy, books: Accounts) -> Iterator[Violation]:
    spent = books.outlay.sum(axis=0)
    for year in np.flatnonzero(spent > study.spending_limit).tolist():
        yield Violation(f"budget of year {year + 1}", "spending", float(spent[year]), float(study.budget[year]))


def _overheating(study: TransformerStudy, books: Accounts) -> Iterator[Violation]:
    limit_kva = np.take_along_axis(peak_limit_kva(study), books.size, axis=1)
    substations, years = np.nonzero((books.size != NO_UNIT) & (study.peak_kva > limit_kva))
    if not len(years):
        return
    sizes = books.size[substations, years]
    hot_spots_c = temperatures(study, substations, sizes, years)[0].tolist()
    for substation, year, size, hot_spot_c in zip(substations.tolist(), years, sizes, hot_spots_c, strict=True):
        context = f"year {year + 1}, {study.size_kva[size]:g} kVA"
        yield Violation(_element(study, substation), "hot spot", hot_spot_c, study.hot_spot_limit_c, "°C", context)


def shortcomings(study: TransformerStudy, decision: Decision) -> list[str]:
    """The years whose budgets the nearest plan passes, and who spends in them."""
    outlay = accounts(study, decision).outlay
    spent = outlay.sum(axis=0)
    sentences = [
        f"The nearest plan spends {spent[year]:,.2f} for year {year + 1}, which is "
        f"{spent[year] - study.budget[year]:,.2f} over that year's budget of {study.budget[year]:,.2f}, on units for "
        f"{named('substation', study.substation_ids, np.flatnonzero(outlay[:, year]).tolist())}."
        for year in np.flatnonzero(spent > study.spending_limit).tolist()
    ]
    return sentences or as_shortcomings(evaluate(study, decision).violations)


def describe(study: TransformerStudy, decision: Decision, supply: Supply | None = None) -> Details:
    books = accounts(study, decision)
    habit_plan, has_habit = habit(study)
    habit_books = accounts(study, habit_plan)
    habit_cost = np.where(has_habit, habit_books.cost_by_substation, np.nan)
    substations = pd.DataFrame(
        {
            "substation": study.substation_ids,
            "path": _paths(study, decision),
            **{name: part.sum(axis=1) for name, part in books.costs.items()},
            "cost": books.cost_by_substation,
            "habit_path": np.where(has_habit, _paths(study, habit_plan), ""),
            "habit_cost": habit_cost,
            "saving": habit_cost - books.cost_by_substation,
        }
    )
    changes, years = _purchases(study, decision, books), _years(study, books)
    facts: dict[str, float | str | None] = {
        "units_bought": len(changes),
        "replacements": int((books.replaced != NO_UNIT).sum()),
        "worst_hot_spot_c": _known(years["hot_spot_c"].max()),
        "habit_cost": _known(habit_cost.sum()),
        "saving": _known(substations["saving"].sum(skipna=False)),
    }
    tables = {"substations": substations, "years": years, "withstand": _withstand(study)}
    if np.isfinite(study.budget).any():
        facts["habit_meets_budgets"] = "no" if any(_overspending(study, habit_books)) else "yes"
        budget = np.where(np.isfinite(study.budget), study.budget, np.nan)
        spending = {"year": np.arange(1, study.years + 1), "spent": books.outlay.sum(axis=0), "budget": budget}
        tables["budget"] = pd.DataFrame(spending)
    return Details(changes, facts, tables)


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _ids(study: TransformerStudy, substations: Ints) -> np.ndarray:
    return np.array(study.substation_ids, dtype=object)[substations]


def _kva(study: TransformerStudy, sizes: Ints) -> Floats:
    return np.where(sizes != NO_UNIT, study.size_kva[sizes], np.nan)


def _paths(study: TransformerStudy, decision: Decision) -> list[str]:
    """Such as `250 (existing) > 400 (year 7)`."""
    steps = [[] if size == NO_UNIT else [f"{study.size_kva[size]:g} (existing)"] for size in study.existing]
    for substation, year in np.argwhere(decision != NO_UNIT).tolist():
        steps[substation].append(f"{study.size_kva[decision[substation, year]]:g} (year {year + 1})")
    return [" > ".join(path) for path in steps]


def _purchases(study: TransformerStudy, decision: Decision, books: Accounts) -> pd.DataFrame:
    at = np.nonzero(decision != NO_UNIT)
    return pd.DataFrame(
        {
            "substation": _ids(study, at[0]),
            "year": at[1] + 1,
            "size_kva": _kva(study, decision[at]),
            "replaces_kva": _kva(study, books.replaced[at]),
            "price": books.outlay[at],
            "cost": books.costs["purchase"][at] + books.costs["resale"][at],
        }
    )


def _years(study: TransformerStudy, books: Accounts) -> pd.DataFrame:
    substations, years = np.indices(books.size.shape).reshape(2, -1)
    sizes = books.size.ravel()
    hot_spot_c, ageing = np.where(sizes != NO_UNIT, temperatures(study, substations, sizes, years), np.nan)
    return pd.DataFrame(
        {
            "substation": _ids(study, substations),
            "year": years + 1,
            "size_kva": _kva(study, sizes),
            "peak_kva": study.peak_kva.ravel(),
            "hot_spot_c": hot_spot_c,
            "ageing": ageing,
            "loss_cost": (books.costs["no_load_loss"] + books.costs["load_loss"]).ravel(),
        }
    )


def _withstand(study: TransformerStudy) -> pd.DataFrame:
    """`withstand_years` counts from year 1. Under a falling load, a size may carry it from a later `first_year`."""
    at = np.nonzero(study.allowed | (np.arange(len(study.size_kva)) == study.existing[:, None]))
    carried, limit_kva = carries(study)[at], peak_limit_kva(study)[at]
    return pd.DataFrame(
        {
            "substation": _ids(study, at[0]),
            "size_kva": study.size_kva[at[1]],
            "withstand_years": years_carried(study)[:, :, 0][at],
            "first_year": pd.Series(carried.argmax(axis=1) + 1, dtype="Int64").where(carried.any(axis=1)),
            "peak_limit_kva": np.where(np.isfinite(limit_kva), limit_kva, np.nan),
        }
    )


EVALUATOR = Evaluator(evaluate, describe, broken_rules, lenient, obstacles, shortcomings)
