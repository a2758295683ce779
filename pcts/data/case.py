"""A checked grid with the study to run on it. Units: MW, $/h, radians."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcts.data import checks, periods
from pcts.data.ac_data import AcData, rerated
from pcts.data.ac_results import AcLimit
from pcts.data.build import LIMITS, case_fields, changed_tables
from pcts.data.day import Day
from pcts.data.draft import Draft
from pcts.data.elements import Buses, Column, FilePath, Generators, IdColumn, Lines, Study
from pcts.data.study import DAY_KEYS, changed_study
from pcts.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A checked grid with every default filled in.

    In a day, each column of the three tables that may differ by period has a row for each period.
    """

    name: str
    source: str
    base_mva: float
    buses: Buses
    lines: Lines
    generators: Generators
    study: Study
    assumed: tuple[str, ...] = ()
    """The defaults that were filled in, a sentence each."""
    ignored: tuple[str, ...] = ()
    """What the input held and pcts does not model, a sentence each."""
    day: Day | None = None
    """What ties the periods together, or None for one ordinary period."""
    ac: AcData | None = None
    """What an AC check needs, if the input held it."""
    _ac_fault: str = ""

    def __repr__(self) -> str:
        sizes = f"{len(self.buses)} buses, {len(self.lines)} lines, {len(self.generators)} generators"
        length = "" if self.day is None else f", {checks.counted(self.periods, 'period')}"
        return f"<Case {self.name!r}: {sizes}{length}>"

    @property
    def periods(self) -> int:
        """How many there are."""
        return 1 if self.day is None else len(self.day._grids)

    def period(self, index: int) -> "Case":
        """One period, counted from 0, as an ordinary case: without anything that only a day has."""
        if not isinstance(index, Integral) or not -self.periods <= index < self.periods:
            raise InputError(f"period: expected a whole number from 0 to {self.periods - 1}, not {index!r}")
        if self.day is None:
            return self
        buses, lines, units = self.day._grids[index]
        study = replace(self.study, **DAY_KEYS)
        return replace(self, buses=buses, lines=lines, generators=units, study=study, day=None)

    @staticmethod
    def from_arrays(
        *,
        demand: Column,
        from_bus: IdColumn,
        to_bus: IdColumn,
        reactance: Column,
        generator_bus: IdColumn,
        p_max: Column,
        energy_cost: Column | None = None,
        bus_ids: IdColumn | None = None,
        bus_names: Iterable[str] | None = None,
        line_ids: IdColumn | None = None,
        line_names: Iterable[str] | None = None,
        limit: Column | None = None,
        reverse_limit: Column | None = None,
        emergency_limit: Column | None = None,
        emergency_reverse_limit: Column | None = None,
        shift: Column | None = None,
        switchable: Column | None = None,
        generator_ids: IdColumn | None = None,
        generator_names: Iterable[str] | None = None,
        p_min: Column | None = None,
        fixed_cost: Column | None = None,
        quadratic_cost: Column | None = None,
        cost_curves: Sequence[ArrayLike | None] | None = None,
        up_cost: Column | None = None,
        down_cost: Column | None = None,
        up_max: Column | None = None,
        down_max: Column | None = None,
        must_run: Column | None = None,
        base_mva: float = 100.0,
        study: Study | Mapping[str, Any] | None = None,
        name: str = "case",
        source: str = "",
    ) -> "Case":
        """Check and copy columns, named as in `Buses`, `Lines` and `Generators`.

        `from_bus`, `to_bus` and `generator_bus` hold bus ids, which default to 0, 1, 2 and so on. Lines
        default to `l1`, `l2`, ... and units to `g1`, `g2`, ... One number stands for a whole column. None,
        as a column or an item, takes the model's default, and so does a key left out of `study`.
        """
        columns = dict(locals())
        for key in ("base_mva", "study", "name", "source"):
            del columns[key]
        with checks.located(name):
            return build(Draft(name, columns, source, base_mva, {} if study is None else study))

    @staticmethod
    def from_ppc(ppc: Mapping[str, Any], *, name: str = "ppc", offers: FilePath | None = None) -> "Case":
        """Convert a PYPOWER case. Buses keep their numbers; row k (from 1) is line `lk` or unit `gk`."""
        from pcts.io import read
        from pcts.io.grids.ppc import ppc_draft

        with checks.located(name):
            draft = ppc_draft(ppc, name)
        return read.finish(draft, read.add_side_files(draft, name, offers))

    @staticmethod
    def from_pandapower(net: Any, *, name: str | None = None, offers: FilePath | None = None) -> "Case":
        """Convert a pandapower network as its `rundcopp` sees it, and leave the network unchanged.

        Buses keep their index. Lines and units are named by table and index, as in `trafo:3` or `gen:0`.
        """
        from pcts.io import read
        from pcts.io.grids.pandapower_net import net_draft

        draft = net_draft(net, name)
        return read.finish(draft, read.add_side_files(draft, draft.name, offers))

    def with_study(self, **changes: Any) -> "Case":
        """A copy with some fields of `Study` changed. An id may be given as its text, "7" for 7.

        A `spill_cost` that was assumed follows `shed_cost`. A list of weights does not outlive its
        contingencies: new ones weigh 1 each unless `weights` comes with them.
        """
        with checks.located(self.name):
            study, assumed = changed_study(self.study, changes, self.lines, self.generators, self.assumed)
            if self.day is None and not periods.asks_day(vars(study)):
                return replace(self, study=study, assumed=assumed)
            fields = periods.restudied(self.day, (self.buses, self.lines, self.generators), study)
        if study.redispatch and periods.FREE_RESERVES in assumed:
            assumed = tuple(
                periods.DEFAULT_RESERVES if note == periods.FREE_RESERVES else note for note in assumed
            )
        return replace(self, **fields, assumed=assumed)

    def with_data(self, **arrays: Any) -> "Case":
        """A copy with new columns, in case order. The study and the columns not named stay as they are.

        Takes `demand`; a unit's `p_min`, `p_max`, costs, `cost_curves`, reserve offers and `must_run`; and
        a line's four limits and `switchable`. Among numbers, None keeps the old one. A reverse or emergency
        limit that equalled the limit it defaults to goes on following it. AC data stay: reactive demand
        follows the demand, and a new limit is also the line's rating in MVA.

        It also takes the keys of a day, which make a case one, and `initial_level` by store. Each replaces
        the whole of the old one. A series is an array with a row for each period.
        """
        assumed = tuple(note for note in self.assumed if arrays.get(note.partition(":")[0]) is None)
        grid = self.buses, self.lines, self.generators
        with checks.located(self.name):
            if self.day is not None or not arrays.keys().isdisjoint((*periods.DAY_TOP, *periods.DAY_COLUMNS)):
                fields = periods.changed_day(self.day, grid, self.study, arrays)
            else:
                buses, lines, units = changed_tables(*grid, arrays)
                fields = {"buses": buses, "lines": lines, "generators": units}
        if self.ac is not None and fields["lines"] is not self.lines:
            fields["ac"] = rerated(self.ac, self.lines, fields["lines"])
        return replace(self, **fields, assumed=assumed)


