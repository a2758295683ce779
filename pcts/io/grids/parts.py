"""A grid put together one record at a time. Each reader brings its fields to MW, per unit and degrees."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft, Site
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.grids.gencost import read_costs
from pcts.io.grids.ppc import ppc_draft
from pcts.io.text.fields import Record


@dataclass(slots=True)
class Branch:
    """A line or a winding. Its flow is `base_mva * (theta_start - theta_end - shift) / reactance`."""

    start: Id
    end: Id
    reactance: float
    """With the turns ratios in it."""
    ratings: Sequence[float] = (0, 0, 0)
    """Normal, short-term and emergency MW, with 0 for none."""
    on: bool = True
    shift: float = 0.0
    angles: tuple[float, float] = (0, 0)
    switchable: bool = True
    id: str = ""
    """By default `l1`, `l2` and so on."""
    circuit: str = ""
    name: str = ""
    resistance: float = 0.0
    """This and the next two are for a reader that goes on to AC data."""
    tap: float = 1.0
    record: Record | None = None


@dataclass(slots=True)
class Unit:
    """A generator."""

    bus: Id
    p_min: float
    p_max: float
    on: bool = True
    cost: list[float] | str | None = None
    """A row of MATPOWER's gencost, or why the file's cost cannot be used."""
    ramp: float = 0.0
    must_run: bool = False
    id: str = ""
    """By default `g1`, `g2` and so on."""
    machine: str = ""
    """What tells it from the other units at its bus."""
    name: str = ""
    record: Record | None = None


class Parts:
    """What is out of service keeps its id, and may name a bus that the file lacks."""

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.assumed: list[str] = []
        self.ignored: list[str] = []
        self.aliases: list[tuple[Id, str]] = []
        self.sites: list[Site] = []
        self.kv: dict[Id, float] = {}
        """Each bus's base voltage, or 0."""
        self.losses: dict[Id, float] = defaultdict(float)
        """The MW of each bus's demand that the shunts of its branches draw."""
        self.branches: list[Branch] = []
        self.units: list[Unit] = []
        self._buses: dict[Id, tuple[str, bool]] = {}
        self._demand: dict[Id, float] = {}
        self._counts: dict[str, int] = defaultdict(int)
        self._notes: dict[tuple[str, bool], list[object]] = defaultdict(list)

    def next_id(self, prefix: str) -> str:
        """`l1`, then `l2`."""
        self._counts[prefix] += 1
        return f"{prefix}{self._counts[prefix]}"

    def warn(self, sentence: str, item: object) -> None:
        """Say once what is left out, with `{}` for all the items that it concerns."""
        self._notes[sentence, True].append(item)

    def assume(self, sentence: str, item: object) -> None:
        """Like `warn`, for a default."""
        self._notes[sentence, False].append(item)

    def leave_out(self, count: int, noun: str, effect: str = ", taken to carry nothing") -> None:
        """Warn of so many elements that pcts does not model."""
        if count:
            self.ignored.append(f"{checks.counted(count, noun)}{effect}.")

    def add_bus(self, record: Record, bus: Id, name: str = "", kv: float = 0.0, live: bool = True) -> None:
        """Buses come before what connects to them."""
        if bus in self._buses:
            raise record.error(f"bus {checks.shown(bus)} is listed twice")
        self._buses[bus], self._demand[bus], self.kv[bus] = (name, live), 0.0, kv

    def is_live(self, bus: Id) -> bool:
        """Whether the bus is in the file, and in service."""
        return bus in self._buses and self._buses[bus][1]

    def add_demand(self, record: Record, bus: Id, power: float, on: bool = True) -> None:
        """A load, or a conductance at 1 per unit of voltage."""
        if on:
            self._require(record, bus)
            self._demand[bus] += power

    def add_branch(self, record: Record, branch: Branch, losses: Sequence[float] = (0, 0)) -> None:
        """`losses` is the MW that its shunt conductance draws at each end."""
        branch.id = branch.id or self.next_id("l")
        ends = (branch.start, branch.end)
        if branch.on:
            self._require(record, *ends)
        if any(losses) and branch.on and all(map(self.is_live, ends)):
            for bus, power in zip(ends, losses, strict=True):
                self._demand[bus] += power
                self.losses[bus] += power
            self.assume("demand: it includes the shunt conductance of {}, in every state.", branch.id)
        self.sites.append(Site(ends, branch.circuit, (branch.id,)))
        if branch.circuit:
            self.aliases.append((branch.id, branch.name))
            branch.name = self.sites[-1].name
        self.branches.append(branch)

    def add_star(
        self,
        record: Record,
        windings: Sequence[Branch],
        losses: Sequence[float] = (0, 0, 0),
        circuit: str = "",
        star: str = "",
    ) -> None:
        """A three-winding transformer is a new bus, and a line to it from each winding's `start`."""
        star = star or self.next_id("t")
        legs = [replace(leg, end=star, id=f"{star}.{side}") for side, leg in enumerate(windings, 1)]
        site = Site(tuple(leg.start for leg in legs), circuit, tuple(leg.id for leg in legs))
        if any(leg.on for leg in legs):
            self.add_bus(record, star)
        for side, (leg, loss) in enumerate(zip(legs, losses, strict=True), 1):
            whole = site.name if circuit else leg.name
            leg.name = whole and f"{whole} winding {side}"
            self.add_branch(record, leg, (loss, 0))
        self.sites.append(site)

    def add_unit(self, record: Record, unit: Unit) -> None:
        """A limit of 9999 MW in size is how these formats say that none was entered."""
        unit.id = unit.id or self.next_id("g")
        if unit.on:
            self._require(record, unit.bus)
            if -10_000 < unit.p_min <= -9998.9999:
                unit.p_min = min(0.0, unit.p_max)
                self.warn("The minimum of -9999 MW of {}, which stands for none entered: 0 is used.", unit.id)
            if unit.p_max == 9999:
                self.warn(
                    "The size of {}: the file gives them no capacity, so its default of 9999 MW holds.",
                    unit.id,
                )
        self.sites.append(Site((unit.bus,), unit.machine, (unit.id,)))
        if unit.machine:
            self.aliases.append((unit.id, unit.name))
            unit.name = self.sites[-1].name
        self.units.append(unit)

    def isolate_unfed(self) -> None:
        """Take out the buses that no unit reaches. Some formats have no other way to mark a dead bus."""
        near: dict[Id, list[Id]] = defaultdict(list)
        for line in self.branches:
            if line.on and self.is_live(line.start) and self.is_live(line.end):
                near[line.start].append(line.end)
                near[line.end].append(line.start)
        fed = {unit.bus for unit in self.units if unit.on}
        waiting = list(fed)
        while waiting:
            found = set(near[waiting.pop()]) - fed
            fed |= found
            waiting += found
        self._buses = {bus: (name, live and bus in fed) for bus, (name, live) in self._buses.items()}

    def draft(self, name: str) -> Draft:
        """The grid, with MATPOWER's conventions for ratings and for what is out of service."""
        if not self._buses:
            raise InputError("the file holds no bus")
        rows = defaultdict(int, {bus: row for row, bus in enumerate(self._buses)})
        bus = [
            [rows[key], 1 if live else 4, self._demand[key], 0, 0] for key, (_, live) in self._buses.items()
        ]
        branch = [
            [rows[b.start], rows[b.end], 0, b.reactance, 0, *b.ratings, 0, b.shift, b.on, *b.angles]
            for b in self.branches
        ]
        gen = np.zeros((len(self.units), 21))
        for row, unit in zip(gen, self.units, strict=True):
            row[0], row[7], row[8], row[9], row[17] = (
                rows[unit.bus],
                unit.on,
                unit.p_max,
                unit.p_min,
                unit.ramp,
            )
        ppc = {"version": "2", "baseMVA": self.base_mva, "bus": bus, "gen": gen, "branch": branch}
        ppc["bus_name"] = [label for label, _ in self._buses.values()]
        ids: dict[str, Sequence[Id]] = {
            "bus": list(self._buses),
            "branch": [line.id for line in self.branches],
            "gen": [unit.id for unit in self.units],
        }
        return self._completed(ppc_draft(ppc, name, ids))

    def _completed(self, draft: Draft) -> Draft:
        lines = [line for line in self.branches if line.id not in draft.absent_elements]
        units = [unit for unit in self.units if unit.id not in draft.absent_elements]
        draft.columns |= {
            "switchable": [line.switchable for line in lines],
            "line_names": [line.name for line in lines],
            "generator_names": [unit.name for unit in units],
            "must_run": [unit.must_run or unit.p_max < 0 for unit in units],
        }
        read_costs(draft, [unit.cost for unit in units])
        draft.sites = self.sites
        elements: list[Branch | Unit] = [*self.branches, *self.units]
        draft.aliases = [*self.aliases, *((element.id, element.name) for element in elements)]
        for (sentence, warned), items in self._notes.items():
            (self.ignored if warned else self.assumed).append(sentence.replace("{}", checks.listed(items)))
        draft.assumed += self.assumed
        draft.ignored += self.ignored
        return draft

    def _require(self, record: Record, *buses: Id) -> None:
        for bus in buses:
            if bus not in self._buses:
                raise record.error(f"bus {checks.shown(bus)} is not in the list of buses")


def star_legs(x12: float, x23: float, x31: float) -> list[float]:
    """The reactance of each winding, from those measured between pairs. Rounding error is no reactance."""
    legs = (x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2
    return [0.0 if abs(leg) < 1e-12 * max(map(abs, legs)) else leg for leg in legs]


def correction(
    record: Record, points: Sequence[tuple[float, complex]], ratio: float, shift: float
) -> complex:
    """The factor on an impedance, from a table against the turns ratio or against the shift in degrees.

    By PSS/E's rule, a table that reaches outside 0.5 to 1.5 is one of angles. Its end values extend it.
    """
    at, factors = np.array([point[0] for point in points]), np.array([point[1] for point in points])
    if not points or (np.diff(at) < 0).any() or (np.real(factors) <= 0).any():
        raise record.error("its impedance correction table needs rising points, and factors above 0")
    return complex(np.interp(shift if at[0] < 0.5 or at[-1] > 1.5 else ratio, at, factors))
