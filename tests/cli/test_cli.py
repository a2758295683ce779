"""The command line, as a user runs it."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from schedules import HOSTILE, four_bus_optimum, hostile

import pcts
from pcts.cli.arguments import build_parser

PCTS = [sys.executable, "-m", "pcts"]
LONG_SOLVE = ["solve", "ieee30", "--method", "extensive", "--gap", "0"]


def read(name):
    return json.loads(Path(name).read_text("utf-8"))


def test_solve_tells_the_operator_what_to_do(run):
    status, out, err = run("solve four_bus --gap 0 --quiet --profile --threads 2 --output r.json")
    assert (status, err) == (0, "")
    for words in ("cost 17,162.00", "switching 2.00", "before any outage: l3", "l4 close l3", "master LPs"):
        assert words in out
    assert read("r.json")["objective"] == pytest.approx(17162)
    status, out, _ = run("verify four_bus r.json")
    assert status == 0 and "Passed" in out and "differs" not in out


def test_progress_goes_to_standard_error(run):
    _, out, err = run("solve four_bus --model bc")
    assert "incumbent" in err and "incumbent" not in out
    assert re.search(r"l5 32.00 \S+.* l1 22.00 .* l2 2.00", out)


def test_flags_change_the_study(run):
    Path("outages.json").write_text('[["l1"], ["l2", "g1"]]')
    Path("demand.csv").write_text("bus;demand\n2;30,5\n")
    Path("offers.csv").write_text("id,energy_cost\ng2,50\n")
    files = "--demand demand.csv --offers offers.csv"
    flags = "--max-preventive 0 --max-corrective any --switchable l3,l4 --all-on --contingencies outages.json"
    assert run(f"solve four_bus {files} {flags} --output r.json")[0] == 0
    result = read("r.json")
    study = {"max_preventive": 0, "max_corrective": None, "switchable": ["l3", "l4"], "all_on": True}
    assert result["study"].items() >= (study | {"contingencies": [["l1"], ["l2", "g1"]]}).items()
    assert [unit["energy"] for unit in result["generators"]] == pytest.approx([0, 122.5], abs=1e-6)

    status, out, _ = run(f"verify four_bus r.json {files}")
    assert status == 0 and "differs from the case's in: contingencies, max_preventive" in out
    assert run("verify four_bus r.json")[0] == 1
    status, out, _ = run(f"verify four_bus r.json {files} --contingencies n-1")
    assert status == 1 and "contingency l3 is missing" in out


def test_compare_writes_every_model(run):
    status, out, _ = run("compare four_bus --gap 0 --csv out --output out/r.json --report out/page.html")
    assert status == 0 and "25,800.00 22,372.43 17,162.00" in out
    assert [read(f"out/r.{model}.json")["model"] for model in ("bc", "p-ts", "pc-ts")] == [
        "bc",
        "p-ts",
        "pc-ts",
    ]
    assert len(Path("out/summary.csv").read_text().splitlines()) == 4
    assert "22,372.43" in Path("out/page.html").read_text("utf-8")


def test_long_tables_are_cut_unless_asked_for(run):
    short, full = (run(f"solve six_bus --model bc {flag}")[1] for flag in ("", "--full"))
    assert "more (--full shows them)" in short and "--full" not in full and len(full) > len(short)


def test_no_schedule_is_status_1(run):
    Path("demand.csv").write_text("bus,demand\n2,999\n")
    status, out, _ = run("solve four_bus --demand demand.csv --output r.json --report r.html --csv out")
    assert status == 1 and "infeasible" in out and "capacity" in out
    assert read("r.json")["objective"] is None
    assert run("verify four_bus r.json")[0] == 1
    status, out, _ = run("solve six_bus --time-limit 0")
    assert status == 1 and "time limit" in out


def test_convert_and_info(run):
    assert run("convert four_bus copy.json --contingencies n-2")[0] == 0
    status, out, _ = run("info copy.json")
    assert status == 0 and "132.000 MW of demand" in out and "cycles 2 contingencies 28 (n-2)" in out
    assert run("convert four_bus bc.mps --model bc")[0] == run("convert four_bus all.mps")[0] == 0
    assert 0 < Path("bc.mps").stat().st_size < Path("all.mps").stat().st_size


def test_defaults_and_omissions_are_told(run):
    Path("grid.m").write_text(
        "mpc.version = '2'; mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1; 2 1 5 0 0 0 1 1 0 1 1 1 1];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 10 0];\n"
        "mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];\n"
        "mpc.gencost = [2 0 0 2 20 0];\n"
        "mpc.dcline = [1 2 1 1 1 0 0 1 1 0 5 0 0 0 0 0 0];\n"
    )
    status, out, err = run("solve grid.m --quiet")
    assert status == 0 and "shed_cost: 200" in out and "without 1 line whose loss splits" in out
    assert err.startswith("pcts: warning:") and "DC line" in err and err.count("\n") == 1
    assert re.search("Ignored: .*DC line", run("info grid.m")[1])


def test_solves_a_two_stage_problem(run):
    """Buy whole units at 2, or cover the rest of a demand of 1 or 3 at 5."""
    Path("p.cor").write_text(
        "NAME p\nROWS\n N cost\n L most\n G need\nCOLUMNS\n M 'MARKER' 'INTORG'\n buy cost 2 most 1\n"
        " buy need 1\n M 'MARKER' 'INTEND'\n rest cost 5 need 1\nRHS\n RHS most 9 need 1\n"
        "BOUNDS\n UP B buy 9\nENDATA\n"
    )
    Path("p.tim").write_text("TIME p\nPERIODS\n buy most ONE\n rest need TWO\nENDATA\n")
    Path("p.sto").write_text("STOCH p\nINDEP DISCRETE\n RHS need 1 TWO 0.5\n RHS need 3 TWO 0.5\nENDATA\n")
    status, out, _ = run("solve p.cor --output r.json --csv out --profile")
    assert status == 0 and "objective 6.000000" in out and "buy 3.000000" in out
    assert read("r.json")["objective"] == pytest.approx(6)
    assert Path("out/first_stage.csv").read_text().split() == ["name,value", "buy,3"]


def test_prices_reach_every_output(run):
    Path("offers.csv").write_text("id,energy_cost\ng2,50\n")
    flags = "--offers offers.csv --model bc --contingencies none"
    status, out, _ = run(f"solve four_bus {flags} --prices --output r.json --csv out")
    assert status == 0 and "energy from 50.00 to 50.00" in out
    assert read("r.json")["bus_prices"][3] == pytest.approx({"id": 4, "energy": 50, "security": 0})
    assert Path("out/bus_prices.csv").read_text().split()[1] == "bc,1,50,0"
    assert run("verify four_bus r.json --offers offers.csv")[0] == 0


def test_screen_finds_the_overload_and_its_cure(run):
    """With l5 out, l4 takes 64 MW of its 40. Opening l3 leaves it the 32 MW of bus 4."""
    Path("dispatch.csv").write_text("id,energy\ng1,70\ng2,62\n")
    status, out, _ = run("screen four_bus --dispatch dispatch.csv --switches 1 --output s.json --csv out")
    assert status == 0 and "l5 l4 24.00 32.00 open l3 0.00 0.00" in out
    outage = next(one for one in read("s.json")["outages"] if one["id"] == "l5")
    assert outage["lines"] == pytest.approx({"l4": 24}) and outage["switches"][0]["line"] == "l3"
    assert "l5,1,l3,open,0,0" in Path("out/cures.csv").read_text().split()


def test_screen_takes_a_result_or_no_dispatch(run):
    pcts.write_result(four_bus_optimum()[1], "r.json")
    status, out, _ = run("screen four_bus --dispatch r.json")
    assert status == 0 and "Insecure: 1 outage" in out and "Shed MW" in out and " l4 " in out
    assert "No outage overloads" in run("screen four_bus --contingencies none")[1]


def test_switchable_ranks_lines_and_prices_the_rest(run):
    status, out, _ = run("switchable four_bus --gap 0 --output r.json --csv out")
    assert status == 0 and "1 l3 open 1 l4" in out and "0 optimal 25,800.00 8,638.00" in out
    assert [(one["lines"], round(one["loss"])) for one in read("r.json")["restrictions"]] == [
        ([], 8638),
        (["l3"], 0),
    ]
    assert Path("out/uses.csv").read_text().split()[1] == "1,l3,true,1"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "required: COMMAND"),
        ("solve", "required: CASE"),
        ("solve ieee3", "did you mean 'ieee30'"),
        ("solve missing.m", "missing.m: cannot read it"),
        ("solve broken.json", "broken.json: line 1"),
        ("solve four_bus --model ts", "--model: invalid choice"),
        ("solve four_bus --gap nan", "--gap: expected a number"),
        ("solve four_bus --time-limit -1", "--time-limit: expected a number"),
        ("solve four_bus --threads 0", "--threads: expected a whole number from 1"),
        ("solve four_bus --max-corrective 1.5", "or any"),
        ("solve four_bus --switchable l1,l9", "no line has the id 'l9'"),
        ("solve four_bus --contingencies n1", "did you mean 'n-1'"),
        ("solve four_bus --output no/r.json", "no/r.json: cannot write it"),
        ("solve four_bus --output .", "it is a folder"),
        ("solve four_bus --report no/r.html", "no/r.html: cannot write it"),
        ("solve four_bus --csv broken.json/tables", "cannot write it: not a directory"),
        ("solve four_bus --output r --report ./r", "also another output"),
        ("solve broken.json --output ./broken.json", "also an input"),
        ("solve p.cor --max-corrective 0", "--max-corrective is for grids"),
        ("compare four_bus --output no/r.json", "no/r.bc.json"),
        ("switchable four_bus --keep 1,x", "--keep"),
        ("verify four_bus broken.json", "broken.json: line 1"),
        ("convert four_bus out.lp", "must end in .json"),
        ("convert four_bus out.json --model bc", "only for .mps"),
    ],
)
def test_bad_input_is_one_line_before_any_solve(run, monkeypatch, command, words):
    Path("broken.json").write_text("{")
    monkeypatch.setattr(pcts.Solver, "solve", lambda _: pytest.fail("the solve started"))
    status, out, err = run(command)
    assert (status, out) == (2, "") and err.startswith("pcts: error: ") and err.count("\n") == 1
    assert words in err and os.listdir() == ["broken.json"]


@pytest.mark.parametrize(("command", "name"), [("solve", "contingencies.csv"), ("screen", "outages.csv")])
def test_a_table_never_replaces_an_input(run, command, name):
    Path(name).write_text("l1\n")
    status, _, err = run(f"{command} four_bus --contingencies {name} --csv .")
    assert status == 2 and "also an input" in err and Path(name).read_text() == "l1\n"


def test_a_dask_cluster_gives_the_same_answer(run):
    distributed = pytest.importorskip("distributed")
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        status, out, _ = run(f"solve four_bus --gap 0 --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    assert status == 0 and "cost 17,162.00" in out


def test_a_missing_extra_is_found_before_the_solve(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    status, out, err = run("solve four_bus --report r.html")
    assert (status, out) == (2, "") and "'.[report]'" in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_does_not_take_the_answer_with_it(run):
    status, out, err = run("solve four_bus --model bc --quiet --output /dev/full")
    assert status == 2 and "25,800.00" in out and "no space left" in err


def test_names_stay_text_on_a_terminal(run, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "200")
    pcts.write_case(hostile()[0], "case.json")
    commands = (
        "solve case.json --output r.json --prices",
        "compare case.json",
        "switchable case.json",
        "info case.json",
        "screen case.json",
    )
    failures = ("verify four_bus r.json", f"solve {shlex.quote(HOSTILE[3])}")
    texts = ["".join(run(command)[1:]) for command in commands + failures]
    for text in texts:
        assert not re.search(r"\x1b\[31m|\x1b\]|[\x07\x9b\u202e]", text)
    assert HOSTILE[4] in texts[0] and r"\x1b[31mred" in texts[0]


def test_a_closed_pipe_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*PCTS, "solve", "four_bus", "--output", str(tmp_path / "r.json")]
    status = subprocess.run(command, stdout=writer, stderr=writer).returncode
    os.close(writer)
    assert status == 0 and read(tmp_path / "r.json")["status"] == "optimal"


def test_a_narrow_encoding_is_no_error():
    case = str(Path(__file__).parents[1] / "data" / "v1" / "case.json")
    command = [*PCTS, "verify", case, "Nørre.json"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 2 and done.stderr.startswith(rb"pcts: error: N\xf8rre.json")


def test_ctrl_c_returns_the_best_schedule(tmp_path):
    command = [*PCTS, *LONG_SOLVE, "--time-limit", "100", "--output", str(tmp_path / "r.json")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if re.search(r"incumbent \d", line))
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 0 and "interrupted" in out and "Traceback" not in err
    result = pcts.read_result(tmp_path / "r.json")
    assert result.status == "interrupted" and pcts.verify(pcts.example("ieee30"), result) == []


def test_the_first_run_says_that_it_is_compiling(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([*PCTS, "solve", "four_bus"], stderr=subprocess.PIPE, env=environment) as process:
        first = process.stderr.readline()
        process.kill()
    assert first.startswith(b"pcts: compiling")


def test_the_manual_names_every_command_and_flag():
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text("utf-8")
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        flags = {flag for action in command._actions for flag in action.option_strings} - {"-h"}
        assert f"pcts {name}" in manual and [flag for flag in flags if f"`{flag}" not in manual] == []
