"""PSS/E and other formats through powerio."""

import sys

import numpy as np
import pytest
from grid_files import GRIDS, STAR, edited, write

from pcts import InputError, InputWarning, read_case


@pytest.fixture
def powerio():
    return pytest.importorskip("powerio")


@pytest.fixture
def read(tmp_path):
    offers = write(tmp_path, "offers.csv", "id,energy_cost\ng1,10\ng2,30")
    return lambda content, name="a.RAW": read_case(write(tmp_path, name, content), offers=offers)


@pytest.mark.parametrize(
    "content", [STAR, STAR.replace(",", " ").replace("\n", "\r").encode("utf-16")], ids=len
)
def test_a_raw_file(powerio, read, content):
    case = read(content)
    assert case.buses.ids == (1, 2, 3, 4, "t1")
    assert case.buses.demand.tolist() == [0, 50 + 4 + 2, 1.5, 20, 0]
    assert case.lines.ids == ("l1", "l2", "t1.1", "t1.2", "t1.3")
    # On 100 MVA the windings measure 0.3, 0.5 and 0.4 in pairs, so the star's legs are 0.1, 0.2 and 0.3.
    assert case.lines.reactance == pytest.approx([0.02, 0.05 * 1.05, 0.1 * 1.1, 0.2, 0.3])
    assert case.lines.shift == pytest.approx(np.radians([0, 3, 0, 0, 0]))
    assert case.lines.emergency_limit.tolist() == [140, 90, 100, 60, 40]
    assert (case.generators.p_min.tolist(), case.generators.p_max.tolist()) == ([0, 5], [150, 80])


def test_one_winding_out_of_service(powerio, read):
    assert read(edited(STAR, "'T3W',1", "'T3W',3")).lines.ids == ("l1", "l2", "t1.1", "t1.2")


def test_a_unit_whose_record_stops_before_its_capacity(powerio, read):
    with pytest.warns(InputWarning, match="g1: the file gives them no capacity"):
        read(edited(STAR, ",100.0,150.0,0.0,1,1.0", ""))


@pytest.mark.filterwarnings("ignore::pcts.errors.InputWarning")
@pytest.mark.parametrize(
    ("token", "suffix"),
    [
        ("psse34", "raw"),
        ("psse35", "raw"),
        ("psse-rawx", "rawx"),
        ("pslf", "epc"),
        ("powerworld", "aux"),
        ("xiidm", "xiidm"),
        ("powermodels-json", "json"),
        ("egret-json", "json"),
    ],
)
def test_other_formats_give_the_same_grid(powerio, read, token, suffix):
    case = read(powerio.emit(powerio.parse(GRIDS / "triangle.m"), token).text, f"a.{suffix}")
    assert sorted(case.buses.demand) == [0, 30, 120]
    assert (sorted(case.lines.limit), case.lines.reactance) == ([70, 100, 100], pytest.approx([0.1] * 3))
    assert case.generators.p_max.tolist() == [200, 160]


def test_costs_come_through(powerio, tmp_path):
    content = powerio.emit(powerio.parse(GRIDS / "triangle.m"), "powermodels-json").text
    units = read_case(write(tmp_path, "a.json", content)).generators
    assert (units.energy_cost.tolist(), units.fixed_cost.tolist()) == ([10, 30], [0, 5])


def test_a_closed_switch_is_a_tie(powerio, read):
    content = powerio.emit(powerio.parse(GRIDS / "triangle.m"), "psse35").text
    start = "BEGIN SYSTEM SWITCHING DEVICE DATA\n"
    lines = read(edited(content, start, f"{start}10,7,'1',0.0001,55{',0' * 11},1,1,1,2,'S'\n")).lines
    assert (lines.ids[3], lines.reactance[3], lines.limit[3], lines.switchable[3]) == ("s1", 0, 55, False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(STAR, ", 33,", ", 30,"), "is PSS/E revision 30"),
        (edited(STAR, ", 33, 0, 1, 50.00 /", " / PSS/E-29.0"), "is PSS/E revision 29"),
        (edited(STAR, ", 33, 0, 1, 50.00", ""), "names no PSS/E revision"),
        (edited(STAR, "0, 100", "1, 100"), "changes to another case"),
        (STAR[: STAR.index("1,3,4,")], "cut short"),
    ],
    ids=len,
)
def test_raw_files_that_powerio_would_misread(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_without_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match="install the 'formats' extra"):
        read(STAR)
