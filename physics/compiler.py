"""numba, asked for less each time that it fails, so that a broken cache or a new release costs only speed."""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from functools import cache
from typing import Any

import numba

from ..data.private_folder import private_folder

# Their type stubs lack some of the flags and settings that are used here.
njit: Any = numba.njit
config: Any = numba.config

_INTERNAL_FLAGS = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")


class Way(IntEnum):
    CACHED, UNCACHED, PUBLIC, INTERPRETED = range(4)


_FALLBACKS = {
    Way.UNCACHED: "are compiled without its cache",
    Way.PUBLIC: "are compiled through its public interface alone",
    Way.INTERPRETED: "run as plain Python",
}


class Compiler:
    """All kernels go the same way, since they call each other."""

    def __init__(self) -> None:
        self.way = Way.INTERPRETED if getattr(config, "DISABLE_JIT", False) else Way.CACHED
        self._lock = threading.Lock()

    @property
    def uses_internals(self) -> bool:
        return self.way < Way.PUBLIC

    def dispatcher(self, function: Callable[..., Any], wants_cache: bool, flags: dict[str, bool | str]) -> Any:
        flags = {name: value for name, value in flags.items() if self.uses_internals or name not in _INTERNAL_FLAGS}
        if wants_cache and self.way is Way.CACHED:
            with self._lock, suppress(RuntimeError):
                return _cached(function, flags)
            _warn_of_no_cache()
        return njit(function, **flags)

    def give_up(self, way: Way, error: Exception) -> None:
        with self._lock:
            if way is not self.way:  # another thread has failed first
                return
            self.way = Way(way + 1)
        reason = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        warnings.warn(
            f"numba failed, so the inner loops {_FALLBACKS[self.way]}, which is slower. {reason}", stacklevel=2
        )


def _cached(function: Callable[..., Any], flags: dict[str, bool | str]) -> Any:
    """numba raises RuntimeError if it can write to none of its folders."""
    try:
        return njit(function, cache=True, **flags)
    except RuntimeError:
        if (folder := private_folder()) is None:
            raise
    users_choice, config.CACHE_DIR = config.CACHE_DIR, str(folder / "numba")
    try:
        return njit(function, cache=True, **flags)
    finally:
        config.CACHE_DIR = users_choice


@cache
def _warn_of_no_cache() -> None:
    warnings.warn("No folder can hold the compiled loops, so each run compiles. Set NUMBA_CACHE_DIR.", stacklevel=1)


COMPILER = Compiler()
