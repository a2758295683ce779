"""Random small grids, over every option of a case and its study."""

import random
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from pcts.data.case import Case
from pcts.errors import InputError
from pcts.network.contingencies import list_contingencies
from pcts_kernels.arrays import Floats

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

T = TypeVar("T")

_REACTANCES = (0.1, 0.2, 0.05, 0.3, 0.45)
_NEGATIVE = (-0.0371, -0.5333)  # a series capacitor, and one that outweighs most loops
# For wide grids. No loop of a few of these sums to zero.
_COUPLERS = (1e-8, 0.0, 3e-10, 1e-12, 1e-6, 0.0, 2.3e-12, 4e-5, 1e-8, 7e-8, -3.71e-9, -5.333e-12)
_UNUSUAL = (10.0, 1e-3, 2.0, 0.011, *_NEGATIVE)
_SIZES = (1.0, 0.01, 100.0, 1.0)  # of a bus's demand
_PRICES = (1.0, 0.001, 1000.0, 1.0, 0.05, 20.0)  # of a unit's offers, or of the study's


class _Pick(Protocol):
    """Chooses one of the options. The simplest comes first, which is where hypothesis shrinks to."""

    def __call__(self, options: Sequence[T], /) -> T: ...


def grids(
    *, max_buses: int = 5, max_cycles: int = 3, max_contingencies: int = 4, wide: bool = False
) -> "SearchStrategy[Case]":
    """A hypothesis strategy for small cases. Most are feasible, and switching often pays.

    They have parallel lines, radial parts and several islands; unrated lines, ranges by direction, phase
    shifts, and zero and negative reactances; negative demand, and units with `p_min` above and below 0;
    piecewise and quadratic costs; and every study option.

    With `wide`, reactances run from 1e-12 to 10, with parallel couplers, loops of them, loops of zero
    reactance and negative couplers. Ratings and costs then span six orders of magnitude.
    """
    try:
        from hypothesis import strategies
    except ImportError as error:
        raise ImportError(
            "grids needs hypothesis: install pcts with its `testing` extra, "
            "as in pip install 'PATH[testing]' with the path of its source"
        ) from error
    _check_sizes(max_buses, max_cycles, max_contingencies)

    @strategies.composite
    def cases(draw: Callable[..., Any]) -> Case:
        def pick(options: Sequence[T], /) -> T:
            return options[int(draw(strategies.sampled_from(range(len(options)))))]

        return _case(pick, max_buses, max_cycles, max_contingencies, wide)

    return cases()


def random_grid(
    seed: int, *, max_buses: int = 5, max_cycles: int = 3, max_contingencies: int = 4, wide: bool = False
) -> Case:
    """One case of the kind that `grids` draws, from a seed and without hypothesis."""
    _check_sizes(max_buses, max_cycles, max_contingencies)
    return _case(random.Random(seed).choice, max_buses, max_cycles, max_contingencies, wide)


def _check_sizes(buses: int, cycles: int, contingencies: int) -> None:
    if buses < 2 or cycles < 0 or contingencies < 0:
        raise InputError("max_buses must be at least 2, and max_cycles and max_contingencies at least 0")


def _case(pick: _Pick, max_buses: int, max_cycles: int, max_contingencies: int, wide: bool) -> Case:
    """The ratings are fitted round the flows of one dispatch, which is so feasible but seldom cheapest."""
    island, lines = _network(pick, pick([2, *range(3, max_buses + 1), *range(3, max_buses + 1)]), max_cycles)
    demand = np.array([pick((0.0, 40.0, 25.0, 60.0, 0.0, 90.0, 15.0, 120.0, 50.0, -10.0)) for _ in island])
    if wide:
        lines |= _wide_lines(pick, lines)
        demand *= [pick(_SIZES) for _ in island]
    units, injection = _units(pick, island, demand)
    flows, angles = (_wide_flow if wide else _power_flow)(lines, injection)
    ratings = _columns([(_wide_rating if wide else _rating)(pick, flow) for flow in flows.tolist()])
    study: dict[str, Any] = {
        "shed_cost": pick((1000.0, 200.0, 35.0)),
        "spill_cost": pick((500.0, None, 20.0, 0.0)),
        "trip_stranded": pick((True, False)),
        "switch_cost": pick((1.0, 0.0, 0.01, 40.0)),
        "max_preventive": pick((0, 1, 2, None, 1)),
        "max_corrective": pick((1, 0, 1, 2, None)),
        "all_on": _one_in(pick, 8),
    }
    if wide:
        _spread_prices(pick, units, study)
    if _one_in(pick, 5):
        study["angle_limit"] = round(float(np.ptp(angles)) * pick((1.0, 0.7, 0.52)) + 0.002, 4)
    case = Case.from_arrays(demand=demand, **lines, **ratings, **units, study=study, name="random")
    if _one_in(pick, 8):
        case = case.with_study(switchable=[line for line in case.lines.ids if not _one_in(pick, 3)])
    return _with_outages(pick, case, max_contingencies)


