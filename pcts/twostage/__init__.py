"""Two-stage mixed-integer programs, with integers in both stages. See docs/twostage.md."""

from pcts.twostage.problem import Problem, Scenario
from pcts.twostage.result import Result, write_result
from pcts.twostage.smps import read_smps
from pcts.twostage.solver import CUTS, solve

__all__ = ["CUTS", "Problem", "Result", "Scenario", "read_smps", "solve", "write_result"]
