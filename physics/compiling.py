"""How the inner loops are compiled. numba keeps the machine code on disk, so only a first run waits for it."""

from typing import Any

import numba
from numba.core import event

from .compile_clock import COMPILE_CLOCK

# Its type stubs lack some of the flags below.
njit: Any = numba.njit

# Kernels allocate nothing, and without reference counting a call that passes many arrays costs next to nothing.
kernel = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)

# For what only other kernels call. Leaving out the entry from Python saves most of the time to compile.
inner_kernel = njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)

# For a loop that makes its own arrays.
allocating_kernel = njit(cache=True, no_cfunc_wrapper=True)


class _Timer(event.Listener):
    def on_start(self, _: object) -> None:
        COMPILE_CLOCK.begin()

    def on_end(self, _: object) -> None:
        COMPILE_CLOCK.end()


event.register("numba:compile", _Timer())
