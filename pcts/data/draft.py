"""What a file says, before any check or default."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pcts.data import checks
from pcts.data.checks import Table
from pcts.data.elements import Id, Study
from pcts.data.study import STALE_WEIGHTS
from pcts.errors import InputError


class Site(NamedTuple):
    """A unit, a circuit or a three-winding transformer, as outage lists name it."""

    buses: tuple[Id, ...]
    label: str
    """Its machine or circuit id, if the file gives one."""
    ids: tuple[Id, ...]

    @property
    def name(self) -> str:
        """`2(1)` for a unit, and `2-3(1)` for a circuit."""
        return f"{'-'.join(map(str, self.buses))}({self.label})"


@dataclass
class Draft:
    """Readers make one and side files edit it, so the defaults follow the side files."""

    name: str
    columns: dict[str, Any]
    """The array keywords of `Case.from_arrays`. None, as a column or an item, asks for the default."""
    source: str = ""
    base_mva: float = 100.0
    study: Study | Mapping[str, Any] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    absent_buses: set[str] = field(default_factory=set)
    """Ids that the file holds but that are out of service, like `absent_elements` for lines and units."""
    absent_elements: set[str] = field(default_factory=set)
    aliases: list[tuple[Id, str]] = field(default_factory=list)
    """What a side file may call a line or a unit, besides its id and its name."""
    sites: list[Site] = field(default_factory=list)
    """Where each line and unit is, in service or not. If empty, the columns tell."""
    cost_faults: dict[int, str] = field(default_factory=dict)
    """By position, why a unit's cost in the file cannot be used. An offer for that unit clears it."""
    open_ended: bool = False
    """Whether the format allows infinite output and reserve limits, which `close_ranges` makes finite."""
    day: dict[str, Any] = field(default_factory=dict)
    """The top-level keys of a day. In one, `columns` may hold the day's own, and an item may be a series."""
    ac: dict[str, Any] = field(default_factory=dict)
    """The columns of `AcData`, if the format has them."""
    ac_fault: str = ""
    """Why they cannot be used. That stands in the way of nothing but an AC check."""
    unoffered: dict[str, set[int]] = field(default_factory=dict)
    """By reserve offer, the units for which it stands for the free reserve of another tool's file."""

    def ids(self, kind: str) -> tuple[Id, ...]:
        """The checked ids of `bus`, `line` or `generator`."""
        return Table.of(kind, self.columns[f"{kind}_ids"]).ids

    def study_keys(self) -> dict[str, Any]:
        """The study as given."""
        if not isinstance(self.study, Study | Mapping):
            raise InputError(f"study: expected keys and values, not {checks.quoted(self.study)}")
        return dict(vars(self.study) if isinstance(self.study, Study) else self.study)

    def set_ac(self, read: Callable[[], Mapping[str, Any]]) -> None:
        """Take the AC columns that `read` returns, or else its error."""
        try:
            self.ac = dict(read())
        except InputError as error:
            self.ac_fault = str(error)

    def set_contingencies(self, contingencies: str | list[tuple[Id, ...]]) -> None:
        """Replace the study's contingencies. A list of weights goes with the old ones."""
        given = self.study_keys()
        self.assumed[:] = [note for note in self.assumed if not note.startswith("contingencies:")]
        if isinstance(given.get("weights"), list) and given.get("contingencies") != contingencies:
            given["weights"] = "each"
            self.assumed.append(STALE_WEIGHTS)
        self.study = given | {"contingencies": contingencies}

    def close_ranges(self) -> None:
        """Replace infinite limits on units by finite ones that cut off no schedule.

        A unit can sell no more than all demand and all consuming units take, and can buy no more than the
        rest supply. A reserve is of no use beyond the unit's range.
        """
        columns, units = self.columns, Table("generator", self.ids("generator"))
        demand = Table("bus", self.ids("bus")).finite(columns["demand"], "demand")
        low, high = units.numbers(columns["p_min"], "p_min"), units.numbers(columns["p_max"], "p_max")
        buys, sells = low == -np.inf, high == np.inf
        taken = np.maximum(demand, 0).sum() + np.maximum(-low[~buys], 0).sum()
        supplied = np.maximum(-demand, 0).sum() + np.maximum(high[~sells], 0).sum()
        trade = buys.any() and sells.any() and (buys | sells).sum() > 1
        if trade:  # no finite limit is safe when one unit can buy whatever another sells
            taken = supplied = max(taken, supplied)
            self.ignored.append(f"Trade beyond {taken:,.8g} MW between units that have no limit on output.")
        high = columns["p_max"] = np.where(sells, np.maximum(taken, low), high)
        low = columns["p_min"] = np.where(buys, np.minimum(-supplied, high), low)
        for key, open_ends, size, what in (
            ("p_max", sells, taken, "take"),
            ("p_min", buys, -supplied, "supply"),
        ):
            if open_ends.any():
                whom = checks.counted(int(open_ends.sum()), "unit")
                self.assumed.append(
                    f"{key}: {size + 0:,.8g} MW, all that the grid can {what}, for {whom} with no limit."
                )
        for key in ("up_max", "down_max"):
            limits = zip(units.items(columns.get(key), key), (high - low).tolist(), strict=True)
            columns[key] = [span if limit == np.inf else limit for limit, span in limits]
