"""The recourse kernels against an LP in angles for every topology."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
import states
from hypothesis import given
from hypothesis import strategies as st

from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, no_moves
from pcts.network.contingencies import list_contingencies
from pcts.network.factors import factorise
from pcts.testing import grids, random_grid
from pcts_kernels.lp import simplex
from pcts_kernels.search import openings
from pcts_kernels.search import recourse as kernel
from pcts_kernels.search.topologies import NOTHING_RELAXED


class Draw:
    """A random schedule and preventive topology on a case, with the kernels ready to answer about it."""

    def __init__(self, case, seed, corrective):
        random = np.random.default_rng(seed)
        self.case = case = case.with_study(max_corrective=corrective, all_on=False)
        self.recourse = Recourse(case, list_contingencies(case), factorise(case), Settings(), Monitor())
        self.budgets, units = Budgets(case), case.generators
        self.ends = np.sort(random.uniform(units.p_min, units.p_max, (3, len(units))), axis=0)
        choices = reference.preventive_choices(case, 2)
        self.opened = choices[random.integers(len(choices))]
        mask, self.every = np.isin(np.arange(len(case.lines)), list(self.opened)), self.recourse.everything
        self.at = self.budgets.situation(
            self.recourse.point(*self.ends), mask, no_moves(len(self.every)), 0.0
        )
        self.outages = list(reference.outages(case))

    def cost(self, contingency, out):
        _, lost, weight = self.outages[contingency]
        floor, _, ceiling = self.ends
        return (
            states.least_cost(self.case, out, lost, weight, (floor, floor), (ceiling, ceiling))
            / self.recourse.unit
        )

    def best(self, contingency):
        study, failed = self.case.study, self.outages[contingency][0]
        choices = reference.corrective_choices(self.case, self.opened, failed, study.max_corrective)
        return min(
            self.cost(contingency, out) + count * study.switch_cost / self.recourse.unit
            for out, count in choices
        )


@given(grids() | states.congested(), st.integers(0, 2**32 - 1))
def test_a_fixed_topology_costs_what_the_lp_in_angles_does(case, seed):
    draw = Draw(case, seed, 0)
    answers = draw.recourse.fixed(draw.at, draw.every, no_moves(len(draw.every)))
    expected = [draw.cost(k, failed | draw.opened) for k, (failed, _, _) in enumerate(draw.outages)]
    assert answers.value == pytest.approx(expected, abs=1e-5)
    assert answers.bound == pytest.approx(expected, abs=1e-5)


@given(
    grids(max_contingencies=2) | states.congested(), st.integers(0, 2**32 - 1), st.sampled_from([1, 2, None])
)
def test_the_search_finds_the_best_topology_and_its_bounds_hold_when_it_gives_up(case, seed, corrective):
    draw = Draw(case, seed, corrective)
    recourse, which = draw.recourse, draw.every[:3]
    moves = no_moves(len(which), len(case.lines) + 1)
    best = np.array([draw.best(contingency) for contingency in which])
    answers = recourse.search(draw.at, which, moves)
    assert answers.value == pytest.approx(best, abs=1e-5) and answers.bound == pytest.approx(best, abs=1e-5)
    assert recourse.fixed(draw.at, which, answers.moves).value == pytest.approx(best, abs=1e-5)
    assert (recourse.relaxed(draw.at, which).bound <= best + 1e-5).all()
    assert (recourse.search(draw.at, which, moves[:, :1].copy()).bound <= best + 1e-5).all()
    for change in ({"work": 3.0}, {"patience": 0.0}, {"slack": 2.0}):
        hasty = recourse.search(replace(draw.at, rules=draw.at.rules._replace(**change)), which, moves)
        assert (hasty.bound <= best + 1e-5).all() and (hasty.value >= best - 1e-5).all()


def closed_form_bounds(case, seed):
    """For each line opened on top of an outage: its bound, its LP's value, its dual, the parent's bound."""
    draw = Draw(case, seed, 1)
    grid, buses = draw.recourse.grid, len(draw.case.buses)
    for contingency, (failed, _, _) in enumerate(draw.outages[:2]):
        size = 3 * len(grid.site_bus) + grid.response.shape[1]
        lp, state = (
            simplex.new_lp(grid.response, grid.effect, simplex.new_table(len(grid.row_low), size)),
            draw.at.state.copy(),
        )
        state[list(failed)] = kernel.OPEN
        n, _ = kernel.load_variables(
            lp, np.zeros(size, np.int64), grid, draw.at.point, contingency, np.zeros(0)
        )
        status, _, bound = simplex.solve(
            lp, kernel.load_lines(lp, grid, state, n, NOTHING_RELAXED), np.inf, 1e-6
        )
        parent = openings.remember(lp, n, buses, state, bound)
        for line in np.flatnonzero(state == kernel.MAY_OPEN):
            claim = openings.opening_bound(lp, parent, buses, line)
            if status == simplex.INFEASIBLE:
                claim = math.inf if claim > 1e-6 else -math.inf
            if claim > -math.inf:
                yield (
                    claim,
                    draw.cost(contingency, failed | draw.opened | {line}),
                    parent.law_dual[line],
                    bound,
                )


def test_closed_form_bounds_hold():
    cases = [*map(random_grid, range(60)), *map(states.congested_grid, range(40))]
    found = [item for seed, case in enumerate(cases) for item in closed_form_bounds(case, seed)]
    claim, value, law, parent = np.array(found).T
    assert (claim <= value + 1e-6).all() and (claim == math.inf).any()
    updated = (np.abs(law) > 1e-6) & (claim < math.inf)
    assert (claim[updated] > 0.1).sum() >= 20
    # The check has teeth: it catches the bound raised a little, and the parent's bound with no update.
    assert (claim[updated] + 1e-4 > value[updated]).any() and (parent[updated] > value[updated] + 1e-6).any()