def _network(pick: _Pick, buses: int, max_cycles: int) -> tuple[list[int], dict[str, Any]]:
    """Each bus's island, and the lines: a forest, then chords. Only the forest has zero reactances."""
    island, ends = [0], []
    for bus in range(1, buses):
        if bus > 1 and _one_in(pick, 12):
            island.append(bus)
        else:
            parent = pick([bus - 1, *range(bus)])
            island.append(island[parent])
            ends.append((parent, bus))
    forest = len(ends)
    pairs = [(a, b) for b in range(buses) for a in range(b) if island[a] == island[b]]
    for _ in range(pick([0, *3 * list(range(1, max_cycles + 1))])):
        ends.append(pick(pairs + 2 * [pair for pair in pairs if pair not in ends]))
    lines = []
    for line, pair in enumerate(ends):
        odd = pick(_NEGATIVE + (0.0, 0.0) * (line < forest)) if _one_in(pick, 12) else None
        start, end = pair[:: pick((1, -1))]
        lines.append(
            {
                "from_bus": start,
                "to_bus": end,
                "reactance": pick(_REACTANCES) if odd is None else odd,
                "shift": pick((0.02, -0.05)) if _one_in(pick, 10) else 0.0,
                "switchable": not _one_in(pick, 10),
            }
        )
    return island, _columns(lines)


def _wide_lines(pick: _Pick, lines: dict[str, Any]) -> dict[str, Any]:
    """New reactances. A shift on a loop of couplers would drive an absurd flow, so those are dropped."""
    couplers = pick((2, 1, 3, 4))
    kinds = (_REACTANCES, _UNUSUAL, _REACTANCES) + (_COUPLERS,) * couplers
    reactance = np.array([pick(pick(kinds)) for _ in lines["reactance"]])
    stiff = np.abs(reactance) < 0.02
    loops = _loops(lines, reactance)[1]
    looped = loops[~loops[:, ~stiff].any(axis=1)].any(axis=0)
    return {"reactance": reactance, "shift": np.where(looped, 0.0, lines["shift"])}


def _spread_prices(pick: _Pick, units: dict[str, Any], study: dict[str, Any]) -> None:
    factors = np.array([pick(_PRICES) for _ in units["p_max"]])
    for name in ("energy_cost", "fixed_cost", "up_cost", "down_cost"):
        units[name] = factors * units[name]
    units["quadratic_cost"] = factors * units["quadratic_cost"] * np.minimum(100 / np.abs(units["p_max"]), 1)
    for name in ("shed_cost", "spill_cost", "switch_cost"):
        study[name] = study[name] and study[name] * pick(_PRICES)


def _units(pick: _Pick, island: list[int], demand: Floats) -> tuple[dict[str, Any], Floats]:
    """Units that can serve each island, and the buses' net injections when they share that equally."""
    buses = [*sorted(set(island)), *(pick(range(len(island))) for _ in range(pick((1, 2, 1, 2, 3, 0))))]
    injection, units = -demand, []
    for bus in buses:
        share = demand[np.equal(island, island[bus])].sum() / sum(island[b] == island[bus] for b in buses)
        injection[bus] += share
        p_max = round(max(share, 10.0) * pick((3.0, 2.0, 4.0, 1.3)))
        p_min = round(share * 2) if share < 0 else pick((0, 0, 0, 0, int(share / 2), int(share), -20))
        unit = {
            "generator_bus": bus,
            "p_min": p_min,
            "p_max": p_max,
            "energy_cost": pick((10.0, 30.0, 60.0, 20.0, 5.0, 90.0, 0.0, -4.0)),
            "fixed_cost": pick((0.0, 0.0, 100.0, 400.0)),
            "quadratic_cost": pick((0.05, 0.4)) if _one_in(pick, 10) else 0.0,
            "cost_curves": None,
            "up_cost": pick((3.0, 1.0, 12.0, 0.0)),
            "down_cost": pick((2.0, 0.5, 8.0, 0.0)),
            "up_max": p_max * pick((1.0, 0.5, 0.5, 0.1, 0.0)),
            "down_max": p_max * pick((1.0, 1.0, 1.0, 0.5, 0.1)),
            "must_run": _one_in(pick, 10),
        }
        if _one_in(pick, 8):
            start, first, rise = pick((0.0, 50.0)), pick((5.0, -2.0)), pick((20.0, 0.0))
            unit["cost_curves"] = [
                (0.0, start),
                (20.0, start + 20 * first),
                (40.0, start + 40 * first + 20 * rise),
            ]
        units.append(unit)
    return _columns(units), injection


