"""A checked request to solve: the case, the method and every option."""

import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias

from ...data import Case, InputError
from ...data.arrays import Decision, Floats, Ints
from ...data.features import Feature, Features
from ...data.loading import make_study
from ...data.states import Supply
from ...heuristics.extended import Integers
from ...heuristics.landscape import Landscape, Search
from ...heuristics.options import DEFAULT_OPTIONS
from ...heuristics.regions import Splitter
from ...models.extension_points import check_extension
from ...models.formulation import Formulation, Model
from ...models.side.constraints import Side
from ...models.side.multipliers import Multipliers
from ...models.side.terms import Terms
from ...physics.evaluation import Evaluation, Evaluator, Study
from ..solvers import SolverChoice, check_solver
from .reduction import Reduction, reduction_of

Extension: TypeAlias = Callable[[Model, Case], object]
Heuristic: TypeAlias = Callable[..., Any]

HEURISTICS = ("aco", "sa", "ga", "tabu")
METHODS = ("hybrid", "exact", *HEURISTICS, "decompose")


class Pool(Protocol):
    def add(self, decision: Decision) -> bool:
        """Whether the plan had a part that was new."""

    def model(self, start: Decision) -> Formulation: ...


class Appraisal(NamedTuple):
    cost: float
    shortfall: float  # of the extension's rows
    supply: Supply | None


class Appraiser(Protocol):
    """Quick prices under an extension. Unless it `sees_network`, a plan must pass the evaluator first."""

    integers: Integers
    sees_network: bool

    def __call__(self, plan: Decision, setting: Ints) -> Appraisal | None:
        """None if the network cannot be operated."""

    def relaxed(self, plan: Decision, low: Ints, high: Ints) -> Floats | None: ...


@dataclass(frozen=True)
class Parts(Generic[Study]):
    """What the steps need of a problem.

    features     those that a study uses
    formulation  the whole model, which analysts extend and export
    terms        what side constraints may read of a plan
    heuristic    the engine that opens a hybrid solve, with the `brisk` options that it then has
    splitter     its sub-networks, if it has any; `local_model` is the model of one, given a plan to begin from
                 and whether it will get side constraints
    pool         a store of the parts of plans, with a model that puts the best of them together
    elastic      a model that is always feasible and minimises the shortfall, to explain an infeasible case
    """

    evaluator: Evaluator[Study]
    features: Callable[[Study], Features]
    formulation: Callable[[Study], Formulation]
    terms: Terms[Study]
    landscape: Callable[[Study, Search], Landscape]
    heuristic: str
    brisk: Mapping[str, object]
    splitter: Callable[[Study, Search], Splitter] | None = None
    local_model: Callable[[Study, Decision, bool], Formulation] | None = None
    pool: Callable[[Study], Pool] | None = None
    elastic: Callable[[Study], Formulation | None] | None = None


@dataclass(frozen=True, eq=False)
class Request(Generic[Study]):
    """`route` names the only route that may run. A study of many scenarios has a `reduction`, for its searches.

    Routes and searches get an extension presolved: in the `study`'s own data, as `side` constraints, and as the
    features `beyond` those, each with the parts that bring it. Searches share the `multipliers` and the `appraiser`.
    """

    case: Case
    study: Study
    parts: Parts[Study]
    method: str | Heuristic
    heuristic: str | Heuristic
    solver: SolverChoice
    options: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    extend: Extension | None = None
    executor: Executor | None = None
    start: Decision | None = None
    route: str | None = None
    reduction: Reduction | None = None
    judge: str = "evaluator"
    side: Side | None = None
    beyond: Mapping[Feature, list[str]] = field(default_factory=dict)
    multipliers: Multipliers | None = None
    appraiser: Callable[[], Appraiser] | None = None
    given_extension: Extension | None = None
    hold: Callable[[Decision, Mapping[str, Any]], Evaluation] | None = None  # judges a plan with its variables

    @property
    def side_floor(self) -> float:
        return 0.0 if self.side is None else self.side.floor

    @property
    def has_supply(self) -> bool:
        return not {Feature.EXTENDED_SUPPLY, Feature.EXTENDED_PHYSICS}.isdisjoint(self.beyond)

    def without_extension(self) -> "Request[Study]":
        return replace(self, extend=None, side=None, beyond={}, multipliers=None, appraiser=None)

    def evaluate(self, decision: Decision) -> Evaluation:
        """On the request's own study, with its side constraints. They must have no variable to choose."""
        plain = self.parts.evaluator.evaluate(self.study, decision)
        return plain if self.side is None else self.side.judged(self.study, decision, plain)

    @property
    def seed(self) -> int:
        return self.solver.seed


def name_of(method: str | Heuristic) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_limits(time_limit: float, gap: float, seed: int, threads: int | None) -> None:
    if not isinstance(time_limit, Real) or not time_limit >= 0:
        raise InputError(f"The time limit must be a number of seconds, 0 or more, not {time_limit!r}.")
    if not isinstance(gap, Real) or not 0 <= gap < 1 or math.isnan(gap):
        raise InputError(f"The gap must be a fraction from 0 to under 1, such as 0.0001, not {gap!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    if threads is not None and (not isinstance(threads, Integral) or not 1 <= threads <= 1024):
        raise InputError(f"The number of threads must be a whole number from 1 to 1024, not {threads!r}.")


def check_method(problem: str, parts: Parts, method: str | Heuristic) -> None:
    if not callable(method) and method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from {', '.join(METHODS)}.")
    if method == "decompose" and parts.splitter is None:
        raise InputError(f"The {problem} problem has no sub-networks to decompose. Use the method 'hybrid'.")


def make_request(
    case: Case,
    parts: Parts,
    method: str | Heuristic,
    heuristic: str | Heuristic | None,
    solver: SolverChoice,
    options: Mapping[str, object],
    extend: Extension | None,
    executor: Executor | None,
    judge: str = "evaluator",
) -> Request:
    check_method(case.problem, parts, method)
    check_extension(extend, judge)
    if heuristic is not None and (method != "hybrid" or not (callable(heuristic) or heuristic in HEURISTICS)):
        raise InputError(
            f"`heuristic` goes with the method 'hybrid', and is a function or one of {', '.join(HEURISTICS)}."
        )
    heuristic = heuristic or parts.heuristic
    route, options = options.get("route"), {key: value for key, value in options.items() if key != "route"}
    grouped = group_options(options, heuristic if method == "hybrid" else method)
    solver = SolverChoice(solver.name.lower(), solver.threads, solver.seed, grouped.get("solver", {}))
    check_solver(solver)
    study, route = make_study(case), None if route is None else str(route).strip().lower()
    request = Request(case, study, parts, method, heuristic, solver, grouped, extend, executor)
    return replace(request, route=route, reduction=reduction_of(study), judge=judge)


def group_options(options: Mapping[str, object], engine: str | Heuristic) -> dict[str, dict[str, object]]:
    """Sort `aco.ants`, `solver.presolve` and so on by their prefix, and check them. A bare name is `engine`'s."""
    grouped: dict[str, dict[str, object]] = {}
    for key, value in options.items():
        group, name = key.split(".", 1) if "." in key else (name_of(engine), key)
        if group != "solver" and group not in DEFAULT_OPTIONS:
            raise InputError(f"The option '{key}' needs one of the prefixes {', '.join(DEFAULT_OPTIONS)} or solver.")
        grouped.setdefault(group, {})[name] = value
    for group, defaults in DEFAULT_OPTIONS.items():
        defaults.updated(grouped.get(group, {}))
    return grouped
