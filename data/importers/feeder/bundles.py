"""Lines that run in parallel, which a radial plan holds as one branch."""

from collections import defaultdict
from dataclasses import replace

from ..network import EITHER_WAY, TOO_LENIENT, TOO_STRICT, Link, Network
from .merging import merge

ALONE = "/alone"


def merge_lines(network: Network, may_switch: bool, may_upgrade: bool) -> None:
    """An upgrade leaves one line, whose id the branch has. A line that does better alone is a further branch."""
    bundles, merged, together, dead = defaultdict(list), set(), [], []
    for link in network.links:
        if link.kind in ("line", "impedance") and link.closed and link.z_pu:
            bundles[frozenset((link.start, link.end))].append(link)
    for lines in bundles.values():
        if len(lines) < 2 or not sum(1 / line.z_pu for line in lines):
            continue
        first, *others = lines = sorted(lines, key=_rank_for_upgrade) if may_upgrade else lines
        ids, own_mva = [line.id for line in lines], first.switch_mva
        network.note(f"Lines that run in parallel act as one branch, {first.id}", ids)
        together += ids * any(line.switchable for line in lines)
        singles = [
            replace(line, id=line.id + ALONE, closed=False, live_end="", open_mva=(0j, 0j), is_alternative=True)
            for line in lines
        ]
        was_live = any(line.live_end and (line.charging_mvar or any(line.open_mva)) for line in lines)
        merge(first, others)
        merged.update(ids[1:])
        first.rating_mva = first.most_current_mva
        # A branch's switch limits it before and after an upgrade alike, so a weaker one needs a branch of its own.
        first.switch_mva, first.replaceable = max(own_mva, first.rating_mva), own_mva >= first.rating_mva
        offered = [
            line
            for line in singles
            if line.most_current_mva > first.rating_mva or (may_upgrade and not first.replaceable)
        ]
        if may_switch and first.switchable and offered:
            network.links += offered
            first.live_end, first.open_mva = "", (0j, 0j)
        dead += ids * (was_live and first.switchable and not first.live_end)
    network.links = [link for link in network.links if link.id not in merged]
    alone = [link.id for link in network.links if link.id.endswith(ALONE)]
    network.note("One of several lines in parallel can run without the others as the branch", alone)
    network.approximate("Lines that run in parallel switch together", together, errs=TOO_STRICT)
    network.approximate("Lines in parallel are dead at both ends while they are open", dead, errs=EITHER_WAY)
    if may_upgrade:
        several = [link.id for link in network.links if link.kind == "line" and (link.others or link.circuits > 1)]
        sentence = "An upgrade leaves one line in place of several in parallel, and never renews them all"
        network.approximate(sentence, several, errs=TOO_STRICT)
        sentence = "A later stage may return to the old lines in parallel after an upgrade of"
        network.approximate(sentence, alone, errs=TOO_LENIENT)


def _rank_for_upgrade(line: Link) -> tuple[bool, float, float, float]:
    """The strongest switch, and then the least cost, whatever the order of the rows."""
    return line.kind != "line", -line.switch_mva, line.length_km, -line.rating_factor
