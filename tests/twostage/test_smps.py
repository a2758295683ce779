"""The SMPS reader: each feature on small files, round trips, mangled files, and published optima."""

import math
from pathlib import Path

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from twostage_reference import assert_feasible, extensive

from pcts import InputError, InputWarning
from pcts.testing import two_stage_problems
from pcts.twostage import read_smps, solve
from pcts.twostage.smps import reader

BAKERY = Path(__file__).parents[1] / "data" / "smps" / "bakery"
TEXTS = {kind: BAKERY.with_suffix(f".{kind}").read_text() for kind in ("cor", "tim", "sto")}
# Two ovens and flour for five batches; when busy, five loaves are bought in.
COST = 2 * 10 + 20 * 0.5 + 0.25 * 2 + 0.75 * (5 + 5 * 2)


def read(folder, codec="utf-8", **texts):
    for kind, text in (TEXTS | texts).items():
        (folder / f"a.{kind}").write_bytes(text.encode(codec))
    return read_smps(folder / "a.cor")


def edited(kind, old, new):
    assert old in TEXTS[kind]
    return {kind: TEXTS[kind].replace(old, new)}


def stoch(*lines):
    return {"sto": "\n".join(("STOCH", *lines, "ENDATA"))}


def content(problem):
    form = extensive(problem)
    rows, bounds = form["constraints"], form["bounds"]
    parts = form["c"], rows.A.toarray().ravel(), rows.lb, rows.ub, bounds.lb, bounds.ub, form["integrality"]
    return np.concatenate((*parts, [problem.offset])).tolist()


def outcomes(problem):
    """Each scenario's weight, orders, hours a batch and price of bread."""
    return [(s.weight, s.row_lower[2], s.recourse[0, 0], s.cost[1]) for s in problem.scenarios]


def test_the_bakery():
    result = solve(read_smps(BAKERY.with_suffix(".cor")), gap=0)
    assert result.objective == pytest.approx(COST)
    assert result.to_json()["first_stage"] == {"OVENS": 2, "FLOUR": pytest.approx(20)}


