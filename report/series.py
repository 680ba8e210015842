"""The table of a list of results: alternatives, or the points of a front."""

from collections.abc import Sequence

import pandas as pd

from ..hybrid import Result
from .evidence import approximations
from .sections import Section
from .wording import counted, objective_name

_COLUMNS = ("point", "status", "gap", "short_form")


def second_name(results: Sequence[Result]) -> str | None:
    """What the second objective is called, if these are points of a front. A slice of the list still knows."""
    names = {result.options.get("second") for result in results}
    return names.pop() if len(names) == 1 else None


def series_sections(results: Sequence[Result]) -> list[Section]:
    notes = list(getattr(results, "reasons", []))
    notes += ["The search was interrupted."] * getattr(results, "interrupted", False)
    if not results:
        return [Section("No plan", notes)]
    case, second = results[0].case, second_name(results)
    table = pd.DataFrame(
        {
            "plan" if second is None else "point": range(1, len(results) + 1),
            objective_name(case): [result.objective for result in results],
            **(
                {}
                if second is None
                else {
                    f"{second} (second)" if second in _COLUMNS else second: [
                        result.variables["second"] for result in results
                    ]
                }
            ),
            "status": [result.status for result in results],
            "gap": pd.Series([result.gap for result in results], dtype=float),
            "short_form": [result.short_form for result in results],
        }
    )
    title = counted(len(results), "plan") if second is None else f"{counted(len(results), 'point')} of the front"
    return [Section(f"{case.name}: {title}", notes + approximations(case), table=table)]
