"""Which lines may switch, and how many of them at once."""

from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.network import topology
from pcts.network.contingencies import list_contingencies
from pcts_kernels.arrays import Bools, Ints


class Allowance(NamedTuple):
    """The study's budgets, cut down to what can be used."""

    candidates: Bools
    preventive: int
    corrective: int


def allowance(case: Case) -> Allowance:
    """Each open that splits nothing takes away one fundamental cycle, so their number bounds the opens."""
    candidates, study = topology.switch_candidates(case), case.study
    count = int(candidates.sum())
    before, after = (
        count if n is None else min(n, count) for n in (study.max_preventive, study.max_corrective)
    )
    return Allowance(candidates, before and min(before, topology.cycle_count(case)), after)


def barred_lines(case: Case) -> Ints:
    """A row for each contingency: the lines that it may not switch, padded with -1. Empty with no bars."""
    position, barred = {line: at for at, line in enumerate(case.lines.ids)}, dict[str, list[int]]()
    for outage, line in case.study.barred:
        barred.setdefault(outage, []).append(position[line])
    rows = [barred.get(outage, []) for outage in list_contingencies(case).ids] if barred else []
    table = np.full((len(rows), max(map(len, rows), default=0)), -1, dtype=np.int64)
    for row, lines in zip(table, rows, strict=True):
        row[: len(lines)] = lines
    return table
