"""A damaged file gives a sound case or one line of InputError: no other error, warning or NaN."""

import io
import re
import warnings

import pytest
import scipy.io
from grid_files import GRIDS, STAR, TRIANGLE, assert_finite, sample, write
from hypothesis import given
from hypothesis import strategies as st

from pcts import InputError, InputWarning, read_case
from pcts.io.matlab.statements import evaluate

CASE = """{"format": "pcts-case", "version": 1, "name": "n", "base_mva": 100,
 "study": {"contingencies": [["l"], [7]], "weights": [1, 2], "max_preventive": 1, "switchable": ["l"]},
 "buses": [{"id": 1, "demand": 0, "name": "x"}, {"id": 2, "demand": 5}],
 "lines": [{"id": "l", "from": 1, "to": 2, "reactance": 0.1, "limit": 9, "switchable": true}],
 "generators": [{"id": 7, "bus": 1, "p_max": 10, "up_max": 2, "cost_curve": [[0, 0], [5, 9], [10, 30]]}]}"""
STATEMENTS = """define_constants; k = [1 2] * 2^-1;
if k(2), mpc.bus(1:end, [PD QD]) = mpc.bus(:, 3:4) / sqrt(4); end
mpc.gencost(1, :) = [1 0 0 3 0 0 5 50 9 99]; mpc.reserves.zones = ones(1, size(k, 2)); mpc.reserves.qty = k';
"""
JUNK = [*"[]{}();,:'\"%=+-*/^\n\0é", "", "NaN", "Inf", "-Inf", "1e308", "1e-320", "0", "-1", "2.5", "..."]
JUNK += ["null", "true", "[]", "{}", '"x"', "[[1]]", "end", "9" * 30]


def mat_file():
    scipy.io.savemat(file := io.BytesIO(), {"mpc": evaluate(TRIANGLE)[1]["mpc"]})
    return b"MATLAB".ljust(116) + file.getvalue()[116:]  # the header holds today's date


SAMPLES = {
    "path.json": CASE.encode(),
    "path.m": (TRIANGLE + STATEMENTS).encode(),
    "path.mat": mat_file(),
    "path.raw": STAR.encode(),
    "path.epc": sample("epc_series_parts.epc").encode(),
    "path.aux": sample("aux_fixed_cost.aux").encode(),
    "path.xiidm": sample("xiidm_current_limits.xiidm").encode(),
    "path.uct": (GRIDS / "regulated.uct").read_bytes(),
    "path.egret.json": sample("egret_named_buses.json").encode(),
    "path.powermodels.json": sample("powermodels_infinity.json").encode(),
    "contingencies.con": b"CONTINGENCY 'a'\n OPEN LINE FROM BUS 10 TO BUS 7 CKT 1\n TRIP BUS 20\nEND\nEND",
    "offers.csv": b'Title\nid;bus;cost;up_max;must_run\ng1;10;"1,5";2;yes\ng2;20;1.234;;0\n',
    "demand.csv": b"bus,demand (MW)\n10,1.5\n7,-3\n",
    "contingencies.csv": b"name,line,unit,weight\na,1,g2,0.5\nb,l2+l3,,1\n",
    "contingencies.m": b"function t = c\ndefine_constants;\nt = [1 0.5 CT_TBRCH 1 BR_STATUS CT_REP 0];",
}


def mangled(data, random):
    """Swap a few words or marks for junk, or change a few bytes."""
    parts = re.findall(rb'"\w*"|[\w.]+|.', data, re.DOTALL)
    solid = [at for at, part in enumerate(parts) if not part.isspace()]
    for _ in range(random.randint(1, 3)):
        at = random.choice(solid)
        if data.startswith(b"MATLAB"):
            parts[at] = random.randbytes(len(parts[at]))
        else:
            parts[at] = random.choice([random.choice(JUNK).encode(), parts[random.choice(solid)]])
    return b"".join(parts)


def outcome(folder, name, data):
    """The case, or None if the file was refused."""
    files = {"path": GRIDS / "triangle.m", name.partition(".")[0]: write(folder, name, data)}
    if units := {"path.raw": 2, "path.epc": 3, "path.xiidm": 3, "path.uct": 4}.get(name):
        files["offers"] = write(
            folder, "costs.csv", "id,cost" + "".join(f"\n{k + 1},1" for k in range(units))
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", InputWarning)
        try:
            case = read_case(**files)
        except InputError as error:
            assert str(error).isprintable()
            assert any(path.name in str(error) for path in files.values())
            return None
    assert_finite(case)
    return case


@pytest.mark.parametrize("name", SAMPLES)
@given(random=st.randoms(use_true_random=True))
def test_mangled_files(tmp_path_factory, name, random):
    for _ in range(10):
        outcome(tmp_path_factory.getbasetemp(), name, mangled(SAMPLES[name], random))


@pytest.mark.parametrize("name", SAMPLES)
def test_truncated_files(tmp_path, name):
    data = SAMPLES[name]
    assert outcome(tmp_path, name, data) is not None
    # Short of these points a file must be refused. Past them, what is left may be a whole file.
    whole = {"path.json": len(data), "path.mat": len(data), "path.m": data.find(b"];\n\nmpc.bus_name")}
    whole["path.raw"] = data.find(b"\n0 / END OF TRANSFORMER")
    whole |= dict.fromkeys(("path.epc", "path.xiidm", "path.egret.json"), len(data.rstrip()))
    for size in range(0, len(data), 1 + len(data) // 120):
        assert outcome(tmp_path, name, data[:size]) is None or size >= whole.get(name, 0)
