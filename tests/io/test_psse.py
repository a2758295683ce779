"""PSS/E RAW in each revision, and RAWX."""

import contextlib
import json
import re

import numpy as np
import pytest
from grid_files import STAR, assert_same_case, edited, sample, unpriced, write

from pcts import InputError, read_case, write_case

RING = sample("ring.raw")
WINDING = "1.0, 0.0, 0.0, 150.0, 150.0, 150.0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0.0, 0.0, 0.0\n1.0, 0.0"


@pytest.fixture
def read(tmp_path):
    return lambda content, name="a.RAW": unpriced(write(tmp_path, name, content))


def in_revision(revision, table="", switch=""):
    """Three buses, written field by field from each revision's own layout."""
    new, ratings = revision >= 34, "90,95,99" + ",7" * 9 * (revision >= 34)
    buses = [
        f"{bus},'B{bus}',230,1," + ("1,1,1,1,0" if revision > 30 else f"{bus // 3},5,1,1,1,0,1")
        for bus in (1, 2, 3)
    ]
    nreg = ",0" * (revision == 35)
    sections = [
        *[["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "RATING SET 1"']] * new,
        buses,
        ["3,'1',1,1,1,50,9,3,9,2,9,1" + ",1" * (revision > 30) + ",0,0,0,0" * new],
        *[["3,'1',1,1,5"]] * (revision > 30),
        [
            f"1,'G',5,0,9,-9,1,0{nreg},100,0,1,0,0,1,1,100,80,10",
            f"2,'1',5,0,9,-9,1,0{nreg},100,0,1,0,0,1,0,100,80,10",
        ],
        [
            f"1,{end},'A',0,0.1,0,{'NAME' * new}{ratings},0,0,0,0,{on},1".replace("NAME", "'n',")
            for end, on in ((2, 1), (3, 0))
        ],
        *[[switch]] * new,
        [
            "2,3,0,'1',1,1,1,0,0,2,'T',1,1,1",
            "0,0.2,100",
            f"1.05,0,4,{ratings},0,0{nreg},1.1,0.9,1.1,0.9,33,{int(bool(table))},0,0",
            "1,0",
        ],
        *[[]] * (3 + (revision < 31)),
        [table],
    ]
    return f"0,100,{revision}\n\n\n" + "".join("\n".join([*lines, "0\n"]) for lines in sections) + "Q\n"


@pytest.mark.parametrize("revision", range(29, 36))
def test_every_revision_gives_the_same_grid(read, revision):
    table = "1, 1.0,1,0, 1.02,1.2,0\n1.1,2,0, 0,0,0" if revision >= 34 else "1, 1.0,1, 1.02,1.2, 1.1,2, 0,0"
    case = read(in_revision(revision, table))
    lines, units = case.lines, case.generators
    assert case.buses.demand.tolist() == [0, 0, 56]
    assert (lines.ids, lines.names, units.names) == (("l1", "l3"), ("1-2(A)", "2-3(1)"), ("1(G)",))
    assert lines.reactance == pytest.approx([0.1, 0.2 * 1.05 * 1.5])
    assert lines.shift == pytest.approx(np.radians([0, 4]))
    assert (lines.limit.tolist(), lines.emergency_limit.tolist()) == ([90, 90], [99, 99])
    assert (units.p_min.tolist(), units.p_max.tolist()) == ([10], [80])


@pytest.mark.parametrize(("written", "named"), [(30, 33), (33, 30), (33, 34), (34, 33), (34, 35), (35, 34)])
def test_a_wrong_revision_is_refused(read, written, named):
    with pytest.raises(InputError):
        read(edited(in_revision(written), f"0,100,{written}", f"0,100,{named}"))


@pytest.mark.parametrize("revision", [30, 33, 35])
def test_a_closing_zero_too_few_or_too_many_loses_nothing(read, revision):
    lines = in_revision(revision).split("\n")
    whole = read("\n".join(lines))
    for at in (at for at, line in enumerate(lines) if line == "0"):
        for zeros in ([], ["0", "0"]):
            with contextlib.suppress(InputError):
                assert_same_case(read("\n".join(lines[:at] + zeros + lines[at + 1 :])), whole)


@pytest.mark.parametrize("revision", [30, 33])
def test_a_missing_revision_is_inferred(read, revision):
    text = in_revision(revision)
    assert_same_case(read(edited(text, f"0,100,{revision}", "0,100")), read(text))


SPELLINGS = {
    "blanks": lambda text: text.replace(",", " "),
    "utf-16 and cr": lambda text: text.replace("\n", "\r").encode("utf-16"),
    "double quotes": lambda text: text.replace("'", '"'),
    "remarks": lambda text: text.replace("\n1, 2,", "\n@! I, J\n1, 2,").replace("1.0\n", "1.0 / it's so\n"),
    "no slash": lambda text: text.replace("0 / END", " 0 END"),
    "no shunt section": lambda text: re.sub("FIXED SHUNT DATA\n.*BEGIN ", "", text),
    "empty fields": lambda text: text.replace("1, 1, 1, 30.0, 0.0, 0.0,", ",,, 3.0D1,,,"),
    "buses by name": lambda text: text.replace("\n3, 4, '1 '", "\n'SOUTH       230.0', -4, '1 '"),
    "one title line": lambda text: text.replace("written by hand\n", ""),
    "quits early": lambda text: text[: text.index("0 / END OF TRANSFORMER")] + "Q\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(read, spelling):
    assert SPELLINGS[spelling](RING) != RING
    assert_same_case(read(SPELLINGS[spelling](RING)), read(RING))


@pytest.mark.parametrize("name", ["O'HARE", "KINGS' LYNN", "A/B, C", "JONES'"])
def test_names_hold_quotes_and_separators(read, name):
    assert read(edited(RING, "NORTH", name)).buses.names[0] == name


def test_three_windings(read):
    case = read(STAR)
    assert case.buses.ids == (1, 2, 3, 4, "t1")
    assert case.buses.demand.tolist() == [0, 50 + 4 + 2, 1.5, 20, 0]
    assert case.lines.ids == ("l1", "l2", "t1.1", "t1.2", "t1.3")
    # On 100 MVA the windings measure 0.3, 0.5 and 0.4 in pairs, so the star's legs are 0.1, 0.2 and 0.3.
    assert case.lines.reactance == pytest.approx([0.02, 0.05 * 1.05, 0.1 * 1.1, 0.2, 0.3])
    assert case.lines.shift == pytest.approx(np.radians([0, 3, 0, 0, 0]))
    assert case.lines.emergency_limit.tolist() == [140, 90, 100, 60, 40]
    assert read(edited(STAR, "'T3W',1", "'T3W',3")).lines.ids == ("l1", "l2", "t1.1", "t1.2")


@pytest.mark.parametrize(
    ("codes", "impedance", "windings", "reactance", "loss"),
    [
        ("1, 1, 1, 0.01", "0, 0.1", "1.1\n1.05", 0.1 * 1.1 * 1.05, 1),
        ("2, 2, 2, 3e5", "0, 0.1, 50", "253\n,0", 0.2 * 1.1, 0.3),
        ("3, 3, 1, 0", "6e6, 0.05, 200", "1, 253\n1, 0", 0.02 * 1.1, 0),
    ],
)
def test_the_units_of_a_transformer(read, codes, impedance, windings, reactance, loss):
    text = edited(edited(RING, "'1 ', 1, 1, 1, 0.0,", f"'1 ', {codes},"), "0.0, 0.1, 100.0", impedance)
    case = read(edited(text, WINDING, windings))
    assert (case.lines.reactance[5], case.buses.demand[0]) == pytest.approx((reactance, loss))


def test_a_correction_table_of_angles(read):
    assert read(in_revision(33, "1, -8,3, 0,1, 8,3")).lines.reactance[1] == pytest.approx(0.2 * 1.05 * 2)


def test_distributed_generation_and_switches(read):
    text = in_revision(35, switch=f"1,3,'@1',0.0001,55{',0' * 11},1,1,1,2,'S'")
    case = read(edited(text, ",1,1,0,0,0,0\n", ",1,1,0,6,0,1\n"))
    lines = case.lines
    assert case.buses.demand[2] == 50
    assert (lines.ids[2], lines.reactance[2], lines.limit[2], lines.switchable[2]) == ("s1", 0, 55, False)


@pytest.mark.parametrize(
    ("after", "added", "warning"),
    [
        ("BEGIN TWO-TERMINAL DC DATA\n", "'D',1,5,50\n1,2\n3,2\n", "1 two-terminal DC line"),
        ("BEGIN VSC DC LINE DATA\n", "'V',1,0.7\n1,1,1\n3,2,1\n", "1 VSC DC line"),
        ("BEGIN FACTS DEVICE DATA\n", "'F',1,2,1\n", "1 FACTS device"),
        ("BEGIN GENERATOR DATA\n", "3,'9'\n", "g1: the file gives them no capacity"),
        ("END OF INDUCTION MACHINE DATA\n", "1,'S',0,0\n1,'N',1,1\n0\n1,2,'1'\n0\n0\n0\n", "Substation data"),
    ],
)
def test_what_is_left_out_is_named(read, after, added, warning):
    assert any(warning in sentence for sentence in read(edited(RING, after, after + added)).ignored)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(RING, ", 33,", ", 26,"), "is PSS/E revision 26"),
        (edited(RING, ", 33, 0, 1, 60.0", " / PSS/E-36.0"), "is PSS/E revision 36"),
        (STAR[: STAR.index("1,3,4,")], "cut short"),
        (edited(STAR, "0.0,0.1,200.0\n", ""), "line 20: this transformer lacks some of its 4 lines"),
        (edited(RING, "\n3, 4, '1 '", "\n3, 7, '1 '"), "line 22: bus 7 is not in the list"),
        (edited(RING, "0.0, 0.2, 0.0, 150.0", "0.0, x, 0.0, 150.0"), "line 22: xpu must be a number"),
        (edited(in_revision(33), "1,5\n0\n", "1,5\n"), "no fixed shunt record"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_rawx_names_its_own_columns(read):
    tables = {
        "caseid": ("sbase rev", [50, 35]),
        "bus": ("name ibus", [["A", 1], ["B", 2]]),
        "load": ("pl ibus stat", [[9, 2, 1], [5, 2, 0]]),
        "generator": ("ibus pb pt", [[1, 0, 20]]),
        "acline": ("ibus jbus xpu rate1 gj", [[1, 2, 0.1, 30, 0.02]]),
    }
    network = {kind: {"fields": fields.split(), "data": data} for kind, (fields, data) in tables.items()}
    case = read(json.dumps({"network": network}), "a.rawx")
    assert (case.base_mva, case.buses.demand.tolist(), case.lines.limit.tolist()) == (50, [0, 10], [30])


def test_names_reach_a_case_file(read, tmp_path):
    write_case(case := read(STAR), tmp_path / "a.json")
    assert_same_case(read_case(tmp_path / "a.json"), case)
    assert case.lines.names[1:3] == ("2-3(1)", "1-3-4(1) winding 1")
