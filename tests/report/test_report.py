"""The CSV tables and the HTML page."""

import csv
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from ac_grids import case_of, weak
from schedules import HOSTILE, four_bus_optimum, hostile, schedule

import pcts
from pcts import Costs, InputError, Progress, Response, Status
from pcts.report import charts, drawing
from pcts.report.placement import bus_positions

CASE, OPTIMUM = four_bus_optimum()
NOTHING = pcts.Result(
    model="bc",
    method="auto",
    study=CASE.study,
    status=Status.INFEASIBLE,
    objective=None,
    bound=np.inf,
    seconds=0.0,
    reason="too little capacity",
)


def preventive_only():
    """The optimum without its corrective switch: bus 4 goes dark when l4 fails."""
    dark = Response("l4", redispatch={"g1": -32.0}, shed={4: 32.0})
    costs = Costs(0, 13200, 3960, 640, 32000 / 7, 0, 1)
    return replace(
        OPTIMUM,
        model="p-ts",
        down_reserve=np.array([32.0, 0]),
        contingencies=tuple(dark if one.id == "l4" else one for one in OPTIMUM.contingencies),
        costs=costs,
        objective=costs.total,
    )


def lattice(side):
    """A square mesh fed at one corner, with a schedule that survives the loss of any line."""
    bus = np.arange(side * side).reshape(side, side)
    case = pcts.Case.from_arrays(
        demand=np.ones(bus.size),
        from_bus=np.concatenate([bus[:, :-1].ravel(), bus[:-1].ravel()]),
        to_bus=np.concatenate([bus[:, 1:].ravel(), bus[1:].ravel()]),
        reactance=0.1,
        limit=bus.size,
        generator_bus=[0],
        p_max=bus.size,
        energy_cost=0,
    )
    case = case.with_study(contingencies=[[line] for line in case.lines.ids])
    return case, schedule(case, [bus.size], responses=map(Response, case.lines.ids))


def table(folder, name):
    with open(folder / f"{name}.csv", newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))[1:]


def test_tables_hold_the_schedule(tmp_path):
    folder = tmp_path / "new" / "tables"
    pcts.write_tables(CASE, [NOTHING, preventive_only(), OPTIMUM], folder)
    summary = table(folder, "summary")
    assert summary[0][:5] == ["bc", "infeasible", "", "", ""]
    assert " ".join(summary[2]) == "pc-ts optimal 17162 17162 0 0.01 0 13200 3960 0 0 0 2"
    assert table(folder, "generators")[0] == ["p-ts", "g1", "1", "true", "70", "62", "32"]
    assert table(folder, "switches")[1:] == [["pc-ts", "", "l3", "open"], ["pc-ts", "l4", "l3", "close"]]
    assert ["p-ts", "l4", "shed", "4", "32"] in table(folder, "responses")
    assert ["p-ts", "l4", "0", "32", "0"] in table(folder, "contingencies")
    flows = [float(row[5]) for row in table(folder, "lines")[5:]]
    assert flows == pytest.approx([140 / 3, 20 / 3, 0, 32, 160 / 3])
    assert table(folder, "lines")[8][6] == "0.8"


def test_no_name_becomes_a_formula_in_either_dialect(tmp_path):
    pcts.write_tables(*hostile(), tmp_path)
    text = "".join(path.read_text("utf-8-sig") for path in tmp_path.iterdir())
    assert "'=cmd|" in text and "\x1b" not in text
    for delimiter in ",;":
        cells = [cell for row in csv.reader(text.splitlines(), delimiter=delimiter) for cell in row]
        assert {cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))} <= {"-5"}


