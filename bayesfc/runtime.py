"""Process-wide JAX settings, applied when the first numerical module is imported."""

import os
from pathlib import Path

import jax

# Below this, reading a program from disk is no faster than compiling it.
MIN_CACHED_COMPILE_SECONDS = 0.05
# On a CPU, XLA compiles a loop whose step touches fewer bytes than this as one function, instead of
# dispatching each operation of each step. That makes a recursion over days about four times faster.
WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"


def configure() -> None:
    """Turn on float64, and keep compiled programs on disk unless the user chose otherwise.

    Float64 is global because its scoped form is thread-local, and chains run in threads.
    """
    jax.config.update("jax_enable_x64", True)
    if "xla_backend_extra_options" not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{flags} {WHOLE_LOOPS}".strip()
    choice = os.environ.get("BAYESFC_CACHE", "")
    if choice == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(choice) if choice else home / "bayesfc"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", MIN_CACHED_COMPILE_SECONDS)
