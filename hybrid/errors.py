"""Failures that are not the user's input."""


class SolverError(RuntimeError):
    """The solver failed, or its answer contradicts the evaluator. No result is given rather than a doubtful one."""
