"""The study of which lines are worth making switchable."""

from dataclasses import replace

import pytest
import reference
from schedules import four_bus_optimum

import pcts
from pcts import Response
from pcts.analysis.ranking import line_uses

CASE, OPTIMUM = four_bus_optimum()


def test_preventive_opens_rank_first_and_then_the_most_used():
    responses = (Response("a", open=("l1",)), Response("b", open=("l2",)), Response("c", open=("l2",)))
    uses = line_uses(replace(OPTIMUM, contingencies=responses))
    assert [(use.line, use.preventive, use.contingencies) for use in uses] == [
        ("l3", True, ()),
        ("l2", False, ("b", "c")),
        ("l1", False, ("a",)),
    ]


def test_each_loss_is_that_of_an_independent_solve():
    case = CASE.with_study(max_preventive=0)
    found = pcts.rank_switchable(case, gap=0)
    assert [len(one.lines) for one in found.restrictions] == list(range(len(found.uses) + 1))
    assert found.restrictions[0].loss == pytest.approx(25800 - 17163)
    assert found.restrictions[-1].loss == pytest.approx(0, abs=1e-4)
    for one in found.restrictions:
        restricted = reference.optimum(case.with_study(switchable=one.lines))
        assert one.loss == pytest.approx(restricted - 17163, abs=1e-2)


def test_stops_when_interrupted_or_without_a_schedule():
    assert pcts.rank_switchable(pcts.example("six_bus"), callback=lambda _: True).restrictions == ()
    assert pcts.rank_switchable(CASE.with_data(demand=[0, 999, 0, 0])).restrictions == ()


def test_refuses_a_negative_count():
    with pytest.raises(pcts.InputError, match="keep"):
        pcts.rank_switchable(CASE, [-1])
