"""Random days as case documents, and their optima from a plain MILP that HiGHS's MIP solver solves.

The MILP is written from the rules one by one, with a copy of the network for every topology of every state.
Of pcts it takes only each period's ordinary case.
"""

from dataclasses import replace

import numpy as np
from reference import INF, Mip, corrective_choices, islands, outages, preventive_choices

from pcts.data.case import build
from pcts.io.grids.casefile import case_draft

BIG = 500.0  # MW; more than any output, flow or overload here


def as_case(document):
    return build(case_draft(document, "day"))


def random_day(seed, periods=3, preventive=None):
    """Four buses in a ring with a chord, and every rule now and then."""
    rng = np.random.default_rng(seed)

    def number(low, high):
        return int(rng.integers(low, high + 1))

    def series(low, high):
        return [number(low, high) for _ in range(periods)] if rng.random() < 0.4 else number(low, high)

    def some(share, **keys):
        return {key: value for key, value in keys.items() if rng.random() < share}

    redispatch, soft, units = bool(seed % 2), rng.random() < 0.5, []
    for k in range(4):
        low, high = number(0, 1) * number(5, 20), number(50, 90)
        unit = {"id": f"g{k}", "bus": number(0, 3), "p_min": low, "p_max": series(high, high + 10)}
        unit |= {"energy_cost": series(10, 60), "fixed_cost": number(0, 1) * number(50, 300)}
        unit |= {"up_cost": number(0, 4), "down_cost": number(0, 3), "up_max": number(15, 50), "down_max": 30}
        unit |= some(0.6, ramp_up=number(8, 40), ramp_down=number(8, 40), startup_limit=series(15, 50))
        unit |= some(0.5, shutdown_limit=number(10, 40), shutdown_reach=number(20, 50), shutdown_cost=40)
        unit |= some(0.5, min_up=number(2, 4), min_down=number(2, 3))
        unit |= some(0.7, startup_costs=[[number(1, 2), number(0, 90)], [3, number(100, 600)]])
        unit |= some(0.4, cost_curve=[[0, 0], [25, 50], [45, 200], [100, 1400]])
        if before := number(-3, 3):
            unit |= {"initial_status": before, "initial_power": number(low, 45) * (before > 0)}
        elif rng.random() < 0.4:
            unit["status"] = [[True, False, None, None][number(0, 3)] for _ in range(periods)]
        units.append(units[-1] | {"id": "g3"} if k == 3 and rng.random() < 0.3 else unit)
    extra = {"must_run": True, "bus": number(0, 3), "up_max": 0, "down_max": 5, "down_cost": 1}
    if rng.random() < 0.3:
        units.append(
            extra | {"id": "wind", "p_max": series(10, 40), "p_min": series(0, 10), "energy_cost": 0}
        )
    elif rng.random() < 0.3:
        units.append(extra | {"id": "load", "p_min": series(-20, -5), "p_max": 0, "energy_cost": 45})
    lines = [
        {"id": f"l{k}", "from": a, "to": b, "reactance": number(8, 45) / 100, "limit": series(18, 50)}
        | some(0.5, emergency_limit=number(25, 60))
        | some(0.1, reverse_limit=number(-3, 20))
        | some(0.6 * soft, overload_cost=series(30, 400))
        for k, (a, b) in enumerate(((0, 1), (1, 2), (2, 3), (3, 0), (0, 2)))
    ]
    failures = [[f"l{k}"] for k in rng.permutation(5)[:2]] + [["g0"], ["l0", "l1"]][
        : redispatch * number(0, 2)
    ]
    study = {"contingencies": failures, "shed_cost": number(100, 600), "switch_cost": number(0, 5)}
    study |= {"spill_cost": [None, 50, 600][number(0, 2)], "redispatch": redispatch, "max_corrective": 1}
    study["max_preventive"] = int(seed % 4 > 1) if preventive is None else preventive
    study |= some(0.7, unserved_cost=series(80, 900)) | some(0.5, surplus_cost=series(5, 200))
    store = {"id": "s", "bus": number(0, 3), "max_level": 25, "initial_level": 10, "max_charge": 15}
    store |= {"max_discharge": series(5, 15), "charge_efficiency": 0.8}
    store |= some(0.5, discharge_efficiency=0.9, loss=0.1, min_charge=6, min_discharge=4, exclusive=True)
    store |= some(0.4, min_level=2, final_level=[8, 20], charge_cost=series(0, 3), discharge_cost=2)
    needs = [
        {"id": "spin", "amount": series(5, 15)} | some(0.7, shortfall_cost=number(5, 200)),
        {"id": "local", "amount": 8, "units": ["g0", "g1"], "shortfall_cost": 60},
        {"id": "down", "amount": 6, "direction": "down", "shortfall_cost": 30},
    ]
    link = {"id": "d", "from": 1, "to": 3, "limit": series(5, 15)} | some(0.5, reverse_limit=3)
    return {
        "format": "pcts-case",
        "version": 2,
        "periods": periods,
        "period_minutes": [30, 60, 120][number(0, 2)],
        "study": study,
        "buses": [{"id": bus, "demand": [number(-2, 40) for _ in range(periods)]} for bus in range(4)],
        "lines": lines,
        "generators": units,
    } | some(0.5, storage=[store], links=[link], requirements=needs[: number(1, 3)])


