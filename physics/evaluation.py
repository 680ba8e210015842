"""What an evaluator says about a plan."""

import math
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Violation:
    """One broken limit. `element` is a kind and the user's id, such as `corridor 3`."""

    element: str
    quantity: str
    value: float | None
    limit: float | None
    unit: str = ""
    context: str = ""

    def __str__(self) -> str:
        text = f"{self.element}: {self.quantity}"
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


def as_shortcomings(violations: tuple[Violation, ...]) -> list[str]:
    """The worst first, since a long list is cut."""

    def excess(violation: Violation) -> float:
        return abs(violation.value / violation.limit - 1) if violation.limit and violation.value else math.inf

    return [f"With the nearest plan found, {violation}." for violation in sorted(violations, key=excess, reverse=True)]
