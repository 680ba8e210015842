"""How the inner loops are compiled. numba keeps the machine code on disk.

While another process compiles them, the loops run as the plain Python that they are written in.
"""

import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any

import numba
import numpy as np
from numba.extending import typeof_impl

from .compile_clock import COMPILE_CLOCK
from .compiler import COMPILER, Way
from .interruption import checkpoint

_CALLS_BETWEEN_STOPS = 1000


class _Interpreter(threading.local):
    is_inside, calls = False, 0


_INTERPRETER = _Interpreter()


class Kernel:
    """A compiled function. One that only other kernels call has no entry from Python, which saves most of the time
    to compile it."""

    def __init__(self, function: Callable[..., Any], is_inner: bool = False, **flags: bool | str) -> None:
        self._flags = flags | {"no_cpython_wrapper": is_inner, "no_cfunc_wrapper": True}
        self._dispatchers: dict[Way, Any] = {}
        self._function, self._is_inner = function, is_inner
        # The evaluator must still judge the best plan once time is up.
        self._may_stop = not function.__module__.startswith(__package__)
        update_wrapper(self, function)

    @property
    def compiled(self) -> Any:
        if (way := COMPILER.way) not in self._dispatchers:
            self._dispatchers.setdefault(way, COMPILER.dispatcher(self._function, not self._is_inner, self._flags))
        return self._dispatchers[way]

    def __call__(self, *arguments: Any) -> Any:
        way = COMPILER.way
        dispatcher = self._dispatchers.get(way)
        if COMPILE_CLOCK.elsewhere or self._is_inner or dispatcher is None:
            state = _INTERPRETER
            if state.is_inside:
                state.calls += 1
                if self._may_stop and not state.calls % _CALLS_BETWEEN_STOPS:
                    checkpoint()
                return self._function(*arguments)
            is_waiting = COMPILE_CLOCK.is_waiting and not getattr(dispatcher, "signatures", None)
            if self._is_inner or is_waiting or way is Way.INTERPRETED:
                return self._interpreted(arguments)
        try:
            return (dispatcher or self.compiled)(*arguments)
        except Exception as error:
            if _is_from_machine_code(error):
                raise
            COMPILER.give_up(way, error)
        return self(*arguments)

    def _interpreted(self, arguments: tuple) -> Any:
        """Compiled code has a random generator of its own, so the caller's is put back."""
        generator, _INTERPRETER.is_inside = np.random.get_state() if self._is_random else None, True
        try:
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        finally:
            _INTERPRETER.is_inside = False
            if generator is not None:
                np.random.set_state(generator)

    @property
    def _is_random(self) -> bool:
        return "random" in self._function.__code__.co_names


def _is_from_machine_code(error: Exception) -> bool:
    """Such a call may have changed its arrays, so it cannot be repeated. Compiling and the cache fail within some
    module's Python code, and handing over the arguments fails with a TypeError."""
    _, *frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    return not (isinstance(error, TypeError) or any("__name__" in frame.f_globals for frame in frames))


@typeof_impl.register(Kernel)
def _type_of_kernel(kernel: Kernel, _: object) -> Any:
    return numba.typeof(kernel.compiled)


# Kernels allocate nothing, and without reference counting a call that passes many arrays costs next to nothing.
kernel: Any = partial(Kernel, nogil=True, error_model="numpy", _nrt=False)
inner_kernel: Any = partial(Kernel, is_inner=True, error_model="numpy", _nrt=False)
# For a loop that makes its own arrays.
allocating_kernel: Any = Kernel


# Without numba's events, compiling counts against the time limit in full.
with suppress(Exception):
    from numba.core import event

    class _Timer(event.Listener):
        def on_start(self, *_: object) -> None:
            COMPILE_CLOCK.begin()

        def on_end(self, *_: object) -> None:
            COMPILE_CLOCK.end()

    event.register("numba:compile", _Timer())
