"""Outages of one line that get no response, held against the limits of many periods at once.

What such an outage adds to each flow is the lost flow times a factor, which the periods share.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pcts.checker.physics import Changes, Network
from pcts.data.case import Case

_CELLS = 200_000  # unknowns times outages in a batch, which so stays in the cache
_LEAST_BATCH = 32


def harmless(
    cases: Sequence[Case],
    injections: np.ndarray,
    roots: list[int],
    lines: np.ndarray,
    tolerance: float,
    threads: int,
) -> np.ndarray:
    """By period and outage, whether it surely leaves every flow within its emergency limits.

    All other lines are closed, and none of these splits the grid. What is not cleared may still be harmless.
    """
    network, cleared = (
        Network(cases[0], (), roots, injections[0], many=True),
        np.zeros((len(cases), len(lines)), bool),
    )
    if network.singular:
        return cleared
    period, bus = np.nonzero(injections != injections[0])
    changes = Changes(period, bus, (injections - injections[0])[period, bus])
    flows = network.read @ network.moves(changes, [[]] * len(cases))[0] + network.flows[:, None]
    below = -np.array([case.lines.emergency_reverse_limit for case in cases]).T - tolerance - flows
    above = np.array([case.lines.emergency_limit for case in cases]).T + tolerance - flows
    room = np.minimum(-below, above).min(axis=1)
    rated = np.flatnonzero(room != np.inf)
    read, step = network.read[rated], max(_CELLS // network.size, _LEAST_BATCH)

    def clear(first: int) -> None:
        out = lines[first : first + step]
        moved, steady = network.per_lost_mw(out)
        factors, lost, safe = read @ moved, flows[out], cleared[:, first : first + step]
        safe[:] = steady
        near, outage = np.nonzero(~(np.abs(factors) * np.abs(lost).max(axis=1) <= room[rated, None]))
        change, line = factors[near, outage, None] * lost[outage], rated[near]
        within = ((below[line] <= change) & (change <= above[line])) | (line == out[outage])[:, None]
        pair, when = np.nonzero(~within)
        safe[when, outage[pair]] = False

    with ThreadPoolExecutor(threads) as pool:
        list((pool.map if threads > 1 else map)(clear, range(0, len(lines), step)))
    return cleared
