"""Solve a case, verify a plan, compare methods, list alternatives and trade-offs, and export a model."""

from .errors import SolverError
from .evaluating import evaluate
from .exporting import Export, export
from .run.result import Result, Verification
from .run.state import Progress
from .solving import solve
from .studies.alternatives import alternatives
from .studies.comparing import compare
from .studies.comparison import Comparison
from .studies.executors import open_executor
from .studies.frontier import frontier
from .verifying import verify

__all__ = [
    "Comparison",
    "Export",
    "Progress",
    "Result",
    "SolverError",
    "Verification",
    "alternatives",
    "compare",
    "evaluate",
    "export",
    "frontier",
    "open_executor",
    "solve",
    "verify",
]
