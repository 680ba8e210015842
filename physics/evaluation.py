"""What an evaluator says about a plan."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ..data.arrays import Decision, Floats
from ..data.states import Horizon, Prices, Supply

Study = TypeVar("Study")
_Given = TypeVar("_Given", contravariant=True)
_Answer = TypeVar("_Answer", covariant=True)


@dataclass(frozen=True)
class Violation:
    """One broken limit. `element` is a kind and the user's id, such as `corridor 3`, which joins `buses`.

    `scenario` is the position of the one in which it is broken. That is for searches, and is not stored.
    """

    element: str
    quantity: str
    value: float | None
    limit: float | None
    unit: str = ""
    context: str = ""
    buses: str = ""
    scenario: int | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def size(self) -> float:
        """From 0 to 1, for ranking plans that are not feasible."""
        return abs(self.value - self.limit) / (abs(self.value) + abs(self.limit)) if self.value and self.limit else 1.0

    def to_dict(self) -> dict[str, object]:
        return {part.name: getattr(self, part.name) for part in fields(self) if part.compare} | {"message": str(self)}

    def __str__(self) -> str:
        text = f"{self.element}{f' ({self.buses})' if self.buses else ''}: {self.quantity}"
        if self.value is not None:
            text += f" is {self.value:.7g} {self.unit}".rstrip()
        if self.limit is not None:
            text += f" against a limit of {self.limit:.7g} {self.unit}".rstrip()
        return f"{text} ({self.context})" if self.context else text


@dataclass(frozen=True)
class Evaluation:
    """A plan's cost parts and violations. `costs` is empty where the plan cannot be priced, as with a loop."""

    costs: dict[str, float]
    violations: tuple[Violation, ...] = ()

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def objective(self) -> float | None:
        return float(sum(self.costs.values())) if self.costs else None


@dataclass(frozen=True, eq=False)
class Details:
    """A plan in the user's ids and units: what to change, headline figures, and the state of the network."""

    changes: pd.DataFrame
    facts: dict[str, float | str | None] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


class _OfPlan(Protocol[_Given, _Answer]):
    def __call__(self, study: _Given, decision: Decision, supply: Supply | None = None) -> _Answer: ...


@dataclass(frozen=True)
class Evaluator(Generic[Study]):
    """One problem's judge. A `supply` is what an extension puts in at each bus.

    evaluate, describe  any plan, whatever rules it breaks
    broken_rules        the violations that no supply can mend
    lenient             the study with each limit moved out by the evaluator's tolerance, as a proof must see it
    obstacles           sentences that each prove, with no search, that no plan is feasible; the flag frees the supply
    shortcomings        sentences on what the nearest plan to feasibility lacks
    priced              a plan's details with the prices that an extension's model gives
    """

    evaluate: _OfPlan[Study, Evaluation]
    describe: _OfPlan[Study, Details]
    broken_rules: Callable[[Study, Decision], tuple[Violation, ...]]
    lenient: Callable[[Study], Study]
    obstacles: Callable[[Study, bool], list[str]]
    shortcomings: Callable[[Study, Decision], list[str]]
    priced: Callable[[Study, Details, Prices], Details] = lambda study, details, prices: details


def in_context(context: str, *violations: Violation) -> list[Violation]:
    return [replace(one, context=", ".join(filter(None, (context, one.context)))) for one in violations]


def in_scenario(scenario: int, violations: Iterable[Violation]) -> list[Violation]:
    return [replace(one, scenario=scenario) for one in violations]


def over_budget(horizon: Horizon, investment: Floats) -> Iterator[Violation]:
    for stage in np.flatnonzero(investment > horizon.lenient().budget).tolist():
        spent, budget = float(investment[stage]), float(horizon.budget[stage])
        yield Violation(f"stage {horizon.stage_ids[stage]}", "investment", spent, budget, context="its budget")


def as_shortcomings(violations: tuple[Violation, ...]) -> list[str]:
    """The worst first, since a long list is cut."""

    def excess(violation: Violation) -> float:
        return abs(violation.value / violation.limit - 1) if violation.limit and violation.value else math.inf

    return [f"With the nearest plan found, {violation}." for violation in sorted(violations, key=excess, reverse=True)]
