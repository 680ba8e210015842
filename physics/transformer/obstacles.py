"""Plain proofs that a transformer case has no plan, each with its year."""

import numpy as np

from ...data.arrays import Ints
from ...data.problems.transformer.study import TransformerStudy
from ..wording import named
from .costs import price_index
from .withstand import carries, peak_limit_kva, service_years


def obstacles(study: TransformerStudy) -> list[str]:
    """Substations that no chain of units can serve, or else the first year by which the budgets must run out."""
    new_years, kept_years = service_years(study)
    served_years = _most_years_served(study, new_years, kept_years)
    stuck = np.flatnonzero(served_years < study.years).tolist()
    return [_overload(study, at, int(served_years[at])) for at in stuck] or _short_budget(study, kept_years)


def _most_years_served(study: TransformerStudy, new_years: Ints, kept_years: Ints) -> Ints:
    """How far each substation gets. A unit may leave early, so each size's furthest year is all that matters."""
    sizes = np.arange(len(study.size_kva))
    is_existing = sizes == study.existing[:, None]
    furthest = np.where(is_existing, kept_years[:, None], -1)
    for year in range(study.years):
        may_leave = furthest >= year
        smallest_leaving = np.where(may_leave.any(axis=1), may_leave.argmax(axis=1) + ~study.may_renew, len(sizes))
        smallest_next = np.where((study.existing < 0) & (year == 0), 0, smallest_leaving)
        may_enter = (sizes >= smallest_next[:, None]) & (new_years[:, :, year] > 0)
        furthest = np.where(may_enter, np.maximum(furthest, year + new_years[:, :, year]), furthest)
    return np.maximum(furthest.max(axis=1), 0)


def _overload(study: TransformerStudy, substation: int, year: int) -> str:
    peak_kva = study.peak_kva[substation, year]
    limit_kva = np.where(study.allowed[substation], peak_limit_kva(study)[substation], -np.inf)
    preamble = f"In year {year + 1}, substation {study.substation_ids[substation]} has a peak of {peak_kva:.6g} kVA"
    if limit_kva.max() >= peak_kva:
        return f"{preamble}. Its unit cannot serve that year, and no allowed size that may follow it carries the load."
    preamble += f", which no allowed size carries within {study.hot_spot_limit_c:g} °C"
    if limit_kva.max() < 0:
        return f"{preamble}: the no-load loss alone passes that limit."
    return f"{preamble}: the most is {limit_kva.max():.6g} kVA, on the {study.size_kva[limit_kva.argmax()]:g} kVA unit."


def _short_budget(study: TransformerStudy, kept_years: Ints) -> list[str]:
    """A substation whose unit cannot serve a year must have bought, by then, one that carries that year's load."""
    usable = carries(study) & study.allowed[:, :, None]
    cheapest = np.where(usable, study.price[:, None], np.inf).min(axis=1)
    must_buy = np.arange(study.years) >= kept_years[:, None]
    needed = np.where(must_buy, cheapest, 0.0).sum(axis=0) * np.minimum.accumulate(price_index(study))
    short = np.flatnonzero(needed > np.cumsum(study.spending_limit) * (1 + 1e-12))
    if not len(short):
        return []
    year = int(short[0])
    buyers = named("substation", study.substation_ids, np.flatnonzero(must_buy[:, year]).tolist())
    budgets = "The budget of year 1 is" if year == 0 else f"The budgets up to year {year + 1} add up to"
    return [
        f"{budgets} {study.budget[: year + 1].sum():,.2f}, but at least {needed[year]:,.2f} must be spent by then "
        f"on units for {buyers}."
    ]
