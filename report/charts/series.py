"""A list of results: the costs of alternatives, or a Pareto front."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...hybrid import Result
from ..series import second_name
from ..wording import label, number, objective_name, percent, printable
from .drawing import BLUE, GREY, VERMILION, Chart, short, value_axis

_MOST_NAMED, _LONGEST_PLAN = 30, 64
_BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}


def charts(results: Sequence[Result]) -> dict[str, Chart | None]:
    planned = [result for result in results if result.objective is not None]
    if not planned:
        return {}
    second = second_name(planned)
    return {"alternatives": alternatives(planned)} if second is None else {"frontier": frontier(planned, second)}


def alternatives(results: Sequence[Result]) -> Chart:
    rows = min(len(results), _MOST_NAMED)
    chart = Chart("The best plans in order of cost, and how much more each costs than the first.", 1.5 + 0.28 * rows)
    axes, places, costs = chart.subplots(), range(1, len(results) + 1), [result.objective or 0.0 for result in results]
    _mark(chart, axes, results, list(zip(costs, places, strict=True)), cost_axis=0)
    if len(results) <= _MOST_NAMED:
        plans = [printable(result.short_form) for result in results]
        fit = max(map(len, plans)) <= _LONGEST_PLAN  # plans that are cut short would look alike
        axes.set_yticks(places, [f"{plan}   #{n}" if fit else f"Plan {n}" for n, plan in enumerate(plans, start=1)])
        for place, cost in zip(places, costs, strict=True):
            more = f"  ({'+' * (cost > costs[0])}{percent((cost - costs[0]) / abs(costs[0]))})" if costs[0] else ""
            text = number(cost) + (more if cost != costs[0] else "")
            axes.annotate(text, (cost, place), (8, 0), textcoords="offset points", va="center", size=8.5, bbox=_BLANK)
        low, high = axes.get_xlim()
        axes.set_xlim(low, high + 0.3 * (high - low))
    axes.set(title="The best plans", xlabel=objective_name(results[0].case), ylim=(len(results) + 0.6, 0.4))
    _number_ticks(axes)
    axes.grid(axis="y")
    return chart


def frontier(results: Sequence[Result], second: str) -> Chart:
    chart = Chart("From one point to the next, the second objective falls and the first rises.", 4.4)
    axes, spots = chart.subplots(), [(result.variables["second"], result.objective or 0.0) for result in results]
    # Steps, since no plan need lie on the line between two points.
    axes.step(*zip(*spots, strict=True), where="pre", color=GREY, linewidth=1)
    _mark(chart, axes, results, spots, cost_axis=1)
    for place, spot in enumerate(spots if len(spots) <= _MOST_NAMED else (), start=1):
        axes.annotate(str(place), spot, (6, 5), textcoords="offset points", size=8.5)
    name = "Second objective" if second == "second" else short(label(second), 60)
    axes.set(title="The Pareto front", xlabel=name)
    axes.margins(0.05, 0.1)
    _number_ticks(axes, are_whole=all(float(value).is_integer() for value, _ in spots))
    value_axis(axes, objective_name(results[0].case))
    return chart


def _mark(
    chart: Chart, axes: Axes, results: Sequence[Result], spots: Sequence[tuple[float, float]], cost_axis: int
) -> None:
    """A point that is not proved is hollow, with a line down to its bound."""
    key = []
    for is_proved, name, face in ((True, "proved", BLUE), (False, "not proved", "white")):
        own = [spot for spot, one in zip(spots, results, strict=True) if (one.status == "optimal") == is_proved]
        style: dict[str, Any] = {"color": BLUE, "markerfacecolor": face, "markersize": 6.5, "zorder": 3}
        key += axes.plot(*zip(*own, strict=True), "o", label=name, **style) if own else []
    lines = []
    for (x, y), result in zip(spots, results, strict=True):
        if result.status != "optimal" and result.bound is not None:
            ends = ([x, x], [result.bound, y]) if cost_axis else ([result.bound, x], [y, y])
            lines = axes.plot(*ends, color=VERMILION, linewidth=1.5, label="down to the bound")
    chart.add_key(key + lines)


def _number_ticks(axes: Axes, are_whole: bool = False) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=are_whole))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12))))
