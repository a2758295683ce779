"""The headline figures of several results, for the terminal and the page alike."""

from collections.abc import Sequence
from dataclasses import fields

from pcts.data.result import Costs, Response, Result
from pcts.report.wording import LEAST_MW, amount, percent

TOTAL = "Total cost, $/h"


def severity(response: Response) -> tuple[float, float, int]:
    """A key that sorts the responses with most to show first."""
    shed, spill = (round(sum(amounts.values()), 2) for amounts in (response.shed, response.spill))
    return -shed, -spill, -len(response.open + response.close)


def cost_rows(result: Result) -> dict[str, str]:
    """Each part of the cost by its label."""
    return {
        part.name.replace("_", " "): amount(getattr(result.costs, part.name, None)) for part in fields(Costs)
    }


def summary_rows(results: Sequence[Result]) -> list[tuple[str, ...]]:
    """Rows of a label and one text per result. The saving is against the first result."""
    columns = [_column(result, results[0] if len(results) > 1 else None) for result in results]
    return [(label, *(column[label] for column in columns)) for label in (columns[0] if columns else ())]


def _column(result: Result, first: Result | None) -> dict[str, str]:
    rows = {"Status": result.status.replace("_", " "), TOTAL: amount(result.objective)}
    rows |= {f"  {label}": text for label, text in cost_rows(result).items()}
    if first is not None:
        saving = None
        if first.objective is not None and result.objective is not None and result is not first:
            saving = (first.objective - result.objective) / max(abs(first.objective), 1.0)
        rows[f"Saving on {first.model}"] = percent(saving, 2)
    shed = [sum(response.shed.values()) for response in result.contingencies]
    counts = {
        "Units committed": amount(result.committed.sum(), 0),
        "Lines open before outages": amount(len(result.open_lines), 0),
        "Outages with a switch": amount(sum(bool(one.open or one.close) for one in result.contingencies), 0),
        "Outages with shed": amount(sum(total >= LEAST_MW for total in shed), 0),
        "Worst shed, MW": amount(max(shed, default=0.0)),
    }
    rows |= dict.fromkeys(counts, "-") if result.objective is None else counts
    return rows | {
        "Bound, $/h": amount(result.bound),
        "Gap": percent(result.gap),
        "Unavoidable shed and spill, $/h": "-" if result.floor is None else amount(result.floor),
        "Gap on the rest": percent(result.gap_above_floor),
        "Seconds": amount(result.seconds),
    }
