"""What joins a pandapower net's buses."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace

from ..network import Bus, Link
from .net import Net
from .tables import Element
from .transformers import BASE_MVA, SIDES, STAR_PREFIX, Transformers, can_tap, loading_share, tap_changer, tap_steps

SWITCH_PREFIX, IMPEDANCE_PREFIX = "switch", "impedance"

_UNLIMITED_KA = 1000.0
_TWO_SIDED = "with a switch at each end open at both, unless they were saved open at one"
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
        faulted, two_sided, one_sided = [], [], []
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
            switched = {switch.reference("bus") for switch in switches}
            link.live_end = _leave_live(link, opened or switched) if in_service else ""
            two_sided += [line.id] * (len(switched) > 1 and bool(link.charging_mvar or link.shunts_mva[0]))
            one_sided += [line.id] * bool(link.charging_mvar and link.switch_mva < link.rating_mva)
            network.links.append(link)
        network.approximate("Lines out of service whose switches are closed stay out", faulted, "feeder")
        network.approximate(f"Lines {_TWO_SIDED}", two_sided, "feeder")
        network.approximate("A switch's rating limits the current at both ends of a charged line", one_sided, "feeder")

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
        rating_ka = rating_ka * circuits if rating_ka < _UNLIMITED_KA else math.inf
        factor = line.number("df", 1.0) * loading_share(line)
        switches = self._switches.get(("l", line.id), []) if line.table == "line" else []
        mva_per_siemens_per_km = length_km * circuits * base.kv**2
        leakage_mw = 1e-6 * line.number("g_us_per_km", 0.0) * mva_per_siemens_per_km
        return Link(
            line.id,
            "line",
            line.reference("from_bus"),
            line.reference("to_bus"),
            z_ohm * BASE_MVA / base.kv**2,
            rating_mva=math.sqrt(3) * base.kv * rating_ka * factor,
            switch_mva=_carried_mva(switches, base.kv),
            rating_factor=factor,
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
        """As for lines, one that is out of service is a standby unless its switches are closed."""
        net, network = self._net, self._network
        transformers = Transformers(network, net["trafo_characteristic_table"], net.options)
        stopped = [unit for unit in net["trafo"] if not unit.flag("in_service", True)]
        out = [unit for unit in stopped if self._switches.get(("t", unit.id)) and not self._open_ends("t", unit)]
        out += [unit for unit in net["trafo3w"] if not unit.flag("in_service", True)]
        network.approximate("These transformers are out of service, and stay out", out)
        pairs = [unit for unit in net["trafo"] if unit not in out and all(net.live_ends(unit).values())]
        triples = [unit for unit in net["trafo3w"] if unit not in out]
        found = [
            (transformers.of_two_windings(unit, net.bus(unit, "hv_bus"), net.bus(unit, "lv_bus")), "t", unit)
            for unit in pairs
        ]
        for unit in triples:
            ends = {side: net.bus(unit, f"{side}_bus") for side in SIDES if net.live_ends(unit).get(f"{side}_bus")}
            if ends:
                kv = ends["hv"].kv if "hv" in ends else unit.positive("vn_hv_kv")
                star = network.buses[STAR_PREFIX + unit.id] = Bus(STAR_PREFIX + unit.id, kv, is_internal=True)
                found += [(link, "t3", unit) for link in transformers.of_three_windings(unit, star, ends).values()]
        two_sided = []
        for link, kind, unit in found:
            switches = self._switches.get((kind, unit.id), [])
            at = {end: [each for each in switches if each.reference("bus") == end] for end in (link.start, link.end)}
            link.start_switch_mva = _carried_mva(at[link.start], network.buses[link.start].kv)
            link.switch_mva = _carried_mva(at[link.end], network.buses[link.end].kv)
            switched = {end for end in at if at[end]}
            opened, in_service = self._open_ends(kind, unit) & switched, unit.flag("in_service", True)
            link.closed, link.switchable = in_service and not opened, bool(switched) or not in_service
            if in_service:
                _leave_live(link, opened or switched)
            two_sided += [link.id] * (len(switched) > 1 and any(link.shunts_mva))
            network.links.append(link)
        network.approximate(f"Transformers {_TWO_SIDED}", two_sided, "feeder")
        network.note("Three-winding transformers are their star, around a bus of their own", triples)
        movable = [(unit, tap) for unit in (*pairs, *triples) for tap in ("tap", "tap2") if can_tap(unit, tap)]
        network.approximate("Taps stay as saved", list(dict.fromkeys(unit for unit, _ in movable)), "feeder")
        shifters = [
            unit for unit, tap in movable if unit.number(f"{tap}_step_degree", 0.0) or tap_changer(unit, tap) == "Ideal"
        ]
        network.approximate("Phase shifters stay at their saved tap", shifters, "transmission")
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
        lossy, lines = [], self._net.running("dcline")
        for line in lines:
            saved_mw, most_mw = line.number("p_mw"), line.number("max_p_mw", math.inf)
            low_mw, high_mw = (
                (saved_mw, saved_mw) if most_mw == math.inf else (0, most_mw) if saved_mw > 0 else (-most_mw, 0)
            )
            link = Link(f"dcline{line.id}", "dc", line.reference("from_bus"), line.reference("to_bus"), 0j, high_mw)
            self._network.links.append(replace(link, min_mw=low_mw, saved_mw=saved_mw, name=line.text("name")))
            lossy += [link.id] * any([line.number("loss_percent", 0.0), line.number("loss_mw", 0.0)])
        self._network.approximate("DC lines are taken to lose nothing", lossy, "transmission")
        sentence = "DC lines keep the direction of their saved power, and with no max_p_mw its size too"
        self._network.approximate(sentence, lines, "transmission")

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
                        rating_mva=_carried_mva([switch], start.kv),
                        closed=switch.flag("closed", True),
                        length_km=0.0,
                        name=switch.text("name"),
                    )
                )


def _carried_mva(switches: list[Element], kv: float) -> float:
    return math.sqrt(3) * kv * min((switch.number("in_ka", 0.0) or math.inf for switch in switches), default=math.inf)


def _leave_live(link: Link, cut: set[str]) -> str:
    """The end that stays connected when a branch is cut off from these buses, if any. Sets what it then draws."""
    if len(live := {link.start, link.end} - cut) != 1 or not cut:
        return ""
    (end,) = live
    drawn_mva = _hanging_mva(link, end) - _hanging_mva(replace(link, shunts_mva=(0j, 0j)), end)
    link.open_mva = (drawn_mva, 0j) if end == link.start else (0j, drawn_mva)
    return end


def _hanging_mva(link: Link, live_end: str) -> complex:
    """What a branch that is open at its other end draws at 1 pu."""
    inner = [link.shunts_mva[0] * link.ratio**2, link.shunts_mva[1]]
    near, far = (each - 0.5j * link.charging_mvar for each in inner[:: 1 if live_end == link.start else -1])
    drawn_mva = near + far / (1 + link.z_pu.conjugate() * far / BASE_MVA or 1)
    return drawn_mva / (link.ratio if live_end == link.start else 1) ** 2
