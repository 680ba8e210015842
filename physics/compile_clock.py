"""The time spent compiling here, and whether another process is at it. Reading it does not import numba."""

import time
from collections.abc import Callable


class CompileClock:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth, self._began = 0, 0.0
        self.elsewhere: list[Callable[[], bool]] = []  # for each other process that compiles, whether it has ended

    @property
    def is_waiting(self) -> bool:
        return not all(has_ended() for has_ended in self.elsewhere)

    def begin(self) -> None:
        """Compiling a function compiles those that it calls, so the calls nest."""
        if not self._depth:
            self._began = time.perf_counter()
        self._depth += 1

    def end(self) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._began


COMPILE_CLOCK = CompileClock()
