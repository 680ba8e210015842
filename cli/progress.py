"""Progress on standard error: one live line on a terminal, and occasional plain lines anywhere else."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ..hybrid import Progress
from ..report.wording import number, percent, printable
from .streams import tell

_TICK_S = 0.2
_LEAST_PAUSE_S = 1.0
_LONGEST_SILENCE_S = 30.0


class StatusLine:
    """The latest message behind a running clock. It has its own thread, since a solver may be silent for minutes."""

    def __init__(self, message: str) -> None:
        self._message = self._printed = message
        self._started = time.perf_counter()
        self._printed_at_s = 0.0
        self._console = Console(stderr=True)
        self._lock = threading.Lock()

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._started

    def __str__(self) -> str:
        return f"{self._seconds:7.1f} s  {printable(self._message)}"

    def update(self, message: str, urgent: bool = False) -> None:
        self._message = message
        if not self._console.is_interactive:
            self._print_if_due(urgent)

    def _print_if_due(self, urgent: bool = False) -> None:
        with self._lock:
            changed = self._message != self._printed
            # Pauses grow with the run, so that a night's log stays short.
            pause_s = max(_LEAST_PAUSE_S if changed else _LONGEST_SILENCE_S, 0.05 * self._seconds)
            if (urgent and changed) or self._seconds - self._printed_at_s >= pause_s:
                self._printed, self._printed_at_s = self._message, self._seconds
                tell(str(self))

    @contextmanager
    def shown(self) -> Iterator[None]:
        if self._console.is_interactive:
            with Live(
                console=self._console,
                get_renderable=lambda: Text(str(self), no_wrap=True, overflow="ellipsis"),
                refresh_per_second=1 / _TICK_S,
                transient=True,
                redirect_stdout=False,
            ):
                yield
            return
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(_TICK_S):
                self._print_if_due()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            finished.set()
            ticker.join()
            self._print_if_due(urgent=True)


@contextmanager
def solve_progress(quiet: bool) -> Iterator[Callable[[Progress], None] | None]:
    if quiet:
        yield None
        return
    line = StatusLine("preparing")
    milestones: set[tuple[str, bool]] = set()

    def show(progress: Progress) -> None:
        milestone = progress.phase, progress.objective is not None
        figures = f"best {number(progress.objective)}  bound {number(progress.bound)}  gap {percent(progress.gap)}"
        note = "  (compiling, once only)" if progress.compiling else ""
        line.update(f"{progress.phase:<9}  {figures}{note}", urgent=milestone not in milestones)
        milestones.add(milestone)

    with line.shown():
        yield show


@contextmanager
def study_progress(quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    if quiet:
        yield None
        return
    line = StatusLine("preparing")
    with line.shown():
        yield lambda ended, planned: line.update(f"{ended:,} of {planned:,} solves ended")
