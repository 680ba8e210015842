"""The figures of a result. matplotlib loads only when they are asked for."""

from typing import TYPE_CHECKING

from ..hybrid import Comparison
from .sections import Outcome, search_of

if TYPE_CHECKING:
    from .drawing import Chart


def figures(outcome: Outcome | Comparison) -> dict[str, "Chart"]:
    """The report's figures by name. Each is a matplotlib `Figure` that shows itself in a notebook."""
    from . import trial_charts
    from .convergence import convergence
    from .drawing import house_style

    with house_style():
        charts = (
            trial_charts.charts(outcome)
            if isinstance(outcome, Comparison)
            else {"convergence": convergence(search_of(outcome))}
        )
    return {name: chart for name, chart in charts.items() if chart is not None}
