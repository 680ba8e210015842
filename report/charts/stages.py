"""The figures of a plan over stages: what is built when, and what each stage costs."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.patches import Patch

from ...data.arrays import Flags
from ..states import cost_parts
from ..wording import cost_label, objective_name
from .drawing import SERIES, Chart, short, value_axis
from .network import NetworkMap
from .scene import Scene

SCHEDULE_TITLE = "What is built when"
SCHEDULE_CAPTION = "Colour is the first stage in which a place gets an investment. A note says what it gets when."
_MOST_LEVEL_TICKS = 8


def draw_works(drawing: NetworkMap, scene: Scene, works: pd.DataFrame, ids: pd.Index, at_buses: bool = False) -> Flags:
    """`works` has an id, a stage and a text for each investment, in time order. Returns the places that have one."""
    stages = scene.case.stages.index
    colours = SERIES if len(stages) <= len(SERIES) else colormaps["turbo"](np.linspace(0.05, 0.95, len(stages)))
    first = works.groupby("id")["stage"].first().reindex(ids)
    for stage, colour in zip(stages, map(to_hex, colours), strict=False):
        which = (first == stage).to_numpy(dtype=bool)
        if at_buses:
            drawing.marks(which, f"transformers, stage {short(stage)}", "s", colour)
        else:
            drawing.lines(which, f"stage {short(stage)}", colour, width=6.0)
    notes: dict[str, list[str]] = {}
    for place, stage, text in works[["id", "stage", "text"]].itertuples(index=False):
        notes.setdefault(place, []).append(f"{text} in {short(stage, 12)}")
    noted = ids.isin(list(notes))
    write = drawing.bus_notes if at_buses else drawing.line_notes
    write(noted, ((f"{short(place, 12)}: " if at_buses else "") + ", ".join(notes[place]) for place in ids[noted]))
    return noted


def costs(scene: Scene) -> Chart | None:
    stages = scene.tables.get("stages")
    if stages is None or stages["total"].isna().any():
        return None
    parts = [name for name in cost_parts(stages) if stages[name].any()]
    if not parts:
        return None
    chart = Chart("Each part is multiplied by its stage's factor, so the bars add up to the objective.", 3.4)
    axes, places, key = chart.subplots(), np.arange(len(stages)), []
    above, below = np.zeros((2, len(stages)))  # generation that is paid to run has a negative cost
    for name, colour in zip(parts, SERIES, strict=False):
        cost = stages[name].to_numpy(dtype=float)
        axes.bar(places, cost, 0.6, bottom=np.where(cost < 0, below, above), color=colour)
        above, below = above + np.maximum(cost, 0), below + np.minimum(cost, 0)
        key.append(Patch(color=colour, label=cost_label(name)))
    axes.set_xticks(places, [short(name) for name in stages["stage"]], rotation=90 * (len(stages) > _MOST_LEVEL_TICKS))
    axes.set(title="Cost by stage and part", xlabel="Stage", xlim=(-1, len(stages)), ylim=(below.min(), None))
    value_axis(axes, objective_name(scene.case))
    chart.add_key(key)
    return chart
