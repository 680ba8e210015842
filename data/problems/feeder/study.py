"""The distribution network that reconfiguration, capacitor placement and expansion share."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags, Floats, Ints

# A power flow with any voltage under this counts as collapsed, with or without a voltage limit.
COLLAPSE_VOLTAGE_PU = 0.3


def base_power_kva(load_kva: Floats, kv: Floats) -> float:
    """A power of ten that makes typical flows about 1 per unit, so that solver tolerances stay negligible.

    Give a source's own load as 0, since no branch carries it. Loads at low voltage count most, as they do in losses.
    But no load is over 30 per unit: squares of far larger flows have made HiGHS cut off feasible plans.
    """
    loaded = load_kva > 0
    if not loaded.any():
        return 1000.0
    typical = round(math.log10(5 * np.average(load_kva[loaded], weights=kv[loaded] ** -2)))
    return 10.0 ** max(typical, math.ceil(math.log10(load_kva.max() / 30)))


@dataclass(frozen=True, eq=False)
class Feeder:
    """Buses and branches in table order, per unit on `base_kva` and each bus's `kv`.

    `source_voltage_pu` is 0 at a bus that is no source. A missing rating is infinite, a missing length is 0, and
    missing voltage limits are 0 and infinity. A candidate route has zero impedance here and is not closed.
    """

    bus_ids: tuple[str, ...]
    kv: Floats
    p_pu: Floats
    q_pu: Floats
    source_voltage_pu: Floats
    branch_ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    rating_pu: Floats
    length_km: Floats
    closed: Flags
    switchable: Flags
    voltage_min_pu: float
    voltage_max_pu: float
    base_kva: float

    @property
    def is_source(self) -> Flags:
        return self.source_voltage_pu > 0

    @property
    def is_loaded(self) -> Flags:
        return (self.p_pu != 0) | (self.q_pu != 0)

    @property
    def only_consumes(self) -> bool:
        """Whether every load and every reactance absorbs power, so that flows never reverse and voltages only fall."""
        fed = ~self.is_source
        return bool((self.p_pu[fed] >= 0).all() and (self.q_pu[fed] >= 0).all() and (self.x_pu >= 0).all())

    @property
    def base_current_a(self) -> Floats:
        """The current of 1 per unit in each branch."""
        return self.base_kva / (math.sqrt(3) * self.kv[self.from_bus])

    @property
    def lowest_voltage_pu(self) -> float:
        """The lowest voltage that a feasible plan can have."""
        return max(self.voltage_min_pu, COLLAPSE_VOLTAGE_PU)

    def part(self, buses: Ints, branches: Ints) -> "Feeder":
        """The sub-network of these buses and branches, in the order given."""
        position = np.full(len(self.bus_ids), -1)
        position[buses] = np.arange(len(buses))
        return replace(
            self,
            bus_ids=tuple(self.bus_ids[bus] for bus in buses),
            branch_ids=tuple(self.branch_ids[branch] for branch in branches),
            from_bus=position[self.from_bus[branches]],
            to_bus=position[self.to_bus[branches]],
            **{name: getattr(self, name)[buses] for name in ("kv", "p_pu", "q_pu", "source_voltage_pu")},
            **{
                name: getattr(self, name)[branches]
                for name in ("r_pu", "x_pu", "rating_pu", "length_km", "closed", "switchable")
            },
        )
