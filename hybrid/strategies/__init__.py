"""One file for each problem, which names its parts and lists its steps in order."""

from typing import Any

from .strategy import Strategy


def strategy_of(problem: str) -> Strategy[Any]:
    """Each loads on first use, since numba is slow to import."""
    match problem:
        case "transformer":
            from . import transformer

            return transformer.STRATEGY
        case "transmission":
            from . import transmission

            return transmission.STRATEGY
        case "reconfiguration":
            from . import reconfiguration

            return reconfiguration.STRATEGY
        case "capacitor":
            from . import capacitor

            return capacitor.STRATEGY
        case "expansion":
            from . import expansion

            return expansion.STRATEGY
    raise KeyError(problem)
