"""Solve a case, verify a plan, compare methods, and export a model."""

from .errors import SolverError
from .evaluating import evaluate
from .exporting import Export, export
from .run.result import Result, Verification
from .run.state import Progress
from .solving import solve
from .studies.comparing import compare
from .studies.comparison import Comparison
from .studies.executors import open_executor
from .verifying import verify

__all__ = [
    "Comparison",
    "Export",
    "Progress",
    "Result",
    "SolverError",
    "Verification",
    "compare",
    "evaluate",
    "export",
    "open_executor",
    "solve",
    "verify",
]
