"""The evaluator of `.m` files."""

import numpy as np
import pytest
from grid_files import TRIANGLE, assert_same_case, edited, write
from hypothesis import given
from hypothesis import strategies as st

from pcts import InputError, read_case
from pcts.io.matlab.statements import evaluate

END = TRIANGLE.count("\n") + 1


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("x = [1 -2, 1 - 2, 1-2 1- 2 +3]", [[1, -2, -1, -1, -1, 3]]),
        ("x = [50/2 -50/2; sqrt(16) 2 * -3]", [[25, -25], [4, -6]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1d2, .5E+1, 1./[2 4]]", [[-4, 0.5, 64, 100, 5, 0.5, 0.25]]),
        ("x = [1 2 ... not a row\n 3; % it's ] here\n\n 4,5,6,]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1\n%{\n2\n%{\n3\n%}\n4\n%}\n5]", [[1], [5]]),
        ("a = [1 2]; x = [a (2) a(2)]'", [[1], [2], [2], [2]]),
        ("x = [1 2; 3 4]; x(:, [1 2]) = x(:, [2 1]); x(end, 1:2) = [7; 8]", [[2, 1], [7, 8]]),
        ("x = [1 2 3]; x(:, end) = 9; x(1) = Inf", [[np.inf, 2, 9]]),
        ("x = [1; 2]; y = x; y(1) = 5; s.t = x; u = s; u.t(2) = 6; x = [x s.t]", [[1, 1], [2, 2]]),
        ("a = [1 2]; x = [a; zeros(1, size(a, 2)); []]", [[1, 2], [0, 0]]),
        ("x = 1; if 0\n for i = 1:3\n x = 2;\n end\nelse x = 3; end", [[3]]),
        ("on = 1; if on, x = 2; elseif 1, x = 3; else, x = 4; end\nreturn\nx = 5", [[2]]),
        ("[a,b,c,d,e,f,g,h,i,j,k,x] = idx_brch;", [[14]]),
        ("define_constants; x = [PD ANGMIN RAMP_10 CT_TBRCH]", [[3, 12, 18, 3]]),
    ],
)
def test_values_are_matlabs(source, value):
    assert evaluate(source)[1]["x"].tolist() == value


def joined(parts):
    return st.builds("{}{}{}".format, parts, st.sampled_from(["+", " - ", "*", " * -"]), parts)


@given(st.recursive(st.integers(0, 9).map(str), lambda x: joined(x) | x.map("({})".format), max_leaves=12))
def test_arithmetic_agrees_with_python(formula):
    assert evaluate(f"x = [{formula} -1 {formula}];")[1]["x"].tolist() == [[eval(formula), -1, eval(formula)]]


def test_unit_conversions_are_applied(tmp_path):
    text = TRIANGLE + (
        "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...\n VA, BASE_KV] = idx_bus;\n"
        "ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);\n"
        "mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / ohms;\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3 * cos(acos(0.5));\n"
    )
    case = read_case(write(tmp_path, "a.m", text))
    assert case.buses.demand == pytest.approx([0, 0.015, 0.06])
    assert case.lines.reactance == pytest.approx(0.1 / 529)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(3, 1);",
        "k = rand(1); j = 2 * k; mpc.bus(:, 3) = j;",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(7) = 1;",
        "mpc.branch(2, :) = [];",
        "mpc.gen(mpc.gen(:, 9) > 0, 8) = 0;",
        "mpc.gencost = mpc.gencost * mpc.gencost';",
        "mpc.('baseMVA') = 10;",
        "mpc.reserves.cost = prices();",
        "[mpc.baseMVA, x] = deal(10, 1);",
        "for i = 1:3, mpc.bus(i, 3) = 0; end",
        "if nargin > 0, mpc.baseMVA = 10; end",
        "x = evalc('mpc.baseMVA = 10');",
        "system('touch ran');",
        "fix_loads;",
        "clear mpc",
        "mpc.bus = ones(1e9, 1e9);",
        "mpc.baseMVA = 1:1e300;",
        "mpc.bus = ones(2000, 1); mpc.bus = [mpc.bus] + mpc.bus' + mpc.bus';",
        "mpc.baseMVA = " + "(" * 5000 + "1" + ")" * 5000,
        "c = {1};" + "c = {c, c};" * 60 + "mpc.version = c;",
        "mpc.notes = {'cut short'",
        "mpc.notes = 'cut short",
    ],
    ids=lambda statement: statement[:40],
)
def test_a_statement_that_may_change_the_data_is_refused_with_its_line(tmp_path, statement):
    with pytest.raises(InputError, match=f"a.m: (reserves: )?line {END}: "):
        read_case(write(tmp_path, "a.m", TRIANGLE + statement + "\n"))


def test_statements_beside_the_data_do_no_harm(tmp_path):
    aside = "mpc.x = cellfun(@num2str, num2cell(mpc.bus'), 'a;b', 0); mpc.x(:) = 1:9; disp('done')\nend\n"
    case = read_case(write(tmp_path, "a.m", TRIANGLE + aside + "function mpc = other\nmpc.baseMVA = 1;"))
    assert_same_case(case, read_case(write(tmp_path, "b.m", TRIANGLE)))


def test_a_short_row_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 9: this row has 12 numbers, and those above have 13"):
        read_case(write(tmp_path, "a.m", edited(TRIANGLE, "30\t5\t", "30\t")))
