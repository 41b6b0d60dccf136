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
JAXLIB = tuple(map(int, jaxlib.__version__.split(".")[:2]))
JAXLIB_0_10 = JAXLIB == (0, 10)
# XLA ignores those of these that it does not know.
BACKEND_OPTIONS = (
    # A loop whose step touches fewer bytes than this is compiled as one function, and its
    # operations are not dispatched one by one. A recursion over days is about four times faster.
    "xla_cpu_small_while_loop_byte_threshold=1000000",
    # These two take a fifth of the time to compile, and make none of our programs faster.
    "xla_cpu_disable_loop_unrolling=true",
    "xla_cpu_disable_slp_vectorizer=true",
    # It is several times slower on rows whose length is no multiple of its tiles'.
    "xla_cpu_disable_tiled_emitter=true",
)
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@functools.cache
def configure() -> None:
    """Turn on float64, keep to the CPU quota, and keep compiled programs on disk.

    Float64 is global because its scoped form is thread-local, and chains run in threads.
    """
    jax.config.update("jax_enable_x64", True)
    for flag in _xla_flags():
        if flag.partition("=")[0] not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} {flag}".strip()
    _limit_threads()
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := cache.prepare()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", MIN_CACHED_COMPILE_SECONDS)
        # A program that could not be stored is only compiled again.
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache entry")


def _xla_flags() -> list[str]:
    """XLA aborts on a flag that it does not know, so each is only for versions that have it."""
    flags = [f"--xla_backend_extra_options={','.join(BACKEND_OPTIONS)}"]
    if JAXLIB_0_10:  # The older code generator takes about two thirds of the time.
        flags.append("--xla_cpu_use_fusion_emitters=false")
    if JAXLIB <= (0, 12):
        # Each part has a cost of its own, and the default is 32 on any machine.
        flags.append(f"--xla_cpu_parallel_codegen_split_count={min(parallel.cores(), 32)}")
        flags.append("--xla_cpu_prefer_vector_width=512")  # where the processor has them
    return flags


def _limit_threads() -> None:
    """XLA and BLAS size their pools by the visible cores. The user's own settings stand."""
    if (threads := parallel.cores()) >= parallel.visible_cores():
        return
    if "NPROC" not in os.environ:
        os.environ.setdefault("PJRT_NPROC", str(threads))
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ["OMP_NUM_THREADS"] = str(threads)  # For libraries that are yet to be loaded.
        threadpool_limits(threads)
