"""PSLF, PowerWorld, PowerModels, Egret and XIIDM: each field that changes a flow, a limit or a cost."""

import json
import math
import sys

import numpy as np
import pytest
from grid_files import GRIDS, assert_same_case, edited, sample, unpriced, write

from pcts import InputError, read_case

EPC, AUX, XIIDM = map(sample, ("epc_own_base.epc", "aux_fixed_cost.aux", "xiidm_current_limits.xiidm"))
pytestmark = pytest.mark.filterwarnings("ignore::pcts.errors.InputWarning")


@pytest.fixture
def read(tmp_path):
    return lambda content, suffix: unpriced(write(tmp_path, f"a.{suffix}", content))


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
def test_what_powerio_writes(read, token, suffix):
    powerio = pytest.importorskip("powerio")
    case = read(powerio.emit(powerio.parse(GRIDS / "triangle.m"), token).text, suffix)
    assert sorted(case.buses.demand) == [0, 30, 120]
    assert (sorted(case.lines.limit), case.lines.reactance) == ([70, 100, 100], pytest.approx([0.1] * 3))
    assert case.generators.p_max.tolist() == [200, 160]


@pytest.mark.parametrize(
    ("module", "suffix", "extra"), [("powerio", "pwb", "formats"), ("pypowsybl", "biidm", "cgmes")]
)
def test_without_an_extra(read, monkeypatch, module, suffix, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"install the '{extra}' extra"):
        read(b"\1", suffix)


def test_pslf_taps_and_winding_voltages(read):
    text = edited(
        edited(EPC, "1.0000 1.0000 1.0000 1.0000", "1.02 1.03 0.98 1"), "  230.00 230.00", "241.5 230"
    )
    assert read(text, "epc").lines.reactance[5] == pytest.approx(0.1 * 1.05 * 1.05 * 0.98)


def test_pslf_three_windings(read):
    text = edited(
        EPC,
        '0.00 0 "        " 0.00 1 1 250.0 0.0 0.25 0.0 0.0 0.0 0.0',
        '0 2 "" 0 1 1 250 0 0.75 0 0.2 0 0.5',
    )
    text = edited(text, "1.0000 1.0000 1.0000 1.0000", f"1 1 1 1 /\n{'0 ' * 25}50 0 3 0 60 0 0 40 0 0")
    lines = read(text, "epc").lines
    assert lines.reactance[5:] == pytest.approx([0.25, 0.05, 0.15])  # pairs of 0.3, 0.2 and 0.4
    assert (lines.limit[5:].tolist(), lines.shift[6]) == ([150, 60, 40], math.radians(3))


def test_pslf_sections_ohms_and_shunts(read):
    text = sample("epc_series_parts.epc")
    text = edited(
        text, '2 " " : 1 0.0 0.05 0.0 200 200 200 0 0.0 0.0', f'2 " " : 1 0 52.9 0 90 0 0 {"0 " * 33}1'
    )
    text = edited(
        text,
        "end\n",
        'shunt data [1]\n3 "S" 230 "1" 0 "" 0 "" 0 "" : 1 1 1 0.04 1\ndc line data [1]\n1 : 1\nend',
    )
    case = read(text, "epc")
    assert (case.lines.reactance[0], case.lines.limit[0], case.buses.demand[2]) == pytest.approx(
        (0.15, 90, 154)
    )
    assert case.ignored == ("1 record of dc line data.",)
    assert "l1" not in read(edited(text, '2 " " : 1 0 52.9', '2 " " : 0 0 52.9'), "epc").lines.ids


def test_parallel_lines_with_one_circuit_id_stay_apart(read):
    for text, suffix in ((edited(EPC, '"2 "', '"1 "'), "epc"), (edited(AUX, '2 3 "2"', '3 2 "1"'), "aux")):
        assert read(text, suffix).lines.reactance == pytest.approx([0.1, 0.2, 0.2, 0.1, 0.2, 0.1])


def test_powerworld_concise_names_and_own_bases(read):
    more = """Transformer (BusNumFrom, BusNumTo, Circuit, XFMVABase, XFNomkVbaseFrom, Xxfbase, // on two lines
      TapFixedTo, Tapxfbase, Phase, LimitMVAA) { 2 4 "T" 200 253 0.2
      0.98 1.05 -3 80 }
    Load (BusNum, ID, SMW, IMW, DistMWInput, DistStatus) { 3 "2" 10 2 5 "Closed" }
    DATA (Branch, [BusNum, BusNum:1, LineCircuit, LineStatus]) { 3 2 "2" "Open" }
    SCRIPT { SolvePowerFlow; Scale(LOAD, FACTOR, [1.1], SYSTEM); }
    Sim_Solution_Options_Value (VariableName, ValueField) { "MVABase" "50" }"""
    case = read(AUX + more, "aux")
    assert (case.base_mva, case.buses.demand[2], case.lines.ids[1:3]) == (50, 157, ("l2", "l4"))
    assert case.lines.reactance[-1] == pytest.approx(0.05 * 1.05 * 1.1 * 0.98)
    assert (case.lines.shift[-1], case.lines.limit[-1]) == (math.radians(-3), 80)
    assert case.ignored == ("Script commands, which are not run: Scale.",)


