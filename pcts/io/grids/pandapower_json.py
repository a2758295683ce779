"""pandapower's JSON. Only tables and plain values are read: no class that the file names is imported."""

from typing import Any

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.io.grids.pandapower_net import checked_net_draft
from pcts.io.text.fields import as_number
from pcts.io.text.jsontext import parse_json

MAX_INDEX = 10_000_000
"""pandapower makes arrays as long as the highest index."""

_OF_OBJECTS = ("controller", "characteristic", "group", "protection", "output_writer")
_TYPES = {"bool": bool, "float": float, "int": "int64", "uint": "int64"}


def pandapower_draft(document: dict[str, Any], name: str) -> Draft:
    """The grid in a parsed file."""
    net = _net(document)
    try:
        return checked_net_draft(net, name)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"a table lacks a column or has a bad value: {checks.shown(repr(error), 200)}"
        ) from None


def _net(document: dict[str, Any]) -> Any:
    """The network, in the format of the pandapower that is installed."""
    pandapower = optional_module("pandapower", "pandapower", "reading a pandapower file")
    content = document.get("_object", document)
    content = parse_json(content) if isinstance(content, str) else content
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError("this pandapower file holds no table of buses")
    net = pandapower.create_empty_network()
    for key, value in content.items():
        is_table = isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")
        if is_table and not key.startswith(("res_", "_")) and not key.endswith((*_OF_OBJECTS, "geodata")):
            with checks.located(key):
                net[key] = _table(value)
        elif key in ("sn_mva", "sn_kva", "f_hz"):
            number = as_number(value.get("_object") if isinstance(value, dict) else value)
            net[key] = checks.as_amount(number, key, positive=True)
    net.version = str(content.get("version", net.version))
    net.format_version = str(content.get("format_version", net.version))
    for table in ("trafo", "trafo3w"):
        if "tap_dependent_impedance" in net[table] and net[table].tap_dependent_impedance.eq(True).any():
            raise InputError(f"{table}: tap_dependent_impedance needs objects that pcts does not load")
    try:
        return pandapower.convert_format(net)
    except Exception as error:  # it reports bad networks through many types
        raise InputError(f"pandapower cannot update it: {checks.shown(repr(error), 200)}") from error


def _table(given: dict[str, Any]) -> Any:
    pandas = optional_module("pandas", "pandapower", "reading a pandapower file")
    body = given.get("_object")
    body = parse_json(body) if isinstance(body, str) else body
    if not isinstance(body, dict):
        raise InputError("expected a table")
    try:
        if given.get("orient", "split") == "split":
            index = [tuple(at) if isinstance(at, list) else at for at in body["index"]]
            table = pandas.DataFrame(body["data"], index=index, columns=body["columns"])
        else:
            table = pandas.DataFrame(body).rename(index=int)
        if not given.get("is_multiindex"):
            table.index = table.index.astype("int64")
            if not table.index.is_unique or not all(0 <= at <= MAX_INDEX for at in table.index):
                raise InputError(f"its index must hold different numbers from 0 to {MAX_INDEX:,}")
        for column, name in dict(given.get("dtype") or {}).items():
            kind = _TYPES.get(str(name).rstrip("0123456789"))
            if kind and column in table and (kind is float or table[column].notna().all()):
                table[column] = table[column].astype(kind)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"not a valid table: {checks.shown(repr(error), 200)}") from None
    if any(isinstance(cell, dict) and "_module" in cell for cell in table.to_numpy().ravel()):
        table = table.map(_plain)
    return table


def _plain(cell: Any) -> Any:
    """A number of numpy's is that number, and any other object is nothing."""
    if not isinstance(cell, dict) or "_module" not in cell:
        return cell
    return as_number(cell.get("_object")) if cell["_module"] == "numpy" else None
