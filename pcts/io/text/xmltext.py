"""XML with no document type, so that no entity is expanded or fetched."""

from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.parsers import expat

from pcts.errors import InputError
from pcts.io.text.jsontext import MAX_NESTING


def parse_xml(text: str) -> ElementTree.Element:
    """Tags in the root's namespace lose it. Text between tags is dropped."""
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate(namespace_separator=" ")
    spaces: list[str] = []
    tags: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(tags) >= MAX_NESTING:
            raise InputError(f"elements are nested past the limit of {MAX_NESTING} levels")
        space, _, local = tag.rpartition(" ")
        spaces[:] = spaces or [space]
        tags.append(local if space == spaces[0] else tag)
        builder.start(tags[-1], attributes)

    def refuse(*_: Any) -> NoReturn:
        raise InputError("pcts reads no XML with a DOCTYPE")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    parser.EndElementHandler = lambda _: builder.end(tags.pop())
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close()
