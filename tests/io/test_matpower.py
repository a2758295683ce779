"""MATPOWER's conventions, each on a small change to one grid."""

import io
import zlib

import numpy as np
import pytest
import scipy.io
from grid_files import GRIDS, TRIANGLE, assert_same_case, edited, write
from hypothesis import given
from hypothesis import strategies as st

from pcts import Case, InputError, InputWarning, read_case
from pcts.io.matlab.statements import evaluate
from pcts.io.text import files

pytestmark = pytest.mark.filterwarnings("ignore::pcts.errors.InputWarning")


@pytest.fixture
def read(tmp_path):
    def with_statements(statements="", **options):
        return read_case(write(tmp_path, "a.m", f"{TRIANGLE}define_constants; {statements}"), **options)

    return with_statements


def triangle_ppc():
    mpc = evaluate(TRIANGLE)[1]["mpc"]
    return mpc | {"bus_name": np.array(mpc["bus_name"], dtype=object)}


def test_a_plain_case(read):
    case = read()
    assert (case.buses.ids, case.buses.names) == ((10, 20, 7), ("Genève", "L'Isle; 50% [sic]", "Sion"))
    assert (case.lines.from_bus.tolist(), case.lines.to_bus.tolist()) == ([0, 1, 0], [1, 2, 2])
    units = case.generators
    assert np.array([units.p_min, units.energy_cost, units.fixed_cost]).tolist() == [
        [0, 10],
        [10, 30],
        [0, 5],
    ]
    assert case.ignored == ()


def test_taps_shifts_shunts_and_signs(read):
    case = read(
        "mpc.branch(:, [BR_X TAP SHIFT]) = [0.1 1.05 -30; -0.02 0 0; 0 0 0];"
        "mpc.bus(:, [PD GS]) = [-4 0; 30 2; 120 0];"
    )
    assert case.lines.reactance == pytest.approx([0.105, -0.02, 0])
    assert case.lines.shift == pytest.approx([-np.pi / 6, 0, 0])
    assert case.buses.demand.tolist() == [-4, 32, 120]


@pytest.mark.parametrize(
    ("ratings", "limits"),
    [
        ("90 110 130", (90, 130)),
        ("90 110 0", (90, 110)),
        ("90 110 50", (90, 90)),
        ("90 0 Inf", (90, np.inf)),
        ("0 110 130", (np.inf, np.inf)),
    ],
)
def test_ratings(read, ratings, limits):
    lines = read(f"mpc.branch(1, RATE_A:RATE_C) = [{ratings}];").lines
    assert (lines.limit[0], lines.emergency_limit[0]) == limits
    assert (lines.reverse_limit[0], lines.emergency_reverse_limit[0]) == limits


@pytest.mark.parametrize(
    ("reactance", "shift", "angles", "degrees"),
    [
        (1, 0, "-10 20", (-10, 20)),
        (1, 15, "-10 10", (-25, -5)),
        (-1, 0, "-10 20", (-20, 10)),
        (1, 0, "0 360", (0, np.inf)),
        (1, 0, "0 0", (-np.inf, np.inf)),
        (0, 0, "-10 20", (-np.inf, np.inf)),
    ],
)
def test_angle_limits_bound_the_flow(read, reactance, shift, angles, degrees):
    lines = read(
        f"mpc.branch(1, [BR_X RATE_A SHIFT ANGMIN ANGMAX]) = [{reactance} 0 {shift} {angles}];"
    ).lines
    assert (-lines.reverse_limit[0], lines.limit[0]) == pytest.approx(100 * np.radians(degrees))
    assert (-lines.emergency_reverse_limit[0], lines.emergency_limit[0]) == pytest.approx(
        100 * np.radians(degrees)
    )


def test_ids_are_rows_whatever_is_out_of_service(read):
    case = read("mpc.branch(1, BR_STATUS) = 0; mpc.gen(1, GEN_STATUS) = -1;")
    assert (case.lines.ids, case.generators.ids) == (("l2", "l3"), ("g2",))
    assert case.generators.energy_cost.tolist() == [30]


def test_an_isolated_bus_goes_with_all_that_is_there(read):
    with pytest.warns(InputWarning, match=r"1 isolated bus \(20\), with 30 MW"):
        case = read("mpc.bus(2, BUS_TYPE) = NONE;")
    assert (case.buses.names, case.lines.ids, case.generators.ids) == (("Genève", "Sion"), ("l3",), ("g1",))


