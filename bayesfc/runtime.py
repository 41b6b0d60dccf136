"""Process-wide settings, applied when the first numerical module is imported."""

import functools
import os
import warnings

import jax
import jaxlib
from threadpoolctl import threadpool_limits

from bayesfc import cache, parallel

# Below this, reading a program from disk is no faster than compiling it.
MIN_CACHED_COMPILE_SECONDS = 0.05
# On a CPU, XLA compiles a loop whose step touches fewer bytes than this as one function, instead of
# dispatching each operation of each step. That makes a recursion over days about four times faster.
WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"
# In jaxlib 0.10, XLA's older code generator compiles our programs in about two thirds of the time.
# Later versions abort on the flag.
OLDER_EMITTERS = "--xla_cpu_use_fusion_emitters=false"
JAXLIB_0_10 = jaxlib.__version__.startswith("0.10.")
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@functools.cache
def configure() -> None:
    """Turn on float64, keep to the CPU quota, and keep compiled programs on disk.

    Float64 is global because its scoped form is thread-local, and chains run in threads.
    """
    jax.config.update("jax_enable_x64", True)
    for flag in [WHOLE_LOOPS] + [OLDER_EMITTERS] * JAXLIB_0_10:
        if flag.partition("=")[0] not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} {flag}".strip()
    _limit_threads()
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := cache.prepare()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", MIN_CACHED_COMPILE_SECONDS)
        # A program that could not be stored is only compiled again.
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache entry")


def _limit_threads() -> None:
    """XLA and BLAS size their pools by the visible cores. The user's own settings stand."""
    if (threads := parallel.cores()) >= parallel.visible_cores():
        return
    if "NPROC" not in os.environ:
        os.environ.setdefault("PJRT_NPROC", str(threads))
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ["OMP_NUM_THREADS"] = str(threads)  # For libraries that are yet to be loaded.
        threadpool_limits(threads)
