"""DC flows against PowSyBl's, on the grids that it bundles and on ours. They need the `cgmes` extra."""

import numpy as np
import pytest
from grid_files import GRIDS, STAR, dc_flows, edited, unpriced, write

powsybl = pytest.importorskip("pypowsybl")

BUNDLED = ["ieee14", "ieee300", "micro_grid_be_network", "micro_grid_nl_network"]
BUNDLED += ["four_substations_node_breaker_network", "metrix_tutorial_six_buses_network"]
BUNDLED += ["eurostag_tutorial_example1_with_tie_lines_and_areas"]


def their_flows(network):
    """The MW that enters each branch at its first end, and each winding at its terminal."""
    loadflow = powsybl.loadflow
    every = loadflow.Parameters(distributed_slack=False, component_mode=loadflow.ComponentMode.ALL_CONNECTED)
    loadflow.run_dc(network, every)
    flows = network.get_branches().p1.to_dict() | network.get_boundary_lines().p.to_dict()
    for name, row in network.get_3_windings_transformers().iterrows():
        flows |= {f"{name}.{side}": row[f"p{side}"] for side in "123"}
    return flows


def assert_same_flows(case, flows):
    """Our grid shares out PowSyBl's injections as PowSyBl does."""
    count, lines = len(case.buses), case.lines
    injection = np.bincount(lines.from_bus, flows, count) - np.bincount(lines.to_bus, flows, count)
    assert np.abs(flows).max() > 1
    assert dc_flows(case, injection) == pytest.approx(flows, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "version"), [*((name, "") for name in BUNDLED), *((name, "1.5") for name in BUNDLED[2::2])]
)
def test_xiidm(tmp_path, name, version):
    options = {"iidm.export.xml.version": version, "iidm.export.xml.extensions": ""} if version else {}
    text = getattr(powsybl.network, f"create_{name}")().save_to_string("XIIDM", options)
    case, network = (
        unpriced(write(tmp_path, "a.xiidm", text)),
        powsybl.network.load_from_string("a.xiidm", text),
    )
    flows = their_flows(network)
    assert_same_flows(case, [flows[line] for line in case.lines.ids])
    halves = 2 * len(network.get_tie_lines())
    assert len(case.lines) == sum(flow == flow for flow in flows.values()) - halves
    if "micro_grid" not in name:  # whose lines have conductance
        assert case.buses.demand.sum() == pytest.approx(network.get_loads().p0.sum())


def test_open_switches(tmp_path):
    network = powsybl.network.create_four_substations_node_breaker_network()
    network.update_switches(
        id=["S1VL2_COUPLER", "S1VL2_LD2_BREAKER", "S3VL1_LINES3S4_BREAKER"], open=[True] * 3
    )
    case = unpriced(write(tmp_path, "a.xiidm", network.save_to_string("XIIDM")))
    assert case.lines.ids == ("TWT", "LINE_S2S3")
    assert case.ignored[0].startswith("2 isolated buses (S1VL2_BBS2, S4VL1_BBS)")
    loads = network.get_loads()
    fed = network.get_busbar_sections().bus_id[list(case.buses.ids)]
    assert case.buses.demand.sum() == loads.p0[loads.bus_id.isin(fed)].sum()


@pytest.mark.parametrize(("kind", "suffix"), [("CGMES", "zip"), ("JIIDM", "jiidm"), ("BIIDM", "biidm")])
def test_through_pypowsybl(tmp_path, kind, suffix):
    network, path = powsybl.network.create_ieee14(), tmp_path / f"a.{suffix}"
    if kind == "CGMES":
        path.write_bytes(network.save_to_binary_buffer(kind).getvalue())
    else:
        network.save(path, kind)
    case, flows = unpriced(path), their_flows(network)
    assert (len(case.lines), case.buses.demand.sum()) == (20, pytest.approx(259))
    assert_same_flows(case, [flows[line] for line in case.lines.ids])


def test_ucte():
    case, flows = (
        unpriced(GRIDS / "regulated.uct"),
        their_flows(powsybl.network.load(GRIDS / "regulated.uct")),
    )
    ends = [name.replace("-", " ").replace("(", " ").rstrip(")") for name in case.lines.names]
    flows["FEAST_11 FEAST_12 1"] = 0  # a coupler, on no loop of couplers, so any flow will do
    # PowSyBl puts a transformer's regulated winding first.
    signs = [-1 if line in ("l7", "l8", "l9", "l10", "l11") else 1 for line in case.lines.ids]
    assert_same_flows(case, [sign * flows[name] for sign, name in zip(signs, ends, strict=True)])
    assert case.lines.limit[[0, 6]] == pytest.approx(np.sqrt(3) * np.array([380 * 0.5, 220 * 1.0]))
    assert (case.generators.p_min.tolist(), case.buses.demand.sum()) == ([0, 10, 0, -50], 215)


@pytest.mark.parametrize("codes", ["2,2,1", "1,1,1", "3,3,1"])
def test_raw(tmp_path, codes):
    text = edited(STAR, "'1',2,2,1,0.0,0.0,2,'T2W'", f"'1',{codes},0.0,0.0,2,'T2W'").replace("ü", "u")
    volts = ("420.0,410.0", "190.0,195.0") if codes[0] == "2" else ("1.04,410.0", "0.97,195.0")
    text = edited(edited(text, "420.0,0.0", volts[0]), "\n200.0,0.0\n", f"\n{volts[1]}\n")
    text = edited(text, "0.0,0.1,200.0", "4e6,0.1,200.0" if codes[0] == "3" else "0.0,0.1,200.0")
    path = write(tmp_path, "a.raw", edited(text, "Q\n", "0\n" * 13 + "Q\n"))
    flows = their_flows(powsybl.network.load(path))
    names = ("L-1-2-1", "T-2-3-1", "T-1-3-4-1.1", "T-1-3-4-1.2", "T-1-3-4-1.3")
    assert_same_flows(unpriced(path), [flows[name] for name in names])
