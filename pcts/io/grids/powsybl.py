"""CGMES, and PowSyBl's JSON and binary forms, which pypowsybl (the `cgmes` extra) turns into XIIDM."""

import io
import zipfile

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.io.grids.xiidm import xiidm_draft
from pcts.io.text.files import MAX_FILE_BYTES

SUFFIXES = (".zip", ".jiidm", ".biidm")


def powsybl_draft(data: bytes, name: str, suffix: str) -> Draft:
    """Parsed from memory, so no file that the input names is opened."""
    if suffix == ".zip":
        _check_archive(data)
    powsybl = optional_module("pypowsybl", "cgmes", f"reading this {suffix} file")
    try:
        if suffix == ".zip":
            network = powsybl.network.load_from_binary_buffer(io.BytesIO(data))
        else:
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                archive.writestr(f"case{suffix}", data)
            network = powsybl.network.load_from_binary_buffer(packed)
        text = network.save_to_string("XIIDM")
    except powsybl.PyPowsyblError as error:
        raise InputError(
            f"pypowsybl cannot read it: {checks.shown(' '.join(str(error).split()), 300)}"
        ) from None
    return xiidm_draft(text, name)


def _check_archive(data: bytes) -> None:
    """A profile may be an archive of its own, which is not looked into, so it has to be unpacked first."""
    try:
        members = [item for item in zipfile.ZipFile(io.BytesIO(data)).infolist() if not item.is_dir()]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError("not a valid zip archive") from None
    if sum(item.file_size for item in members) > MAX_FILE_BYTES:
        raise InputError(f"unpacked, it is past the limit of {MAX_FILE_BYTES // 2**20} MB")
    kinds = {item.filename.lower().rpartition(".")[2] for item in members}
    if "xml" not in kinds or not kinds.isdisjoint(("zip", "raw", "rawx", "mat", "uct", "dgs")):
        raise InputError(
            "the file is a zip archive, and pcts reads only one of CGMES .xml profiles; unpack it"
        )
