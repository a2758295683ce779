"""Whether results fit their case, and how full their flows leave the lines."""

from collections.abc import Sequence

import numpy as np

from pcts.checker import verify
from pcts.data import checks
from pcts.data.case import Case
from pcts.data.result import Result
from pcts.errors import InputError
from pcts_kernels.arrays import Floats


def require_valid(case: Case, results: Result | Sequence[Result]) -> list[Result]:
    """The results as a list. A schedule that does not fit the case would give flows that mean nothing."""
    results = [results] if isinstance(results, Result) else list(results)
    for result in results:
        if result.objective is None:
            continue
        found = verify(case, result)
        if found or result.generator_ids != case.generators.ids:
            cause = checks.shown(found[0], 200) if found else "its units are not in case order"
            with checks.located(case.name):
                raise InputError(f"the {result.model} result does not fit this case: {cause}")
    return results


def loading(flows: Floats, limit: Floats, reverse_limit: Floats) -> Floats:
    """Each flow as a share of the limit in its direction. NaN where there is no such limit."""
    rating = np.where(flows >= 0, limit, reverse_limit)
    return np.abs(flows) / np.where(np.isfinite(rating) & (rating > 0), rating, np.nan)
