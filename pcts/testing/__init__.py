"""Random problems and a cut checker, for testing cuts of your own. See docs/auditing.md."""

from pcts.testing.cut_check import check_cut, space
from pcts.testing.random_grids import grids, random_grid
from pcts.testing.random_problems import random_problem, two_stage_problems

__all__ = ["check_cut", "grids", "random_grid", "random_problem", "space", "two_stage_problems"]
