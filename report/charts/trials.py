"""The plots of a comparison, with a panel for each case."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...hybrid import Comparison
from ..wording import number, objective_name
from .drawing import INK, SERIES, Chart, short, value_axis

_MOMENTS = 200


def charts(comparison: Comparison) -> dict[str, Chart | None]:
    if comparison.trials["objective"].isna().all():
        return {}
    convergence = None if comparison.history.empty else _convergence(comparison)
    return {"convergence": convergence, "distribution": _distribution(comparison)}


def _convergence(comparison: Comparison) -> Chart:
    chart = _chart(
        comparison, "Best cost against time: the median of the trials, in a band from the best to the worst."
    )
    colours = _colours(comparison)
    # Each line is thinner than the one under it, so methods that reach the same cost all show.
    widths = np.linspace(min(1.5 * len(colours), 7), 1.5, len(colours))
    styles: dict[str, dict[str, Any]] = {
        name: {"color": colour, "linewidth": width}
        for (name, colour), width in zip(colours.items(), widths, strict=True)
    }
    for case, axes in _panels(chart, comparison, "convergence"):
        history = comparison.history[comparison.history["case"] == case]
        trials = comparison.trials[comparison.trials["case"] == case].dropna(subset="seconds")
        if history.empty:
            continue
        first_s = max(history["seconds"].min(), 1e-4)
        seconds = np.geomspace(first_s, 1.1 * max(trials["seconds"].max(), first_s), _MOMENTS)
        for method, of_method in trials.groupby("method", sort=False):
            own = history[history["method"] == method]
            costs = np.sort([_best_by(own[own["seed"] == seed], seconds) for seed in of_method["seed"]], axis=0)
            median, style = costs[(len(costs) - 1) // 2], styles[str(method)]
            # The band begins once every trial that will find a plan has one, so that it never rises.
            worst = costs[max(np.isfinite(costs[:, -1]).sum() - 1, 0)]
            where = np.isfinite(worst)
            axes.fill_between(
                seconds, costs[0], worst, where=where, step="post", color=style["color"], alpha=0.15, lw=0
            )
            axes.step(seconds, median, where="post", **style)
        axes.set(xscale="log", xlabel="Seconds")
        decades = math.log10(seconds[-1] / seconds[0])
        axes.xaxis.set_major_locator(LogLocator(subs=(1.0,) if decades > 2.5 else (1.0, 2.0, 5.0)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    lines: list[Artist] = [Line2D([], [], label=short(name, 30), **style) for name, style in styles.items()]
    chart.add_key(lines + _reference_key(chart))
    return chart


def _best_by(improvements: pd.DataFrame, seconds: np.ndarray) -> np.ndarray:
    """A trial's best cost at each moment, which is infinite before its first plan."""
    costs = np.concatenate([[np.inf], improvements["objective"]])
    return costs[np.searchsorted(improvements["seconds"], seconds, side="right")]


def _distribution(comparison: Comparison) -> Chart:
    chart = _chart(comparison, "The final cost of each trial, in order of seed. A bar marks the method's mean.")
    colours = _colours(comparison)
    for case, axes in _panels(chart, comparison, "distribution"):
        trials = comparison.trials[comparison.trials["case"] == case]
        for place, (method, colour) in enumerate(colours.items()):
            costs = trials.loc[trials["method"] == method, "objective"].dropna()
            if len(costs):
                offsets = np.linspace(-0.3, 0.3, len(costs) + 2)[1:-1]
                axes.scatter(place + offsets, costs, s=22, color=colour, alpha=0.7, linewidths=0, zorder=3)
                axes.hlines(costs.mean(), place - 0.36, place + 0.36, color=colour, linewidth=1.5)
        axes.set_xticks(range(len(colours)), [short(name) for name in colours])
        axes.set_xlim(-0.6, len(colours) - 0.4)
    chart.add_key(_reference_key(chart))
    return chart


def _colours(comparison: Comparison) -> dict[str, str]:
    return {method: SERIES[n % len(SERIES)] for n, method in enumerate(comparison.summary["method"].unique())}


def _chart(comparison: Comparison, caption: str) -> Chart:
    return Chart(caption, 0.6 + 3.2 * math.ceil(len(comparison.cases) / 2))


def _panels(chart: Chart, comparison: Comparison, title: str) -> Iterator[tuple[str, Axes]]:
    count = len(comparison.cases)
    for place, reference in enumerate(comparison.references.to_dict("records"), 1):
        case = reference["case"]
        axes = chart.add_subplot(math.ceil(count / 2), min(count, 2), place)
        axes.set_title(f"{short(case, 30)}: {title}")
        value_axis(axes, objective_name(comparison.cases[case]))
        proved = reference["status"] == "optimal"
        level = reference["objective" if proved else "bound"]
        if not math.isnan(level):
            name, dashes = ("proved optimum", "--") if proved else ("bound", ":")
            axes.axhline(level, color=INK, linewidth=1, linestyle=dashes, label=name)
        yield case, axes


def _reference_key(chart: Chart) -> list[Artist]:
    lines = {line.get_label(): line for axes in chart.axes for line in axes.get_legend_handles_labels()[0]}
    return list(lines.values())
