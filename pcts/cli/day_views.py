"""A day's schedule in the terminal."""

from pcts.cli.terminal import Terminal
from pcts.data.case import Case
from pcts.data.result import DayResult
from pcts.report.summary import cost_rows
from pcts.report.wording import LEAST_MW, amount

_SLACKS = ("overload", "unserved", "surplus", "shortfall")


def day_schedule(out: Terminal, case: Case, result: DayResult) -> None:
    """The costs that are not 0, and a line for each period."""
    costs = [(label, text) for label, text in cost_rows(result).items() if text != amount(0)]
    out.table(("Cost", ">$"), [*costs, ("total", amount(result.objective))], total="total", cut=False)
    period_lines(out, case, result)


def period_lines(out: Terminal, case: Case, result: DayResult) -> None:
    """A column that would be empty is left out."""

    def some(mw: float) -> str:
        return amount(mw, 1 + (abs(mw) < 0.05)) if abs(mw) >= LEAST_MW else ""

    rows = [
        (
            t + 1,
            amount(case.buses.demand[t].sum(), 1),
            int(result.committed[t].sum()),
            amount(result.energy[t].sum(), 1),
            *(some(series[t].sum()) for series in (result.up_reserve, result.down_reserve)),
            some((result.discharge[t] - result.charge[t]).sum()),
            *(some(sum(getattr(own, key).values())) for key in _SLACKS),
            some(max((sum(one.shed.values()) for one in own.contingencies), default=0.0)),
            sum(bool(one.open or one.close) for one in own.contingencies) or "",
            out.names(own.open_lines, 3),
        )
        for t, own in enumerate(result.periods)
    ]
    titles = (
        "Period",
        "Demand",
        "Units on",
        "Energy",
        "Up",
        "Down",
        "Storage",
        *map(str.capitalize, _SLACKS),
    )
    out.table((*(f">{title}" for title in titles), ">Worst shed", ">Switching", "Open"), rows, cut=False)
    out.say("In MW. Storage is net discharge, and Switching counts the outages that need a switch.", "dim")
