"""What the readers give, solved as a plain DC optimal power flow, against other people's answers."""

import copy
import importlib

import numpy as np
import pytest
import reference
from grid_files import GRIDS, TRIANGLE, write

import pcts
from pcts.cli.facts import describe

pytestmark = pytest.mark.filterwarnings("ignore")  # the peers warn of much, and the files hold what we ignore

KNOWN = {
    "matpower/t_case9_opf.m": 6392.9017,
    "most/ex_case3a.m": -443115,
    "rts_gmlc/RTS_GMLC.m": 225806.07,
    "blumsack/case118Blumsack.m": 2076.0968,
    "pglib/pglib_opf_case5_pjm.m": 17479.897,
    "pglib/pglib_opf_case14_ieee.m": 2051.526,
    "pglib/pglib_opf_case57_ieee.m": 34772.948,
    "pglib/pglib_opf_case118_ieee.m": 93132.679,
    "pglib/pglib_opf_case300_ieee.m": 517585.535,
    "pglib/pglib_opf_case1354_pegase.m": 1218096.856,
}
REFUSED = {"contab_ACTIVSg200.m": "contingency table"}
WITHOUT_COSTS = {"t_psse_case2.raw"}
WITHOUT_COSTS |= {"case533mt_hi.m", "case59.m", "case14.raw", "three_winding_test.raw", "RTS-GMLC.RAW"}


def dcopf(case):
    return pcts.solve(case.with_study(contingencies="none", all_on=True), model="bc", gap=1e-9)


def test_the_triangle():
    # Line 10-7 carries (2 x 120 + 30 - p2) / 3 MW, so its 70 MW need 60 from the dear unit.
    assert dcopf(pcts.read_case(GRIDS / "triangle.m")).objective == pytest.approx(90 * 10 + 60 * 30 + 5)


@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_switching_is_exact_with_a_shifter_a_negative_reactance_and_an_unrated_line(tmp_path, method):
    added = "10 7 0 -0.4 0 0 0 0 0 0 1 0 0; 10 20 0 0.2 0 40 50 0 1.1 6 1 -15 15"
    case = pcts.read_case(write(tmp_path, "a.m", f"{TRIANGLE}mpc.branch = [mpc.branch; {added}];"))
    case = case.with_study(max_preventive=1)
    result = pcts.solve(case, method=method, gap=1e-9)
    assert result.objective == pytest.approx(reference.optimum(case), rel=1e-7)
    assert result.objective < 0.99 * reference.optimum(case, model="bc")


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(shared, name):
    assert dcopf(pcts.read_case(shared / "grids" / name)).objective == pytest.approx(KNOWN[name], rel=1e-6)


def test_every_shared_grid_is_read_or_refused_by_name(shared):
    pytest.importorskip("powerio")
    for path in shared.glob("grids/*/*.*"):
        if path.name in REFUSED:
            with pytest.raises(pcts.InputError, match=REFUSED[path.name]):
                describe(path)
        else:
            assert describe(path).has_costs == (path.name not in WITHOUT_COSTS)
    grids = shared / "grids" / "matpower"
    assert describe(grids / "case33bw.m").demand == pytest.approx(3.715)
    assert (
        describe(grids / "case_ACTIVSg200.m", contingencies=grids / "contab_ACTIVSg200.m").contingencies
        == 245
    )


@pytest.mark.parametrize(
    "name",
    ["case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case30pwl", "case39", "case57", "case118"],
)
def test_pypower_agrees(name):
    api = pytest.importorskip("pypower.api")
    ppc = getattr(importlib.import_module(f"pypower.{name}"), name)()
    ours = dcopf(pcts.Case.from_ppc(ppc))
    theirs = api.rundcopf(ppc, api.ppoption(VERBOSE=0, OUT_ALL=0))
    assert theirs["success"]
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-6)


@pytest.fixture
def pandapower():
    return pytest.importorskip("pandapower")


