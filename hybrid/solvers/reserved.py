"""The options under which a solver would report a bound that does not hold."""

import re
from collections.abc import Mapping

from ...data import InputError

# They rescale, cut off or relax the model, or undo a limit that the solve has its own argument for. CBC, GLPK and
# CPLEX are taken to have met the solve's own gap, and the first two accept the start of a name.
_RESERVED = {
    "highs": r"objective_(bound|target)|user_\w+_scale|infinite_\w+|small_matrix_value|solve_relaxation"
    r"|time_limit|threads|mip_(rel|abs)_gap",
    "cbc": r"(cuto|allow|ratio|inc|objectives|rhs|maxim|direction)\w*|max",
    "glpk": r"mip(g\w*)?|nomip|max",
    "cplex": r".*(cutoff|gap|objdifference)",
    "gurobi": r"cutoff",
}
_TOLERANCE = r".*(tol|epsilon).*|(primal|dual|integer)t\w*"
# The loosest of the solvers' own defaults, which the scaling and the checks on a bound allow for.
_LOOSEST_TOLERANCE = 1e-6


def refuse_reserved(family: str, options: Mapping[str, object]) -> None:
    for name, value in options.items():
        key = name.lower().lstrip("-")
        if re.fullmatch(_RESERVED.get(family, ""), key):
            raise InputError(f"The solver option '{name}' is set by the solve itself and cannot be given.")
        if re.fullmatch(_TOLERANCE, key) and _is_loose(value):
            raise InputError(f"The solver option '{name}' may be at most {_LOOSEST_TOLERANCE:g}, for bounds to hold.")


def _is_loose(tolerance: object) -> bool:
    try:
        return float(str(tolerance)) > _LOOSEST_TOLERANCE
    except ValueError:  # the solver will say what is wrong with it
        return False
