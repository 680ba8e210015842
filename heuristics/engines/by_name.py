"""The heuristic engines by name, with each problem's defaults under the user's options."""

from collections.abc import Callable, Mapping
from typing import Any

from ..landscape import Landscape
from ..options import DEFAULT_OPTIONS
from .aco import ant_colony
from .ga import evolve
from .sa import anneal
from .tabu import tabu_search

_ENGINES: dict[str, Callable[[Any, Any], None]] = {"aco": ant_colony, "sa": anneal, "ga": evolve, "tabu": tabu_search}


def run_engine(name: str, landscape: Landscape, options: Mapping[str, object]) -> None:
    defaults = {**DEFAULT_OPTIONS, "aco": landscape.colony_defaults, "sa": landscape.annealing_defaults}
    _ENGINES[name](landscape, defaults[name].updated(options))
