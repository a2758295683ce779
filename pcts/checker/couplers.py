"""The voltage law round loops of couplers, which is too faint to be read from the angles."""

import numpy as np

from pcts.data.elements import Lines

_TIE = 1e-30  # p.u.; stands in for a reactance of 0


def reactances(lines: Lines) -> np.ndarray:
    """Lines of zero reactance share flow as if they had the same, vanishingly small one."""
    return np.where(lines.reactance == 0, _TIE, lines.reactance)


def loops(lines: Lines, among: np.ndarray) -> dict[int, list[tuple[int, float]]]:
    """For each chord of a forest of the stiffest lines, its loop as (line, +1 along or -1 against).

    No line of a loop has a larger reactance than its chord, so divided by that, its law is well scaled.
    """
    among = among[np.argsort(np.abs(lines.reactance[among]), kind="stable")]
    ends = zip(lines.from_bus[among].tolist(), lines.to_bus[among].tolist(), strict=True)
    above: dict[int, tuple[int, int, float]] = {}  # a bus's parent, the line to it, and that line's sense

    def climb(bus: int) -> tuple[int, list[tuple[int, int, float]]]:
        path = []
        while bus in above:
            path.append((bus, *above[bus][1:]))
            bus = above[bus][0]
        return bus, path

    found = {}
    for line, (start, end) in zip(among.tolist(), ends, strict=True):
        (first, up), (second, down) = climb(start), climb(end)
        if first == second:
            while up and down and up[-1] == down[-1]:
                del up[-1], down[-1]
            found[line] = [(line, 1.0), *((k, s) for _, k, s in down), *((k, -s) for _, k, s in up)]
            continue
        low, high, path, sense = (start, end, up, 1.0) if len(up) <= len(down) else (end, start, down, -1.0)
        for bus, other, along in reversed(path):  # make `low` the root of its tree
            above[above[bus][0]] = bus, other, -along
        above[low] = high, line, sense
    return found
