"""How the inner loops are compiled. numba keeps the machine code on disk, so only a first run waits for it."""

from numba import njit

# Kernels allocate nothing, and without reference counting a call that passes many arrays costs next to nothing.
kernel = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)

# For what only other kernels call. Leaving out the entry from Python saves most of the time to compile.
inner_kernel = njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
