"""Keeping a set of OME-TIFF files linked in OUTPUT, with its companion file if it has one.

The modules for TIFF are imported only when a TIFF is met, since they are slow to load.
"""

from __future__ import annotations

import os
import posixpath
from collections.abc import Mapping
from typing import TYPE_CHECKING

from heq.batch import storage
from heq.batch.jobs import STREAM, Companion, Job
from heq.batch.plan.ome_sets import RunFiles, resolve_link
from heq.errors import ImageError
from heq.formats.catalogue import TIFF, Encoding, by_extension
from heq.formats.picture import AnyPicture
from heq.report.text import first_and_more

if TYPE_CHECKING:
    from heq.formats.tiff.ome_links import Link


def relink(
    picture: AnyPicture, job: Job, files: RunFiles, recipe: str, links: list[str]
) -> tuple[AnyPicture, list[str]]:
    """The picture with OME-XML that links to the run's outputs, and warnings about what it lost.

    The other files that the XML names are added to `links`.
    """
    unused = {each.relative.casefold(): each for each in job.companions if each.target is None}
    warnings: list[str] = []
    if picture.format is TIFF and by_extension(job.extension) is TIFF:
        from heq.formats.tiff import descriptions

        linker = _Linker(job.input.relative, job.output, files, recipe, warnings, links)
        relinked = descriptions.with_ome(picture, lambda xml: linker.image_xml(xml, unused))
        # A label image that stands alone keeps its UUID, so that it can keep its bytes.
        picture = picture if picture.kept_because and not links else relinked
    if unused:
        names = (posixpath.basename(each.relative) for each in unused.values())
        warnings.append(f"not copied: {', '.join(names)}")
    return picture, list(dict.fromkeys(warnings))


def companion_files(
    result: AnyPicture, job: Job, files: RunFiles, recipe: str, encoding: Encoding, links: list[str]
) -> tuple[list[tuple[str, bytes]], list[str]]:
    """The companion files that this job writes, updated for its result, and warnings about them."""
    found = []
    warnings: list[str] = []
    for companion in job.companions:
        if companion.target is not None:
            from heq.formats.tiff import descriptions

            linker = _Linker(companion.relative, companion.target, files, recipe, warnings, links)
            if xml := linker.linked(_read(companion), companion.relative, []):
                found.append((companion.target, descriptions.companion(xml, result, encoding)))
    return found, warnings


def _read(companion: Companion) -> bytes:
    try:
        return storage.read_bytes(companion.path)
    except ImageError as error:
        raise ImageError(f"its companion file {companion.path}: {error}") from None


class _Linker:
    """Rewrites the links in one output, whose input has the path `relative` below INPUT."""

    def __init__(
        self,
        relative: str,
        output: str,
        files: RunFiles,
        recipe: str,
        warnings: list[str],
        links: list[str],
    ) -> None:
        self._relative, self._files, self._recipe = relative, files, recipe
        self._warnings, self._links = warnings, links
        name = os.path.basename(output)
        # A link to the file itself is optional, so one that cannot be spelled is left out.
        self._name = name if output != STREAM and name.isprintable() else None

    def image_xml(self, xml: bytes, uncopied: dict[str, Companion]) -> bytes:
        """An image's new XML. A companion that it takes in is removed from `uncopied`."""
        from heq.formats.tiff import ome_links

        holder = self._relative
        if (name := ome_links.metadata_file(xml)) is not None:
            if new_name := self._new_name(name, holder):
                return ome_links.relinked(xml, {}, new_name, self._recipe)
            if (companion := uncopied.pop(resolve_link(name, holder).casefold(), None)) is None:
                self._warnings.append(
                    f"its OME-XML was dropped, since it only points to {name}, which is not part "
                    "of this run; give the folder of the whole set as INPUT to keep it"
                )
                return b""
            xml = ome_links.with_own_uuid(_read(companion).rstrip(), ome_links.own_uuid(xml))
            holder = companion.relative
        own = ome_links.own_links(xml, posixpath.basename(self._relative))
        return self.linked(xml, holder, own)

    def linked(self, xml: bytes, holder: str, own: list[Link]) -> bytes:
        """Relink XML that was read from `holder`. `own` are its links to this output's input."""
        from heq.formats.tiff import ome_links

        names: Mapping[Link, str | None] = {
            link: self._name if link in own else link.name and self._new_name(link.name, holder)
            for link in ome_links.links(xml)
        }
        if absent := [link for link, name in names.items() if name is None and link not in own]:
            xml = ome_links.without_files(xml, set(absent))
            lacking = first_and_more([link.name for link in absent])
            self._warnings.append(
                f"this run lacks {lacking} of its OME set, so the OME-XML "
                f"{'describes only the planes that are left' if xml else 'was dropped'}; "
                "give the folder of the whole set as INPUT to keep it together"
            )
        return ome_links.relinked(xml, names, None, self._recipe)

    def _new_name(self, name: str, holder: str) -> str | None:
        self._links.append(relative := resolve_link(name, holder))
        if (output := self._files.output_of(relative)) is None:
            return None
        return posixpath.relpath(f"/{output}", f"/{posixpath.dirname(self._relative)}")
