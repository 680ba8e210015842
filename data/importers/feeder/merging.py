"""Making a radial plan possible where a network runs things side by side."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

from ..network import Groups, Link, Network
from .stars import fuse_star_points

_SAME_RATIO = 1e-9


def merge_parallels(network: Network) -> None:
    """Phase shifts change nothing in what is then radial."""
    _fuse_supply_busbars(network)
    fuse_star_points(network)
    _merge_parallel_transformers(network)
    _merge_parallel_lines(network)


def _fuse_supply_busbars(network: Network) -> None:
    """A busbar of coupled sections that only feeds transformers is one source."""
    buses = network.buses
    busbars = Groups(link for link in network.links if link.is_closed_coupler)
    sources = {busbars[name]: bus for name, bus in buses.items() if bus.is_source}
    others = [link for link in network.links if link.kind != "transformer" and (link.kind != "switch" or link.z_pu)]
    feeding_lines = {busbars[end] for link in others for end in (link.start, link.end)}
    fused = {}
    for name, bus in buses.items():
        source = sources.get(busbars[name], bus)
        if source is not bus and busbars[name] not in feeding_lines:
            if bus.is_source and bus.source_voltage_pu != source.source_voltage_pu:
                network.refuse("coupled sources differ in voltage, at buses", [name, source.id], "match them")
            for part in ("p_mw", "q_mvar", "generation_mva", "storage_mva", "shunt_mva", "branch_shunt_mva"):
                setattr(source, part, getattr(source, part) + getattr(bus, part))
            fused[name] = source.id
    for link in network.links:
        link.start, link.end = fused.get(link.start, link.start), fused.get(link.end, link.end)
    couplers = {link.id: link for link in network.links if link.kind == "switch" and link.start == link.end}
    rated = [name for name, link in couplers.items() if link.closed and math.isfinite(link.rating_mva)]
    network.approximate("The ratings of switches within a source's busbar are left out", rated)
    network.links = [link for link in network.links if link.id not in couplers]
    network.buses = {name: bus for name, bus in buses.items() if name not in fused}
    network.note("Busbar sections coupled to a source are merged into it", list(fused))


def _merge_parallel_transformers(network: Network) -> None:
    """Transformers side by side form a loop, which a radial plan may not have, so they become one."""
    busbars = Groups()
    couplers = [link for link in network.links if link.is_closed_coupler and busbars.join(link.start, link.end)]
    banks = defaultdict(list)
    for link in network.links:
        if link.kind == "transformer" and link.closed and link.z_pu:
            banks[busbars[link.start], busbars[link.end]].append(link)
    merged: set[str] = set()
    coupled: list[str] = []
    for ends, (first, *others) in banks.items():
        if not others:
            continue
        bank = [first, *others]
        admittance_pu = sum(1 / link.z_pu for link in bank)
        if not admittance_pu or not all(same_ratio(first, link) for link in others):
            advice = "give them the same tap and shift, or open one"
            network.refuse("parallel transformers differ in ratio, so current circulates", _ids(bank), advice)
            continue
        network.note(f"Parallel transformers act as one branch, {first.id}", _ids(bank))
        held = [coupler for coupler in couplers if busbars[coupler.start] in ends]
        coupled += _ids(bank) * bool(held or any(link.switchable for link in bank))
        merge(first, others)
        merged.update(_ids(others))
        for coupler in held:
            coupler.switchable = False
    network.approximate("Transformers that run in parallel stay coupled, and switch together", coupled)
    network.links = [link for link in network.links if link.id not in merged]


def _merge_parallel_lines(network: Network) -> None:
    bundles, merged, together, rated = defaultdict(list), set(), [], []
    for link in network.links:
        if link.kind in ("line", "impedance") and link.closed and link.z_pu:
            bundles[frozenset((link.start, link.end))].append(link)
    for first, *others in bundles.values():
        if others and sum(1 / link.z_pu for link in (first, *others)):
            network.note(f"Lines that run in parallel act as one branch, {first.id}", _ids([first, *others]))
            together += _ids([first, *others]) * any(link.switchable for link in (first, *others))
            own_mva = first.switch_mva  # an upgrade leaves only the first line
            merge(first, others)
            merged.update(_ids(others))
            first.rating_mva = first.most_current_mva
            first.switch_mva = max(own_mva, first.rating_mva)
            rated += [first.id] * (own_mva < first.rating_mva)
    network.approximate("Lines that run in parallel switch together", together)
    network.approximate("One line in place of several may carry as much as they do, though its switch cannot", rated)
    network.links = [link for link in network.links if link.id not in merged]


def merge(first: Link, others: list[Link]) -> None:
    """They share the load by admittance, and the first to reach its rating is the limit."""
    bank = [first, *others]
    admittance_pu = sum(1 / link.z_pu for link in bank)
    first.rating_mva = min(link.rating_mva * link.current_per_rating * abs(link.z_pu * admittance_pu) for link in bank)
    first.switch_mva = min(link.switch_mva * abs(link.z_pu * admittance_pu) for link in bank)
    for part in ("shunts_mva", "open_mva"):
        pairs = [getattr(link, part)[:: -1 if link.start == first.end else 1] for link in bank]
        setattr(first, part, (sum(pair[0] for pair in pairs), sum(pair[1] for pair in pairs)))
    if any(link.live_end != first.live_end for link in others):
        first.live_end, first.open_mva = "", (0j, 0j)
    first.z_pu, first.charging_mvar = 1 / admittance_pu, sum(link.charging_mvar for link in bank)
    first.current_per_rating, first.switchable = 1.0, all(link.switchable for link in bank)
    first.others += tuple(_ids(others))


def give_each_supply_its_source(network: Network, alone: bool) -> dict[str, str]:
    """A source that also feeds something else is copied. With `alone`, so is one that has power of its own.

    Returns the source of each supply transformer.
    """
    buses, sources = network.buses, {}
    link_count = Counter(end for link in network.links for end in (link.start, link.end))
    for link in network.links:
        if link.kind == "transformer" and buses[link.start].is_source != buses[link.end].is_source:
            end = "start" if buses[link.start].is_source else "end"
            source = buses[getattr(link, end)]
            if link_count[source.id] > 1 or (
                alone and (source.is_loaded or source.shunt_mva or source.branch_shunt_mva)
            ):
                link_count[source.id] -= 1
                source = replace(source, id=f"{source.id}/{link.id}", p_mw=0.0, q_mvar=0.0, generation_mva=0j)
                source.storage_mva = source.shunt_mva = source.branch_shunt_mva = 0j
                buses[source.id] = source
                setattr(link, end, source.id)
            sources[link.id] = source.id
    network.note("Each supply transformer is a branch from a source of its own, so its losses count", list(sources))
    return sources


def same_ratio(first: Link, second: Link) -> bool:
    turn_degrees = math.remainder(first.shift_degrees - second.shift_degrees, 360)
    return abs(first.ratio - second.ratio) <= _SAME_RATIO and abs(turn_degrees) <= _SAME_RATIO


def _ids(links: list[Link]) -> list[str]:
    return [link.id for link in links]
