"""Reading a case: choose the format, apply the side files, build."""

import datetime
import os
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

from pcts.data import checks
from pcts.data.case import Case, build
from pcts.data.draft import Draft
from pcts.data.study import PRESETS, check_count
from pcts.errors import InputError, InputWarning
from pcts.io.days.egret_day import egret_day_draft, is_egret_day
from pcts.io.days.pglib_uc import pglib_uc_draft
from pcts.io.days.rts_gmlc import rts_gmlc_draft
from pcts.io.days.ucjl import ucjl_draft
from pcts.io.grids import powsybl
from pcts.io.grids.casefile import case_draft
from pcts.io.grids.egret import egret_draft
from pcts.io.grids.foreign import foreign_draft
from pcts.io.grids.matpower import matpower_draft, table_outages
from pcts.io.grids.pandapower_json import pandapower_draft
from pcts.io.grids.powermodels import powermodels_draft
from pcts.io.grids.powerworld import aux_draft
from pcts.io.grids.pslf import epc_draft
from pcts.io.grids.psse import raw_draft, rawx_draft
from pcts.io.grids.ucte import ucte_draft
from pcts.io.grids.xiidm import xiidm_draft
from pcts.io.matlab import matfile, statements
from pcts.io.side import outage_lists, series_sheets, sheets
from pcts.io.side.con_file import con_outages, is_con
from pcts.io.side.outage_sheet import sheet_outages
from pcts.io.text.files import FilePath, decode, needs_code_page, read_bytes, read_text, unpacked_json
from pcts.io.text.jsontext import parse_json

EXAMPLES = ("four_bus", "six_bus", "ieee30", "five_bus_day")

_TEXT_READERS: dict[str, Callable[[str, str], Draft]] = {
    ".raw": raw_draft,
    ".epc": epc_draft,
    ".aux": aux_draft,
    ".xiidm": xiidm_draft,
    ".uct": ucte_draft,
    ".ucte": ucte_draft,
    ".cdf": lambda text, name: foreign_draft(text, name, ".cdf"),
}


def example(name: str) -> Case:
    """A bundled case: `four_bus`, `six_bus`, `ieee30`, or the day `five_bus_day`."""
    if name not in EXAMPLES:
        raise InputError(f"no example is named {checks.quoted(name)}; {checks.suggestion(name, EXAMPLES)}")
    return build(_example_draft(name))


def read_case(
    path: FilePath,
    *,
    offers: FilePath | None = None,
    contingencies: FilePath | None = None,
    demand: FilePath | None = None,
    encoding: str | None = None,
    series: FilePath | None = None,
    date: str | datetime.date | None = None,
    periods: int | None = None,
) -> Case:
    """Read a case file, or a grid of MATPOWER, PSS/E, PSLF, PowerWorld, PowSyBl, pandapower and others.

    `path` may also name a bundled example. `offers` and `demand` are CSV files. `contingencies` is a preset,
    or a CSV file, a PSS/E `.con` file, a JSON list or a MATPOWER contingency table. `encoding` is the code
    page of files that are not Unicode, Windows-1252 by default. Each sentence of `Case.ignored` is also an
    `InputWarning`.

    It also reads the days of UnitCommitment.jl, pglib-uc and Egret, and the folder of RTS-GMLC for a `date`
    and so many `periods`. `series` is a CSV file of units' limits by period.
    """
    draft = read_draft(path, encoding, date, periods)
    place = add_side_files(draft, path, offers, contingencies, demand, encoding, series)
    return finish(draft, place)


def finish(draft: Draft, place: object, stacklevel: int = 3) -> Case:
    """Build the case, and warn of what it leaves out."""
    with checks.located(place):
        case = build(draft)
    for sentence in case.ignored:
        warnings.warn(f"{checks.shown(case.name)}: ignored: {sentence}", InputWarning, stacklevel=stacklevel)
    return case


def read_draft(
    path: FilePath, encoding: str | None, date: str | datetime.date | None = None, periods: int | None = None
) -> Draft:
    """The grid in a file. Its suffix names the format; with an unknown suffix, its content does."""
    with checks.located(path):
        if os.path.isdir(path) and path not in EXAMPLES:
            return rts_gmlc_draft(path, date, periods)
        if date is not None or periods is not None:
            raise InputError("a date and a number of periods are only for the folder of RTS-GMLC")
    if isinstance(path, str) and not os.path.isfile(path):
        if path in EXAMPLES:
            return _example_draft(path)
        if path.isidentifier() and not os.path.exists(path):
            raise InputError(f"{path}: no such file or bundled example; {checks.suggestion(path, EXAMPLES)}")
    data = read_bytes(path)
    suffix, name = Path(path).suffix.lower(), Path(path).stem.encode(errors="replace").decode()
    with checks.located(path):
        if (inside := unpacked_json(data)) is not None:
            data, suffix, name = inside, ".json", name.removesuffix(".json")
        if suffix == ".mat" or data.startswith(b"MATLAB "):
            draft = matpower_draft([], matfile.read_variables(data), name)
        elif suffix == ".pwb":
            draft = foreign_draft(data, name, suffix)
        elif suffix in powsybl.SUFFIXES:
            draft = powsybl.powsybl_draft(data, name, suffix)
        else:
            draft = _text_draft(decode(data, encoding), name, suffix)
            if not encoding and needs_code_page(data):
                draft.assumed.append("encoding: Windows-1252; if names look wrong, give the right one.")
    if not draft.study and not draft.source and suffix != ".json":
        draft.source = name + Path(path).suffix.encode(errors="replace").decode()
    return draft


