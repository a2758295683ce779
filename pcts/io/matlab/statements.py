"""The statements of a MATPOWER `.m` file, evaluated and never executed.

An assignment that the evaluator cannot follow leaves an `Unreadable` in its target, and in whatever is
computed from that. So the file is refused exactly when such a statement reaches data that pcts reads.
Any other statement could change anything, and is refused at once.
"""

import re
from typing import Any

import numpy as np

from pcts.data.checks import quoted
from pcts.errors import InputError
from pcts.io.matlab.constants import CONSTANTS, INDEX_FUNCTIONS
from pcts.io.matlab.expressions import Evaluator
from pcts.io.matlab.source import NAME, Source, Unreadable
from pcts.io.text.jsontext import MAX_NESTING

_PATH = re.compile(rf"{NAME.pattern}(?:\.{NAME.pattern})*+", re.ASCII)
_PRINTS = ("disp", "fprintf", "warning", "format", "clc", "close")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_KEYWORDS = (*_BLOCKS, "function", "return", "elseif", "else", "end", "endif", "endfunction")


def evaluate(text: str) -> tuple[list[str], dict[str, Any]]:
    """The names that the file's function returns, if it is one, and the variables at its end."""
    script = _Script(text)
    with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf; the checks on a case refuse what is unusable
        script.run()
    return script.outputs, script.variables


def readable(value: Any) -> Any:
    """`value`, unless a statement that set it was not understood."""
    if isinstance(value, Unreadable):
        raise InputError(*value.args)
    return value


class _Script(Evaluator):
    def __init__(self, text: str) -> None:
        super().__init__(Source(text))
        self.outputs: list[str] = []
        self._open_ifs = 0

    def run(self) -> None:
        source, first = self.source, True
        while True:
            source.breaks()
            start = source.position
            word = source.match(NAME)
            if word == "function" and first:
                self._header()
            elif word in ("function", "return") or not (word or source.peek()):
                if self._open_ifs and word != "return":
                    raise source.fault("an 'if' has no 'end'; is the file cut short?")
                return
            elif word in ("end", "endif", "endfunction"):
                self._open_ifs = max(self._open_ifs - 1, 0)
            elif word == "if":
                self._choose_branch()
            elif word in ("else", "elseif") and self._open_ifs:
                self._skip_until("end")
                self._open_ifs -= 1
            else:
                source.position = start
                self._statement(word)
            first = False

    def _header(self) -> None:
        source, start = self.source, self.source.position
        if source.skip_statement(to_equals=True):
            self.outputs = NAME.findall(source.text, start, source.position)
            source.skip_statement()

    def _choose_branch(self) -> None:
        word = "if"
        while word in ("if", "elseif"):
            holds = self.scalar(self.expression())
            if not self.source.at_break():
                raise self.source.unexpected()
            if holds:
                break
            word = self._skip_until("elseif", "else", "end")
        self._open_ifs += word != "end"

    def _skip_until(self, *words: str) -> str:
        source, depth = self.source, 0
        while True:
            source.breaks()
            if not source.peek():
                raise source.fault("an 'if' has no 'end'; is the file cut short?")
            word = source.match(NAME)
            word = "end" if word in ("endif", "endfor", "endwhile") else word
            if depth == 0 and word in words:
                return word
            depth += (word in _BLOCKS) - (word == "end")
            if word not in ("else", "try"):
                source.skip_statement()

    def _statement(self, word: str) -> None:
        source, start = self.source, self.source.position
        assigns = word not in _KEYWORDS and source.skip_statement(to_equals=True)
        end = source.position
        if assigns:
            source.position = start
            if source.peek() == "[":
                self._assign_several(_PATH.findall(source.text, start, end), end)
            else:
                self._assign()
        elif word == "define_constants":
            self.variables |= {name: np.array([[float(value)]]) for name, value in CONSTANTS.items()}
        elif word not in _PRINTS and not (word == "clear" and not self.variables):
            source.position = start
            text = source.text[start : start + 50].partition("\n")[0].strip()
            raise source.fault(f"{quoted(text)} is not an assignment, and pcts does not run code")

    def _assign_several(self, targets: list[str], after_equals: int) -> None:
        source = self.source
        skips_some = "~" in source.text[source.position : after_equals]
        source.position = after_equals
        source.blank()
        values = INDEX_FUNCTIONS.get(source.match(NAME), {}).values()
        if source.take("(") and not source.take(")"):
            values = {}.values()
        if source.at_break() and len(targets) <= len(values) and not skips_some:
            for target, value in zip(targets, values, strict=False):
                self._store(target, np.array([[float(value)]]))
        else:
            source.position = after_equals
            for target in targets:
                self._store(target, source.fault("cannot evaluate a call with several results"))
            source.skip_statement()

    def _assign(self) -> None:
        source, start = self.source, self.source.position
        target = source.match(_PATH)
        if not target:
            raise source.unexpected()
        try:
            table = self._fetch(target) if source.take("(") else None
            where = None if table is None else self.subscripts(table)
            source.expect("=")
            value = self.expression()
            if not source.at_break():
                raise source.unexpected()
            if table is None or where is None:
                self._store(target, self._copy(value, 0))
            else:
                shape = (where[0].size, where[1].size)
                if self.numeric(value).size != 1 and value.squeeze().shape != tuple(
                    n for n in shape if n != 1
                ):
                    raise source.fault("the two sides of '=' differ in size")
                table[where] = value.copy().reshape(shape if value.size != 1 else ())
        except Unreadable as fault:
            source.position = start
            self._store(target, Unreadable(*fault.args))
            source.skip_statement()

    def _fetch(self, target: str) -> Any:
        value: Any = self.variables
        for name in target.split("."):
            value = value.get(name) if isinstance(value, dict) else None
            if isinstance(value, Unreadable):
                raise Unreadable(*value.args)
        if not isinstance(value, np.ndarray):
            raise self.source.fault(f"{target[:60]} is indexed, but is not a table defined above")
        return value

    def _store(self, target: str, value: Any) -> None:
        *structs, last = target.split(".")
        record = self.variables
        for name in structs:
            inner = record.get(name)
            if inner is None or (isinstance(inner, np.ndarray) and not inner.size):
                inner = record[name] = {}
            elif not isinstance(inner, dict | Unreadable):
                inner = record[name] = self.source.fault(f"{name[:60]} is given a field, but is not a struct")
            if isinstance(inner, Unreadable):
                return
            record = inner
        record[last] = value

    def _copy(self, value: Any, depth: int) -> Any:
        """Assignment copies, so that a later change to one table leaves the other alone."""
        if depth > MAX_NESTING:
            raise self.source.fault(f"structs are nested past the limit of {MAX_NESTING} levels")
        if isinstance(value, dict):
            self.spend(50 * len(value))
            return {name: self._copy(item, depth + 1) for name, item in value.items()}
        if isinstance(value, np.ndarray):
            self.spend(value.size)
            return value.copy()
        return value