def day_optimum(document, model="pc-ts"):
    """`inf` if the day has no schedule."""
    case, mip, hours = as_case(document), Mip(), document.get("period_minutes", 60) / 60
    periods = [case.period(t) for t in range(case.periods)]
    units = [add_unit(mip, unit, k, periods, hours) for k, unit in enumerate(document["generators"])]
    stores = [add_store(mip, store, len(periods), hours) for store in document.get("storage", ())]
    for t, period in enumerate(periods):
        own = [unit[t] for unit in units]
        add_requirements(mip, document, t, own, hours)
        fixed = [[] for _ in period.buses.ids]
        for store, terms in zip(document.get("storage", ()), stores, strict=True):
            fixed[store["bus"]] += terms[t]
        for link in document.get("links", ()):
            flow = mip.variable(-at(link, "reverse_limit", t, at(link, "limit", t)), at(link, "limit", t))
            fixed[link["from"]].append((-1, flow))
            fixed[link["to"]].append((1, flow))
        add_period(mip, document, t, period, own, fixed, hours, model)
    return mip.solve(False)[0]


def at(record, key, t, default=None):
    value = record.get(key)
    value = value[t] if isinstance(value, list) else value
    return default if value is None else value


def add_unit(mip, unit, k, periods, hours):
    """(on, energy, up, down) by period. Two constants stand for the state before the day."""
    before, count, found = unit.get("initial_status"), len(periods), []
    for t, period in enumerate(periods):
        table = period.generators
        on = mip.variable(cost=hours * table.fixed_cost[k], binary=True)
        if (status := True if table.must_run[k] else at(unit, "status", t)) is not None:
            mip.row(status, [(1, on)], status)
        p = mip.variable(-INF, cost=hours * table.energy_cost[k])
        up = mip.variable(0, table.up_max[k], hours * table.up_cost[k])
        down = mip.variable(0, table.down_max[k], hours * table.down_cost[k])
        mip.row(-INF, [(1, p), (1, up), (-table.p_max[k], on)], 0)
        mip.row(0, [(1, p), (-1, down), (-table.p_min[k], on)], INF)
        if (curve := table.cost_curves[k]) is not None:
            cost = mip.variable(-INF, cost=hours)
            for (x, y), (dx, dy) in zip(curve, np.diff(curve, axis=0), strict=False):
                mip.row(0, [(1, cost), (-dy / dx, p), (dy / dx * x - y, on)], INF)
        found.append((on, p, up, down))
    zero, one, power = (mip.variable(v, v) for v in (0, 1, unit.get("initial_power", 0)))

    def on(t):
        return found[t][0] if t >= 0 else [zero, one][(before > 0) == (t >= -abs(before))]

    for t in range(0 if before else 1, count):
        (_, p, up, _), (_, q, earlier_up, _) = found[t], found[t - 1] if t else (0, power, zero, 0)
        for was, now, terms, key in (
            (1, 1, [(1, p), (1, up), (-1, q)], "ramp_up"),
            (1, 1, [(1, q), (-1, p)], "ramp_down"),
            (0, 1, [(1, p), (1, up)], "startup_limit"),
            (1, 0, [(1, q)], "shutdown_limit"),
            (1, 0, [(1, q), (1, earlier_up)], "shutdown_reach"),
        ):
            states = [(BIG * (2 * was - 1), on(t - 1)), (BIG * (2 * now - 1), on(t))]
            mip.row(-INF, terms + states, at(unit, key, t, INF) + BIG * (was + now))
        mip.row(0, [(1, mip.variable(cost=unit.get("shutdown_cost", 0))), (-1, on(t - 1)), (1, on(t))], INF)
        paid = mip.variable(cost=1)
        for tier, (lag, cost) in enumerate(unit.get("startup_costs", ())):
            lag = lag if tier else 1
            if before or lag <= t:
                mip.row(0, [(1, paid), (-cost, on(t)), *((cost, on(t - j)) for j in range(1, lag + 1))], INF)
    for t in range(-abs(before) if before else 1, count):
        for key, sign in (("min_up", 1), ("min_down", -1)):
            for later in range(max(t + 1, 0), min(t + unit.get(key, 1), count)):
                mip.row(-INF, [(sign, on(t)), (-sign, on(t - 1)), (-sign, on(later))], int(sign < 0))
    return found


