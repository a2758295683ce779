"""What `--prices` adds to the terminal, the result file and the tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from pcts.cli.terminal import Terminal
from pcts.io.resultfile import finite_or_none
from pcts.report.tables import write_csv
from pcts.report.wording import amount

if TYPE_CHECKING:
    from pcts.analysis.pricing import Prices

_COLUMNS = {"bus": ("energy", "security"), "generator": ("up_reserve", "down_reserve")}
TABLES = tuple(f"{kind}_prices" for kind in _COLUMNS)


def show(out: Terminal, model: str, prices: "Prices") -> None:
    """Where a table is cut short, the dearest come first."""
    headers = {"bus": ("Bus", ">Energy", ">Of it, outages"), "generator": ("Unit", ">Up", ">Down")}
    out.say()
    span = f"energy from {amount(prices.energy.min())} to {amount(prices.energy.max())}"
    out.say(f"Prices of {model} in $/MWh, with commitment and switches fixed: {span}.")
    for kind, header in headers.items():
        rows = _rows(prices, kind)
        if out.is_long(len(rows)):
            rows.sort(key=lambda row: -row[1])
        out.table(header, [(name, amount(first), amount(second)) for name, first, second in rows])


def to_json(prices: "Prices") -> dict[str, object]:
    """The keys that go into a result file."""
    return {
        f"{kind}_prices": [
            {"id": name} | dict(zip(keys, map(finite_or_none, values), strict=True))
            for name, *values in _rows(prices, kind)
        ]
        for kind, keys in _COLUMNS.items()
    }


def write_tables(folder: str, by_model: Mapping[str, "Prices"]) -> None:
    """`bus_prices.csv` and `generator_prices.csv`."""
    for kind, keys in _COLUMNS.items():
        rows = ((model, *row) for model, prices in by_model.items() for row in _rows(prices, kind))
        write_csv(folder, f"{kind}_prices", ("model", "id", *keys), rows)


def _rows(prices: "Prices", kind: str) -> list[tuple[object, float, float]]:
    first, second = (getattr(prices, key).tolist() for key in _COLUMNS[kind])
    return list(zip(getattr(prices, f"{kind}_ids"), first, second, strict=True))
