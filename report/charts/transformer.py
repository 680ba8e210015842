"""The figures of a transformer plan."""

from itertools import groupby

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..wording import number, objective_name
from .drawing import BLUE, GREY, INK, ORANGE, RED, SERIES, Chart, short, value_axis
from .scene import Scene

_MOST_ROWS = 60
_MOST_NAMED_CURVES = 4
_MOST_CURVES = 60


def charts(scene: Scene) -> dict[str, Chart | None]:
    if "years" not in scene.tables:
        return {}
    return {"sizes": overview(scene), "hot_spot": _hot_spot(scene), "budget": _budget(scene)}


def _by_year(scene: Scene, column: str) -> pd.DataFrame:
    table = scene.tables["years"].pivot(index="substation", columns="year", values=column)
    return table.reindex(scene.case.substations.index).astype(float)


def _year_axis(axes: Axes, years: int) -> None:
    axes.set(xlabel="Year", xlim=(0.5, years + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=(1, 2, 5, 10), min_n_ticks=1))


def overview(scene: Scene) -> Chart | None:
    sizes = _by_year(scene, "size_kva")
    used = np.unique(sizes.to_numpy()[sizes.notna().to_numpy()])
    if not len(used):
        return None
    shades = dict(zip(used.tolist(), np.linspace(0.2, 0.9, len(used)).tolist(), strict=True))
    chart = _paths(scene, sizes, shades) if len(sizes) <= _MOST_ROWS else _fleet(sizes, shades)
    chart.axes[0].set_title(scene.title)
    _year_axis(chart.axes[0], sizes.shape[1])
    return chart


def _paths(scene: Scene, sizes: pd.DataFrame, shades: dict[float, float]) -> Chart:
    chart = Chart(
        "Each bar is one transformer, with its size in kVA, over its years of service.", 1.4 + 0.26 * len(sizes)
    )
    axes = chart.subplots()
    purchases = pd.DataFrame(scene.changes, columns=["substation", "year"])
    bought = set(purchases.itertuples(index=False, name=None))
    for row, (substation, path) in enumerate(sizes.iterrows()):
        unit_numbers = np.cumsum([(substation, year) in bought for year in path.index])
        units = zip(path.index, path.fillna(0), unit_numbers, strict=True)
        for (size_kva, _), service in groupby(units, key=lambda unit: unit[1:]):
            years = [year for year, *_ in service]
            if size_kva:
                colour = matplotlib.colormaps["Blues"](shades[size_kva])
                axes.barh(row, len(years), 0.82, left=years[0] - 0.5, color=colour, edgecolor="white", linewidth=1.5)
            if size_kva and len(years) >= len(path) / 32:
                ink = "white" if shades[size_kva] > 0.55 else INK
                axes.text(np.mean(years), row, number(size_kva), ha="center", va="center", size=8, color=ink)
    rows = sizes.index.get_indexer(purchases["substation"])
    key = axes.plot(
        purchases["year"] - 0.5, rows, "D", color=ORANGE, mec="white", label="purchase", clip_on=False, zorder=3
    )
    axes.set_yticks(range(len(sizes)), [short(name, 24) for name in sizes.index])
    axes.set_ylim(len(sizes) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, pad=8)
    axes.spines["left"].set_visible(False)
    chart.add_key(key if len(purchases) else [])
    return chart


def _fleet(sizes: pd.DataFrame, shades: dict[float, float]) -> Chart:
    chart = Chart("How many substations have each size in service.", 4.5)
    axes = chart.subplots()
    below, key = np.zeros(sizes.shape[1]), []
    for size_kva, shade in shades.items():
        count, colour = (sizes == size_kva).sum().to_numpy(), matplotlib.colormaps["viridis_r"](shade)
        axes.bar(sizes.columns, count, 0.9, bottom=below, color=colour)
        key.append(Patch(color=colour, label=f"{number(size_kva)} kVA"))
        below = below + count
    value_axis(axes, "Substations")
    chart.add_key(key)
    return chart


def _hot_spot(scene: Scene) -> Chart | None:
    hot_spot_c = _by_year(scene, "hot_spot_c").replace(np.inf, np.nan).dropna(how="all")
    if hot_spot_c.empty:
        return None
    chart = Chart("The winding's hottest spot on the peak day. It drops when a larger unit comes in.", 4.2)
    axes, years = chart.subplots(), hot_spot_c.columns.to_numpy()
    hottest = hot_spot_c.max(axis=1).nlargest(_MOST_NAMED_CURVES).index
    others = hot_spot_c.drop(hottest)
    key: list[Artist] = []
    for (name, curve), colour in zip(hot_spot_c.loc[hottest].iterrows(), SERIES, strict=False):
        key += axes.plot(years, curve, ".-", color=colour, linewidth=1.8, label=short(name), zorder=3)
    if len(others) > _MOST_CURVES:
        key.append(
            axes.fill_between(years, others.min(), others.max(), color=GREY, alpha=0.2, lw=0, label="all others")
        )
        key += axes.plot(years, others.median(), color=INK, linewidth=1.2, label="their median")
    elif len(others):
        curves = [np.column_stack([years, curve]) for curve in others.to_numpy()]
        axes.add_collection(LineCollection(curves, colors=GREY, linewidths=0.7, alpha=0.6))
        key.append(Line2D([], [], color=GREY, linewidth=0.7, label="others"))
    limit_c = scene.case.settings["hot_spot_limit_c"]
    key.append(axes.axhline(limit_c, color=RED, linestyle="--", linewidth=1.2, label=f"limit, {number(limit_c)} °C"))
    axes.autoscale_view()
    axes.set_title("Hot-spot temperature")
    value_axis(axes, "°C")
    _year_axis(axes, len(years))
    chart.add_key(key)
    return chart


def _budget(scene: Scene) -> Chart | None:
    if "budget" not in scene.tables:
        return None
    table = scene.tables["budget"]
    chart = Chart("Purchases of all substations together. A year without a mark has no budget.", 3.2)
    axes, years = chart.subplots(), table["year"]
    axes.bar(years, table["spent"], 0.7, color=np.where(table["spent"] > table["budget"] * (1 + 1e-9), RED, BLUE))
    budgets = axes.hlines(table["budget"], years - 0.45, years + 0.45, color=INK, label="budget")
    axes.set_title("Spending against the budget")
    value_axis(axes, objective_name(scene.case))
    _year_axis(axes, len(table))
    chart.add_key([Patch(color=BLUE, label="spent"), budgets])
    return chart
