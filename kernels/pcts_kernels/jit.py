"""The one decorator that compiles kernels."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reassociation lets sums vectorise. The rest of fastmath would break infinities.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: F) -> F:
    """Compile on first call, without the GIL, and cache on disk where a folder is writable."""
    # numba's cache watches only the function's own file. Naming the entry after the other files
    # whose kernels it may inline keeps it from outliving a change to them.
    callees = [item.py_func for item in function.__globals__.values() if hasattr(item, "py_func")]
    files = {callee.__code__.co_filename for callee in callees} - {function.__code__.co_filename}
    try:
        for name in sorted(files):
            function.__qualname__ += f"_{zlib.crc32(Path(name).read_bytes()):08x}"
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except (OSError, RuntimeError):
        return cast(F, numba.njit(**_OPTIONS)(function))
