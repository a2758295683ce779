"""Results as an operator reads them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pcts.cli.day_views import day_schedule, period_lines
from pcts.cli.terminal import Terminal
from pcts.data.case import Case
from pcts.data.checks import counted, shown
from pcts.data.elements import Id, Study
from pcts.data.result import DayResult, Result
from pcts.data.status import Phase, Status
from pcts.report.summary import cost_rows, severity, summary_rows, total_label
from pcts.report.wording import LEAST_MW, amount, percent

if TYPE_CHECKING:
    from pcts import twostage


def heading(out: Terminal, case: Case, study: Study, *, budgets: bool = True) -> None:
    """The grid's size and what is asked of it."""
    sizes = (counted(len(case.buses), "bus"), counted(len(case.lines), "line"))
    length = f", {counted(case.periods, 'period')} of {case.day.period_minutes:g} minutes" if case.day else ""
    out.say(
        f"{shown(case.name)}: {', '.join(sizes)}, {counted(len(case.generators), 'unit')}{length}", "bold"
    )
    outages = study.contingencies if isinstance(study.contingencies, str) else "as listed"
    if outages == "n-1-meshed":
        from pcts.checker.connectivity import Connectivity

        outages += (
            f" (without {counted(Connectivity(case).cycles.count(0), 'line')} whose loss splits the grid)"
        )
    before, after = ("any" if most is None else most for most in (study.max_preventive, study.max_corrective))
    out.say(f"Contingencies: {outages}{'' if study.redispatch else ', with no redispatch'}.")
    if budgets:
        out.say(f"Switches allowed: {before} before outages, {after} after each.")


def assumptions(out: Terminal, sentences: Sequence[str], title: str = "Assumed defaults") -> None:
    """What reading the case filled in, or left out."""
    if sentences:
        out.say()
        out.say(f"{title}:", "dim")
        for sentence in sentences:
            out.say(f"  {sentence}", "dim")


def outcome(out: Terminal, label: str, result: "Result | twostage.Result", noun: str = "cost") -> None:
    """Why the solve stopped, and what it holds."""
    text = f"{label}: {result.status.replace('_', ' ')} after {amount(result.seconds)} s"
    digits = 2 if isinstance(result, Result) else 6
    if result.objective is not None:
        text += f", {noun} {amount(result.objective, digits)}"
    elif result.status is not Status.INFEASIBLE:
        text += ", nothing feasible found"
    if np.isfinite(result.bound):
        text += f", bound {amount(result.bound, digits)}"
        text += "" if result.gap is None else f", gap {percent(result.gap)}"
    out.say(text, "bold green" if result.status is Status.OPTIMAL else "bold yellow")
    if isinstance(result, Result) and result.floor and np.isfinite(result.bound):
        rest = percent(result.gap_above_floor)
        out.say(
            f"No schedule avoids {amount(result.floor)} of shed and spill. The gap on the rest is {rest}."
        )
    if isinstance(result, Result) and result.reason:
        out.say(result.reason)


def schedule(out: Terminal, case: Case, result: Result) -> None:
    """Costs, units, switches and what is still shed."""
    if isinstance(result, DayResult):
        return day_schedule(out, case, result)
    costs = [*cost_rows(result).items(), ("total", amount(result.objective))]
    out.table(("Cost", ">$/h"), costs, total="total")

    units, on = case.generators, np.flatnonzero(result.committed)
    columns = (result.energy, result.up_reserve, result.down_reserve)
    if out.is_long(len(on)):
        on = on[np.argsort(-np.abs(result.energy[on]), kind="stable")]
    rows = [
        (units.ids[at], case.buses.ids[units.bus[at]], *(amount(one[at]) for one in columns)) for at in on
    ]
    header: tuple[str, ...] = ("Unit", "Bus", ">Energy MW", ">Up MW", ">Down MW")
    if units.names:
        header, rows = (*header, "Name"), [(*row, units.names[at]) for row, at in zip(rows, on, strict=True)]
    out.table(header, rows)
    energy, up, down = (amount(column.sum()) for column in columns)
    out.say(f"In all: {energy} MW of energy, {up} up and {down} down.")
    if len(on) < len(units):
        out.say(f"Off: {out.names([units.ids[at] for at in np.flatnonzero(~result.committed)], 12)}.")
    out.say()
    out.say(f"Open before any outage: {out.names(result.open_lines, 30) or 'none'}.")
    responses(out, result)
    _switched_names(out, case, result)


def _switched_names(out: Terminal, case: Case, result: Result) -> None:
    switched = {
        *result.open_lines,
        *(line for one in result.contingencies for line in (*one.open, *one.close)),
    }
    named = zip(case.lines.ids, case.lines.names, strict=False)
    if rows := [(line, name) for line, name in named if name and line in switched]:
        out.table(("Switched line", "Name in the file"), rows)


def responses(out: Terminal, result: Result) -> None:
    """The outages that need more than reserves."""

    def where(amounts: Mapping[Id, float]) -> tuple[str, str]:
        total = sum(amounts.values())
        buses = sorted(amounts, key=lambda bus: -amounts[bus])
        return (amount(total), out.names(buses, 3)) if total >= LEAST_MW else ("", "")

    rows = []
    for one in sorted(result.contingencies, key=severity):
        moves = [f"open {line}" for line in one.open] + [f"close {line}" for line in one.close]
        row = (one.id, out.names(moves, 4), *where(one.shed), *where(one.spill))
        if any(row[1:]):
            rows.append(row)
    header = ("Switch", ">Shed MW", "At bus", ">Spill MW", "At bus")
    cured, left = [row for row in rows if not any(row[2:])], [row for row in rows if any(row[2:])]
    if count := len(result.contingencies):
        counts = f"{count - len(rows):,} met by reserves alone, {len(cured):,} cured by switching"
        out.say(f"Of {counted(count, 'outage')}: {counts}, {len(left):,} left with shed or spill.")
    for label, chosen in (("Cured outage", cured), ("Uncured outage", left)):
        if chosen:
            out.table((label, *header), chosen)


def comparison(out: Terminal, case: Case, results: Sequence[Result]) -> None:
    """The models side by side, then how the last one switches."""
    header = ("", *(f">{result.model}" for result in results))
    out.table(header, summary_rows(results), cut=False, total=total_label(results[0]))
    for result in results:
        if result.reason:
            out.say(f"{result.model}: {result.reason}")
    last = results[-1]
    if isinstance(last, DayResult) and last.objective is not None:
        out.say()
        out.say(f"The day under {last.model}:")
        period_lines(out, case, last)
    elif last.objective is not None:
        out.say()
        out.say(f"{last.model} opens before any outage: {out.names(last.open_lines, 30) or 'none'}.")
        responses(out, last)


def profile(out: Terminal, label: str, phases: Mapping[str, Phase]) -> None:
    """Where the time went."""
    total = sum(phase.seconds for phase in phases.values()) or 1.0
    rows = [
        (name, amount(phase.seconds, 3), percent(phase.seconds / total, 1), f"{phase.count:,}")
        for name, phase in phases.items()
    ]
    out.table((f"Phase of {label}", ">Seconds", ">Share", ">Count"), rows, cut=False)
