"""Names and numbers as people read them."""

import math

LEAST_MW = 0.005
"""Less than this would show as 0.00, and is left out of what people read."""


def visible(value: object) -> str:
    """A user's text with each control character spelled out, so that none can act."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def amount(value: float | None, digits: int = 2) -> str:
    """`1,234.50`, or a dash for no finite value. Never `-0.00`."""
    return "-" if value is None or not math.isfinite(value) else f"{value:z,.{digits}f}"


def percent(share: float | None, digits: int = 3) -> str:
    """`0.125%`, or a dash for no finite value."""
    return "-" if share is None or not math.isfinite(share) else f"{100 * share:z,.{digits}f}%"
