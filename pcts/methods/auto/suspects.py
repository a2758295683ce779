"""Finding the contingencies that a schedule underestimates, without looking at all of them each time."""

from collections.abc import Callable, Iterator
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from pcts.methods.auto.questions import NOISE, Recourse, Situation
from pcts_kernels.arrays import Floats, Ints

_SMALL = 1.5e5  # contingencies times lines, up to which all are suspects
_PEERS = 16  # contingencies with no known overload that share a rank
_EFFORT = 1 / 16  # share of all contingencies whose LPs take about as long as ranking them
_PLENTY = 150  # new finds that end a look
_STAY = (3, 60)  # looks that a suspect stays one: for each time that it cost anything, and at most


class Reach(Flag):
    """When a look goes past the suspects."""

    NEVER = 0
    LAST = auto()
    """If they are all met."""
    SOMETIMES = auto()
    """Now and then, and the less often the less that finds."""


class Findings(NamedTuple):
    """What one look found."""

    which: Ints
    """The contingencies that cost more than their estimate."""
    cost: Floats
    """By contingency; 0 for those that were not looked at."""
    moves: Ints
    """Those given, less any that cannot be made, and with the remedies."""
    complete: bool
    """Whether all were looked at."""


Remedy = Callable[[Ints, Ints, Floats], None]
"""Given some contingencies and everyone's moves and costs, it may write better ones for those."""


class Suspects:
    """Those that lately had a cost. Of the others, the worst few for each overloaded line come first."""

    def __init__(self, recourse: Recourse) -> None:
        self._recourse, count = recourse, len(recourse.everything)
        self.all_along = count * recourse.network.lines <= _SMALL
        """Whether every contingency is a suspect."""
        self._hits, self._until = np.zeros((2, count), dtype=np.int64)
        self._looks, self._due, self._pause = 0, 0, 1

    @property
    def current(self) -> Ints:
        """The suspects."""
        return self._recourse.everything if self.all_along else np.flatnonzero(self._until > self._looks)

    def note(self, which: Ints) -> None:
        """Make these suspects."""
        self._hits[which] += 1
        self._until[which] = self._looks + 1 + np.minimum(_STAY[0] * self._hits[which], _STAY[1])

    def look(
        self,
        at: Situation,
        moves: Ints,
        estimate: Floats,
        allowance: float,
        reach: Reach,
        remedy: Remedy | None = None,
    ) -> Findings:
        """With `Reach.LAST`, a look that finds nothing is complete. `remedy` gets each batch of others."""
        recourse, known = self._recourse, self.current
        cost, moves = np.zeros(len(estimate)), moves.copy()
        answers = recourse.costs(at, known, moves[known])
        cost[known], moves[known] = answers.value, answers.moves
        which = underestimated(cost - estimate, allowance)
        if self.all_along:
            return Findings(which, cost, moves, True)
        self._looks += 1
        self.note(known[cost[known] > recourse.fees(moves[known]) + NOISE])
        due = Reach.SOMETIMES in reach and self._looks >= self._due
        if not due and (len(which) or Reach.LAST not in reach):
            return Findings(which, cost, moves, False)
        done, new, complete = 0, which[:0], True
        for batch in self._batches(at, np.delete(recourse.everything, known), moves):
            if len(new) >= _PLENTY or (len(new) and done + len(batch) > _EFFORT * len(cost)):
                complete = False
                break
            answers = recourse.costs(at, batch, moves[batch], screened=True)
            cost[batch], moves[batch], done = answers.value, answers.moves, done + len(batch)
            if remedy is not None:
                remedy(batch, moves, cost)
            which = underestimated(cost - estimate, allowance)
            new = np.setdiff1d(which, known, assume_unique=True)
        self.note(new)
        self._pause = 2 if len(new) else 3 * self._pause
        self._due = self._looks + self._pause
        return Findings(which, cost, moves, complete)

    def _batches(self, at: Situation, which: Ints, moves: Ints) -> Iterator[Ints]:
        """Those that may need action, by their rank among those that overload the same line most."""
        worst, where = self._recourse.overloads(at, which, moves[which], relieve=True)
        which, where, worst = which[worst > 0], where[worst > 0], worst[worst > 0]
        order = np.lexsort((-np.where(where < 0, self._lost(at)[which], worst), where))
        which, where = which[order], where[order]
        rank = (np.arange(len(which)) - np.searchsorted(where, where)) // np.where(where < 0, _PEERS, 1)
        level = np.frexp(rank)[1]
        return (np.sort(which[level == k]) for k in np.unique(level))

    def _lost(self, at: Situation) -> Floats:
        """The MW that each contingency takes away."""
        outages, total = self._recourse.contingencies, np.zeros(len(self._hits))
        for start, index, amount in (
            (outages.line_start, outages.line_index, at.point.monitored),
            (outages.unit_start, outages.unit_index, at.point.energy),
        ):
            total += np.diff(np.append(0.0, np.cumsum(np.abs(amount[index])))[start])
        return total


def underestimated(excess: Floats, allowance: float) -> Ints:
    """The positions of the largest excesses, leaving out small ones that sum to at most `allowance`."""
    above = np.flatnonzero(excess > NOISE)
    order = above[np.argsort(excess[above], kind="stable")]
    return np.sort(order[np.cumsum(excess[order]) > allowance])
