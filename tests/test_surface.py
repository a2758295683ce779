"""Programs written against release 0.1.0 keep working, and a module's name says which one it is."""

import json
from collections import Counter
from pathlib import Path

from surface import surface

ROOT = Path(__file__).parents[1]


def test_the_public_surface_of_the_first_release_stands():
    promised, now = json.loads((ROOT / "tests/data/v1/surface.json").read_text()), surface()
    assert not promised.keys() - now.keys()
    assert not [(name, item) for name, items in promised.items() for item in items if item not in now[name]]
    newly_required = [
        (name, item)
        for name, items in promised.items()
        for item in now[name]
        if "=" not in item and item not in items
    ]
    assert not newly_required


def test_module_names_are_unique():
    names = Counter(path.stem for top in ("pcts", "kernels") for path in (ROOT / top).rglob("[!_]*.py"))
    assert not [name for name, count in names.items() if count > 1]
