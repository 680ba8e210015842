"""Phase shifts: a vector group only turns the angles behind it, while a phase shifter steers power."""

import math
from collections import defaultdict
from collections.abc import Sequence

from .network import Groups, Link, Network

_CLOCK_DEGREES = 30.0
# No phase shifter turns this far.
_BEYOND_SHIFTERS_DEGREES = 90.0


def vector_group_degrees(network: Network, link: Link, rated_degrees: float, is_named: bool = False) -> float:
    """The part of a shift, before any tap, that comes from the vector group."""
    clock_degrees = _CLOCK_DEGREES * round(rated_degrees / _CLOCK_DEGREES)
    is_on_the_hour = math.isclose(clock_degrees, rated_degrees, abs_tol=1e-6)
    if abs(rated_degrees) >= _BEYOND_SHIFTERS_DEGREES or (is_on_the_hour and is_named):
        return clock_degrees
    if is_on_the_hour and clock_degrees and network.buses[link.start].kv != network.buses[link.end].kv:
        link.is_group_guessed = True
        return clock_degrees
    return 0.0


def turns_degrees(network: Network, shifts: Sequence[tuple[Link, float]]) -> dict[str, float]:
    """Angles by bus that fall by these shifts along a spanning forest, which prefers the earlier links.

    Islands agree at a voltage that they share, so that a line can join them.
    """
    parts, neighbours = Groups(), defaultdict(list)
    for link, degrees in shifts:
        if parts.join(link.start, link.end):
            neighbours[link.start].append((link.end, -degrees))
            neighbours[link.end].append((link.start, degrees))
    turns: dict[str, float] = {}
    by_kv: dict[float, float] = {}
    for root in (bus for bus in network.buses if bus not in turns):
        island, queue = {root: 0.0}, [root]
        for bus in queue:
            beyond = {other: island[bus] + degrees for other, degrees in neighbours[bus] if other not in island}
            island |= beyond
            queue += beyond
        kv = {bus: network.buses[bus].kv for bus in island}
        offset = next((by_kv[kv[bus]] - turn for bus, turn in island.items() if kv[bus] in by_kv), 0.0)
        for bus, turn in island.items():
            turns[bus] = turn + offset
            by_kv.setdefault(kv[bus], turns[bus])
    return turns


def leave_out_vector_groups(network: Network, links: Sequence[Link]) -> None:
    """A new corridor then needs no shift to match them. Where they disagree round a loop, the difference stays."""
    ordered = sorted(links, key=lambda link: (link.cost is not None, bool(link.group_degrees)))
    turns = turns_degrees(network, [(link, link.group_degrees) for link in ordered])
    network.note("Vector groups only turn angles, and are left out", [link.id for link in links if link.group_degrees])
    network.approximate(
        "Shifts of 30° or 60° between two voltages are taken for vector groups, which a new corridor would match",
        [link.id for link in links if link.is_group_guessed],
    )
    first: dict[float, float] = {}
    turned = [
        name
        for name in dict.fromkeys(end for link in links for end in (link.start, link.end))
        if abs(math.remainder(turns[name] - first.setdefault(network.buses[name].kv, turns[name]), 360)) > 1e-6
    ]
    sentence = "Vector groups turn these buses against others of their voltage, which a new corridor would have to undo"
    network.approximate(sentence, turned)
    for link in links:
        left_degrees = math.remainder(link.group_degrees - turns[link.start] + turns[link.end], 360)
        link.group_degrees -= left_degrees
        link.shift_degrees -= link.group_degrees
        link.angle_degrees = link.angle_degrees[0] - link.group_degrees, link.angle_degrees[1] - link.group_degrees
