"""What `solve` and `verify` return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ...data import Case
from ...data.loading import approximations_of
from ...data.plans import short_form
from ...physics import Violation
from .holding import model_holding


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. A value that is not known is None.

    status     `optimal`, `feasible`, `infeasible` (proved) or `unknown` (no plan found)
    objective  the evaluator's cost of `plan`, and `costs` its parts
    bound      no plan costs less; `gap` is (objective − bound) / objective
    plan       the rows of plan.csv; `short_form` is the same on one line, as `verify` reads it
    changes    what to build or switch, in the case's ids and units
    facts      headline figures, such as the worst loading
    tables     the state of the network under the plan
    variables  what an extension added, by name: a number, or a Series by its index
    duals      likewise for each added constraint: what one unit more on its right side costs, with all integers held
    model      the Pyomo model, holding the plan and its state
    reasons    why there is no plan, or no proof
    history    seconds, phase, objective and bound, whenever one of them changed
    phases     each phase's seconds, objective and bound at its end, and notes on what it did
    routes     for each of the problem's routes to a bound, `ran` or why it did not
    """

    case: Case
    method: str
    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    seconds: float
    seed: int
    costs: dict[str, float]
    plan: pd.DataFrame | None
    changes: pd.DataFrame | None
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    reasons: list[str]
    history: pd.DataFrame
    phases: list[dict[str, Any]]
    options: dict[str, Any]
    interrupted: bool = False
    variables: dict[str, Any] = field(default_factory=dict)
    routes: dict[str, str] = field(default_factory=dict)
    duals: dict[str, Any] = field(default_factory=dict)
    _fill_model: Callable[[], Any] | None = field(default=None, kw_only=True)

    @property
    def problem(self) -> str:
        return self.case.problem

    @cached_property
    def short_form(self) -> str | None:
        return None if self.plan is None else short_form(self.case, self.plan)

    @cached_property
    def model(self) -> Any:
        """Built when it is first asked for. An extended model holds the analyst's functions, so it is not stored."""
        if self._fill_model is not None:
            return self._fill_model()
        return None if self.plan is None or self.options.get("extended") else model_holding(self.case, self.plan)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("model", "_fill_model")}

    def to_dict(self) -> dict[str, Any]:
        """The object that `gridbound solve --json` prints."""
        plain = ("problem", "method", "status", "objective", "bound", "gap", "seconds", "seed")
        return {
            **{name: getattr(self, name) for name in plain},
            "costs": self.costs or None,
            "reasons": self.reasons,
            "approximations": approximations_of(self.case),
            "case": self.case.name,
            "currency": self.case.currency or None,
            "interrupted": self.interrupted,
            "short_form": self.short_form,
            "changes": records(self.changes),
            "facts": self.facts,
            "phases": self.phases,
            "routes": self.routes,
            **self.extension_content(),
        }

    def extension_content(self) -> dict[str, Any]:
        if not self.options.get("extended"):
            return {}
        judge = self.options.get("judge", "evaluator")
        return {"judge": judge, "variables": by_name(self.variables), "duals": by_name(self.duals)}

    def __repr__(self) -> str:
        return f"Result({self.case.name}: {self.status}, objective={self.objective}, bound={self.bound})"


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The judgement of a given plan. `objective`, `costs`, `changes`, `facts`, `tables` and `variables`
    are that plan's.

    verdict      `optimal`, `suboptimal`, `infeasible` or `undecided`
    gap          of the given plan to the bound
    search       the solve that began from the plan; its `plan` is the best one known
    differences  the rows of plan.csv that only one of the two has, marked `given` or `better`
    reading      how the plan was read; `short_form` is what that came to
    """

    verdict: str
    objective: float | None
    gap: float | None
    costs: dict[str, float]
    violations: list[Violation]
    plan: pd.DataFrame
    search: Result
    differences: pd.DataFrame
    changes: pd.DataFrame
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    reading: str = ""

    @cached_property
    def short_form(self) -> str:
        return short_form(self.search.case, self.plan)

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def best_objective(self) -> float | None:
        return self.search.objective

    @property
    def bound(self) -> float | None:
        return self.search.bound

    def to_dict(self) -> dict[str, Any]:
        """The object that `gridbound verify --json` prints."""
        search, judge = self.search, self.search.extension_content().get("judge")
        return {
            "problem": search.problem,
            **{name: getattr(self, name) for name in ("feasible", "objective", "best_objective", "bound", "gap")},
            "verdict": self.verdict,
            "reading": self.reading,
            "short_form": self.short_form,
            "best_short_form": search.short_form,
            "violations": [violation.to_dict() for violation in self.violations],
            "costs": self.costs or None,
            "differences": records(self.differences),
            "reasons": search.reasons,
            "approximations": approximations_of(search.case),
            "routes": search.routes,
            "case": search.case.name,
            "seconds": search.seconds,
            "interrupted": search.interrupted,
            **({"judge": judge, "variables": by_name(self.variables)} if judge else {}),
        }

    def __repr__(self) -> str:
        return f"Verification({self.verdict}, objective={self.objective}, best_objective={self.best_objective})"


def by_name(values: dict[str, Any]) -> dict[str, Any]:
    """An extension's variable or constraint is a number, or its index and values. What is not known is None."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.Series):
            return {"index": value.index.tolist(), "values": list(map(plain, value.tolist()))}
        return None if pd.isna(value) else value

    return {name: plain(value) for name, value in values.items()}


def records(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    """Rows of plain Python values, with None for what is missing or infinite."""
    if table is None:
        return None
    plain = table.astype(object)
    return plain.where(table.notna() & ~plain.isin([float("inf"), float("-inf")]), None).to_dict("records")
