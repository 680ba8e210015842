"""The parameters of the engines, and how a user's values are checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from ..data import InputError

_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def ranged(default: float, low: float, high: float = math.inf) -> Any:
    """A numeric parameter with its allowed range, ends included."""
    return field(default=default, metadata={"range": (low, high)})


def one_of(default: str, *others: str) -> Any:
    return field(default=default, metadata={"choices": (default, *others)})


@dataclass(frozen=True)
class Options:
    def updated(self, values: Mapping[str, object]) -> Self:
        """A copy with these values, which may be text from the command line."""
        known = {parameter.name: parameter for parameter in fields(self)}
        changes: dict[str, Any] = {}
        for name, value in values.items():
            if name not in known:
                raise InputError(f"There is no option '{name}'. This method has: {', '.join(known)}.")
            changes[name] = _convert(name, str(value).strip().lower(), known[name].type, known[name].metadata)
        return replace(self, **changes)


def _convert(name: str, text: str, kind: object, rules: Mapping[str, Any]) -> object:
    if kind is bool:
        if text not in _FLAGS:
            raise InputError(f"Option '{name}' must be true or false, not '{text}'.")
        return _FLAGS[text]
    if kind is str:
        if text not in rules["choices"]:
            raise InputError(f"Option '{name}' must be one of {', '.join(rules['choices'])}, not '{text}'.")
        return text
    low, high = rules["range"]
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and low <= number <= high) or (kind is int and not number.is_integer()):
        wanted = "a whole number" if kind is int else "a number"
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"Option '{name}' must be {wanted} {span}, not '{text}'.")
    return int(number) if kind is int else number


@dataclass(frozen=True)
class ColonyOptions(Options):
    """Ant System by default; `elitist` makes it elitist; `deposit="ranked"` with `greediness` and
    `local_evaporation` makes it an Ant Colony System."""

    ants: int = ranged(10, 1)
    alpha: float = ranged(1.0, 0, 20)
    beta: float = ranged(1.0, 0, 20)
    evaporation: float = ranged(0.2, 0, 1)
    deposit: str = one_of("all", "ranked")
    quantity: float = ranged(1.0, 0)
    elitist: float = ranged(0.0, 0)
    ranks: int = ranged(5, 1)
    greediness: float = ranged(0.0, 0, 1)
    local_evaporation: float = ranged(0.0, 0, 1)
    trail_floor: float = ranged(0.01, 1e-9, 1)
    local_search: bool = True
    iterations: int = ranged(1000, 1)
    stall: int = ranged(20, 1)


@dataclass(frozen=True)
class AnnealingOptions(Options):
    """`moves` per temperature is 0 for the problem's own figure. Temperatures are relative, so units do not matter."""

    acceptance: float = ranged(0.3, 1e-6, 0.999)
    cooling: float = ranged(0.9, 0.01, 0.9999)
    final_ratio: float = ranged(1e-3, 1e-12, 1)
    moves: int = ranged(0, 0)
    iterations: int = ranged(100, 1)
    stall: int = ranged(3, 1)


@dataclass(frozen=True)
class GeneticOptions(Options):
    population: int = ranged(40, 2)
    crossover: float = ranged(0.9, 0, 1)
    mutation: float = ranged(0.5, 0, 1)
    tournament: int = ranged(2, 1)
    iterations: int = ranged(1000, 1)
    stall: int = ranged(40, 1)


@dataclass(frozen=True)
class TabuOptions(Options):
    neighbours: int = ranged(30, 1)
    tenure: int = ranged(4, 0)
    iterations: int = ranged(5000, 1)
    stall: int = ranged(60, 1)


@dataclass(frozen=True)
class DecomposeOptions(Options):
    """Annealing over sub-networks. At the start, a rise of `worsening` × the cost is accepted with probability
    `acceptance`. `nodes` limits each sub-network's MILP, in a way that does not depend on the machine's speed."""

    acceptance: float = ranged(0.4, 1e-6, 0.999)
    worsening: float = ranged(0.02, 0)
    cooling: float = ranged(0.9, 0.01, 0.9999)
    final_ratio: float = ranged(1e-5, 1e-12, 1)
    iterations: int = ranged(1000, 1)
    stall: int = ranged(3, 1)
    nodes: int = ranged(200, 1)
    warm_start: bool = True


DEFAULT_OPTIONS: dict[str, Options] = {
    "aco": ColonyOptions(),
    "sa": AnnealingOptions(),
    "ga": GeneticOptions(),
    "tabu": TabuOptions(),
    "decompose": DecomposeOptions(),
}
