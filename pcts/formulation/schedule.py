"""A method's solution by position in the case, and the result made from it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.elements import Id, Study
from pcts.data.result import Costs, Response
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Bools, Floats, Ints

_NEGLIGIBLE = 1e-9  # MW


class Sparse(NamedTuple):
    """A table of contingencies by elements in COO, sorted by contingency."""

    contingency: Ints
    element: Ints
    value: Floats

    @classmethod
    def of(cls, table: Floats) -> "Sparse":
        """From a dense (contingencies, elements) table."""
        contingency, element = np.nonzero(np.abs(table) > _NEGLIGIBLE)
        return cls(contingency, element, table[contingency, element])

    @classmethod
    def summed(cls, *tables: "Sparse") -> "Sparse":
        """From tables in any order. Entries at one place add up."""
        contingency, element, value = (np.concatenate(part) for part in zip(*tables, strict=True))
        width = int(element.max(initial=0)) + 1
        place, group = np.unique(contingency * width + element, return_inverse=True)
        total = np.bincount(group, value, len(place)).astype(np.float64)
        kept = np.abs(total) > _NEGLIGIBLE
        return cls(place[kept] // width, place[kept] % width, total[kept])


@dataclass(frozen=True, eq=False)
class Schedule:
    """Every decision of both stages."""

    committed: Bools
    energy: Floats
    up_reserve: Floats
    down_reserve: Floats
    open_lines: Bools
    switches: Sparse
    """By line: 1 to open it, -1 to close it."""
    redispatch: Sparse
    """By surviving unit."""
    shed: Sparse
    spill: Sparse

    def costs(self, case: Case, contingencies: Contingencies) -> Costs:
        """The true cost, by part."""
        units = case.generators
        return Costs(
            fixed=float(units.fixed_cost[self.committed].sum()),
            energy=float(units.running_cost(self.energy)[self.committed].sum()),
            up_reserve=float(units.up_cost @ self.up_reserve),
            down_reserve=float(units.down_cost @ self.down_reserve),
            **self.response_costs(case.study, contingencies),
        )

    def response_costs(self, study: Study, contingencies: Contingencies) -> dict[str, float]:
        """Those of shed, spill and switching."""
        weights = contingencies.weights
        return dict(
            shed=study.shed_cost * float(weights[self.shed.contingency] @ self.shed.value),
            spill=(study.spill_cost or 0.0) * float(weights[self.spill.contingency] @ self.spill.value),
            switching=study.switch_cost * float(self.open_lines.sum() + len(self.switches.value)),
        )

    def responses(
        self, case: Case, contingencies: Contingencies, acting: bool = False
    ) -> tuple[Response, ...]:
        """One for each contingency, or only for those that are `acting`."""
        tables = self.switches, self.redispatch, self.shed, self.spill
        which = (
            np.unique(np.concatenate([one.contingency for one in tables]))
            if acting
            else np.arange(len(contingencies))
        )
        return tuple(
            Response(
                name,
                tuple(line for line, sign in switches.items() if sign > 0),
                tuple(line for line, sign in switches.items() if sign < 0),
                *amounts,
            )
            for name, switches, *amounts in zip(
                (contingencies.ids[k] for k in which.tolist()),
                _by_id(self.switches, case.lines.ids, which),
                _by_id(self.redispatch, case.generators.ids, which),
                _by_id(self.shed, case.buses.ids, which),
                _by_id(self.spill, case.buses.ids, which),
                strict=True,
            )
        )

    def result_fields(self, case: Case, contingencies: Contingencies) -> dict[str, Any]:
        """The fields of a `Result` that describe this schedule."""
        costs = self.costs(case, contingencies)
        return {
            "objective": costs.total,
            "costs": costs,
            "generator_ids": case.generators.ids,
            "committed": self.committed,
            "energy": self.energy,
            "up_reserve": self.up_reserve,
            "down_reserve": self.down_reserve,
            "open_lines": tuple(case.lines.ids[line] for line in np.flatnonzero(self.open_lines)),
            "contingencies": self.responses(case, contingencies),
            "names": own_names(case, [*np.flatnonzero(self.open_lines), *self.switches.element]),
        }


def own_names(case: Case, lines: list[int]) -> dict[Id, str]:
    """See `Result.names`."""
    named = list(zip(case.generators.ids, case.generators.names, strict=False))
    if case.lines.names:
        named += [(case.lines.ids[line], case.lines.names[line]) for line in sorted(set(lines))]
    return {element: name for element, name in named if name}


def _by_id(table: Sparse, ids: tuple[Id, ...], which: Ints) -> list[dict[Id, float]]:
    maps: list[dict[Id, float]] = [{} for _ in which]
    table = table._replace(contingency=np.searchsorted(which, table.contingency))
    for contingency, element, value in zip(*(part.tolist() for part in table), strict=True):
        maps[contingency][ids[element]] = value
    return maps