def add_store(mip, store, count, hours):
    """Its injection by period."""
    level, found = mip.variable(store["initial_level"], store["initial_level"]), []
    for t in range(count):
        rates, modes = [], []
        for what in ("charge", "discharge"):
            rates.append(mip.variable(cost=hours * at(store, f"{what}_cost", t, 0)))
            modes.append(mip.variable(binary=True))
            mip.within(at(store, f"min_{what}", t, 0), rates[-1], at(store, f"max_{what}", t), modes[-1])
        mip.row(0, [(1, mode) for mode in modes], 1 if store.get("exclusive") else 2)
        kept, level = (
            (store.get("loss", 0) - 1, level),
            mip.variable(store.get("min_level", 0), store["max_level"]),
        )
        gains = -hours * store.get("charge_efficiency", 1), hours / store.get("discharge_efficiency", 1)
        mip.row(0, [(1, level), kept, *zip(gains, rates, strict=True)], 0)
        found.append([(-1, rates[0]), (1, rates[1])])
    low, high = store.get("final_level", (0, INF))
    mip.row(low, [(1, level)], high)
    return found


def add_requirements(mip, document, t, units, hours):
    ids, given = [unit["id"] for unit in document["generators"]], {}
    for need in document.get("requirements", ()):
        shares = {ids.index(name): mip.variable() for name in need.get("units", ids)}
        short = priced(mip, need.get("shortfall_cost"), hours)
        mip.row(at(need, "amount", t), [(1, short), *((1, share) for share in shares.values())], INF)
        for k, share in shares.items():
            given.setdefault(units[k][3 if need.get("direction") == "down" else 2], []).append((-1, share))
    for reserve, shares in given.items():
        mip.row(0, [(1, reserve), *shares], INF)


def priced(mip, cost, hours, most=INF):
    return mip.variable(0, 0) if cost is None else mip.variable(0, most, hours * cost)


