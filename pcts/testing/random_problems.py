"""Random small two-stage problems."""

import random
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.twostage.problem import Problem, Scenario

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_Pick = Callable[[Sequence[Any]], Any]

_COEFFICIENTS = (2.0, -3.0, 1.0, 0.0, -1.0, 3.0, -2.0, 1.5, 0.0, -2.5, 4.0, -0.7)
_COSTS = (-3.0, 2.0, -1.0, 5.0, 1.0, -4.0, 0.0, -2.5)
_BINARY = ((True, 0.0, 1.0),)
_INTEGER = (*_BINARY, (True, 0.0, 3.0), (True, -1.0, 1.0))
_CONTINUOUS = ((False, 0.0, 2.0), (False, -1.0, 1.5))


def two_stage_problems(
    *, max_variables: int = 3, max_scenarios: int = 3, continuous: bool = True
) -> "SearchStrategy[Problem]":
    """A hypothesis strategy for problems with at most `max_variables` in each stage, all of them bounded.

    A stage is binary, integer, mixed or continuous; with `continuous=False`, one of the first two. Rows are
    one-sided, ranged or equalities. Most problems are feasible, but not at every first stage.
    """
    strategies = optional_module("hypothesis.strategies", "testing", "two_stage_problems")
    _check_sizes(max_variables, max_scenarios)

    def problems(draw: Callable[..., Any]) -> Problem:
        def pick(options: Sequence[Any]) -> Any:
            return options[draw(strategies.sampled_from(range(len(options))))]

        return _problem(pick, max_variables, max_scenarios, continuous)

    strategy: SearchStrategy[Problem] = strategies.composite(problems)()
    return strategy


def random_problem(
    seed: int, *, max_variables: int = 3, max_scenarios: int = 3, continuous: bool = True
) -> Problem:
    """One problem of the kind that `two_stage_problems` draws, from a seed and without hypothesis."""
    _check_sizes(max_variables, max_scenarios)
    return _problem(random.Random(seed).choice, max_variables, max_scenarios, continuous)


def _check_sizes(variables: int, scenarios: int) -> None:
    if variables < 1 or scenarios < 1:
        raise InputError("max_variables and max_scenarios must be at least 1")


def _problem(pick: _Pick, max_variables: int, max_scenarios: int, continuous: bool) -> Problem:
    """The rows' sides are set round one point, with slack that makes the LP's corners fractional."""
    families = [_INTEGER, _BINARY]
    if continuous:
        families += [_INTEGER + _CONTINUOUS, _BINARY + _CONTINUOUS, _CONTINUOUS]
    sizes = [*range(1, max_variables + 1), *range(2, max_variables + 1)]
    first, x = _variables(pick, pick(families), pick(sizes))
    family, scenarios = pick(families), []
    for _ in range(pick(range(1, max_scenarios + 1))):
        own, y = _variables(pick, family, pick(sizes))
        matrix, sides = _rows(pick, np.concatenate((x, y)), pick(sizes))
        technology, recourse = np.hsplit(matrix, [len(x)])
        weight = pick((1.0, 0.5, 0.25, 0.3, 2.0, 1.0, 0.5, 0.0))
        scenarios.append(Scenario(weight=weight, technology=technology, recourse=recourse, **own, **sides))
    matrix, sides = _rows(pick, x, pick((0, 1, 0, 2)))
    return Problem(matrix=matrix, scenarios=scenarios, offset=pick((0.0, 10.0)), **first, **sides)


def _variables(pick: _Pick, family: Sequence[tuple[bool, float, float]], count: int) -> tuple[Any, Any]:
    integer, lower, upper = (
        np.array(part) for part in zip(*(pick(family) for _ in range(count)), strict=True)
    )
    point = lower + (upper - lower) * np.array([pick((0.0, 1.0, 0.4, 0.7)) for _ in range(count)])
    cost = [pick(_COSTS) for _ in range(count)]
    columns = {"cost": cost, "lower": lower, "upper": upper, "integer": integer}
    return columns, np.where(integer, point.round(), point)


def _rows(pick: _Pick, point: Any, count: int) -> tuple[Any, Any]:
    matrix = np.array([pick(_COEFFICIENTS) for _ in range(count * len(point))]).reshape(count, len(point))
    slack = (0.5, 1.5, 0.0, 0.3, 2.5, 0.75)
    lower, upper = matrix @ point, matrix @ point
    for row in range(count):
        kind = pick("LGLGLGLGRRLGLGLGREEX")
        lower[row] -= np.inf if kind in "LX" else 0.0 if kind == "E" else pick(slack)
        upper[row] += {"G": np.inf, "E": 0.0, "X": -2.0}[kind] if kind in "GEX" else pick(slack)
    return matrix, {"row_lower": lower, "row_upper": upper}
