"""What only large grids get, forced on small ones and held to an independent optimum."""

import math
from collections import Counter

import numpy as np
import pytest
import reference
import states

import pcts
from pcts.audit import DebugSolution
from pcts.engine import sifting
from pcts.methods.auto import diving, method, primal, questions, rounds, suspects
from pcts.testing import random_grid

GAP = 1e-6


@pytest.fixture
def large(monkeypatch):
    for module, name, value in (
        (method, "_SIFTED", 0),
        (sifting, "_STILL", (1, 1)),
        (sifting, "_LEAST_REST", 0),
        (sifting, "_WOKEN", 1),
        (suspects, "_SMALL", 0),
        (suspects, "_STAY", (1, 2)),
        (questions, "_LEAST_SWEEP", 1),
        (questions, "_LEAST_RELIEF", 1),
        (rounds, "_TURN", 2),
        (rounds, "_ALONE", 8),
        (primal, "_HUGE", 0),
        (primal, "_ROUNDS_TO_ANY", 1),
        (diving, "_BATCH", 1),
        (diving, "_CROWD", 1),
        (primal, "_ASTRAY", (0.0, 0.0)),
        (questions, "_EXHAUSTIVE", 0),
    ):
        monkeypatch.setattr(module, name, value)


class Counted(DebugSolution):
    def __init__(self, solution, seen):
        super().__init__(solution)
        self.seen = seen

    def cut(self, cut, point):
        super().cut(cut, point)
        self.seen[cut.kind] += 1

    def exclude(self, exclusion):
        super().exclude(exclusion)
        last = self._space.names()[exclusion.box.index[-1]] if len(exclusion.box.index) else ""
        self.seen[exclusion.kind, last.split("[")[0]] += 1


def test_the_optimum_is_found_and_no_claim_excludes_it(large):
    seen = Counter()
    single = [states.congested_grid(k).with_study(max_preventive=0, max_corrective=1) for k in range(30)]
    for case in [*map(random_grid, range(300, 340)), *map(states.congested_grid, range(40, 46)), *single]:
        expected, known = reference.optimum(case), pcts.solve(case, gap=GAP)
        if expected == math.inf:
            assert known.status == "infeasible"
            continue
        assert known.status == "optimal" and known.objective == pytest.approx(
            expected, rel=10 * GAP, abs=1e-5
        )
        assert known.floor <= known.costs.shed + known.costs.spill + 1e-5 * max(abs(expected), 1)
        pcts.solve(case, gap=GAP, audit=Counted(known, seen))
    assert min(seen["gomory"], seen["benders"], seen["hull"], seen["fixing", "open"]) >= 3, seen


def test_a_re_solve_agrees_with_a_fresh_solve(large):
    for seed in range(8):
        case = states.congested_grid(seed).with_study(max_preventive=0, max_corrective=1)
        solver = pcts.Solver(case, gap=GAP)
        for factor in np.random.default_rng(seed).uniform(0.9, 1.05, 3):
            solver.update(demand=case.buses.demand * factor)
            expected, found = reference.optimum(solver.case), solver.solve().objective
            assert (math.inf if found is None else found) == pytest.approx(expected, rel=10 * GAP)
