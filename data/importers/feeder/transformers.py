"""Turning a network's transformers into plain impedances, which is exact wherever it is done."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

from ..network import Groups, Link, Network

_SAME_RATIO = 1e-9


def remove_ratios(network: Network) -> None:
    """Leave each transformer with a ratio of 1, or refuse it. Phase shifts change nothing in a radial network."""
    _fuse_supply_busbars(network)
    _merge_parallel_transformers(network)
    _give_each_supply_its_source(network)
    network.refuse(
        "transformers inside the feeder have an off-nominal ratio, which a feeder case cannot hold",
        [link.id for link in network.links if abs(link.ratio - 1) > _SAME_RATIO],
        "set the ratio to nominal, or replace the transformer and what it feeds by a load",
    )


def _fuse_supply_busbars(network: Network) -> None:
    """A busbar of coupled sections that only feeds transformers is one source."""
    buses = network.buses
    busbars = Groups(link for link in network.links if link.is_closed_coupler)
    sources = {busbars[name]: bus for name, bus in buses.items() if bus.is_source}
    others = [link for link in network.links if link.kind == "line" or (link.kind == "switch" and link.z_pu)]
    feeding_lines = {busbars[end] for link in others for end in (link.start, link.end)}
    fused = {}
    for name, bus in buses.items():
        source = sources.get(busbars[name], bus)
        if source is not bus and busbars[name] not in feeding_lines:
            if bus.is_source and bus.source_voltage_pu != source.source_voltage_pu:
                network.refuse("coupled sources differ in voltage, at buses", [name, source.id], "match them")
            source.p_mw, source.q_mvar = source.p_mw + bus.p_mw, source.q_mvar + bus.q_mvar
            fused[name] = source.id
    for link in network.links:
        link.start, link.end = fused.get(link.start, link.start), fused.get(link.end, link.end)
    network.links = [link for link in network.links if not (link.kind == "switch" and link.start == link.end)]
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
    for ends, (first, *others) in banks.items():
        if not others:
            continue
        bank = [first, *others]
        admittance_pu = sum(1 / link.z_pu for link in bank)
        if not admittance_pu or not all(_same_ratio(first, link) for link in others):
            advice = "give them the same tap and shift, or open one"
            network.refuse("parallel transformers differ in ratio, so current circulates", _ids(bank), advice)
            continue
        network.note(f"Parallel transformers act as one branch, {first.id}, and stay coupled", _ids(bank))
        # They share the load by admittance, and the first to reach its rating is the limit.
        first.rating_mva = min(link.rating_mva * abs(link.z_pu * admittance_pu) for link in bank)
        first.z_pu = 1 / admittance_pu
        merged.update(_ids(others))
        for coupler in couplers:
            if busbars[coupler.start] in ends:
                coupler.switchable = False
    network.links = [link for link in network.links if link.id not in merged]


def _give_each_supply_its_source(network: Network) -> None:
    """Behind its impedance, a supply transformer is a source at the voltage that its ratio gives."""
    buses = network.buses
    link_count = Counter(end for link in network.links for end in (link.start, link.end))
    supplies = [
        link
        for link in network.links
        if link.kind == "transformer" and buses[link.start].is_source != buses[link.end].is_source
    ]
    for link in supplies:
        if buses[link.end].is_source:
            link.start, link.end = link.end, link.start
            link.z_pu, link.ratio = link.z_pu * link.ratio**2, 1 / link.ratio
        source = buses[link.start]
        if link_count[source.id] > 1:
            link_count[source.id] -= 1
            source = replace(source, id=f"{source.id}/{link.id}", p_mw=0.0, q_mvar=0.0)
            buses[source.id], link.start = source, source.id
        source.source_voltage_pu /= link.ratio
        link.ratio = 1.0
    network.note(
        "Each supply transformer is a branch from a source at its no-load voltage, so its copper loss counts",
        _ids(supplies),
    )


def _same_ratio(first: Link, second: Link) -> bool:
    turn_degrees = math.remainder(first.shift_degrees - second.shift_degrees, 360)
    return abs(first.ratio - second.ratio) <= _SAME_RATIO and abs(turn_degrees) <= _SAME_RATIO


def _ids(links: list[Link]) -> list[str]:
    return [link.id for link in links]
