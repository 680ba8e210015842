"""The figures of a transmission plan's operation: who generates, and what power costs at each bus."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from ..states import KINDS
from ..wording import number
from .drawing import BLUE, GREEN, MOST_VECTORS, PALE, Chart, name_ticks, short, value_axis
from .scene import Scene

_MOST_BARS = 20
_MOST_BUSES_IN_ORDER = 150
_RANGE = "range over all stages and scenarios"


def dispatch(scene: Scene) -> Chart | None:
    """Only for cases that say more of generation than its range by bus."""
    buses = scene.tables.get("buses")
    if buses is None or not ("price_per_mwh" in buses or {"generators", "dispatch"} & scene.tables.keys()):
        return None
    outputs = _outputs(scene)
    used = outputs[(outputs[["least", "most"]].abs() > 1e-6).any(axis="columns")]
    largest = used.sort_values(["shown", "most"], kind="stable").tail(_MOST_BARS)
    if largest.empty:
        return None
    caption = f"Output{scene.when}, with no circuit lost."
    if len(largest) < len(used):
        caption += f" These are the largest {len(largest)} of {len(used):,} that run."
    chart = Chart(caption, 1.5 + 0.25 * len(largest))
    axes, places = chart.subplots(), np.arange(len(largest))
    key: list[Artist] = [Patch(color=GREEN, label="output")]
    if (largest["most"] - largest["least"] > 1e-6).any():
        axes.barh(places, largest["most"] - largest["least"], 0.85, left=largest["least"], color=PALE)
        key.append(Patch(color=PALE, label=_RANGE))
    bars = axes.barh(places, largest["shown"], 0.45, color=GREEN)
    axes.bar_label(bars, [number(round(output_mw, 6), 4) for output_mw in largest["shown"]], padding=3, size=8.5)
    axes.set_yticks(places, list(largest["name"]))
    axes.set(title="Dispatch", xlabel="MW", xmargin=0.08)
    chart.add_key(key)
    return chart


def _outputs(scene: Scene) -> pd.DataFrame:
    """Each generator's output, and what each bus gives besides its generators: as shown, at least and at most."""
    by_bus = scene.tables.get("dispatch", scene.tables["buses"])
    state = [kind for kind in KINDS if kind in by_bus]
    own_mw, parts = by_bus.set_index([*state, "bus"])["generation_mw"], []
    if (units := scene.tables.get("generators")) is not None:
        own_mw = own_mw - units.groupby([*state, "bus"])["output_mw"].sum().reindex(own_mw.index, fill_value=0)
        names = "generator " + units["generator"].map(short) + " at bus " + units["bus"].map(short)
        parts.append(_spread(scene, units.assign(name=names), "generator", "output_mw"))
    own = by_bus.assign(own_mw=own_mw.to_numpy(), name="bus " + by_bus["bus"].map(short))
    return pd.concat([*parts, _spread(scene, own, "bus", "own_mw")], ignore_index=True)


def _spread(scene: Scene, table: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
    spread = table.groupby(key, sort=False).agg(name=("name", "first"), least=(column, "min"), most=(column, "max"))
    return spread.assign(shown=scene.rows_shown(table).set_index(key)[column])


def prices(scene: Scene) -> Chart | None:
    by_bus = scene.tables.get("dispatch", scene.tables.get("buses"))
    if by_bus is None or "price_per_mwh" not in by_bus or by_bus["price_per_mwh"].isna().all():
        return None
    price = _spread(scene, by_bus.assign(name=by_bus["bus"]), "bus", "price_per_mwh").round(6)
    in_order = len(price) <= _MOST_BUSES_IN_ORDER
    price = price if in_order else price.sort_values("shown", kind="stable")
    chart = Chart(f"What one more MWh would cost at each bus{scene.when}, with the plan held.", 3.4)
    axes, places, many = chart.subplots(), np.arange(len(price)), len(price) > MOST_VECTORS
    key: list[Artist] = [*axes.plot(price["shown"].to_numpy(), "o" if in_order else "-", color=BLUE, label="price")]
    if (price["most"] > price["least"]).any():
        axes.vlines(places, price["least"], price["most"], PALE, lw=5 if in_order else 1, zorder=1, rasterized=many)
        key.append(Patch(color=PALE, label=_RANGE))
    if in_order:
        name_ticks(axes, price["name"], most=48, room=100)
    axes.set(title="Prices", xlabel="Bus" if in_order else "Buses, from the lowest price up")
    value_axis(axes, "Price per MWh")
    chart.add_key(key)
    return chart
