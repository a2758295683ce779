"""Reading a case from any format."""

from importlib import resources
from pathlib import Path

from pcts.errors import InputError
from pcts.grid import checks
from pcts.grid.build import build
from pcts.grid.case import Case
from pcts.io.casefile import case_draft
from pcts.io.jsontext import parse_json
from pcts.io.text import FilePath, read_text

EXAMPLES = ("four_bus", "six_bus", "ieee30")


def example(name: str) -> Case:
    """A bundled case: `four_bus`, `six_bus` or `ieee30`."""
    if name not in EXAMPLES:
        raise InputError(f"no example is named {checks.quoted(name)}; {checks.suggestion(name, EXAMPLES)}")
    text = (resources.files("pcts") / "examples" / f"{name}.json").read_text(encoding="utf-8")
    return build(case_draft(parse_json(text), name))


def read_case(path: FilePath) -> Case:
    """Read a case file."""
    text = read_text(path)
    with checks.located(path):
        return build(case_draft(parse_json(text), Path(path).stem))
