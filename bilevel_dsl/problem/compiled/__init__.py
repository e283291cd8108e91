"""Decorators for hot loops, which run in Python until numba has compiled them.

A kernel is interpreted at first, and a small model never needs more. Once that has taken some hundredths of a second,
its machine code is loaded from the cache. If the cache lacks it, another process compiles it, and the kernel goes
on being interpreted meanwhile. Both forms do the same steps and draw the same random numbers.

Rules for a module of kernels:

- The cache does not notice a change in another file, so a kernel uses only its own module's functions and
  constants.
- Arrays that travel together go in a module-level `NamedTuple`. A hot loop reads them through local names, since each
  access to a field may cost an update of the array's reference count.
- A long loop has a `range` in it, which is where an interpreted call can be broken off.
- Kernels release the GIL, so threads can run them side by side. Those that draw random numbers take a seed.
"""

from functools import partial

from bilevel_dsl.problem.compiled.kernel import Kernel

# A function that Python calls.
kernel = partial(Kernel, cache=True, nogil=True, no_cfunc_wrapper=True)
# The same, but its sums may be reordered, which lets them use vector instructions.
vector_kernel = partial(kernel, fastmath={"reassoc", "nsz"})
# A short helper that is copied into its callers, since a call that takes arrays costs more than a short body does.
inlined = partial(Kernel, inline="always")
# A function that only kernels call. It compiles sooner for having no Python entry, and Python must never call it.
inner = partial(Kernel, nogil=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
