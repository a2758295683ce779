"""Small grid files for the readers' tests, and a comparison of cases."""

from dataclasses import fields
from pathlib import Path

import numpy as np

GRIDS = Path(__file__).parents[1] / "data" / "grids"
TRIANGLE = (GRIDS / "triangle.m").read_text(encoding="utf-8")
STAR = (GRIDS / "star.raw").read_text(encoding="utf-8")


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def assert_same_case(case, other):
    assert (case.base_mva, case.study) == (other.base_mva, other.study)
    for table in ("buses", "lines", "generators"):
        for field in fields(getattr(case, table)):
            ours, theirs = (getattr(getattr(side, table), field.name) for side in (case, other))
            np.testing.assert_equal(ours, theirs, err_msg=f"{table}.{field.name}")


def assert_finite(case):
    for table in (case.buses, case.lines, case.generators):
        for name, column in vars(table).items():
            if isinstance(column, np.ndarray):
                assert (column > -np.inf).all() if name.endswith("limit") else np.isfinite(column).all()
    assert all(curve is None or np.isfinite(curve).all() for curve in case.generators.cost_curves)
    assert np.isfinite([case.base_mva, case.study.shed_cost, case.study.switch_cost]).all()
