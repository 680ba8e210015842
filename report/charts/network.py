"""A network as a map. Colour along a line is its loading, and a band behind it is a change."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ...data.arrays import Flags, Floats, Ints
from .drawing import GREY, INK, MOST_VECTORS, RED, WIDTH_IN, Chart, short

_LOADING = LinearSegmentedColormap.from_list("loading", ["#b4c7d6", "#3d8fc4", "#0b2447"]).with_extremes(
    over=RED, bad=GREY
)
_MOST_NAMED_BUSES = 140
_MOST_NOTES = 40
_MAP_WIDTH_IN = WIDTH_IN - 1.2
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0.9, 0.9), (-0.9, 0.9), (0.9, -0.9), (-0.9, -0.9)])


def line_ends(buses: pd.DataFrame, lines: pd.DataFrame) -> Ints:
    return np.column_stack([buses.index.get_indexer(lines[end]) for end in ("from_bus", "to_bus")]).astype(np.int64)


class NetworkMap:
    """Each call adds a layer, for the lines or buses that a mask picks, and its entry in the key."""

    def __init__(self, title: str, caption: str, bus_ids: Sequence[str], xy: Floats, ends: Ints) -> None:
        self._ids, self._count = bus_ids, len(bus_ids)
        span = np.ptp(xy, axis=0)
        tallest_in = float(np.interp(self._count, (6, 40, 300), (4.2, 6.0, 8.5)))
        inches_per_unit = min(_MAP_WIDTH_IN / (span[0] or 1e-300), tallest_in / (span[1] or 1e-300))
        self._xy = (xy - xy.min(axis=0)) * (0.92 * inches_per_unit if span.any() else 0)  # in inches
        self._paths = _paths(self._xy, ends)
        self._scale = float(np.interp(np.log10(self._count), (1, 2, 3, 4), (1, 0.62, 0.36, 0.14)))
        self._key: list[Artist] = []
        self._taken: list[tuple[Floats, Floats]] = []  # the centre and half the size of each text
        self._ink = self._xy  # points that text should keep clear of
        width_in, height_in = self._xy.max(axis=0)
        frame_in = max(height_in + 0.7, 1.8)
        self._chart = Chart(caption, frame_in + 0.9)
        self._axes = self._chart.subplots()
        self._axes.set(title=title, aspect="equal")
        self._axes.set_xlim((width_in - _MAP_WIDTH_IN) / 2, (width_in + _MAP_WIDTH_IN) / 2)
        self._axes.set_ylim((height_in - frame_in) / 2, (height_in + frame_in) / 2)
        self._axes.set_axis_off()

    def lines(self, which: Flags, name: str, colour: str = GREY, dashes: Any = "-", width: float = 3.0) -> None:
        if which.any():
            self._add(which, colors=colour, linestyles=dashes, linewidths=max(width * self._scale, 0.3), zorder=2)
            self._key.append(Line2D([], [], color=colour, linestyle=dashes, linewidth=min(width, 2), label=name))

    def bands(self, which: Flags, name: str, colour: str) -> None:
        """A few changes in a large network keep a width that can be found."""
        if which.any():
            width = 13 * (max(self._scale, 0.55) if which.sum() <= _MOST_NOTES else self._scale)
            self._add(which, colors=colour, linewidths=width, alpha=0.55, capstyle="round", zorder=1)
            self._key.append(Line2D([], [], color=colour, linewidth=7, alpha=0.55, label=name))

    def loadings(self, which: Flags, loading: Floats) -> None:
        overloaded = which & (loading > 1 + 1e-6)
        self._shade(which & ~overloaded, np.minimum(loading, 1), 1.0, "Loading", PercentFormatter(1))
        self.lines(overloaded, "overloaded", RED, width=4.5)

    def currents(self, which: Flags, current_a: Floats) -> None:
        self._shade(which, current_a, float(np.nanmax(current_a[which], initial=0)) or 1.0, "Current (A)", None)

    def _shade(self, which: Flags, values: Floats, most: float, title: str, ticks: Any) -> None:
        scale = ScalarMappable(Normalize(0, most), _LOADING)
        self._add(which, colors=scale.to_rgba(values[which]), linewidths=3.2 * self._scale, capstyle="round", zorder=3)
        bar = self._chart.colorbar(scale, ax=self._axes, fraction=0.02, pad=0.01, shrink=0.7, label=title, format=ticks)
        bar.outline.set(visible=False)

    def _add(self, which: Flags, **style: Any) -> None:
        paths = [self._paths[line] for line in np.flatnonzero(which)]
        if self._count <= _MOST_NAMED_BUSES and style.get("linestyles", "-") == "-":
            self._ink = np.vstack([self._ink, *(np.linspace(path[0], path[-1], 24) for path in paths)])
        self._axes.add_collection(LineCollection(paths, rasterized=len(paths) > MOST_VECTORS, **style), autolim=False)

    def dots(self, which: Flags) -> None:
        if self._count <= MOST_VECTORS:
            size = 8 * self._scale**1.5
            self._axes.plot(*self._xy[which].T, "o", color=INK, markersize=size, markeredgewidth=0, zorder=4)

    def marks(self, which: Flags, name: str, marker: str, colour: str, hollow: bool = False) -> None:
        self._mark(self._xy[which], name, marker, colour, hollow)

    def line_marks(self, which: Flags, name: str, marker: str, colour: str) -> None:
        self._mark(self._middles(which), name, marker, colour, False)

    def _mark(self, xy: Floats, name: str, marker: str, colour: str, hollow: bool) -> None:
        if len(xy):
            size = 12 * (max(self._scale, 0.7) if len(xy) <= _MOST_NOTES else self._scale)
            style: dict[str, Any] = {"marker": marker, "linestyle": "", "color": colour}
            style |= {"markerfacecolor": "none"} if hollow else {"markeredgecolor": "white"}
            self._axes.plot(*xy.T, markersize=size * (1.4 if hollow else 1), mew=size / 10, zorder=5, **style)
            self._key.append(Line2D([], [], markersize=9, label=name, **style))

    def _middles(self, which: Flags) -> Floats:
        return np.array([self._paths[line].mean(axis=0) for line in np.flatnonzero(which)]).reshape(-1, 2)

    def line_notes(self, which: Flags, texts: Iterable[str]) -> None:
        if which.sum() <= _MOST_NOTES:
            for xy, text in zip(self._middles(which), texts, strict=True):
                self._write(xy, short(text, 32), note=True)

    def bus_notes(self, which: Flags, texts: Iterable[str]) -> None:
        if which.sum() <= _MOST_NOTES:
            for xy, text in zip(self._xy[which], texts, strict=True):
                self._write(xy, short(text, 44), note=True)

    def _write(self, xy: Floats, text: str, note: bool) -> None:
        """On the side of the point with the most room, or not at all if other text fills every side."""
        size = max(7.0, 10.5 * self._scale)
        half = np.array([len(text) * size / (195 if note else 220) + 0.01, size / 130])
        aside = 0.02 + 0.07 * (max(self._scale, 0.7) if note else self._scale)
        spots = xy + _SIDES * (half + aside)
        left, right = self._axes.get_xlim()  # beyond which text would be cut off, or lie under the colour bar
        spots = spots[(spots[:, 0] - half[0] >= left) & (spots[:, 0] + half[0] <= right)]
        for centre, other_half in self._taken:
            spots = spots[(np.abs(spots - centre) > half + other_half).any(axis=1)]
        if not len(spots):
            return
        clearance = np.linalg.norm(np.maximum(np.abs(spots[:, None] - self._ink) - half, 0), axis=2)
        spot = spots[np.exp(-clearance / 0.04).sum(axis=1).argmin()]
        self._taken.append((spot, half))
        box = {"boxstyle": "round,pad=0.12", "color": "white", "alpha": 0.8, "linewidth": 0}
        style: dict[str, Any] = {"weight": "bold", "bbox": box} if note else {"color": "#52606d"}
        self._axes.text(spot[0], spot[1], text, size=size, ha="center", va="center", zorder=6, in_layout=False, **style)

    def finished(self, unnamed: Flags | None = None) -> Chart:
        """Name the buses where there is room, except those that a note names already."""
        if self._count <= _MOST_NAMED_BUSES:
            for bus, name in enumerate(self._ids):
                if unnamed is None or not unnamed[bus]:
                    self._write(self._xy[bus], short(name, 24), note=False)
        self._chart.add_key(self._key)
        return self._chart


def _paths(xy: Floats, ends: Ints) -> list[Floats]:
    """Straight lines, except that further ones between the same two buses bow out to either side."""
    seen: Counter[tuple[int, int]] = Counter()
    paths = []
    for first, second in np.sort(ends, axis=1).tolist():
        earlier = seen[first, second]
        seen[first, second] += 1
        start, end = xy[first], xy[second]
        bow = 0.09 * ((earlier + 1) // 2) * (-1) ** earlier * (end - start)[::-1] * (1, -1)
        bends = [start + share * (end - start) + bow for share in (0.25, 0.75)] if earlier else []
        paths.append(np.array([start, *bends, end]))
    return paths
