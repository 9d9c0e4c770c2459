"""How OME-XML names the files of a set: by name and by UUID.

A reader follows these links, so an output that kept its input's would show the old pixels.
"""

import posixpath
import re
import uuid
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from heq.formats.metadata.xmltree import Element, remove

_ABSOLUTE = re.compile(r"/|[A-Za-z]:")


class Link(NamedTuple):
    """A file as the XML refers to it. Either part may be empty."""

    name: str
    uuid: str


def link_of(data: Element) -> Link | None:
    """The file that a TiffData element names. None stands for the file that holds the XML."""
    found = data.find("{*}UUID")
    return None if found is None else Link(found.get("FileName", ""), (found.text or "").strip())


def links(root: Element) -> list[Link]:
    """The files that hold the planes, in the order in which they are first named."""
    return list(dict.fromkeys(filter(None, map(link_of, root.iter("{*}TiffData")))))


def own_links(root: Element, name: str) -> list[Link]:
    """The links to the file that holds the XML. The UUID decides, since files get renamed."""
    every, own = links(root), root.get("UUID", "").lower()
    by_uuid = [link for link in every if own and link.uuid.lower() == own]
    by_name = [link for link in every if link.name.casefold() == name.casefold()]
    # Without a UUID of its own, a renamed file is known by being the only one that holds planes.
    is_alone = not own and len(every) == 1 and all(map(link_of, root.iter("{*}TiffData")))
    return by_uuid or by_name or (every if is_alone else [])


def metadata_file(root: Element) -> str | None:
    """The name of the file that describes this one, if the XML is only a BinaryOnly pointer."""
    return next((each.get("MetadataFile", "") for each in root.iterfind("{*}BinaryOnly")), None)


def resolve(name: str, holder: str) -> str:
    """The relative path that a name in the file `holder` stands for."""
    name = name.replace("\\", "/")
    # An absolute path is from the machine that wrote the set, so readers look beside the file.
    name = posixpath.basename(name) if _ABSOLUTE.match(name) else name
    return posixpath.normpath(posixpath.join(posixpath.dirname(holder), name))


def rename(root: Element, names: Mapping[Link, str | None], recipe: str) -> None:
    """Give the files their new names and UUIDs. A name of None removes the link.

    A new UUID follows from the old one and `recipe`, which says how the files were changed. So
    every file of a set arrives at the same UUIDs without reading the others.
    """

    @cache
    def renewed(old: str) -> str:
        return old and uuid.uuid5(uuid.NAMESPACE_URL, ascii((old.lower(), recipe))).urn

    for element in (root, *root.iterfind("{*}BinaryOnly")):
        if old := element.get("UUID"):
            element.set("UUID", renewed(old))
    for data in list(root.iter("{*}TiffData")):
        if (link := link_of(data)) and (name := names[link]) is not None:
            (element := data.findall("{*}UUID")[0]).text = renewed(link.uuid)
            element.attrib.update({"FileName": name} if link.name else {})
        else:
            remove(data.iterfind("{*}UUID"))
