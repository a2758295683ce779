"""A checked grid with the study to run on it. Units: MW, $/h, radians."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from pcts.data import checks
from pcts.data.build import case_fields, changed_tables
from pcts.data.draft import Draft
from pcts.data.elements import Buses, Column, FilePath, Generators, IdColumn, Lines, Study
from pcts.data.study import changed_study


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A checked grid with every default filled in."""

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

    def __repr__(self) -> str:
        sizes = f"{len(self.buses)} buses, {len(self.lines)} lines, {len(self.generators)} generators"
        return f"<Case {self.name!r}: {sizes}>"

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
        return replace(self, study=study, assumed=assumed)

    def with_data(self, **arrays: Column | Sequence[ArrayLike | None] | None) -> "Case":
        """A copy with new columns, in case order. The study and the columns not named stay as they are.

        Takes `demand`; a unit's `p_min`, `p_max`, costs, `cost_curves`, reserve offers and `must_run`; and
        a line's four limits and `switchable`. Among numbers, None keeps the old one. A reverse or emergency
        limit that equalled the limit it defaults to goes on following it.
        """
        with checks.located(self.name):
            buses, lines, units = changed_tables(self.buses, self.lines, self.generators, arrays)
        assumed = tuple(note for note in self.assumed if arrays.get(note.partition(":")[0]) is None)
        return replace(self, buses=buses, lines=lines, generators=units, assumed=assumed)


def build(draft: Draft) -> Case:
    """Check a draft and fill in its defaults."""
    return Case(**case_fields(draft))


def in_force(case: Case, model: str) -> Case:
    """The case with the model's own limits on switching in its study."""
    if model == "pc-ts":
        return case
    preventive = 0 if model == "bc" else case.study.max_preventive
    return replace(case, study=replace(case.study, max_preventive=preventive, max_corrective=0))
