"""A transformer sizing case as arrays."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Decision, Flags, Floats, Ints

NO_UNIT = -1
# A budget that equals a sum of prices must not fail on rounding.
_BUDGET_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TransformerStudy:
    """Substations in table order, and sizes from the smallest up. An axis of years starts at year 1.

    A decision has a row for each substation and a column for each year. It holds the position in the catalog of the
    unit that enters service in that year, or `NO_UNIT`. A year with no budget has an infinite one.
    """

    years: int
    life_years: int
    energy_price: float
    escalation: float
    discount_rate: float
    ambient_c: float
    hot_spot_limit_c: float
    top_oil_rise_k: float
    hot_spot_rise_k: float

    size_kva: Floats
    price: Floats
    no_load_loss_kw: Floats
    load_loss_kw: Floats
    oil_time_constant_h: Floats

    step_h: Floats
    profiles_pu: Floats  # profile × step

    substation_ids: tuple[str, ...]
    profile: Ints
    peak_kva: Floats  # substation × year
    loss_factor: Floats  # the mean load loss over that at the peak
    allowed: Flags  # substation × size
    existing: Ints
    existing_age_years: Floats

    budget: Floats

    @property
    def may_renew(self) -> Flags:
        """Where a unit may be replaced like for like: the horizon outlasts a new unit, or the existing one."""
        return self.existing_age_years + self.years > self.life_years

    @property
    def spending_limit(self) -> Floats:
        return self.budget * (1 + _BUDGET_ROUNDING)

    def no_purchases(self) -> Decision:
        return np.full((len(self.substation_ids), self.years), NO_UNIT, dtype=np.int64)
