"""Two-stage mixed-integer programs, with integers in both stages. See docs/twostage.md."""

from pcts.twostage.driver import CUTS, solve
from pcts.twostage.problem import Problem, Scenario
from pcts.twostage.smps.reader import read_smps
from pcts.twostage.solution import Result, write_result

__all__ = ["CUTS", "Problem", "Result", "Scenario", "read_smps", "solve", "write_result"]
