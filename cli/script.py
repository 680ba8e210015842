"""Running an analyst's Python file, so that it leaves no trace and its faults are told as faults of the input."""

import io
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ..data import InputError

# Not the file's own name, which a real module may have; nor `__main__`, whose guard must stay shut.
_MODULE_NAME = "_gridbound_extension"
_IMPORT_STATE = threading.RLock()
_CACHED_FUNCTION = type(lru_cache(len))


class Script:
    """A file, and the modules that it imports from its folder. They are in `sys.modules` only while their code runs."""

    def __init__(self, path: Path) -> None:
        self._shown, self._path = path, path.resolve()
        self._modules: dict[str, ModuleType] = {}
        self.files = {self._path}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_modules": {}}

    def run(self) -> dict[str, Any]:
        """The names that the file defines."""
        source = self._path.read_bytes()
        module = self._modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
        module.__file__ = str(self._path)
        with chdir(os.curdir), self.running("the file"):  # it must not move where the results go
            exec(compile(source, self._path, "exec", dont_inherit=True), vars(module))
        return vars(module)

    def place(self, file: str, line: int | None) -> str:
        return f"{self._shown if Path(file) == self._path else file}{f', line {line}' if line else ''}"

    @contextmanager
    def running(self, subject: str) -> Iterator[None]:
        try:
            with _IMPORT_STATE, self._importing():
                yield
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self._explained(error, subject)) from error

    @contextmanager
    def _importing(self) -> Iterator[None]:
        """The folder comes last on the path, so that a stray `random.py` in it cannot break a library."""
        folder, before, wrote_none = str(self._path.parent), set(sys.modules), sys.dont_write_bytecode
        sys.modules.update({name: module for name, module in self._modules.items() if name not in before})
        sys.path.append(folder)
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            new = sys.modules.keys() - before
            tops = {name for name in new if name in self._modules or self._is_sibling(name)}
            for name in [name for name in new if name.partition(".")[0] in tops]:
                module = self._modules[name] = sys.modules.pop(name)
                self.files.update([Path(file)] if (file := getattr(module, "__file__", None)) else [])
            sys.dont_write_bytecode = wrote_none
            if folder in sys.path:
                del sys.path[-1 - sys.path[::-1].index(folder)]

    def _is_sibling(self, name: str) -> bool:
        if "." in name or (spec := getattr(sys.modules[name], "__spec__", None)) is None:
            return False
        stem = self._path.parent / name
        return spec.origin == f"{stem}.py" or str(stem) in (spec.submodule_search_locations or ())

    def _explained(self, error: BaseException, subject: str) -> str:
        """At the innermost line that is the analyst's own. A module whose import failed is not among the `files`."""
        lines = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename and os.path.isfile(error.filename):
            lines, text = [*lines, (error.filename, error.lineno)], error.msg
        own = [(file, line) for file, line in lines if Path(file) in self.files or self._is_beside(Path(file))]
        place = self.place(*own[-1]) if own else self._shown
        if isinstance(error, SystemExit):
            advice = 'Keep what only a script should do under `if __name__ == "__main__":`.'
            return f"{place}: {subject} calls exit({'' if error.code is None else repr(error.code)}). {advice}"
        return f"{place}: {subject} fails with {type(error).__name__}: {text}".removesuffix(": ")

    def _is_beside(self, file: Path) -> bool:
        return file.parent == self._path.parent and file != Path(__file__)


class ScriptFunction:
    """A script's function as an extension. It travels to other processes by value, with the data that it uses, so
    that they need not have the file and all of them solve the same problem."""

    def __init__(self, script: Script, name: str, function: Callable[..., object]) -> None:
        self.script, self.__name__, self.__wrapped__ = script, name, function

    def __call__(self, model: Any, case: Any) -> object:
        with self.script.running(f"'{self.__name__}'"):
            return self.__wrapped__(model, case)

    def __reduce__(self) -> tuple:
        packed = io.BytesIO()
        with _IMPORT_STATE:  # a module that is in `sys.modules` would travel as a bare name
            _ByValue(packed).dump(self.__wrapped__)
        return _unpacked, (self.script, self.__name__, packed.getvalue())


def _unpacked(script: Script, name: str, packed: bytes) -> ScriptFunction:
    return ScriptFunction(script, name, pickle.loads(packed))


class _ByValue(cloudpickle.Pickler):
    """Also takes what scripts often hold: a cached function, and the closed file that `with open(...) as f` leaves."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION) and value.__module__ not in sys.modules:
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, io.IOBase) and value.closed:
            return _closed_file, ()
        return super().reducer_override(value)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def _closed_file() -> io.StringIO:
    with io.StringIO() as file:
        return file