def test_infinite_output_is_what_the_grid_can_take(read, tmp_path):
    statements = "mpc.gen(:, [PMIN PMAX RAMP_10]) = [0 Inf Inf; -40 0 0];"
    units = read(statements).generators
    assert (units.p_max.tolist(), units.p_min.tolist(), units.up_max[0]) == ([190, 0], [0, -40], 190)
    assert read(statements, demand=write(tmp_path, "d.csv", "bus,demand\n7,1000")).generators.p_max[0] == 1070


def test_a_unit_that_must_consume_cannot_be_switched_off(read):
    assert read("mpc.gen(2, [PMIN PMAX]) = [-9 -2];").generators.must_run.tolist() == [False, True]


@pytest.mark.parametrize(
    ("row", "costs"),
    [
        ("2 0 0 3 0.5 2 7 99 99 99", [7, 103]),
        ("2 0 0 5 0 0 0.5 2 7 0", [7, 103]),
        ("2 0 0 1 7 0 0 0 0 0", [7, 7]),
        ("1 0 0 2 2 10 4 16 0 0", [4, 40]),
        ("1 0 0 3 2 10 2 10 4 16", [4, 40]),
        ("1 0 0 3 5 10 5 10 5 10", [10, 10]),
        ("1 0 0 3 0 0 6 60.001 12 120", [0, 120]),
    ],
)
def test_cost_rows(read, row, costs):
    units = read(f"mpc.gencost(1, :) = [{row}];").generators
    assert [units.fixed_cost[0] + units.running_cost(np.full(2, mw))[0] for mw in (0.0, 12.0)] == costs


def test_reactive_cost_rows_are_left_out(read):
    case = read("mpc.gencost = [mpc.gencost; 2 * mpc.gencost];")
    assert (case.generators.energy_cost.tolist(), case.ignored) == ([10, 30], ("Costs of reactive power.",))


def test_reserve_offers_and_ramps(read):
    units = read("mpc.reserves.zones = [0 1]; mpc.reserves.cost = 4; mpc.reserves.qty = 25;").generators
    assert (units.up_cost.tolist(), units.up_max.tolist()) == ([2, 4], [100, 25])
    units = read(
        "mpc.reserves.cost = [3; 4]; mpc.reserves.qty = [0; 25]; mpc.gen(2, RAMP_10) = 9;"
    ).generators
    assert (units.up_cost.tolist(), units.up_max.tolist(), units.down_max.tolist()) == (
        [3, 4],
        [0, 9],
        [100, 9],
    )


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("mpc.dcline = [10 7 1];", "1 DC line"),
        ("mpc.storage = [7 0 0];", "Storage"),
        ("mpc.if.lims = [1 -5 5];", "Interface"),
        ("mpc.reserves.req = 5;", "Zonal reserve"),
        ("mpc.A = sparse(1, 1, 1);", "User-defined constraints"),
        ("mpc.gencost(1, STARTUP) = 5;", "Start-up"),
        ("mpc.branch(1, T_BUS) = 10;", "to itself"),
    ],
)
def test_what_is_not_modelled_is_named(read, statements, words):
    with pytest.warns(InputWarning, match=words):
        assert len(read(statements).ignored) == 1


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.gencost = [];", "g1: the grid gives it no cost; supply costs with --offers"),
        ("mpc.gencost(2, 4:5) = [4 1];", "g2: its cost is cubic"),
        ("mpc.gencost(2, 5) = -1;", "g2: its cost is not convex"),
        ("mpc.gencost(2, :) = [1 0 0 3 0 0 6 70 12 120];", "g2: the cost curve is not convex"),
        ("mpc.gencost(2, 4) = 7;", "g2: its gencost row has n = 7"),
        ("mpc.gencost = mpc.gencost(1, :);", "gencost has 1 row for 2 generators"),
        ("mpc.bus(2, BUS_I) = 10;", "bus 10: the id is used twice"),
        ("mpc.bus(2, PD) = NaN;", "bus 20: PD must be a number"),
        ("mpc.gen(2, GEN_BUS) = 8;", "g2: bus 8 is not in the list"),
        ("mpc.gen(:, GEN_STATUS) = 0;", "no generator in service"),
        ("mpc.branch(2, RATE_A) = -5;", "l2: RATE_A must be at least 0"),
        ("mpc.branch(2, ANGMIN) = 30;", "l2: no flow meets"),
        ("mpc.branch = mpc.branch(:, 1:9);", "branch has 9 columns"),
        ("mpc.reserves.cost = [1 2 3];", "cost has 3 values for 2 units"),
        ("mpc.version = '3';", "version 3"),
    ],
)
def test_bad_data_is_refused_by_name(read, statements, message):
    with pytest.raises(InputError, match=f"a.m: .*{message}"):
        read(statements)


