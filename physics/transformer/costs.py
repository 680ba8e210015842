"""A transformer plan's accounts, year by year: which unit serves, and what is bought, sold and lost."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy

HOURS_PER_YEAR = 8760


def _trading_dates(study: TransformerStudy) -> Floats:
    """A unit is bought, and the old one sold, after the year before its first. Year 1's are dated year 1."""
    return np.maximum(np.arange(study.years, dtype=np.float64), 1)


def price_index(study: TransformerStudy) -> Floats:
    """By first year of service: what a unit costs over its catalog price, in the money that budgets count."""
    return (1 + study.escalation) ** _trading_dates(study)


def trading_discount(study: TransformerStudy) -> Floats:
    """By the new unit's first year: the present value of money paid or received for a unit."""
    return (1 + study.discount_rate) ** -_trading_dates(study)


def loss_cost_per_kw(study: TransformerStudy) -> Floats:
    """By year: the present value of one kW lost all year long."""
    real_growth = (1 + study.escalation) / (1 + study.discount_rate)
    return HOURS_PER_YEAR * study.energy_price * real_growth ** np.arange(1, study.years + 1)


def remaining_share(study: TransformerStudy, age_years: Floats) -> Floats:
    """Eq. 21 of Amoiralis et al., whose limit without escalation is a straight line. It is 0 past the unit's life."""
    age_years = np.minimum(age_years, study.life_years)
    if study.escalation == 0:
        return 1 - age_years / study.life_years
    rate = np.log1p(study.escalation)
    return 1 - np.expm1(rate * age_years) / np.expm1(rate * study.life_years)


@dataclass(frozen=True, eq=False)
class Accounts:
    """Every array is substation × year. `costs` are present values, and `outlay` is what the budget counts."""

    size: Ints
    age_years: Floats  # at the end of the year
    replaced: Ints
    outlay: Floats
    costs: dict[str, Floats]

    @property
    def cost_by_substation(self) -> Floats:
        return np.sum([part.sum(axis=1) for part in self.costs.values()], axis=0)


def accounts(study: TransformerStudy, decision: Decision) -> Accounts:
    year, bought = np.arange(study.years), decision != NO_UNIT
    first_year = np.maximum.accumulate(np.where(bought, year, -1), axis=1)
    is_new = first_year >= 0
    size = np.where(is_new, np.take_along_axis(decision, np.maximum(first_year, 0), axis=1), study.existing[:, None])
    age_years = np.where(is_new, -first_year, study.existing_age_years[:, None]) + (year + 1.0)
    replaced = np.where(bought, np.column_stack([study.existing, size[:, :-1]]), NO_UNIT)
    replaced_age_years = np.column_stack([study.existing_age_years, age_years[:, :-1]])

    outlay = np.where(bought, study.price[decision] * price_index(study), 0.0)
    resale = np.where(replaced != NO_UNIT, study.price[replaced] * remaining_share(study, replaced_age_years), 0.0)
    per_kw = np.where(size != NO_UNIT, loss_cost_per_kw(study), 0.0)
    load_loss_kw = study.load_loss_kw[size] * study.loss_factor[:, None] * (study.peak_kva / study.size_kva[size]) ** 2
    costs = {
        "purchase": outlay * trading_discount(study),
        "resale": 0.0 - resale * trading_discount(study),
        "no_load_loss": study.no_load_loss_kw[size] * per_kw,
        "load_loss": load_loss_kw * per_kw,
    }
    return Accounts(size, age_years, replaced, outlay, costs)
