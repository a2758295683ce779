"""The line flows that a schedule gives, from the checker's replay."""

from collections.abc import Iterator, Sequence

import numpy as np

from pcts.checker.connectivity import Connectivity
from pcts.checker.outages import Outage, list_outages, most_lines_out
from pcts.checker.replay import Replay
from pcts.checker.whole_day import Periods, View
from pcts.data.case import Case
from pcts.data.result import DayResult, Response, Result
from pcts_kernels.arrays import Floats

_CELLS = 4_000_000  # flows held at a time


def views(case: Case, result: Result) -> list[View]:
    """Each period of a result that passes `verify`, as an ordinary one."""
    if isinstance(result, DayResult):
        return list(map(Periods(case, result).view, range(case.periods)))
    return [View(case, result, np.zeros(len(case.buses)))]


class Flows:
    """MW by line, for a result that passes `verify`.

    NaN on a line that is open or has failed, and in a state with undetermined flows.
    """

    def __init__(self, case: Case, result: Result, fixed: Floats | float = 0.0) -> None:
        """`fixed` is a further injection by bus, which no outage changes."""
        self._replay = Replay(case, result, Connectivity(case, most_lines_out(result)), np.inf, fixed=fixed)
        self._latest: dict[str | None, Floats] = {}
        self._replay.limits.on_flows = lambda names, flows: self._latest.update(
            zip(names, flows, strict=True)
        )
        self._replay.before_outages()
        self.before = self._latest[None]

    def after(self, responses: Sequence[Response]) -> Iterator[tuple[Response, Outage, Floats]]:
        """Some of the result's responses, each with its outage and flows. They are worked out as needed."""
        replay = self._replay
        outages = {
            outage.id: outage for outage in list_outages(replay.case, replay.result.study, replay.grid)
        }
        step = max(_CELLS // max(len(self.before), 1), 1)
        for first in range(0, len(responses), step):
            some = responses[first : first + step]
            self._latest.clear()
            replay.after_outages([outages[response.id] for response in some], some)
            yield from ((response, outages[response.id], self._latest[response.id]) for response in some)
