"""The checker accepts right schedules and names the rule that each wrong one breaks."""

import subprocess
import sys
from dataclasses import fields, replace
from itertools import combinations

import exact
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from schedules import answering, four_bus_optimum, schedule
from scipy.sparse.csgraph import connected_components

from pcts import Case, Costs, Response, Status, checker, verify
from pcts.analysis.dc_flows import Flows
from pcts.checker import limits, substitution
from pcts.checker.connectivity import Connectivity
from pcts.checker.outages import list_outages
from pcts.network.contingencies import list_contingencies
from pcts.testing import grids, random_grid

CASE, OPTIMUM = four_bus_optimum()


@pytest.fixture(autouse=True, scope="module", params=["small", "large"])
def path(request):
    """Every test also takes the way of a large grid: sweeps, and a sieve in several blocks."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "large":
            for name, value in (
                ("_MANY", -1),
                ("_LEAST_BATCH", 1),
                ("_LEAST_MANY", 0),
                ("_CELLS", 24),
                ("_SIEVE_ROWS", 2),
            ):
                patch.setattr(limits, name, value)
            patch.setattr(substitution, "_ROWS", 2)
        yield


def rules(case, result, *, costs=False):
    return {found.rule for found in verify(case, result) if costs or found.rule not in ("cost", "bound")}


def studying(result, **changes):
    return replace(result, study=replace(result.study, **changes))


def test_accepts_the_optimum_in_any_order():
    assert verify(CASE, OPTIMUM) == []
    arrays = ("generator_ids", "energy", "up_reserve", "contingencies")
    assert verify(CASE, replace(OPTIMUM, **{name: getattr(OPTIMUM, name)[::-1] for name in arrays})) == []


def test_tolerance_is_a_ten_thousandth_of_a_megawatt():
    assert rules(CASE, replace(OPTIMUM, energy=np.array([70, 62 - 1e-5]))) == set()
    assert rules(CASE, replace(OPTIMUM, energy=np.array([70, 62 - 1e-3]))) == {"balance"}


@pytest.mark.parametrize(
    ("changes", "rule", "words"),
    [
        ({"objective": None}, "schedule", "no schedule"),
        ({"status": Status.INFEASIBLE}, "schedule", "infeasible"),
        ({"generator_ids": ("g1", "g1")}, "schedule", "g2 is missing"),
        ({"generator_ids": ("g1", "g9")}, "schedule", "no unit g9"),
        ({"energy": np.array([70.0])}, "schedule", "one value per unit"),
        ({"energy": np.array([70, np.nan])}, "schedule", "energy of unit g2 is nan"),
        ({"up_reserve": np.array([np.inf, 70])}, "schedule", "up_reserve of unit g1"),
        ({"committed": np.array([1, 0.5])}, "schedule", "committed of unit g2"),
        ({"committed": np.array([True, False])}, "output", "energy of unit g2 is 62 MW, outside [0, 0]"),
        ({"energy": np.array([141.0, -9])}, "output", "energy of unit g1"),
        ({"energy": np.array([70.0, 61])}, "balance", "-1 MW"),
        ({"up_reserve": np.array([62.0, 71])}, "reserve", "up reserve of unit g2"),
        ({"down_reserve": np.array([-1.0, 0])}, "reserve", "down reserve of unit g1"),
        ({"up_reserve": np.array([61.0, 70])}, "output", "after g2: the output of unit g1 is 132"),
        ({"open_lines": ("l3", "l9")}, "switching", "no line l9"),
        ({"open_lines": ("l3", "l3")}, "switching", "twice"),
        ({"open_lines": ("l3", "l4")}, "connectivity", "splits an island"),
        ({"open_lines": ("l1", "l5")}, "flow", "line l4 is 132 MW"),
        ({"open_lines": ()}, "flow", "after l5: the flow on line l4"),
        ({"model": "bc"}, "budget", "1 lines are open"),
        ({"model": "p-ts"}, "budget", "after l4"),
        ({"contingencies": OPTIMUM.contingencies[1:]}, "contingencies", "l1 is missing"),
        ({"contingencies": (*OPTIMUM.contingencies, Response("l1"))}, "contingencies", "repeated"),
        ({"objective": 17161.9}, "cost", "objective"),
        ({"objective": np.nan}, "cost", "objective"),
        ({"bound": 17162.1}, "bound", "above"),
        ({"bound": np.nan}, "bound", "nan"),
    ],
)
def test_rejects_a_broken_schedule(changes, rule, words):
    found = verify(CASE, replace(OPTIMUM, **changes))
    assert any(one.rule == rule and words in str(one) for one in found), found


@pytest.mark.parametrize("part", [part.name for part in fields(Costs)])
def test_rejects_each_wrong_cost_part(part):
    costs = replace(OPTIMUM.costs, **{part: getattr(OPTIMUM.costs, part) + 0.1})
    (found,) = verify(CASE, replace(OPTIMUM, costs=costs))
    assert found.rule == "cost" and part in found.message


@pytest.mark.parametrize(
    ("response", "broken"),
    [
        (Response("l4"), {"balance"}),
        (Response("l4", shed={4: 32}, redispatch={"g1": -32}), {"output"}),
        (Response("l4", close=("l3",), shed={1: 1}, redispatch={"g1": -1}), {"shed", "output"}),
        (Response("l1", shed={2: -1}, redispatch={"g1": 1}), {"shed", "flow"}),
        (Response("l1", shed={9: 1}), {"shed"}),
        (Response("l1", shed={2: np.nan}), {"shed"}),
        (Response("l1", spill={1: 1}, redispatch={"g1": 1}), {"spill"}),
        (Response("l1", redispatch={"g9": 1}), {"output"}),
        (Response("l1", close=("l2",)), {"switching"}),
        (Response("l1", open=("l3",)), {"switching"}),
        (Response("l1", open=("l1",)), {"switching"}),
        (Response("l3", close=("l3",)), {"switching"}),
        (Response("l1", close=("l3",)), {"flow"}),
        (Response("l2", open=("l1",)), {"connectivity", "balance"}),
        (Response("g1", redispatch={"g1": 1, "g2": 69}), {"output"}),
        (Response("g1"), {"balance"}),
    ],
)
def test_rejects_a_broken_response(response, broken):
    found = [one for one in verify(CASE, answering(OPTIMUM, response)) if one.rule not in ("cost", "bound")]
    assert {one.rule for one in found} == broken
    assert {one.contingency for one in found} == {response.id}


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"max_preventive": 0}, "budget"),
        ({"max_corrective": 0}, "budget"),
        ({"switchable": ("l1",)}, "switching"),
        ({"angle_limit": 0.4}, "angle"),
        ({"contingencies": "n-2"}, "contingencies"),
        ({"contingencies": "none"}, "contingencies"),
        ({"contingencies": (("l9",),)}, "study"),
        ({"weights": (1.0,)}, "study"),
    ],
)
def test_judges_by_the_study_in_the_result(changes, rule):
    assert rules(CASE, studying(OPTIMUM, **changes)) == {rule}


def test_angles_may_span_twice_the_limit():
    widest = 0.7 * (1.0 + 0.6)  # with l5 out, 100 MW on l1 and then 60 MW on l2
    assert rules(CASE, studying(OPTIMUM, angle_limit=widest / 2)) == set()
    assert rules(CASE, studying(OPTIMUM, angle_limit=widest / 2 - 1e-4)) == {"angle"}


def test_the_case_decides_what_may_switch_and_must_run():
    assert rules(CASE.with_data(switchable=[1, 1, 0, 1, 1]), OPTIMUM) == {"switching"}
    case = radial(contingencies="none")
    result = replace(schedule(case, [0, 50]), committed=np.array([False, True]))
    assert rules(case, result) == set()
    assert rules(case.with_data(must_run=[1, 0]), result) == {"commitment"}
    assert rules(case, studying(result, all_on=True)) == {"commitment"}


def radial(**study):
    """g1 stands alone at the end of l1. l2 and l3 are parallel."""
    return Case.from_arrays(
        demand=[0, 0, 50],
        from_bus=[0, 1, 1],
        to_bus=[1, 2, 2],
        reactance=0.1,
        generator_bus=[0, 2],
        p_min=[10, 0],
        p_max=100,
        energy_cost=10,
        up_cost=0,
        down_cost=0,
        study={"contingencies": [["l1"]], "shed_cost": 100, "spill_cost": 7} | study,
    )


def test_a_stranded_unit_trips_or_spills():
    trips = Response("l1", redispatch={"g2": 20})
    spills = replace(trips, spill={0: 20})

    def check(response, **study):
        case = radial(**study)
        return rules(case, schedule(case, [20, 30], up=20, responses=[response]))

    assert check(trips) == check(spills, trip_stranded=False) == set()
    assert check(trips, trip_stranded=False) == {"balance"}
    assert check(spills) == {"spill", "balance"}
    assert check(spills, trip_stranded=False, spill_cost=None) == {"spill"}


def test_a_unit_that_can_consume_is_demand_and_never_spills():
    case = radial().with_data(p_min=[-10, 0])
    response = Response("l1", redispatch={"g1": -20, "g2": 20})
    assert rules(case, schedule(case, [20, 30], up=20, down=20, responses=[response])) == set()
    response = Response("l1", redispatch={"g2": 20}, spill={0: 20})
    assert rules(case, schedule(case, [20, 30], up=20, responses=[response])) == {"spill"}


def test_a_negative_demand_may_be_spilled():
    case = radial().with_data(demand=[-5, 0, 50])
    for spilled, broken in ((5, set()), (6, {"spill", "balance"})):
        response = Response("l1", redispatch={"g2": 25}, spill={0: spilled})
        assert rules(case, schedule(case, [20, 25], up=25, responses=[response])) == broken


def test_the_meshed_preset_leaves_out_bridges():
    case = radial(contingencies="n-1-meshed")
    missing = [one.message.split()[1] for one in verify(case, schedule(case, [20, 30])) if one.rule != "cost"]
    assert missing == ["l2", "l3", "g1", "g2"]


def test_costs_with_weights_curves_and_squares():
    case = radial(trip_stranded=False, weights=[0.5]).with_data(
        fixed_cost=[3, 4], quadratic_cost=[0, 0.1], cost_curves=[[(0, 0), (10, 10), (15, 20)], None]
    )
    response = Response("l1", shed={2: 20}, spill={0: 20})
    costs = Costs(7, 500 + 90 + 30, 0, 0, 0.5 * 100 * 20, 0.5 * 7 * 20, 0)
    result = replace(schedule(case, [20, 30], responses=[response]), costs=costs, objective=costs.total)
    assert verify(case, result) == []


@pytest.mark.parametrize("preventive", [False, True])
def test_a_singular_topology_passes_only_if_some_flows_fit(preventive):
    """With l3 out, the reactances of l1 and l2 cancel: they carry no net power, and any loop flow."""

    def check(energy, **limits):
        case = Case.from_arrays(
            demand=[0, 30],
            from_bus=[0, 0, 0],
            to_bus=[1, 1, 1],
            reactance=[0.1, -0.1, 0.2],
            generator_bus=[0, 1],
            p_max=100,
            energy_cost=1,
            study={"contingencies": "none" if preventive else [["l3"]], "max_preventive": 1},
            **limits,
        )
        layout = {"open_lines": ("l3",)} if preventive else {"responses": [Response("l3")]}
        return rules(case, schedule(case, energy, **layout))

    assert check([0, 30]) == set()
    assert check([10, 20]) == {"flow"}
    key = "reverse_limit" if preventive else "emergency_reverse_limit"
    assert check([0, 30], limit=50, **{key: [-5, 50, 50]}) == set()
    assert check([0, 30], limit=50, **{key: [-5, 4, 50]}) == {"flow"}


def dense_flows(case, closed, injection):
    """Both of Kirchhoff's laws, by least squares."""
    lines, buses = case.lines, len(case.buses)
    incidence = (np.eye(buses)[lines.from_bus] - np.eye(buses)[lines.to_bus])[closed]
    matrix = np.block(
        [[np.zeros((buses, buses)), incidence.T], [incidence, -np.diag(lines.reactance[closed])]]
    )
    right = np.concatenate([injection, case.base_mva * lines.shift[closed]])
    flows = np.zeros(len(lines))
    flows[closed] = np.linalg.lstsq(matrix, right, rcond=1e-12)[0][buses:]
    return flows


