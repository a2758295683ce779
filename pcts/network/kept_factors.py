"""The large factors of line outages, kept from one screening to the next."""

from collections.abc import Sequence

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.network.outage_factors import Lines

_STEP = 0.01  # of a line's limit
_HEADROOM = 2.0  # times its present flow that an outage's factors are kept for
_ENTRIES = 2**26  # past so many, all are dropped


class KeptFactors:
    """For each outage, the lines that it can move by more than their step.

    A factor that is left out moves a line by at most its step, as long as the failed line carries at most
    `carried`. So a line with that much room cannot overload, and only the others need all their factors.
    """

    def __init__(self, lines: int) -> None:
        self.step = np.full(lines, np.inf)
        self._clear()

    def _clear(self) -> None:
        self.carried, self.spans = np.full(len(self.step), -1.0), np.zeros((2, len(self.step)), np.int64)
        self.index: Lines = np.zeros(0, np.uint32)
        self.factor, self._size = np.zeros(0), 0

    def full(self, flows: Floats, low: Floats, high: Floats) -> Bools:
        """The lines with less room than their step. Much tighter limits than before get new steps."""
        step = _STEP * np.minimum(high, -low)
        step[~(step > 0)] = np.inf
        if (step < self.step / 2).any():
            self.step = np.minimum(step, self.step)
            self._clear()
        return np.asarray(~(np.minimum(high - flows, flows - low) >= self.step))

    def stale(self, lines: Ints, flows: Floats) -> tuple[Ints, Floats]:
        """Those whose factors must be found again, and by line the MW to find them for."""
        if self._size > _ENTRIES:
            self._clear()
        wanted = np.maximum(_HEADROOM * np.abs(flows), np.where(self.step < np.inf, self.step, 0.0))
        return lines[~(np.abs(flows[lines]) <= self.carried[lines])], wanted

    def store(self, lines: Ints, carried: Floats, parts: Sequence[tuple[Ints, Lines, Floats]]) -> None:
        """Take in the factors of these lines, in consecutive pieces of CSR."""
        counts = np.concatenate([np.diff(part[0]) for part in parts])
        first, ends = self._size, self._size + np.cumsum(counts)
        self._size = int(ends[-1])
        if self._size > len(self.index):
            old, room = (self.index, self.factor), self._size + self._size // 2
            self.index, self.factor = np.empty(room, np.uint32), np.empty(room)
            self.index[:first], self.factor[:first] = old[0][:first], old[1][:first]
        np.concatenate([part[1] for part in parts], out=self.index[first : self._size])
        np.concatenate([part[2] for part in parts], out=self.factor[first : self._size])
        self.spans[:, lines], self.carried[lines] = (ends - counts, ends), carried[lines]
