"""Answers for two-stage problems that owe nothing to the solver: a MILP solver's, and plain enumeration."""

import itertools
import math

import numpy as np
from scipy import optimize, sparse

from pcts.twostage import Result


def extensive(problem):
    """The whole problem, as the arguments of `scipy.optimize.milp`."""
    scenarios = problem.scenarios
    rows = [[problem.matrix] + [None] * len(scenarios)]
    rows += [[s.technology] + [s.recourse if other is s else None for other in scenarios] for s in scenarios]

    def joined(name):
        return np.concatenate([getattr(stage, name) for stage in (problem, *scenarios)])

    return {
        "c": np.concatenate([problem.cost, *(s.weight * s.cost for s in scenarios)]),
        "constraints": optimize.LinearConstraint(
            sparse.block_array(rows, format="csr"), joined("row_lower"), joined("row_upper")
        ),
        "bounds": optimize.Bounds(joined("lower"), joined("upper")),
        "integrality": joined("integer").astype(int),
    }


def as_result(problem, point):
    x, *recourse = np.split(point, np.cumsum([len(s.cost) for s in (problem, *problem.scenarios)])[:-1])
    cost = problem.offset + problem.cost @ x
    cost += sum(s.weight * s.cost @ y for s, y in zip(problem.scenarios, recourse, strict=True))
    return Result(
        status="optimal",
        objective=cost,
        bound=-math.inf,
        seconds=0.0,
        names=problem.names,
        first_stage=x,
        second_stage=tuple(recourse),
    )


def optimum(problem):
    """An optimal result, or None. The LP with its integers fixed removes the MILP solver's tolerance."""
    form = extensive(problem)
    found = optimize.milp(**form, options={"mip_rel_gap": 0.0, "presolve": False})
    if found.status == 2:
        return None
    bounds, whole = form["bounds"], form["integrality"] > 0
    fixed = optimize.Bounds(*(np.where(whole, found.x.round(), side) for side in (bounds.lb, bounds.ub)))
    return as_result(problem, optimize.milp(form["c"], constraints=form["constraints"], bounds=fixed).x)


def misses(form, points):
    """The most by which each point (one a row) misses a row, a bound or an integer."""
    rows, bounds = form["constraints"], form["bounds"]
    activity = points @ rows.A.T
    parts = rows.lb - activity, activity - rows.ub, bounds.lb - points, points - bounds.ub
    return np.hstack((*parts, abs(points - points.round()) * form["integrality"])).max(axis=1)


def all_solutions(problem):
    """Every feasible point of a problem in integers alone, as results."""
    form = extensive(problem)
    ranges = [range(int(a), int(b) + 1) for a, b in zip(form["bounds"].lb, form["bounds"].ub, strict=True)]
    points = np.array(list(itertools.product(*ranges)), dtype=float)
    return [as_result(problem, point) for point in points[misses(form, points) <= 1e-9]]


def assert_feasible(problem, result):
    point = np.concatenate((result.first_stage, *result.second_stage))
    assert misses(extensive(problem), point[None])[0] <= 2e-6
    assert math.isclose(as_result(problem, point).objective, result.objective, rel_tol=1e-9, abs_tol=1e-9)
