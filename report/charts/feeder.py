"""The figures of a feeder plan: reconfiguration, capacitors or expansion. Each draws what the plan's tables hold."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...data.arrays import Flags, Floats, Ints
from ..wording import counted, number
from .drawing import BLUE, GREEN, GREY, INK, MOST_VECTORS, ORANGE, PALE, PINK, RED, VERMILION, Chart, short, value_axis
from .layout import positions
from .network import NetworkMap, line_ends
from .scene import Scene

_MOST_BUSES_IN_ORDER = 150
_MOST_NAMED_TICKS = 24
_MOST_IDLE_LINES = 2000
_MOST_BARS = 40
_NEAR_LIMIT_PU = 0.05


def charts(scene: Scene) -> dict[str, Chart | None]:
    return {
        "network": overview(scene),
        "voltage": _voltage(scene),
        "levels": _levels(scene),
        "substations": _substations(scene),
    }


def overview(scene: Scene) -> Chart:
    buses, branches = scene.case.buses, scene.case.branches
    was_closed = branches["closed"].to_numpy(dtype=bool)
    closed = scene.column("branches", "closed", branches.index).to_numpy(dtype=bool) if scene.tables else was_closed
    action = scene.column("branches", "action", branches.index).to_numpy(dtype=object)
    built, upgraded, opened = action == "build", action == "upgrade", was_closed & ~closed
    ends, is_source = line_ends(buses, branches), buses["source_voltage_pu"].notna().to_numpy()
    xy = positions(buses, ends, ends[closed], np.flatnonzero(is_source))

    caption = "The network at peak load, with the plan carried out." if scene.tables else "The case's branches."
    if len(buses) > MOST_VECTORS:
        caption += " Open branches are left out."
    drawing = NetworkMap(scene.title, caption, list(buses.index), xy, ends)
    newly_closed = closed & ~was_closed & ~built
    drawing.bands(built, "new line", ORANGE)
    drawing.bands(upgraded, "upgraded", PINK)
    drawing.bands(newly_closed, "switch closed", GREEN)
    _draw_flow(drawing, scene, closed)
    if len(buses) <= MOST_VECTORS:
        drawing.lines(~closed if len(branches) <= _MOST_IDLE_LINES else opened, "not in service", GREY, ":", 1.6)
        drawing.line_marks(opened, "switch opened", "X", VERMILION)
    drawing.dots(~is_source)
    drawing.marks(is_source, "source", "s", INK)
    noted = _draw_equipment(drawing, scene)
    drawing.marks(scene.blamed("bus", buses.index), "bus at fault", "o", RED, hollow=True)
    overloaded = scene.column("branches", "loading", branches.index).to_numpy(dtype=float) > 1
    drawing.bands(scene.blamed("branch", branches.index) & ~overloaded, "branch at fault", RED)
    switched = opened | newly_closed
    drawing.line_notes(
        switched,
        (
            f"{'close' if now else 'open'} {name}"
            for name, now in zip(branches.index[switched], closed[switched], strict=True)
        ),
    )
    works = built | upgraded
    conductors = scene.column("branches", "conductor", branches.index)[works]
    drawing.line_notes(works, (f"{short(name, 14)}: {short(conductor, 14)}" for name, conductor in conductors.items()))
    return drawing.finished(unnamed=noted)


def _draw_flow(drawing: NetworkMap, scene: Scene, closed: Flags) -> None:
    """Loading where most branches have a rating, and otherwise current."""
    ids = scene.case.branches.index
    loading, current_a = (
        scene.column("branches", name, ids).to_numpy(dtype=float) for name in ("loading", "current_a")
    )
    if not np.isfinite(current_a[closed]).any():
        drawing.lines(closed, "in service")
    elif np.isfinite(loading[closed]).mean() >= 0.5:
        drawing.loadings(closed, loading)
    else:
        drawing.currents(closed & ~(loading > 1), current_a)
        drawing.lines(loading > 1, "overloaded", RED, width=4.5)


def _draw_equipment(drawing: NetworkMap, scene: Scene) -> Flags:
    """Capacitor banks and added transformers. Returns the buses that have some."""
    ids = scene.case.buses.index
    kind, units = scene.column("buses", "kind", ids), scene.column("buses", "units", ids)
    added = scene.column("substations", "added_units", ids)
    drawing.marks((kind == "fixed").to_numpy(), "fixed bank", "D", ORANGE)
    drawing.marks((kind == "switched").to_numpy(), "switched bank", "D", PINK)
    drawing.marks((added > 0).to_numpy(), "transformers added", "s", ORANGE)
    notes = {bus: f"{number(count * scene.case.settings['unit_kvar'])} kvar" for bus, count in units[units > 0].items()}
    notes |= {bus: f"+{counted(int(count), 'unit')}" for bus, count in added[added > 0].items()}
    noted = ids.isin(list(notes))
    drawing.bus_notes(noted, (f"{short(bus, 24)}: {notes[bus]}" for bus in ids[noted]))
    return noted


def _voltage(scene: Scene) -> Chart | None:
    if "buses" not in scene.tables or scene.tables["buses"]["voltage_pu"].isna().all():
        return None
    buses = scene.tables["buses"]
    chart = Chart("Voltage at peak load. On the left, each line follows a branch of the planned network.", 4.0)
    along, by_bus = chart.subplots(1, 2, sharey=True)
    _along_feeders(along, buses)
    key = _before_and_after(by_bus, buses)
    for side, inwards in (("min", 1), ("max", -1)):
        limit_pu = scene.case.settings.get(f"voltage_{side}_pu")
        # A limit far from every voltage would only flatten the profile.
        if limit_pu and (buses["voltage_pu"] - limit_pu).mul(inwards).min() < _NEAR_LIMIT_PU:
            along.axhline(limit_pu, color=RED, linestyle="--", linewidth=1.2)
            key.append(
                by_bus.axhline(limit_pu, color=RED, linestyle="--", linewidth=1.2, label=f"limit, {limit_pu:g} pu")
            )
    value_axis(along, "Voltage (pu)")
    by_bus.grid(axis="y")
    chart.add_key(key)
    return chart


def _along_feeders(axes: Axes, buses: pd.DataFrame) -> None:
    parent = pd.Index(buses["bus"]).get_indexer(buses["parent_bus"])
    distance_km = buses["distance_km"].to_numpy(dtype=float)
    has_lengths = np.isfinite(distance_km[parent >= 0]).all() and (distance_km > 0).any()
    points = np.column_stack([distance_km if has_lengths else _depths(parent), buses["voltage_pu"]])
    segments = np.stack([points[parent], points], axis=1)[parent >= 0]
    few, many = len(buses) <= _MOST_BUSES_IN_ORDER, len(buses) > MOST_VECTORS
    axes.add_collection(LineCollection(list(segments), colors=BLUE, lw=1.3 if few else 0.6, rasterized=many))
    if few:
        axes.plot(*points.T, ".", color=BLUE, markersize=5)
    axes.autoscale_view()
    axes.set(title="Voltage along the feeders", xlabel=f"{'Kilometres' if has_lengths else 'Branches'} from the source")
    if not has_lengths:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _depths(parent: Ints) -> Floats:
    depth, above = np.zeros(len(parent)), parent
    while (fed := above >= 0).any():
        depth, above = depth + fed, np.where(fed, parent[above], -1)
    return depth


def _before_and_after(axes: Axes, buses: pd.DataFrame) -> list[Artist]:
    in_order = len(buses) <= _MOST_BUSES_IN_ORDER
    key: list[Artist] = []
    for column, name, colour in (("voltage_before_pu", "before", GREY), ("voltage_pu", "after", BLUE)):
        voltage_pu = buses[column].to_numpy(dtype=float)
        if np.isnan(voltage_pu).all():
            continue
        if in_order:
            key += axes.plot(voltage_pu, ".-", color=colour, linewidth=1, markersize=5, label=name)
        else:
            ranked = np.sort(voltage_pu[~np.isnan(voltage_pu)])[::-1]
            key += axes.plot(np.linspace(0, 1, len(ranked)), ranked, color=colour, linewidth=2, label=name)
    axes.set(title="Before and after", xlabel="Bus" if in_order else "Supplied buses, from the highest voltage down")
    if in_order:
        step = -(-len(buses) // _MOST_NAMED_TICKS)
        names = [short(name, 10) for name in buses["bus"][::step]]
        upright = sum(len(name) + 1 for name in names) <= 60
        axes.set_xticks(range(0, len(buses), step), names, rotation=0 if upright else 90, size=8)
    else:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return key


def _levels(scene: Scene) -> Chart | None:
    if "levels" not in scene.tables:
        return None
    levels = scene.tables["levels"].astype({"loss_before_kw": float, "loss_kw": float})
    chart = Chart("Losses at each load level, without the banks and with them.", 3.2)
    axes, places = chart.subplots(), np.arange(len(levels))
    key = []
    for column, name, colour, shift in (("loss_before_kw", "before", GREY, -0.18), ("loss_kw", "after", BLUE, 0.18)):
        bars = axes.bar(places + shift, levels[column], 0.34, color=colour)
        if len(levels) <= 8:
            axes.bar_label(bars, [number(loss_kw, 4) for loss_kw in levels[column]], padding=2, size=8.5)
        key.append(Patch(color=colour, label=name))
    step = -(-len(levels) // _MOST_NAMED_TICKS)
    axes.set_xticks(places[::step], [short(name) for name in levels["level"][::step]], rotation=90 * (len(levels) > 8))
    axes.set(title="Losses by load level", xlabel="Level", ymargin=0.12)
    value_axis(axes, "Loss (kW)")
    chart.add_key(key)
    return chart


def _substations(scene: Scene) -> Chart | None:
    table = scene.tables.get("substations")
    if table is None or table["load_mva"].isna().all():
        return None
    table = table.sort_values("loading", ascending=False).head(_MOST_BARS)[::-1]
    chart = Chart("Apparent power at peak, losses included, against the planned capacity.", 1.5 + 0.28 * len(table))
    axes, places = chart.subplots(), np.arange(len(table))
    axes.barh(places, table["capacity_mva"], 0.8, color=PALE)
    axes.barh(places, table["load_mva"], 0.45, color=np.where(table["load_mva"] > table["capacity_mva"], RED, BLUE))
    names = zip(table["bus"], table["added_units"], strict=True)
    axes.set_yticks(places, [short(bus) + (f" (+{added})" if added else "") for bus, added in names])
    axes.set(title="Substations, with the number of transformers added", xlabel="MVA")
    chart.add_key([Patch(color=BLUE, label="load"), Patch(color=PALE, label="capacity")])
    return chart
