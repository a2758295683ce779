"""PSS/E's contingency description files (`.con`)."""

import re

from pcts.data import checks, study
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.side.circuits import Sites
from pcts.io.side.outage_lists import Outage

_WORD = re.compile(r"""'[^']*+'|"[^"]*+"|[/!#].*|[^\s,'"/!]++""")
_BUS = r"""(?:BUS )?('[^']*+'|"[^"]*+"|\S++)"""
_OPEN = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BRANCH = re.compile(
    rf"{_OPEN} (?:(?:BRANCH|LINE|TRANSFORMER|(THREEWINDING)) )?(?:FROM |AT )?{_BUS} TO {_BUS}(?: TO {_BUS})?"
    r"(?: (?:CIRCUIT|CIRCUITS|CKT|CIRC|CK|ID) (.+))?",
    re.IGNORECASE,
)
_UNIT = re.compile(rf"{_OPEN} (?:UNIT|MACHINE|GEN|GENERATOR) (.+?) (?:FROM|AT) {_BUS}", re.IGNORECASE)
_WHOLE_BUS = re.compile(rf"{_OPEN} (?=BUS ){_BUS}", re.IGNORECASE)
_SHUNT = re.compile(rf"{_OPEN} (?:SWSHUNT|SHUNT) ", re.IGNORECASE)


def is_con(text: str) -> bool:
    """Whether some line opens a contingency and another is a lone END."""
    patterns = (r"^[ \t]*+CONTINGENCY[ \t]", r"^[ \t]*+END[ \t]*+$")
    return all(re.search(pattern, text, re.IGNORECASE | re.MULTILINE) for pattern in patterns)


def con_outages(text: str, draft: Draft) -> list[Outage]:
    """Each block from CONTINGENCY to END. An action that pcts cannot model is refused."""
    sites, outages, block = Sites(draft), list[Outage](), ""
    shunts, buses = list[int](), list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        words = [word for word in _WORD.findall(line[:1000]) if word[0] not in "/!#"]
        key = words[0].upper() if words else "COM"
        if key in ("COM", "BUSNAMES", "BUSNUMBERS") or (block == "SKIP" and key != "END"):
            continue
        with checks.located(f"line {number}"):
            action = " ".join(words)
            if key == "END":
                block = ""
            elif key in ("CONTINGENCY", "SKIP"):
                if block:
                    raise InputError(f"the contingency on {outages[-1].place} has no END")
                block = key
                outages += [Outage(f"line {number}", [])] if key == "CONTINGENCY" else []
                study.check_count(len(outages))
            elif key in ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL"):
                raise InputError(
                    f"{checks.quoted(action)} needs a subsystem file; list the outages, or use a preset"
                )
            elif not block:
                raise InputError(f"expected CONTINGENCY, not {checks.quoted(action)}")
            elif _SHUNT.match(action):
                shunts.append(number)
            else:
                outages[-1].elements += _failed(action, sites, buses)
    if block == "CONTINGENCY":
        raise InputError(f"the contingency on {outages[-1].place} has no END; is the file cut short?")
    if shunts:
        draft.ignored.append(f"The loss of shunts, on the outage list's lines {checks.listed(shunts)}.")
    if buses:
        draft.assumed.append(
            f"bus outages: all lines and units at {checks.listed(buses)} fail; demand is shed."
        )
    return outages


def _failed(action: str, sites: Sites, buses: list[str]) -> list[str]:
    if found := _BRANCH.fullmatch(action):
        winding, *ends, circuit = found.groups()
        ids = sites.find([_bare(end) for end in ends if end], circuit or "1")
        return ids[:1] if winding else ids
    if found := _UNIT.fullmatch(action):
        return sites.find([_bare(found[2])], found[1])
    if found := _WHOLE_BUS.fullmatch(action):
        buses.append(_bare(found[1]))
        return sites.around(buses[-1])
    raise InputError(f"{checks.quoted(action)}: pcts takes only the loss of a branch, a unit or a bus")


def _bare(text: str) -> str:
    return text.strip("'\"").strip()