SPELLINGS = {
    "free": lambda text: "\n".join(
        " " * line.startswith(" ") + " ".join(line.split()) for line in text.split("\n")
    ),
    "tabs": lambda text: text.replace("    ", "\t"),
    "no indent": lambda text: "\n".join(line.strip() for line in text.split("\n")),
    "all indented": lambda text: "\n".join(" " + line for line in text.split("\n")),
    "dollar comments": lambda text: text.replace("\n", "   $ a note, 2\n"),
    "comments with no space": lambda text: text.replace(".0\n", ".0 $note 1\n").replace("\n", "\n# 1\n", 3),
    "dollars in names": lambda text: text.replace("ORDERS", "$RDERS").replace("BATCHES", "$ATCH$S"),
    "text after the end": lambda text: text + "Written for a bakery.\n",
    "lazy rows": lambda text: text.replace(" G  ORDERS", "LAZYCONS\n G  ORDERS"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines and comments": lambda text: text.replace("\n", "\n\n* é\n"),
    "lower case": str.lower,
    "fortran numbers": lambda text: text.replace("55.0", "5.5D+1").replace("0.25", ".25"),
    "spaces in names": lambda text: text.replace("BATCHES", "BA TC S").replace("ORDERS", "OR ERS"),
    "free, but aligned like a name with spaces": lambda text: text.replace(
        "OVENS     HOURS             -4.0", "OVENS     HOURS -4"
    ),
    "unnamed vectors": lambda text: text.replace("RHS       BUDGET", "          BUDGET").replace(
        "BND", "   "
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, spelling):
    texts = {kind: SPELLINGS[spelling](text) for kind, text in TEXTS.items()}
    assert content(read(tmp_path, **texts)) == content(read(tmp_path))


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, codec):
    problem = read(tmp_path, codec, **{kind: text.replace("OVENS", "ÖFEN ") for kind, text in TEXTS.items()})
    assert problem.names == ("ÖFEN", "FLOUR") and content(problem) == content(read(tmp_path))


def test_finding_the_files(tmp_path):
    names = {"cor": "X.COR", "tim": "X.time", "sto": "other name.sto"}
    for kind, name in names.items():
        (tmp_path / name).write_text(TEXTS[kind])
    with pytest.raises(InputError, match=r"X\.COR: no stoch file 'X\.sto' beside it"):
        read_smps(tmp_path / "X.COR")
    (tmp_path / "list.smps").write_text("other name.sto\nX.COR\n\nX.time\n")
    assert content(read_smps(tmp_path / "list.smps")) == content(read_smps(BAKERY.with_suffix(".sto")))
    for name, message in (("list.smps", "expected three lines"), ("X.txt", "expected an SMPS file")):
        (tmp_path / name).write_text("X.COR")
        with pytest.raises(InputError, match=message):
            read_smps(tmp_path / name)


def test_an_explicit_time_file(tmp_path):
    rows = " BUDGET A\n HOURS B\n STOCK B\n ORDERS B\n"
    columns = " BOUGHT B\n OVENS A\n FLOUR A\n BATCHES B\n"
    text = f"TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n{rows}COLUMNS\n{columns}ENDATA"
    assert content(read(tmp_path, tim=text)) == content(read(tmp_path))


def test_a_scenario_inherits_from_its_parent(tmp_path):
    lines = (
        "SCENARIOS",
        " SC A 'ROOT' .5 T",
        " RHS ORDERS 7",
        " BATCHES HOURS 2",
        " SC B A .25 T",
        " RHS ORDERS 8",
    )
    problem = read(tmp_path, **stoch(*lines, " SC C B .25 T", " BOUGHT COST 3"))
    assert outcomes(problem) == [(0.5, 7, 2, 2), (0.25, 8, 2, 2), (0.25, 8, 2, 3)]


def test_independent_entries_and_blocks_multiply(tmp_path):
    independent = "INDEP DISCRETE", " BOUGHT COST 3 T .5", " BOUGHT COST 4 .5"
    blocks = (
        "BLOCKS DISCRETE",
        " BL B T .25",
        " RHS ORDERS 7",
        " BATCHES HOURS 2",
        " BL B T .75",
        " RHS ORDERS 8",
    )
    expected = [(0.125, 7, 2, 3), (0.375, 8, 2, 3), (0.125, 7, 2, 4), (0.375, 8, 2, 4)]
    assert outcomes(read(tmp_path, **stoch(*independent, *blocks))) == expected


@pytest.mark.parametrize(("mode", "orders"), [("REPLACE", 2), ("ADD", 32), ("MULTIPLY", 60)])
def test_ways_to_change_the_core(tmp_path, mode, orders):
    problem = read(tmp_path, **stoch(f"INDEP DISCRETE {mode}", " RHS ORDERS 2 T 1"))
    assert outcomes(problem) == [(1, orders, 1.5, 2)]


def test_random_bounds_new_entries_and_first_stage_costs(tmp_path):
    first = " SC A ROOT .5 T", " UP BND BATCHES 2", " FLOUR ORDERS 6", " OVENS COST 20", " RHS COST -8"
    problem = read(tmp_path, **stoch("SCENARIOS", *first, " SC B ROOT .5 T", " FX BND BOUGHT 1"))
    found = [(s.lower[1], s.upper.tolist(), s.technology[2, 1]) for s in problem.scenarios]
    assert found == [(0, [2, math.inf], 6), (1, [8, 1], 0)]
    assert (problem.cost[0], problem.offset) == (15, 4)


@pytest.mark.parametrize(
    ("kind", "size", "expected"),
    [("G", -3, (20, 23)), ("L", 3, (17, 20)), ("E", 3, (20, 23)), ("E", -3, (17, 20))],
)
def test_ranges_follow_a_random_right_hand_side(tmp_path, kind, size, expected):
    core = (
        TEXTS["cor"].replace("G  ORD", f"{kind}  ORD").replace("BOUNDS", f"RANGES\n R ORDERS {size}\nBOUNDS")
    )
    quiet = read(tmp_path, cor=core).scenarios[0]
    assert (quiet.row_lower[2], quiet.row_upper[2]) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("FR BND FLOUR", (-math.inf, math.inf, False)),
        ("MI BND FLOUR", (-math.inf, math.inf, False)),
        ("BV BND FLOUR 0", (0, 1, True)),
        ("UI BND FLOUR 1e30", (0, math.inf, True)),
        ("LI BND FLOUR -2", (-2, math.inf, True)),
        ("FX BND FLOUR 2", (2, 2, False)),
    ],
)
def test_bound_types(tmp_path, line, expected):
    problem = read(tmp_path, **edited("cor", "ENDATA", f" {line}\nENDATA"))
    assert (problem.lower[1], problem.upper[1], problem.integer[1]) == expected


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (" UP BND       BATCHES            8.0\n", "", "no bound are binary"),
        (" UP BND       BATCHES            8.0", " LO BND BATCHES 1", None),
        ("BOUNDS", " OTHER ORDERS 7\nBOUNDS", "first RHS vector"),
        ("BOUNDS", " RHS NOWHERE 7\nBOUNDS", "not declared"),
        ("HOURS             -4.0", "HOURS -4.0 four hours", "text after"),
        ("ROWS", "OBJSENSE\n MAX\nROWS", "minus the maximum"),
        ("ENDATA", "ENDATA\nBOUNDS\n UP BND FLOUR 1\nENDATA", "after ENDATA"),
    ],
)
def test_the_core_means_what_it_does_to_highs(tmp_path, recwarn, old, new, warning):
    texts = edited("cor", old, new)
    form = extensive(read(tmp_path, **texts, **stoch("SCENARIOS", " SC ONLY ROOT 1 TOMORROW")))
    said = [str(one.message) for one in recwarn if one.category is InputWarning]
    assert [warning in text for text in said] == [True] * bool(warning)
    (tmp_path / "core.mps").write_text(texts["cor"].replace(" four hours", ""))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "core.mps"))
    theirs = highs.getLp()
    assert form["c"].tolist() == [int(theirs.sense_) * cost for cost in theirs.col_cost_]
    assert (form["bounds"].lb.tolist(), form["bounds"].ub.tolist()) == (theirs.col_lower_, theirs.col_upper_)
    assert form["constraints"].lb.tolist() == theirs.row_lower_


