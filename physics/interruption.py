"""Building a large model or judging many states takes long, and the time limit and Ctrl-C cover that too."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_STATES_AT_ONCE = 64
_should_stop: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=lambda: False)


@contextmanager
def stoppable(should_stop: Callable[[], bool]) -> Iterator[None]:
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


def checkpoint() -> None:
    """Raise TimeoutError if the work is inside `stoppable` and should stop."""
    if _should_stop.get()():
        raise TimeoutError


def paced(states: Iterable[Item]) -> Iterator[Item]:
    """With a checkpoint now and then. A few states are always gone through, so that a last plan can be judged."""
    for count, state in enumerate(states, start=1):
        if count % _STATES_AT_ONCE == 0:
            checkpoint()
        yield state
