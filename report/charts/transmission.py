"""The figures of a transmission plan."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ..wording import number, percent
from .drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, Chart, short
from .layout import positions
from .network import NetworkMap, line_ends
from .scene import Scene

_MOST_BARS = 10
_MOST_OUTAGES = 30


def charts(scene: Scene) -> dict[str, Chart | None]:
    return {"network": overview(scene), "loading": _loading(scene), "outages": _outages(scene)}


def overview(scene: Scene) -> Chart:
    buses, corridors = scene.case.buses, scene.case.corridors
    new = scene.column("corridors", "new_circuits", corridors.index).fillna(0).to_numpy(dtype=int)
    loading = scene.column("corridors", "loading", corridors.index).to_numpy(dtype=float)
    built, ends = new > 0, line_ends(buses, corridors)
    live = built | (corridors["existing"] > 0).to_numpy()
    generates = (buses["gen_max_mw"] > 0).to_numpy()
    # A small case offers nearly every pair of buses, which says nothing of its shape.
    rival = scene.rival_tables.get("corridors")
    used = live if rival is None else live | (rival["new_circuits"] > 0).to_numpy()
    shaping = used | ~np.isin(ends, ends[used]).all(axis=1)
    xy = positions(buses, ends[shaping], ends[live], np.array([0]))

    caption = "Loading is that of the intact network. +2 marks a corridor that gets two new circuits."
    drawing = NetworkMap(scene.title, caption if scene.tables else "The case's corridors.", list(buses.index), xy, ends)
    drawing.bands(built, "new circuits", ORANGE)
    if scene.tables:
        drawing.loadings(live, loading)
    else:
        drawing.lines(live, "existing")
    drawing.lines(~live, "route not built", GREY, ":", 0.9)
    drawing.dots(~generates)
    drawing.marks(generates, "generation", "s", GREEN)
    drawing.marks(scene.blamed("bus", buses.index), "bus at fault", "o", RED, hollow=True)
    if not scene.tables:
        drawing.bands(scene.blamed("corridor", corridors.index), "limit that binds", RED)
    drawing.line_notes(built, (f"+{count}" for count in new[built]))
    return drawing.finished()


def _loading(scene: Scene) -> Chart | None:
    if "corridors" not in scene.tables:
        return None
    corridors = scene.tables["corridors"]
    corridors = corridors[corridors["loading"] > 0].sort_values("loading", kind="stable")
    worst = corridors.loc[
        corridors.index.isin(
            [*corridors.index[-_MOST_BARS:], *corridors.index[corridors["new_circuits"] > 0][-_MOST_BARS:]]
        )
    ]
    if worst.empty:
        return None
    caption = "Flow against the rating of all circuits in the corridor, with none lost."
    if scene.case.settings["dispatch"] == "redispatch":
        caption += " The dispatch is one of many, and others load the corridors differently."
    chart = Chart(caption, 1.3 + 0.25 * len(worst))
    axes = chart.subplots()
    kinds = {"overloaded": RED, "with new circuits": ORANGE, "unchanged": BLUE}
    kind = np.select([worst["loading"] > 1 + 1e-6, worst["new_circuits"] > 0], list(kinds)[:2], "unchanged")
    axes.barh(range(len(worst)), worst["loading"], 0.7, color=[kinds[name] for name in kind])
    flows = zip(worst["flow_mw"].abs(), worst["limit_mw"], strict=True)
    texts = [f"{number(flow_mw, 4)} of {number(limit_mw, 4)} MW" for flow_mw, limit_mw in flows]
    _label_beside_limit(axes, worst["loading"], texts)
    names = worst[["corridor", "from_bus", "to_bus"]].map(short, most=24).itertuples(index=False)
    axes.set_yticks(range(len(worst)), [f"{corridor}: {start} – {end}" for corridor, start, end in names])
    axes.set(title="The most loaded corridors, and those with new circuits")
    chart.add_key([Patch(color=colour, label=name) for name, colour in kinds.items() if name in kind])
    return chart


def _label_beside_limit(axes: Axes, loading: pd.Series, texts: list[str]) -> None:
    """Past both the bar and the line at 100 %, so that neither strikes through the text."""
    for place, (share, text) in enumerate(zip(loading, texts, strict=True)):
        axes.annotate(text, (max(share, 1), place), (6, 0), textcoords="offset points", size=8.5, va="center")
    axes.axvline(1, color=INK, linewidth=1, linestyle="--")
    axes.set_xlim(0, 1.02 * max(1, loading.max()))
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))


def _outages(scene: Scene) -> Chart | None:
    if not len(outages := scene.tables.get("outages", pd.DataFrame())):
        return None
    worst = outages.dropna(subset="loading").sort_values(["unserved_mw", "loading"], kind="stable").tail(_MOST_OUTAGES)
    if worst.empty:
        return None
    caption = "After the loss of each circuit, the corridor that is most loaded against its emergency rating."
    if len(worst) < len(outages):
        caption += f" These are the worst {len(worst)} of {len(outages):,}."
    if scene.case.settings["dispatch"] == "redispatch":
        caption += " Generation changes after the loss, and other dispatches load the corridors differently."
    chart = Chart(caption, 1.1 + 0.25 * len(worst))
    axes, is_broken = chart.subplots(), (worst["loading"] > 1 + 1e-6) | (worst["unserved_mw"] > 0)
    axes.barh(range(len(worst)), worst["loading"], 0.7, color=np.where(is_broken, RED, BLUE))
    texts = [
        f"{short(row.worst_from_bus)} – {short(row.worst_to_bus)} at {percent(row.loading)}"
        + (f", {number(row.unserved_mw, 4)} MW unserved" if row.unserved_mw else "")
        for row in worst.itertuples()
    ]
    _label_beside_limit(axes, worst["loading"], texts)
    names = worst[["outage", "from_bus", "to_bus"]].map(short, most=24).itertuples(index=False)
    axes.set_yticks(range(len(worst)), [f"{corridor}: {start} – {end}" for corridor, start, end in names])
    axes.set(title="The worst loading after each outage", ylabel="Circuit lost")
    return chart