def test_version_1_holds_flows_where_version_2_holds_angle_limits(tmp_path):
    source = edited(TRIANGLE, "function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    source = source.replace("mpc.", "").replace("-360\t360", "1 2 3 4") + "gen = gen(:, 1:10);"
    case = read_case(write(tmp_path, "a.m", source))
    assert (case.lines.reverse_limit.tolist(), case.generators.energy_cost.tolist()) == (
        [100, 100, 70],
        [10, 30],
    )


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("struct", [False, True])
def test_mat_files(tmp_path, compressed, struct):
    ppc = triangle_ppc() | {"baseMVA": 100, "extra": {"z": 1j, "empty": np.zeros((0, 3))}}
    scipy.io.savemat(tmp_path / "a.mat", {"mpc": ppc} if struct else ppc, do_compression=compressed)
    assert_same_case(read_case(tmp_path / "a.mat"), read_case(GRIDS / "triangle.m"))


def test_mat_files_that_are_too_new_or_unpack_too_far(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="save it with -v7"):
        read_case(write(tmp_path, "a.mat", b"MATLAB 7.3".ljust(124) + b"\x00\x02IM"))
    scipy.io.savemat(head := io.BytesIO(), {})
    packed = zlib.compress(bytes(2**21))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked, the file is past the limit"):
        read_case(write(tmp_path, "a.mat", head.getvalue() + np.uint32([15, len(packed)]).tobytes() + packed))


def test_from_ppc_leaves_the_dict_alone():
    ppc = triangle_ppc()
    ppc["branch"][0, 5] = 1e10
    assert Case.from_ppc(ppc).lines.limit.tolist() == [np.inf, 100, 70]
    assert ppc["branch"][0, 5] == 1e10
    with pytest.raises(InputError, match="it has no gen"):
        Case.from_ppc({"bus": ppc["bus"]})


@given(
    st.lists(st.floats(0.001, 1e5), min_size=9, max_size=9),
    st.sampled_from(["\t", " ", ", ", " ... and\n "]),
    st.sampled_from([";", "\n", "; % it's ]\r\n"]),
)
def test_written_tables_read_back_the_same(tmp_path_factory, numbers, between, row_end):
    ppc = triangle_ppc()
    del ppc["bus_name"], ppc["version"]
    ppc["bus"][:, 2], ppc["branch"][:, 3], ppc["branch"][:, 5] = np.reshape(numbers, (3, 3))
    source = "".join(
        f"mpc.{key} = [{row_end.join(between.join(map(repr, row)) for row in table.tolist())}];\n"
        for key, table in ppc.items()
    )
    assert_same_case(read_case(write(tmp_path_factory.getbasetemp(), "back.m", source)), Case.from_ppc(ppc))


def test_contingency_tables(read, tmp_path):
    def study(rows):
        table = write(tmp_path, "c.m", f"function t = c\ndefine_constants;\nt = [{rows}];")
        return read("mpc.branch(2, BR_STATUS) = 0;", contingencies=table).study

    line, unit = "CT_TBRCH {} BR_STATUS CT_REP 0", "CT_TGEN {} GEN_STATUS CT_REP 0"
    found = study(f"5 0 {line.format(3)}; 6 0 {line.format(2)}; 7 0 {line.format(1)}; 5 0 {unit.format(2)}")
    assert (found.contingencies, found.weights) == ((("l3", "g2"), ("l1",)), "each")
    assert study(f"1 0.25 {line.format(3)}; 2 0.5 {unit.format(1)}").weights == (0.25, 0.5)
    with pytest.raises(InputError, match=r"c\.m: row 1 of t: pcts takes only"):
        study("1 0 CT_TBRCH 1 RATE_A CT_REL 0.5")
    with pytest.raises(InputError, match="no line or generator has the id 'l4'"):
        study(f"1 0 {line.format(4)}")
    with pytest.raises(InputError, match="pass it with --contingencies"):
        read_case(tmp_path / "c.m")
