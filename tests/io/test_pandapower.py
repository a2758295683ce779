"""pandapower: whatever is switched off, and its JSON files."""

import copy
import json
import sys

import numpy as np
import pytest
from grid_files import assert_same_case, dc_flows, sample, write

from pcts import Case, InputError, read_case

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::pcts.errors.InputWarning")


@pytest.fixture(scope="module")
def whole():
    """Two or more of everything, with gapped indices."""
    net = pp.create_empty_network()
    for index, kv in {3: 110, 1: 110, 7: 110, 8: 110, 20: 20, 21: 20, 30: 10}.items():
        pp.create_bus(net, kv, index=index)
    for index, (start, end) in enumerate(((3, 1), (1, 7), (7, 3), (8, 3), (20, 21))):
        pp.create_line_from_parameters(
            net, start, end, 2 + index, 0.1, 0.4, 0, 1, index=9 - index, name=f"L{index}"
        )
    for index, (high, low) in {4: (1, 20), 2: (7, 21)}.items():
        pp.create_transformer_from_parameters(net, high, low, 40, 110, 21, 0, 12, 0, 0, 150, index=index)
    for index, (high, middle) in {5: (3, 20), 6: (8, 21)}.items():
        sizes = (110, 20, 10, 40, 30, 20, 10, 11, 12, 0, 0, 0, 0, 0, 150, 150)
        pp.create_transformer3w_from_parameters(net, high, middle, 30, *sizes, index=index)
    pp.create_impedance(net, 1, 8, 0, 0.3, 100, index=2)
    for bus, element, kind in ((7, 8, "b"), (1, 9, "l"), (20, 4, "t"), (30, 5, "t3")):
        pp.create_switch(net, bus, element, kind)
    for bus in (7, 3):
        pp.create_ext_grid(net, bus, index=bus, in_service=bus == 3)
    for bus in (8, 21):
        pp.create_gen(net, bus, 4, index=bus, controllable=False)
        pp.create_sgen(net, bus, 2, index=bus, controllable=True, min_p_mw=2, max_p_mw=2)
        pp.create_load(net, bus, 9, scaling=1.5)
        pp.create_storage(net, bus, 1, 5)
        pp.create_shunt(net, bus, 0, 0.5)
        pp.create_ward(net, bus, 1, 0, 0, 0)
    pp.create_load(net, 30, 6)
    pp.create_poly_cost(net, 3, "ext_grid", 10)
    return net


OFF = [("bus", 8), ("bus", 20), ("bus", 30), ("line", 8), ("trafo", 4), ("trafo3w", 5), ("impedance", 2)]
OFF += [("gen", 8), ("sgen", 8), ("load", 0), ("storage", 0), ("shunt", 1), ("ward", 0)]


@pytest.mark.parametrize(("table", "index"), [*OFF, *(("switch", index) for index in range(4))])
def test_flows_agree_whatever_is_off(whole, table, index):
    net = copy.deepcopy(whole)
    net[table].loc[index, "closed" if table == "switch" else "in_service"] = False
    case = Case.from_pandapower(net)
    pp.rundcpp(net, numba=False)
    units = [unit.split(":") for unit in case.generators.ids]
    output = [net[f"res_{kind}"].p_mw[int(at)] for kind, at in units]
    flows = dc_flows(case, np.bincount(case.generators.bus, output, len(case.buses)) - case.buses.demand)
    theirs = {f"line:{at}": flow for at, flow in net.res_line.p_from_mw.items()}
    theirs |= {f"trafo:{at}": flow for at, flow in net.res_trafo.p_hv_mw.items()}
    ours = dict(zip(case.lines.ids, flows, strict=True))
    assert [ours.get(line, 0) for line in theirs] == pytest.approx(
        np.nan_to_num(list(theirs.values())), abs=1e-6
    )


def test_a_file_gives_what_the_network_does(whole, tmp_path):
    path, offers = write(tmp_path, "a.json", pp.to_json(whole)), "id,cost\next_grid:7,5\next_grid:3,10"
    outages = write(tmp_path, "c.csv", "name,line,from,to\na,L1,,\nb,,21,20")
    assert_same_case(read_case(path, offers=write(tmp_path, "o.csv", offers)), Case.from_pandapower(whole))
    assert read_case(path, contingencies=outages).study.contingencies == (("line:8",), ("line:5",))


def test_nothing_that_a_file_names_is_imported(tmp_path, monkeypatch):
    write(tmp_path, "named_in_a_file.py", "class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_in_a_file", "_class": "Thing", "_object": "{}"}
    document = json.loads(sample("pandapower_line_off.json"))
    tables = document["_object"]
    buses = json.loads(tables["bus"]["_object"])
    buses["data"][0][0] = tables["std_types"] = tables["extra"] = thing
    tables["bus"] |= {"_object": json.dumps(buses), "_module": "named_in_a_file"}
    assert len(read_case(write(tmp_path, "a.json", json.dumps(document))).buses) == 4
    assert "named_in_a_file" not in sys.modules
    tables["line"]["_object"] = str(write(tmp_path, "other.json", tables["line"]["_object"]))
    with pytest.raises(InputError, match="line: line 1, column 1: not valid JSON"):
        read_case(write(tmp_path, "a.json", json.dumps(document)))
