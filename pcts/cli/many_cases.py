"""`pcts solve A B C ...`. This process reads each case and writes each result, as soon as it comes."""

import os
import time
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pcts.cli.case_lists import Entry, entries, stamp, stored_answer
from pcts.cli.case_workers import Cluster, Document, Processes, Task, workers
from pcts.cli.paths import SMPS, check_outputs, given, load_case
from pcts.cli.terminal import Terminal
from pcts.data.case import ac_data
from pcts.data.checks import counted, shown
from pcts.data.result import Result
from pcts.errors import InputError, SolverError
from pcts.io.resultfile import result_from_json, write_document
from pcts.report.tables import write_csv
from pcts.report.wording import amount, percent

_SUFFIX = ".result.json"
_LOOK = 1.0  # seconds between looks for new workers
_INTERRUPTED = 130


class _Row(NamedTuple):
    """A line of the summary."""

    status: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    holds_in_ac: bool | None = None
    skipped: bool = False
    note: str = ""

    @classmethod
    def of(cls, result: Result, skipped: bool) -> "_Row":
        figures = result.objective, result.bound, result.gap, result.seconds
        return cls(
            str(result.status),
            *figures,
            None if result.ac is None else result.ac.holds,
            skipped,
            result.reason,
        )


@dataclass
class _Job:
    entry: Entry
    task: Task
    stamp: Document
    tries: int = 0


def is_asked(arguments: Namespace) -> bool:
    """Whether the command names many cases, or a flag that is for those."""
    dates = any(mark in (arguments.date or "") for mark in (",", ".."))
    return bool(arguments.more or dates or given(arguments, "results", "workers"))


def solve_all(arguments: Namespace) -> int:
    """The exit status is the worst of the cases'."""
    if arguments.output is not None:
        raise InputError("--output names one file; for many cases, give a folder with --results DIR")
    for key in (*given(arguments, "csv", "report"), *["profile"] * arguments.profile):
        hint = "each result file has one" if key == "profile" else f"use pcts verify CASE RESULT --{key}"
        raise InputError(f"--{key} is for one case; {hint}")
    if arguments.ac:
        from pcts.analysis.power_flow import backend

        backend()
    run = _Run(arguments)
    try:
        with workers(arguments.scheduler, run.count) as pool:
            run.work(pool)
    except KeyboardInterrupt:
        return max(run.summary(), _INTERRUPTED)
    return run.summary()


