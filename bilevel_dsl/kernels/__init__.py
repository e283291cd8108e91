"""Hot loops, compiled by numba on first use and cached on disk.

numba's cache does not notice a change in another file, so each module here calls only its own functions.
Kernels release the GIL. Those that draw random numbers take a seed.
"""

from numba import njit

kernel = njit(cache=True, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
# Sums may be reordered, which lets them use vector instructions.
vector_kernel = njit(cache=True, nogil=True, no_cfunc_wrapper=True, error_model="numpy", fastmath={"reassoc", "nsz"})
# A call that takes arrays costs more than a short body does.
inlined = njit(inline="always", error_model="numpy")
# For kernels that only other kernels call. Without a Python entry they compile sooner, and must not be called from it.
inner = njit(nogil=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
