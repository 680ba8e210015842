"""The one table that ties each problem's evaluator, model and heuristics together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Problem:
    """A problem's parts stand under its name in each folder. They load on first use, since numba is slow to import.

    `heuristic` and `heuristic_options` open a hybrid solve. `regions` names the module of its sub-networks,
    and `rounding` the module here that turns its quick bound into a plan.
    """

    name: str
    heuristic: str
    heuristic_options: Mapping[str, object] = field(default_factory=dict)
    regions: str | None = None
    rounding: str | None = None

    @property
    def physics(self) -> Any:
        return import_module(f"..physics.{self.name}", __package__)

    @property
    def formulation(self) -> Any:
        return import_module(f"..models.{self.name}", __package__).FORMULATION

    @property
    def landscape(self) -> Any:
        return import_module(f"..heuristics.{self.name}", __package__).LANDSCAPE

    @property
    def round_plan(self) -> Any:
        return import_module(f".{self.rounding}", __package__).round_plan

    @property
    def splitter(self) -> Any:
        return import_module(f"..heuristics.{self.regions}", __package__).SPLITTER


PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem(
            "transformer",
            "aco",
            {"ants": 4, "iterations": 3, "stall": 1, "local_search": True},
            rounding="transformer_rounding",
        ),
        Problem(
            "transmission",
            "aco",
            {"stall": 3, "ants": 6, "beta": 1, "elitist": 4, "trail_floor": 0.01},
            "transmission_regions",
        ),
        Problem("reconfiguration", "sa", {"stall": 1}, "reconfiguration_regions"),
        Problem("capacitor", "aco", {"stall": 8}),
        Problem("expansion", "sa", {"stall": 1}, "expansion_regions"),
    )
}