MANY = ["INDEP DISCRETE"] + [
    f" {column} {row} {value} T .1"
    for column in ("OVENS", "FLOUR", "BATCHES", "BOUGHT")
    for row in ("HOURS", "STOCK", "ORDERS")
    for value in range(10)
]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (edited("tim", "ENDATA", " BOUGHT ORDERS LATER\nENDATA"), r"a\.tim: it has 3 stages"),
        (stoch("INDEP NORMAL", " RHS ORDERS 30 T 4"), r"a\.sto: line 2: INDEP 'NORMAL' is not a discrete"),
        (stoch("BLOCKS MVNORMAL"), "continuous"),
        (stoch(*MANY), "about 1e12 scenarios, past the limit of 100,000"),
        (stoch("CHANCE"), "does not read a section 'CHANCE'"),
        (edited("sto", "0.75", "0.25"), "sum to 0.5, not 1"),
        (edited("sto", "0.75", "75"), "between 0 and 1"),
        (
            edited("sto", "0.75", "0,75"),
            "line 5: expected a number, not '0,75'; write it with a decimal point",
        ),
        (edited("sto", "ORDERS", "BUDGET"), "'RHS BUDGET' is in the first stage"),
        (edited("sto", "RHS ", "FLOR"), "no column or right-hand side 'FLOR'"),
        (edited("sto", "BUSY      ROOT", "BUSY      ROTT"), "the parent 'ROTT'"),
        (edited("sto", " SC BUSY", "*SC BUSY"), "two values in one outcome"),
        (
            stoch("INDEP", " RHS ORDERS 1 T 1", "BLOCKS", " BL B T 1", " RHS ORDERS 2"),
            "two independent places",
        ),
        (edited("cor", "ENDATA", ""), r"a\.cor: the file ends before its ENDATA"),
        (edited("cor", "ROWS", "OBJSENSE\n BEST\nROWS"), "must be MIN or MAX"),
        (edited("cor", "HOURS             -4.0", "HOURS -4.0 STOCK"), "one or two pairs"),
        (edited("cor", "ENDATA", "QUADOBJ\n FLOUR FLOUR 1\nENDATA"), "does not read a section 'QUADOBJ'"),
        (edited("cor", "ENDATA", "QSECTION COST\n FLOUR FLOUR 1\nENDATA"), "a section 'QSECTION'"),
        (edited("cor", " UP BND       OVENS", " SC BND       OVENS"), "the bound type 'SC'"),
        (edited("cor", "OVENS              3.0", "OVENS -3"), "state its lower bound"),
        (edited("cor", "-4.0", "nan"), "line 12: expected a number"),
        (edited("cor", "-4.0", "1e15"), "past the limit"),
        (edited("cor", "FLOUR     STOCK", "FLOUR     COST"), "two values in row 'COST'"),
        (
            edited("cor", "ORDERS             1.0", "BUDGET 1"),
            "row 'BUDGET' holds the second-stage column 'BOUGHT'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_say_why(tmp_path, texts, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **texts)


def test_the_limit_on_size(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_NUMBERS", 20)
    with pytest.raises(InputError, match="its 2 scenarios hold 22 numbers, past the limit of 20"):
        read(tmp_path)


def written(problem):
    """A problem of one scenario, with all of that scenario's entries in the stoch file."""
    form, count, height = extensive(problem), len(problem.cost), len(problem.row_lower)
    rows, bounds, matrix = form["constraints"], form["bounds"], form["constraints"].A.toarray()
    core = [
        "NAME",
        "ROWS",
        " N Z",
        *(f" {'L' if low == -np.inf else 'G'} R{i}" for i, low in enumerate(rows.lb)),
    ]
    core += ["COLUMNS", *(f" C{j} Z {cost}" for j, cost in enumerate(form["c"]))]
    core += [f" C{j} R{i} {matrix[i, j]}" for i, j in zip(*np.nonzero(matrix[:height]), strict=True)]
    sides = list(enumerate(zip(rows.lb, rows.ub, strict=True)))
    core += [
        "RHS",
        f" B Z {-problem.offset}",
        *(f" B R{i} {b if a == -np.inf else a}" for i, (a, b) in sides),
    ]
    core += ["RANGES", *(f" S R{i} {b - a}" for i, (a, b) in sides if b - a < np.inf), "BOUNDS"]
    for j, (low, high, whole) in enumerate(zip(bounds.lb, bounds.ub, form["integrality"], strict=True)):
        core += [f" LO D C{j} {low}", f" {'UI' if whole else 'UP'} D C{j} {high}"]
    entries = [f" C{j} R{i} {matrix[i, j]}" for i, j in zip(*np.nonzero(matrix), strict=True) if i >= height]
    time = f"TIME\nPERIODS\n C0 Z A\n C{count} R{height} B\nENDATA"
    return {"cor": "\n".join((*core, "ENDATA")), "tim": time} | stoch("SCENARIOS", " SC S ROOT 1 B", *entries)


@given(problem=two_stage_problems(max_scenarios=1))
def test_write_then_read_is_the_identity(tmp_path_factory, problem):
    again = read(tmp_path_factory.mktemp("smps"), **written(problem))
    assert content(again) == pytest.approx(content(problem), abs=1e-12)


@pytest.mark.parametrize("kind", TEXTS)
def test_every_truncation_is_refused(tmp_path, kind):
    for length in range(0, len(TEXTS[kind].rstrip()), 3):
        with pytest.raises(InputError):
            read(tmp_path, **{kind: TEXTS[kind][:length]})


WORDS = sorted({word for text in TEXTS.values() for word in text.split()})
WORDS += [
    "",
    " ",
    "\n",
    "nan",
    "inf",
    "-inf",
    "1e999",
    "-1",
    "0",
    "1e19",
    "\0",
    "²",
    "BL",
    "INDEP",
    "BLOCKS",
    "RANGES",
]


@pytest.mark.filterwarnings("ignore::pcts.errors.InputWarning")
@settings(max_examples=12 * settings().max_examples)
@given(data=st.data())
def test_a_mangled_file_is_refused_or_read_to_finite_numbers(tmp_path_factory, data):
    kind = data.draw(st.sampled_from(sorted(TEXTS)))
    lines = [line.split(" ") for line in TEXTS[kind].split("\n")]
    for _ in range(data.draw(st.integers(1, 2))):
        place = data.draw(st.integers(0, len(lines) - 1))
        words = [k for k, word in enumerate(lines[place]) if word]
        if words and data.draw(st.booleans()):
            lines[place][data.draw(st.sampled_from(words))] = data.draw(st.sampled_from(WORDS))
        else:
            lines[place] = list(data.draw(st.sampled_from(lines)))
    try:
        problem = read(tmp_path_factory.getbasetemp(), **{kind: "\n".join(map(" ".join, lines))})
    except InputError as error:
        assert "\n" not in str(error) and "a." in str(error)
    else:
        assert not np.isnan(content(problem)).any()


@pytest.mark.parametrize(
    ("file", "value", "gap"),
    [
        ("scip/sslp_5_25_5.smps", -100.6, 1e-4),
        ("siplib/sslp_5_25_50.cor", -121.6, 1e-4),
        ("siplib/farmer.cor", -108_389.9994, 1e-4),
        ("lands/LandS.cor", 397.7513, 1e-4),
        ("scip/pltexpA2_16.smps", -9.663308, 1e-4),
        ("scip/4node1.smps", 480.9, 1e-4),
        (
            "siplib/sizes3.cor",
            226_191.4037,
            0.02,
        ),  # by SCIP's own reader; SIPLIB's original data give 224,434
        ("siplib/dcap233_200.cor", 1834.5654, 0.2),
    ],
)
def test_published_optima(shared, file, value, gap):
    problem = read_smps(shared / "smps" / file)
    result, digits = solve(problem, gap=gap), 2e-7 * abs(value)
    assert result.status == "optimal" and result.bound - digits <= value <= result.objective + digits
    assert_feasible(problem, result)


def test_four_stages_are_refused(shared):
    with pytest.raises(InputError, match="4 stages"):
        read_smps(shared / "smps/scip/pltexpA4_6.smps")