def _loops(lines: dict[str, Any], reactance: Floats) -> tuple[Floats, Floats]:
    """In a forest of the stiffest lines: each bus's signed path to its root, and each chord's loop."""
    buses = max(*lines["from_bus"], *lines["to_bus"]) + 1
    path, root, loops = np.zeros((buses, len(reactance))), np.arange(buses), []
    for line in np.argsort(np.abs(reactance), kind="stable").tolist():
        start, end = lines["from_bus"][line], lines["to_bus"][line]
        loop = path[end] - path[start]
        loop[line] += 1.0
        if root[start] == root[end]:
            loops.append(loop)
        else:
            moved = root == root[start]
            path[moved], root[moved] = path[moved] + loop, root[end]
    return path, np.array(loops).reshape(-1, len(reactance))


def _power_flow(lines: dict[str, Any], injection: Floats) -> tuple[Floats, Floats]:
    """Flows in MW and angles in radians, on a base of 100 MVA."""
    each, buses = np.arange(len(lines["reactance"])), len(injection)
    incidence = np.zeros((len(each), buses))
    incidence[each, lines["from_bus"]], incidence[each, lines["to_bus"]] = 1.0, -1.0
    system = np.block([[incidence.T, np.zeros((buses, buses))], [-np.diag(lines["reactance"]), incidence]])
    state = np.linalg.lstsq(system, np.concatenate((injection, 100 * np.array(lines["shift"]))), rcond=None)[
        0
    ]
    return np.round(state[: len(each)], 6), state[len(each) :] / 100


def _wide_flow(lines: dict[str, Any], injection: Floats) -> tuple[Floats, Floats]:
    """The same round loops, each with its own scale: the law of a loop of couplers is lost in the angles."""
    reactance, shift = (
        np.where(np.equal(lines["reactance"], 0), 1e-30, lines["reactance"]),
        np.array(lines["shift"]),
    )
    path, loops = _loops(lines, reactance)
    flows = injection[: len(path)] @ path
    drops = loops * reactance / np.abs(loops * reactance).max(axis=1, keepdims=True)
    driven = 100 * loops @ shift / np.abs(loops * reactance).max(axis=1)
    flows -= np.linalg.solve(drops @ loops.T, drops @ flows + driven) @ loops
    incidence = np.zeros((len(flows), len(injection)))
    each = np.arange(len(flows))
    incidence[each, lines["from_bus"]], incidence[each, lines["to_bus"]] = 1.0, -1.0
    return np.round(flows, 6), np.linalg.lstsq(incidence, reactance * flows / 100 + shift, rcond=None)[0]


def _rating(pick: _Pick, flow: float) -> dict[str, float]:
    """The four limits of a line. Some ranges exclude 0, and a few exclude this flow."""
    along = float(
        np.ceil(abs(flow) * pick((1.0, 2.0, 1.0, 3.0, 1.0, 1.2, 2.0, 0.9))) + pick((1, 1, 5, 40, 90))
    )
    kind = pick(("both ways",) * 12 + ("unrated", "unrated", "by direction", "one side", "must carry"))
    against = {"by direction": along // 3, "one side": np.inf, "must carry": -(abs(flow) // 4)}.get(
        kind, along
    )
    if kind == "unrated":
        along = against = np.inf
    limit, reverse = (along, against) if flow >= 0 else (against, along)
    margin = pick((1.0, 1.25, 1.0, 1.5, 0.9))
    return {
        "limit": limit,
        "reverse_limit": reverse,
        "emergency_limit": limit * margin,
        "emergency_reverse_limit": reverse * margin,
    }


def _wide_rating(pick: _Pick, flow: float) -> dict[str, float]:
    """No limit is near 0: beside a coupler a line carries next to nothing, and tolerances would decide."""
    size = 10.0 ** np.floor(np.log10(max(abs(flow), 0.01)) - 1)
    limits = _rating(pick, flow / size)
    slack = pick((0.0, 0.0, 0.0, 0.0, 0.01, 1.0, 1e4))
    return {
        name: limit * size if limit * size < -0.01 else max(limit * size + slack, 0.01)
        for name, limit in limits.items()
    }


def _with_outages(pick: _Pick, case: Case, most: int) -> Case:
    """A preset if it is short enough, or else a list of single and multiple outages."""
    outages: Any = pick(("listed", "listed", "listed", "n-1-meshed", "n-1", "n-2")) if most else "none"
    if _one_in(pick, 12):
        outages = "none"
    if outages == "listed" or len(list_contingencies(case.with_study(contingencies=outages))) > most:
        names = 2 * case.lines.ids + case.generators.ids
        drawn = [
            {pick(names) for _ in range(pick((1, 1, 1, 2, 2, 3)))} for _ in range(pick(range(1, most + 1)))
        ]
        outages = list(dict.fromkeys(tuple(sorted(outage, key=str)) for outage in drawn))
    case = case.with_study(contingencies=outages)
    weights: Any = pick(("each", "average", "listed"))
    if weights == "listed":
        weights = [pick((1.0, 0.25, 0.0, 2.0)) for _ in range(len(list_contingencies(case)))] or "each"
    return case.with_study(weights=weights)


def _one_in(pick: _Pick, count: int) -> bool:
    return pick(range(count)) == count - 1


def _columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {key: [row[key] for row in rows] for key in rows[0]}
