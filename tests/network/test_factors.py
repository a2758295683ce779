"""The sparse factors against exact arithmetic, on couplers, loops of zero reactance and negative lines."""

import exact
import numpy as np
import pytest

from pcts.network import factors
from pcts.network.factors import ANGLE_UNIT, Network
from pcts.testing import random_grid

CASES = [random_grid(seed, wide=True, max_buses=7, max_cycles=6) for seed in range(60)]
each_share = pytest.mark.parametrize("cases", [CASES[:30], CASES[30:]], ids=["first", "second"])


def balanced(case, network):
    """An injection that leaves each island in balance, and then a 1 for the phase shifts."""
    mean = np.bincount(network.island, case.buses.demand) / np.bincount(network.island)
    return np.append(mean[network.island] - case.buses.demand, 1.0)


def assert_close(ours, truth, size):
    np.testing.assert_allclose(ours, truth, rtol=1e-9, atol=1e-9 * size)


@each_share
def test_rows_flows_and_angles_are_exact(cases):
    for case in cases:
        case = case.with_study(angle_limit=1.0)
        network, (flows, angles) = Network(case), exact.factors(case, ())
        lines, buses, injection = np.arange(network.lines), np.arange(network.buses), balanced(case, network)
        assert_close(network.entries(lines, buses), flows[:, :-1], 1)
        assert_close(network.dense(by_line=False), flows[:, :-1], 1)
        assert_close(network.weighed(lines, lines + 1.0)[buses], (lines + 1.0) @ flows[:, :-1], 10)
        values, size = network.monitored(injection[:-1]), np.abs(injection).sum()
        assert_close(values[lines], flows @ injection, size)
        assert_close(values[-network.buses :], angles @ injection * ANGLE_UNIT / case.base_mva, size)


@each_share
def test_single_outages_are_exact_and_harmless_only_within_the_limits(cases):
    verdicts, random = [], np.random.default_rng(0)
    for case in cases:
        network = Network(case)
        injection, lines = balanced(case, network), np.flatnonzero(network.sound)
        if not len(lines):
            continue
        before, size = network.monitored(injection[:-1])[: network.lines], np.abs(injection).sum()
        after = np.array([exact.factors(case, {line})[0] @ injection for line in lines.tolist()])
        for line, truth in zip(lines, after, strict=True):
            flows = before.copy()
            assert network.open_lines(np.array([line]), flows)
            assert_close(flows, truth, size)
        # Each limit lies just beside one outage's flow, so the verdicts turn on the seventh digit.
        limit = np.sort(np.abs(after), axis=0)[-random.integers(1, min(len(lines), 2) + 1)] + 1e-7 * size
        fits = (np.abs(after) <= limit).all(axis=1)
        worst, where = network.worst_overloads(lines, before, -limit, limit)
        assert (worst == 0).tolist() == fits.tolist()
        over = np.maximum(np.abs(after) - limit, 0.0)
        assert_close(worst, over.max(axis=1), size)
        assert_close(worst[~fits], over[~fits, where[~fits]], size)
        verdicts += fits.tolist()
    assert 10 < sum(verdicts) < len(verdicts) - 10


def test_rows_are_the_same_from_a_cache_that_holds_few(monkeypatch):
    case = max(CASES, key=lambda case: len(case.lines))
    rows, controls = np.random.default_rng(0).integers(len(case.lines), size=300), np.arange(len(case.buses))
    monkeypatch.setattr(factors, "_CACHE_BYTES", 0)
    monkeypatch.setattr(factors, "_LEAST_ROWS", 4)
    network = Network(case)
    with network.borrowed() as (net, _):
        assert len(net.rows) == 4 < network.lines
    assert_close(network.entries(rows, controls), exact.factors(case, ())[0][rows, :-1], 1)