def islands(case, closed):
    adjacent = np.zeros((len(case.buses),) * 2)
    adjacent[case.lines.from_bus[closed], case.lines.to_bus[closed]] = 1
    return connected_components(adjacent, directed=False)


@settings(max_examples=4 * settings().max_examples)
@given(st.integers(0, 2**32))
def test_agrees_with_a_dense_power_flow_on_any_switched_state(seed):
    """With emergency limits of 0, the checker reports every flow after the outage."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 8))
    pairs = np.array(list(combinations(range(buses), 2)))
    ends = pairs[rng.integers(len(pairs), size=buses + 3)]
    reactance = rng.uniform(0.1, 1, len(ends))
    reactance[:2] *= rng.choice([0, 1]), rng.choice([-0.3, 1])
    role = rng.choice(["stay", "fail", "open", "off", "close"], len(ends), p=[0.55, 0.2, 0.1, 0.05, 0.1])
    named = {kind: tuple(np.flatnonzero(role == kind).tolist()) for kind in ("fail", "open", "off", "close")}
    outage = [*named["fail"], "idle"]
    case = Case.from_arrays(
        demand=np.full(buses, 50.0),
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        line_ids=range(len(ends)),
        reactance=reactance,
        shift=rng.choice([0, 0.1], len(ends)),
        emergency_limit=0,
        generator_bus=[*range(buses), 0],
        generator_ids=[*(f"g{bus}" for bus in range(buses)), "idle"],
        p_max=400,
        energy_cost=1,
        study={"contingencies": [outage], "max_preventive": None, "max_corrective": None},
    )
    closed = np.isin(role, ["stay", "close"])
    count, label = islands(case, closed)
    move = rng.uniform(-20, 20, buses)
    move -= (np.bincount(label, move) / np.bincount(label))[label]

    def check(move):
        redispatch = {f"g{bus}": value for bus, value in enumerate(move)}
        response = Response("+".join(map(str, outage)), named["open"], named["close"], redispatch)
        opened = named["off"] + named["close"]
        result = schedule(case, [50] * buses + [0], up=99, down=99, open_lines=opened, responses=[response])
        return [one for one in verify(case, result) if one.rule != "cost"]

    found, flows = check(move), np.zeros(len(ends))
    for words in (one.message.split() for one in found if one.rule == "flow"):
        flows[int(words[4])] = float(words[6])
    np.testing.assert_allclose(flows, dense_flows(case, closed, move), atol=2e-4, rtol=1e-7)
    assert {one.rule for one in found} <= {"flow", "connectivity"}
    splits = {one.contingency is None for one in found if one.rule == "connectivity"}
    whole = islands(case, role == role)[0]
    assert (True in splits) == (islands(case, ~np.isin(role, ["off", "close"]))[0] > whole)
    assert (False in splits) == (count > islands(case, closed | (role == "open"))[0])
    if count > 1:
        move[[np.argmax(label == 0), np.argmax(label == 1)]] += (1, -1)
        assert "balance" in {one.rule for one in check(move)}


def test_imports_nothing_of_the_solver():
    script = "import sys, pcts.checker; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    ours = {name for name in loaded.split() if name.startswith("pcts") and ".checker" not in name}
    ours -= {name for name in ours if name.startswith("pcts.data")}
    assert ours <= {"pcts", "pcts.errors", "pcts_kernels", "pcts_kernels.arrays"}


@given(grids(max_buses=8, max_cycles=4), st.randoms(use_true_random=False))
def test_the_lines_between_islands_make_the_same_islands(case, random):
    grid, lines = Connectivity(case), case.lines
    for _ in range(10):
        out = random.sample(range(len(lines)), random.randint(0, min(len(lines), 5)))
        label = grid.islands(out)
        between = tuple(line for line in out if label[lines.from_bus[line]] != label[lines.to_bus[line]])
        assert grid.between_islands(out) == between
        assert grid.islands(between).tolist() == label.tolist()


def idle(case, opened, outages):
    """The case's lines with a unit at every bus, and a schedule whose flows are set by its demands alone."""
    lines, buses = case.lines, len(case.buses)
    label = islands(case, np.ones(len(lines), dtype=bool))[1]
    for outage in outages:
        part = islands(case, ~np.isin(range(len(lines)), [*opened, *outage]))[1]
        label = np.unique(label * buses + part, return_inverse=True)[1]
    demand = np.abs(case.buses.demand) + 1
    energy = (np.bincount(label, demand) / np.bincount(label))[label]
    case = Case.from_arrays(
        **{name: getattr(lines, name) for name in ("from_bus", "to_bus", "reactance", "shift")},
        **{"demand": demand, "line_ids": range(len(lines)), "generator_bus": range(buses)},
        **{"p_max": 1e6, "energy_cost": 0, "study": {"contingencies": outages, "max_preventive": None}},
    )
    responses = [Response("+".join(map(str, outage))) for outage in outages]
    return case, schedule(case, energy, open_lines=tuple(opened), responses=responses)


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_flows_on_couplers_are_those_of_exact_arithmetic(first):
    for seed in range(first, first + 30):
        case, rng = random_grid(seed, wide=True, max_buses=6, max_cycles=5), np.random.default_rng(seed)
        count, choices = len(case.lines), reference.preventive_choices(case, 1)
        opened = sorted(choices[rng.integers(len(choices))])
        outages = sorted(
            {tuple(sorted({*rng.integers(count, size=size).tolist()})) for size in (1, 1, 2, 2, 3)}
        )
        case, result = idle(case, opened, outages)
        injection = np.append(result.energy - case.buses.demand, 1)
        most = np.zeros(count)
        for _, outage, flows in Flows(case, result).after(result.contingencies):
            expected = exact.factors(case, {*opened, *outage.lines})[0] @ injection
            np.testing.assert_allclose(
                np.nan_to_num(flows), expected, rtol=1e-9, atol=2e-6, err_msg=str(seed)
            )
            most = np.maximum(most, np.abs(expected))
        assert rules(case.with_data(emergency_limit=most), result) == set()
        line = np.arange(count) == rng.integers(count)
        if most[line] > 0.01:
            assert rules(case.with_data(emergency_limit=most - 1e-3 * line), result) == {"flow"}


