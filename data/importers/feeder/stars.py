"""Three-winding transformers in parallel, whose stars would form a loop."""

import cmath
from collections import defaultdict
from collections.abc import Collection
from itertools import combinations

from ..network import TOO_STRICT, Groups, Link, Network


def close_energised_standbys(network: Network, stay_open: Collection[str]) -> None:
    """A plan switches branches one by one, so it cannot choose between one star and two in parallel. Where the second
    is energised already, closing it adds no iron loss and lowers every impedance, so the case has it closed."""
    beside = defaultdict(list)
    for star, legs in legs_by_star(network).items():
        beside[tuple((leg.winding, leg.start if leg.end == star else leg.end) for leg in legs)].append(legs)
    closed = []
    for units in beside.values():
        running = [legs for legs in units if all(leg.closed for leg in legs)]
        for legs in units:
            if running and any(leg.closed and not leg.is_at_rest for leg in legs) and _relieves(legs, running[0]):
                closed += [leg for leg in legs if not leg.closed and leg.id not in stay_open]
    for leg in closed:
        leg.closed = True
    sentence = "The case and every plan have these open windings closed, beside the transformer that runs"
    network.approximate(sentence, [leg.id for leg in closed], errs=TOO_STRICT)


def legs_by_star(network: Network) -> dict[str, list[Link]]:
    stars = defaultdict(list)
    for link in (link for link in network.links if link.winding):
        stars[link.end if link.winding == "hv" else link.start].append(link)
    return stars


def _relieves(standby: list[Link], running: list[Link]) -> bool:
    """Whether it takes the same share on every winding, and the two then carry no less than the one."""
    own_pu, other_pu = (sum(abs(leg.z_pu) for leg in legs) for legs in (standby, running))
    return all(
        leg.has_ratio_of(other)
        and cmath.isclose(leg.z_pu * other_pu, other.z_pu * own_pu, rel_tol=1e-3)
        and leg.most_current_mva * (own_pu + other_pu) >= other.most_current_mva * other_pu
        for leg, other in zip(standby, running, strict=True)
    )


def fuse_star_points(network: Network) -> None:
    """Three-winding units with two or three busbars in common get one star point, so that their legs are parallel."""
    busbars = Groups(link for link in network.links if link.is_closed_coupler)
    stars = {star: {leg.winding: leg for leg in legs if leg.closed} for star, legs in legs_by_star(network).items()}

    def busbar(star: str, winding: str) -> str | None:
        leg = stars[star].get(winding)
        return busbars[leg.start if winding == "hv" else leg.end] if leg else None

    for pair in combinations(("hv", "mv", "lv"), 2):
        banks = defaultdict(list)
        for star in (star for star in stars if set(pair) <= set(stars[star])):
            banks[tuple(busbar(star, winding) for winding in pair)].append(star)
        for bank in (bank for bank in banks.values() if len(bank) > 1):
            shared = [winding for winding in stars[bank[0]] if len({busbar(star, winding) for star in bank}) == 1]
            units = [stars.pop(star) for star in bank]
            try:
                is_exact = _make_proportional([[unit[winding] for winding in shared] for unit in units])
            except ZeroDivisionError:
                network.refuse("three-winding transformers in parallel have no impedance", bank, "correct them")
                continue
            if not is_exact or any(len(unit) > len(shared) for unit in units):
                sentence = "Three-winding transformers in parallel get one star point, though theirs may differ"
                network.approximate(sentence, bank)
            _fuse(network, bank)


def _make_proportional(units: list[list[Link]]) -> bool:
    """Give each unit a share of the star that equals them all in parallel. Returns whether that changed nothing."""
    stars = [[leg.z_pu * _to_star(leg) for leg in legs] for legs in units]
    if len(stars[0]) == 3:  # as a delta, in which each admittance lies opposite its leg
        across = [sum(star[k] / _pair_products(star) for star in stars) for k in range(3)]
        whole = [admittance / _pair_products(across) for admittance in across]
    else:
        series = 1 / sum(1 / sum(star) for star in stars)
        whole = [series * leg / sum(stars[0]) for leg in stars[0]]
    is_same, total = True, sum(1 / sum(star) for star in stars)
    for legs, star in zip(units, stars, strict=True):
        for leg, z_pu in zip(legs, whole, strict=True):
            own_pu, leg.z_pu = leg.z_pu, z_pu * sum(star) * total / _to_star(leg) or 1e-9j
            is_same &= cmath.isclose(own_pu, leg.z_pu, rel_tol=1e-6, abs_tol=1e-8)
    return is_same


def _to_star(leg: Link) -> float:
    """The factor that refers a leg's impedance to the star point."""
    return 1.0 if leg.winding == "hv" else leg.ratio**2


def _pair_products(three: list[complex]) -> complex:
    return sum(one * other for one, other in combinations(three, 2))


def _fuse(network: Network, stars: list[str]) -> None:
    first, *others = stars
    for star in others:
        network.buses[first].branch_shunt_mva += network.buses.pop(star).branch_shunt_mva
    for link in network.links:
        link.start, link.end = (first if end in others else end for end in (link.start, link.end))


def refuse_loops_through_stars(network: Network) -> None:
    """No plan could open them, so a verdict of infeasible would speak of the import and not of the network."""
    parts, sources = Groups(), [name for name, bus in network.buses.items() if bus.is_source]
    for source in sources:
        parts.join(sources[0], source)
    fixed = sorted((link for link in network.links if link.closed and not link.switchable), key=lambda k: k.winding)
    network.refuse(
        "three-winding transformers run in a loop that no switch can open, through",
        [link.id for link in fixed if not parts.join(link.start, link.end) and link.winding],
        "give a winding a switch, or take a transformer out of service",
    )
