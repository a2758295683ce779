"""AC data from PSS/E and pandapower, and in case files."""

import json

import numpy as np
import pytest
from ac_grids import case_of, varied
from grid_files import STAR, unpriced, write

import pcts

pytestmark = pytest.mark.filterwarnings("ignore::pcts.errors.InputWarning")


def raw(revision, qt="40"):
    """Four buses, written from each revision's own layout."""
    new, node = revision >= 34, ",0" * (revision == 35)
    ratings = "90,95,99" + ",0" * 9 * new
    buses = [
        f"{bus},'B',{kv},{kind}," + (f"1,1,1,{vm},0,1.07,0.93" if revision > 30 else f"{g},{b},1,1,{vm},0,1")
        for bus, kv, kind, vm, g, b in (
            (1, 230, 3, 1, 0, 0),
            (2, 230, 2, 1.015, 0, 0),
            (3, 110, 1, 1, 1, 5),
            (4, 230, 1, 1, 0, 0),
        )
    ]
    shunt = {29: "1,1,1,0,''", 30: "1,1,1,0,100,''", 31: "1,1,1,0,100,''", 35: "'1',1,0,1,1,1,0,0,100,''"}
    switched = [f"4,{shunt.get(revision, '1,0,1,1,1,0,100,' + repr(''))},-12,1,-12"]
    sections = [
        *[["GENERAL, THRSHZ=0.0001"]] * new,
        buses,
        ["3,'1',1,1,1,50,9,3,2,2,-1,1", "3,'2',0,1,1,7,7,0,0,0,0,1"],
        *[["3,'1',1,1,5", "3,'2',0,9,9"]] * (revision > 30),
        [
            f"{bus},'1',5,3,{qt},-30,1.02,{remote}{node},100,0,1,0,0,1,1,100,80,0"
            for bus, remote in ((1, 0), (2, 4), (4, 0))
        ],
        [
            f"{end},4,'A',0.01,0.1,0.04,{repr('n') + ',' if new else ''}{ratings},0,0.02,0,0.03,1,1"
            for end in (1, 2)
        ],
        *[[]] * new,
        ["4,3,0,'1',1,2,2,30000,0.005,2,'T',1,1,1", "0.004,0.1,50", f"1.05,0,4,{ratings}", "0.98,0"],
        *[[]] * 3,
        *([switched] if revision < 31 else [*[[]] * 7, switched]),
    ]
    return f"0,100,{revision}\n\n\n" + "".join("\n".join([*lines, "0\n"]) for lines in sections) + "Q\n"


@pytest.mark.parametrize("revision", range(29, 36))
def test_psse_in_every_revision(tmp_path, revision):
    case = unpriced(write(tmp_path, "a.raw", raw(revision)))
    expected = {
        "nominal_demand": [0, 0, 56, 0.03],
        "reactive_demand": [0, 0, 12, 0],
        "conductance": [0, 0, 1, 0.03],
        "susceptance": [0, 0, 5, -12],
        "v_min": [0.93 if revision > 30 else 0.9] * 4,
        "resistance": [0.01, 0.01, 0.008 * 0.98**2],
        "tap": [1, 1, 1.05 / 0.98],
        "charging": [0.04, 0.04, 0],
        "from_susceptance": [0.02, 0.02, -np.sqrt(0.25**2 - 0.03**2) / 100],
        "to_susceptance": [0.03, 0.03, 0],
        "v_set": [1.02, 1.015, 0],
        "q_set": [0, 0, 3],
        "q_max": [40] * 3,
    }
    for key, values in expected.items():
        assert getattr(case.ac, key) == pytest.approx(values), key
    assert case.lines.reactance[2] / case.ac.tap[2] == pytest.approx(0.2 * 0.98**2)


def test_a_fault_in_ac_data_leaves_the_dc_case(tmp_path):
    case = unpriced(write(tmp_path, "a.raw", raw(33, qt="n.a.")))
    assert case.ac is None and pcts.solve(case).objective is not None
    with pytest.raises(pcts.InputError, match=r"AC data cannot be used: line \d+: qt must be a number"):
        pcts.solve_ac(case)


def test_a_three_winding_transformer_has_no_band_at_its_star(tmp_path):
    case = unpriced(write(tmp_path, "a.raw", STAR))
    assert [bus for bus, most in zip(case.buses.ids, case.ac.v_max, strict=True) if most == np.inf] == ["t1"]


def test_the_same_grid_from_psse_and_matpower(shared):
    one, other = (unpriced(shared / "grids/rts_gmlc" / name) for name in ("RTS-GMLC.RAW", "RTS_GMLC.m"))
    for key in ("reactive_demand", "susceptance", "resistance", "charging"):
        assert np.sort(getattr(one.ac, key)) == pytest.approx(np.sort(getattr(other.ac, key)), abs=1e-4), key


