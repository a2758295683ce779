"""The manual's examples run, and its links lead somewhere.

The Python blocks of a page share one namespace and an empty folder. A text block straight after one is its
output. `<!-- not run -->` on the line before a block leaves it out.
"""

import re
import shlex
from pathlib import Path

import pytest

import pcts
from pcts.cli.arguments import parse

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXT = {name: path.read_text("utf-8") for name, path in PAGES.items()}
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


@pytest.mark.parametrize("page", [name for name in PAGES if EXAMPLE.search(TEXT[name])])
def test_examples_run_and_print_what_is_shown(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in EXAMPLE.finditer(TEXT[page]):
        lines_before = "\n" * TEXT[page].count("\n", 0, example.start(1))
        exec(compile(lines_before + example[1], str(PAGES[page]), "exec"), names)
        printed = capsys.readouterr().out
        assert example[2] is None or printed == example[2]


def test_the_commands_shown_are_valid():
    fences = re.findall(r"^```(\w*)\n(.*?)^```", "\n".join(TEXT.values()), re.M | re.S)
    shell = "".join(text for language, text in fences if language in ("sh", "bash", "console"))
    commands = re.findall(r"^(?:\$ )?pcts (\w.*)", shell.replace("\\\n", ""), re.M)
    assert commands
    for command in commands:
        parse(shlex.split(command, comments=True))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", TEXT[page], flags=re.S)
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_reference_covers_every_public_name():
    assert [name for name in pcts.__all__ if not re.search(rf"`{name}\b", TEXT["api.md"])] == []