@pytest.mark.parametrize("write", [pcts.write_tables, pcts.write_report])
def test_a_result_of_another_case_is_refused(tmp_path, write):
    with pytest.raises(InputError, match="does not fit this case: balance"):
        write(CASE.with_data(demand=[0, 40, 60, 30]), OPTIMUM, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(InputError, match=re.escape("pip install '.[report]'")):
        pcts.write_report(CASE, OPTIMUM, tmp_path / "page.html")


def test_the_page_holds_no_markup_from_the_case(tmp_path):
    pcts.write_report(*hostile(), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text("utf-8")
    assert (text.count("<script"), text.count("</script"), text.count("<img")) == (2, 2, 0)
    assert "\x1b" not in text and "{{ 7*7 }}" in text


def test_the_layout_keeps_lines_short_and_buses_apart():
    case, _ = lattice(14)
    at = bus_positions(case) @ [1, 1j]
    length = np.abs(at[case.lines.from_bus] - at[case.lines.to_bus])
    assert length.max() < 2 and np.sort(np.abs(at[:, None] - at))[:, 1].min() > 0.4


@pytest.mark.parametrize("buses", [1, 2, 5])
def test_the_layout_of_buses_with_no_line(buses):
    columns = {"from_bus": [], "to_bus": [], "reactance": [], "generator_bus": [0], "p_max": 1}
    at = bus_positions(pcts.Case.from_arrays(demand=np.zeros(buses), energy_cost=1, **columns))
    assert np.isfinite(at).all() and len(np.unique(at.round(), axis=0)) == buses


def test_a_large_grid_keeps_the_flows_that_move(monkeypatch):
    case, result = lattice(8)
    (exact,) = drawing.network_data(case, [result])["models"]
    monkeypatch.setattr(drawing, "_MOST_FLOWS", 1000)
    (coarse,) = drawing.network_data(case, [result])["models"]
    assert coarse["coarse"] and 0 < coarse["omitted"] == len(case.lines) - len(coarse["states"])
    for states in zip(exact["states"], coarse["states"], strict=False):
        flows = np.array([exact["flow"]] * 2)
        for row, state in zip(flows, states, strict=True):
            row[state["moved"]] = np.array(state["flow"], dtype=float)
        np.testing.assert_allclose(*flows, atol=0.005 * 64 + 0.01)


def test_the_history_axis_ignores_a_wild_first_incumbent():
    history = (Progress(0.001, 0, 0, 0, -np.inf, 1e9), Progress(0.005, 1, 0, 0, 17000.0, 18000.0))
    chart = charts.history_chart(replace(OPTIMUM, history=history))
    assert [label for _, label in chart["y"]] == ["17,000", "18,000", "19,000", "20,000", "21,000"]
    assert len(chart["found"]) == 3 and "nan" not in chart["bound"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        started = driver.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        yield started
        started.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. The test fails on any console message, script error, dialog or further request."""
    page, trouble, path = browser.new_page(offline=True), [], tmp_path / "page.html"
    page.set_default_timeout(60_000)
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request))

    def show(case, results):
        pcts.write_report(case, results, path)
        page.goto(path.as_uri())
        return page

    yield show
    page.close()
    assert trouble == []


def drawn(page, kind):
    return [text.partition(",")[0] for text in page.locator(f"#map path.{kind} title").all_text_contents()]


def test_the_page_shows_each_model_and_contingency(show):
    page = show(CASE, [NOTHING, preventive_only(), OPTIMUM])
    assert "too little capacity" in page.inner_text("#summary")
    assert (drawn(page, "open"), drawn(page, "medium")) == (["l3"], ["l4"])
    assert page.locator("#switches tr:visible").all_inner_texts()[1].split() == ["l3", "○", "●"]
    assert page.inner_text("#shed table").split() == ["l4", "32.00", "0.00"]

    page.click("#switches button:visible")
    assert (drawn(page, "failed"), drawn(page, "open")) == (["l4"], [])
    assert page.locator("#map path.switched").count() == 1
    assert "l3, bus 3 to 4: 32 MW, 80% of 40 MW" in page.text_content("#map")
    page.click("#focus")

    page.select_option("#model", label="p-ts")
    assert "after the loss of l4" in page.inner_text("#story") and "Shed 32 MW" in page.inner_text("#story")
    assert page.locator("#map circle.shedding").text_content() == "Bus 4, demand 32 MW, shed 32 MW"
    assert page.locator("#units tr:visible").all_inner_texts()[1].split() == [
        "g1",
        "1",
        "70.00",
        "62.00",
        "32.00",
    ]


def test_names_stay_text_in_the_browser(show):
    page = show(*hostile())
    page.select_option("#state", index=1)
    assert page.title().startswith(HOSTILE[0])
    assert HOSTILE[0] in page.inner_text("#story") and HOSTILE[1] in page.inner_text("#units")
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


def test_a_large_grid_draws_and_labels_buses_only_when_zoomed_in(show):
    page = show(*lattice(20))
    assert (page.locator("#map circle").count(), page.locator("#map text").count()) == (400, 0)
    page.select_option("#state", index=200)
    page.click("#focus")
    assert 10 < page.locator("#map text").count() < 100


def test_a_page_with_no_schedule(show):
    assert "infeasible" in show(CASE, NOTHING).inner_text("main")


def test_a_day_has_its_charts_and_a_slider_that_redraws_the_grid(show):
    case = pcts.example("five_bus_day")
    page = show(case, pcts.solve(case, gap=0.05))
    assert page.locator("svg.series").count() == 4 and page.locator("#commitment td.on").count() > 72
    night = page.locator("#map circle title").all_text_contents()
    page.fill("#period", "19")
    assert page.inner_text("#period-number") == "19"
    assert (
        "demand 81 MW" in night[2]
        and "demand 140 MW" in page.locator("#map circle title").all_text_contents()[2]
    )


def test_the_drawing_shows_the_ac_check(show):
    pytest.importorskip("lightsim2grid")
    case = case_of(weak(30), contingencies=[["l1"], ["l3"]]).with_data(limit=[69, None, None, None])
    result = pcts.solve(case)
    page = show(case, replace(result, ac=pcts.verify_ac(case, result)))
    assert "Does not hold in AC" in page.inner_text("section.ac") and "MVA" in page.text_content("#map")
    assert page.locator("#map .outside, #map .overloaded").count() == 0
    page.select_option("#state", label="Loss of l1, 1 switch, fails in AC")
    story = page.inner_text("#story")
    assert "Without switching l2: " in story and "p.u., from our switch" in story
    assert page.locator("#map circle.outside").count() == 1
    page.select_option("#state", label="Loss of l3, fails in AC")
    assert page.locator("#map path.overloaded").count() == 1
    assert "Over its rating: l1" in page.inner_text("#story")
