"""The JSON case format, text decoding and atomic writing."""

import json
import os
from pathlib import Path

import pytest
from grid_files import TRIANGLE, assert_same_case, edited, write
from hypothesis import given
from hypothesis import strategies as st

from pcts import Case, InputError, example, read_case, write_case
from pcts.io.grids.casefile import study_from_json, study_to_json
from pcts.io.text import files

CASE = """{"format": "pcts-case", "version": 1, "base_mva": 100,
 "buses": [{"id": 1, "demand": 0}, {"id": "b", "demand": 5}],
 "lines": [{"id": "l", "from": 1, "to": "b", "reactance": 0.1, "limit": 9}],
 "generators": [{"id": "g", "bus": 1, "p_max": 10, "energy_cost": 3}]}"""


@st.composite
def cases(draw):
    def column(values, size):
        return draw(st.lists(values, min_size=size, max_size=size))

    name = st.text(min_size=1).filter(str.strip) | st.integers(-9, 10**12)
    ids = draw(st.lists(name, min_size=8, max_size=8, unique_by=str))
    amount, signed = st.floats(0, 1e6), st.floats(-1e6, 1e6)
    limits = ("limit", "reverse_limit", "emergency_limit", "emergency_reverse_limit")
    offers = ("quadratic_cost", "up_cost", "down_cost", "up_max", "down_max")
    study = {
        "contingencies": st.sampled_from(["none", "n-1", [[ids[3]], [ids[4], ids[6]]]]),
        "spill_cost": st.none() | amount,
        "max_corrective": st.none() | st.integers(0, 3),
        "angle_limit": st.floats(0.1, 3),
        "switchable": st.sampled_from([[], ids[3:5]]),
        "all_on": st.booleans(),
    }
    return Case.from_arrays(
        name=draw(st.text()),
        bus_ids=ids[:3],
        bus_names=column(st.text(), 3),
        demand=column(signed, 3),
        line_ids=ids[3:6],
        from_bus=ids[:3],
        to_bus=[ids[1], ids[2], ids[0]],
        reactance=[0, -0.5, draw(st.floats(1e-6, 9))],
        shift=column(st.floats(-1, 1), 3),
        switchable=column(st.booleans(), 3),
        generator_ids=ids[6:],
        generator_bus=ids[:2],
        p_min=column(st.floats(-9, 0), 2),
        p_max=column(st.floats(0, 100), 2),
        energy_cost=column(signed, 2),
        fixed_cost=column(signed, 2),
        cost_curves=column(st.sampled_from([None, [[0, 1], [2, 2], [3, 7.5]]]), 2),
        must_run=column(st.booleans(), 2),
        study=draw(st.fixed_dictionaries({}, optional=study)),
        **{key: column(st.sampled_from([None, 5, 7.1, float("inf")]), 3) for key in limits},
        **{key: column(st.none() | amount, 2) for key in offers},
    )


@given(cases())
def test_write_then_read_is_the_identity(tmp_path_factory, case):
    path = tmp_path_factory.getbasetemp() / "identity.json"
    write_case(case, path)
    again = read_case(path)
    assert_same_case(case, again)
    assert (again.name, again.assumed) == (case.name, ())
    assert study_from_json(json.loads(json.dumps(study_to_json(case.study)))) == case.study


def test_the_manuals_case_file(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    case = read_case(write(tmp_path, "a.json", page.split("```json")[1].split("```")[0]))
    assert case.lines.emergency_reverse_limit.tolist() == [70, float("inf")]
    assert case.generators.up_cost.tolist() == [2, 4]


def test_examples():
    assert [len(example(name).buses) for name in ("four_bus", "six_bus", "ieee30")] == [4, 6, 30]
    assert_same_case(read_case("six_bus"), example("six_bus"))
    for reader in (example, read_case):
        with pytest.raises(InputError, match="did you mean 'ieee30'"):
            reader("ieee3")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"limit"', '"limt"', "line l: unknown key 'limt'; did you mean 'limit'"),
        ('"buses"', '"busses"', "did you mean 'buses'"),
        ('"limit": 9', '"limit": 9, "limit": 8', "'limit' appears twice in the object with id 'l'"),
        ('"limit": 9', '"limit": NaN', "line l: limit must be a number"),
        ('"demand": 5', '"demand": 1e999', "bus b: demand must be finite"),
        ('"demand": 5', '"demand": ' + "9" * 5000, "thousands of digits"),
        ('"demand": 5', '"demand": true', "bus b: demand must be a number"),
        (', "demand": 5', "", "bus b: demand is missing"),
        ('"id": "g", ', "", "generator number 1: id is missing"),
        ('"id": "g"', r'"id": "\ud800"', "not valid Unicode"),
        ('"version": 1', '"version": 3', "version 3 needs a newer pcts"),
        ('"version": 1', '"version": "1"', "version must be a whole number"),
        ("pcts-case", "pcts-result", "its format is 'pcts-result'"),
        ("100,", '100, "study": [],', "study: expected keys and values"),
        ("100,", "[" * 100_000, "nested past the limit"),
        ("}]}", "}]", "line 4, column .*ends too soon"),
        ('"format": "pcts-case"', '"_class": "pandapowerNet"', "no table of buses"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_files_are_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        read_case(write(tmp_path, "bad.json", edited(CASE, old, new)))


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(codec, line_end):
    assert files.decode(TRIANGLE.replace("\n", line_end).encode(codec)) == TRIANGLE


def test_another_code_page_can_be_named(tmp_path):
    path = write(tmp_path, "a.m", TRIANGLE.replace("Genève", "Тверь").encode("cp1251"))
    assert read_case(path, encoding="cp1251").buses.names[0] == "Тверь"
    assert read_case(path).assumed[0].startswith("encoding: Windows-1252")
    assert files.decode("é\n".encode() + "è".encode("cp1252")) == "é\nè"
    with pytest.raises(InputError, match="unknown encoding"):
        read_case(path, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b" \n", "empty"), (b"PK\x03\x04", "workbook"), (b"abc\0\0def", "not a text"), (b"hello", "not a grid")],
)
def test_what_is_not_a_grid(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_case(write(tmp_path, "file.dat", content))


def test_missing_and_oversized_files(tmp_path):
    for path in (tmp_path, tmp_path / "none.json"):
        with pytest.raises(InputError, match="cannot read it"):
            read_case(path)
    os.truncate(write(tmp_path, "big.m", ""), files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="past the limit of 256 MB"):
        read_case(tmp_path / "big.m")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield "new"
        raise KeyboardInterrupt

    path = write(tmp_path, "out.json", "old")
    with pytest.raises(KeyboardInterrupt):
        files.write_atomic(path, pieces())
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    with pytest.raises(InputError, match="cannot write it"):
        files.write_atomic(tmp_path / "no" / "out.json", "new")


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_a_write_keeps_links_and_permissions(tmp_path):
    path = write(tmp_path, "out.json", "old")
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    files.write_atomic(tmp_path / "link", "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)
