"""Iterated local search on the lines that open before any outage, priced by whole schedules."""

import random
from collections.abc import Iterator

import numpy as np

from pcts.methods.auto.convex import Choice, Trial
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.master import PriceCut
from pcts.methods.auto.primal import Primal
from pcts.methods.auto.questions import Recourse
from pcts_kernels.arrays import Bools, Ints

_CANDIDATES = 12  # opens tried from one schedule
_KICK = 4  # most lines that a restart changes


class Reconfiguration:
    """Opens or closes one line at a time while that pays. When stuck, it restarts near the best so far."""

    def __init__(self, recourse: Recourse, budgets: Budgets, primal: Primal) -> None:
        self._recourse, self._budgets, self._primal = recourse, budgets, primal
        self._random = random.Random(0)

    def steps(self) -> Iterator[float]:
        """Yields the rounds that each trial took. One that finds a better schedule counts for none."""
        monitor, primal, trials = self._recourse.monitor, self._primal, self._walk()
        while True:
            rounds, cutoff = primal.rounds, monitor.cutoff
            monitor.tick()
            if primal.best is not None:
                next(trials)
            yield 0.0 if monitor.objective < cutoff else 1.0 + primal.rounds - rounds

    def _walk(self) -> Iterator[None]:
        """Yields after each trial."""
        primal, current = self._primal, self._primal.best
        while primal.best is not None:
            while current is not None:
                better = None
                for line in self._promising(current):
                    better = self._attempt(current, [line], current.cost - primal.allowance(current.cost))
                    yield
                    if better is not None:
                        break
                current = better
            current = self._attempt(primal.best, self._kick(primal.best), np.inf)
            yield

    def _attempt(self, start: Trial, lines: list[int], cutoff: float) -> Trial | None:
        """Switch these lines before the outage. No contingency switches them again unless it chooses to."""
        opened, moves = start.choice.opened.copy(), start.choice.moves
        opened[lines] = ~opened[lines]
        return self._primal.improve(
            Choice(opened, np.where(np.isin(moves, lines), -1, moves)), start.point, cutoff
        )

    def _promising(self, trial: Trial) -> list[int]:
        """Opens by their first-order saving, then every reclosing."""
        network, opened = self._recourse.network, trial.choice.opened
        buses, lines, dual = network.buses, network.lines, np.zeros(network.rows)
        for cut, multiplier in trial.binding:
            if isinstance(cut, PriceCut):
                dual[cut.duals.rows] += multiplier * cut.duals.values
        flows, rows = trial.point.monitored[:lines].copy(), np.flatnonzero(dual)
        network.open_lines(np.flatnonzero(opened), flows)
        change = network.weighed(rows, dual[rows])[buses : buses + lines] * flows
        # A line that many contingencies open costs one switch if it opens beforehand.
        uses = np.bincount(trial.choice.moves[trial.choice.moves >= 0], minlength=lines)
        change -= self._recourse.case.study.switch_cost * np.maximum(uses - 1, 0)
        useful = np.flatnonzero(self._budgets.openable(opened) & (change < -1e-9))
        opens: Ints = useful[np.argsort(change[useful], kind="stable")[:_CANDIDATES]]
        closes = np.flatnonzero(opened)
        return [*opens.tolist(), *closes[np.argsort(-np.abs(dual[closes]), kind="stable")].tolist()]

    def _kick(self, trial: Trial) -> list[int]:
        """Some lines to close, and some to open."""
        draw, opened = self._random, trial.choice.opened.copy()
        before: Bools = opened.copy()
        now = np.flatnonzero(opened).tolist()
        opened[draw.sample(now, min(len(now), draw.randint(1, _KICK)))] = False
        for _ in range(draw.randint(0 if now else 1, _KICK // 2)):
            if free := np.flatnonzero(self._budgets.openable(opened) & ~before).tolist():
                opened[draw.choice(free)] = True
        return np.flatnonzero(opened != before).tolist()
