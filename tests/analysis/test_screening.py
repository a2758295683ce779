"""`screen` against brute force."""

import numpy as np
import pytest
import reference
import states
from hypothesis import assume, given

import pcts
from pcts.testing import grids


def rebalanced(case, result, out, lost):
    """Bus injections after units, and then demand or supply, have made each island balance."""
    units = case.generators
    alive = ~np.isin(np.arange(len(units)), list(lost))
    net = np.bincount(units.bus, result.energy * alive, len(case.buses)) - case.buses.demand
    for island in map(list, reference.islands(case, out)):
        short = -net[island].sum()
        reserve = (
            (result.up_reserve if short > 0 else -result.down_reserve) * alive * np.isin(units.bus, island)
        )
        if reserve.any():
            net += np.bincount(units.bus, reserve, len(net)) * min(short / reserve.sum(), 1)
        if abs(missing := -net[island].sum()) > 1e-9:
            cut = [bus for bus in island if net[bus] * missing < 0]
            net[cut] *= 1 + missing / net[cut].sum()
    return net


def overloads(case, result, out, lost):
    flows, lines = states.flows(case, out, rebalanced(case, result, out, lost)), case.lines
    over = np.maximum(flows - lines.emergency_limit, -lines.emergency_reverse_limit - flows)
    return {lines.ids[k]: over[k] for k in range(len(lines)) if k not in out and over[k] > 1e-5}


def assert_agrees(case, result):
    """Return how many switches were checked."""
    found = {outage.id: outage for outage in pcts.screen(case, result, switches=2, threads=2)}
    ids, checked = case.lines.ids, 0
    opened = frozenset(ids.index(name) for name in result.open_lines)
    floor, ceiling = result.energy - result.down_reserve, result.energy + result.up_reserve
    counting = case.with_study(shed_cost=1, spill_cost=None if case.study.spill_cost is None else 0)
    for (failed, lost, _), response in zip(reference.outages(case), result.contingencies, strict=True):
        over = overloads(case, result, failed | opened, lost)
        if not over:
            assert response.id not in found or not found[response.id].lines
            continue
        outage, total = found[response.id], sum(over.values())
        assert outage.lines == pytest.approx(over, abs=1e-6) and outage.overload == pytest.approx(total)
        left = {
            ids[min(out ^ (failed | opened))]: (sum(overloads(case, result, out, lost).values()), out)
            for out, count in reference.corrective_choices(case, opened, failed, 1)
            if count
        }
        best = sorted(mw for mw, _ in left.values() if mw < total - 1e-5)[:2]
        assert [s.overload for s in outage.switches if s.overload < total - 1e-5] == pytest.approx(
            best, abs=1e-4
        )
        for item, out in [(outage, failed | opened), *((s, left[s.line][1]) for s in outage.switches)]:
            shed = states.least_cost(counting, out, lost, 1.0, (floor, floor), (ceiling, ceiling))
            assert item.shed == pytest.approx(shed, abs=1e-4)
        for switch in outage.switches:
            assert switch.overload == pytest.approx(left[switch.line][0], abs=1e-4)
            assert switch.action == ("close" if ids.index(switch.line) in opened else "open")
            checked += 1
    return checked


@given(grids(max_buses=7, max_cycles=4) | states.congested())
def test_random_grids(case):
    result = pcts.solve(case, gap=1e-2)
    assume(result.objective is not None)
    assert_agrees(case, result)


@pytest.mark.parametrize("name", ["six_bus", "ieee30"])
def test_the_bundled_cases(name):
    case = pcts.example(name)
    assert assert_agrees(case, pcts.solve(case)) >= 2


def test_a_bare_dispatch_has_the_reserves_on_offer():
    worst = pcts.screen(pcts.example("four_bus"), [70, 62])[0]
    assert (worst.id, dict(worst.lines), worst.shed) == ("l5", {"l4": pytest.approx(24)}, pytest.approx(32))
    assert worst.switches == (pcts.Switch("l3", "open", 0.0, 0.0),)


def test_closing_a_line_is_offered_for_a_bus_left_dark():
    case = pcts.example("four_bus")
    dark = next(outage for outage in pcts.screen(case, pcts.solve(case, gap=0)) if outage.id == "l4")
    assert dark.switches == (pcts.Switch("l3", "close", 0.0, 0.0),)


@pytest.mark.parametrize(
    ("dispatch", "words"),
    [
        ([132], "2 numbers"),
        ([70, 70], "140 MW for a demand of 132"),
        ([150, -18], "g1"),
        ([np.nan, 1], "g1"),
        ("ab", "number"),
    ],
)
def test_a_bad_dispatch_is_named(dispatch, words):
    with pytest.raises(pcts.InputError, match=words):
        pcts.screen(pcts.example("four_bus"), dispatch)
