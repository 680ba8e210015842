"""A batch queue ends a job with SIGTERM, and a closed terminal with SIGHUP. Both do what a first Ctrl-C does."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDERR = 2
_finishing = threading.Event()


def finish_regardless() -> None:
    """What is left to do is to write the result, which no such signal may break off."""
    _finishing.set()


@contextmanager
def ended_as_by_ctrl_c() -> Iterator[None]:
    """Only the first one counts, since a queue may send several. `nohup` is respected."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    has_terminal = os.isatty(_STDERR)
    _finishing.clear()

    def on_signal(number: int, frame: object) -> None:
        if number != signal.SIGTERM and has_terminal:  # writing to it would now fail
            os.dup2(os.open(os.devnull, os.O_WRONLY), _STDERR)
        if not _finishing.is_set():
            finish_regardless()
            on_ctrl_c = signal.getsignal(signal.SIGINT)
            (on_ctrl_c if callable(on_ctrl_c) else signal.default_int_handler)(signal.SIGINT, None)

    for number in numbers:
        signal.signal(number, on_signal)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
