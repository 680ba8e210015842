"""The judgement of a plan whose operation an extension leaves open."""

import math
from dataclasses import dataclass, field

from ...data.arrays import Ints
from ...data.states import Supply
from ...models.formulation import Values
from ...physics import Evaluation

UNBOUNDED = (
    "The extended model is unbounded: its objective can fall without limit. Bound the variables that it rewards."
)


@dataclass(frozen=True, eq=False)
class Settlement(Evaluation):
    """The best operation found: its `total` cost, its `supply` and the `values` of the model's variables. No
    operation of the plan costs less than `floor`, so a plan with violations is infeasible only if that is +∞.

    `setting` has the analyst's integers. If the judgement `is_of_setting`, it says nothing of the plan with others.
    """

    floor: float = math.inf
    total: float | None = None
    supply: Supply | None = None
    values: Values = field(default_factory=list, repr=False)
    setting: Ints | None = field(default=None, repr=False)
    is_of_setting: bool = False

    @property
    def objective(self) -> float | None:
        return super().objective if self.total is None else self.total


def floor_of(evaluation: Evaluation) -> float:
    if isinstance(evaluation, Settlement):
        return evaluation.floor
    return evaluation.objective if evaluation.feasible and evaluation.objective is not None else math.inf


def supply_of(evaluation: Evaluation | None) -> Supply | None:
    return evaluation.supply if isinstance(evaluation, Settlement) else None


def setting_of(evaluation: Evaluation | None) -> Ints | None:
    return evaluation.setting if isinstance(evaluation, Settlement) else None
