"""Solve a case, verify a plan, compare methods, and export a model."""

from .comparing import compare
from .comparison import Comparison
from .errors import SolverError
from .executors import open_executor
from .exporting import Export, export
from .result import Result, Verification
from .run import Progress
from .solving import solve
from .verifying import verify

__all__ = [
    "Comparison",
    "Export",
    "Progress",
    "Result",
    "SolverError",
    "Verification",
    "compare",
    "export",
    "open_executor",
    "solve",
    "verify",
]