def test_powerworld_three_windings_and_dead_islands(read):
    head = "3WXFormer (BusNumPri, BusNumSec, BusNumTer"
    whole = read(f"{AUX}{head}, XbasePriSec, XbaseSecTer, XbaseTerPri) {{ 1 2 4 0.3 0.5 0.4 }}", "aux")
    assert whole.lines.reactance[6:] == pytest.approx([0.1, 0.2, 0.3])
    star = "Bus (Number) { 9 }\nBranch (BusNumFrom, BusNumTo, X) { 1 9 0.1\n2 9 0.2\n4 9 0.3 }"
    listed = read(f"{AUX}{head}) {{ 1 2 4 }}\n{star}", "aux")
    assert listed.lines.reactance == pytest.approx(whole.lines.reactance)
    dead = read(f"{AUX}Bus (Number) {{ 9 }}\nLoad (BusNum, SMW) {{ 9 5 }}", "aux")
    assert dead.ignored[0].startswith("1 isolated bus (9), with 5 MW")


def test_powerworld_costs(tmp_path):
    more = """DATA (Gen, [BusNum, GenID, GenIOA, GenIOC, GenVariableOM]) { 1 "1" 7 0.01 3 }
    DATA (Gen, [BusNum, GenID, GenCostModel]) { 2 "1" "Piecewise Linear"
    <SUBDATA BidCurve>
      10 20 // MW and price
      50 25
    </SUBDATA> }"""
    units = read_case(write(tmp_path, "a.aux", AUX + more)).generators
    assert (units.fixed_cost[0], units.energy_cost[0], units.quadratic_cost[0]) == (114, 13, 0.02)
    assert units.cost_curves[1].tolist() == [[10, 240], [50, 1040], [51, 1065]]


def test_powermodels_in_per_unit_or_not(tmp_path):
    small = json.loads(sample("powermodels_ampere_ratings.json"))
    small["gen"]["1"] |= {"model": 1, "ncost": 2, "cost": [0, 5, 3, 3005]}
    small["gen"]["2"] |= {"ncost": 3, "cost": [100, 3000, 7]}
    small["branch"]["6"] |= {"tap": 1.25, "shift": math.radians(2), "g_to": 0.01}
    large = json.loads(json.dumps(small)) | {"per_unit": False}
    for kind, keys in (("load", ["pd"]), ("gen", ["pmax"]), ("branch", ["c_rating_a"])):
        for item in large[kind].values():
            item |= {key: round(100 * item[key]) for key in keys} | {"angmin": -60, "angmax": 60}
    for unit, cost in zip("123", ([0, 5, 300, 3005], [0.01, 30, 7], [60, 0]), strict=True):
        large["gen"][unit]["cost"] = cost
    large["branch"]["6"]["shift"] = 2
    first, second = (read_case(write(tmp_path, "a.json", json.dumps(one))) for one in (small, large))
    assert_same_case(first, second)
    assert (first.lines.reactance[5], first.buses.demand[3], first.generators.quadratic_cost[1]) == (
        0.125,
        21,
        0.01,
    )


def test_egret_contingencies_and_fuel(tmp_path):
    document = json.loads(sample("egret_named_buses.json"))
    elements = document["elements"]
    elements["contingency"] = {"a": {"branch_contingency": "2"}, "b": {"other": 1}}
    elements["storage"] = {"s": {}}
    unit = elements["generator"]["2"]
    unit |= {
        "p_cost": None,
        "fuel_cost": 2,
        "p_fuel": {"values": [[0, 10], [200, 3010]]},
        "fixed_commitment": 1,
    }
    case = read_case(write(tmp_path, "a.json", json.dumps(document)))
    assert (case.buses.ids[0], case.study.contingencies, len(case.ignored)) == ("NORTH", (("l2",),), 2)
    assert case.generators.cost_curves[1].tolist() == [[0, 20], [200, 6020]]
    assert case.generators.must_run.tolist() == [False, True, False]
    unit["p_max"] = {"data_type": "time_series", "values": [1, 2]}
    with pytest.raises(InputError, match="generator 2: p_max must be one number, not a time series"):
        read_case(write(tmp_path, "a.json", json.dumps(document)))


def test_xiidm_limits(read):
    old = '<iidm:currentLimits permanentLimit="502.04371234"/></iidm:operationalLimitsGroup1>'
    new = """<iidm:activePowerLimits permanentLimit="110"><iidm:temporaryLimit value="130"/>
      <iidm:temporaryLimit value="120"/><iidm:temporaryLimit/></iidm:activePowerLimits>
      </iidm:operationalLimitsGroup1><iidm:operationalLimitsGroup1 id="WINTER">
      <iidm:activePowerLimits permanentLimit="5"/></iidm:operationalLimitsGroup1>"""
    lines = read(edited(XIIDM, old, new), "xml").lines
    assert lines.ids == ("l6", "l1", "l2", "l3", "l4", "l5")
    assert np.round([lines.limit[:2], lines.emergency_limit[:2]], 6).tolist() == [[150, 110], [150, 120]]


@pytest.mark.parametrize(
    ("content", "suffix", "message"),
    [
        (edited(EPC, "branch data [5]", "branch data [6]"), "epc", "declares 6 records, and holds 5"),
        (EPC.removesuffix("end\n"), "epc", "cut short"),
        (
            edited(AUX, '"Closed" 0 0.1 0 200', '"Closed" 0.1 0 200'),
            "aux",
            "line 25: this branch record does not",
        ),
        (edited(AUX, '"Closed" 30', '"Maybe" 30'), "aux", "loadstatus must be on or off"),
        (AUX.rstrip()[:-1], "aux", "cut short"),
        (edited(XIIDM, 'bus="SOUTH" c', 'bus="SOUTHE" c'), "xiidm", "load d3: its voltage level has no bus"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><network/>', "xiidm", "DOCTYPE"),
        ("<a>" * 99, "xiidm", "nested past the limit"),
        ("##N\nFNORTH11 0 3 400.0 0.0 0.0 -150.0 0.0 0.0 -300.0 99.0 -99.0", "uct", "not in the columns"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(read, content, suffix, message):
    with pytest.raises(InputError, match=message):
        read(content, suffix)
