"""Which lines may switch, and how many of them at once."""

from typing import NamedTuple

from pcts.data.case import Case
from pcts.network import topology
from pcts_kernels.arrays import Bools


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
