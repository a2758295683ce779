"""The sparse factors against exact arithmetic, on couplers, loops of zero reactance and negative lines."""

import exact
import numpy as np
import pytest

from pcts.network import factors, kept_factors
from pcts.network.factors import ANGLE_UNIT, Network
from pcts.testing import random_grid
from pcts_kernels.network import solves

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


def test_kept_factors_find_every_overload_as_flows_and_limits_change(monkeypatch):
    monkeypatch.setattr(kept_factors, "_STEP", 0.2)  # so that small grids leave factors out too
    monkeypatch.setattr(kept_factors, "_ENTRIES", 60)
    monkeypatch.setattr(factors, "_SLICE", 5)
    random, left_out, verdicts = np.random.default_rng(1), 0, []
    for seed in range(12):
        case = random_grid(seed, max_buses=8, max_cycles=7)
        network = Network(case)
        lines, size = np.flatnonzero(network.sound), np.abs(case.buses.demand).sum()
        tables = np.array([exact.factors(case, {line})[0] for line in lines.tolist()])
        for scale in (0.1, 0.15, 1.0, 0.3, 3.0, 0.05) if len(lines) else ():
            injection = random.normal(size=network.buses) * size * scale
            injection -= (np.bincount(network.island, injection) / np.bincount(network.island))[
                network.island
            ]
            before, after = network.monitored(injection)[: network.lines], tables @ np.append(injection, 1.0)
            low, high = (
                np.abs(before) * random.uniform(1.0, 1.6, len(before)) + size * scale * k for k in (0.3, 1)
            )
            over = np.maximum(np.maximum(after - high, -low - after), 0.0).max(axis=1)
            assert_close(network.worst_overloads(lines, before, -low, high)[0], over, size)
            kept = np.diff(network._kept.spans[:, lines], axis=0).sum()
            left_out += (np.abs(after - before) > 1e-6).sum() > kept
            verdicts += (over > 0).tolist()
    assert left_out > 10 and 20 < sum(verdicts) < len(verdicts) - 20


def test_a_sum_of_rows_by_one_solve_is_the_sum_of_the_rows():
    random = np.random.default_rng(2)
    for seed in range(20):
        network = Network(random_grid(seed, max_buses=8).with_study(angle_limit=None))
        rows, weights, total = (
            random.permutation(network.rows),
            random.normal(size=network.rows),
            np.ones(network.controls),
        )
        with network.borrowed() as (net, _):
            solves.sum_of_rows(net, rows, weights, total)
        assert_close(total, network.weighed(rows, weights), 10)


def test_rows_are_the_same_from_a_cache_that_holds_few(monkeypatch):
    case = max(CASES, key=lambda case: len(case.lines))
    rows, controls = np.random.default_rng(0).integers(len(case.lines), size=300), np.arange(len(case.buses))
    monkeypatch.setattr(factors, "_CACHE_BYTES", 0)
    monkeypatch.setattr(factors, "_LEAST_ROWS", 4)
    network = Network(case)
    with network.borrowed() as (net, _):
        assert len(net.rows) == 4 < network.lines
    assert_close(network.entries(rows, controls), exact.factors(case, ())[0][rows, :-1], 1)
