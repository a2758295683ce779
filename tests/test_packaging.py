"""What a wheel holds, and what the package promises by name."""

import ast
import configparser
import subprocess
import sys
from pathlib import Path

import pytest

import pcts

ROOT = Path(__file__).parents[1]


def test_the_wheel_takes_every_file():
    layout = configparser.ConfigParser()
    layout.read(ROOT / "setup.cfg")
    taken = set()
    for package in layout["options"]["packages"].split():
        folder = ROOT / ("kernels" if package.startswith("pcts_kernels") else "") / package.replace(".", "/")
        patterns = layout["options.package_data"].get(package, "").replace(",", " ").split()
        taken |= {path for pattern in ("*.py", *patterns) for path in folder.glob(pattern)}
    files = {path for top in ("pcts", "kernels") for path in (ROOT / top).rglob("[!.]*") if path.is_file()}
    assert {path for path in files if "__pycache__" not in path.parts} == taken
    assert {ROOT / "pcts/py.typed", ROOT / "kernels/pcts_kernels/py.typed"} <= taken


def test_type_checkers_see_the_same_names_as_python():
    tree = ast.parse((ROOT / "pcts/__init__.py").read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    homes = {name.name: node.module for node in imports for name in node.names if "pcts" in node.module}
    assert homes == {name: getattr(pcts, name).__module__.removesuffix(".violation") for name in pcts.__all__}


def test_no_submodule_can_shadow_a_public_name():
    assert not {path.stem for path in (ROOT / "pcts").iterdir()} & set(pcts.__all__)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'slove'"):
        pcts.slove  # noqa: B018


@pytest.mark.parametrize(
    ("script", "unwanted"),
    [
        ("import pcts", {"numpy", "rich"}),
        ("import pcts.cli\ntry: pcts.cli.main(['--help'])\nexcept SystemExit: pass", {"numpy", "numba"}),
        ("from pcts import *", {"rich", "jinja2", "distributed", "hypothesis", "pandapower", "powerio"}),
    ],
    ids=["package", "help", "library"],
)
def test_imports_only_what_it_needs(script, unwanted):
    command = [sys.executable, "-c", f"{script}\nimport sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    assert "pcts" in loaded.split() and not unwanted & set(loaded.split())
