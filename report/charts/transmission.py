"""The figures of a transmission plan."""

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ..wording import number
from .drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, Chart, short
from .layout import positions
from .network import NetworkMap, line_ends
from .scene import Scene

_MOST_BARS = 10


def charts(scene: Scene) -> dict[str, Chart | None]:
    return {"network": overview(scene), "loading": _loading(scene)}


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
    bars = axes.barh(range(len(worst)), worst["loading"], 0.7, color=[kinds[name] for name in kind])
    flows = zip(worst["flow_mw"].abs(), worst["limit_mw"], strict=True)
    texts = [f"{number(flow_mw, 4)} of {number(limit_mw, 4)} MW" for flow_mw, limit_mw in flows]
    axes.bar_label(bars, texts, padding=5, size=8.5, bbox={"color": "white", "pad": 0.5})
    names = worst[["corridor", "from_bus", "to_bus"]].map(short, most=14).itertuples(index=False)
    axes.set_yticks(range(len(worst)), [f"{corridor}: {start} – {end}" for corridor, start, end in names])
    axes.axvline(1, color=INK, linewidth=1, linestyle="--")
    axes.set(
        title="The most loaded corridors, and those with new circuits", xlim=(0, 1.22 * max(1, worst["loading"].max()))
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    chart.add_key([Patch(color=colour, label=name) for name, colour in kinds.items() if name in kind])
    return chart
