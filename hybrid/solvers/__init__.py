"""The solver adapter: the only code that hands a Pyomo model to a solver."""

from .base import Outcome, SolverChoice, Watch
from .solver import Solver, check_solver, open_solver

__all__ = ["Outcome", "Solver", "SolverChoice", "Watch", "check_solver", "open_solver"]
