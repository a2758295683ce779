"""The headline figures of several results, for the terminal and the page alike."""

from collections.abc import Sequence
from dataclasses import fields

from pcts.data.result import Costs, DayCosts, DayResult, Response, Result
from pcts.report.wording import LEAST_MW, amount, percent


def total_label(result: Result) -> str:
    """The label of the objective's row."""
    return f"Total cost, {_money(result)}"


def _money(result: Result) -> str:
    return "$" if isinstance(result, DayResult) else "$/h"


def severity(response: Response) -> tuple[float, float, int]:
    """A key that sorts the responses with most to show first."""
    shed, spill = (round(sum(amounts.values()), 2) for amounts in (response.shed, response.spill))
    return -shed, -spill, -len(response.open + response.close)


def cost_rows(result: Result) -> dict[str, str]:
    """Each part of the cost by its label."""
    parts = fields(DayCosts if isinstance(result, DayResult) else Costs)
    return {part.name.replace("_", " "): amount(getattr(result.costs, part.name, None)) for part in parts}


def summary_rows(results: Sequence[Result]) -> list[tuple[str, ...]]:
    """Rows of a label and one text per result. The saving is against the first result."""
    repaired = any(result.repair is not None for result in results)
    columns = [_column(result, results[0] if len(results) > 1 else None, repaired) for result in results]
    rows = [(label, *(column[label] for column in columns)) for label in (columns[0] if columns else ())]
    if results and isinstance(results[0], DayResult):  # it has many parts, and most are 0
        return [row for row in rows if not row[0].startswith(" ") or not {*row[1:]} <= {amount(0), "-"}]
    return rows


def _column(result: Result, first: Result | None, repaired: bool) -> dict[str, str]:
    rows = {"Status": result.status.replace("_", " "), total_label(result): amount(result.objective)}
    rows |= {f"  {label}": text for label, text in cost_rows(result).items()}
    if first is not None:
        saving = None
        if first.objective is not None and result.objective is not None and result is not first:
            saving = (first.objective - result.objective) / max(abs(first.objective), 1.0)
        rows[f"Saving on {first.model}"] = percent(saving, 2)
    day = isinstance(result, DayResult)
    periods = result.periods if isinstance(result, DayResult) else (result,)
    responses = [response for own in periods for response in own.contingencies]
    shed = [sum(response.shed.values()) for response in responses]
    counts = {
        "Unit-periods committed" if day else "Units committed": amount(result.committed.sum(), 0),
        "Lines open before outages": amount(sum(len(own.open_lines) for own in periods), 0),
        "Outages with a switch": amount(sum(bool(one.open or one.close) for one in responses), 0),
        "Outages with shed": amount(sum(total >= LEAST_MW for total in shed), 0),
        "Worst shed, MW": amount(max(shed, default=0.0)),
    }
    rows |= dict.fromkeys(counts, "-") if result.objective is None else counts
    rows |= {f"Bound, {_money(result)}": amount(result.bound), "Gap": percent(result.gap)}
    if repaired:
        rows[f"Plain DC cost, {_money(result)}"] = amount(
            result.repair.dc_objective if result.repair else None
        )
    if day:
        return rows | {"Seconds": amount(result.seconds)}
    return rows | {
        "Unavoidable shed and spill, $/h": "-" if result.floor is None else amount(result.floor),
        "Gap on the rest": percent(result.gap_above_floor),
        "Seconds": amount(result.seconds),
    }
