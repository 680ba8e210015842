"""An extension in a comparison: whether its trials can run, and by what the store knows it."""

import hashlib
import inspect
import io
import pickle
from collections.abc import Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

from ...data import Case, InputError
from ...data.loading import make_study
from ...models import full_formulation
from ..errors import SolverError
from ..run.request import Extension, name_of
from ..solving import solve

# Some refusals come only when the solver reads the model, or when the first plan is judged.
_REHEARSAL_S = 1.0


def check_sendable(extend: Extension, executor: Executor | None) -> None:
    """Any other executor of the user's may keep its trials in this process."""
    import cloudpickle

    if executor is None or isinstance(executor, ProcessPoolExecutor):
        try:
            (cloudpickle if executor is None else pickle).dumps(extend)
        except Exception as error:  # an object's own `__reduce__` may raise anything
            raise InputError(f"The extension '{name_of(extend)}' cannot be sent to another process: {error}") from None


def rehearse(case: Case, extend: Extension, judge: str, solver: str, options: Mapping[str, object]) -> bool:
    """Raise what every trial would, and return whether Ctrl-C was pressed. A solver's failure is left to the trials."""
    with suppress(SolverError):
        result = solve(
            case, "exact", time_limit=_REHEARSAL_S, solver=solver, options=options, extend=extend, judge=judge
        )
        return result.interrupted
    return False


def extension_digest(extend: Extension, case: Case) -> str:
    """Of the function's file, and of the model that it leaves. The model shows a change in any data or module that
    the function reads, and unlike a pickle it is the same in every process."""
    model, text = full_formulation(case.problem)(make_study(case)).model, io.StringIO()
    extend(model, case)
    model.pprint(text)
    digest = hashlib.sha256(text.getvalue().encode(errors="backslashreplace"))
    function = inspect.unwrap(extend)
    if inspect.isfunction(function) and function.__module__ != "__main__":
        with suppress(OSError):
            digest.update(Path(function.__code__.co_filename).read_bytes())
    return digest.hexdigest()
