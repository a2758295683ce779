"""Outages named by their buses, and the rows that spreadsheets add around data."""

import pytest
from grid_files import GRIDS, INPUTS, edited, sample, write

from pcts import InputError, InputWarning, read_case, write_case

OFFERS = INPUTS / "ring_offers.csv"


@pytest.fixture
def outages(tmp_path):
    def read(text, name="a.con", grid=INPUTS / "ring.raw", offers=OFFERS):
        case = read_case(grid, offers=offers, contingencies=write(tmp_path, name, text))
        return ["+".join(failed) for failed in case.study.contingencies]

    return read


def block(*actions):
    return "\n".join(("COM it's a list", "CONTINGENCY 'A B' / first", *actions, "END", "END"))


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        ("trip line from bus 3 to bus 2 ckt '2 '", "l3"),
        ("DISCONNECT BRANCH FROM BUS 1 TO BUS 3 /* circuit 1 by default", "l4"),
        ("OPEN 'EAST 230' TO 'SOUTH  230.00' CIRCUIT 2", "l3"),
        ("REMOVE MACHINE '1' FROM BUS 4", "g3"),
        ("DISCONNECT BUS 4", "g3+l5+l6"),
    ],
)
def test_con_actions(outages, action, expected):
    assert outages(block(action), "a.txt") == [expected]


def test_three_windings_and_groups_of_sections(outages, tmp_path):
    star = {"grid": GRIDS / "star.raw", "offers": write(tmp_path, "o.csv", "id,cost\n1,1\n2,2")}
    assert outages(block("OPEN BRANCH FROM BUS 4 TO BUS 1 TO BUS 3"), **star) == ["t1.3+t1.1+t1.2"]
    assert outages(block("DISCONNECT THREEWINDING AT BUS 3 TO BUS 1 TO BUS 4"), **star) == ["t1.2"]
    start = "BEGIN MULTI-SECTION LINE DATA\n"
    grid = write(tmp_path, "a.raw", edited(sample("ring.raw"), start, start + "1,3,'&1',1,4\n"))
    assert outages(block("OPEN LINE FROM BUS 1 TO BUS 3 CKT &1"), grid=grid) == ["l6+l5"]


def test_circuits_keep_their_ids_in_a_case_file_and_are_counted_in_matpower(outages, tmp_path):
    grid = write(tmp_path, "a.raw", edited(sample("ring.raw"), "2, 3, '1 '", "2, 3, 'B'"))
    write_case(read_case(grid, offers=OFFERS), tmp_path / "a.json")
    action = block("OPEN LINE FROM BUS 2 TO BUS 3 CKT b")
    assert outages(action, grid=grid) == outages(action, grid=tmp_path / "a.json") == ["l2"]
    assert outages(sample("outages.con"), grid=INPUTS / "ring.m") == outages(sample("outages.con"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("From Bus Number;From Bus Name;To Bus Number;To Bus Name;Id\n3;SOUTH;2;EAST;2", ["l3"]),
        ("id,fbus,tbus,ckt\na,1,2,\na,3,4,1\nb,2,3,2.0", ["l1+l5", "l3"]),
        ("name,from,to\n-,-,-\na,1E+00,2\nb,3,4\nTotal,4,6", ["l1", "l5"]),
        ("Line,From,To\nthe chord,North,South", ["l4"]),
        ("name,from,to,ck,bus,unit\na,1,4,1,,\na,,,,2,1\nb,,,,4,g3", ["l6+g2", "g3"]),
        ("element,weight\n2-3(2),0.5\n4(1),0.25\nTotal,0.75", ["l3", "g3"]),
    ],
)
def test_tables_of_ends(outages, text, expected):
    assert outages(text, "a.csv") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (block("OPEN LINE FROM BUS 2 TO BUS 3 CKT 3"), "line 3: there is no circuit '3' .* has 1, 2"),
        (block("OPEN LINE FROM BUS 2 TO BUS 4"), "no circuit between the buses 2, 4"),
        (block("SET BUS 3 LOAD TO 0 MW"), "takes only the loss of a branch"),
        ("SINGLE BRANCH IN SUBSYSTEM 'A'\n" + block(), "needs a subsystem file"),
        (block("CONTINGENCY B"), "on line 2 has no END"),
        ("from,to\n2,3", "name one circuit"),
        ("line,from,to\nl1,1,3", "'l1' is not the branch between"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(outages, text, message):
    with pytest.raises(InputError, match=message):
        outages(text, "a.txt")


def test_the_direction_tells_two_circuits_with_one_id_apart(outages, tmp_path):
    grid = write(tmp_path, "a.raw", edited(sample("ring.raw"), "2, 3, '2 '", "3, 2, '1 '"))
    assert outages("from,to,ckt\n3,2,1\n2,3,1", "a.csv", grid) == ["l3", "l2"]


def test_an_outage_of_what_is_already_out(outages, tmp_path):
    grid = write(tmp_path, "a.raw", edited(sample("ring.raw"), "70.0, 0.0, 0.0, 0.0, 0.0, 1", "70.0,,,,, 0"))
    with pytest.warns(InputWarning, match="1 of the 6 contingencies"):
        assert "l4" not in outages(sample("outages.con"), grid=grid)


@pytest.mark.parametrize(
    "text",
    [
        "id;cost;p_max\n-;[EUR/MWh];(MW)\ng1;12;300\ng2;33;200\ng3;60;100\nGrand total;;600",
        "id,cost,p_max\nUnit,$ per MWh,MW\ng1,12,300\ng2,33,200\nSubtotal,,500\ng3,60,100",
        "id,cost,p_max\ng1,12,300\ng2,33,200\ng3,60,100\n,,600",
        "name,id,cost\nA,g1,12\nB,g2,33\nC,g3,60\nAverage,,35",
        "id,cost,note\n,$/MWh,as of May\ng1,12\ng2,33\ng3,60",
        "Bus Number,Id,cost\n1,1,12\n2,1,33\n4,1,60",
    ],
)
def test_offers_between_units_and_totals(tmp_path, text):
    units = read_case(INPUTS / "ring.raw", offers=write(tmp_path, "a.csv", text)).generators
    assert (units.energy_cost.tolist(), units.p_max.tolist()) == ([12, 33, 60], [300, 200, 100])


@pytest.mark.parametrize(
    ("text", "message"),
    [("bus,demand\n,kW\n2,40", "line 2: .* converts no units"), ("bus,demand\n2,40\n3,9\n,7", "line 4")],
)
def test_other_units_and_nameless_rows_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_case(INPUTS / "ring.m", demand=write(tmp_path, "a.csv", text))