def add_side_files(
    draft: Draft,
    place: object,
    offers: FilePath | None = None,
    contingencies: FilePath | None = None,
    demand: FilePath | None = None,
    encoding: str | None = None,
    series: FilePath | None = None,
) -> str:
    """Apply the side files, and return what an error in the combined case should name."""
    files: list[tuple[FilePath | None, Callable[[Draft, str], None]]]
    files = [
        (offers, sheets.apply_offers),
        (demand, sheets.apply_demand),
        (series, series_sheets.apply_unit_series),
    ]
    if any(path is not None for path in (offers, demand, series, contingencies)):
        with checks.located(place):  # a fault in the grid's own ids or study is not the side file's
            draft.study_keys()
            for kind in ("bus", "line", "generator"):
                draft.ids(kind)
    for path, apply in files:
        if path is not None:
            text = read_text(path, encoding)
            with checks.located(path):
                apply(draft, text)
    if isinstance(contingencies, str) and contingencies.lower() in PRESETS:
        draft.set_contingencies(contingencies.lower())
    elif contingencies is not None:
        _add_outages(draft, contingencies, encoding)
    return str(place) if offers is None else f"{place} with {offers}"


def _example_draft(name: str) -> Draft:
    text = (resources.files("pcts") / "examples" / f"{name}.json").read_text(encoding="utf-8")
    return case_draft(parse_json(text), name)


def _text_draft(text: str, name: str, suffix: str) -> Draft:
    start = text[:4096].lstrip()[:1]
    if suffix in _TEXT_READERS:
        return _TEXT_READERS[suffix](text, name)
    if suffix in (".json", ".rawx") or (suffix != ".m" and start == "{"):
        return _json_draft(text, name)
    if suffix != ".m" and start == "<":
        return xiidm_draft(text, name)
    if suffix == ".m" or "baseMVA" in text:
        return matpower_draft(*statements.evaluate(text), name)
    if suffix == ".con":
        raise InputError("this is a list of outages, not a grid; pass it with --contingencies")
    others = ", ".join((".rawx", *_TEXT_READERS, ".pwb", *powsybl.SUFFIXES))
    raise InputError(f"not a grid format that pcts knows: it reads .json, .m, .mat, {others}")


def _json_draft(text: str, name: str) -> Draft:
    """Each tool's JSON is known by its keys."""
    try:
        document = parse_json(text)
    except InputError as error:
        if "extra data" not in str(error) or '"Parameters"' not in text or not text.rstrip().endswith("}"):
            raise
        document = parse_json(text.rstrip()[:-1])  # UnitCommitment.jl lets a stray brace pass
    if not isinstance(document, dict) or "format" in document:
        return case_draft(document, name)
    if "Parameters" in document:
        return ucjl_draft(document, name)
    if "thermal_generators" in document:
        return pglib_uc_draft(document, name)
    if document.get("_class") == "pandapowerNet":
        return pandapower_draft(document, name)
    if "elements" in document:
        return (egret_day_draft if is_egret_day(document) else egret_draft)(document, name)
    if "baseMVA" in document or "multinetwork" in document:
        return powermodels_draft(document, name)
    if isinstance(network := document.get("network"), dict):
        return rawx_draft(network, name) if "caseid" in network else foreign_draft(text, name, ".json")
    return case_draft(document, name)


def _add_outages(draft: Draft, path: FilePath, encoding: str | None) -> None:
    if isinstance(path, str) and not os.path.exists(path) and not Path(path).suffix:
        raise InputError(
            f"contingencies: no preset or file {checks.quoted(path)}; {checks.suggestion(path, PRESETS)}"
        )
    data, suffix = read_bytes(path), Path(path).suffix.lower()
    with checks.located(path):
        if suffix == ".mat":
            listed = table_outages([], matfile.read_variables(data))
        elif suffix == ".m":
            listed = table_outages(*statements.evaluate(decode(data, encoding)))
        elif (text := decode(data, encoding)).lstrip().startswith("[") or suffix == ".json":
            listed = _json_outages(parse_json(text))
        elif suffix == ".con" or is_con(text):
            listed = con_outages(text, draft)
        else:
            listed = sheet_outages(text, draft)
        outage_lists.set_outages(draft, listed)


def _json_outages(document: Any) -> list[outage_lists.Outage]:
    """A list of lists of ids, as in a study."""
    rows = checks.as_list(document, "the contingencies")
    check_count(len(rows))
    listed = []
    for number, row in enumerate(rows, 1):
        with checks.located(place := f"contingency {number}"):
            elements = [str(checks.as_id(name)) for name in checks.as_list(row, "what fails together")]
            if not elements:
                raise InputError("it is empty")
        listed.append(outage_lists.Outage(place, elements))
    return listed
