"""The time that this process has spent compiling. It stands apart so that reading it does not import numba."""

import time


class CompileClock:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth, self._began = 0, 0.0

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
