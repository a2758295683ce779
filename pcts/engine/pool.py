"""The cut pool: every cut with the box in which it holds."""

from collections.abc import Sequence

import numpy as np

from pcts.audit import Cut
from pcts.engine.lp import Entries
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.nodes import containing, shortfalls


class _Ragged:
    """CSR rows with one index and any number of values per entry, in buffers that grow by doubling."""

    def __init__(self, values: int) -> None:
        self.start = np.zeros(1, dtype=np.int64)
        self.index = np.zeros(256, dtype=np.int64)
        self.values = np.zeros((values, 256))

    def extend(self, index: Sequence[Ints], *values: Sequence[Floats]) -> None:
        used = int(self.start[-1])
        ends = used + np.cumsum([len(row) for row in index], dtype=np.int64)
        size = int(ends[-1])
        if size > len(self.index):
            self.index = np.concatenate((self.index[:used], np.zeros(2 * size - used, dtype=np.int64)))
            self.values = np.hstack((self.values[:, :used], np.zeros((len(values), 2 * size - used))))
        self.start = np.concatenate((self.start, ends))
        np.concatenate(index, out=self.index[used:size])
        for buffer, rows in zip(self.values, values, strict=True):
            np.concatenate(rows, out=buffer[used:size])


class CutPool:
    """Cuts, numbered in order of arrival."""

    def __init__(self) -> None:
        self.cuts: list[Cut] = []
        self.rhs = np.zeros(0)
        self._rows, self._boxes = _Ragged(1), _Ragged(2)

    @property
    def size(self) -> int:
        """The number of coefficients held."""
        return int(self._rows.start[-1] + self._boxes.start[-1])

    def extend(self, cuts: Sequence[Cut]) -> None:
        """Store more cuts."""
        if cuts:
            self.cuts += cuts
            self.rhs = np.concatenate((self.rhs, [cut.rhs for cut in cuts]))
            self._rows.extend([cut.index for cut in cuts], [cut.value for cut in cuts])
            boxes = [cut.box for cut in cuts]
            self._boxes.extend([b.index for b in boxes], [b.lower for b in boxes], [b.upper for b in boxes])

    @property
    def rows(self) -> Entries:
        """All the coefficients, without a copy. The arrays may run on past the last row."""
        return Entries(self._rows.start, self._rows.index, self._rows.values[0])

    def valid_in(self, lower: Floats, upper: Floats) -> Bools:
        """The cuts whose box contains this one."""
        boxes = self._boxes
        return containing(boxes.start, boxes.index, boxes.values[0], boxes.values[1], lower, upper)

    def shortfalls(self, wanted: Bools, x: Floats) -> Floats:
        """By how much x misses each wanted cut."""
        return shortfalls(self._rows.start, self._rows.index, self._rows.values[0], self.rhs, wanted, x)

    def entries(self, chosen: Ints) -> Entries:
        """The coefficients of some cuts."""
        cuts = [self.cuts[k] for k in chosen.tolist()]
        start = np.cumsum([0] + [len(cut.index) for cut in cuts], dtype=np.int64)
        return Entries(
            start, np.concatenate([c.index for c in cuts]), np.concatenate([c.value for c in cuts])
        )
