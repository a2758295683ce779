"""The recourse kernels against an LP in angles for every topology."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
import states
from hypothesis import given
from hypothesis import strategies as st

import pcts
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.methods.auto import questions
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, no_moves
from pcts.methods.auto.relief import relieved
from pcts.network.contingencies import list_contingencies
from pcts.network.factors import Network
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
        self.recourse = Recourse(case, list_contingencies(case), Network(case), Settings(), Monitor())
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


def test_an_lp_that_stops_adding_limits_still_gives_a_bound(monkeypatch):
    """Uncompiled, so that it can be made to stop after its first round."""
    monkeypatch.setattr(simplex, "_IDLE_ROUNDS", 1)
    monkeypatch.setattr(simplex, "_NEW_ROWS", 1)
    monkeypatch.setattr(simplex, "_SPARSE", 0)
    found = []
    for seed in range(30):
        draw = Draw(states.congested_grid(seed), seed, 0)
        grid, network = draw.recourse.grid, draw.recourse.network
        lp = simplex.new_lp(
            network.buses, network.rows, network.controls, 3 * len(grid.site_bus) + network.controls
        )
        for contingency, (failed, _, _) in enumerate(draw.outages[:2]):
            state, table = draw.at.state.copy(), kernel.site_table(grid, draw.at.point, contingency)
            state[list(failed)], bounds = kernel.OPEN, []
            n = kernel.load_outputs(lp, grid, table, np.zeros(0))[0]
            n = kernel.load_relief(lp, grid, table, contingency, False, n)
            for lp.notes[simplex.GAIN] in (1e6, 0.0):
                lp.kept[0] = 0
                with network.borrowed() as nets:
                    status, _, bound = kernel.solve_state(
                        lp, grid, nets, state, n, NOTHING_RELAXED, np.inf, 1e-6
                    )
                bounds.append(math.inf if status == simplex.INFEASIBLE else bound)
            found.append((*bounds, draw.cost(contingency, failed | draw.opened)))
    early, full, value = np.array(found).T
    assert full == pytest.approx(value, abs=1e-5) and (early <= value + 1e-6).all()
    assert (early < value - 0.1).sum() >= 10 and (early > 0.1).any()


def closed_form_bounds(case, seed):
    """For each line opened after an outage: its three bounds, its value, its dual, the parent's bound."""
    draw = Draw(case, seed, 1)
    grid, network, point = draw.recourse.grid, draw.recourse.network, draw.at.point
    lp = simplex.new_lp(
        network.buses, network.rows, network.controls, 3 * len(grid.site_bus) + network.controls
    )
    for contingency, (failed, _, _) in enumerate(draw.outages[:2]):
        state, table = draw.at.state.copy(), kernel.site_table(grid, point, contingency)
        state[list(failed)] = kernel.OPEN
        n = kernel.load_relief(
            lp, grid, table, contingency, False, kernel.load_outputs(lp, grid, table, np.zeros(0))[0]
        )
        with network.borrowed() as nets, np.errstate(all="ignore"):
            status, _, bound = kernel.solve_state(lp, grid, nets, state, n, NOTHING_RELAXED, np.inf, 1e-6)
            parent = openings.remember(lp, nets[0], n, len(grid.site_bus), state, status, bound)
            for line in np.flatnonzero(state == kernel.MAY_OPEN):
                pivot = openings.pivot_of(nets[0], parent, line)
                quick, close = (openings.quick_bound(nets[0], parent, line, pivot, 1e-6, k) for k in (0, 1))
                claim = openings.opening_bound(lp, nets[0], parent, line, 1e-6)
                if claim > -math.inf:
                    value = draw.cost(contingency, failed | draw.opened | {line})
                    yield claim, quick, close, value, parent.by_line[openings.LAW, line], bound


def test_closed_form_bounds_hold():
    cases = [*map(random_grid, range(60)), *map(states.congested_grid, range(40))]
    found = [item for seed, case in enumerate(cases) for item in closed_form_bounds(case, seed)]
    claim, quick, close, value, law, parent = np.array(found).T
    assert (claim <= value + 1e-6).all() and (quick <= value + 1e-6).all() and (claim == math.inf).any()
    assert (quick <= close).all() and (close <= value + 1e-6).all() and (close > quick + 0.1).sum() >= 10
    updated = (np.abs(law) > 1e-6) & (claim < math.inf)
    assert (claim[updated] > 0.1).sum() >= 20 and (quick[updated] > 0.1).sum() >= 10
    # The check has teeth: it catches the bound raised a little, and the parent's bound with no update.
    assert (claim[updated] + 1e-4 > value[updated]).any() and (parent[updated] > value[updated] + 1e-6).any()


def test_a_halted_lp_gives_no_solution_and_no_false_bound(monkeypatch):
    draw, turn = Draw(states.congested_grid(0), 0, 0), questions._Work.turn
    asked = draw.at, draw.every, no_moves(len(draw.every))
    whole = draw.recourse.fixed(*asked)
    monkeypatch.setattr(questions._Work, "turn", lambda work, quota: work.halt() or turn(work, quota))
    halted = draw.recourse.fixed(*asked)
    assert np.isfinite(whole.value).any() and (halted.value == np.inf).all()
    assert (halted.bound <= whole.value + 1e-9).all()


def test_relief_makes_room_on_the_full_lines_and_changes_no_cost():
    gained = 0
    for seed in range(12):
        case = states.congested_grid(seed).with_study(max_preventive=0, max_corrective=0)
        if (result := pcts.solve(case.with_study(contingencies="none"))).objective is None:
            continue
        recourse = Recourse(case, list_contingencies(case), Network(case), Settings(), Monitor())
        energy, units, none = result.energy, case.generators, no_moves(len(recourse.everything))
        point = recourse.point(np.minimum(energy, units.p_min), energy, np.maximum(energy, units.p_max))
        moved = relieved(recourse.network, recourse.intact, point, Monitor())
        assert moved.energy.sum() == pytest.approx(energy.sum())
        full, costs = [], []
        for own in (point, moved):
            flows, at = (
                own.monitored[: len(case.lines)],
                Budgets(case).situation(own, case.lines.limit < 0, none, 0.0),
            )
            full.append(np.count_nonzero(np.abs(flows) > case.lines.limit - 1e-6))
            costs.append(recourse.fixed(at, recourse.everything, none).value)
        assert costs[1] == pytest.approx(costs[0], abs=1e-5)
        gained += full[1] < full[0]
    assert gained >= 3
