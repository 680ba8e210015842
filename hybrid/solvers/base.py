"""What the rest of the package asks of a MILP solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pyomo.environ as pyo

from ...data import InputError
from ...data.arrays import Floats
from ...models.formulation import Model, Row, Values, Variable

# HiGHS refuses rows with a coefficient of this size, and other solvers treat it as infinite.
HUGE_COEFFICIENT = 1e15


@dataclass(frozen=True)
class SolverChoice:
    name: str = "highs"
    threads: int = 1
    seed: int = 0
    options: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Watch:
    """Calls from inside a solve. When `on_solution` gets an objective, the variables hold that solution."""

    should_stop: Callable[[], bool] = lambda: False
    on_solution: Callable[[float], object] = lambda objective: None
    on_bound: Callable[[float], object] = lambda bound: None


@dataclass(frozen=True)
class Outcome:
    """`finished` is within the gap asked for. The bound of an infeasible model is +∞, and an unknown one −∞.

    `start_taken` is None with no start, or where the solver does not say.
    """

    status: Literal["finished", "infeasible", "stopped", "interrupted"]
    bound: float = -math.inf
    objective: float | None = None
    start_taken: bool | None = None
    nodes: int = 0


class Solver(ABC):
    """One model in one solver. After a solve with a solution, the model's variables hold it."""

    @abstractmethod
    def add(self, rows: Iterable[Row]) -> None:
        """Take up rows that were added to the model since it was handed over."""

    @abstractmethod
    def drop_slack(self, rows: list[Row]) -> None:
        """Deactivate those of these cuts that did not bind in the last relaxation."""

    def ranges(self, variables: list[Variable], ceiling: float, should_stop: Callable[[], bool]) -> Floats | None:
        """Bounds on each variable over the linear relaxation's points that cost at most `ceiling`, or None."""
        return None

    @abstractmethod
    def relax(self, seconds: float, watch: Watch) -> Outcome:
        """Solve with integrality dropped."""

    @abstractmethod
    def solve(
        self,
        seconds: float,
        gap: float,
        watch: Watch,
        start: Values | None = None,
        node_limit: int | None = None,
        trust_start: bool = False,
    ) -> Outcome:
        """With `trust_start` the solver spends no time on heuristics of its own."""


def sole_objective(model: Model) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != pyo.minimize:
        raise InputError("The model needs one objective, to be minimised. Add to `model.total_cost.expr`.")
    return objectives[0]


def refuse_huge(name: str) -> InputError:
    return InputError(
        f"'{name}' has a coefficient that is not a number or is {HUGE_COEFFICIENT:g} or more, which a solver would "
        "drop or misread. Use a bound derived from the data."
    )
