"""Making a radial plan possible where a network runs things side by side."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

from ..network import EITHER_WAY, TOO_STRICT, Groups, Link, Network
from .stars import close_energised_standbys, fuse_star_points


def merge_transformers(network: Network, stay_open: Collection[str]) -> None:
    """Phase shifts change nothing in what is then radial."""
    _fuse_supply_busbars(network)
    close_energised_standbys(network, stay_open)
    fuse_star_points(network)
    _merge_parallel_transformers(network)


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
    bypassed: list[str] = []
    for ends, (first, *others) in banks.items():
        if not others:
            continue
        bank = [first, *others]
        admittance_pu = sum(1 / link.z_pu for link in bank)
        if not admittance_pu or not all(first.has_ratio_of(link) for link in others):
            advice = "give them the same tap and shift, or open one"
            network.refuse("parallel transformers differ in ratio, so current circulates", _ids(bank), advice)
            continue
        network.note(f"Parallel transformers act as one branch, {first.id}", _ids(bank))
        held = [coupler for coupler in couplers if busbars[coupler.start] in ends]
        coupled += _ids(bank) * bool(held or any(link.switchable for link in bank))
        bypassed += [k.id for k in couplers_between(bank, held) if math.isfinite(k.rating_mva)]
        merge(first, others)
        merged.update(_ids(others))
        for coupler in held:
            coupler.switchable = False
    network.approximate("Transformers that run in parallel stay coupled, and switch together", coupled, errs=TOO_STRICT)
    sentence = "Couplers are loaded as if transformers in parallel all fed the first one's section"
    network.approximate(sentence, bypassed, errs=EITHER_WAY)
    network.links = [link for link in network.links if link.id not in merged]


def couplers_between(units: list[Link], couplers: list[Link]) -> list[Link]:
    """Those of a forest of couplers without which the units would not be in parallel."""

    def count(busbars: Groups) -> int:
        return len({busbars[end] for unit in units for end in (unit.start, unit.end)})

    joined = count(Groups(couplers))
    return [cut for cut in couplers if count(Groups(k for k in couplers if k is not cut)) > joined]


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


def _ids(links: list[Link]) -> list[str]:
    return [link.id for link in links]
