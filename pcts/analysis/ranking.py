"""Which lines are worth making switchable (Ayala 2014, section 5.1.1)."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pcts.data.case import Case, one_period
from pcts.data.elements import Id
from pcts.data.result import Result
from pcts.data.status import Progress, Status
from pcts.errors import InputError

DEFAULT_COUNTS = (0, 1, 2, 3, 5, 10)


@dataclass(frozen=True)
class LineUse:
    """How one line is switched in a schedule."""

    line: Id
    preventive: bool
    """It is open before any outage."""
    contingencies: tuple[str, ...]
    """Those after which it is switched."""


@dataclass(frozen=True)
class Restriction:
    """The case solved with only the best few lines switchable."""

    lines: tuple[Id, ...]
    result: Result
    loss: float | None
    """Its cost less the unrestricted cost, in $/h, or None with no schedule. Each cost is only known to
    its gap, so a loss can be a little below 0."""


@dataclass(frozen=True)
class Ranking:
    """What `rank_switchable` returns."""

    unrestricted: Result
    uses: tuple[LineUse, ...]
    """The lines that the unrestricted schedule switches, best first."""
    restrictions: tuple[Restriction, ...]


def rank_switchable(case: Case, keep: Iterable[int] = DEFAULT_COUNTS, **settings: Any) -> Ranking:
    """Solve the case and rank its lines by use. Then, for each count in `keep`, solve with only that many.

    `settings` are those of `solve`, and hold for each solve. A count above the number of lines in use
    stands for all of them. A callback that stops one solve ends the study.
    """
    from pcts.solver import solve  # not above: the report ranks lines without loading the solver

    case, counts = one_period(case, "ranking the switchable lines"), list(keep)
    if not all(isinstance(count, Integral) and count >= 0 for count in counts):
        raise InputError(f"keep: expected whole numbers of at least 0, not {counts}")
    callback, stop = settings.pop("callback", None), False

    def remember(progress: Progress) -> bool:
        """A solve that is asked to stop at its last step still ends as optimal."""
        nonlocal stop
        stop = bool(callback is not None and callback(progress)) or stop
        return stop

    last = unrestricted = solve(case, callback=remember, **settings)
    uses = line_uses(unrestricted)
    restrictions = []
    for count in sorted({min(count, len(uses)) for count in counts}):
        if unrestricted.objective is None or stop or last.status is Status.INTERRUPTED:
            break
        lines = tuple(use.line for use in uses[:count])
        last = solve(case.with_study(switchable=lines), callback=remember, **settings)
        loss = None if last.objective is None else last.objective - unrestricted.objective
        restrictions.append(Restriction(lines, last, loss))
    return Ranking(unrestricted, uses, tuple(restrictions))


def line_uses(result: Result) -> tuple[LineUse, ...]:
    """Preventive opens first, as they shape every state; then by the number of corrective switches."""
    after: dict[Id, list[str]] = {line: [] for line in result.open_lines}
    for response in result.contingencies:
        for line in (*response.open, *response.close):
            after.setdefault(line, []).append(response.id)
    uses = (LineUse(line, line in result.open_lines, tuple(names)) for line, names in after.items())
    return tuple(sorted(uses, key=lambda use: (not use.preventive, -len(use.contingencies))))
