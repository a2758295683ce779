"""Mixed-integer rounding of the master's cuts, which brings the first stage's integrality into them."""

import numpy as np

from pcts.audit import Cut
from pcts.engine.pool import CutPool
from pcts.engine.relaxation import Relaxation
from pcts.engine.tree import Visit
from pcts_kernels.lp.rounding import round_rows

_MOST = 10  # per round


class Rounding:
    """A rounding uses the root's bounds alone, so it holds wherever the cut that it rounds does."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self._integer = np.isin(np.arange(relaxation.columns), relaxation.integer)
        self._pool: CutPool | None = None
        self._original = np.zeros(0, dtype=np.bool_)  # per pooled cut; roundings are not rounded again

    def cuts(self, visit: Visit) -> list[Cut]:
        """The roundings that the node's LP point misses most."""
        relaxation, pool = self._relaxation, self._relaxation.pool
        seen = self._original if pool is self._pool else self._original[:0]
        fresh = np.array([cut.kind != "rounding" for cut in pool.cuts[len(seen) :]], dtype=np.bool_)
        self._pool, self._original = pool, np.concatenate((seen, fresh))
        rows = np.flatnonzero(self._original & pool.valid_in(*relaxation.completed(visit.lower, visit.upper)))
        root = relaxation.lower[: relaxation.columns], relaxation.upper[: relaxation.columns]
        sources, values, sides = round_rows(
            *pool.rows, pool.rhs, rows, visit.solution.x, *root, self._integer, _MOST
        )
        cuts, used = [], 0
        for source, side in zip((pool.cuts[k] for k in sources), sides.tolist(), strict=True):
            value = values[used : used + len(source.index)]
            used += len(value)
            cuts.append(Cut("rounding", source.index[value != 0], value[value != 0], side, source.box))
        return cuts
