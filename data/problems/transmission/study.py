"""A transmission expansion case as arrays."""

from dataclasses import dataclass

from ...arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class TransmissionStudy:
    """Buses and corridors in table order. A decision is the number of new circuits in each corridor.

    Under fixed dispatch both generation limits equal the fixed output. An unlimited capacity is infinite.
    """

    bus_ids: tuple[str, ...]
    demand_mw: Floats
    gen_min_mw: Floats
    gen_max_mw: Floats
    corridor_ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    reactance_pu: Floats
    capacity_mw: Floats
    cost: Floats
    existing: Ints
    max_new: Ints
    n_minus_1: bool
    emergency_rating: float
    base_mva: float
