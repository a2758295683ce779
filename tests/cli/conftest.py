"""What the command line's tests share."""

import re
import shlex

import pytest

from pcts.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Returns its status, its output on one line, and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(shlex.split(command))
        out, err = capsys.readouterr()
        return status, re.sub(r"[\s─]+", " ", out), err

    return run
