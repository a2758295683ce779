"""The cycle basis, PTDF and LODF of a case with every line closed. Rows and columns are in case order."""

import numpy as np
from scipy import sparse

from pcts.data.case import Case
from pcts.network import topology
from pcts.network.factors import factorise
from pcts_kernels.arrays import Floats


def cycle_basis(case: Case) -> sparse.csr_array:
    """The fundamental cycles by lines: 1 where a cycle runs with a line's direction, -1 against it."""
    return topology.cycle_matrix(case)


def ptdf(case: Case) -> Floats:
    """Lines by buses: the flow per MW injected at a bus and withdrawn at the first bus of its island."""
    return factorise(case).response[: len(case.lines), : len(case.buses)].copy()


def lodf(case: Case) -> Floats:
    """Lines by lines: column k is the share of line k's flow that each line gains when k opens.

    The diagonal is -1. The column of a line whose loss splits the grid is NaN.
    """
    buses, lines = len(case.buses), len(case.lines)
    gaps = factorise(case).response[:lines, buses : buses + lines]
    own = np.diagonal(gaps)
    return gaps / np.where(own != 0, -own, np.nan)
