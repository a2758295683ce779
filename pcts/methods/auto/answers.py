"""What the recourse kernels say about a batch of jobs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints


class Duals(NamedTuple):
    """The monitored rows that have a multiplier, and it."""

    rows: Ints
    values: Floats


NO_DUALS = Duals(np.zeros(0, dtype=np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Answers:
    """One entry per job; see `batch.Results`. Prices and details are there only if they were asked for."""

    value: Floats
    bound: Floats
    margin: Floats
    moves: Ints
    price: Floats
    notes: Floats
    """The details as `batch.respond` returns them, in the order of the jobs."""
    parts: tuple[int, int, int, int]
    """Where the items of sites, buses and lines start among the details, and where they end."""

    def duals(self, job: int) -> Duals:
        """The multipliers, or the ray."""
        return Duals(*self._between(job, 0, self.parts[0])) if len(self.notes) else NO_DUALS

    def relieved(self, job: int) -> Ints:
        """The buses that shed, or spill negative demand."""
        return self._between(job, self.parts[1], self.parts[2])[0]

    def gaps(self, job: int) -> Floats:
        """By line, how far its voltage law is missed."""
        gaps = np.zeros(self.parts[3] - self.parts[2])
        lines, values = self._between(job, self.parts[2], self.parts[3])
        gaps[lines] = np.abs(values)
        return gaps

    def changes(self, at_sites: bool) -> tuple[Ints, Ints, Floats]:
        """(job, site or bus, MW) of every change of injection. A site may come up twice in a job."""
        first, last = self.parts[:2] if at_sites else self.parts[1:3]
        job, item, value = self.notes[(self.notes[:, 1] >= first) & (self.notes[:, 1] < last)].T
        return job.astype(np.int64), item.astype(np.int64) - first, value

    @cached_property
    def _start(self) -> list[int]:
        starts: list[int] = np.searchsorted(self.notes[:, 0], np.arange(len(self.value) + 1)).tolist()
        return starts

    def _between(self, job: int, first: int, last: int) -> tuple[Ints, Floats]:
        notes = self.notes[self._start[job] : self._start[job + 1]]
        item = notes[:, 1].astype(np.int64)
        wanted = (item >= first) & (item < last)
        return item[wanted] - first, notes[wanted, 2]
