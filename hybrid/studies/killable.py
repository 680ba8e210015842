"""Worker processes that can be killed, and leave nothing behind.

With neither psutil nor pgrep, loky falls back on `kill`, which its own processes lack, and waits for them for ever.
"""

import os
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from operator import methodcaller
from typing import Any

from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

warnings.filterwarnings("ignore", "Failed to kill subprocesses on this platform", module="loky")


class _OnArrival:
    """A call that is made where this is unpickled."""

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple:
        return self._call


class KillableProcess(LokyProcess):
    def kill(self) -> None:
        with suppress(OSError):  # it has ended already
            os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    def __reduce__(self) -> tuple:
        """Importing Pyomo makes a semaphore, which a worker leaks unless the start method is `fork`. So that is set
        before anything of this package is unpickled. Nothing forks: loky sets its own method as the worker starts."""
        use_fork = methodcaller("set_start_method", "fork", force=True)
        first = _OnArrival(use_fork, _OnArrival(import_module, "multiprocessing")) if os.name == "posix" else None
        return object.__new__, (LokyProcess,), {"_first": first, **vars(self)}


class KillableContext(LokyContext):
    Process = KillableProcess
