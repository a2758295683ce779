"""Small grid files for the readers' tests, and a comparison of cases."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from pcts.data.case import build
from pcts.io.read import read_draft

GRIDS = Path(__file__).parents[1] / "data" / "grids"
INPUTS = GRIDS.parent / "inputs"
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


def sample(name):
    return (INPUTS / name).read_text(encoding="utf-8")


def unpriced(path):
    """A grid with every unit at 1 $/MWh, whatever its file says of costs."""
    draft = read_draft(path, None)
    draft.cost_faults.clear()
    draft.columns["energy_cost"] = 1.0
    return build(draft)


def dc_flows(case, injection):
    """Each line's MW, from the balance at each bus and each line's own law."""
    lines, count = case.lines, len(case.lines)
    incidence = np.zeros((count, len(case.buses)))
    incidence[np.arange(count), lines.from_bus], incidence[np.arange(count), lines.to_bus] = 1, -1
    system = np.block(
        [[np.diag(lines.reactance), -incidence], [incidence.T, np.zeros((len(case.buses),) * 2)]]
    )
    return np.linalg.lstsq(system, np.r_[-case.base_mva * lines.shift, injection], rcond=1e-13)[0][:count]
