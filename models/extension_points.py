"""Where an extension may loosen a model, and how far it has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ..data import InputError
from ..data.arrays import Floats
from ..data.states import State, Supply

JUDGES = ("evaluator", "model")
Limit: TypeAlias = tuple[str, Any, float, float]  # a name, an expression, and its least and most


@dataclass(frozen=True, eq=False)
class Leeway:
    """What an extension may do, for the bounds that a model derives from its data.

    Each state's supply lies between `least` and `most`. `angle_reach` has, for a state, the largest angle that each
    of the extension's limits can force between two parts of a grid that no circuit joins. One that `frees_physics`
    may edit any row, so no bound may rest on which lines stay in service, or on the families that it has `loosened`.
    """

    least: Supply
    most: Supply
    angle_reach: Mapping[State, Floats] = field(default_factory=dict)
    frees_physics: bool = False
    loosened: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Balance:
    """A family of rows by bus, in which a unit of `injection` counts as `weight`."""

    rows: Any
    injection: Any
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class ExtensionPoints:
    """Where an extension may loosen a model. Families of components are named as they are in their blocks.

    supply    for each state, what stands in its two rows of `Supply`, by bus
    balances  the rows whose edits are read as injections
    optional  the states whose blocks may be deactivated
    rules     rows on the plan alone, each with the way to a study whose evaluator leaves that rule to the model
    sums      named expressions that may be edited, each with the rule that it enters, if any
    advice    how to loosen any other family

    `true_range` gives the limits that the evaluator sets on a variable whose bounds are derived, or None if its
    bounds are those limits. `angle_reach` makes `Leeway.angle_reach` from an extension's limits.
    """

    supply: Mapping[State, tuple[Mapping[str, Any], Mapping[str, Any]]] = field(default_factory=dict)
    balances: tuple[Balance, ...] = ()
    optional: Mapping[State, Any] = field(default_factory=dict)
    rules: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    sums: Mapping[str, str | None] = field(default_factory=dict)
    advice: Mapping[str, str] = field(default_factory=dict)
    true_range: Callable[[Any], tuple[float, float] | None] = lambda variable: None
    angle_reach: Callable[[list[Limit], bool], dict[State, Floats]] = lambda limits, frees_physics: {}


def check_extension(extend: object, judge: str, variables: object = None) -> None:
    if extend is not None and not callable(extend):
        raise InputError(f"`extend` must be a function of the model and the case, not {extend!r}.")
    if judge not in JUDGES:
        raise InputError(f"There is no judge '{judge}'. Choose from {', '.join(JUDGES)}.")
    if extend is None and judge == "model":
        raise InputError("The judge 'model' goes with an extension. Without one, the evaluator judges.")
    if extend is None and variables is not None and (not isinstance(variables, Mapping) or variables):
        raise InputError("`variables` are those of an extension, so give the extension too.")
