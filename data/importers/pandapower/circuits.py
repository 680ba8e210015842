"""The new circuits of a transmission plan, as elements of the pandapower net that its case was imported from."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import Fault, Faults, quoted, warn
from ...problems.transmission.study import TransmissionStudy
from ..network import Link, Network
from ..shifts import turns_degrees
from ..transmission import to_transmission
from .reader import read_pandapower
from .transformers import STAR_PREFIX, TRANSFORMER_PREFIX

NO_RATING = 99999.0  # in kA or MVA
_SAME = 1e-6
# pandapower takes a DC line's direction from the sign of its power, and 0 for backwards.
_FORWARDS_MW = 1e-9


def build_circuits(net: Any, study: TransmissionStudy, added: Ints) -> None:
    """Each is an element of its own, under its corridor's id as its name."""
    network = read_pandapower(net)
    corridors = to_transmission(network).tables["corridors"]
    faults, links = Faults(), {link.id: link for link in network.links}
    for names in _differing(network, corridors, study):
        advice = "give the net that was imported, or make the same change in both"
        faults.add(Fault(f"the circuits that stand between buses {names} differ in the net and the case; {advice}"))
    circuits = [_circuit(network, study, corridor) for corridor in np.flatnonzero(added).tolist()]
    for circuit in circuits:
        for bus in (circuit.start, circuit.end):
            if bus not in network.buses or network.buses[bus].is_internal:
                place = f"its bus {quoted(bus)} is no bus in service of the net"
                faults.add(Fault(f"corridor {quoted(circuit.id)} cannot be built, since {place}"))
    faults.raise_any()
    turns = _turns_degrees(network, study)
    for circuit, count in zip(circuits, added[added > 0].tolist(), strict=True):
        circuit.shift_degrees += turns[circuit.start] - turns[circuit.end]
        like = _one_like(circuit, links.get(circuit.id))
        for _ in range(count):
            _add(net, network, circuit, like)
    slacks = [unit.id for unit in network.generators if unit.role == "slack"]
    if circuits and len(slacks) > 1:
        warn(Fault(f"pandapower holds the angles of {', '.join(slacks)}, so its flows may differ from the plan's"))


def _differing(network: Network, corridors: pd.DataFrame, study: TransmissionStudy) -> list[str]:
    """The pairs of buses whose existing circuits have another susceptance in the net than in the case."""

    def by_pair(starts: Any, ends: Any, mw_per_radian: Any) -> Counter:
        sums: Counter = Counter()
        for start, end, each in zip(starts, ends, np.nan_to_num(mw_per_radian), strict=True):
            sums[" and ".join(sorted(map(quoted, (start, end))))] += each
        return sums

    ids, standing = np.array(study.bus_ids, dtype=object), study.existing * ~study.is_dc
    case = by_pair(ids[study.from_bus], ids[study.to_bus], study.base_mva * standing / study.reactance_pu)
    susceptance = network.base_mva * corridors["existing"] / corridors["reactance_pu"].astype(float)
    own = by_pair(corridors["from_bus"], corridors["to_bus"], susceptance)
    return [pair for pair in {**case, **own} if not math.isclose(case[pair], own[pair], rel_tol=_SAME)]


def _turns_degrees(network: Network, study: TransmissionStudy) -> dict[str, float]:
    """How far the shifts that the case leaves out turn the net's angles. A new circuit must match that."""
    corridors = {name: _circuit(network, study, corridor) for corridor, name in enumerate(study.corridor_ids)}
    kept, others = [], []
    for link in (link for link in network.links if link.closed and link.kind != "dc"):
        own = corridors.get(link.id) if link.cost is None else None
        if own and (own.start, own.end) == (link.start, link.end):
            kept.append((link, link.shift_degrees + link.group_degrees - own.shift_degrees))
        else:
            others.append((link, link.group_degrees))
    return turns_degrees(network, kept + others)


def _circuit(network: Network, study: TransmissionStudy, corridor: int) -> Link:
    return Link(
        study.corridor_ids[corridor],
        "dc" if study.is_dc[corridor] else "line",
        study.bus_ids[study.from_bus[corridor]],
        study.bus_ids[study.to_bus[corridor]],
        1j * study.reactance_pu[corridor] * network.base_mva / study.base_mva,
        rating_mva=study.capacity_mw[corridor],
        shift_degrees=math.degrees(study.shift[corridor] / study.base_mva),
        min_mw=study.min_mw[corridor],
    )


