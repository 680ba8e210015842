"""The entry point: every way of ending becomes a message and an exit status."""

import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .app import app
from .signals import ended_as_by_ctrl_c
from .streams import Exit, tell


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    # An id that the terminal's encoding lacks must not cost the user the result.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), ended_as_by_ctrl_c():
        warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
        try:
            app(args=arguments, prog_name="gridbound")
        except KeyboardInterrupt:
            sys.exit(Exit.INTERRUPTED)
        except Exception as error:
            sys.exit(_explain(error))
    sys.exit(Exit.OK)


def _explain(error: Exception) -> Exit:
    from ..data import InputError

    if isinstance(error, InputError):
        tell(f"Error: {error}")
        return Exit.BAD_INPUT
    if isinstance(error, OSError):
        tell(f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error}")
        return Exit.BAD_INPUT

    from ..hybrid import SolverError

    if isinstance(error, SolverError):
        tell(f"Solver failure: {error}")
    elif isinstance(error, MemoryError):
        tell("Error: out of memory. Try a heuristic method, which builds no model.")
    else:  # Python's own status for this is 1, which a script would take for an infeasible case
        tell("".join(traceback.format_exception(error)) + "This is a fault in gridbound, not in the input.")
    return Exit.FAILURE
