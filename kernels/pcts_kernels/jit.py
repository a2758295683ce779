"""The decorators that compile kernels."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

# Reassociation lets sums vectorise. The rest of fastmath would break infinities.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """An entry point. It compiles on first call, drops the GIL, and is cached where a folder is writable."""
    try:
        # numba's cache watches only the function's own file. Naming the entry after the files of the
        # kernels that it may inline keeps it from outliving a change to them.
        if files := sorted(_imported(function, set()) - {function.__code__.co_filename}):
            sources = b"".join(Path(name).read_bytes() for name in files)
            function.__qualname__ += f"_{zlib.crc32(sources):08x}"
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except (OSError, RuntimeError):
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


class _Part(CPUDispatcher):  # type: ignore[misc]
    """Compiles once, where numba would for each constant argument. Python runs it uncompiled."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)


def _part(function: F, **options: Any) -> F:
    return cast(F, _Part(function, {}, _OPTIONS | {"nopython": True, "no_cpython_wrapper": True} | options))


def inner(function: F) -> F:
    """A part of other kernels. It compiles faster for having no entry."""
    return _part(function, _nrt=True)


def leaf(function: F) -> F:
    """An `inner` function that makes no array and returns none, so it needs no reference counting."""
    return _part(function, _nrt=False)


def inlined(function: F) -> F:
    """A part that is pasted into its caller. Each level of calls optimises all that is below it again."""
    return _part(function, inline="always")


def _fetch_and_add(_: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(counter.dtype, 1), "monotonic")

    return counter.dtype(counter), emit


take_ticket = cast(Callable[[Any], int], intrinsic(_fetch_and_add))
"""In a kernel: add 1 to an array's first entry, and return what it was. No two threads get the same."""


def _imported(function: Any, files: set[str]) -> set[str]:
    """Add the files of this package whose functions this one can reach."""
    files.add(function.__code__.co_filename)
    for item in list(function.__globals__.values()):
        item = getattr(item, "py_func", item)
        ours = inspect.isfunction(item) and item.__module__.startswith("pcts_kernels.")
        if ours and item.__code__.co_filename not in files:
            _imported(item, files)
    return files
