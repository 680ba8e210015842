"""The figures of a result. matplotlib loads only when they are asked for.

Each kind of problem has a module in `charts` with two functions of a `Scene`: `charts`, all its figures by name, and
`overview`, the one that shows a plan at a glance.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..hybrid import Comparison, Result, Verification
from .charts.scene import Scene
from .sections import Outcome, search_of

if TYPE_CHECKING:
    from .charts.drawing import Chart


def figures(outcome: Outcome | Comparison | Sequence[Result]) -> dict[str, "Chart"]:
    """The report's figures by name. Each is a matplotlib `Figure` that shows itself in a notebook."""
    from .charts import series as series_charts
    from .charts import trials as trial_charts
    from .charts.drawing import house_style

    with house_style():
        if isinstance(outcome, Sequence):
            charts = series_charts.charts(outcome)
        else:
            charts = trial_charts.charts(outcome) if isinstance(outcome, Comparison) else _of_outcome(outcome)
    return {name: chart for name, chart in charts.items() if chart is not None}


def _of_outcome(outcome: Outcome) -> dict[str, "Chart | None"]:
    from .charts import feeder, transformer, transmission
    from .charts.convergence import convergence

    search, network = search_of(outcome), (feeder.charts, feeder.overview)
    artists = {
        "transformer": (transformer.charts, transformer.overview),
        "transmission": (transmission.charts, transmission.overview),
        **dict.fromkeys(("reconfiguration", "capacitor", "expansion"), network),
    }
    draw, overview = artists[search.problem]
    charts = draw(_scene(outcome))
    if isinstance(outcome, Verification) and not outcome.differences.empty:
        scene = Scene(
            search.case,
            "The better plan",
            search.tables,
            search.changes,
            rival_tables=outcome.tables,
            facts=search.facts,
        )
        charts["better_plan"] = overview(scene)
    return charts | {"convergence": convergence(search)}


def _scene(outcome: Outcome) -> Scene:
    if isinstance(outcome, Verification):
        elements = [f"{violation.element}:" for violation in outcome.violations]
        return Scene(
            outcome.search.case,
            "The given plan",
            outcome.tables,
            outcome.changes,
            elements,
            outcome.search.tables,
            outcome.facts,
        )
    title = "The network as it stands" if outcome.plan is None else "The plan"
    return Scene(outcome.case, title, outcome.tables, outcome.changes, outcome.reasons, facts=outcome.facts)
