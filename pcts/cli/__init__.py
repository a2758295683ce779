"""The command line. Exit status: 0 a schedule or a passed check, 1 none or a failed check, 2 bad input."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from pcts.cli.arguments import parse
from pcts.errors import InputError, InputWarning, SolverError

_INTERRUPTED = 130
_MODULES = {
    "solve": "solving",
    "compare": "solving",
    "verify": "inspecting",
    "convert": "inspecting",
    "info": "inspecting",
    "screen": "screen_command",
    "switchable": "switchable",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if argv is None:
        # The process is ours. Loading numba makes few cycles and a great many objects, and searching them
        # for garbage, on the way and again at exit, takes a large share of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(argv)
        # Imported only now, so that --help is instant.
        command = getattr(import_module(f"pcts.cli.{_MODULES[arguments.command]}"), arguments.command)
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: _note(f"warning: {message}")
            return int(command(arguments))
    except InputError as error:
        return _fail(error, 2)
    except OSError as error:
        return _fail(f"{error.filename or 'output'}: {error.strerror or error}", 2)
    except SolverError as error:
        return _fail(error, 1)
    except MemoryError:
        return _fail("out of memory", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)


def _fail(cause: object, status: int) -> int:
    _note(f"error: {cause}")
    return status


def _note(text: str) -> None:
    from pcts.cli.terminal import Terminal

    Terminal(stderr=True).say(f"pcts: {text}")
