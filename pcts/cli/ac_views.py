"""An AC check, and a repair, in the terminal."""

from pcts.cli.terminal import Terminal
from pcts.data.ac_results import AcCheck, AcFinding, AcRepair, AcState
from pcts.data.result import Result
from pcts.report import ac_words as words
from pcts.report.wording import amount


def show(out: Terminal, result: Result) -> None:
    """Whatever the result has of the two. The verdict comes last."""
    if (check := result.ac) is None:
        return
    out.say()
    limits = "enforced" if check.reactive_limits else "ignored"
    out.say(f"AC check, with reactive limits {limits}, in {amount(check.seconds)} s:", "bold")
    if any(state.findings for state in check.states):
        titles = (f">{title}" for title in words.CAUSE_TITLES.values())
        out.table(("States with", *titles), words.cause_rows(check))
    for cause in words.CAUSE_TITLES:
        _findings(out, check, cause)
    rows = [
        (words.place(state), out.names(twin.undone), words.condition(state), words.condition(twin))
        for state in sorted(
            check.states, key=lambda state: -sum(one.cause == "switch" for one in state.findings)
        )
        for twin in state.without
    ]
    if rows:
        out.table(("Outage", "Switch", "With it", "Without it"), rows)
    if result.repair is not None:
        _repair(out, result.repair)
    out.say()
    for sentence in words.repair_sentences(result):
        out.say(sentence)
    out.say(words.verdict(check), "bold green" if check.holds else "bold red")
    if check.holds and (outside := sum(bool(state.findings) for state in check.states)):
        out.say(f"In {outside:,} of them a voltage is outside its band all the same.", "bold yellow")


def _findings(out: Terminal, check: AcCheck, cause: str) -> None:
    """Each line or bus once, in its worst state. What is there with no outage is shown there."""
    groups: dict[object, list[tuple[AcState, AcFinding]]] = {}
    pairs = ((state, one) for state in check.states for one in state.findings if one.cause == cause)
    for state, one in sorted(
        pairs, key=lambda pair: (cause == "base" and pair[0].contingency is not None, -pair[1].excess)
    ):
        alone = state.contingency if one.element is None and cause != "base" else None
        groups.setdefault((one.kind, one.element, alone, one.switches), []).append((state, one))
    rows = []
    for (state, one), *others in groups.values():
        figures = (words.figure(one, value) for value in (one.value, one.limit))
        earlier = None if cause == "base" or state.contingency is None else one.base
        unswitched = words.figure(one, one.unswitched) if cause == "switch" else ""
        blame = (words.figure(one, earlier), out.names(one.switches), unswitched)
        rows.append((words.subject(one), words.place(state), *figures, *blame, f"{1 + len(others):,}"))
    header = ("Worst in", ">Value", ">Limit", ">No outage", "Switch", ">Without it", ">States")
    if rows:
        out.table((words.CAUSE_TITLES[cause], *header), rows)


def _repair(out: Terminal, repair: AcRepair) -> None:
    limits = [
        (
            one.line,
            one.key.replace("_", " "),
            "" if one.period is None else one.period + 1,
            *map(amount, one[3:]),
        )
        for one in sorted(repair.limits, key=lambda one: one.now - one.was)
    ]
    if limits:
        out.table(("Tightened line", "Which", ">Period", ">Was MW", ">Now MW"), limits)
    barred: dict[object, list[str]] = {}
    for contingency, line in repair.bars:
        barred.setdefault(line, []).append("any outage, and before" if contingency is None else contingency)
    if barred:
        out.table(("Barred line", "After"), [(line, out.names(where)) for line, where in barred.items()])
    if repair.unrepaired:
        out.say()
        out.say("Not repaired:", "bold yellow")
    lines = []
    for one in repair.unrepaired:
        size = f", {words.figure(one, one.value)} against {words.figure(one, one.limit)}" * (
            one.value is not None
        )
        more = f" (and {one.states - 1:,} more)" * (one.states > 1)
        lines.append(f"  {words.place(one)}{more}: {words.subject(one)}{size}: {one.reason}.")
    out.lines(lines)
