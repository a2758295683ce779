"""A list of contingencies from a side file, matched to the grid."""

from dataclasses import dataclass

from pcts.data import checks, study
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.side.lookup import element_lookup


@dataclass
class Outage:
    """One contingency as a file gives it."""

    place: str
    elements: list[str]
    weight: float | None = None


def set_outages(draft: Draft, outages: list[Outage]) -> None:
    """Make these the study's contingencies. What is out of service cannot fail, and repeats count once."""
    study.check_count(len(outages))
    if not outages:
        raise InputError("it lists no contingency; for a study without any, use the preset none")
    lookup = element_lookup(draft, "line", "generator")
    weighted = any(outage.weight is not None for outage in outages)
    found: dict[frozenset[Id], tuple[tuple[Id, ...], float]] = {}
    for outage in outages:
        with checks.located(outage.place):
            failed = tuple(
                dict.fromkeys(item for item in map(lookup.find, outage.elements) if item is not None)
            )
            if weighted and outage.weight is None:
                raise InputError("it has no weight, though others do")
            weight = checks.as_amount(outage.weight or 0, "the weight")
        if failed:
            failed, before = found.get(frozenset(failed), (failed, 0.0))
            found[frozenset(failed)] = (failed, before + weight)
    if len(found) < len(outages):
        draft.ignored.append(
            f"{len(outages) - len(found):,} of the {len(outages):,} contingencies listed: they repeat "
            "another, or name only what is out of service."
        )
    draft.set_contingencies([failed for failed, _ in found.values()])
    if weighted:
        draft.study = draft.study_keys() | {"weights": [weight for _, weight in found.values()]}