def add_period(mip, document, t, case, units, fixed, hours, model):
    study, table, demand, given = case.study, case.generators, case.buses.demand, document["study"]
    overload = [priced(mip, at(line, "overload_cost", t), hours) for line in document["lines"]]
    unserved = [priced(mip, at(given, "unserved_cost", t), hours, max(mw, 0)) for mw in demand]

    def supply(outputs, thrown):
        """By bus. What is thrown away there is at most what is produced."""
        terms = [list(own) for own in fixed]
        for bus, column in enumerate(thrown):
            here = [(k, p) for k, p in outputs.items() if table.bus[k] == bus]
            mip.row(
                -INF, [(1, column), *((-1, p) for k, p in here if table.p_min[k] >= 0)], max(-demand[bus], 0)
            )
            terms[bus] += [(-1, column), *((1, p) for _, p in here)]
        return terms

    surplus = [priced(mip, at(given, "surplus_cost", t), hours) for _ in demand]
    for own, short in zip(fixed, unserved, strict=True):
        own.append((1, short))
    intact = supply({k: unit[1] for k, unit in enumerate(units)}, surplus)
    for own, thrown in zip(fixed, surplus, strict=True):
        own.append((-1, thrown))
    before = add_copies(
        mip, case, preventive_choices(case, study.max_preventive * (model != "bc")), intact, overload, ""
    )
    mip.row(
        0, [(-1, mip.variable(cost=hours * study.switch_cost)), *((len(k), c) for k, c in before.items())], 0
    )
    redispatch = given.get("redispatch", True)
    for failed, lost, weight in outages(replace(case, study=replace(study, trip_stranded=redispatch))):
        terms = intact
        if redispatch:
            outputs = {k: mip.variable(-INF) for k in range(len(units)) if k not in lost}
            for k, output in outputs.items():
                mip.row(-INF, [(1, output), (-1, units[k][1]), (-1, units[k][2])], 0)
                mip.row(0, [(1, output), (-1, units[k][1]), (1, units[k][3])], INF)
            terms = supply(outputs, [priced(mip, study.spill_cost, hours * weight) for _ in demand])
            for bus, mw in enumerate(demand):
                shed = priced(mip, study.shed_cost, hours * weight)
                mip.row(0, [(1, shed), (1, unserved[bus])], max(mw, 0))
                terms[bus].append((1, shed))
        else:
            assert not lost and islands(case, failed) == islands(case, ())
        ways = {
            (opened, out): mip.variable(cost=hours * study.switch_cost * count)
            for opened in before
            for out, count in corrective_choices(
                case, opened, failed, study.max_corrective * (model == "pc-ts")
            )
        }
        after = add_copies(mip, case, {out for _, out in ways}, terms, overload, "emergency_")
        for side, chosen in enumerate((before, after)):
            for lines, column in chosen.items():
                mip.row(0, [(-1, column), *((1, way) for key, way in ways.items() if key[side] == lines)], 0)


def add_copies(mip, case, topologies, supply, overload, limits):
    """One of the topologies carries the injections. Returns each one's binary."""
    lines, chosen, used = case.lines, {}, [[(-1, bought)] for bought in overload]
    balance = [list(terms) for terms in supply]
    for out in topologies:
        chosen[out], angles = mip.variable(binary=True), [mip.variable(-INF) for _ in supply]
        for line in set(range(len(lines))) - out:
            a, b, flow, extra = lines.from_bus[line], lines.to_bus[line], mip.variable(-INF), mip.variable()
            mip.within(-INF, extra, BIG, chosen[out])
            for sign, key in ((1, "limit"), (-1, "reverse_limit")):
                mip.row(
                    -INF, [(sign, flow), (-1, extra), (-getattr(lines, limits + key)[line], chosen[out])], 0
                )
            mip.row(0, [(lines.reactance[line], flow), (-1, angles[a]), (1, angles[b])], 0)
            used[line].append((1, extra))
            balance[a].append((-1, flow))
            balance[b].append((1, flow))
    mip.row(1, [(1, column) for column in chosen.values()], 1)
    for terms in used:
        mip.row(-INF, terms, 0)
    for terms, demand in zip(balance, case.buses.demand, strict=True):
        mip.row(demand, terms, demand)
    return chosen
