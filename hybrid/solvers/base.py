"""What passes between the package, the adapter and a solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ...data.arrays import Flags, Floats, Ints
from ...models.standard_form import StandardForm


@dataclass(frozen=True)
class SolverChoice:
    name: str = "highs"
    threads: int = 1
    seed: int = 0
    options: Mapping[str, object] = field(default_factory=dict)
    presolve: bool = True

    @property
    def family(self) -> str:
        """The solver itself, whichever of Pyomo's interfaces the name asks for."""
        return self.name.removeprefix("appsi_").split("_")[0]


@dataclass(frozen=True)
class Watch:
    """Calls from inside a solve. When `on_solution` gets an objective, the variables hold that solution."""

    should_stop: Callable[[], bool] = lambda: False
    on_solution: Callable[[float], object] = lambda objective: None
    on_bound: Callable[[float], object] = lambda bound: None


@dataclass(frozen=True)
class Outcome:
    """`finished` is within the gap asked for. The bound of an infeasible model is +∞, and an unknown one −∞.

    `start_taken` is None with no start, or where the solver does not say. `doubt` says why a bound was withheld.
    """

    status: Literal["finished", "infeasible", "unbounded", "failed", "stopped", "interrupted"]
    bound: float = -math.inf
    objective: float | None = None
    start_taken: bool | None = None
    nodes: int = 0
    doubt: str = ""
    by_presolve: bool = False


@dataclass(frozen=True, eq=False)
class Programme(StandardForm):
    """A model as a solver sees it, scaled. A row or an objective that is not linear is a function of the columns."""

    is_integer: Flags
    nonlinear_rows: Callable[[list[Any]], list[Any]] = lambda columns: []
    nonlinear_cost: Callable[[list[Any]], Any] = lambda columns: 0


@dataclass(frozen=True, eq=False)
class Job:
    """One run. A `second_opinion` takes another way to the answer, and a `precise` run has the finest tolerances.
    With `trust_start` the solver spends no time on heuristics of its own."""

    seconds: float
    gap: float = 0.0
    relaxed: bool = False
    start: tuple[Ints, Floats] | None = None
    node_limit: int | None = None
    trust_start: bool = False
    second_opinion: bool = False
    precise: bool = False
    should_stop: Callable[[], bool] = lambda: False
    on_solution: Callable[[Floats, float], object] = lambda values, objective: None
    on_bound: Callable[[float], object] = lambda bound: None


class Backend(ABC):
    """One solver. Between runs a programme only gains rows and columns or changes its costs, or `forget` is called."""

    takes_nonlinear = False

    def __init__(self, choice: SolverChoice) -> None:
        self.choice = choice

    @abstractmethod
    def run(self, programme: Programme, job: Job) -> tuple[Outcome, Floats | None]:
        """The outcome, and the best solution if there is one. `unbounded` may also mean infeasible."""

    def forget(self) -> None:  # noqa: B027
        """Drop what was kept from earlier runs."""

    def idle_rows(self, programme: Programme, values: Floats) -> Flags:
        """The rows that the last relaxation, whose solution this is, did not need."""
        rows = programme.rows
        activity = rows.activity(values)
        return (activity > rows.lower + 1e-6) & (activity < rows.upper - 1e-6)
