"""What the checker reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """One broken rule."""

    rule: str
    """`schedule`, `study`, `commitment`, `output`, `reserve`, `switching`, `budget`, `connectivity`,
    `contingencies`, `shed`, `spill`, `balance`, `flow`, `angle`, `cost` or `bound`."""
    message: str
    contingency: str | None = None
    """None for a rule of the schedule itself."""

    def __str__(self) -> str:
        where = "" if self.contingency is None else f"after {self.contingency}: "
        return f"{self.rule}: {where}{self.message}"
