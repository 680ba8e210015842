"""What is open today, but a plan may close."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations

from ..network import Groups, Link, Network
from .merging import merge, same_ratio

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
    stars = defaultdict(list)
    for link in (link for link in network.links if link.winding):
        stars[link.end if link.winding == "hv" else link.start].append(link)
    return {star: legs for star, legs in stars.items() if not any(leg.closed for leg in legs)}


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
    others[-1].closed = True
    network.note("A three-winding transformer with only one winding closed stays switched off", [others[-1].id])
    sentence = "A three-winding transformer on standby has iron losses only while this winding is closed"
    network.approximate(sentence, [first.id] * (len(others) > 1 and any(first.shunts_mva)))


def offer_standbys_in_parallel(network: Network) -> None:
    """Each bank that units between the same two buses can form is a branch. A radial plan closes one at most."""
    beside, offered = defaultdict(list), set()
    for link in network.links:
        if link.kind == "transformer" and not link.winding and link.z_pu and (link.closed or link.switchable):
            beside[link.start, link.end].append(link)
    for units in (units for units in beside.values() if 1 < len(units) <= _MOST_UNITS):
        fixed = [unit.id for unit in units if not unit.switchable]
        network.approximate("Transformers with no switch may go out of service for a standby beside them", fixed)
        for unit in units:
            unit.switchable = True
        for first, *others in (bank for size in range(2, len(units) + 1) for bank in combinations(units, size)):
            admittance_pu = sum(1 / unit.z_pu for unit in (first, *others))
            if admittance_pu and all(same_ratio(first, unit) for unit in others):
                bank = replace(first, id=JOINED_BY.join(unit.id for unit in (first, *others)), closed=False, name="")
                merge(bank, others)
                # The units' own branches are then open, and already count what they draw so.
                bank.shunts_mva = bank.shunts_mva[0] - bank.open_mva[0], bank.shunts_mva[1] - bank.open_mva[1]
                bank.open_mva, bank.is_alternative = (0j, 0j), True
                network.links.append(bank)
                offered |= {unit.id for unit in units} if len(others) + 1 == len(units) else set()
    network.note("A standby can run in parallel as the branch", [k.id for k in network.links if k.is_alternative])
    busbars = Groups(link for link in network.links if link.is_closed_coupler)

    def place(link: Link) -> object:
        return busbars[link.end] if link.kind == "transformer" else frozenset((busbars[link.start], busbars[link.end]))

    links = [link for link in network.links if link.kind != "switch" and not link.is_alternative]
    running = {place(link) for link in links if link.closed}
    network.approximate(
        "These open branches cannot close in parallel with those that run beside them",
        [k.id for k in links if not k.closed and k.switchable and k.id not in offered and place(k) in running],
    )
