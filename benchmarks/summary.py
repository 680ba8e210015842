"""Trials as Markdown tables and as a picture."""

from pathlib import Path

import numpy as np
import pandas as pd

HEURISTICS = ("aco", "sa", "decompose")
SAME_COST = 1e-7


def summarise(outcomes: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and method. `worst` is blank if some seed found no plan."""
    outcomes = outcomes.assign(
        title=("`" + outcomes.case + "` " + outcomes.set).str.strip(),
        gap=((outcomes.objective - outcomes.bound) / outcomes.objective.abs()).clip(lower=0),
    )
    return outcomes.groupby(["title", "method"], sort=False, as_index=False).agg(
        proved=("proved", "sum"),
        runs=("proved", "size"),
        best=("objective", "min"),
        worst=("objective", lambda costs: costs.max(skipna=False)),
        gap=("gap", "max"),
        seconds=("seconds", "median"),
        to_best=("seconds_to_best", "median"),
        mb=("peak_mb", "max"),
    )


def shown(value: float, pattern: str) -> str:
    return "–" if np.isnan(value) else pattern.format(value)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:]])


def by_method(summary: pd.DataFrame) -> str:
    """Every figure, with a row for each case and method."""
    patterns = {"best": "{:,.9g}", "worst": "{:,.9g}", "gap": "{:.2%}", "seconds": "{:.1f}", "to_best": "{:.1f}"}
    rows = [
        [
            f"{row.title}, {row.method}" if summary.method.nunique() > 1 else row.title,
            f"{row.proved}/{row.runs}",
            *(shown(row[name], pattern) for name, pattern in patterns.items()),
            shown(row.mb, "{:.0f}"),
        ]
        for _, row in summary.iterrows()
    ]
    return markdown(["Case", "Proved", "Best", "Worst", "Gap", "Seconds", "To best", "MB"], rows)


def by_case(summary: pd.DataFrame) -> str:
    """A row for each case, with the cost, time to best and memory of the first method, and a cell for each method."""
    methods, rows = list(summary.method.unique()), []
    for title, of_case in summary.groupby("title", sort=False):
        first = of_case.iloc[0]
        cells = {row.method: cell(row, first.best) for _, row in of_case.iterrows()}
        own = shown(first.best, "{:,.9g}"), shown(first.to_best, "{:.1f}"), shown(first.mb, "{:.0f}")
        rows.append([title, *own, *(cells.get(method, "") for method in methods)])
    return markdown(["Case", "Cost", "To best", "MB", *(f"`{method}`" for method in methods)], rows)


def cell(row: pd.Series, cost: float) -> str:
    if np.isnan(row.best):
        return "no plan"
    if row.method in HEURISTICS:
        excess = (row.worst - cost) / abs(cost) if cost else row.worst
        return f"{row.seconds:.1f}" + ("" if abs(excess) <= SAME_COST else f" ({shown(excess, '{:+.2%}')})")
    if row.proved == row.runs:
        return f"{row.seconds:.1f}"
    left = "no plan for some" if np.isnan(row.worst) else f"gap {shown(row.gap, '{:.2%}')}"
    return f"{row.seconds:.1f} ({row.proved}/{row.runs}, {left})" if row.proved else left


def draw(summary: pd.DataFrame, path: Path) -> None:
    """Each method's median time to a proof. A mark is hollow unless every seed was proved."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    titles = list(summary.title.unique())
    provers = summary[~summary.method.isin(HEURISTICS)].groupby("method", sort=False)
    figure = Figure(figsize=(9, 1.2 + 0.24 * len(titles)), layout="constrained")
    axes = figure.subplots()
    for number, (method, rows) in enumerate(provers):
        style = {"marker": "osD^v"[number], "color": f"C{number}", "linestyle": "", "zorder": 9 - number}
        place, is_proved = rows.title.map(titles.index), rows.proved == rows.runs
        axes.plot(rows.seconds[is_proved], place[is_proved], label=method, **style)
        axes.plot(rows.seconds[~is_proved], place[~is_proved], markerfacecolor="none", **style)
    axes.set_yticks(range(len(titles)), [title.replace("`", "") for title in titles], fontsize=8)
    axes.set(xscale="log", xlabel="Seconds; hollow: not proved for every seed", ylim=(len(titles) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    figure.legend(loc="outside upper right", ncols=len(provers), frameon=False)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path)
