"""Sequential convexification of a block by disjunctive cuts (Ayala 2014, sections 4.2, 4.3 and 8.2)."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcts.engine.branching import INTEGRALITY, fractional_splits
from pcts.engine.lp import Entries, Outcome
from pcts.engine.program import Program
from pcts.twostage.blocks import Block, entries_of, matrix_of
from pcts.twostage.oracle import Oracle
from pcts.twostage.subproblems import Linear, Question, linear_answer
from pcts_kernels.arrays import Floats

Term = tuple[Floats, Floats]
"""One term of a disjunction: lower and upper bounds on all columns."""

_CUTS = 10  # per call
_DEPTH = 1e-6  # a cut that is missed by less is not kept


class Row(NamedTuple):
    """`value @ v >= rhs` over a block's columns, and the LP point that it cuts off."""

    value: Floats
    rhs: float
    point: Floats


class Convexified(NamedTuple):
    """The last LP's answer, the new cuts, and the multiplier of every cut in it, old ones first."""

    linear: Linear
    rows: list[Row]
    duals: Floats


def convexify(
    oracle: Oracle, block: Block, question: Question, inherited: Sequence[Row], terms: int
) -> Convexified:
    """Add cuts until the LP at the point is integer, or no cut comes, or enough have.

    The Benders cut from that LP holds wherever its rows do: within the question's bounds.
    """
    rows, cost, outer = list(inherited), block.program.cost, oracle
    leaves: list[Term] = []
    while True:
        oracle = Oracle(_with_rows(block.program, rows), outer.check)
        relaxed = oracle.relax(cost, *question.pinned())
        answer, row = linear_answer(relaxed, block), None
        if answer.x is not None and not answer.whole and len(rows) < len(inherited) + _CUTS:
            if leaves and terms > 2:
                row = disjunctive_cut(oracle, leaves, answer.x)
            if row is None:
                leaves = partition(oracle, block, question, terms)
                row = disjunctive_cut(oracle, leaves, answer.x)
        outer.work += oracle.work
        if row is None:
            return Convexified(answer, rows[len(inherited) :], relaxed.duals[len(block.program.row_lower) :])
        rows.append(row)


def partition(oracle: Oracle, block: Block, question: Question, terms: int) -> list[Term]:
    """The leaves of a best-first tree on the recourse integers at the point, at most `terms` of them.

    A leaf that is infeasible at the point stays, since it may be feasible elsewhere in the box.
    """
    closed: list[Term] = []
    waiting = [(-np.inf, 0, question.lower, question.upper)]
    made = 1
    while waiting and made < terms:
        _, _, lower, upper = heapq.heappop(waiting)
        relaxed = oracle.relax(block.program.cost, *Question(question.at, lower, upper).pinned())
        solved = relaxed.outcome is Outcome.OPTIMAL
        splits = fractional_splits(relaxed.x, block.discrete, INTEGRALITY) if solved else []
        if not splits:
            closed.append((lower, upper))
            continue
        split = max(splits, key=lambda split: min(split.down, split.up))
        below, above = upper.copy(), lower.copy()
        below[split.variable], above[split.variable] = split.below, split.above
        heapq.heappush(waiting, (relaxed.bound, 2 * made, lower, below))
        heapq.heappush(waiting, (relaxed.bound, 2 * made + 1, above, upper))
        made += 1
    return closed + [(lower, upper) for _, _, lower, upper in waiting]


def disjunctive_cut(oracle: Oracle, terms: Sequence[Term], point: Floats) -> Row | None:
    """The cut-generating LP: the inequality that holds in every term and that the point misses most.

    With term t written G_t v >= h_t, `pi @ v >= pi_0` holds in it if pi = G_t' m_t and pi_0 <= h_t @ m_t for
    some m_t >= 0. The normalisation |pi|_1 <= 1 makes the violation the point's distance from the hull, and
    does not depend on how the rows are scaled. The right-hand side is proven afresh from the multipliers.
    """
    program, count = oracle.program, len(point)
    matrix, height = matrix_of(program), len(program.row_lower)
    identity = sparse.eye_array(count, format="csr")
    stacked = sparse.vstack((matrix, -matrix, identity, -identity), format="csr")
    sides = [np.concatenate((program.row_lower, -program.row_upper, lower, -upper)) for lower, upper in terms]
    finite = [np.flatnonzero(side > -np.inf) for side in sides]
    # Columns: pi+, pi-, the violation pi_0 - pi @ point, then each term's multipliers.
    common = sparse.block_array([[-identity, identity, None], [None, None, np.array([[-1.0]])]])
    slack = -(stacked @ point)
    own = [
        sparse.vstack((stacked[rows].T, (side + slack)[rows][np.newaxis]))
        for side, rows in zip(sides, finite, strict=True)
    ]
    norm = np.append(np.ones(2 * count), 0.0)[np.newaxis]
    whole = sparse.block_array(
        [[sparse.vstack([common] * len(terms)), sparse.block_diag(own)], [norm, None]], format="csr"
    )
    whole.data[abs(whole.data) < 1e-11] = 0.0
    whole.eliminate_zeros()
    cost, upper = np.zeros(whole.shape[1]), np.full(whole.shape[1], np.inf)
    cost[2 * count], upper[2 * count] = -1.0, 1e3  # the cap binds when every term is empty
    row_upper = np.append(np.tile(np.append(np.zeros(count), np.inf), len(terms)), 1.0)
    nothing = np.zeros(len(cost))
    generator = Oracle(
        Program(cost, nothing, upper, finite[0][:0], entries_of(whole), np.zeros(len(row_upper)), row_upper),
        oracle.check,
    )
    relaxed = generator.relax(cost, nothing, upper)
    oracle.work += generator.work
    if relaxed.outcome is not Outcome.OPTIMAL:
        return None
    pi = relaxed.x[:count] - relaxed.x[count : 2 * count]
    pi[abs(pi) < 1e-9] = 0.0
    rhs, position = np.inf, 2 * count + 1
    for term, rows in zip(terms, finite, strict=True):
        multipliers = np.zeros(stacked.shape[0])
        multipliers[rows] = relaxed.x[position : position + len(rows)]
        position += len(rows)
        rhs = min(
            rhs, oracle.bound(pi, *term, point, multipliers[:height] - multipliers[height : 2 * height])
        )
    return (
        Row(pi, float(rhs), point)
        if rhs - pi @ point > _DEPTH * max(abs(pi * point).max(), 1.0) * 2
        else None
    )


def _with_rows(program: Program, rows: Sequence[Row]) -> Program:
    start, position, value = program.matrix
    columns = [np.flatnonzero(row.value) for row in rows]
    matrix = Entries(
        np.concatenate((start, start[-1] + np.cumsum([len(c) for c in columns], dtype=np.int64))),
        np.concatenate((position, *columns)),
        np.concatenate((value, *(row.value[c] for row, c in zip(rows, columns, strict=True)))),
    )
    return replace(
        program,
        matrix=matrix,
        row_lower=np.concatenate((program.row_lower, [row.rhs for row in rows])),
        row_upper=np.concatenate((program.row_upper, np.full(len(rows), np.inf))),
    )
