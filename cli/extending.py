"""`--extend FILE.py:FUNCTION`: find the analyst's function, and say clearly what is wrong if it cannot be used."""

import inspect
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .script import ScriptFunction


def load_extension(spec: str | Sequence[str] | None) -> "ScriptFunction | None":
    """The function that `FILE.py:FUNCTION` names. The option comes as a list, so that a second one is not lost."""
    specs = [spec] if isinstance(spec, str) else list(spec or ())
    if not specs:
        return None
    from ..data import InputError
    from .script import Script, ScriptFunction
    from .streams import stdout_reserved

    if len(specs) > 1:
        raise InputError(f"--extend is given {len(specs)} times. Name one function, which may call the others.")
    file, name = split_spec(specs[0])
    if not file:
        raise InputError(f"--extend {specs[0]!r} names no file; write FILE.py:FUNCTION")
    path = Path(os.path.expanduser(file))
    if not os.path.isfile(path):
        fault = "this is a folder" if os.path.isdir(path) else "there is no such file"
        raise InputError(f"{path}: {fault}; --extend takes FILE.py:FUNCTION")
    script = Script(path)
    with stdout_reserved():
        names = script.run()
    if not name:
        raise InputError(f"{path}: name the function too, as in --extend {file}:FUNCTION. {_offer(names)}")
    if not callable(function := names.get(name)):
        fault = f"'{name}' is not a function" if name in names else f"there is no function '{name}'"
        raise InputError(f"{path}: {fault}. {_offer(names)}")
    if not _takes_model_and_case(function):
        code = getattr(function, "__code__", None)
        place = script.place(code.co_filename, code.co_firstlineno) if code else path
        raise InputError(f"{place}: '{name}' must take the model and the case, as in `def {name}(model, case):`")
    return ScriptFunction(script, name, function)


def split_spec(spec: str) -> tuple[str, str]:
    """The file, and the function or "". A colon after a drive letter, or in a folder's name, belongs to the file."""
    file, colon, name = spec.rpartition(":")
    is_drive = len(file) == 1 and file.isalpha()
    return (spec, "") if not colon or is_drive or "/" in name or "\\" in name else (file, name.strip())


def _offer(names: dict[str, Any]) -> str:
    own = [
        name
        for name, value in names.items()
        if inspect.isfunction(value) and value.__module__ == names["__name__"] and not name.startswith("_")
    ]
    return f"The file has: {', '.join(own)}." if own else "The file defines no function at its top level."


def _takes_model_and_case(function: Any) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind("model", "case")
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True
