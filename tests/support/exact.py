"""The optimum of a small case whatever its reactances: `reference`, with rational shift factors.

No reactance reaches the MIP solver. Its answer is solved again as an LP with the binaries fixed, so the value
is the cost of a real schedule. If that is above the solver's claim, a binary leaked, and we search by LPs.
"""

from fractions import Fraction

import highspy
import numpy as np
import reference
from reference import INF, Copy

TIE = Fraction(1, 10**40)
"""Stands in for a reactance of 0."""
STATUS = highspy.HighsModelStatus


def solved(matrix, right):
    """Gauss-Jordan elimination on lists of fractions."""
    rows = [[*a, *b] for a, b in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot = next(i for i in range(k, len(rows)) if rows[i][k])
        rows[pivot], rows[k] = rows[k], rows[pivot]
        rows[k] = [value / rows[k][k] for value in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b if b else a for a, b in zip(row, rows[k], strict=True)]
    return [row[len(rows) :] for row in rows]


def factors(case, out):
    """Flows (lines, buses + 1) and angles times the base (buses, buses + 1), per MW at each bus.

    The last column is what the phase shifts give. The first bus of each island takes up the balance.
    """
    lines, count = case.lines, len(case.buses)
    free = sorted(set(range(count)) - {min(island) for island in reference.islands(case, out)})
    laplacian = [[Fraction(0)] * count for _ in range(count)]
    right = [[Fraction(bus == other) for other in range(count + 1)] for bus in range(count)]
    closed = {}
    for line in set(range(len(lines))) - set(out):
        a, b = int(lines.from_bus[line]), int(lines.to_bus[line])
        susceptance = 1 / (Fraction(lines.reactance[line]) or TIE)
        source = Fraction(case.base_mva) * Fraction(lines.shift[line])
        closed[line] = a, b, susceptance, source
        for near, far, sign in ((a, b, 1), (b, a, -1)):
            laplacian[near][near] += susceptance
            laplacian[near][far] -= susceptance
            right[near][count] += sign * susceptance * source
    angles = [[Fraction(0)] * (count + 1)] * count
    answer = solved([[laplacian[a][b] for b in free] for a in free], [right[a] for a in free])
    for bus, row in zip(free, answer, strict=True):
        angles[bus] = row
    flows = np.zeros((len(lines), count + 1))
    for line, (a, b, susceptance, source) in closed.items():
        drops = [near - far for near, far in zip(angles[a], angles[b], strict=True)]
        drops[count] -= source
        flows[line] = [susceptance * drop for drop in drops]
    return flows, np.array(angles, dtype=float)


class ExactMip(reference.Mip):
    def __init__(self):
        super().__init__()
        self.factors = {}

    def add_topology(self, case, out, weight):
        lines, limit = case.lines, case.study.angle_limit
        chosen, outputs, inflow = reference.add_injections(self, case, weight)
        if out not in self.factors:
            self.factors[out] = factors(case, out)
        flows, angles = self.factors[out]

        def within(low, row, high, *more):
            pairs = zip(row.tolist(), [*inflow, [(1, chosen)]], strict=True)
            terms = [(factor * value, column) for factor, bus in pairs for value, column in bus]
            if low > -INF:
                self.row(0, [*terms, *more, (-low, chosen)], INF)
            if high < INF:
                self.row(-INF, [*terms, *more, (-high, chosen)], 0)

        for island in reference.islands(case, out):
            self.row(0, [term for bus in island for term in inflow[bus]], 0)
            if limit is not None:
                offset = self.variable(-INF)
                for bus in island:
                    within(-limit * case.base_mva, angles[bus], limit * case.base_mva, (1, offset))
        forward = lines.limit if weight is None else lines.emergency_limit
        backward = lines.reverse_limit if weight is None else lines.emergency_reverse_limit
        for line in set(range(len(lines))) - out:
            within(-backward[line], flows[line], forward[line])
        return Copy(chosen, outputs, None, None)

    def solve(self, presolve):
        """Without `presolve`, by LPs alone: HiGHS's MIP solver can crash on these programs then."""
        binaries = np.flatnonzero([column[3] for column in self.columns]).astype(np.int32)
        highs = self.load(presolve, small_matrix_value=1e-12, mip_abs_gap=1e-7)
        claim = start = None
        if presolve:
            highs.run()
            if highs.getModelStatus() != STATUS.kOptimal:  # presolve can be wrong about this
                return self.solve(False)
            claim, start = (
                highs.getObjectiveValue(),
                np.array(highs.getSolution().col_value)[binaries].round(),
            )
        highs.changeColsIntegrality(len(binaries), binaries, np.zeros(len(binaries), dtype=np.uint8))
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)

        def search(lower, upper, best):
            highs.changeColsBounds(len(binaries), binaries, lower, upper)
            highs.run()
            if highs.getModelStatus() not in (STATUS.kOptimal, STATUS.kInfeasible):
                highs.clearSolver()
                highs.run()
            cost, x = highs.getObjectiveValue(), highs.getSolution().col_value
            if highs.getModelStatus() != STATUS.kOptimal or cost + 1e-8 * abs(cost) >= best[0]:
                return best
            values = np.array(x)[binaries]
            leak = abs(values - values.round()) * (lower < upper)
            if not leak.any():
                return cost, x
            chosen = np.arange(len(leak)) == leak.argmax()
            return search(lower, upper - chosen, search(lower + chosen, upper, best))

        best = (INF, None) if start is None else search(start, start, (INF, None))
        if claim is not None and best[0] <= claim + 1e-7 * max(abs(claim), 1):
            return best
        return search(*np.array(self.columns, dtype=float)[binaries, 1:3].T.copy(), best)


def optimum(case, model="pc-ts", presolve=True):
    """The least cost, to about one part in a million, or `inf` if the case is infeasible."""
    return reference.optimum(case, model, presolve, ExactMip)


def verdict(case, model, method, best):
    """Solve, and say what is amiss beside `best`, the optimum: (kind, detail), or None if nothing is."""
    import pcts

    try:
        result = pcts.solve(case, model=model, method=method, gap=1e-6, time_limit=20)
    except (pcts.SolverError, pcts.InputError) as error:
        return "error", str(error)
    detail = f"{result.status}, objective {result.objective}, bound {result.bound}, optimum {best}"
    slack = 1e-6 * abs(best) + 1e-4 if best < INF else 0
    if result.bound > best + slack:
        return "false infeasible" if result.bound == INF else "wrong bound", detail
    if result.status not in ("optimal", "infeasible"):
        return "short of optimal", detail
    if result.objective is not None and result.objective < best - 10 * slack:
        return "below the reference", detail
    return None
