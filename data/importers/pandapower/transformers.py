"""pandapower's transformers as links. One of three windings is its star of three."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..network import Bus, Link, Network
from ..shifts import vector_group_degrees
from .tables import Element

BASE_MVA = 100.0
# Lines keep their index as their id. The other branches have prefixes.
TRANSFORMER_PREFIX, STAR_PREFIX = "trafo", "trafo3w"
SIDES = ("hv", "mv", "lv")


class _Windings(NamedTuple):
    """A pair of windings. `taps` multiply the rated voltages, and `z_percent` is on the size."""

    high: Bus
    low: Bus
    rated_kv: tuple[float, float]
    taps: tuple[complex, complex]
    shift_degrees: float
    size_mva: float
    z_percent: complex
    magnetising_mva: complex


class Transformers:
    def __init__(self, network: Network, characteristics: Sequence[Element], options: Mapping[str, Any]) -> None:
        self._network, self._options = network, options
        self._steps = {(row.number("id_characteristic"), row.number("step")): row for row in characteristics}

    def of_two_windings(self, unit: Element, high: Bus, low: Bus) -> Link:
        taps, size_mva = {"hv": 1 + 0j, "lv": 1 + 0j}, unit.positive("sn_mva")
        for tap in ("tap", "tap2"):
            if (side := unit.text(f"{tap}_side")) in taps:
                taps[side] *= self._tap(unit, tap)
        windings = _Windings(
            high,
            low,
            (unit.positive("vn_hv_kv"), unit.positive("vn_lv_kv")),
            (taps["hv"], taps["lv"]),
            unit.number("shift_degree", 0.0),
            size_mva,
            self._impedance_percent(unit, ""),
            _magnetising_mva(unit, size_mva),
        )
        return self._link(TRANSFORMER_PREFIX + unit.id, unit, windings)

    def of_three_windings(self, unit: Element, star: Bus, ends: Mapping[str, Bus]) -> dict[str, Link]:
        """Each short-circuit voltage is of a pair of windings, hv-mv, mv-lv and lv-hv, on the smaller one's size."""
        size_mva = [unit.positive(f"sn_{side}_mva") for side in SIDES]
        pairs = [self._impedance_percent(unit, f"_{SIDES[k]}") / min(size_mva[k], size_mva[k - 2]) for k in range(3)]
        loss_side = unit.text("loss_side") or str(self._options.get("trafo3w_losses", "hv")).lower()
        magnetising_mva = _magnetising_mva(unit, size_mva[SIDES.index(loss_side) if loss_side in SIDES else 0])
        if loss_side == "star":
            star.branch_shunt_mva += magnetising_mva * (star.kv / unit.positive("vn_hv_kv")) ** 2
        links = {}
        for k, side in enumerate(SIDES):
            tap = self._tap(unit, "tap") if unit.text("tap_side") == side else 1 + 0j
            outer, inner = (1 + 0j, 1 / tap) if unit.flag("tap_at_star_point", False) else (tap, 1 + 0j)
            if side in ends:
                windings = _Windings(
                    star if k else ends[side],
                    ends[side] if k else star,
                    (unit.positive("vn_hv_kv"), unit.positive(f"vn_{side}_kv")),
                    (inner, outer) if k else (outer, inner),
                    unit.number(f"shift_{side}_degree", 0.0),
                    size_mva[k],
                    size_mva[k] * (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2,
                    magnetising_mva * (side == loss_side),
                )
                links[side] = self._link(f"{star.id}/{side}", unit, windings)
                links[side].winding = side
        return links

    def _link(self, name: str, unit: Element, windings: _Windings) -> Link:
        high, low, rated_kv, taps, shift_degrees, size_mva, z_percent, magnetising_mva = windings
        circuits = round(unit.positive("parallel", 1.0)) or 1
        rated_high, rated_low = rated_kv[0] / high.kv, rated_kv[1] / low.kv
        tapped_high, tapped_low = rated_high * abs(taps[0]), rated_low * abs(taps[1])
        z_pu = z_percent / 100 * BASE_MVA / (size_mva * circuits) * tapped_low**2
        z_pu, at_high, at_low = self._as_pi(
            unit, z_pu, magnetising_mva.conjugate() * circuits / BASE_MVA / tapped_low**2
        )
        ratio = tapped_high / tapped_low
        link = Link(
            name,
            "transformer",
            high.id,
            low.id,
            z_pu,
            rating_mva=size_mva * circuits * unit.number("df", 1.0) * loading_share(unit),
            current_per_rating=min(ratio / rated_high, 1 / rated_low),
            switchable=False,
            ratio=ratio,
            shift_degrees=shift_degrees + math.degrees(cmath.phase(taps[0]) - cmath.phase(taps[1])),
            shunts_mva=(BASE_MVA * at_high.conjugate() / ratio**2, BASE_MVA * at_low.conjugate()),
            circuits=circuits,
            length_km=0.0,
            name=unit.text("name"),
        )
        link.group_degrees = vector_group_degrees(self._network, link, shift_degrees, bool(unit.text("vector_group")))
        return link

    def _as_pi(self, unit: Element, z_pu: complex, y_pu: complex) -> tuple[complex, complex, complex]:
        """The series impedance and the two admittances that act as pandapower's T, unless its options ask for a π."""
        r_share, x_share = (unit.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
        z_high = complex(z_pu.real * r_share, z_pu.imag * x_share)
        series = z_pu + z_high * (z_pu - z_high) * y_pu
        if self._options.get("trafo_model") == "pi" or not series:
            return z_pu, y_pu / 2, y_pu / 2
        return series, (z_pu - z_high) * y_pu / series, z_high * y_pu / series

    def _step(self, unit: Element) -> Element | None:
        """The row of the characteristic table for the present tap, if the transformer has one."""
        if unit.flag("tap_dependent_impedance", False):
            raise unit.fault("tap_dependent_impedance", "curves are not read; enter the present tap's values instead")
        if not unit.flag("tap_dependency_table", False):
            return None
        key = unit.number("id_characteristic_table"), unit.number("tap_pos")
        if key not in self._steps:
            raise unit.fault("tap_pos", "trafo_characteristic_table has no row for this tap; add it")
        return self._steps[key]

    def _impedance_percent(self, unit: Element, side: str) -> complex:
        own = unit.number(f"vk{side}_percent"), unit.number(f"vkr{side}_percent")
        step = self._step(unit)
        z_percent, r_percent = own if step is None else (step.number(f"{vk}{side}_percent") for vk in ("vk", "vkr"))
        if abs(r_percent) > abs(z_percent):
            raise unit.fault(f"vkr{side}_percent", f"this is above vk{side}_percent; correct one")
        return complex(r_percent, math.copysign(math.sqrt(z_percent**2 - r_percent**2), z_percent))

    def _tap(self, unit: Element, tap: str) -> complex:
        """What the tap multiplies its winding's rated voltage by."""
        steps, changer = tap_steps(unit, tap), tap_changer(unit, tap)
        change = steps * unit.number(f"{tap}_step_percent", 0.0) / 100
        step_radians = math.radians(unit.number(f"{tap}_step_degree", 0.0))
        if tap == "tap" and (step := self._step(unit)) is not None:
            return cmath.rect(step.positive("voltage_ratio"), math.radians(step.number("angle_deg", 0.0)))
        if abs(change) >= 1:
            raise unit.fault(f"{tap}_pos", "this tap changes the voltage by 100 % or more; correct it")
        if changer == "Ideal":
            return cmath.rect(1, steps * step_radians or 2 * math.asin(change / 2))
        return 1 + cmath.rect(change, step_radians) if changer in ("Ratio", "Symmetrical") else 1 + 0j


def loading_share(element: Element) -> float:
    """pandapower's optimal power flow takes 0 for no limit."""
    percent = element.number("max_loading_percent", 100.0)
    return percent / 100 if percent > 0 else math.inf


def _magnetising_mva(unit: Element, size_mva: float) -> complex:
    iron_mw, whole_mva = unit.number("pfe_kw", 0.0) / 1000, unit.number("i0_percent", 0.0) / 100 * size_mva
    return complex(iron_mw, math.sqrt(max(whole_mva**2 - iron_mw**2, 0.0)))


def tap_steps(unit: Element, tap: str) -> float:
    steps = unit.number(f"{tap}_pos", math.nan) - unit.number(f"{tap}_neutral", math.nan)
    return 0.0 if math.isnan(steps) else steps


def can_tap(unit: Element, tap: str) -> bool:
    has_effect = tap_changer(unit, tap) or unit.flag("tap_dependency_table", False)
    return bool(has_effect) and unit.number(f"{tap}_min", math.nan) < unit.number(f"{tap}_max", math.nan)


def tap_changer(unit: Element, tap: str) -> str:
    if f"{tap}_changer_type" in unit.values:
        return unit.text(f"{tap}_changer_type")
    return "Ideal" if unit.flag(f"{tap}_phase_shifter", False) else "Ratio"  # before pandapower 3
