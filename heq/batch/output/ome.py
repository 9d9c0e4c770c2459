"""Keeping a set of OME-TIFF files linked in OUTPUT, with its companion file if it has one."""

import os
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from heq.batch import storage
from heq.batch.jobs import STREAM, Companion, Job
from heq.batch.plan.ome_sets import RunFiles
from heq.errors import ImageError, blaming
from heq.formats.catalogue import TIFF, Encoding, by_extension
from heq.formats.metadata.xmltree import Document
from heq.formats.ome import links, planes
from heq.formats.picture import AnyPicture
from heq.report.text import first_and_more


@dataclass
class Linker:
    """Makes the OME-XML of one job link to the run's outputs. `links.rename` explains `recipe`."""

    job: Job
    files: RunFiles
    recipe: str
    named: list[str]
    """Gains the other files that the XML names, by their paths below INPUT."""
    warnings: list[str] = field(default_factory=list)

    def relinked(self, picture: AnyPicture) -> AnyPicture:
        unused = {e.relative.casefold(): e for e in self.job.companions if e.target is None}
        if picture.format is TIFF and by_extension(self.job.extension) is TIFF:
            from heq.formats.tiff import descriptions  # It loads tifffile.

            relinked = descriptions.with_ome(picture, lambda xml: self._image_xml(xml, unused))
            # A label image that stands alone keeps its UUID, so that it can keep its bytes.
            picture = picture if picture.kept_because and not self.named else relinked
        if names := [posixpath.basename(each.relative) for each in unused.values()]:
            self.warnings.append(f"its OME companion file was not copied: {', '.join(names)}")
        return picture

    def companions(self, result: AnyPicture, encoding: Encoding) -> Iterator[tuple[str, bytes]]:
        """The companion files that the job writes, updated for its result."""
        for each in self.job.companions:
            if each.target and (xml := self._linked(_read(each), each.relative, each.relative, [])):
                from heq.formats.tiff import descriptions

                yield each.target, descriptions.companion(xml, result, encoding)

    def _image_xml(self, xml: bytes, unused: dict[str, Companion]) -> bytes:
        """The image's new XML. A companion that it takes in is removed from `unused`."""
        document, relative = Document(xml), self.job.input.relative
        holder = relative
        if (name := links.metadata_file(document.root)) is not None:
            holder = links.resolve(name, relative)
            if new_name := self._new_name(holder, relative):
                document.root.findall("{*}BinaryOnly")[0].set("MetadataFile", new_name)
            elif companion := unused.pop(holder.casefold(), None):
                uuid, document = document.root.get("UUID"), _read(companion)
                document.root.attrib.pop("UUID", "")
                document.root.attrib.update({"UUID": uuid} if uuid else {})
            else:
                self._warn_of_lack([name], "was dropped")
                return b""
        own = links.own_links(document.root, posixpath.basename(relative))
        return self._linked(document, holder, relative, own)

    def _linked(self, document: Document, holder: str, place: str, own: list[links.Link]) -> bytes:
        """Relink XML from `holder` for the output of `place`. `own` are its links to the input."""
        if document.is_damaged:
            self.warnings.append("its OME-XML is not well-formed, so some or all of it was dropped")
        name = os.path.basename(self.job.output)
        # A link to the file itself is optional, so one that cannot be spelled is left out.
        is_spelled = self.job.output != STREAM and name.isprintable()
        names: dict[links.Link, str | None] = dict.fromkeys(own, name if is_spelled else None)
        others = [link for link in links.links(document.root) if link not in own]
        for link in others:
            names[link] = link.name and self._new_name(links.resolve(link.name, holder), place)
        if absent := [link for link in others if names[link] is None]:
            is_left = False
            with suppress(ValueError):
                is_left = planes.drop_files(document.root, set(absent))
            fate = "describes only the planes that are left" if is_left else "was dropped"
            self._warn_of_lack([link.name for link in absent], fate)
            if not is_left:
                return b""
        links.rename(document.root, names, self.recipe)
        return document.to_bytes()

    def _warn_of_lack(self, names: list[str], fate: str) -> None:
        self.warnings.append(
            f"it links to {first_and_more(names)} outside this run, so its OME-XML {fate}; "
            "give the folder of the whole OME set as INPUT to keep the links"
        )

    def _new_name(self, relative: str, place: str) -> str | None:
        self.named.append(relative)
        output = self.files.output_of(relative)
        return output and posixpath.relpath(f"/{output}", f"/{posixpath.dirname(place)}")


def _read(companion: Companion) -> Document:
    with blaming(f"its companion file {companion.path}", ImageError):
        return Document(storage.read_bytes(companion.path))