def _one_like(circuit: Link, link: Link | None) -> Link | None:
    """One circuit of the net's element that the corridor came from, unless the case has changed it since."""
    if link is None or (link.start, link.end) != (circuit.start, circuit.end):
        return None
    count = link.circuits
    one = replace(
        link, z_pu=link.z_pu * count, rating_mva=link.rating_mva / count, charging_mvar=link.charging_mvar / count
    )
    one.shift_degrees += link.group_degrees
    own, wanted = ((each.z_pu.imag * each.ratio, each.rating_mva, each.shift_degrees) for each in (one, circuit))
    return one if np.allclose(own, wanted, rtol=_SAME, atol=1e-12) else None


def _add(net: Any, network: Network, circuit: Link, like: Link | None) -> None:
    start, end = network.buses[circuit.start], network.buses[circuit.end]
    if circuit.kind == "dc":
        _add_dc_line(net, circuit)
    elif like and like.kind == "transformer" and not like.id.startswith(STAR_PREFIX):
        copied = net.trafo.loc[[int(like.id.removeprefix(TRANSFORMER_PREFIX))]].assign(name=circuit.id)
        copied.loc[:, "parallel"] = 1
        net.trafo = pd.concat([net.trafo, copied.set_axis([net.trafo.index.max() + 1])])
    elif start.kv == end.kv and abs(circuit.shift_degrees) < _SAME:
        _add_line(net, like if like and like.kind == "line" else circuit, start.kv, network.base_mva)
    else:
        _add_transformer(net, circuit, (start.kv, end.kv), network.base_mva)


def _full_loading(table: pd.DataFrame) -> dict[str, float]:
    return {"max_loading_percent": 100.0} if "max_loading_percent" in table else {}


def _add_line(net: Any, line: Link, kv: float, base_mva: float) -> None:
    import pandapower

    length_km = line.length_km if line.length_km > 0 else 1.0
    ohm_per_km = line.z_pu * kv**2 / base_mva / length_km
    pandapower.create_line_from_parameters(
        net,
        int(line.start),
        int(line.end),
        length_km,
        r_ohm_per_km=ohm_per_km.real,
        x_ohm_per_km=ohm_per_km.imag,
        c_nf_per_km=1e9 * line.charging_mvar / (2 * math.pi * net.f_hz * kv**2 * length_km),
        max_i_ka=min(line.rating_mva / (math.sqrt(3) * kv), NO_RATING),
        name=line.id,
        **_full_loading(net.line),
    )


def _add_transformer(net: Any, circuit: Link, kv: tuple[float, float], base_mva: float) -> None:
    import pandapower

    way, size_mva = 1 if kv[0] >= kv[1] else -1, min(circuit.rating_mva, NO_RATING)
    pandapower.create_transformer_from_parameters(
        net,
        *(int(circuit.start), int(circuit.end))[::way],
        size_mva,
        *kv[::way],
        vkr_percent=0.0,
        vk_percent=100 * circuit.z_pu.imag * size_mva / base_mva,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=way * circuit.shift_degrees,
        name=circuit.id,
        **_full_loading(net.trafo),
    )


def _add_dc_line(net: Any, circuit: Link) -> None:
    """One for each direction in which it may run. Each carries as little as it may, and holds the voltage that its
    buses are held at already."""
    import pandapower

    ends = int(circuit.start), int(circuit.end)
    held_pu = {
        bus: pu for table in (net.gen, net.ext_grid) for bus, pu in zip(table["bus"], table["vm_pu"], strict=True)
    }
    for way, least_mw, most_mw in ((1, circuit.min_mw, circuit.rating_mva), (-1, 0.0, -circuit.min_mw)):
        if most_mw > 0:
            start, end = ends[::way]
            pandapower.create_dcline(
                net,
                start,
                end,
                p_mw=max(least_mw, _FORWARDS_MW),
                loss_percent=0.0,
                loss_mw=0.0,
                vm_from_pu=held_pu.get(start, 1.0),
                vm_to_pu=held_pu.get(end, 1.0),
                max_p_mw=most_mw,
                name=circuit.id,
            )
