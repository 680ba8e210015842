"""The figures of a feeder plan: reconfiguration, capacitors or expansion. Each draws what the plan's tables hold."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...data.arrays import Flags, Floats, Ints
from ...data.problems.feeder.format import make_feeders, routes
from ..wording import counted, number
from . import stages
from .drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MOST_VECTORS,
    ORANGE,
    PALE,
    PINK,
    RED,
    VERMILION,
    Chart,
    name_ticks,
    short,
    value_axis,
)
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
        "schedule": _schedule(scene),
        "costs": stages.costs(scene),
        "network": overview(scene),
        "voltage": _voltage(scene),
        "levels": _levels(scene),
        "substations": _substations(scene),
    }


def _closed(scene: Scene) -> Flags:
    branches = scene.case.branches
    closed = scene.column("branches", "closed", branches.index) if scene.tables else branches["closed"]
    return closed.to_numpy(dtype=bool)


def _blank_map(scene: Scene, title: str, caption: str) -> NetworkMap:
    buses, ends = scene.case.buses, line_ends(scene.case.buses, scene.case.branches)
    xy = positions(buses, ends, ends[_closed(scene)], np.flatnonzero(buses["source_voltage_pu"].notna()))
    return NetworkMap(title, caption, list(buses.index), xy, ends)


def _draw_buses(drawing: NetworkMap, scene: Scene) -> None:
    is_source = scene.case.buses["source_voltage_pu"].notna().to_numpy()
    generates = np.any([feeder.has_generation for feeder in make_feeders(scene.latest)], axis=0)
    drawing.dots(~is_source)
    drawing.marks(is_source, "source", "s", INK)
    drawing.marks(generates, "generation", "^", GREEN)


def _schedule(scene: Scene) -> Chart | None:
    if scene.changes is None or "stage" not in scene.changes or scene.changes.empty:
        return None
    works = scene.changes.assign(text=[short(choice, 14) for choice in scene.changes["choice"]])
    lines, units = works[works["action"].isin(["build", "upgrade"])], works[works["action"] == "add"]
    if lines.empty and units.empty:
        return None
    drawing, branches = _blank_map(scene, stages.SCHEDULE_TITLE, stages.SCHEDULE_CAPTION), scene.case.branches
    drawing.lines(~routes(branches), "existing", width=1.5)
    _draw_buses(drawing, scene)
    noted = stages.draw_works(drawing, scene, units, scene.case.buses.index, at_buses=True)
    stages.draw_works(drawing, scene, lines, branches.index)
    return drawing.finished(unnamed=noted)


def overview(scene: Scene) -> Chart:
    buses, branches = scene.case.buses, scene.case.branches
    was_closed, closed = branches["closed"].to_numpy(dtype=bool), _closed(scene)
    action = scene.column("branches", "action", branches.index).to_numpy(dtype=object)
    built, upgraded, opened = action == "build", action == "upgrade", was_closed & ~closed

    caption = f"The network{scene.when or ' at peak load'}, with the plan carried out.{scene.fault_remark}"
    caption = caption if scene.tables else "The case's branches."
    if len(buses) > MOST_VECTORS:
        caption += " Open branches are left out."
    drawing = _blank_map(scene, scene.title, caption)
    newly_closed = closed & ~was_closed & ~built
    drawing.bands(built, "new line", ORANGE)
    drawing.bands(upgraded, "upgraded", PINK)
    drawing.bands(newly_closed, "switch closed", GREEN)
    _draw_flow(drawing, scene, closed)
    if len(buses) <= MOST_VECTORS:
        drawing.lines(~closed if len(branches) <= _MOST_IDLE_LINES else opened, "not in service", GREY, ":", 1.6)
        drawing.line_marks(opened, "switch opened", "X", VERMILION)
    _draw_buses(drawing, scene)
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
    caption = f"Voltage{scene.when or ' at peak load'}. On the left, each line follows a branch of the planned network."
    chart = Chart(caption, 4.0)
    along, by_bus = chart.subplots(1, 2, sharey=True)
    distance = _along_feeders(along, buses)
    key = _before_and_after(by_bus, buses)
    voltages = scene.tables.get("voltages", buses).astype({"voltage_pu": float})
    extremes = voltages.groupby("bus", sort=False)["voltage_pu"].agg(["min", "max"])
    if len(voltages) > len(buses):
        key.append(_range_of_states(by_bus, extremes))
    for side, inwards in (("min", 1), ("max", -1)):
        column = f"voltage_{side}_pu"
        limit_pu = scene.latest.buses[column].astype(float).fillna(scene.case.settings[column] or np.nan).to_numpy()
        # A limit far from every voltage would only flatten the profile.
        is_near = (limit_pu > 0) & (inwards * (extremes[side].agg(side) - limit_pu) < _NEAR_LIMIT_PU)
        if is_near.any():
            name = "lower" if side == "min" else "upper"
            key.append(_limit(along, by_bus, distance, np.where(is_near, limit_pu, np.nan), name))
    value_axis(along, "Voltage (pu)")
    by_bus.grid(axis="y")
    chart.add_key(key)
    return chart


def _range_of_states(axes: Axes, extremes: pd.DataFrame) -> Artist:
    if len(extremes) <= _MOST_BUSES_IN_ORDER:
        axes.vlines(range(len(extremes)), extremes["min"], extremes["max"], PALE, lw=4, zorder=1)
    else:
        lowest, highest = np.sort(extremes.dropna().to_numpy(), axis=0)[::-1].T
        axes.fill_between(np.linspace(0, 1, len(lowest)), lowest, highest, color=PALE, zorder=1, rasterized=True)
    return Patch(color=PALE, label="after, over all stages and scenarios")


def _limit(along: Axes, by_bus: Axes, distance: Floats, limit_pu: Floats, side: str) -> Artist:
    """One line if all buses share the limit, and otherwise a mark for each."""
    if (limit_pu == limit_pu[0]).all():
        along.axhline(limit_pu[0], color=RED, linestyle="--", linewidth=1.2)
        return by_bus.axhline(limit_pu[0], color=RED, linestyle="--", linewidth=1.2, label=f"limit, {limit_pu[0]:g} pu")
    style: dict[str, Any] = {"marker": "^" if side == "lower" else "v", "ls": "", "color": RED, "markersize": 4}
    if len(limit_pu) <= _MOST_BUSES_IN_ORDER:
        by_bus.plot(limit_pu, **style)
    many = len(limit_pu) > MOST_VECTORS
    return along.plot(distance, limit_pu, label=f"{side} limit of each bus", rasterized=many, **style)[0]


def _along_feeders(axes: Axes, buses: pd.DataFrame) -> Floats:
    """Returns where each bus lies on the axis."""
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
    return points[:, 0]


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
        name_ticks(axes, buses["bus"])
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
    caption = f"Apparent power{scene.when or ' at peak'}, losses included, against the planned capacity."
    chart = Chart(caption, 1.5 + 0.28 * len(table))
    axes, places = chart.subplots(), np.arange(len(table))
    axes.barh(places, table["capacity_mva"], 0.8, color=PALE)
    axes.barh(places, table["load_mva"], 0.45, color=np.where(table["load_mva"] > table["capacity_mva"], RED, BLUE))
    names = zip(table["bus"], table["added_units"], strict=True)
    axes.set_yticks(places, [short(bus) + (f" (+{added})" if added else "") for bus, added in names])
    axes.set(title="Substations, with the number of transformers added", xlabel="MVA")
    chart.add_key([Patch(color=BLUE, label="load"), Patch(color=PALE, label="capacity")])
    return chart
