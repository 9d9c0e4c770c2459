"""Parsing and writing XML. lxml is imported on first use, since most runs edit no XML."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from lxml import etree

    Element = etree._Element
else:
    Element = Any

_DECLARATION = re.compile(rb"<\?xml\s[^>]*>\s*")
# Cameras and microscopes write characters that XML forbids, such as NUL, plainly or by number.
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_REFERENCE = re.compile(rb"&#(?:x([0-9a-fA-F]+)|(\d{1,9}));")
_BARE_AMPERSAND = re.compile(rb"&(?![#\w.-]+;)")
# No content is lost by these: stray bytes after the end, and an attribute that is given twice.
_HARMLESS = ("ERR_DOCUMENT_END", "ERR_ATTRIBUTE_REDEFINED")


class Document:
    """XML to read or edit. If it `is_damaged`, its `root` holds what could be read of it."""

    def __init__(self, data: bytes) -> None:
        from lxml import etree

        data = _REFERENCE.sub(_if_allowed, data.translate(None, _CONTROLS))
        data = data if b"<![CDATA[" in data else _BARE_AMPERSAND.sub(b"&amp;", data)
        data = data.removeprefix(BOM_UTF8).lstrip()
        self._declaration = found[0] if (found := _DECLARATION.match(data)) else b""
        self._encoding = _encoding(data)
        parser = etree.XMLParser(
            encoding=self._encoding,
            resolve_entities=False,
            no_network=True,
            huge_tree=True,  # XMP and OME-XML may hold whole pictures as text.
            recover=True,
        )
        root = etree.fromstring(data or b" ", parser)
        self.is_damaged = any(
            e.level_name == "FATAL" and e.type_name not in _HARMLESS for e in parser.error_log
        )
        self.root: Element = etree.Element("unreadable") if root is None else root

    def to_bytes(self) -> bytes:
        """The XML in its own encoding, or empty bytes if none of it could be read."""
        from lxml import etree

        tree = self.root.getroottree()
        text = cast(bytes, etree.tostring(tree, encoding=self._encoding, xml_declaration=False))
        return b"" if self.root.tag == "unreadable" else self._declaration + text


def remove(elements: Iterable[Element]) -> None:
    for element in list(elements):
        if (parent := element.getparent()) is not None:
            parent.remove(element)


def _if_allowed(reference: re.Match[bytes]) -> bytes:
    code = int(reference[1], 16) if reference[1] else int(reference[2])
    is_allowed = code in (9, 10, 13) or 32 <= code < 0xD800 or 0xE000 <= code <= 0x10FFFF
    return reference[0] if is_allowed else b""


def _encoding(data: bytes) -> str:
    """One that writes the text back as it is, also where Windows' code page is not declared."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return "ISO-8859-1"
    return "ASCII" if data.isascii() else "UTF-8"
