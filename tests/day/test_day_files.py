"""The field's formats, the side files of a day, and its outputs."""

import csv
import gzip
import json

import numpy as np
import pytest

import pcts
from pcts.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pcts.InputWarning")


def written(folder, name, content):
    data = (content if isinstance(content, str) else json.dumps(content)).encode()
    (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    return folder / name


def test_unitcommitment_jl_costs_are_per_period_and_ramps_count_from_the_minimum(tmp_path):
    unit = {"Bus": "b", "Production cost curve (MW)": [10, 50], "Production cost curve ($)": [100, 500]}
    unit |= {
        "Initial status (h)": -1,
        "Initial power (MW)": 0,
        "Ramp up limit (MW)": 5,
        "Startup limit (MW)": 30,
    }
    document = {"Parameters": {"Time horizon (h)": 1, "Time step (min)": 30}, "Generators": {"g": unit}}
    case = pcts.read_case(
        written(tmp_path, "day.json.gz", document | {"Buses": {"b": {"Load (MW)": [30, 40]}}})
    )
    assert (
        case.day.timing.startup_limit[:, 0].tolist() == [30, 15] and case.day.timing.initial_status[0] == -2
    )
    assert pcts.solve(case, gap=0).objective == pytest.approx(300 + 350 + 5 * 1000)
    assert (case.generators.up_cost[0, 0], case.with_study(redispatch=True).generators.up_cost[0, 0]) == (
        0,
        3,
    )


def test_egret_scales_by_the_period_and_refuses_by_name(tmp_path):
    unit = {"generator_type": "thermal", "bus": "b", "p_min": 10, "p_max": 50, "initial_status": 1}
    unit |= {"initial_p_output": 20, "p_cost": {"values": {"2": 1}}, "ramp_up_60min": 100}
    load = {"bus": "b", "p_load": {"data_type": "time_series", "values": [20, 30]}}
    system = {"time_keys": ["1", "2"], "time_period_length_minutes": 30}
    document = {
        "system": system,
        "elements": {"bus": {"b": {}}, "load": {"d": load}, "generator": {"g": unit}},
    }
    assert pcts.solve(pcts.read_case(written(tmp_path, "e.json", document))).objective == pytest.approx(700)
    system["regulation_up_requirement"] = 5
    with pytest.raises(pcts.InputError, match="regulation_up_requirement"):
        pcts.read_case(written(tmp_path, "e.json", document))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("ucjl/matpower/case14/2017-02-01.json.gz", 367223.60),
        ("ucjl/matpower/case30/2017-02-01.json.gz", 587041.95),
        ("egret/test_case_2.json", 5454367.77),
        ("egret/tiny_uc_tc_4.json", 486110.33),
        ("egret/tiny_uc_tc_11.json", -1598922.91),
    ],
)
def test_published_values(shared, name, optimum):
    result = pcts.solve(pcts.read_case(shared / "day" / name))
    assert result.status == "optimal" and result.bound - 0.01 <= optimum <= result.objective + 0.01


def test_the_other_shared_files_read(shared):
    for path in (shared / "day/ucjl/fixtures").glob("*.gz"):
        assert len(pcts.read_case(path).buses) == 14
    assert pcts.read_case(shared / "day/pglib_uc/rts_gmlc/2020-07-06.json").generators.p_max.shape == (
        48,
        154,
    )
    case = pcts.read_case(shared / "day/rts_gmlc", date="2020-01-01", periods=30)
    assert case.buses.demand.sum(axis=1)[0] == pytest.approx(985.0197922 + 1102.675901 + 1249.636191)
    assert (case.periods, len(case.day.requirements), len(case.day.storage), len(case.day.links)) == (
        30,
        7,
        1,
        1,
    )


@pytest.mark.parametrize(
    "text",
    [
        "bus,1,2\n3,35,17.5\n4,70,35\n5,70,35\n",
        "hour;3;4;5\n1;35;70;70\n2;17,5;35;35\n",
        "period,bus,demand\n2,3,17.5\n1,3,35\n1,4,70\n2,4,35\n1,5,70\n2,5,35\n",
        "shape\n1\n0.5\n",
        "time,load\n00:00,175\n00:30,87.5\n",
    ],
)
def test_demand_in_every_layout(tmp_path, text):
    case = pcts.read_case("six_bus", demand=written(tmp_path, "demand.csv", text))
    assert case.buses.demand == pytest.approx(np.outer([1, 0.5], [0, 0, 35, 70, 70, 0]))
    assert case.day.period_minutes == (30 if ":" in text else 60)


def test_offers_and_series_give_the_units_of_a_day(tmp_path):
    offers = written(
        tmp_path, "offers.csv", "id,ramp_up,min_up (periods),startup_costs\ng1,20,3,1:100 4:250\ng3,,,70\n"
    )
    case = pcts.read_case(
        "six_bus", offers=offers, series=written(tmp_path, "wind.csv", "hour,g4\n1,5\n2,30\n")
    )
    assert case.day.timing.startup_costs == (((1, 100), (4, 250)), (), ((1, 70),), ())
    assert case.day.timing.min_up.tolist() == [3, 1, 1, 1] and case.generators.p_max[:, 3].tolist() == [5, 30]
    assert case.generators.must_run[3] and not case.generators.p_min[:, 3].any()


def test_a_day_through_the_command_line(tmp_path, capsys):
    study = ["four_bus", "--demand", str(written(tmp_path, "shape.csv", "hour,shape\n1,1\n2,0.6\n"))]
    study += ["--no-redispatch", "--overload-cost", "500", "--max-preventive", "0"]
    result, page = str(tmp_path / "result.json"), tmp_path / "page.html"
    assert (
        main(["solve", *study, "--output", result, "--csv", str(tmp_path), "--prices", "--report", str(page)])
        == 0
    )
    assert (
        main(["verify", study[0], result, *study[1:]])
        == main(["screen", *study, "--csv", str(tmp_path)])
        == 0
    )
    assert main(["info", *study[:3]]) == 0 and "2 periods of 60 minutes" in capsys.readouterr().out
    assert (
        json.loads((tmp_path / "result.json").read_text())["version"] == 2
        and 'id="period"' in page.read_text()
    )
    for table in ("generators", "lines", "bus_prices"):
        assert {
            row["period"] for row in csv.DictReader((tmp_path / f"{table}.csv").read_text().splitlines())
        } == {"1", "2"}
