"""Gomory cuts against every whole point of small programs."""

import itertools

import numpy as np
from scipy.optimize import linprog

from pcts.audit import EVERYWHERE
from pcts.engine.integrality import gomory_cuts
from pcts.engine.monitor import Monitor
from pcts.engine.program import Assembly
from pcts.engine.relaxation import Relaxation


def test_no_cut_removes_a_whole_point_and_some_touch_one():
    slacks = []
    for seed in range(20):
        random, assembly = np.random.default_rng(seed), Assembly()
        whole = assembly.columns(3, 0.0, 1.0, 0.1 * random.normal(size=3), integer=True)
        assembly.columns(2, -1.0, 2.0, random.normal(size=2))
        assembly.columns(1, 0.0, np.inf, 5.0)
        matrix = random.normal(size=(4, 6)) * 10.0 ** random.integers(-2, 3, (4, 1))
        side = matrix @ random.random(6) - 0.02 * np.abs(matrix).sum(axis=1)
        assembly.entries(assembly.rows(4, side, np.inf)[:, None], np.arange(6), matrix)
        program, monitor = assembly.finish(), Monitor()
        relaxation = Relaxation(program.relax(), whole)
        for _ in range(2):  # the second round rests on the first
            x = relaxation.solve(program.lower, program.upper, monitor).x
            cuts = gomory_cuts(relaxation, EVERYWHERE, monitor)
            for cut in cuts:
                cost = np.bincount(cut.index, cut.value, 6)
                least = [
                    linprog(
                        cost, -matrix, -side, bounds=[*zip(on, on, strict=True), (-1, 2), (-1, 2), (0, None)]
                    )
                    for on in itertools.product((0, 1), repeat=3)
                ]
                assert cut.violation(x) > 0 and all(answer.status in (0, 2) for answer in least)
                slacks.append(
                    min((answer.fun for answer in least if answer.success), default=np.inf) - cut.rhs
                )
            relaxation.add(cuts)
    assert len(slacks) >= 15 and min(slacks) >= 0 and sum(slack < 1e-4 for slack in slacks) >= 3
