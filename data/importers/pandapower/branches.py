"""What joins a pandapower net's buses."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace

from ..network import Bus, Link
from .net import Net
from .tables import Element
from .transformers import BASE_MVA, SIDES, STAR_PREFIX, Transformers, loading_share, tap_changer, tap_steps

SWITCH_PREFIX, IMPEDANCE_PREFIX = "switch", "impedance"

_UNLIMITED_KA = 1000.0
_SWITCH_R_OVER_X = 2.0  # pandapower's default for a switch with an impedance


class Branches:
    def __init__(self, net: Net, hertz: float) -> None:
        self._net, self._network, self._hertz = net, net.network, hertz
        self._switches: dict[tuple[str, str], list[Element]] = defaultdict(list)
        for switch in net["switch"]:
            self._switches[switch.text("et"), switch.reference("element")].append(switch)

    def _open_ends(self, kind: str, element: Element) -> set[str]:
        switches = self._switches.get((kind, element.id), [])
        return {switch.reference("bus") for switch in switches if not switch.flag("closed", True)}

    def add_lines(self) -> None:
        net, network = self._net, self._network
        any_switches, planned = any(kind == "l" for kind, _ in self._switches), {row.id for row in net["ne_line"]}
        faulted, leaking = [], []
        for line in net["line"]:
            live = [line.reference(end) for end, is_live in net.live_ends(line).items() if is_live]
            switches, opened = self._switches.get(("l", line.id), []), self._open_ends("l", line)
            in_service = line.flag("in_service", True)
            if len(live) == 1 and in_service and live[0] not in opened:
                self._hang(self._line(line, network.buses[live[0]]), live[0])
            if len(live) < 2:
                continue
            link = self._line(line, net.bus(line, "from_bus"))
            is_faulted = not in_service and bool(switches) and not opened
            faulted += [line.id] * is_faulted
            link.closed = in_service and not opened
            is_tie = not in_service and not is_faulted and line.id not in planned
            link.switchable = is_tie or (in_service and (bool(switches) or not any_switches))
            cut = opened or {switch.reference("bus") for switch in switches}
            if in_service and len(ends := {link.start, link.end} - cut) == 1:
                (end,) = ends
                link.live_end = end if link.charging_mvar else ""
                if opened:  # the case's live end has the charging, but not the leakage
                    without_leakage = _hanging_mva(replace(link, shunts_mva=(0j, 0j)), end)
                    network.buses[end].branch_shunt_mva += _hanging_mva(link, end) - without_leakage
            leaking += [line.id] * bool(link.shunts_mva[0] and link.switchable)
            network.links.append(link)
        network.note("Lines out of service whose switches are closed stay out", faulted)
        network.approximate("Leakage to earth stays as it is when these lines are switched", leaking, "feeder")

    def add_candidates(self) -> None:
        lines = {line.id: line.values for line in self._net["line"]}
        for row in self._net.running("ne_line"):
            line = replace(row, values={**lines.get(row.id, {}), **row.values})
            link, cost = self._line(line, self._net.bus(line, "from_bus")), row.number("construction_cost")
            self._network.links.append(replace(link, id=f"new{row.id}", cost=cost, circuits=1))

    def _line(self, line: Element, base: Bus) -> Link:
        circuits, length_km = round(line.positive("parallel", 1.0)) or 1, line.number("length_km")
        z_ohm = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * length_km / circuits
        rating_ka = line.number("max_i_ka", math.inf)
        rating_ka = rating_ka * line.number("df", 1.0) * circuits if rating_ka < _UNLIMITED_KA else math.inf
        switches = self._switches.get(("l", line.id), []) if line.table == "line" else []
        rating_ka = min(
            [rating_ka * loading_share(line), *(each.number("in_ka", 0.0) or math.inf for each in switches)]
        )
        mva_per_siemens_per_km = length_km * circuits * base.kv**2
        leakage_mw = 1e-6 * line.number("g_us_per_km", 0.0) * mva_per_siemens_per_km
        return Link(
            line.id,
            "line",
            line.reference("from_bus"),
            line.reference("to_bus"),
            z_ohm * BASE_MVA / base.kv**2,
            rating_mva=math.sqrt(3) * base.kv * rating_ka,
            charging_mvar=2e-9 * math.pi * self._hertz * line.number("c_nf_per_km", 0.0) * mva_per_siemens_per_km,
            shunts_mva=(leakage_mw / 2, leakage_mw / 2),
            circuits=circuits,
            length_km=length_km,
            line_type=line.text("std_type"),
            name=line.text("name"),
        )

    def _hang(self, link: Link, live_end: str) -> None:
        """A branch that can never close, but is live from one end, is a shunt there."""
        self._network.buses[live_end].branch_shunt_mva += _hanging_mva(link, live_end)

    def add_transformers(self) -> None:
        net, network = self._net, self._network
        transformers = Transformers(net["trafo_characteristic_table"], net.options)
        pairs, triples = net.running("trafo"), net.in_service("trafo3w")
        found = [
            (
                transformers.of_two_windings(unit, net.bus(unit, "hv_bus"), net.bus(unit, "lv_bus")),
                self._open_ends("t", unit),
            )
            for unit in pairs
        ]
        for unit in triples:
            ends = {side: net.bus(unit, f"{side}_bus") for side in SIDES if net.live_ends(unit).get(f"{side}_bus")}
            if ends:
                kv = ends["hv"].kv if "hv" in ends else unit.positive("vn_hv_kv")
                star = network.buses[STAR_PREFIX + unit.id] = Bus(STAR_PREFIX + unit.id, kv, is_internal=True)
                found += [
                    (link, self._open_ends("t3", unit))
                    for link in transformers.of_three_windings(unit, star, ends).values()
                ]
        for link, opened in found:
            if len(live := {link.start, link.end} - opened) == 1 and opened:
                self._hang(link, live.pop())
        is_closed = [opened.isdisjoint((link.start, link.end)) for link, opened in found]
        network.links += [link for (link, _), closed in zip(found, is_closed, strict=True) if closed]
        opened_ids = [link.id for (link, _), closed in zip(found, is_closed, strict=True) if not closed]
        network.note("Transformers behind an open switch stay open", opened_ids)
        network.note("Three-winding transformers are their star, around a bus of their own", triples)
        rated = [each for each in net["switch"] if each.text("et") in ("t", "t3") and each.number("in_ka", 0.0)]
        network.approximate("The ratings of transformers' switches are left out", rated)
        idle = [unit for unit in (*pairs, *triples) if tap_steps(unit, "tap") and not tap_changer(unit, "tap")]
        network.note(
            "Taps with no tap_changer_type have no effect, as in pandapower",
            [unit for unit in idle if not unit.flag("tap_dependency_table", False)],
        )

    def add_impedances(self) -> None:
        """As in pandapower, the size limits the power in a dispatch, but no current in a feeder."""
        for element in self._net.running("impedance"):
            size_mva = element.positive("sn_mva")
            forwards, backwards = (
                complex(element.number(f"r{way}_pu"), element.number(f"x{way}_pu")) for way in ("ft", "tf")
            )
            if forwards != backwards:
                raise element.fault("xtf_pu", "an impedance must be the same in both directions; match them")
            start, end = (
                size_mva * complex(element.number(f"g{k}_pu", 0.0), -element.number(f"b{k}_pu", 0.0)) for k in "ft"
            )
            ends = element.reference("from_bus"), element.reference("to_bus")
            link = Link(
                IMPEDANCE_PREFIX + element.id, "impedance", *ends, forwards * BASE_MVA / size_mva, switchable=False
            )
            link.rating_mva, link.current_per_rating = size_mva, math.inf
            self._network.links.append(replace(link, shunts_mva=(start, end), length_km=0.0, name=element.text("name")))

    def add_dc_lines(self) -> None:
        """As in pandapower, one runs only in the direction of its saved power."""
        lossy = []
        for line in self._net.running("dcline"):
            saved_mw, most_mw = line.number("p_mw"), line.number("max_p_mw", math.inf)
            low_mw, high_mw = (
                (saved_mw, saved_mw) if most_mw == math.inf else (0, most_mw) if saved_mw > 0 else (-most_mw, 0)
            )
            link = Link(f"dcline{line.id}", "dc", line.reference("from_bus"), line.reference("to_bus"), 0j, high_mw)
            self._network.links.append(replace(link, min_mw=low_mw, saved_mw=saved_mw, name=line.text("name")))
            lossy += [link.id] * any([line.number("loss_percent", 0.0), line.number("loss_mw", 0.0)])
        self._network.approximate("DC lines are taken to lose nothing", lossy, "transmission")

    def add_bus_switches(self) -> None:
        net, ratio = self._net, self._net.options.get("switch_rx_ratio")
        radians = math.atan2(1, ratio if isinstance(ratio, int | float) else _SWITCH_R_OVER_X)
        for switch in net["switch"]:
            if switch.text("et") == "b" and all(net.live_ends(switch, ("bus", "element")).values()):
                start, end = net.bus(switch), net.bus(switch, "element")
                self._network.links.append(
                    Link(
                        SWITCH_PREFIX + switch.id,
                        "switch",
                        start.id,
                        end.id,
                        cmath.rect(switch.number("z_ohm", 0.0), radians) * BASE_MVA / start.kv**2,
                        rating_mva=math.sqrt(3) * start.kv * (switch.number("in_ka", 0.0) or math.inf),
                        closed=switch.flag("closed", True),
                        length_km=0.0,
                        name=switch.text("name"),
                    )
                )


def _hanging_mva(link: Link, live_end: str) -> complex:
    """What a branch that is open at its other end draws at 1 pu."""
    inner = [link.shunts_mva[0] * link.ratio**2, link.shunts_mva[1]]
    near, far = (each - 0.5j * link.charging_mvar for each in inner[:: 1 if live_end == link.start else -1])
    drawn_mva = near + far / (1 + link.z_pu.conjugate() * far / BASE_MVA or 1)
    return drawn_mva / (link.ratio if live_end == link.start else 1) ** 2
