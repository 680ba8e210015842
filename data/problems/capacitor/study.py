"""A capacitor placement case as arrays."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats
from ..feeder.study import Feeder

NO_BANK, FIXED, SWITCHED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class CapacitorStudy:
    """A decision has a row per bus: the kind of bank, then the units in service at each load level.

    A bus whose units are all 0 has `NO_BANK`. With no limit on fixed banks, `max_fixed_banks` is the bus count.
    """

    feeder: Feeder
    candidate: Flags
    level_ids: tuple[str, ...]
    scale: Floats
    hours: Floats
    energy_price: float
    peak_loss_price: float
    unit_kvar: float
    unit_cost: float
    bank_cost: float
    max_units: int
    max_fixed_banks: int
    max_switched_banks: int
    switched_premium: float

    @property
    def unit_pu(self) -> float:
        return self.unit_kvar / self.feeder.base_kva

    @property
    def peak_level(self) -> int:
        return int(np.argmax(self.scale))

    @property
    def loss_price_per_kw(self) -> Floats:
        """What one kW lost at each level costs, in energy and at the peak."""
        price = self.energy_price * self.hours
        price[self.peak_level] += self.peak_loss_price
        return price
