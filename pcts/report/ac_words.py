"""An AC check as people read it, for the terminal and the page alike."""

from collections import Counter

from pcts.data.ac_results import BOUND_IS_FOR, CAUSES, OVERLOAD, AcCheck, AcFinding, AcState, AcUnrepaired
from pcts.data.checks import counted
from pcts.data.result import DayResult, Result
from pcts.report.wording import amount, percent

CAUSE_TITLES = dict(zip(CAUSES, ("With no outage", "From an outage", "From our switch"), strict=True))
_KINDS = {
    "divergence": "no solution",
    "overload": "an overload",
    "undervoltage": "a voltage outside its band",
}
_KINDS["overvoltage"] = _KINDS["undervoltage"]


def verdict(check: AcCheck) -> str:
    """One sentence."""
    states = counted(len(check.states) + check.unchecked, "state")
    if check.holds:
        return (
            f"Holds in AC: in {states}, the power flow converges, no line is more than "
            f"{percent(OVERLOAD, 0)} past its rating, and no switch worsens a voltage violation."
        )
    failed = sum(any(one.is_fault for one in state.findings) for state in check.states)
    parts = [f"{failed:,} fail{'s' * (failed == 1)}"] * bool(failed)
    parts += [f"{check.unchecked:,} went unchecked"] * bool(check.unchecked)
    return f"{'Does not hold' if failed else 'Not shown to hold'} in AC: of {states}, {' and '.join(parts)}."


def cause_rows(check: AcCheck) -> list[tuple[str, ...]]:
    """For each kind of finding, how many states have one of each cause."""
    counts = Counter(
        pair for state in check.states for pair in {(_KINDS[one.kind], one.cause) for one in state.findings}
    )
    return [
        (kind, *(f"{counts[kind, cause]:,}" for cause in CAUSES)) for kind in dict.fromkeys(_KINDS.values())
    ]


def place(state: AcState | AcUnrepaired) -> str:
    """The state's outage and period."""
    when = "" if state.period is None else f", period {state.period + 1}"
    return f"{'no outage' if state.contingency is None else state.contingency}{when}"


def subject(finding: AcFinding | AcUnrepaired) -> str:
    """What is amiss, and where."""
    if finding.element is None:
        return "no solution"
    return f"{finding.kind} {'of line' if finding.kind == 'overload' else 'at bus'} {finding.element}"


def figure(finding: AcFinding | AcUnrepaired, value: float | None) -> str:
    """One of a finding's values with its unit, or nothing."""
    if value is None:
        return ""
    return f"{amount(value, 1)} MVA" if finding.kind == "overload" else f"{amount(value, 4)} p.u."


def condition(state: AcState) -> str:
    """The fullest line and the range of voltages."""
    if not state.converged:
        return state.trouble
    span = f"{amount(state.lowest_voltage, 3)} to {amount(state.highest_voltage, 3)} p.u."
    rated = [f"{percent(one.share, 1)} on {one.line}" for one in state.loadings[:1] if one.rating]
    return ", ".join([*rated, span])


def repair_sentences(result: Result) -> list[str]:
    """What the repair changed and cost, and what the bound is for."""
    if (repair := result.repair) is None or result.objective is None:
        return []
    unit, more = "$" if isinstance(result, DayResult) else "$/h", result.objective - repair.dc_objective
    changes = (
        f"{counted(len(repair.limits), 'limit')} tightened, {counted(len(repair.bars), 'switch')} barred"
    )
    share = "+" * (more >= 0) + percent(more / max(abs(repair.dc_objective), 1.0), 2)
    return [
        f"AC repair in {counted(repair.rounds, 'round')}: {changes}.",
        f"It costs {amount(result.objective)} {unit}, against {amount(repair.dc_objective)} in DC ({share}).",
        f"The bound is for {BOUND_IS_FOR}.",
    ]