@pytest.mark.parametrize("name", ["case5", "case9", "case24_ieee_rts", "case30", "case39", "case118"])
def test_pandapower_agrees(pandapower, name):
    net = getattr(importlib.import_module("pandapower.networks"), name)()
    ours = dcopf(pcts.Case.from_pandapower(net))
    pandapower.rundcopp(net)
    assert ours.objective == pytest.approx(net.res_cost, rel=1e-6)


def substation(pp):
    """Gapped indices, switches, a three-winding transformer, a price-taking load and units that are off."""
    net = pp.create_empty_network()
    for index, kv in ((5, 110), (9, 110), (2, 110), (30, 20), (31, 10), (40, 110)):
        pp.create_bus(net, kv, index=index, name=f"B{index}")
    pp.create_switch(net, 2, 40, "b")
    for index, start, end in ((7, 5, 9), (3, 9, 2), (4, 5, 40), (8, 5, 2)):
        line = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 0, "max_i_ka": 0.2}
        pp.create_line_from_parameters(net, start, end, index, index=index, max_loading_percent=90, **line)
    pp.create_switch(net, 2, 8, "l", closed=False)
    pp.create_transformer3w(net, 40, 30, 31, "63/25/38 MVA 110/20/10 kV", index=6, max_loading_percent=80)
    pp.create_load(net, 30, 15)
    pp.create_load(net, 2, 50, scaling=0.8)
    pp.create_sgen(net, 9, 3)
    flexible = {"controllable": True, "min_p_mw": 0, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 5, index=2), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_load(net, 31, 0, max_p_mw=50, **flexible), "load", -35)
    pp.create_gen(net, 9, 0, index=1, max_p_mw=90, in_service=False, **flexible)
    pp.create_gen(net, 2, 0, index=4, max_p_mw=90, **flexible)
    pp.create_pwl_cost(net, 4, "gen", [[0, 10, 20], [10, 90, 30]])
    return net


def test_pandapower_elements_keep_their_ids(pandapower):
    net = substation(pandapower)
    before = copy.deepcopy(net)
    case = pcts.Case.from_pandapower(net)
    assert pandapower.toolbox.nets_equal(net, before)
    assert case.buses.ids == (5, 9, 2, 30, 31, "trafo3w:6")
    limits = dict(zip(case.lines.ids, case.lines.limit, strict=True))
    lines = dict.fromkeys(("line:7", "line:3", "line:4"), 0.9 * 0.2 * 110 * np.sqrt(3))
    assert limits == pytest.approx(lines | {"trafo3w:6:hv": 50.4, "trafo3w:6:mv": 20, "trafo3w:6:lv": 30.4})
    ours = dcopf(case)
    net.ext_grid["controllable"] = True  # or rundcopp fails on its gapped index
    pandapower.rundcopp(net)
    theirs = {
        "ext_grid:2": net.res_ext_grid.p_mw[2],
        "gen:4": net.res_gen.p_mw[4],
        "load:2": -net.res_load.p_mw[2],
    }
    assert dict(zip(ours.generator_ids, ours.energy, strict=True)) == pytest.approx(theirs, abs=1e-4)
    assert ours.objective == pytest.approx(net.res_cost, rel=1e-6)


def test_a_pandapower_network_with_no_costs_takes_offers(pandapower, tmp_path):
    net = substation(pandapower)
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    with pytest.raises(pcts.InputError, match="ext_grid:2: the grid gives it no cost"):
        pcts.Case.from_pandapower(net)
    offers = write(tmp_path, "o.csv", "id,cost\next_grid:2,1\ngen:4,2\nload:2,3")
    assert pcts.Case.from_pandapower(net, offers=offers).generators.energy_cost.tolist() == [1, 2, 3]
    with pytest.raises(pcts.InputError, match="pandapower cannot convert it"):
        pcts.Case.from_pandapower(pandapower.create_empty_network())
