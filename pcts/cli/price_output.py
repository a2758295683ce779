"""What `--prices` adds to the terminal, the result file and the tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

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
    if prices.energy.ndim > 1:
        series = (
            prices.energy.min(axis=1),
            *(getattr(prices, key).max(axis=1) for key in ("energy", *_COLUMNS["generator"])),
        )
        titles = (">Period", ">Lowest energy", ">Highest energy", ">Highest up", ">Highest down")
        out.table(
            titles, [(t, *map(amount, row)) for t, row in enumerate(zip(*series, strict=True), 1)], cut=False
        )
        return
    for kind, header in headers.items():
        rows = _rows(prices, kind)
        if out.is_long(len(rows)):
            rows.sort(key=lambda row: -row[1])
        out.table(header, [(name, amount(first), amount(second)) for name, first, second in rows])


def to_json(prices: "Prices") -> dict[str, object]:
    """The keys that go into a result file."""
    return {
        f"{kind}_prices": [
            {"id": name} | dict(zip(keys, map(_finite, values), strict=True))
            for name, *values in _rows(prices, kind)
        ]
        for kind, keys in _COLUMNS.items()
    }


def write_tables(folder: str, by_model: Mapping[str, "Prices"]) -> None:
    """`bus_prices.csv` and `generator_prices.csv`."""
    for kind, keys in _COLUMNS.items():
        rows = [(model, *row) for model, prices in by_model.items() for row in _rows(prices, kind)]
        if isinstance(rows[0][2], list):
            dated = (
                (model, period, name, *values)
                for model, name, *series in rows
                for period, values in enumerate(zip(*series, strict=True), 1)
            )
            write_csv(folder, f"{kind}_prices", ("model", "period", "id", *keys), dated)
        else:
            write_csv(folder, f"{kind}_prices", ("model", "id", *keys), rows)


def _finite(value: Any) -> object:
    return list(map(finite_or_none, value)) if isinstance(value, list) else finite_or_none(value)


def _rows(prices: "Prices", kind: str) -> list[tuple[object, Any, Any]]:
    first, second = (getattr(prices, key).T.tolist() for key in _COLUMNS[kind])
    return list(zip(getattr(prices, f"{kind}_ids"), first, second, strict=True))
