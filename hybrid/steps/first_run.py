"""A first run does not wait for its loops to be compiled. Another process does that, and leaves a stamp."""

import hashlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from ...physics.compile_clock import COMPILE_CLOCK
from ..run.request import Request
from ..run.state import Run

# Set to `here`, it makes each process compile what it needs, as it needs it.
SETTING = "GRIDBOUND_COMPILE"

_PACKAGE = Path(__file__).parents[2]
BEAT_S, _SILENCE_S, _POLL_S = 1.0, 20.0, 0.05
# With more rows in its tables, a case is not worth trying in plain Python.
_MOST_ROWS = 3000


class Compilation:
    """One process at a time compiles a problem's loops. It touches a file while it lives."""

    def __init__(self, problem: str, stamp: Path) -> None:
        self._stamp, self._beat, self._child = stamp, stamp.with_suffix(".busy"), None
        self._ended, self._asked_at = False, 0.0
        if self._is_silent():
            self._beat.unlink(missing_ok=True)
        with suppress(FileExistsError):
            self._beat.touch(exist_ok=False)
            self._child = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.warming", problem, str(stamp)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=stamp.parent,
                env=os.environ | {SETTING: "here", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,  # so that it outlives a quick solve, and Ctrl-C
            )
            threading.Thread(target=self._child.wait, daemon=True).start()

    def _is_silent(self) -> bool:
        try:
            return time.time() - self._beat.stat().st_mtime > _SILENCE_S
        except OSError:
            return True

    def has_ended(self) -> bool:
        """If it failed, the loops are then compiled in this process."""
        if not self._ended and time.monotonic() - self._asked_at > _POLL_S:
            self._asked_at = time.monotonic()
            has_exited = self._child is not None and self._child.returncode is not None
            self._ended = has_exited or os.path.exists(self._stamp) or self._is_silent()
        return self._ended

    def wait(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        while not (self.has_ended() or should_stop()):
            time.sleep(_POLL_S)


@cache
def _stamp(problem: str) -> Path:
    """Beside numba's own files, and named by all that would make it compile again."""
    import numba

    from ...physics.feeder.sweep import sweep

    sources = sorted(path for layer in ("physics", "heuristics", "models") for path in (_PACKAGE / layer).rglob("*.py"))
    state = [sys.version, numba.__version__, *((path.stat().st_mtime, path.stat().st_size) for path in sources)]
    digest = hashlib.sha256(ascii(state).encode()).hexdigest()[:12]
    return Path(sweep.compiled.stats.cache_path) / f"{problem}-{digest}.nbi"


@contextmanager
def compiled_elsewhere(problem: str, method: object) -> Iterator[Compilation | None]:
    """Within this, the loops are interpreted until they have been compiled."""
    compilation = None
    is_needed = problem != "transmission" or method in ("sa", "decompose")  # its ants and models have none
    if os.environ.get(SETTING) != "here" and is_needed:
        # With no cache to be found or written, there is no way to hand the code over.
        with suppress(Exception):
            compilation = None if _stamp(problem).exists() else Compilation(problem, _stamp(problem))
    if compilation is None:
        yield None
        return
    COMPILE_CLOCK.elsewhere.append(compilation.has_ended)
    try:
        yield compilation
    finally:
        COMPILE_CLOCK.elsewhere.remove(compilation.has_ended)


def meanwhile(run: Run, request: Request, compilation: Compilation, method: Callable[[], None]) -> bool:
    """Try the method in plain Python, which is enough for a small case, and say whether it must run again."""
    if sum(map(len, request.case.tables.values())) <= _MOST_ROWS:
        if request.extend is not None:  # its judge would remember an operation that was broken off
            return True
        with suppress(TimeoutError), run.stopping_when(compilation.has_ended):
            method()
            if not run.should_stop():
                return False
    if not (run.is_over or compilation.has_ended()):
        with run.phase("compiling"):
            compilation.wait(run.should_stop)
    return not run.is_over