def lattice(side):
    rng, bus = np.random.default_rng(side), np.arange(side * side).reshape(side, side)
    ends = np.hstack([[bus[1:].ravel(), bus[:-1].ravel()], [bus[:, 1:].ravel(), bus[:, :-1].ravel()]])
    return Case.from_arrays(
        demand=rng.uniform(0, 50, bus.size),
        from_bus=ends[0],
        to_bus=ends[1],
        reactance=rng.choice([0.1, 0.3, 0.02, 1e-9, 0, -0.003], ends.shape[1]),
        generator_bus=[0],
        p_max=1e5,
        energy_cost=1,
    )


def test_a_meshed_grid_gets_the_same_answer_on_threads_and_from_fresh_factors():
    case, result = idle(lattice(14), [], [(line,) for line in range(0, 364, 9)])
    after = {outage.lines[0]: flows for _, outage, flows in Flows(case, result).after(result.contingencies)}
    for line in (0, 90, 171):
        fresh = Flows(case, replace(result, open_lines=(line,))).before
        np.testing.assert_allclose(after[line], fresh, atol=1e-7)
    most = np.nanmax(np.abs(list(after.values())), axis=0)
    assert checker.check(case.with_data(emergency_limit=most), result, threads=2) == []
    tight = case.with_data(emergency_limit=most * np.where(np.arange(364) % 50 == 1, 0.99, 1))
    assert checker.check(tight, result, threads=2) == verify(tight, result) != []


def test_short_random_vectors_find_the_same_splits_as_a_bit_for_each_cycle():
    case, rng = lattice(14), np.random.default_rng(0)
    short, full = Connectivity(case, 4), Connectivity(case, 1000)
    assert max(short.cycles).bit_length() <= 132 < max(full.cycles).bit_length()
    corner = np.flatnonzero(np.isin(case.lines.to_bus, (0, 1, 14)))
    outs = [rng.choice(corner, 1 + k % 4, replace=False).tolist() for k in range(50)]
    splits = [full.take_out(out, {}) for out in outs]
    assert [short.take_out(out, {}) for out in outs] == splits and any(splits) and not all(splits)


@given(grids(max_buses=9, max_cycles=2))
def test_stranded_units_are_those_of_the_reference(case):
    case = case.with_study(contingencies="n-1", trip_stranded=True)
    ours = [set(outage.units) for outage in list_outages(case, case.study, Connectivity(case))]
    assert ours == [lost for _, lost, _ in reference.outages(case)]
    listed = list_contingencies(case)
    assert ours == [set(listed.units(k).tolist()) for k in range(len(listed))]


def test_the_pace_is_measured_on_any_grid():
    for case in (CASE, radial(), lattice(5)):
        assert min(checker.pace(case)) > 0
