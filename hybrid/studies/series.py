"""What `alternatives` and `frontier` share: a list of results from solves under rows of their own."""

from collections.abc import Callable, Collection
from dataclasses import replace
from numbers import Integral

from ...data import Case, InputError
from ...models.formulation import Model
from ..run.request import Extension
from ..run.result import Result

_MOST_RESULTS = 10_000


class Series(list[Result]):
    """Results in order of cost.

    reasons      why there are fewer than were asked for
    interrupted  Ctrl-C ended the search for more
    """

    def __init__(self) -> None:
        super().__init__()
        self.reasons: list[str] = []
        self.interrupted = False


def check_count(name: str, count: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= _MOST_RESULTS:
        raise InputError(f"`{name}` must be a whole number from 1 to {_MOST_RESULTS:,}, not {count!r}.")


def composed(extend: Extension | None, add: Callable[[Model], None]) -> Extension:
    """The analyst's extension, and then ours. What theirs returns is passed on, to be refused if it is a row."""

    def both(model: Model, case: Case) -> object:
        returned = None if extend is None else extend(model, case)
        add(model)
        return returned

    return both


def no_plan(result: Result) -> list[str]:
    return result.reasons or ["No plan meets every limit." if result.status == "infeasible" else "No plan was found."]


def without(result: Result, names: Collection[str]) -> Result:
    """Our own variables and rows are none of the analyst's answers."""
    variables, duals = (
        {key: x for key, x in part.items() if key not in names} for part in (result.variables, result.duals)
    )
    return replace(result, variables=variables, duals=duals)
