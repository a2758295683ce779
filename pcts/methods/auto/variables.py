"""The default method's variables, for audits."""

import numpy as np

from pcts.data.result import Result
from pcts.formulation.units import always_on
from pcts.methods.auto.columns import twins
from pcts.methods.auto.decisions import Decisions
from pcts.methods.auto.master import Master
from pcts_kernels.arrays import Floats, Ints


class SwitchingSpace:
    """The master's columns, then the pins, as a `pcts.audit.Space`.

    `eta` is a contingency's weighted shed and spill cost plus its switching cost, divided by `scale`.
    """

    def __init__(self, master: Master, decisions: Decisions) -> None:
        self._master, self._decisions = master, decisions
        self.scale = master.recourse.unit
        self._case, self._contingencies = master.recourse.case, master.recourse.contingencies

    def names(self) -> list[str]:
        """Such as `ceiling[g1]`, `eta[l4]`, `opened[l3]`, and `open[l4,l3]` for line l3 after outage l4."""
        units, lines, outages = self._case.generators.ids, self._case.lines.ids, self._contingencies.ids
        columns, names = self._master.units, [""] * self._master.relaxation.columns
        switched = np.flatnonzero(self._decisions.column >= 0)
        for family, index, labels in (
            *((family, getattr(columns, family), units) for family in ("on", "energy", "floor", "ceiling")),
            ("curve", columns.curve, [units[unit] for unit in columns.curved]),
            ("square", columns.square, [units[unit] for unit in columns.squared]),
            ("eta", self._master.eta, outages),
            ("opened", self._master.opened, [lines[line] for line in switched]),
        ):
            for column, label in zip(index.tolist(), labels, strict=True):
                names[column] = f"{family}[{label}]"
        return names + [f"open[{outages[outage]},{lines[line]}]" for outage, line in self._decisions.pins]

    def point(self, solution: Result) -> Floats:
        """The result, with reserve that it cannot use left out and twin units committed in order."""
        master, case, study = self._master, self._case, self._case.study
        units, columns = case.generators, master.units
        on = solution.committed | always_on(case)
        source = np.arange(len(units))
        for group in twins(case):
            source[group] = sorted(group, key=lambda unit: not on[unit])
        on, energy = on[source], solution.energy[source]
        x = np.zeros(len(master.relaxation.lower))
        x[columns.on], x[columns.energy] = on, energy
        x[columns.floor] = np.maximum(energy - solution.down_reserve[source], on * units.p_min)
        x[columns.ceiling] = np.minimum(energy + solution.up_reserve[source], on * units.p_max)
        square = units.quadratic_cost * energy**2
        curve = on * (units.running_cost(energy) - units.energy_cost * energy - square)
        x[columns.curve], x[columns.square] = curve[columns.curved], square[columns.squared]
        responses = [solution.contingencies[outage] for outage in self._matching(source)]
        x[master.eta] = [
            weight * study.shed_cost * sum(response.shed.values())
            + weight * (study.spill_cost or 0.0) * sum(response.spill.values())
            + study.switch_cost * (len(response.open) + len(response.close))
            for weight, response in zip(self._contingencies.weights, responses, strict=True)
        ]
        x[master.eta] /= self.scale
        before, ids = set(solution.open_lines), case.lines.ids
        x[master.opened] = [ids[line] in before for line in np.flatnonzero(self._decisions.column >= 0)]
        x[master.relaxation.columns :] = [
            ids[line] in before.difference(responses[outage].close).union(responses[outage].open)
            for outage, line in self._decisions.pins
        ]
        return x

    def _matching(self, source: Ints) -> list[int]:
        """For each contingency, the one that it was before the twins were reordered."""
        outages = self._contingencies

        def key(outage: int, units: Ints) -> tuple[frozenset[int], frozenset[int]]:
            return frozenset(outages.lines(outage).tolist()), frozenset(units.tolist())

        own = [key(outage, outages.units(outage)) for outage in range(len(outages))]
        position = {failure: outage for outage, failure in enumerate(own)}
        wanted = [key(outage, source[outages.units(outage)]) for outage in range(len(outages))]
        return [
            outage if wanted[outage] == own[outage] else position[wanted[outage]]
            for outage in range(len(own))
        ]
