"""Results go to standard output, everything else to standard error, and the outcome to the exit status."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum
from typing import Any

_STDOUT, _STDERR = 1, 2


class Exit(IntEnum):
    OK = 0
    NO_FEASIBLE_PLAN = 1
    BAD_INPUT = 2
    FAILURE = 3
    INTERRUPTED = 130


def tell(message: str) -> None:
    from ..report.wording import printable

    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def print_json(content: dict[str, Any]) -> None:
    from ..report.stored import plain

    print(json.dumps(plain(content), indent=2, allow_nan=False), flush=True)


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send whatever a solver or a child process prints to standard error, so that it cannot spoil the result."""
    sys.stdout.flush()
    original = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, _STDOUT)
        os.close(original)
