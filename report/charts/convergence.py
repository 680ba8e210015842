"""Best cost and bound against time, by phase."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ...hybrid import Result
from ..wording import objective_name
from .drawing import BLUE, GREEN, GREY, ORANGE, PINK, SKY, VERMILION, Chart, short, value_axis

_PHASE_COLOURS = (ORANGE, SKY, PINK, GREEN, GREY)


def convergence(result: Result) -> Chart | None:
    history = result.history
    if result.status == "infeasible" or history[["objective", "bound"]].isna().all(axis=None):
        return None
    chart = Chart("The optimum lies between the best plan and the bound. Where they meet, the plan is proved.", 3.6)
    axes = chart.subplots()
    key: list[Artist] = []
    for column, name, colour in (("objective", "best plan", BLUE), ("bound", "bound", VERMILION)):
        known = history.dropna(subset=column)
        if len(known):
            style: dict[str, Any] = {"color": colour, "linewidth": 2, "marker": "o", "markevery": [-1], "markersize": 5}
            key += axes.step(known["seconds"], known[column], where="post", label=name, **style)
    axes.fill_between(
        history["seconds"], history["bound"], history["objective"], step="post", color=GREY, alpha=0.15, linewidth=0
    )
    key += _shade_phases(axes, result)
    _frame_the_end(axes, result)
    axes.set(title="Progress of the search", xlabel="Seconds", xlim=(0, 1.02 * history["seconds"].max() or 1))
    value_axis(axes, objective_name(result.case))
    chart.add_key(key)
    return chart


def _shade_phases(axes: Axes, result: Result) -> list[Artist]:
    phase, seconds = result.history["phase"], result.history["seconds"]
    colours = {name: _PHASE_COLOURS[n % len(_PHASE_COLOURS)] for n, name in enumerate(phase.unique())}
    starts = seconds[phase != phase.shift()]
    for name, start, end in zip(phase[starts.index], starts, [*starts[1:], seconds.iloc[-1]], strict=True):
        axes.axvspan(start, end, color=colours[name], alpha=0.14, linewidth=0)
    return [Patch(color=colour, alpha=0.3, label=f"phase {short(name)}") for name, colour in colours.items()]


def _frame_the_end(axes: Axes, result: Result) -> None:
    """A first plan or bound far from the last would flatten all that matters, so it may fall outside the frame."""
    values = result.history[["objective", "bound"]].to_numpy()
    final = values[-1][~np.isnan(values[-1])]
    if not len(final):
        return
    reach = max(0.5 * np.abs(final).max(), np.ptp(final))
    near = values[(values >= final.min() - reach) & (values <= final.max() + reach)]
    margin = 0.08 * np.ptp(near) or 0.01 * abs(near[0]) or 1.0
    axes.set_ylim(near.min() - margin, near.max() + margin)
