"""The figures of a transmission plan."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ...data.arrays import Flags, Ints
from ...data.problems.horizon import replaced
from ..states import KINDS
from ..wording import number, percent
from . import dispatch, stages
from .drawing import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, Chart, short
from .layout import positions
from .network import NetworkMap, line_ends
from .scene import Scene

_MOST_BARS = 10
_MOST_OUTAGES = 30


def charts(scene: Scene) -> dict[str, Chart | None]:
    return {
        "schedule": _schedule(scene),
        "costs": stages.costs(scene),
        "network": overview(scene),
        "loading": _loading(scene),
        "outages": _outages(scene),
        "dispatch": dispatch.dispatch(scene),
        "prices": dispatch.prices(scene),
    }


def _circuits(scene: Scene) -> tuple[Ints, Flags]:
    """The new circuits of all stages, and the corridors that end with any circuit."""
    corridors = scene.case.corridors
    new = scene.column("corridors", "new_circuits", corridors.index).fillna(0).to_numpy(dtype=int)
    return new, (new > 0) | (corridors["existing"] > 0).to_numpy()


def _blank_map(scene: Scene, title: str, caption: str) -> NetworkMap:
    buses, ends, live = scene.case.buses, line_ends(scene.case.buses, scene.case.corridors), _circuits(scene)[1]
    # A small case offers nearly every pair of buses, which says nothing of its shape.
    rival = scene.rival_tables.get("corridors")
    used = live if rival is None else live | (rival["new_circuits"] > 0).to_numpy()
    shaping = used | ~np.isin(ends, ends[used]).all(axis=1)
    xy = positions(buses, ends[shaping], ends[live], np.array([0]))
    return NetworkMap(title, caption, list(buses.index), xy, ends)


def _draw_equipment(drawing: NetworkMap, scene: Scene) -> None:
    """Buses, with those that can generate in any state, and DC links."""
    case, (new, live) = scene.latest, _circuits(scene)
    generates = (replaced(case, "buses", "bus_values", "gen_max_mw") > 0).any(axis=(0, 1))
    runs = (replaced(case, "generators", "generator_values", "max_mw") > 0).any(axis=(0, 1))
    generates |= case.buses.index.isin(case.generators["bus"][runs])
    drawing.dots(~generates)
    drawing.marks(generates, "generation", "s", GREEN)
    is_dc = (case.corridors["kind"] == "dc").to_numpy(dtype=bool)
    drawing.line_marks(is_dc & live & (new == 0), "DC link", "D", SKY)
    drawing.line_marks(is_dc & (new > 0), "DC link with new circuits", "D", PINK)


def _schedule(scene: Scene) -> Chart | None:
    if scene.changes is None or "stage" not in scene.changes or scene.changes.empty:
        return None
    drawing, corridors = _blank_map(scene, stages.SCHEDULE_TITLE, stages.SCHEDULE_CAPTION), scene.case.corridors
    drawing.lines((corridors["existing"] > 0).to_numpy(), "existing", width=1.5)
    _draw_equipment(drawing, scene)
    works = scene.changes.assign(id=scene.changes["corridor"], text=scene.changes["new_circuits"].map("+{}".format))
    stages.draw_works(drawing, scene, works, corridors.index)
    return drawing.finished()


def overview(scene: Scene) -> Chart:
    buses, corridors, (new, live) = scene.case.buses, scene.case.corridors, _circuits(scene)
    loading, built = scene.column("corridors", "loading", corridors.index).to_numpy(dtype=float), new > 0
    caption = f"Loading is that of the intact network{scene.when}. +2 marks a corridor that gets two new circuits."
    drawing = _blank_map(scene, scene.title, caption + scene.fault_remark if scene.tables else "The case's corridors.")
    drawing.bands(built, "new circuits", ORANGE)
    if scene.tables:
        drawing.loadings(live, loading)
    else:
        drawing.lines(live, "existing")
    drawing.lines(~live, "route not built", GREY, ":", 0.9)
    _draw_equipment(drawing, scene)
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
    caption = f"Flow against the rating of all circuits in the corridor{scene.when}, with none lost."
    if scene.case.settings["dispatch"] == "redispatch" and "price_per_mwh" not in scene.tables["buses"]:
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
    state = [kind for kind in KINDS if kind in worst]
    names = worst[["outage", "from_bus", "to_bus", *state]].map(short, most=14 if state else 24)
    ticks = [
        ", ".join([f"{row['outage']}: {row['from_bus']} – {row['to_bus']}", *(f"{kind} {row[kind]}" for kind in state)])
        for _, row in names.iterrows()
    ]
    axes.set_yticks(range(len(worst)), ticks)
    axes.set(title="The worst loading after each outage", ylabel="Circuit lost")
    return chart
