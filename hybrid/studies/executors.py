"""Where trials and sub-networks are solved: in local processes, or on a Dask cluster."""

import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from ...data import InputError
from ..run.request import available_cores

_CONNECT_S = 10
# Each process has one core's worth of work, and a thread pool in every one would only make them fight.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """`jobs` local processes, by default one a core, or the Dask cluster at `scheduler`. Leaving ends all work."""
    if jobs is not None and (not isinstance(jobs, Integral) or not 1 <= jobs <= 1024):
        raise InputError(f"The number of jobs must be a whole number from 1 to 1024, not {jobs!r}.")
    if jobs is not None and scheduler is not None:
        raise InputError("Give jobs or a scheduler, not both: a cluster runs as many jobs as it has worker threads.")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield client.get_executor(pure=False)
        return
    processes = LocalProcesses(int(jobs or available_cores()))
    try:
        yield processes
    finally:
        processes.shutdown(cancel_futures=True)


def _connect(address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("The scheduler's address is empty. `dask scheduler` prints it when it starts.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install gridbound with its `cluster` extra.") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None
    if not client.nthreads():
        warnings.warn(
            "The scheduler has no workers yet, so the work waits. Start one with `dask worker`.", stacklevel=4
        )
    return client


class LocalProcesses(Executor):
    """Processes that share nothing, so one that crashes takes only its own task with it.

    They come from loky, which never runs the caller's script again and can send a function written in a notebook.
    """

    def __init__(self, jobs: int) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._processes: list[Any] = []
        self._lock = threading.Lock()
        self._abandoned = False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return self._threads.submit(self._call, function, arguments, keywords)

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        with self._lock:
            if self._abandoned:
                raise CancelledError
            process = self._start() if self._idle.empty() else self._idle.get()
            future = process.submit(function, *arguments, **keywords)
        if isinstance(future.exception(), BrokenExecutor):
            raise BrokenExecutor("its process died, perhaps for want of memory")
        self._idle.put(process)
        return future.result()

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        from .killable import KillableContext

        process = ProcessPoolExecutor(
            1, context=KillableContext(), initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self._processes.append(process)
        return process

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, running tasks are ended too."""
        self._threads.shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        with self._lock:
            self._abandoned = True
        for process in self._processes:
            process.shutdown(wait=wait, kill_workers=True)


def _serve(parent_id: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch_parent, daemon=True).start()
