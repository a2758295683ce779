"""What is proven of one set of opens, told to the audit in the variables of the whole problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcts.audit import EVERYWHERE, Audit, Box, Cut, Exclusion
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.questions import Opens
from pcts_kernels.arrays import Floats


class SetClaims(Audit):
    """A set's own master has the same columns, less the last ones for the opens, and pins of its own."""

    def __init__(self, audit: Audit, whole: SwitchingModel, opens: Opens, own: SwitchingModel | None = None):
        self._audit, self._whole, self._own = audit, whole, own
        self._opened = np.isin(whole.budgets.lines, opens).astype(np.float64)

    def cut(self, cut: Cut, point: Floats) -> None:
        self._audit.cut(replace(cut, box=self._box(cut.box)), np.concatenate((point, self._opened)))

    def exclude(self, exclusion: Exclusion) -> None:
        self._audit.exclude(replace(exclusion, box=self._box(exclusion.box)))

    def violated(self, cuts: Sequence[Cut], point: Floats) -> None:
        """Report those of the cuts that the point violates, as valid for the whole set."""
        for cut in cuts:
            if cut.violation(point) > 0:
                self.cut(replace(cut, box=EVERYWHERE), point)

    def _box(self, box: Box) -> Box:
        index, opened = box.index.copy(), self._opened
        if self._own is not None:
            columns, pins = self._own.master.relaxation.columns, self._own.decisions.pins
            index[index >= columns] = [
                self._whole.decisions.pin(*pins[k - columns]) for k in index if k >= columns
            ]
        index = np.concatenate((self._whole.master.opened, index))
        return Box(index, np.concatenate((opened, box.lower)), np.concatenate((opened, box.upper)))
