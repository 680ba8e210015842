"""Each problem's strategy, by its name."""

from importlib import import_module
from typing import Any

from .kernel.routes import Strategy

_MODULES = {
    "transformer": "transformer",
    "transmission": "transmission.strategy",
    "reconfiguration": "reconfiguration.strategy",
    "capacitor": "capacitor",
    "expansion": "expansion.strategy",
}


def strategy_of(problem: str) -> Strategy[Any]:
    """Each loads on first use, since numba is slow to import."""
    return import_module(f".{_MODULES[problem]}", __package__).STRATEGY