class _Run:
    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._folder, self._start = arguments, arguments.results, time.monotonic()
        self._entries = entries([arguments.case, *arguments.more], arguments.date)
        self._rows: dict[Entry, _Row] = {}
        self._log = Terminal(stderr=True)
        self._log.quiet = arguments.quiet
        self.count, self._threads = arguments.workers, 1
        if arguments.scheduler is None:
            self.count = min(arguments.workers or arguments.threads, len(self._entries))
            self._threads = max(arguments.threads // self.count, 1)
        if self._folder is not None:
            check_outputs(arguments, list(map(self._path, self._entries)), ["summary"])
            Path(self._folder).mkdir(parents=True, exist_ok=True)

    def work(self, pool: Processes | Cluster) -> None:
        """Keep each worker busy, with one more case read ahead."""
        jobs, ready, running = self._jobs(), deque[_Job](), dict[Future[Document], _Job]()
        while True:
            if not ready and (job := next(jobs, None)):
                ready.append(job)
            if not ready and not running:
                return
            try:
                if len(running) < pool.size() and ready:
                    running[pool.submit(ready[0].task)] = ready[0]
                    ready.popleft()
                    continue
            except pool.losses as error:
                self._log.quiet = False
                self._log.say(f"pcts: error: the workers were lost: {shown(error, 200)}")
                return
            for future in wait(running, _LOOK, FIRST_COMPLETED).done:
                job = running.pop(future)
                job.tries += 1
                if job.tries < pool.tries and isinstance(future.exception(), pool.losses):
                    self._log.say(f"{job.entry.name}: its worker died, so it starts again")
                    ready.appendleft(job)
                else:
                    self._note(job.entry, self._finished(job, future, pool.losses))

    def _path(self, entry: Entry) -> str:
        return os.path.join(self._folder, entry.name + _SUFFIX)

    def _jobs(self) -> Iterator[_Job]:
        """The cases that can be read, and have no result that is up to date."""
        for entry in self._entries:
            try:
                task = self._task(entry)
            except (InputError, MemoryError) as error:
                self._note(entry, _failure(error))
                continue
            job = _Job(entry, task, {} if self._folder is None else stamp(task))
            if self._folder is not None and (result := stored_answer(self._path(entry), job.stamp)):
                self._note(entry, _Row.of(result, skipped=True))
            else:
                yield job

    def _task(self, entry: Entry) -> Task:
        arguments = Namespace(**vars(self._arguments) | {"case": entry.path, "date": entry.date})
        if Path(entry.path).suffix.lower() in SMPS:
            raise InputError(f"{shown(entry.path, 400)}: a two-stage problem is solved on its own")
        case, limits = load_case(arguments), None
        if arguments.ac:
            ac_data(case)
            limits = arguments.reactive_limits is not False
        settings = given(arguments, "model", "method", "gap", "time_limit") | {"threads": self._threads}
        return Task(case, settings, limits, bool(arguments.prices))

    def _finished(self, job: _Job, future: Future[Document], losses: tuple[type[BaseException], ...]) -> _Row:
        if isinstance(error := future.exception(), losses):
            return _Row("failed", note="its worker died each time; is there enough memory?")
        if error is not None:
            return _failure(error)
        if self._folder is not None:
            try:
                write_document(future.result() | {"run": job.stamp}, self._path(job.entry))
            except InputError as unwritten:
                return _failure(unwritten)
        return _Row.of(result_from_json(future.result()), skipped=False)

    def _note(self, entry: Entry, row: _Row) -> None:
        self._rows[entry] = row
        if row.seconds is None:
            Terminal(stderr=True).say(f"pcts: error: {entry.name}: {row.note}")
        else:
            text = (
                "up to date"
                if row.skipped
                else f"{row.status.replace('_', ' ')} after {amount(row.seconds)} s"
            )
            self._log.say(f"[{len(self._rows)}/{len(self._entries)}] {entry.name}: {text}")

    def summary(self) -> int:
        """Show and write it, and return the exit status."""
        rows = [(entry.name, self._rows.get(entry, _Row("not solved"))) for entry in self._entries]
        out, cells = Terminal(full=self._arguments.full), []
        for name, row in rows:
            figures = amount(row.objective), amount(row.bound), percent(row.gap), amount(row.seconds)
            holds = {None: "", True: "holds", False: "fails"}[row.holds_in_ac]
            note = "; ".join(filter(None, ("up to date" * row.skipped, row.note)))
            cells.append((name, row.status.replace("_", " "), *figures, holds, note))
        out.table(
            ("Case", "Status", ">Cost", ">Bound", ">Gap", ">Seconds", "In AC", "Note"), cells, cut=False
        )
        solved, skipped = (
            sum(row.objective is not None for _, row in rows),
            sum(row.skipped for _, row in rows),
        )
        out.say()
        out.say(
            f"{solved:,} of {counted(len(rows), 'case')} with a schedule, {skipped:,} from an earlier run, "
            f"in {amount(time.monotonic() - self._start)} s.",
            "bold green" if solved == len(rows) else "bold yellow",
        )
        if self._folder is not None:
            write_csv(self._folder, "summary", ("case", *_Row._fields), ((name, *row) for name, row in rows))
        return 2 if any(row.status == "error" for _, row in rows) else int(solved < len(rows))


def _failure(error: BaseException) -> _Row:
    """Bad input is an `error`, and anything else has `failed`."""
    known = isinstance(error, InputError | SolverError)
    note = (
        "out of memory"
        if isinstance(error, MemoryError)
        else str(error)
        if known
        else shown(repr(error), 400)
    )
    return _Row("error" if isinstance(error, InputError) else "failed", note=note)
