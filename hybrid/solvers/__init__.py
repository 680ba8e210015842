"""The solver adapter: the only code that hands a Pyomo model to a solver."""

from collections.abc import Callable

from ...models.formulation import Model
from .base import Outcome, Solver, SolverChoice, Watch
from .highs import HighsSolver, check_options
from .other import PyomoSolver, find_solver

__all__ = ["Outcome", "Solver", "SolverChoice", "Watch", "check_solver", "open_solver"]


def check_solver(choice: SolverChoice) -> None:
    """Refuse a missing solver or a wrong option before any time is spent."""
    if choice.name == "highs":
        check_options(choice.options)
    else:
        find_solver(choice.name)


def open_solver(model: Model, choice: SolverChoice, should_stop: Callable[[], bool] = lambda: False) -> Solver:
    """Hand the model over. Raises TimeoutError if told to stop on the way."""
    return HighsSolver(model, choice, should_stop) if choice.name == "highs" else PyomoSolver(model, choice)
