"""The cycle basis, PTDF and LODF of a case with every line closed. Rows and columns are in case order."""

import numpy as np
from scipy import sparse

from pcts.data.case import Case
from pcts.errors import InputError
from pcts.network import topology
from pcts.network.factors import Network
from pcts_kernels.arrays import Floats

MAX_BYTES = 8 * 2**30
"""Of a dense answer."""


def cycle_basis(case: Case) -> sparse.csr_array:
    """The fundamental cycles by lines: 1 where a cycle runs with a line's direction, -1 against it."""
    return topology.cycle_matrix(case)


def ptdf(case: Case) -> Floats:
    """Lines by buses: the flow per MW injected at a bus and withdrawn at the first bus of its island."""
    _check_size(case, "PTDF", len(case.buses))
    return Network(case.period(0)).dense(by_line=False)


def lodf(case: Case) -> Floats:
    """Lines by lines: column k is the share of line k's flow that each line gains when k opens.

    The diagonal is -1. The column of a line whose loss splits the grid is NaN.
    """
    _check_size(case, "LODF", len(case.lines))
    network = Network(case.period(0))
    gaps = network.dense(by_line=True)
    own = np.diagonal(gaps) * network.meshed
    gaps[~network.meshed] = 0.0
    gaps /= np.where(own != 0, -own, np.nan)
    return gaps


def _check_size(case: Case, name: str, columns: int) -> None:
    if (size := 8 * len(case.lines) * columns) > MAX_BYTES:
        raise InputError(
            f"{case.name}: its {name} is a dense array of {len(case.lines):,} by {columns:,} and would take "
            f"{size / 2**30:,.0f} GB, past the limit of {MAX_BYTES / 2**30:.0f} GB"
        )
