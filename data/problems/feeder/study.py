"""The distribution network that reconfiguration, capacitor placement and expansion share."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, Phasors
from ...states import group_means

# A power flow with any voltage under this counts as collapsed, with or without a voltage limit.
COLLAPSE_VOLTAGE_PU = 0.3
# So does one with a voltage over this where there are shunts or ratios, since those can resonate.
RUNAWAY_VOLTAGE_PU = 3.0

_BY_BUS = ("kv", "has_generation", "source_voltage_pu", "voltage_min_pu", "voltage_max_pu")
_BY_BRANCH = ("r_pu", "x_pu", "charging_pu", "ratio", "stub_pu", "rating_pu", "length_km", "closed", "switchable")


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


class Directed(NamedTuple):
    """Branches as seen from the ends that feed them: an `impedance` with `half_charging` on both sides, and then a
    `gain` of voltage. A current times `to_rated` compares with the rating. `start_shunt` and `end_shunt` are what
    closing the branch adds to its buses' shunts."""

    impedance: Phasors
    half_charging: Floats
    gain: Floats
    to_rated: Floats
    start_shunt: Phasors
    end_shunt: Phasors


@dataclass(frozen=True, eq=False)
class Feeder:
    """Buses and branches in table order, per unit on `base_kva` and each bus's `kv`.

    `load_pu`, net of generation, and `shunt_pu`, as drawn at 1 pu, have a row for each scenario. `shunt_pu` is with
    every branch open. Closing one adds its charging, and takes `stub_pu` off the shunts at its from and to ends.

    `source_voltage_pu` is 0 at a bus that is no source. A missing rating is infinite, a missing length is 0, and
    missing voltage limits are 0 and infinity. A candidate route has zero impedance here and is not closed.
    """

    bus_ids: tuple[str, ...]
    kv: Floats
    load_pu: Phasors
    shunt_pu: Phasors
    has_generation: Flags
    source_voltage_pu: Floats
    voltage_min_pu: Floats
    voltage_max_pu: Floats
    branch_ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    ratio: Floats
    stub_pu: Phasors
    rating_pu: Floats
    length_km: Floats
    closed: Flags
    switchable: Flags
    base_kva: float

    @property
    def is_source(self) -> Flags:
        return self.source_voltage_pu > 0

    @property
    def is_loaded(self) -> Flags:
        return self.load_pu.any(axis=0) | self.has_generation

    @property
    def scenarios(self) -> range:
        return range(len(self.load_pu))

    @cached_property
    def peak(self) -> int:
        """The scenario with the most load or generation."""
        return int(np.abs(self.load_pu).sum(axis=1).argmax())

    @cached_property
    def is_plain(self) -> bool:
        """Whether there are no shunts, no charging and no ratios."""
        return not (self.shunt_pu.any() or self.stub_pu.any() or self.charging_pu.any() or (self.ratio != 1).any())

    @cached_property
    def is_never_too_high(self) -> bool:
        """Whether the upper limits hold wherever voltages only fall."""
        return bool((self.voltage_max_pu[~self.is_source] >= self.source_voltage_pu.max()).all())

    @property
    def only_consumes(self) -> bool:
        """Whether every load and every reactance absorbs power, so that flows never reverse and voltages only fall."""
        load = self.load_pu[:, ~self.is_source]
        absorbs = (load.real >= 0).all() and (load.imag >= 0).all() and (self.x_pu >= 0).all()
        return bool(absorbs and self.is_plain and self.is_never_too_high)

    @property
    def has_one_band(self) -> bool:
        """Whether all buses but the sources have the same voltage limits."""
        return all(len(set(limit[~self.is_source])) <= 1 for limit in (self.voltage_min_pu, self.voltage_max_pu))

    @property
    def base_current_a(self) -> Floats:
        """The current of 1 per unit in each branch."""
        return self.base_kva / (math.sqrt(3) * self.kv[self.from_bus])

    @property
    def lowest_voltage_pu(self) -> Floats:
        """The lowest voltage that a feasible plan can have at each bus that it supplies."""
        return np.maximum(self.voltage_min_pu, COLLAPSE_VOLTAGE_PU)

    def directed(
        self, branch: Ints, end: Ints, impedance_pu: Phasors | None = None, charging_pu: Floats | None = None
    ) -> Directed:
        """These branches, each feeding the bus `end`, with their own conductors or with the ones given."""
        impedance_pu = (self.r_pu + 1j * self.x_pu)[branch] if impedance_pu is None else impedance_pu
        half = 0.5 * (self.charging_pu[branch] if charging_pu is None else charging_pu)
        forwards, ratio = self.to_bus[branch] == end, self.ratio[branch]
        at_from, at_to = -1j * half / ratio**2 - self.stub_pu[branch, 0], -1j * half - self.stub_pu[branch, 1]
        to_rated = np.where(forwards, ratio, 1.0)
        return Directed(
            impedance_pu * to_rated**2,
            half / to_rated**2,
            np.where(forwards, 1 / ratio, ratio),
            to_rated,
            np.where(forwards, at_from, at_to),
            np.where(forwards, at_to, at_from),
        )

    def with_stubs(self, added_pu: Phasors) -> "Feeder":
        """With this much more drawn at each branch's from and to ends while it is open."""
        by_bus = np.zeros(len(self.bus_ids), dtype=np.complex128)
        np.add.at(by_bus, np.c_[self.from_bus, self.to_bus], added_pu)
        return replace(self, shunt_pu=self.shunt_pu + by_bus, stub_pu=self.stub_pu + added_pu)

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
            load_pu=np.ascontiguousarray(self.load_pu[:, buses]),
            shunt_pu=np.ascontiguousarray(self.shunt_pu[:, buses]),
            **{name: getattr(self, name)[buses] for name in _BY_BUS},
            **{name: getattr(self, name)[branches] for name in _BY_BRANCH},
        )

    def profiles(self) -> Floats:
        """What tells the scenarios apart."""
        return np.c_[self.load_pu.real, self.load_pu.imag]

    def merged(self, group: Ints, weight: Floats) -> "Feeder":
        """With each group of scenarios at its mean. The same buses need supply.

        The mean of a tree's true states keeps the cone relaxation, which is convex. Where loads only consume, no point
        of that has less current or more voltage than the true state (Gan, Li, Topcu and Low, 2015). So there the mean
        loses no more than its group does, and keeps the limits if the group does.
        """
        load_pu, shunt_pu = (group_means(values, group, weight) for values in (self.load_pu, self.shunt_pu))
        return replace(self, load_pu=load_pu, shunt_pu=shunt_pu, has_generation=self.is_loaded)

    def nondominated_scenarios(self, weight: Floats, only_consumes: bool) -> list[int]:
        """The peak, and those others that have a weight or may break a limit which the peak keeps."""
        peak = self.load_pu[self.peak]
        # A source's own load counts too, for its substation.
        is_lighter = [((part(self.load_pu) >= 0) & (part(self.load_pu) <= part(peak))) for part in (np.real, np.imag)]
        is_implied = np.all(is_lighter, axis=(0, 2)) & (weight == 0) & only_consumes
        return [self.peak, *(s for s in self.scenarios if s != self.peak and not is_implied[s])]
