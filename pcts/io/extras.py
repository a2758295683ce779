"""Optional dependencies."""

import importlib
from typing import Any

from pcts.errors import InputError


def optional_module(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}; install the '{extra}' extra: "
            f"pip install '.[{extra}]' in a checkout of pcts"
        ) from None