def test_pandapower_agrees_with_its_own_power_flow():
    pp, _ = pytest.importorskip("pandapower"), pytest.importorskip("lightsim2grid")
    net = pp.create_empty_network()
    for index, kv in {3: 110, 1: 110, 7: 110, 8: 110, 20: 20, 21: 20, 30: 10, 40: 110}.items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.96, max_vm_pu=1.04, in_service=index != 40)
    for start, end in ((3, 1), (1, 7), (7, 3), (8, 3), (1, 8), (3, 40)):
        pp.create_line_from_parameters(net, start, end, 20, 0.1, 0.4, 10, 1, g_us_per_km=0.1 * (end == 1))
    taps = {
        "tap_side": "lv",
        "tap_neutral": 0,
        "tap_step_percent": 1.5,
        "tap_pos": 2,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer_from_parameters(net, 1, 20, 40, 110, 21, 0.3, 12, 25, 0.1, 150, **taps)
    sizes = (110, 20, 10, 40, 30, 20, 10, 11, 12, 0.3, 0.3, 0.3, 20, 0.1, 150, 150)
    pp.create_transformer3w_from_parameters(net, 8, 21, 30, *sizes)
    pp.create_impedance(net, 20, 21, 0.05, 0.3, 100)
    pp.create_switch(net, 7, 8, "b")
    pp.create_switch(net, 8, 4, "l", closed=False)
    pp.create_ext_grid(net, 3, vm_pu=1.03)
    pp.create_gen(net, 21, 0, vm_pu=1.01, controllable=False)
    pp.create_sgen(net, 30, 0, 1.5, controllable=True, min_p_mw=0, max_p_mw=0)
    pp.create_load(net, 20, 18, 6, scaling=1.5)
    pp.create_load(net, 30, 6, 2)
    pp.create_shunt(net, 7, -4, 0.1)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    case = pcts.Case.from_pandapower(net).with_study(contingencies="none")
    flow = pcts.ac_flow(case, pcts.solve(case))
    pp.runpp(net, numba=False, lightsim2grid=False)
    real = [at for at, bus in enumerate(case.buses.ids) if isinstance(bus, int)]
    buses = net.res_bus.loc[[case.buses.ids[at] for at in real]]
    voltage = buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))
    assert flow.voltage[real] * abs(flow.voltage[0]) / flow.voltage[0] == pytest.approx(
        voltage.tolist(), abs=1e-6
    )
    trafo = net.res_trafo.loc[0]
    at = case.lines.ids.index("trafo:0")
    assert flow.from_power[at] == pytest.approx(trafo.p_hv_mw + 1j * trafo.q_hv_mvar, abs=1e-3)
    assert case.ac.v_min[real].tolist() == [0.96] * len(real)

    pp.create_xward(net, 1, 1, 1, 0, 0, 1, 10, 1.0)
    with pytest.raises(pcts.InputError, match=r"does not model the voltage control of net\.xward"):
        pcts.solve_ac(pcts.Case.from_pandapower(net))


@pytest.mark.parametrize("periods", [1, 2])
def test_case_files_keep_ac_data(tmp_path, periods):
    ppc = varied()
    ppc["branch"][[0, 11], 11:13] = -4, 4
    case = case_of(ppc)
    demand = 0.9 * case.buses.demand
    case = (
        case.with_data(demand=demand)
        if periods == 1
        else case.with_data(periods=2, demand=[demand, demand / 2])
    )
    pcts.write_case(case, tmp_path / "case.json")
    np.testing.assert_equal(vars(pcts.read_case(tmp_path / "case.json").ac), vars(case.ac))
    assert case.ac.rating[[0, -1]].tolist() == [110, np.inf]


def test_ac_data_written_by_hand(tmp_path):
    def read(**own):
        document = {
            "format": "pcts-case",
            "version": 1,
            "buses": [{"id": 1, "demand": 0}, {"id": 2, "demand": 10, "ac": own}],
            "lines": [{"id": "a", "from": 1, "to": 2, "reactance": 0.1}],
            "generators": [{"id": "g", "bus": 1, "p_max": 50, "energy_cost": 5}],
        }
        return pcts.read_case(write(tmp_path, "case.json", json.dumps(document)))

    data = read(reactive_demand=4).ac
    assert (data.nominal_demand.tolist(), data.reactive_demand.tolist(), data.tap.tolist()) == (
        [0, 10],
        [0, 4],
        [1],
    )
    with pytest.raises(pcts.InputError, match="bus 2: ac: unknown key 'vmin'; did you mean 'v_min'"):
        read(vmin=0.9)
    with pytest.raises(pcts.InputError, match=r"bus 2: v_min 1\.2 and v_max 1\.1 leave no room"):
        pcts.solve_ac(read(v_min=1.2, v_max=1.1))
