"""Lines that one contingency may not switch."""

import math
from dataclasses import replace

import pytest
import reference
from states import congested_grid

import pcts


def switches(result):
    return [(one.id, line) for one in result.contingencies for line in (*one.open, *one.close)]


def test_every_method_finds_the_optimum_under_bars():
    """Each round bars what the last one switched, and the line that it opened beforehand."""
    dearer = with_opens = 0
    for seed in range(10):
        case = congested_grid(seed)
        case = case.with_study(max_corrective=case.study.max_corrective or 1)
        result = pcts.solve(case, gap=1e-6)
        for _ in range(2):
            if not (bars := switches(result)):
                break
            bars += [(outage, line) for outage, _ in bars for line in result.open_lines]
            case, before = case.with_study(barred=[*case.study.barred, *bars]), result.objective
            other, result = (pcts.solve(case, gap=1e-6, method=method) for method in ("extensive", "auto"))
            budget = case.study.max_preventive + case.study.max_corrective
            quick = budget == 1 or (budget, len(case.buses)) == (2, 4)  # for the reference
            expected = reference.optimum(case) if quick else other.bound
            for own in (other, result):
                assert [own.objective or math.inf, own.bound] == pytest.approx([expected] * 2, rel=1e-5), seed
            dearer += expected > before + 0.1
            with_opens += case.study.max_preventive > 0
    assert dearer > 4 and with_opens > 1


def test_the_checker_and_the_files_know_bars(tmp_path):
    case = pcts.example("four_bus")
    result, barred = pcts.solve(case, gap=0), case.with_study(barred=[("l4", "l3")])
    (found,) = pcts.verify(case, replace(result, study=barred.study))
    assert (found.rule, found.contingency) == ("switching", "l4")
    pcts.write_case(barred, tmp_path / "case.json")
    pcts.write_result(pcts.solve(pcts.read_case(tmp_path / "case.json"), gap=0), tmp_path / "result.json")
    stored = pcts.read_result(tmp_path / "result.json", case)
    assert stored.study.barred == (("l4", "l3"),) and stored.objective > result.objective + 0.5


@pytest.mark.parametrize(
    ("name", "bars", "message"),
    [
        ("four_bus", [("l4", "l9")], "barred: no line has the id 'l9'"),
        ("four_bus", [("l9", "l3")], "barred: no contingency can have the id 'l9'"),
        ("four_bus", ["l3"], "a bar must be a list"),
        ("four_bus", [("l1", "l2", "l3")], "a bar is a contingency's id and a line's"),
        ("five_bus_day", [("l1", "l2")], "barred is for one ordinary period"),
    ],
)
def test_bad_bars_are_refused(name, bars, message):
    with pytest.raises(pcts.InputError, match=message):
        pcts.example(name).with_study(barred=bars)
