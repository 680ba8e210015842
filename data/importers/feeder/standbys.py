"""What is open today, but a plan may close."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations

from ...problems.feeder.study import RUNAWAY_VOLTAGE_PU
from ..network import TOO_LENIENT, TOO_STRICT, Groups, Link, Network
from .merging import couplers_between, merge
from .stars import legs_by_star

JOINED_BY = "+"
_MOST_UNITS = 4  # which make 11 banks


def leave_out_idle_transformers(network: Network) -> None:
    """A reconfiguration supplies every bus, so it would have to energise these for nothing."""
    standbys = [link for link in network.links if link.kind == "transformer" and not link.closed]
    cold = cold_stars(network)
    parts = Groups(link for link in network.links if link.kind != "transformer" or link.closed)
    needed = {parts[name] for name, bus in network.buses.items() if bus.is_source or bus.is_loaded}
    ways_in = Counter(parts[end] for link in standbys for end in (link.start, link.end))
    idle = {part for part in ways_in if ways_in[part] == 1 and part not in needed}
    left_out = {link.id: link for link in standbys if not idle.isdisjoint((parts[link.start], parts[link.end]))}
    for link in left_out.values():
        for end, drawn_mva in zip((link.start, link.end), link.open_mva, strict=True):
            network.buses[end].branch_shunt_mva += drawn_mva
    network.links = [link for link in network.links if link.id not in left_out]
    network.note("Open transformers that lead to no load stay open", list(left_out))
    for star, legs in cold.items():
        _let_rest(network, star, [leg for leg in legs if leg.id not in left_out])


def cold_stars(network: Network) -> dict[str, list[Link]]:
    """The legs of each three-winding transformer whose switches are all open."""
    return {star: legs for star, legs in legs_by_star(network).items() if not any(leg.closed for leg in legs)}


def _let_rest(network: Network, star: str, legs: list[Link]) -> None:
    """A plan supplies the star point. So one closed leg, which draws nothing, stands for the transformer at rest."""
    if len(legs) < 2:
        network.links = [link for link in network.links if link not in legs]
        return
    point = network.buses[star]
    drawn_mva, point.branch_shunt_mva = point.branch_shunt_mva, 0j
    first, *others = sorted(legs, key=lambda leg: not any(leg.shunts_mva))
    at_start, at_end = first.shunts_mva
    first.shunts_mva = (at_start + drawn_mva, at_end) if first.start == star else (at_start, at_end + drawn_mva)
    first.open_mva = (0j, 0j)
    others[-1].closed = others[-1].is_at_rest = True
    network.note("A three-winding transformer with only one winding closed stays switched off", [others[-1].id])
    sentence = "A three-winding transformer on standby has iron losses only while this winding is closed"
    network.approximate(sentence, [first.id] * (len(others) > 1 and any(first.shunts_mva)))


def offer_standbys_in_parallel(network: Network) -> None:
    """Each bank that units between the same two busbars can form is a branch. A radial plan closes one at most."""
    busbars, beside, offered = Groups(), defaultdict(list), set()
    couplers = [link for link in network.links if link.is_closed_coupler and busbars.join(link.start, link.end)]
    # Sources at one voltage are one node.
    held = {busbars[k]: (bus.source_voltage_pu, bus.angle_degrees) for k, bus in network.buses.items() if bus.is_source}
    for link in network.links:
        if link.kind == "transformer" and not link.winding and link.z_pu and (link.closed or link.switchable):
            beside[held.get(busbars[link.start], busbars[link.start]), busbars[link.end]].append(link)
    for units in (units for units in beside.values() if len(units) > 1):
        ends = {busbars[end] for unit in units for end in (unit.start, unit.end)}
        if _offer_banks(network, units, [coupler for coupler in couplers if busbars[coupler.start] in ends]):
            offered |= {unit.id for unit in units}
    banks = [link.id for link in network.links if link.is_alternative and link.kind == "transformer"]
    network.note("A standby can run in parallel as the branch", banks)
    sections = Groups(link for link in network.links if link.kind == "switch")

    def place(link: Link) -> object:
        return sections[link.end] if link.kind == "transformer" else frozenset((busbars[link.start], busbars[link.end]))

    links = [k for k in network.links if k.kind != "switch" and not k.is_alternative and (k.closed or k.switchable)]
    places = defaultdict(list)
    for link in links:
        places[place(link)].append(link.id)
    network.approximate(
        "These open branches cannot close in parallel with those beside them",
        [k.id for k in links if not k.closed and len(places[place(k)]) > 1 and not offered >= set(places[place(k)])],
        errs=TOO_STRICT,
    )


def _offer_banks(network: Network, units: list[Link], couplers: list[Link]) -> bool:
    """Returns whether every bank is on offer."""
    held = couplers_between(units, couplers)
    moved = [_past_own_couplers(network, unit, held) for unit in units]
    # A bank feeds one section, so it would not load a shared coupler as its units do.
    if len(units) > _MOST_UNITS or any(math.isfinite(coupler.rating_mva) for coupler in couplers_between(moved, held)):
        for ends in dict.fromkeys((unit.start, unit.end) for unit in units):
            if 1 < len(subset := [unit for unit in units if (unit.start, unit.end) == ends]) < len(units):
                _offer_banks(network, subset, [])
        return False
    busbars = Groups(held)
    section = {busbars[end]: end for unit in reversed(moved) for end in (unit.start, unit.end)}
    for unit in moved:
        unit.start, unit.end = section[busbars[unit.start]], section[busbars[unit.end]]
    found = [_bank(network, each) for size in range(2, len(units) + 1) for each in combinations(moved, size)]
    if not (banks := [bank for bank in found if bank]):
        return False
    network.links += banks
    sentence = "Transformers with no switch may go out of service for a standby beside them"
    network.approximate(sentence, [unit.id for unit in units if not unit.switchable], errs=TOO_LENIENT)
    sentence = "A standby feeds the section of the transformer beside it, so their busbar is never split at"
    network.approximate(sentence, [coupler.id for coupler in held], errs=TOO_STRICT)
    for unit, there in zip(units, moved, strict=True):
        unit.start, unit.end, unit.switch_mva, unit.switchable = there.start, there.end, there.switch_mva, True
    for coupler in held:
        coupler.switchable = False
    return len(banks) == len(found)


def _past_own_couplers(network: Network, unit: Link, couplers: list[Link]) -> Link:
    """A copy that reaches past each section which holds nothing else. Such a coupler is one more of its switches."""
    unit, passed = replace(unit), {unit.id}
    for side, factor in (("start", unit.ratio), ("end", 1.0)):
        while True:
            bus = network.buses[getattr(unit, side)]
            links = [link for link in network.links if bus.id in (link.start, link.end) and link.id not in passed]
            is_bare = not (bus.is_source or bus.is_loaded or bus.shunt_mva or bus.branch_shunt_mva)
            if not is_bare or len(links) != 1 or links[0] not in couplers:
                break
            (coupler,) = links
            passed.add(coupler.id)
            setattr(unit, side, coupler.end if coupler.start == bus.id else coupler.start)
            unit.switch_mva = min(unit.switch_mva, coupler.rating_mva * factor)
    return unit


def _bank(network: Network, units: tuple[Link, ...]) -> Link | None:
    first, *others = units
    if not sum(1 / unit.z_pu for unit in units) or not all(first.has_shift_of(unit) for unit in others):
        return None
    bank = replace(first, id=JOINED_BY.join(unit.id for unit in units), closed=False, name="", is_alternative=True)
    merge(bank, others)
    # The units' own branches are then open, and already count what they draw so.
    bank.shunts_mva = bank.shunts_mva[0] - bank.open_mva[0], bank.shunts_mva[1] - bank.open_mva[1]
    bank.open_mva, bank.switchable = (0j, 0j), True
    if not all(first.has_ratio_of(unit) for unit in others):
        _circulate(network, bank, units)
    return bank if bank.most_current_mva > 0 else None


def _circulate(network: Network, bank: Link, units: tuple[Link, ...]) -> None:
    """Give a bank on different taps the admittance matrix of its units, as a ratio, an impedance and two shunts.

    Weighing the ratios by conductance keeps the shunts' losses from being negative. A unit carries its share of the
    bank's current and one that circulates. The angle between them goes with the load, so the rating takes the worst.
    """
    weights = [abs((1 / unit.z_pu).real) for unit in units]
    weights = weights if any(weights) else [abs(1 / unit.z_pu) for unit in units]
    bank.ratio = sum(weights) / sum(weight / unit.ratio for weight, unit in zip(weights, units, strict=True))
    at_end, across, at_start = (sum(1 / unit.z_pu / unit.ratio**power for unit in units) for power in range(3))
    bank.z_pu = 1 / (across * bank.ratio)
    start_mva, end_mva = (
        network.base_mva * complex(max(rest.real, 0.0), -rest.imag)
        for rest in (at_start - across / bank.ratio, at_end - across * bank.ratio)
    )
    bank.shunts_mva = bank.shunts_mva[0] + start_mva, bank.shunts_mva[1] + end_mva
    start = network.buses[bank.start]
    highest_pu = next(pu for pu in (start.source_voltage_pu, start.voltage_max_pu, RUNAWAY_VOLTAGE_PU) if pu > 0)
    shared_mva, bank.switch_mva = bank.most_current_mva, math.inf
    bank.rating_mva = min(
        unit.most_current_mva * abs(unit.z_pu) - network.base_mva * highest_pu * abs(1 / unit.ratio - 1 / bank.ratio)
        for unit in units
    ) / abs(bank.z_pu)
    if 0 < bank.rating_mva < math.inf:
        percent = 100 * (1 - bank.rating_mva / shared_mva)
        sentence = (
            f"Current circulates between different taps, which at its worst takes {percent:.2g} % off the rating of"
        )
        network.approximate(sentence, [bank.id], errs=TOO_STRICT)