def build(draft: Draft) -> Case:
    """Check a draft and fill in its defaults."""
    return Case(**(periods.day_fields if periods.is_day(draft) else case_fields)(draft))


def one_period(case: Case, what: str) -> Case:
    """The case itself. A day is refused, since `what` does not take one."""
    if case.day is not None:
        raise InputError(
            f"{checks.shown(case.name)}: {what} takes one ordinary period and not a day; "
            "in Python, case.period(t) gives one"
        )
    return case


def ac_data(case: Case) -> AcData:
    """The case's AC data. One that has none is refused."""
    if case.ac is not None:
        return case.ac
    if case._ac_fault:
        raise InputError(f"{checks.shown(case.name)}: its AC data cannot be used: {case._ac_fault}")
    raise InputError(
        f"{checks.shown(case.name)}: the case has no AC data; they come from MATPOWER, PSS/E and pandapower "
        "inputs, and from case files converted from those"
    )


def tightened(case: Case, limits: Sequence[AcLimit]) -> Case:
    """The case with the limits of a repair, wherever they are below its own."""
    if not limits:
        return case
    columns = {key: np.array(getattr(case.lines, key), ndmin=2) for key in LIMITS}
    position = {str(line): at for at, line in enumerate(case.lines.ids)}
    for one in limits:
        if str(one.line) not in position or not 0 <= (one.period or 0) < case.periods:
            raise InputError(
                f"a tightened limit of {checks.shown(one.line)}: no such line, or no such period"
            )
        cell = one.period or 0, position[str(one.line)]
        columns[one.key][cell] = min(columns[one.key][cell], one.now)
    return case.with_data(**{key: own[0] if case.day is None else own for key, own in columns.items()})


def in_force(case: Case, model: str) -> Case:
    """The case with the model's own limits on switching in its study."""
    if model == "pc-ts":
        return case
    preventive = 0 if model == "bc" else case.study.max_preventive
    return replace(case, study=replace(case.study, max_preventive=preventive, max_corrective=0))
