"""The versions of the software that a result depends on."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

import pyomo.environ as pyo

_PACKAGES = ("gridbound", "pyomo", "highspy", "pyscipopt", "numpy", "numba", "pandas", "scipy")


def versions(solver: str = "highs") -> dict[str, str]:
    """Python, the packages that are installed, and the solver if it is none of those."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    if not solver.startswith(("highs", "scip")):
        with suppress(Exception):  # each Pyomo interface fails in its own way, and no result is worth losing for it
            found[solver] = ".".join(map(str, pyo.SolverFactory(solver).version()))
    return found
