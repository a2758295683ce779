"""The disjunctive LP with held sites left out, against the one that has them all."""

import numpy as np
import pytest
import states

import pcts
from pcts.methods.auto import hull, separation
from pcts_kernels.search.cuts import box_value


class Whole(hull.Hull):
    def _add_loose_sites(self, point):
        self._add_sites(np.ones(len(self._row), dtype=bool), point)


def test_leaving_out_held_sites_changes_neither_the_value_nor_the_depth_of_the_prices(monkeypatch):
    left_out = []

    class Compared(hull.Hull):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.whole = Whole(*arguments)

        def learn(self, *arguments):
            self.whole.learn(*arguments)
            return super().learn(*arguments)

        def propose(self, at):
            ours, full = super().propose(at), self.whole.propose(at)
            assert (ours is None) == (full is None)
            if ours is not None:
                paid = box_value(self._grid, at.point, np.array([self._contingency]), ours.price[None])[0]
                assert ours.value == pytest.approx(full.value, rel=1e-6, abs=1e-4)
                assert ours.threshold - paid == pytest.approx(ours.value, rel=1e-6, abs=1e-4)
                left_out.append(np.count_nonzero(self._reach[self._row == 0]))
                self.check_no_block_beats_the_threshold(at, ours)
            return ours

        def check_no_block_beats_the_threshold(self, at, ours):
            """With each site free over its whole range, and paying its price."""
            free = Whole(self._recourse, self._contingency, at.point)
            for old in self._blocks.values():
                block = free._add_block(old.opened)
                if old.relief:
                    free._add_relief(block, np.array(sorted(old.relief)))
                free._add_limits(block, *np.array(list(old.rows)).T)
            free._enter(at)
            sites, lp = len(free._row), free._lp
            lp.set_row_bounds(free._row, np.full(sites, -np.inf), np.full(sites, np.inf))
            for block in free._blocks.values():
                lp.set_costs(block.columns[gaps(block, self._grid) :][:sites], ours.price)
            assert lp.cost @ lp.solve().x + ours.price @ free._base >= ours.threshold - 1e-4

    monkeypatch.setattr(hull, "_MAX_AGE", 10**9)  # so that both keep the same topologies
    monkeypatch.setattr(separation, "Hull", Compared)
    for seed in range(40):
        pcts.solve(states.congested_grid(seed), gap=1e-5)
    pcts.solve(pcts.example("ieee30").with_study(max_preventive=0, max_corrective=1), gap=1e-4)
    assert np.count_nonzero(left_out) >= 10


def gaps(block, grid):
    """How many free columns come before a fresh block's outputs."""
    return np.count_nonzero(block.controls >= len(grid.demand))
