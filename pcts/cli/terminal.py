"""The one door to the terminal. No text that passes through it can act as markup or as an escape."""

import os
from collections.abc import Sequence
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from pcts.report.wording import visible

_MOST_ROWS = 15
_MOST_LETTERS = 60
_T = TypeVar("_T")


class Terminal(Console):
    """Standard output, or standard error."""

    def __init__(self, *, stderr: bool = False, full: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)
        self.full = full
        if not self.is_terminal:
            self.width = 200

    def on_broken_pipe(self) -> None:
        """The reader has seen enough. The command goes on to write its files and return its status."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())

    def say(self, text: str = "", style: str = "", *, wrap: bool = True) -> None:
        """One line. Only a result on a terminal is broken between words."""
        self.print(Text(visible(text), style), soft_wrap=self.stderr or not (wrap and self.is_terminal))

    def names(self, names: Sequence[object], most: int = 6) -> str:
        """The first few names, and how many more there are."""
        rest = 0 if self.full else max(len(names) - most, 0)
        shown = ", ".join(map(str, names[: len(names) - rest]))
        return f"{shown} and {rest:,} more" if rest else shown

    def is_long(self, count: int) -> bool:
        """Whether a table of this many rows is cut short."""
        return not self.full and count > _MOST_ROWS

    def head(self, items: Sequence[_T]) -> Sequence[_T]:
        """As many as a table shows."""
        return items[:_MOST_ROWS] if self.is_long(len(items)) else items

    def table(
        self,
        header: Sequence[str],
        rows: Sequence[Sequence[object]],
        *,
        cut: bool = True,
        total: str | None = None,
    ) -> None:
        """A heading that starts with `>` is over numbers. Empty columns are left out, and `total` is bold."""
        shown = self.head(rows) if cut else rows
        used = [at for at in range(len(header)) if any(row[at] != "" for row in shown)]
        columns = [
            Column(header[at][1:], justify="right", no_wrap=True)
            if header[at].startswith(">")
            else Column(header[at], overflow="fold")
            for at in used
        ]
        table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for row in shown:
            table.add_row(*(self._cell(row[at]) for at in used), style="bold" if row[0] == total else None)
        self.say()
        self.print(table)
        self.rest(len(rows) - len(shown))

    def lines(self, texts: Sequence[str]) -> None:
        """A list, cut short like a table."""
        shown = self.head(texts)
        for text in shown:
            self.say(text)
        self.rest(len(texts) - len(shown))

    def rest(self, count: int) -> None:
        """Say how many were cut."""
        if count:
            self.say(f"... and {count:,} more (--full shows them)", "dim")

    def _cell(self, value: object) -> Text:
        text = visible(value)
        return Text(text if self.full or len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 3] + "...")
